"""How deep a violation goes when the craft flies on.

An episode ends with the tick of its first violation, so its clearance cannot tell a graze from a
crash. Its depth is the most negative clearance of the same episode with
`terminate_on_violation=False`, as a positive length. Its excess is the same for the speed limit.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtvcbf_gym.constraints.records import RUNNING, TIMEOUT
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.sim.layout import SHARED
from rtvcbf_gym.studies.common.rollout import Columns, Tally, violated

DEEP = 1e-3  # m. A violation that goes no deeper is a graze.
_MARK_EVERY = 16  # steps. Copying the state at each would cost a tenth as much as flying.


def fly_on(
    fleet: Fleet, policy: Callable[[Any], Any], watch: Callable[[], None] | None = None
) -> Columns:
    """The columns that `fly` gives, and `depth`, from one flight of a freshly started fleet.

    The fleet flies with violations allowed. A copy's state shortly before its first violation is
    put aside, and at the end those steps are taken again with violations ending the episode.

    If the policy has no finite action for a craft that is past its violation, the depth is NaN.
    """
    batch, tally, rewind = fleet.simulation.batch, Tally(fleet), _Rewind(fleet)
    logs, flying = batch.logs, tally.running.copy()
    least, spare = np.zeros((2, len(flying)))
    batch.task["terminate_on_violation"] = False
    while True:
        if watch is not None:
            watch()
        if not flying.any():
            break
        actions = policy(flying)
        if not np.isfinite(actions).all():
            lost = flying & rewind.kept & ~np.isfinite(actions).all(axis=1)
            least[lost], logs["outcome"][lost] = np.nan, TIMEOUT
            actions = np.where(lost[:, None], 0.0, actions)
        rewind.step(actions)
        clearance = np.minimum(logs["clearance_debris"], logs["clearance_los"])
        np.minimum(least, clearance, out=least)  # An ended copy repeats its last log.
        np.minimum(spare, logs["spare_speed"], out=spare)
        if tally.running.any():
            first = tally.running & (logs["cost"] > 0.0)
            if first.any():
                rewind.keep(first)
                tally.running &= ~first
            tally.add()
        flying = logs["outcome"] == RUNNING

    batch.task["terminate_on_violation"] = True
    if rewind.kept.any():
        rewind.repeat()
        tally.running = rewind.kept
        tally.add()
    excess = {"excess_speed": np.abs(spare)} if fleet.simulation.has_speed_limit else {}
    return tally.columns() | {"depth": np.abs(least)} | excess


class _Rewind:
    """Lets each copy of a fleet go back and take its last few steps again, later."""

    def __init__(self, fleet: Fleet) -> None:
        self.fleet, count = fleet, fleet.simulation.count
        # As bytes, which NumPy copies many times faster than records.
        self.state = [
            array.reshape(count, -1).view(np.uint8)
            for name, array in fleet.simulation.batch._asdict().items()
            if name not in SHARED and array.size
        ]
        self.marked = [array.copy() for array in self.state]
        self.saved = [array.copy() for array in self.state]
        # A user's shield cannot be rewound, so its answers are given again as the actions are.
        self.own = fleet.shield.own
        self.inputs = [fleet.actions, *([self.own.answers] if self.own else [])]
        self.recent = [np.zeros((_MARK_EVERY, *array.shape)) for array in self.inputs]
        self.given = [array.copy() for array in self.recent]
        self.kept = np.zeros(count, bool)
        self.steps = 0

    def step(self, actions: Any) -> None:
        since_mark = self.steps % _MARK_EVERY
        if since_mark == 0:
            for marked, now in zip(self.marked, self.state, strict=True):
                marked[...] = now
        self.fleet.step(actions)
        for recent, now in zip(self.recent, self.inputs, strict=True):
            recent[since_mark] = now
        self.steps += 1

    def keep(self, copies: Any) -> None:
        """These copies have just violated, and will go back to the last mark."""
        for saved, marked in zip(self.saved, self.marked, strict=True):
            saved[copies] = marked[copies]
        for given, recent in zip(self.given, self.recent, strict=True):
            given[:, copies] = recent[:, copies]
        self.kept |= copies

    def repeat(self) -> None:
        """Once every copy has ended, so that no other moves. Each stops at its violation."""
        for now, saved in zip(self.state, self.saved, strict=True):
            now[self.kept] = saved[self.kept]
        for actions, *answers in zip(*self.given, strict=True):
            if self.own:
                self.own.repeats, (self.own.answers,) = True, answers
            self.fleet.step(actions)


def depth_of(columns: Columns) -> Any:
    """Each episode's depth. That of a violation that was not flown on is unknown: NaN."""
    return columns["depth"] if "depth" in columns else np.where(violated(columns), np.nan, 0.0)
