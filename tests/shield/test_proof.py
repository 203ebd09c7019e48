"""Lemmas 1 to 3 of docs/proof.md, against a plant of the tests' own.

Each test finds the largest share of a bound that the errors can use. It must be at most 1, and not
far below. The other lemmas, and whole plans, are in the files `test_proof_*.py`.
"""

import math

import numpy as np
import pytest

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.bounds import REACH, modelled_drift, tick_error, unknown_over
from rtvcbf_gym.shield.tube import Prediction, fly_open_loop
from tests.shield.proof_rig import (
    ECCENTRIC,
    directions,
    fly,
    frame,
    guard_of,
    shares,
    size,
    true_drift,
    unit,
    vector,
)

ORBITS = {
    "circular": {"eccentricity": 0.0},
    "low": {},
    "oval": {"semi_major_axis": 7.6e6, "eccentricity": 0.1, "mean_anomaly_deg": 300.0},
    "past the perigee": ECCENTRIC,
    "through the perigee": ECCENTRIC | {"mean_anomaly_deg": -20.0},
    "falling": ECCENTRIC | {"mean_anomaly_deg": -90.0},
}


@pytest.mark.parametrize("approach", ["r-bar", "v-bar"])
@pytest.mark.parametrize("orbit", ORBITS)
def test_lemma_1_bounds_the_drift_and_its_misfit(orbit, approach):
    guard = guard_of(0.0, dimensions=3, approach=approach, orbit=ORBITS[orbit], horizon=6000.0)
    world, bounds, rng = guard.known.world, guard.memory.bounds, np.random.default_rng(1)
    # Each term alone, and then both.
    p = directions(rng, 900) * np.repeat([REACH, 0.0, 100.0], 300)[:, None]
    v = directions(rng, 900) * np.repeat([0.0, 100.0, 0.1], 300)[:, None]
    model = np.array(
        [modelled_drift(world, bounds, *map(vector, s)) for s in zip(p, v, strict=True)]
    )
    frames = frame(world, np.linspace(0.0, guard.memory.end, 200))
    true = np.array([true_drift(world, each, p, v) for each in frames])

    misfit = bounds.disturbance + bounds.misfit_per_metre * size(p)
    misfit = size(true - model) / (misfit + bounds.misfit_per_speed * size(v))
    whole = bounds.disturbance + bounds.drift_per_metre * size(p)
    whole = size(true) / (whole + bounds.drift_per_speed * size(v))
    assert 0.4 < misfit[:, :300].max() <= misfit.max() <= 1.0
    assert 0.4 < whole[:, :300].max() <= whole.max() <= 1.0
    assert whole[:, 300:600].max() > 0.99
    assert orbit == "circular" or misfit[:, 300:600].max() > 0.95


@pytest.mark.parametrize("seconds", [0.1, 15.0, 100.0, 160.0])
@pytest.mark.parametrize(("steady", "far", "fast"), [(1e-4, 0, 0), (0, 10.0, 0), (0, 0, 0.1)])
def test_lemma_2_bounds_an_acceleration_that_feeds_on_itself(seconds, steady, far, fast):
    bounds = guard_of(0.0).memory.bounds
    bound, step = unknown_over(bounds, seconds, steady, far, fast), seconds / 2000
    for _ in range(2001):  # The worst case has everything along one line.
        most = steady + bounds.drift_per_metre * far + bounds.drift_per_speed * fast
        far, fast = far + step * (fast + 0.5 * step * most), fast + step * most
    assert (0.95 if seconds <= 15.0 else 0.7) < most / bound <= 1.0


def test_lemma_2_claims_nothing_for_too_long_a_time():
    assert unknown_over(guard_of(0.0).memory.bounds, 200.0, 0.0, 1.0, 0.0) == math.inf


# theta, the scenario's fields, the range and speed, their errors, the share of full thrust, ticks
STRETCHES = {
    "a command": (0.75, {}, 10.0, 0.1, 0.01, 0.001, 1.0, 1),
    "a burn": (0.5, {"disturbance": 1e-3}, 10.0, 1.0, 0.0, 0.0, 1.0, 130),
    "an exact burn": (0.0, {}, 10.0, 0.0, 0.0, 0.0, 1.0, 100),
    "a coast": (0.9, {"disturbance": 1e-4}, 10.0, 0.05, 0.02, 0.002, 0.0, 150),
    "an exact coast": (0.9, {}, 1000.0, 2.0, 0.0, 0.0, 0.0, 150),
    "a fast coast": (0.0, {"orbit": ORBITS["circular"]}, 0.1, 5.0, 0.0, 0.0, 0.0, 150),
    "a coast from a poor estimate": (0.0, {}, 100.0, 0.0, 20.0, 0.1, 0.0, 150),
    "an eccentric coast": (0.0, {"orbit": ECCENTRIC}, 5000.0, 3.0, 0.0, 0.0, 0.0, 150),
}


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("stretch", STRETCHES)
def test_lemma_3_holds_a_craft_with_no_feedback(stretch, dimensions):
    theta, fields, reach, speed, far, fast, thrust, ticks = STRETCHES[stretch]
    guard, rng = guard_of(theta, dimensions=dimensions, **fields), np.random.default_rng(3)
    world, bounds, leg = guard.known.world, guard.memory.bounds, guard.memory.plans[0].legs[0]
    used = []
    for trial in range(4):
        p, v, push = directions(rng, 3, dimensions) * [
            [reach],
            [speed],
            [thrust * bounds.full_push],
        ]
        if trial == 0:  # In space, along the axis with no Coriolis force.
            v = speed * np.eye(3)[dimensions - 1]
        before = Prediction(0.0, vector(p), vector(v), far, fast)
        after = fly_open_loop(world, bounds, before, vector(push), ticks, leg)
        # All of a craft's errors are at their bounds, in a direction of its own.
        ways = directions(rng, 200, dimensions)
        held = (push + theta * size(push) * ways) / TICK + world.errors.disturbance * ways
        times, p, v = fly(world, 0.0, p + far * ways, v + fast * ways, ticks, lambda *_, a=held: a)
        used.append([
            *(share.max() for share in shares(world, leg, times, p, v)),
            size(p[-1] - np.array(after.position)).max() / after.position_error,
            size(v[-1] - np.array(after.velocity)).max() / after.velocity_error,
        ])  # fmt: skip
    assert np.max(used) <= 1.0
    # With no error at all, what is left is a loose bound on the drift's change.
    least = [0.7, 0.95, 0.9, 0.9] if far or theta * thrust else [0.2, 0.95, 0.05, 0.1]
    assert np.all(np.max(used, axis=0) > least)


@pytest.mark.parametrize("theta", [0.0, 0.75])
def test_one_tick_changes_the_velocity_by_its_push_to_within_the_bound(theta):
    guard, rng = guard_of(theta, dimensions=3, disturbance=1e-4), np.random.default_rng(4)
    world, bounds = guard.known.world, guard.memory.bounds
    p, v, push = (scale * directions(rng, 5000) for scale in (500.0, 1.0, bounds.full_push))
    worst = unit(true_drift(world, frame(world, 0.0), p, v))
    held = (push + theta * bounds.full_push * worst) / TICK + 1e-4 * worst
    _, _, flown = fly(world, 0.0, p, v, 1, lambda *_: held)
    used = size(flown[-1] - v - push).max() / tick_error(bounds, 500.0, 1.0, bounds.full_push)
    assert 0.9 < used <= 1.0
