"""95% intervals, and the summary of a set of episodes."""

import math
from typing import Any

import numpy as np
from scipy import special

from rtvcbf_gym.studies.common.depth import DEEP, depth_of
from rtvcbf_gym.studies.common.rollout import Columns, violated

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


def share_interval(hits: Any, steps: Any) -> tuple[float, float]:
    """For a share of steps, from each episode's counts: Student's interval for a ratio of means.

    The steps of one episode go together, so the episodes are the sample.
    """
    share = hits.sum() / steps.sum()
    _, low, high = mean_interval(share + (hits - share * steps) / steps.mean())
    return float(np.clip(low, 0.0, 1.0)), float(np.clip(high, 0.0, 1.0))


def summarise_depths(depth: Any) -> dict[str, float]:
    """One depth that is unknown leaves all of these unknown: NaN."""
    keys = ("deep_rate", "deep_low", "deep_high", "deepest", "median_depth")
    if np.isnan(depth).any():
        return dict.fromkeys(keys, math.nan)
    deep = int((depth > DEEP).sum())
    median = np.median(depth[depth > 0.0]) if depth.any() else math.nan
    values = (deep / len(depth), *rate_interval(deep, len(depth)), depth.max(), median)
    return dict(zip(keys, map(float, values), strict=True))


def summarise(columns: Columns) -> dict[str, Any]:
    """Rates are over episodes, and shares over steps.

    Time, delta-v and the flight's cost are over the episodes that docked.
    """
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
    row["intervened_low"], row["intervened_high"] = share_interval(
        columns["intervened_steps"], columns["steps"]
    )
    row["correction_mean"] = float(np.average(columns["mean_correction"], weights=columns["steps"]))
    keys = ("flight_cost_mean", "flight_cost_low", "flight_cost_high")
    row |= dict(zip(keys, mean_interval(columns["flight_cost"][docked]), strict=True))
    row |= summarise_depths(depth_of(columns))
    if "call_seconds" in columns:
        row["call_seconds"] = float(np.average(columns["call_seconds"], weights=columns["steps"]))
    if "excess_speed" in columns:
        row["largest_excess_speed"] = float(columns["excess_speed"].max())
    for name in ("new_debris", "lost"):  # The sign of a count that is unknown is NaN.
        row[f"{name}_rate"] = float(np.sign(columns[f"{name}_steps"]).mean())
    return row


def costs(columns: Columns) -> Any:
    """Each seed's cost, or NaN where it did not dock."""
    return np.where(columns["outcome"] == "docked", columns["flight_cost"], np.nan)


def cost_ratio(ours: Any, theirs: Any) -> dict[str, float]:
    """The ratio of two mean costs, each averaged over the rows, which are thetas.

    The columns are paired seeds, and the interval is the delta method's over those.
    """

    def shares(table: Any) -> Any:
        """Each seed's first-order effect on the mean, as a share of it."""
        means = np.nanmean(table, axis=1, keepdims=True)
        effects = np.nan_to_num(table - means) / np.isfinite(table).mean(axis=1, keepdims=True)
        return effects.mean(axis=0) / means.mean()

    ratio = np.nanmean(ours, axis=1).mean() / np.nanmean(theirs, axis=1).mean()
    interval = mean_interval(ratio * (1.0 + shares(ours) - shares(theirs)))
    return dict(zip(("ratio", "low", "high"), interval, strict=True))
