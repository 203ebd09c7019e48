"""A comparison's numbers as text, for the terminal and the report alike."""

import math
from collections import Counter
from collections.abc import Callable

import numpy as np

from rtvcbf_gym.studies.common.cells import DRAWN, join
from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.studies.common.text import (
    NOTHING,
    UNKNOWN,
    Row,
    brief_rate_text,
    millimetres,
    percent,
    rate_text,
)
from rtvcbf_gym.studies.compare.plan import VERSION, Result
from rtvcbf_gym.support.user_code import module_of


def mean_text(row: Row, name: str, digits: int, interval: bool = True) -> str:
    mean, high = row[f"{name}_mean"], row[f"{name}_high"]
    if math.isnan(mean):
        return NOTHING
    spread = f" ± {high - mean:.{digits}f}" if interval and not math.isnan(high) else ""
    return f"{mean:.{digits}f}{spread}"


def _of_violations(key: str) -> Callable[[Row], str]:
    return lambda row: millimetres(row[key]) if row["deepest"] != 0.0 else NOTHING


def _of_shields(text: Callable[[Row], str]) -> Callable[[Row], str]:
    return lambda row: NOTHING if row["shield"] == "none" else text(row)


def _gap(row: Row) -> str:
    return millimetres(min(row["least_clearance_debris"], row["least_clearance_los"]))


# Each heading, with its text for one cell's summary.
SAFETY: dict[str, Callable[[Row], str]] = {
    "docked %": lambda row: rate_text(row, "docking"),
    "violated %": lambda row: rate_text(row, "violation"),
    "over 1 mm %": lambda row: rate_text(row, "deep"),
    "median depth mm": _of_violations("median_depth"),
    "deepest mm": _of_violations("deepest"),
    "hard contact %": lambda row: rate_text(row, "hard_contact"),
    "least clearance mm": _gap,
}
EFFORT: dict[str, Callable[[Row], str]] = {
    "return": lambda row: mean_text(row, "return", 2),
    "cost": lambda row: mean_text(row, "flight_cost", 2),
    "time s": lambda row: mean_text(row, "time", 0),
    "Δv m/s": lambda row: mean_text(row, "delta_v", 3),
    "corrected %": _of_shields(lambda row: rate_text(row, "intervened", "share")),
    "correction mN": _of_shields(lambda row: millimetres(row["correction_mean"])),
    "infeasible %": _of_shields(
        lambda row: percent(row["infeasible_joint_share"] + row["infeasible_thrust_share"])
    ),
}
# With no intervals, for rows that pool cells: those share their seeds, so they are no sample.
PLAIN: dict[str, Callable[[Row], str]] = {
    "docked %": lambda row: percent(row["docking_rate"]),
    "hard %": lambda row: percent(row["hard_contact_rate"]),
    "violated %": lambda row: percent(row["violation_rate"]),
    "over 1 mm %": lambda row: percent(row["deep_rate"]),
    "deepest mm": _of_violations("deepest"),
    "corrected %": _of_shields(lambda row: percent(row["intervened_share"])),
    "return": lambda row: mean_text(row, "return", 2, interval=False),
    "cost": lambda row: mean_text(row, "flight_cost", 2, interval=False),
}
WORST = "over 1 mm % at the worst θ"
LEGEND = (
    "hard: hit the port too fast. over 1 mm, deepest: how far into debris or out of the cone the "
    "craft goes if it flies on. corrected: steps that the shield changed. cost: the reward's "
    "charge for time and fuel, over docked episodes only; lower is better. [ ], ±: 95% intervals."
)


def pooled(results: list[Result]) -> dict[tuple[str, str], dict[str, str]]:
    """For each agent and shield, the texts of all its thetas together."""
    groups: dict[tuple[str, str], list[Result]] = {}
    for result in results:
        if result.matched:
            groups.setdefault((result.cell.agent, result.cell.shield), []).append(result)
    return {key: _pooled_texts(group) for key, group in groups.items()}


