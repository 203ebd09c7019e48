"""Whether episodes that were flown earlier or elsewhere are what would be flown here and now."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtvcbf_gym.studies.common.cells import Cell, fly_cells
from rtvcbf_gym.studies.common.rollout import Columns
from rtvcbf_gym.studies.common.statistics import rate_bound

PROBED, TRIES = 8, 4  # episodes; tests of a block that has no more
NUDGE = 1e-7  # of the mass: as much as another processor's rounding does to a float32 action
SAME = 1e-4  # of an episode's time and fuel. The nudge seldom moves them by a hundredth of this.
# How unlikely by chance a difference must be: to fly the whole block, and then to call it a change.
DOUBT, CERTAINTY = 0.1, 1e-6


def flies_again(block: Cell, flown: Columns) -> bool:
    """A few episodes usually tell. But a seeded random agent repeats only a whole block."""
    few = replace(block, seeds=block.seeds[:PROBED])
    if few == block:  # In so few episodes, a rare random act may not show in one pair of flights.
        return any(_alike(block, flown, CERTAINTY) for _ in range(TRIES))
    return _alike(few, flown, DOUBT) or _alike(block, flown, CERTAINTY)


def _alike(block: Cell, theirs: Columns, chance: float) -> bool:
    """A second flight, with a nudge, shows what rounding or the agent's own noise can do."""
    (ours,) = fly_cells([block])
    if not (moved := _gap(ours, theirs) > SAME).any():
        return True
    scenario = block.setup.scenario
    setup = replace(block.setup, scenario=scenario.replace(mass=scenario.mass * (1.0 + NUDGE)))
    (nudged,) = fly_cells([replace(block, setup=setup)])
    noise = _gap(ours, nudged)
    noisy = noise > SAME
    # If the three flights are of one agent, each is the odd one out as often as another.
    if (moved & ~noisy).sum() > 2 * noisy.sum() + len(noisy) // 50:
        return False
    odd = np.minimum(_gap(ours, theirs), _gap(nudged, theirs)) > noise
    return rate_bound(int((noisy & ~odd).sum()), int(noisy.sum()), chance) >= 2 / 3


def _gap(ours: Columns, theirs: Columns) -> Any:
    """For each of our episodes, the larger relative difference in time and in fuel."""
    one, other = (
        np.array([c["time"], c["delta_v"]])[:, : len(ours["time"])] for c in (ours, theirs)
    )
    return (abs(one - other) / np.maximum(one + other, np.finfo(float).tiny)).max(axis=0)
