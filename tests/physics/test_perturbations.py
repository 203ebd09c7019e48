import numpy as np
import pytest

from rtvcbf_gym.physics.perturbations import PERTURBATIONS
from tests.physics.worlds import directions, dot, forces, scenario_in, size, ticking, unit

COUNT, THETA = 300, 0.6
CLUSTER = {"x": -5, "y": -0.1, "z": 0.5, "radius": 0.3}
# Near the cone's side, and moving.
STATES = {2: [-9, 1, 0.03, 0.04], 3: [-9, 0.6, -0.8, 0.02, 0.03, -0.06]}
TO_WALL = {
    n: np.array([np.sin(np.radians(10)), *np.cos(np.radians(10)) * np.array(state[1:n])])
    for n, state in STATES.items()
}

pytestmark = pytest.mark.parametrize("n", [2, 3])


def errors(n, name, ticks=1, state=None, actions=None):
    """The commands, and their errors at each tick. Each has the same size at every tick."""
    scenario = scenario_in(n, debris=[CLUSTER])
    fleet = ticking(scenario, COUNT, state, theta=THETA, perturbation=name)
    rng = np.random.default_rng(0)
    action = 10 ** rng.uniform(-2, 0, (COUNT, 1)) * directions(rng, COUNT, n)
    commands, found = [], []
    for given in actions if actions is not None else [action] * ticks:
        commands.append(np.broadcast_to(given, action.shape))
        fleet.step(commands[-1])
        found.append(forces(fleet) - 0.3 * commands[-1])
    return 0.3 * np.array(commands), np.array(found)


@pytest.mark.parametrize("name", PERTURBATIONS)
def test_each_stays_in_the_sector_and_all_but_none_reach_its_edge(n, name):
    u, w = errors(n, name, 20)
    assert (size(w) / size(u)).max() == pytest.approx(0 if name == "none" else THETA, abs=0.02)
    assert (size(w) <= THETA * size(u) + 1e-15).all()
    assert not errors(n, name, actions=[np.zeros(n)])[1].any()


def test_the_hostile_ones_push_the_worst_way(n):
    p, v = np.split(np.array(STATES[n]), 2)
    ways = {"worst-debris": [-5, -0.1, 0.5][:n] - p, "worst-nearest": TO_WALL[n], "anti-brake": v}
    for name, way in ways.items():
        u, w = errors(n, name, state=STATES[n])
        np.testing.assert_allclose(w, THETA * size(u)[..., None] * unit(way), atol=1e-15)


def test_sideways_is_across_the_command_and_as_near_as_can_be_to_the_nearest_barrier(n):
    u, w = errors(n, "sideways", state=STATES[n])
    across = TO_WALL[n] - unit(u) * dot(unit(u), TO_WALL[n])[..., None]
    np.testing.assert_allclose(w, THETA * size(u)[..., None] * unit(across), atol=1e-13)


@pytest.mark.parametrize("sign", [1, -1])
def test_sideways_has_its_full_size_for_a_command_straight_at_the_barrier_or_away(n, sign):
    for axis in np.eye(n):
        state = [*np.array([-5, -0.1, 0.5])[:n] - 0.31 * axis, *0 * axis]
        u, w = errors(n, "sideways", state=state, actions=[sign * axis])
        np.testing.assert_allclose(size(w), THETA * 0.3)
        np.testing.assert_allclose(dot(u, w), 0, atol=1e-15)


def matrices(n, name):
    """What each copy does to a command, from one tick along each axis, and checked on another."""
    u, w = errors(n, name, actions=[*np.eye(n), unit(np.arange(1.0, n + 1))])
    found = np.moveaxis(u + w, 0, -1)[..., :n] / 0.3
    np.testing.assert_allclose(found @ u[-1, 0], u[-1] + w[-1], atol=1e-14)
    return found


def test_gain_is_one_factor_for_an_episode(n):
    found = matrices(n, "gain")
    factor = found[:, :1, :1]
    np.testing.assert_allclose(found, factor * np.eye(n), atol=1e-14)
    assert factor.min() < 0.5 and factor.max() > 1.5


def test_misalignment_is_one_rotation_for_an_episode_about_any_axis(n):
    found = matrices(n, "misalignment")
    np.testing.assert_allclose(found @ found.swapaxes(1, 2) - np.eye(n), 0, atol=1e-14)
    np.testing.assert_allclose(np.linalg.det(found), 1)
    spin = found - found.swapaxes(1, 2)
    axes = unit(spin[:, *np.triu_indices(n, 1)])
    np.testing.assert_allclose(axes.mean(axis=0), 0, atol=0.15)
    np.testing.assert_allclose(axes.T @ axes / COUNT, np.eye(len(axes.T)) / len(axes.T), atol=0.06)


def test_dead_zone_and_saturation_keep_the_direction_with_a_floor_on_the_gain(n):
    shapes = {"deadzone": lambda u: u - 0.03, "saturation": lambda u: np.minimum(u, 0.09)}
    for name, shape in shapes.items():
        u, w = errors(n, name)
        expected = np.maximum(shape(size(u)), 0.4 * size(u))
        np.testing.assert_allclose(u + w, unit(u) * expected[..., None], atol=1e-15)


def test_random_takes_a_new_uniform_point_on_the_edge_at_each_tick(n):
    u, w = errors(n, "random", 30)
    np.testing.assert_allclose(size(w), THETA * size(u))
    pairs = np.concatenate([unit(w[1:]), unit(w[:-1])], axis=-1).reshape(-1, 2 * n)
    np.testing.assert_allclose(pairs.mean(axis=0), 0, atol=0.03)
    np.testing.assert_allclose(np.cov(pairs.T), np.eye(2 * n) / n, atol=0.02)


def test_mixed_draws_each_of_the_models_seven_kinds(n):
    kinds = ticking(scenario_in(n), 200).simulation.batch.crafts["perturbation"]
    assert {PERTURBATIONS[kind] for kind in kinds} == {
        "worst-debris", "worst-nearest", "gain", "misalignment", "deadzone", "saturation", "random",
    }  # fmt: skip
