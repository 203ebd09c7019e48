"""The errors of the sensors, the disturbance, and the range of detection."""

import functools

import numpy as np
import pytest

from tests.physics.worlds import FAR_ORBIT, dot, forces, scenario_in, size, ticking, unit

COUNT, TICKS = 48, 420
NAVIGATION = {"position": 0.01, "position_per_metre": 0.02, "velocity": 0.003}
NAVIGATION |= {"velocity_per_metre": 0.001, "debris_position": 0.05, "debris_velocity": 0.002}
CENTRES = np.array([[-5, 0.3, -0.2], [-2, -0.1, 0.1]])
VELOCITY = np.array([0.001, -0.002, 0.0005])
DEBRIS = [
    dict(zip(("x", "y", "z", "vx", "vy", "vz"), (*centre, *VELOCITY), strict=True))
    | {"radius": 0.2, "growth": 0.001}
    for centre in CENTRES
]
STREAMS = ("position", "velocity", "track 0", "track 1", "speed 0", "speed 1", "disturbance")

pytestmark = pytest.mark.parametrize("n", [2, 3])


def world(n, start):
    return scenario_in(n, navigation=NAVIGATION, debris=DEBRIS, start=start, disturbance=1e-5)


def shares_now(fleet):
    """Each of `STREAMS` as a share of its bound, for a craft that does not thrust."""
    batch, n = fleet.simulation.batch, fleet.scenario.dimensions
    state, places = batch.vectors[:, : 2 * n], fleet.simulation.places
    error, reach = batch.vectors[:, places.estimate] - state, size(state[:, :n])[:, None]
    centres = CENTRES[:, :n] + batch.logs["time"][:, None, None] * VELOCITY[:n]
    return np.array(
        [
            error[:, :n] / (0.01 + 0.02 * reach),
            error[:, n:] / (0.003 + 0.001 * reach),
            *((batch.tracks["position"][..., :n] - centres) / 0.05).swapaxes(0, 1),
            *((batch.tracks["velocity"][..., :n] - VELOCITY[:n]) / 0.002).swapaxes(0, 1),
            forces(fleet) / (4 * 1e-5),
        ]
    )


@functools.cache
def shares(n, kind):
    """By tick, stream, copy and axis. The craft coasts, so its range and the bounds change."""
    fleet, found = ticking(world(n, {"x": -12, "vx": 0.1}), COUNT, navigation_error=kind), []
    for _ in range(TICKS):
        fleet.step(np.zeros((COUNT, n)))
        found.append(shares_now(fleet))
    assert (fleet.simulation.batch.logs["time"] == TICKS / 10).all()
    return np.array(found)


def largest_change(found):
    return size(np.diff(found, axis=0)).max(axis=0)


@pytest.mark.parametrize("kind", ["bias", "drifting", "white", "hostile", "mixed"])
def test_every_error_stays_in_its_bound_and_reaches_it(n, kind):
    largest = size(shares(n, kind)).max(axis=(0, 2))
    assert (largest <= 1).all() and (largest > 0.999).all()


def test_none_makes_the_sensors_exact_and_leaves_the_disturbance(n):
    found = shares(n, "none")
    np.testing.assert_allclose(found[:, :-1], 0, atol=1e-12)
    assert size(found[:, -1]).mean() > 0.5


def test_a_bias_is_a_fixed_share_that_differs_by_episode_and_by_sensor(n):
    found = shares(n, "bias")[:, :-1]
    assert largest_change(found).max() < 1e-11
    assert np.abs(found[0].mean(axis=(0, 1))).max() < 0.15
    alike = np.corrcoef(found[0].reshape(len(STREAMS) - 1, -1))
    assert np.abs(alike - np.eye(len(alike))).max() < 0.35


def test_a_drifting_error_goes_straight_to_a_new_point_every_twenty_seconds(n):
    found = shares(n, "drifting")[:, :-1]
    assert largest_change(found).max() <= 2 / 200
    turns = size(np.diff(found, 2, axis=0)).max(axis=(1, 2)) > 1e-10
    assert (np.flatnonzero(turns) + 2).tolist() == [200, 400]  # Row i is after tick i + 1.
    assert size(found[399] - found[199]).mean() > 1


