"""The exact solver against tightly converged Clarabel: `python -m experiments.solver_agreement`."""

import sys
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym import project
from rtvcbf_gym.support.files import write_json

FAMILIES = (
    "generic", "one input", "many rows", "duplicate", "opposed", "nearly parallel", "scaled",
    "at the thrust limit", "through the origin", "common point", "thin wedge", "theta near 1",
)  # fmt: skip
U_TOLERANCE = 1e-6  # N
ROW_TOLERANCE = 1e-11  # What the exact answer may miss a row by, as a share of its size.


def make_problem(seed: int) -> dict[str, Any]:
    """Arguments for `project`, from the family that the seed selects."""
    rng = np.random.default_rng(seed)
    family = FAMILIES[seed % len(FAMILIES)]
    inputs = 1 if family == "one input" else 2
    rows = int(rng.integers(8, 40) if family == "many rows" else rng.integers(2, 5))
    theta = float(rng.choice([0.0, 0.3, 0.5, 0.75, 0.9, rng.uniform(0, 0.95)]))
    u_max = 0.3 if rng.random() < 0.7 or family == "at the thrust limit" else None
    u0 = rng.normal(0, 0.2, inputs)
    angle = rng.uniform(0, 2 * np.pi, rows)
    c1 = rng.normal(0.1 if family == "many rows" else 0.03, 0.05, rows)
    tiny = rng.choice([-1, 1]) * 10 ** rng.uniform(-6, -3)
    if family == "duplicate":
        angle[1], c1[1] = angle[0], c1[0]
    elif family == "opposed":
        angle[1] = angle[0] + np.pi
    elif family == "nearly parallel":
        angle[1], c1[1] = angle[0] + tiny**2, c1[0] + tiny**2 * rng.normal(0, 0.1)
    elif family == "at the thrust limit":
        c1[0], c1[1:] = -(1 - theta) * 0.3 * (1 + tiny), c1[1:] + 0.4
    elif family == "through the origin":
        c1[0] = rng.choice([0.0, tiny**2])
    elif family == "thin wedge":
        angle[1], c1[:2] = angle[0] + 2 * np.arccos(theta) + 30 * tiny, c1[:2] * 0.01
    elif family == "theta near 1":
        theta = 1 - 10 ** rng.uniform(-4, -2)
    c2 = np.column_stack([np.cos(angle), np.sin(angle)])[:, :inputs]
    if family == "common point":
        point = rng.normal(0, 0.1, 2)
        c1 = theta * np.linalg.norm(point) - c2 @ point + abs(tiny) ** rng.choice([1, 3])
    factors = 10 ** (rng.uniform(-8, 8, rows) if family == "scaled" else rng.uniform(-1, 1, rows))
    c1, c2 = c1 * factors, c2 * factors[:, None]
    return {"u0": u0, "c1": c1, "c2": c2, "theta": theta, "u_max": u_max}


def worst_miss(problem: dict[str, Any], u: np.ndarray) -> float:
    """How far `u` is outside the worst constraint, in newtons, from the paper's inequality."""
    size, c2 = np.linalg.norm(u), problem["c2"]
    rows = problem["theta"] * size - (problem["c1"] + c2 @ u) / np.linalg.norm(c2, axis=1)
    return float(max(rows.max(), size - (problem["u_max"] or np.inf)))


def judge(problem: dict[str, Any]) -> str:
    """How the two solvers compare. A verdict that starts with `DISAGREE` is a fault."""
    exact, other = project(**problem), project(**problem, solver="clarabel")
    if exact.feasible and worst_miss(problem, exact.u) > ROW_TOLERANCE * (1 + abs(exact.u).max()):
        return "DISAGREE: the exact answer breaks a row"
    if other.status == "solver_failed":
        return "Clarabel gave no verdict"
    if exact.feasible != other.feasible:
        return "DISAGREE on feasibility"
    if not exact.feasible:
        return "both infeasible" if exact.status == other.status else "DISAGREE on the kind"
    if np.linalg.norm(exact.u - other.u) <= U_TOLERANCE:
        return "same u"
    if np.linalg.norm(exact.u - problem["u0"]) <= np.linalg.norm(other.u - problem["u0"]):
        return "exact cost no worse"
    return "DISAGREE on u"


def main() -> int:
    verdicts = Counter(judge(make_problem(seed)) for seed in range(10_000))
    print(dict(verdicts))
    write_json(Path(__file__).parent / "results" / "solver_agreement.json", dict(verdicts))
    return int(any(verdict.startswith("DISAGREE") for verdict in verdicts))


if __name__ == "__main__":
    sys.exit(main())
