import mpmath
import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.physics.dynamics import Frame, drift
from rtvcbf_gym.scenario.world import world_of
from rtvcbf_gym.studies.audit.inertial import fly_inertial
from rtvcbf_gym.support.vectors import Vector
from tests.physics.worlds import ticking

# From a scenario's axes to the radial, along-track and normal ones.
TURNS = {"r-bar": np.eye(3), "v-bar": np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])}
PLACES = [(1e-3, 0, 0), (-10, 1, 2), (-340, 20, -30), (-360, 360, 30), (-9000, 5000, 4000)]


@pytest.mark.parametrize("approach", TURNS)
@pytest.mark.parametrize("n", [2, 3])
def test_the_drift_is_the_documented_formula_without_its_cancellation(n, approach):
    world = world_of(Scenario(dimensions=n, approach=approach))[0]
    turn, v = TURNS[approach][:, :n], np.array([0.03, -0.02, 0.01])[:n]
    for p in np.array(PLACES)[:, :n]:
        with mpmath.workdps(50):
            r_t, om, om_dot = map(mpmath.mpf, (6.86e6, 1.1e-3, 2e-9))
            x, y, z, vx, vy, _ = map(mpmath.mpf, (*turn @ p, *turn @ v))
            r = mpmath.norm([r_t + x, y, z])
            ax = 2 * om * vy + om_dot * y + om**2 * x + MU / r_t**2 - MU * (r_t + x) / r**3
            ay = -2 * om * vx - om_dot * x + om**2 * y - MU * y / r**3
            expected = np.array([ax, ay, -MU * z / r**3], float) @ turn
        *state, expected = (Vector(*np.pad(each, (0, 3 - n))) for each in (p, v, expected))
        ours = drift(world, Frame(1 / 6.86e6, 1.1e-3, 2e-9), *state)
        assert np.linalg.norm(ours - expected) < 1e-13 * np.linalg.norm(expected)


def test_planar_motion_through_a_perigee_matches_two_satellites_in_an_inertial_frame():
    """tests/studies/test_inertial.py does the same in three dimensions."""
    orbit = {"semi_major_axis": 24.4e6, "eccentricity": 0.72, "mean_anomaly_deg": -3.0}
    scenario = Scenario(orbit=orbit, max_range=1e4)
    starts = np.array([[-3000, 0, -1, 0.2], [-60, 2, -0.1, 0.05], [-10, 0, 0, 0]])
    keywords = {"perturbation": "none", "policy_period": 10, "terminate_on_violation": False}
    fleet, states = ticking(scenario, 3, starts, **keywords), []
    actions = (np.random.default_rng(1).uniform(-0.1, 0.1, (60, 3, 2)) - [0.03, 0]) * [
        [1],
        [1],
        [0],
    ]
    for action in actions:
        fleet.step(action)
        states.append(fleet.simulation.batch.vectors[:, :4].copy())
    assert (fleet.simulation.batch.logs["time"] == 600).all()
    forces = 0.3 * np.repeat(actions, 100, axis=0)
    flight = list(fly_inertial(scenario, np.radians([-3.0] * 3), starts, forces, 1))[99::100]
    gaps = np.abs([np.hstack([p, v]) for _, p, v in flight] - np.array(states))
    assert gaps[..., :2].max() < 1e-6 and gaps[..., 2:].max() < 1e-8
