"""A shield's settings, as users give them, and the names of its modes and verdicts."""

from dataclasses import dataclass
from typing import Any

from rtvcbf_gym.socp.projection import SOLVERS
from rtvcbf_gym.support.checks import check_name, check_non_negative, check_positive, check_theta
from rtvcbf_gym.support.user_code import module_of

SHIELDS = ("none", "tvcbf", "rtvcbf", "guarded")
NO_SHIELD, TVCBF, RTVCBF, GUARDED_MODE, OWN_MODE = range(len(SHIELDS) + 1)
MODES = SHIELDS[1:]

# Why a step is or is not certified. Of several ticks, a step reports the last in this order. The
# very last only stands for the first in reports, where the word is that of a user's shield.
CERTIFICATES = (
    "certified", "no_guard", "no_escape", "no_authority", "model_mismatch", "new_debris",
    "claimed",
)  # fmt: skip
CERTIFIED, NO_GUARD, NO_ESCAPE, NO_AUTHORITY, MODEL_MISMATCH, NEW_DEBRIS, CLAIMED = range(7)


def check_shield(shield: Any, allowed: tuple[str, ...] = SHIELDS, what: str = "shield") -> Any:
    """One of our names, or a user's: `module:Class`, or a class, which is checked when it loads."""
    if module_of(shield) or callable(shield) or hasattr(shield, "step"):
        return shield
    return check_name(shield, (*allowed, "or your own as module:Class"), what)


@dataclass(frozen=True)
class ShieldSettings:
    mode: Any = "guarded"
    theta: float | None = None  # None: the plant's
    alpha: float = 0.5
    solver: str = "auto"
    correction_penalty: float = 0.0

    def __post_init__(self) -> None:
        check_shield(self.mode)
        if self.theta is not None:
            check_theta(self.theta, "the shield's theta")
        check_positive(self.alpha, "alpha")
        check_name(self.solver, SOLVERS, "solver")
        check_non_negative(self.correction_penalty, "correction_penalty")

    @property
    def is_own(self) -> bool:
        return self.mode not in SHIELDS

    @property
    def name(self) -> str:
        """A class is named as it would be typed."""
        if isinstance(self.mode, str):
            return self.mode
        kind = getattr(self.mode, "func", self.mode)
        kind = kind if hasattr(kind, "__qualname__") else type(kind)
        return f"{kind.__module__}:{kind.__qualname__}"
