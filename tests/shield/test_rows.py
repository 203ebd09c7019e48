import numpy as np
import pytest
from rtvcbf_gym.studies.rollout import started_fleet

from rtvcbf_gym import Scenario
from rtvcbf_gym.shield.rows import coefficients
from rtvcbf_gym.sim.layout import view

ALPHA, GAMMA = 0.5, np.radians(10)


def barriers_of_the_model(p, t):
    cone, centre = -np.tan(GAMMA) * p.real + 0.05, -0.001 * t
    debris = abs(p - (-5 - 0.1j) - (0.001 - 0.002j) * t) ** 2 - (0.3 + 0.001 * t) ** 2
    # A wall's row is the model's times cos(gamma), which changes no solution.
    return np.stack(
        [
            (cone + centre - p.imag) * np.cos(GAMMA),
            (cone - centre + p.imag) * np.cos(GAMMA),
            debris,
        ],
        1,
    )


@pytest.mark.parametrize("action", [0, 0.02, -0.01 + 0.02j, 0.5j])
@pytest.mark.parametrize("orbit", [{}, {"semi_major_axis": 9e6, "eccentricity": 0.2}])
def test_c1_and_c2_match_numerical_derivatives_along_a_trajectory(action, orbit):
    scenario = Scenario.load("paper").replace(start={"vx": 0.05, "vy": 0.02}, orbit=orbit)
    fleet = started_fleet(
        [0], scenario=scenario, perturbation="none", policy_period=0.1, terminate_on_violation=False
    )
    craft, barriers = view(fleet.simulation.batch.crafts), view(fleet.simulation.batch.barriers)
    path, rows = [], []
    for _ in range(200):
        fleet.step([[action.real, action.imag]])
        path.append((craft[0].position, craft[0].time))
        rows.append([])
        for barrier in barriers[0]:
            c1, gain = coefficients(barrier, craft[0], ALPHA)
            rows[-1].append(c1 + (gain * barrier.normal / 4 * np.conj(0.3 * action)).real)
    p, t = np.array(path).T
    h = barriers_of_the_model(p, t.real)
    slope = (h[:-4] - 8 * h[1:-3] + 8 * h[3:-1] - h[4:]) / 1.2
    bend = (-h[:-4] + 16 * h[1:-3] - 30 * h[2:-2] + 16 * h[3:-1] - h[4:]) / 0.12
    expected = bend + 2 * ALPHA * slope + ALPHA**2 * h[2:-2]
    np.testing.assert_allclose(rows[2:-2], expected, atol=1e-9, rtol=0)
