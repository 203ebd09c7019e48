"""A shield's settings, as users give them and as the compiled code reads them."""

from dataclasses import dataclass

from rtvcbf_gym.socp.projection import SOLVERS
from rtvcbf_gym.support.checks import check_name, check_non_negative, check_positive, check_theta

SHIELDS = ("none", "tvcbf", "rtvcbf", "guarded")
NO_SHIELD, TVCBF, RTVCBF, GUARDED_MODE = range(len(SHIELDS))
MODES = SHIELDS[1:]

# Why a step is or is not certified, from best to worst.
CERTIFICATES = ("certified", "no_guard", "no_escape", "no_authority", "model_mismatch")
CERTIFIED, NO_GUARD, NO_ESCAPE, NO_AUTHORITY, MODEL_MISMATCH = range(len(CERTIFICATES))

# A stored backup has never passed; or has; or has, but the plant has since left its prediction.
UNVERIFIED, VERIFIED, DOUBTED = range(3)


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


class Shield:
    """One copy's shield. The guard's symbols and line numbers are those of docs/proof.md."""

    mode: int
    theta: float  # assumed
    alpha: float
    correction_penalty: float
    # (1), (2): the drift.
    perigee: float
    turning: float  # the centrifugal and Euler terms, for each metre from the target
    port_reach: float  # the port's largest |y|
    slack: float  # eta, but for the part that grows with R
    # (3): the velocity after a tick is within theta_bar |push| + j1 |v| + j0 of v + push.
    theta_bar: float
    j1: float
    # (4), (5): the backup law.
    full_push: float  # B
    escape_speed: float  # V
    contraction: float  # q
    settling: float  # 1 / (1 - q)
    lag: float  # kappa
    # Used to steer and to search, never to certify.
    stopping: float  # about 1 / (2 a) where the drift is small
    deepest: float  # the depth at which authority ends


class Memory:
    """What the guard carries from one tick to the next."""

    standing: int  # of the stored backup
    # The stored backup: the fields of `bounds.Backup`.
    velocity: complex
    depth: float
    j0: float
    creep: float
    braking: float
    top_excess: float
    turn: int  # where the search through the fan of escape velocities goes on
    was_guarding: bool
