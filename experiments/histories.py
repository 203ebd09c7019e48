"""Tests `OnboardShield`'s memory on random histories of rows: `python -m experiments.histories`.

A history has true clusters that overlap, and whose rows vanish, return, shrink and change places.
After it, the craft is put just inside each cluster that was ever reported. No such tick may be
certified. Half of the histories have ids. The others keep the proof's assumption on rows with none.
"""

import argparse
import math
import pickle
import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from experiments.scoring import TEST_SEED
from rtvcbf_gym import OnboardShield, Scenario
from rtvcbf_gym.onboard.shield import Verdict

POSITION_ERROR, VELOCITY_ERROR = 0.02, 2e-3
# The craft's own state is exact, so that the guard has no margin to hide a fault in.
QUIET = Scenario(
    dimensions=3,
    cone_half_angle_deg=45.0,
    port={"vy": 0.0},
    navigation={"debris_position": POSITION_ERROR, "debris_velocity": VELOCITY_ERROR},
)
TICKS, PROBES, DEPTH = 30, 8, 1e-4  # PROBES of each cluster, this deep (m) inside it
FAR_OFF, NO_THRUST = np.array([-14.0, 0, 0, 0, 0, 0]), np.zeros(3)
Tick = tuple[Any, Any]  # its rows, and their ids


class History(NamedTuple):
    ticks: list[Tick]
    reported: Any  # the true clusters at time 0: position, velocity, radius and growth


def _ways(rng: np.random.Generator, count: int) -> Any:
    ways = rng.normal(size=(count, 3))
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


def _at(clusters: Any, time: float) -> Any:
    return clusters + time * clusters[:, [3, 4, 5, 0, 0, 0, 7, 0]] * np.array(
        [1, 1, 1, 0, 0, 0, 1, 0]
    )


def draw_history(seed: int, swaps: bool) -> History:
    """Each error is as large as its bound. With `swaps`, a row can come just as another goes."""
    rng, ticks = np.random.default_rng([17, seed]), []
    count, spread = rng.integers(2, 7), rng.choice([0.01, 0.05, 0.5])
    positions = np.array([-6.0, 0, 0]) + spread * rng.normal(size=(count, 3))
    velocities = spread * rng.normal(0, 0.1, (count, 3))
    radii, growths = rng.choice([0.1, 0.3, 0.8], count), rng.choice([0.0, 0.0, 0.005], count)
    true = np.column_stack([positions, velocities, radii, growths])
    is_seen, was_seen, doubt = rng.random(count) < 0.5, np.zeros(count, bool), np.zeros(count)
    for tick in range(TICKS):
        is_seen = np.where(rng.random(count) < 0.3, ~is_seen if swaps else tick % 2 == 0, is_seen)
        doubt = np.where(rng.random(count) < 0.1, rng.choice([0.0, 0.1], count), doubt)
        rows = _at(true, tick / 10)
        rows[:, :3] += POSITION_ERROR * _ways(rng, count)
        rows[:, 3:6] += VELOCITY_ERROR * _ways(rng, count)
        rows[:, 6] += doubt
        ids, was_seen = rng.permutation(np.flatnonzero(is_seen)), was_seen | is_seen
        ticks.append((rows[ids], ids))
    return History(ticks, true[was_seen])


def replay(shield: OnboardShield, ticks: Sequence[Tick], named: bool) -> list[Verdict]:
    return [
        shield.step(tick / 10, FAR_OFF, NO_THRUST, rows, ids if named else None)
        for tick, (rows, ids) in enumerate(ticks)
    ]


def certified_inside(seed: int, named: bool, forget_after: float = math.inf) -> tuple[int, int]:
    """How many ticks inside a reported cluster were certified, and how many were tried.

    The shield has no estimate before that tick, so that it finds no fault with the craft's place.
    The craft moves straight out of the cluster, which is when a certificate is easiest to get.
    """
    history, rng = draw_history(seed, named), np.random.default_rng([19, seed])
    shield = OnboardShield(QUIET, 0.0, forget_after=forget_after)
    *earlier, (rows, ids) = history.ticks
    for tick, (some, names) in enumerate(earlier):
        shield.step(tick / 10, None, NO_THRUST, some, names if named else None)
    time, certified = len(earlier) / 10, 0
    saved = pickle.dumps(shield)
    for cluster in _at(history.reported, time):
        for way in _ways(rng, PROBES):
            place, velocity = cluster[:3] + (cluster[6] - DEPTH) * way, cluster[3:6] + 0.02 * way
            estimate = np.concatenate([place, velocity])
            twin = pickle.loads(saved)
            certified += twin.step(
                time, estimate, NO_THRUST, rows, ids if named else None
            ).certified
    return certified, PROBES * len(history.reported)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--histories", type=int, default=10_000)
    seeds = range(TEST_SEED, TEST_SEED + parser.parse_args().histories)
    certified, tried = np.sum([certified_inside(seed, seed % 2 == 0) for seed in seeds], axis=0)
    print(f"{certified} of {tried} ticks inside a reported cluster were certified")
    return int(certified > 0)


if __name__ == "__main__":
    sys.exit(main())
