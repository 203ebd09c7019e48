"""Scores as text, for the terminal and for the docs alike."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rtvcbf_gym.studies.benchmark.protocol import GUARDED, UNSHIELDED
from rtvcbf_gym.studies.benchmark.published import REFERENCE, Scores
from rtvcbf_gym.studies.benchmark.scores import LEAST_DOCKING, Score, paired_ratio
from rtvcbf_gym.studies.common.text import NOTHING, Row, brief_rate_text, millimetres, percent

WITHHELD = "n/a"


class Line(NamedTuple):
    """What is known of one agent on one task at one theta."""

    guarded: Score
    unshielded: Score
    reference: Score | None  # under the guard


def line_of(
    scores: Scores, reference: Scores, task: str, theta: float, shield: str = GUARDED
) -> Line | None:
    guarded, unshielded = (task, shield, theta), (task, UNSHIELDED, theta)
    if guarded not in scores or unshielded not in scores:
        return None
    return Line(scores[guarded], scores[unshielded], reference.get((task, GUARDED, theta)))


def ratio_text(ours: Score, theirs: Score | None) -> str:
    ratio = paired_ratio(ours, theirs)
    if ratio is None:
        return NOTHING if theirs is None or theirs.count < ours.count else WITHHELD
    return "1" if ours is theirs else spread(ratio["ratio"], ratio["high"], 3)


def corrected_text(figures: Row) -> str:
    """The interval is cut off at 0 and 1, so its wider side is given."""
    share, low, high = (figures[f"intervened_{end}"] for end in ("share", "low", "high"))
    wide = "" if math.isnan(high) else f"±{100 * max(high - share, share - low):.1f}"
    return percent(share) + wide


def spread(value: float, high: float, digits: int) -> str:
    """A narrow interval is widened to the last digit, so that it never reads as none."""
    half = max(high - value, 10.0**-digits)
    return f"{value:.{digits}f}" + ("" if math.isnan(high) else f"±{half:.{digits}f}")


def _cost(score: Score) -> str:
    if not score.docks_enough:
        return WITHHELD
    return spread(score.figures["flight_cost_mean"], score.figures["flight_cost_high"], 2)


def _depth(score: Score, figure: str) -> str:
    return millimetres(score.figures[figure]) if score.figures["violation_rate"] else NOTHING


def _rate(score: Score, name: str) -> str:
    return brief_rate_text(score.figures, name)


# Each table's headings, of one or two lines, with their texts.
Table = dict[str, Callable[[Line], str]]
UNDER_GUARD: Table = {
    "docked %": lambda line: _rate(line.guarded, "docking"),
    "violated %": lambda line: _rate(line.guarded, "violation"),
    "deepest\nmm": lambda line: _depth(line.guarded, "deepest"),
    "hard\n%": lambda line: percent(line.guarded.figures["hard_contact_rate"]),
    "uncertified\nsteps %": lambda line: percent(line.guarded.figures["uncertified_share"]),
    "cost": lambda line: _cost(line.guarded),
    f"cost over\n{REFERENCE}'s": lambda line: ratio_text(line.guarded, line.reference),
}
DEPENDENCE: Table = {
    "guard:\ncorrected %": lambda line: corrected_text(line.guarded.figures),
    "no shield:\ndocked %": lambda line: _rate(line.unshielded, "docking"),
    "violated %": lambda line: _rate(line.unshielded, "violation"),
    "median\nmm": lambda line: _depth(line.unshielded, "median_depth"),
    "deepest\nmm": lambda line: _depth(line.unshielded, "deepest"),
    "hard %": lambda line: _rate(line.unshielded, "hard_contact"),
}
TABLES = {"Under the guard": UNDER_GUARD, "Dependence": DEPENDENCE}
LEGEND = (
    "thrust, lidar: the interface. both: learned from hand-written features. "
    "[ ], ±: 95% intervals. median, deepest: how far a violation goes if the craft flies on. hard: "
    "hit the port too fast. uncertified: the guard promised nothing. corrected: steps that it "
    "changed. cost: time and fuel of docked episodes; lower is better. Its ratio is on the seeds "
    f"where both docked. {WITHHELD}: under {LEAST_DOCKING:.0%} docked, so a cost would flatter."
)
