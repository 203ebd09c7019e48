"""A shield's settings, as users give them, and the names of its modes and verdicts."""

from dataclasses import dataclass

from rtvcbf_gym.socp.projection import SOLVERS
from rtvcbf_gym.support.checks import check_name, check_non_negative, check_positive, check_theta

SHIELDS = ("none", "tvcbf", "rtvcbf", "guarded")
NO_SHIELD, TVCBF, RTVCBF, GUARDED_MODE = range(len(SHIELDS))
MODES = SHIELDS[1:]

# Why a step is or is not certified. Of several ticks, a step reports the last in this order.
CERTIFICATES = (
    "certified", "no_guard", "no_escape", "no_authority", "model_mismatch", "new_debris",
)  # fmt: skip
CERTIFIED, NO_GUARD, NO_ESCAPE, NO_AUTHORITY, MODEL_MISMATCH, NEW_DEBRIS = range(len(CERTIFICATES))


@dataclass(frozen=True)
class ShieldSettings:
    mode: str = "guarded"
    theta: float | None = None  # None: the plant's
    alpha: float = 0.5
    solver: str = "auto"
    correction_penalty: float = 0.0

    def __post_init__(self) -> None:
        check_name(self.mode, SHIELDS, "shield")
        if self.theta is not None:
            check_theta(self.theta, "the shield's theta")
        check_positive(self.alpha, "alpha")
        check_name(self.solver, SOLVERS, "solver")
        check_non_negative(self.correction_penalty, "correction_penalty")
