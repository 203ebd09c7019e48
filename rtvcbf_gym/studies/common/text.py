"""Shares and lengths as text."""

import math
from typing import Any

UNKNOWN, NOTHING = "?", "-"
Row = dict[str, Any]


def percent(share: float) -> str:
    """One decimal, or as many as it takes not to round to none or to all."""
    if math.isnan(share):
        return UNKNOWN
    if share in (0.0, 1.0):
        return f"{100 * share:.0f}"
    digits = max(1, math.ceil(round(-math.log10(100 * min(share, 1.0 - share)), 6)))
    return f"{100 * share:.{digits}f}"


def millimetres(length: float) -> str:
    """Two digits or more, so that no violation rounds to 0."""
    if math.isnan(length):
        return UNKNOWN
    size = abs(1e3 * length)
    return (
        f"{1e3 * length:,.0f}" if size >= 10 else f"{1e3 * length:{'.1f' if size >= 1 else '.2g'}}"
    )


def rate_text(row: Row, name: str, middle: str = "rate") -> str:
    rate, low, high = (percent(row[f"{name}_{part}"]) for part in (middle, "low", "high"))
    return rate if low == UNKNOWN else f"{rate} [{low}, {high}]"


def brief_rate_text(row: Row, name: str) -> str:
    """With the interval rounded outward, to whole points unless there are many episodes."""
    rate, scale = row[f"{name}_rate"], 1 if row["episodes"] < 1000 else 10
    if math.isnan(rate):
        return UNKNOWN
    low = math.floor(100 * scale * row[f"{name}_low"]) / scale
    high = math.ceil(100 * scale * row[f"{name}_high"]) / scale
    return f"{percent(rate)} [{low:g}, {high:g}]"
