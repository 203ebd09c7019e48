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
SPATIAL_FAMILIES = (
    *(family for family in FAMILIES if family != "one input"),
    "flat", "nearly flat", "all through the origin", "box", "head on", "generic",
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


def make_spatial_problem(seed: int) -> dict[str, Any]:
    """The same for 3 to 8 inputs. A planar family keeps its first two rows in a plane."""
    rng = np.random.default_rng([1, seed])
    family = SPATIAL_FAMILIES[seed % len(SPATIAL_FAMILIES)]
    inputs = int(rng.integers(3, 9))
    base = family if family in FAMILIES else "generic"
    problem = make_problem(len(FAMILIES) * seed + FAMILIES.index(base))
    c1, theta = problem["c1"], problem["theta"]
    c2 = np.pad(problem["c2"], ((0, 0), (0, inputs - 2)))
    u0 = np.append(problem["u0"], rng.normal(0, 0.2, inputs - 2))
    tiny = 10 ** rng.uniform(-12, -3)

    def directions(count: int) -> Any:
        vectors = rng.normal(size=(count, inputs))
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)

    if family in ("generic", "many rows", "common point", "all through the origin", "box"):
        rows = len(c1) + int(rng.integers(0, 2 * inputs))
        c1, c2 = rng.normal(0.1 if family == "many rows" else 0.04, 0.04, rows), directions(rows)
    elif family in ("flat", "nearly flat"):  # The rows and u0 all lie in one plane.
        thickness = tiny * (family == "nearly flat")
        c2[:, 2:], u0[2:] = thickness * rng.normal(size=(len(c1), inputs - 2)), thickness * u0[2:]
    else:
        c2[2:] = np.linalg.norm(c2[2:], axis=1, keepdims=True) * directions(len(c1) - 2)
    if family == "common point":
        point = rng.normal(0, 0.06, inputs)
        c1 = theta * np.linalg.norm(point) - c2 @ point + tiny**0.7
    elif family == "all through the origin":
        c1, c2 = c1 * rng.choice([0.0, tiny]), c2 + rng.uniform(0, 3) * directions(1)
    elif family == "box":
        c2 = np.vstack([c2[:2], np.eye(inputs), -np.eye(inputs)])
        c1 = np.append(c1[:2] - 0.05, np.full(2 * inputs, 0.1))
    elif family == "head on":
        u0 = -c2[0] * 0.4 / np.linalg.norm(c2[0]) + rng.choice([0.0, tiny]) * u0
    turn = np.linalg.qr(rng.normal(size=(inputs, inputs)))[0] if seed % 2 else np.eye(inputs)
    return problem | {"u0": u0 @ turn, "c1": c1, "c2": c2 @ turn}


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
    if other.feasible and not exact.feasible:
        # Clarabel's tolerance is a share of u0, which can swamp the rows. Feasibility needs no u0.
        other = project(**problem | {"u0": 0.0 * problem["u0"]}, solver="clarabel")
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
    # Clarabel may have gained by breaking a row a little. Give the exact solver the same licence.
    licence = max(0.0, worst_miss(problem, other.u)) * np.linalg.norm(problem["c2"], axis=1)
    eased = project(**problem | {"c1": problem["c1"] + licence})
    if np.linalg.norm(eased.u - problem["u0"]) <= np.linalg.norm(other.u - problem["u0"]):
        return "exact cost no worse, at Clarabel's tolerance"
    return "DISAGREE on u"


def main() -> int:
    verdicts = {
        name: dict(Counter(judge(make(seed)) for seed in range(10_000)))
        for name, make in (("1 or 2 inputs", make_problem), ("3 to 8 inputs", make_spatial_problem))
    }
    print(verdicts)
    write_json(Path(__file__).parent / "results" / "solver_agreement.json", verdicts)
    return int(any(key.startswith("DISAGREE") for found in verdicts.values() for key in found))


if __name__ == "__main__":
    sys.exit(main())
