"""A comparison's summary as text, for the terminal and the report alike."""

import math
from typing import Any

HEADINGS = (
    "agent", "shield", "θ", "docked %", "violated %", "hard %", "gap mm", "time s", "Δv m/s",
    "infeas. %",
)  # fmt: skip
NOTE = (
    "Brackets and ± are 95% intervals. hard: hard contacts. gap: the least clearance in any "
    "episode. Time and Δv are means over the episodes that docked. infeas.: steps with a tick at "
    "which the cone program had no solution."
)


def summary_cells(row: dict[str, Any]) -> list[str]:
    gap = min(row["least_clearance_debris"], row["least_clearance_los"])
    infeasible = row["infeasible_joint_share"] + row["infeasible_thrust_share"]
    return [
        row["agent"],
        row["shield"],
        f"{row['theta']:g}",
        rate_text(row, "docking"),
        rate_text(row, "violation"),
        percent(row["hard_contact_rate"]),
        f"{1e3 * gap:+.2g}" if abs(gap) < 1e-4 else f"{1e3 * gap:+.1f}",
        mean_text(row, "time", 0),
        mean_text(row, "delta_v", 3),
        "" if row["shield"] == "none" else percent(infeasible),
    ]


def percent(share: float) -> str:
    """One decimal, or as many as it takes not to round to none or to all."""
    if share in (0.0, 1.0):
        return f"{100 * share:.0f}"
    digits = max(1, math.ceil(round(-math.log10(100 * min(share, 1.0 - share)), 6)))
    return f"{100 * share:.{digits}f}"


def rate_text(row: dict[str, Any], name: str) -> str:
    rate, low, high = (percent(row[f"{name}_{part}"]) for part in ("rate", "low", "high"))
    return f"{rate} [{low}, {high}]"


def mean_text(row: dict[str, Any], name: str, digits: int) -> str:
    mean, high = row[f"{name}_mean"], row[f"{name}_high"]
    if math.isnan(mean):
        return ""
    return f"{mean:.{digits}f}" + ("" if math.isnan(high) else f" ± {high - mean:.{digits}f}")