def _pooled_texts(group: list[Result]) -> dict[str, str]:
    row: Row = summarise(_joined(group)) | {"shield": group[0].cell.shield}
    texts = {heading: text(row) for heading, text in PLAIN.items()}
    if math.isnan(row["deep_rate"]):
        return texts | {WORST: UNKNOWN}
    worst = max((r.summary for r in group), key=lambda row: (row["deep_rate"], row["theta"]))
    same = all(r.summary["deep_rate"] == worst["deep_rate"] for r in group)
    where = "each" if same else f"{worst['theta']:g}"
    return texts | {WORST: f"{brief_rate_text(worst, 'deep')} at {where:<4}"}


def caveats(results: list[Result]) -> list[str]:
    """What a reader must know beside the tables: what is old, unknown or not certified."""
    lines, total = [], sum(len(result.cell.seeds) for result in results)
    first = any((result.columns[VERSION] == 1).any() for result in results)
    if earlier := sum(result.earlier for result in results):
        share = "All" if earlier == total else f"{earlier:,} of the {total:,}"
        lines.append(
            f"{share} episodes are kept from an earlier release"
            f"{', which measured no depth' if first else ''}."
        )
    if unknown := sum(int(np.isnan(result.columns["depth"]).sum()) for result in results):
        cause = "" if first else ", as the agent failed when the craft flew on"
        lines.append(f"{UNKNOWN}: the depth of {unknown:,} violations is unknown{cause}.")
    lines += _speeding([result for result in results if result.matched]) + _own_shields(results)
    guarded = [r.columns for r in results if r.matched and r.cell.shield == "guarded"]
    causes = {
        "new_debris_steps": "a newly detected cluster voided the plan, and left steps uncertified",
        "lost_steps": "the certificate was lost: an assumption of the proof failed",
    }
    for key, cause in causes.items():
        if count := sum(int((columns[key] > 0).sum()) for columns in guarded):
            flown = sum(len(columns[key]) for columns in guarded)
            lines.append(f"In {count:,} of the {flown:,} guarded episodes, {cause}.")
    return lines + _uncertified_starts(results)


def _own_shields(results: list[Result]) -> list[str]:
    """For each shield of a user's: the time of a call, and what it claimed."""
    lines = []
    for shield in dict.fromkeys(r.cell.shield for r in results if module_of(r.cell.shield)):
        columns = _joined([result for result in results if result.cell.shield == shield])
        row, lost = summarise(columns), int((columns["lost_steps"] > 0).sum())
        share = 1.0 - row["uncertified_share"]
        claim = (
            f"By its own claim, which nothing here proves, {percent(share)}% of the steps were "
            f"certified. It withdrew or broke a claim in {lost:,} episodes."
            if share or lost
            else "It claims no certificate."
        )
        lines.append(f"A call of {shield} took {1e6 * row['call_seconds']:,.1f} µs. {claim}")
    return lines


def _joined(group: list[Result]) -> Columns:
    return join([{k: v for k, v in r.columns.items() if not k.startswith(DRAWN)} for r in group])


def _speeding(results: list[Result]) -> list[str]:
    """The tables count it as a violation, but their depths are lengths."""
    excesses: dict[str, list[float]] = {}
    for cell, columns, _ in results:
        excesses.setdefault(cell.shield, []).extend(filter(None, columns.get("excess_speed", ())))
    return [
        f"Under {shield}, {len(found):,} of the violations broke the speed limit, by "
        f"{millimetres(np.median(found))} mm/s at the median and {millimetres(max(found))} at most."
        for shield, found in excesses.items()
        if found
    ]


def _uncertified_starts(results: list[Result]) -> list[str]:
    """Without this, harm under `guarded` would read as a broken promise."""
    counts: Counter[float] = Counter()
    for cell, columns, _ in (r for r in results if r.matched and r.cell.shield == "guarded"):
        explained = columns["new_debris_steps"] + columns["lost_steps"]
        inferred = columns["uncertified_steps"] > explained  # Earlier releases did not note it.
        noted = columns["certified_start"]
        counts[cell.theta] += int(np.where(np.isnan(noted), inferred, noted == 0).sum())
    if not counts.total():
        return []
    thetas = ", ".join(f"{theta:g}" for theta in sorted(+counts))
    return [
        f"{counts.total():,} guarded episodes, at θ = {thetas}, began with no certificate. The "
        "guard promises nothing until it has one."
    ]
