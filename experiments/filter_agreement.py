"""`SafetyFilter`'s verdicts on badly scaled problems: `python -m experiments.filter_agreement`.

The filter is built on x' = G u with h = x, so that c1 is the state and c2 the parameters G. Its
commands are checked in 60-digit arithmetic. A problem counts as feasible if a command is known that
meets it: one planted when it was drawn, or one from Clarabel in units that suit Clarabel.
"""

import sys
from collections import Counter
from decimal import Decimal, localcontext
from pathlib import Path
from typing import Any, NamedTuple

import clarabel
import numpy as np
import sympy as sp
from scipy import sparse

from rtvcbf_gym import SafetyFilter
from rtvcbf_gym.support.files import write_json

FIRST_SEED, FILTERS, PROBLEMS_EACH = 2_000_000, 200, 50


class Family(NamedTuple):
    """One filter's settings, and a batch of problems for it."""

    settings: dict[str, Any]
    units: Any
    u0: Any
    c1: Any
    c2: Any
    planted: Any


def draw(seed: int, count: int) -> Family:
    rng = np.random.default_rng(seed)
    inputs, rows = 1 + seed % 8, int(rng.integers(1, 9))
    decades = rng.choice([0.0, 4.0, 8.0, 8.0])
    powers = rng.uniform(0, decades, inputs)
    powers[:2] = [0.0, decades][:inputs]
    units = 10.0 ** (rng.permutation(powers) - rng.uniform(0, 4))
    low, high = -rng.uniform(0.1, 1, inputs), rng.uniform(0.1, 1, inputs)
    low = np.where(rng.random(inputs) < 0.15, rng.choice([0.0, 0.05], inputs), low)
    theta = float(rng.choice([0.0, 0.0, 1e-9, 0.05, 0.3, 0.75]))
    settings = {"theta": theta, "u_box": (low * units, high * units)}
    if rng.random() < 0.35:
        settings["u_scale"] = units
    elif rng.random() < 0.3:
        settings["u_max"] = float(np.linalg.norm(np.maximum(-low, high) * units) * 0.8)

    c2 = rng.normal(size=(count, rows, inputs)) * (rng.random((count, rows, inputs)) < 0.8) / units
    c2 *= 10.0 ** rng.uniform(-3, 3, (count, rows, 1))
    planted = rng.uniform(low, high, (count, inputs)) * units
    planted *= np.where(low > 0.0, 1.0, 10.0 ** -rng.choice([0, 0, 4, 8], (count, 1)))
    scale = settings.get("u_scale", 1.0)
    spread = theta * np.linalg.norm(c2 * scale, axis=2)
    spread *= np.linalg.norm(planted / scale, axis=1, keepdims=True)
    # Rows pass near the planted command: all beyond it, or in a third of problems on either side.
    room = 10.0 ** rng.choice([0, -1, -3, -6], (count, 1)) * rng.uniform(0.1, 1, (count, rows))
    room *= np.where(rng.random((count, 1)) < 1 / 3, rng.choice([-1, 1], (count, rows)), 1)
    c1 = spread - (c2 @ planted[..., None])[..., 0] + room * (abs(c2) @ units)
    u0 = rng.normal(size=(count, inputs)) * units * 10.0 ** rng.choice([0, 0, 2], (count, 1))
    return Family(settings, units, u0, c1, c2, planted)


def build(inputs: int, rows: int, **settings: Any) -> SafetyFilter:
    x, g = sp.symbols(f"x:{rows}"), sp.symarray("g", (rows, inputs))
    return SafetyFilter([0] * rows, g, x, x, alpha=1, parameters=list(g.flat), **settings)


def meets(settings: dict[str, Any], c1: Any, c2: Any, u: Any) -> bool:
    """With no tolerance, but for 1e-12 of the ball's radius."""
    low, high = settings["u_box"]
    if (u < low).any() or (u > high).any():
        return False
    if np.linalg.norm(u) > settings.get("u_max", np.inf) * (1 + 1e-12):
        return False
    with localcontext(prec=60):
        exact = np.vectorize(Decimal, otypes=[object])
        c1, c2, u, scale = map(exact, (c1, c2, u, settings.get("u_scale", np.ones(len(u)))))
        squares = ((c2 * scale) ** 2).sum(axis=1) * ((u / scale) ** 2).sum()
        return bool((c1 + c2.dot(u) >= Decimal(settings["theta"]) * np.sqrt(squares)).all())


def deepest(family: Family, i: int) -> Any:
    """Clarabel's command that is farthest inside the rows, over (u / units, s, depth)."""
    settings, units, m = family.settings, family.units, len(family.units)
    norm = units / settings.get("u_scale", 1.0)
    top, axes = norm.max(), np.eye(m + 2)
    spread = settings["theta"] * top * np.linalg.norm(family.c2[i] * units / norm, axis=1)
    lines = np.column_stack([family.c2[i] * units, -spread])
    lengths = np.maximum(np.linalg.norm(lines, axis=1), 1e-300)
    live = lengths > 1e-300
    lines = (lines / lengths[:, None] @ axes[: m + 1] - axes[-1])[live]
    low, high = (end / units for end in settings["u_box"])
    ends = [min(settings.get("u_max", np.inf) / top, m), 1.0]
    offsets = np.hstack([family.c1[i][live] / lengths[live], -low, high, ends])
    cone = [axes[m], *(axes[:m] * (norm / top)[:, None])]
    options = clarabel.DefaultSettings()
    options.verbose = False
    found = clarabel.DefaultSolver(
        sparse.csc_matrix((m + 2, m + 2)),
        -axes[-1],
        sparse.csc_matrix(-np.vstack([lines, axes[:m], -axes, *cone])),
        np.append(offsets, np.zeros(m + 1)),
        [clarabel.NonnegativeConeT(len(offsets)), clarabel.SecondOrderConeT(m + 1)],
        options,
    ).solve()
    return np.clip(np.array(found.x[:m]) * units, *settings["u_box"])


def judge(seed: int, count: int = PROBLEMS_EACH) -> list[str]:
    """A verdict that starts with `WRONG` is a fault."""
    family = settings, _, u0, c1, c2, planted = draw(seed, count)
    safety = build(u0.shape[1], c1.shape[1], **settings)
    result, verdicts = safety(c1, 0.0, u0, c2.reshape(count, -1)), []
    for i, u in enumerate(result.u):
        if result.feasible[i]:
            met = meets(settings, c1[i], c2[i], u)
            verdicts.append("feasible, and met" if met else "WRONG: breaks a row or a limit")
        elif any(meets(settings, c1[i], c2[i], v) for v in (planted[i], deepest(family, i))):
            verdicts.append("WRONG: an emergency command for a feasible problem")
        elif not meets(settings, c1[i][:0], c2[i][:0], u):
            verdicts.append("WRONG: an emergency command beyond the limits")
        else:
            verdicts.append(f"{result.status[i]}, and no command is known")
    return verdicts


def main() -> int:
    seeds = range(FIRST_SEED, FIRST_SEED + FILTERS)
    verdicts = dict(sorted(Counter(v for seed in seeds for v in judge(seed)).items()))
    print(verdicts)
    write_json(Path(__file__).parent / "results" / "filter_agreement.json", verdicts)
    return int(any(key.startswith("WRONG") for key in verdicts))


if __name__ == "__main__":
    sys.exit(main())
