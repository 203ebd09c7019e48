"""Whether a shipped agent gave its published figures again.

Another processor rounds differently. Most flights do not notice, but in three dimensions the guard
can amplify a change in the last bit, and an episode then takes another course. So episodes are
judged by their median, and figures by their intervals.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtvcbf_gym.studies.benchmark.protocol import GUARDED, TASKS
from rtvcbf_gym.studies.benchmark.published import COST_DECIMALS, Scores
from rtvcbf_gym.studies.benchmark.scores import DIGITS, Score

# The most that the median episode's cost may move, as a share: under that guard, and elsewhere.
AMPLIFIED, PLAIN = 0.05, 0.002
FEWEST = 8  # episodes under that guard, for a median that chance will not spoil
FIGURES = {
    "docking": "docking_rate",
    "violation": "violation_rate",
    "hard_contact": "hard_contact_rate",
    "flight_cost": "flight_cost_mean",
    "intervened": "intervened_share",
}


@dataclass(frozen=True)
class Agreement:
    episodes: int  # that are both flown and published
    same_episodes: int  # to the last published digit
    cells: int  # that have as many episodes as the published one, so that figures can be compared
    same_cells: int
    differences: tuple[str, ...]  # that rounding does not explain
    conclusive: bool  # whether there were enough episodes to tell rounding from a change

    @property
    def exact(self) -> bool:
        return (self.same_episodes, self.same_cells) == (self.episodes, self.cells)


def agreement(scores: Iterable[Score], published: Scores) -> Agreement | None:
    """None if none of these cells is published."""
    pairs = [(score, published[score.place]) for score in scores if score.place in published]
    if not pairs:
        return None
    groups: dict[tuple[str, str], list[float]] = {}
    for ours, theirs in pairs:
        groups.setdefault((ours.task, ours.shield), []).extend(_changes(ours, theirs))
    verdicts = {
        f"{task} under {shield}": _alike(changes, shield == GUARDED and TASKS[task].dimensions == 3)
        for (task, shield), changes in groups.items()
    }
    differences = [place for place, alike in verdicts.items() if alike is False]
    whole = [(ours, theirs) for ours, theirs in pairs if ours.count == theirs.count]
    differences += [
        f"{ours.task} under {ours.shield} at θ = {ours.theta:g}"
        for ours, theirs in whole
        if not _same(ours, theirs) and _apart(ours, theirs)
    ]
    changes = [change for group in groups.values() for change in group]
    same_cells = sum(_same(*pair) for pair in whole)
    return Agreement(
        episodes=len(changes),
        same_episodes=changes.count(0.0),
        cells=len(whole),
        same_cells=same_cells,
        differences=tuple(differences),
        conclusive=None not in verdicts.values(),
    )


def _changes(ours: Score, theirs: Score) -> Any:
    """Each shared episode's change of cost, as a share. It is infinite for another outcome."""
    shared = min(len(score.episodes.outcome) for score in (ours, theirs))
    own, other = ({k: v[:shared] for k, v in score.columns.items()} for score in (ours, theirs))
    gap = abs(own["flight_cost"] - other["flight_cost"]) - 10.0**-COST_DECIMALS
    share = np.maximum(gap, 0.0) / other["flight_cost"]
    return np.where(own["outcome"] == other["outcome"], share, math.inf).tolist()


def _alike(changes: list[float], amplified: bool) -> bool | None:
    """None if there are too few to tell."""
    if amplified and len(changes) < FEWEST and any(changes):
        return None
    return sorted(changes)[(len(changes) - 1) // 2] <= (AMPLIFIED if amplified else PLAIN)


def _same(ours: Score, theirs: Score) -> bool:
    own, other = ([score.figures[key] for key in FIGURES.values()] for score in (ours, theirs))
    return np.allclose(own, other, rtol=10.0 ** (2 - DIGITS), atol=0.0, equal_nan=True)


def _apart(ours: Score, theirs: Score) -> bool:
    """Whether any figure's two intervals have nothing in common."""
    return any(
        one.figures[f"{name}_low"] > other.figures[f"{name}_high"] + 10.0**-COST_DECIMALS
        for name in FIGURES
        for one, other in ((ours, theirs), (theirs, ours))
    )
