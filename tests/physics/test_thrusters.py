import numpy as np
import pytest

from rtvcbf_gym.physics.perturbations import PERTURBATIONS
from tests.physics.worlds import FAR_ORBIT, forces, scenario_in, size, ticking

pytestmark = pytest.mark.parametrize("n", [2, 3])


def flown(n, actions, perturbation="none", **thrusters):
    """The fleet after these actions, and the force of each tick."""
    debris = [{"x": -5, "y": 0.1, "radius": 0.3}]
    scenario = scenario_in(n, thrusters=thrusters, debris=debris, orbit=FAR_ORBIT)
    fleet, found = ticking(scenario, actions.shape[1], theta=0.6, perturbation=perturbation), []
    for action in actions:
        fleet.step(action)
        found.append(forces(fleet))
    return fleet, np.array(found)


@pytest.mark.parametrize("ticks", [0, 1, 3, 100])
def test_a_command_acts_after_the_delay_and_none_outlives_its_episode(n, ticks):
    actions = np.random.default_rng(0).uniform(-0.5, 0.5, (ticks + 5, 2, n))
    fleet, found = flown(n, actions, delay=ticks * 0.1)
    np.testing.assert_allclose(found, [*np.zeros((ticks, 2, n)), *0.3 * actions[:5]])
    velocity = fleet.simulation.batch.vectors[:, n : 2 * n]
    np.testing.assert_allclose(velocity, 0.0075 * actions[:5].sum(axis=0), atol=1e-8)
    fleet.restart([0])
    fleet.step(np.zeros((2, n)))
    assert forces(fleet).any(axis=1).tolist() == [False, ticks > 0]


def test_each_axis_saves_up_its_requests_and_fires_them_all(n):
    # In a tick these ask for 0.3, -0.12 and 0.9 mN s.
    actions = np.tile([0.01, -0.004, 0.03][:n], (12, 1, 1))
    fleet, found = flown(n, actions, delay=0.2, minimum_impulse=0.00055)
    expected = [[0, 0.006] * 5, [0, 0, 0, 0, -0.006] * 2, [0.009] * 10][:n]
    np.testing.assert_allclose(found[:, 0].T, np.pad(expected, [(0, 0), (2, 0)]), atol=1e-15)
    logs = fleet.simulation.batch.logs
    assert logs["peak_thrust"][0] == pytest.approx(size(found[-1, 0]))
    assert logs["delta_v"][0] == pytest.approx(size(found[-1, 0]) * 0.1 / 4)


def test_what_is_saved_up_is_gone_at_a_reset(n):
    actions = np.full((1, 2, n), 0.01)
    fleet, _ = flown(n, actions, minimum_impulse=0.00055)
    fleet.restart([0])
    fleet.step(actions[0])
    assert forces(fleet).any(axis=1).tolist() == [False, True]


def test_no_pulse_is_under_the_minimum_none_is_lost_and_the_sector_is_on_what_fires(n):
    actions = np.random.default_rng(1).uniform(-0.02, 0.02, (30, 40, n))
    thrusters = {"delay": 0.1, "minimum_impulse": 0.00055}
    _, fired = flown(n, actions, **thrusters)
    assert np.abs(0.1 * fired[fired != 0]).min() >= 0.00055 and (size(fired[1:]) == 0).any()
    assert np.abs(np.cumsum(0.03 * actions[:-1] - 0.1 * fired[1:], axis=0)).max() < 0.00055
    for name in PERTURBATIONS:
        error = size(flown(n, actions, name, **thrusters)[1] - fired)
        assert (error <= 0.6 * size(fired) + 1e-15).all(), name
        if name in ("worst-debris", "worst-nearest", "random", "sideways"):
            np.testing.assert_allclose(error, 0.6 * size(fired))


def test_a_callable_perturbation_is_given_what_fires(n):
    actions, thrusters = np.full((6, 1, n), 0.01), {"delay": 0.1, "minimum_impulse": 0.00055}
    _, fired = flown(n, actions, **thrusters)
    _, found = flown(n, actions, lambda u, t, state: -0.5 * u, **thrusters)
    np.testing.assert_allclose(found, 0.5 * fired)
