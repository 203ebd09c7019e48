"""Verdicts of the projection and of the shield, from best to worst."""

PASSED, CORRECTED, GUARDED, INFEASIBLE_JOINT, INFEASIBLE_THRUST, SOLVER_FAILED = range(6)

STATUS_NAMES = (
    "passed",
    "corrected",
    "guarded",
    "infeasible_joint",
    "infeasible_thrust",
    "solver_failed",
)