def test_white_noise_has_no_mean_and_no_memory(n):
    found = shares(n, "white")[:, :-1]
    rows = np.concatenate([found[1:], found[:-1]], axis=1).transpose(1, 3, 0, 2)
    rows = rows.reshape(-1, (TICKS - 1) * COUNT)
    assert np.abs(rows.mean(axis=1)).max() < 0.02
    assert np.abs(np.corrcoef(rows) - np.eye(len(rows))).max() < 0.03


def test_the_disturbance_is_steady_or_drifts_unless_it_is_hostile(n):
    change = largest_change(shares(n, "white")[:, -1])
    assert change.max() <= 2 / 200 and 0.2 < (change < 1e-11).mean() < 0.8


def test_mixed_flies_each_episode_as_one_of_the_four_kinds(n):
    mixed = shares(n, "mixed")
    matches = np.array(
        [
            (shares(n, kind) == mixed).all(axis=(0, 1, 3))
            for kind in ("bias", "drifting", "white", "hostile")
        ]
    )
    assert (matches.sum(axis=0) == 1).all() and matches.any(axis=1).all()


@pytest.mark.parametrize("danger", ["wall", "cluster", "port"])
def test_hostile_errors_hide_the_nearest_danger_and_the_disturbance_pushes_toward_it(n, danger):
    side, gamma = unit(np.array([0.6, -0.8])[: n - 1]), np.radians(10)
    place, toward = {
        "wall": ([-9, *1.5 * side], [np.sin(gamma), *np.cos(gamma) * side]),
        "cluster": (CENTRES[0, :n] + [0, *0.25 * side], [0, *-side]),
        "port": ([-0.01, *0.01 * side], [1, *0 * side]),
    }[danger]
    start = dict(zip("xyz", place, strict=False))
    fleet = ticking(world(n, start), 1, navigation_error="hostile")
    position, velocity, *tracks, _ = shares_now(fleet)[:, 0]
    np.testing.assert_allclose([-position, -velocity], [toward] * 2, atol=1e-8)
    np.testing.assert_allclose(tracks, np.tile(unit(CENTRES[:, :n] - place), (2, 1)), atol=1e-8)
    fleet.step(np.zeros((1, n)))
    np.testing.assert_allclose(shares_now(fleet)[-1, 0], toward, atol=1e-8)


def test_the_disturbance_accelerates_the_craft(n):
    scenario = scenario_in(n, disturbance=1e-3, mass=7, orbit=FAR_ORBIT, start={"x": -0.02})
    fleet = ticking(scenario, 1, navigation_error="hostile", policy_period=2)
    fleet.step(np.zeros((1, n)))
    assert fleet.simulation.batch.vectors[0, [0, n]] == pytest.approx([-0.018, 0.002], abs=1e-9)


def test_a_tracks_radius_and_growth_are_never_too_small(n):
    fleet = ticking(world(n, {}), 4, policy_period=5)
    fleet.step(np.zeros((4, n)))
    tracks = fleet.simulation.batch.tracks
    assert (tracks["radius"] >= 0.2 + 0.001 * 5).all() and (tracks["growth"] >= 0.001).all()


@pytest.mark.parametrize("period", [0.1, 30.0])
def test_a_cluster_is_known_from_when_its_true_surface_is_in_range_until_the_reset(n, period):
    navigation = NAVIGATION | {"detection_range": 1.0}
    debris, start = [{"x": -8, "y": 0.6, "radius": 0.4}], {"vx": 0.2}
    scenario = scenario_in(n, navigation=navigation, debris=debris, start=start, orbit=FAR_ORBIT)
    fleet, seen = ticking(scenario, 8, policy_period=period), False
    batch = fleet.simulation.batch
    for _ in range(round(30 / period)):
        fleet.step(np.zeros((8, n)))
        offset = batch.vectors[:, :n] - [-8, 0.6, 0][:n]
        seen = seen or dot(offset, batch.vectors[:, n : 2 * n])[0] > 0 or size(offset[0]) <= 1.4
        assert (batch.tracks["known"] == seen).all()
        assert (batch.observations[:, 3 * n + 2 :].any(axis=1) == seen).all()
    assert seen and size(offset[0]) > 4
    fleet.restart([0])
    assert not batch.tracks["known"][0] and not batch.observations[0, 3 * n + 2 :].any()
