"""95% intervals, and the summary of a set of episodes."""

import math
from typing import Any

import numpy as np
from scipy import special

from rtvcbf_gym.studies.rollout import Columns, violated

CONFIDENCE = 0.95


def rate_interval(hits: int, count: int) -> tuple[float, float]:
    """The Clopper-Pearson interval, which never covers less than it claims."""
    tail = (1.0 - CONFIDENCE) / 2
    return 1.0 - rate_bound(count - hits, count, tail), rate_bound(hits, count, tail)


def rate_bound(hits: int, count: int, tail: float = 1.0 - CONFIDENCE) -> float:
    """The one-sided upper bound on a rate."""
    return 1.0 if hits == count else float(special.betaincinv(hits + 1, count - hits, 1.0 - tail))


def mean_interval(values: Any) -> tuple[float, float, float]:
    """The mean and Student's interval. What too few values leave unknown is NaN."""
    count = len(values)
    mean = float(np.mean(values)) if count else math.nan
    if count < 2:
        return mean, math.nan, math.nan
    half = special.stdtrit(count - 1, (1 + CONFIDENCE) / 2) * np.std(values, ddof=1) / count**0.5
    return mean, float(mean - half), float(mean + half)


def summarise(columns: Columns) -> dict[str, Any]:
    """Rates are over episodes, shares over steps, and time and delta-v over those that docked."""
    count, steps = len(columns["outcome"]), columns["steps"].sum()
    docked = columns["outcome"] == "docked"
    row: dict[str, Any] = {"episodes": count}
    hard = columns["outcome"] == "hard_contact"
    for name, hits in (
        ("docking", docked),
        ("violation", violated(columns)),
        ("hard_contact", hard),
    ):
        low, high = rate_interval(int(hits.sum()), count)
        row |= {f"{name}_rate": float(hits.mean()), f"{name}_low": low, f"{name}_high": high}
    for outcome in ("out_of_range", "timeout"):
        row[f"{outcome}_rate"] = float((columns["outcome"] == outcome).mean())
    for name, values in (
        ("time", columns["time"][docked]),
        ("delta_v", columns["delta_v"][docked]),
        ("peak_thrust", columns["peak_thrust"]),
        ("return", columns["return"]),
    ):
        keys = (f"{name}_mean", f"{name}_low", f"{name}_high")
        row |= dict(zip(keys, mean_interval(values), strict=True))
    for name in ("clearance_debris", "clearance_los"):
        row[f"least_{name}"] = float(columns[name].min())
    for name in ("intervened", "infeasible_joint", "infeasible_thrust", "uncertified"):
        row[f"{name}_share"] = float(columns[f"{name}_steps"].sum() / steps)
    return row
