import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.shield.settings import ShieldSettings
from rtvcbf_gym.sim import kernels
from rtvcbf_gym.studies.common.rollout import started_fleet

ALPHA, GAMMA = 0.5, np.radians(10)


def barriers_of_the_model(p, t):
    """The walls, and then the cluster. In space, the walls are those of an inscribed pyramid."""
    n = p.shape[1]
    angles = np.arange(2 if n == 2 else 8) * (np.pi if n == 2 else np.pi / 4)
    inset = 1 if n == 2 else np.cos(np.pi / 8)
    across = p[:, 1:] - np.outer(t, [-0.001, 0][: n - 1])
    outward = across @ np.array([np.cos(angles), np.sin(angles)])[: n - 1]
    walls = inset * (0.05 - np.tan(GAMMA) * p[:, :1]) - outward
    offset = p - [-5, -0.1, 0][:n] - np.outer(t, [0.001, -0.002, 0][:n])
    debris = (offset**2).sum(1) - (0.3 + 0.001 * t) ** 2
    # A row is divided by |c2|, which changes no solution.
    gains = [*[np.full(len(t), np.hypot(1, inset * np.tan(GAMMA)))] * len(angles)]
    gains.append(2 * np.linalg.norm(offset, axis=1))
    return np.column_stack([walls, debris]), np.column_stack(gains) / 4


@pytest.mark.parametrize("n", [2, 3])
@pytest.mark.parametrize("action", [(0, 0, 0), (-0.01, 0.02, 0.01), (0, 0.5, -0.3)])
@pytest.mark.parametrize("orbit", [{}, {"semi_major_axis": 9e6, "eccentricity": 0.2}])
def test_the_rows_match_numerical_derivatives_along_a_trajectory(n, action, orbit):
    start = {"vx": 0.05, "vy": 0.02}
    scenario = Scenario.load("paper").replace(dimensions=n, start=start, orbit=orbit)
    fleet = started_fleet(
        [0], scenario=scenario, perturbation="none", policy_period=0.1, terminate_on_violation=False
    )
    batch, shield = (
        fleet.simulation.batch,
        fleet.simulation.add_shield(ShieldSettings("rtvcbf")).records,
    )
    path, times, rows = [], [], []
    for _ in range(200):
        fleet.step([action[:n]])
        path.append(batch.crafts["position"][0, :n].copy())
        times.append(batch.crafts["time"][0])
        kernels.pose_rows(0, tuple(batch), shield)
        rows.append(batch.rows["offset"][0] + batch.rows["normal"][0, :, :n] @ action[:n] * 0.3)
    h, gains = barriers_of_the_model(np.array(path), np.array(times))
    slope = (h[:-4] - 8 * h[1:-3] + 8 * h[3:-1] - h[4:]) / 1.2
    bend = (-h[:-4] + 16 * h[1:-3] - 30 * h[2:-2] + 16 * h[3:-1] - h[4:]) / 0.12
    expected = bend + 2 * ALPHA * slope + ALPHA**2 * h[2:-2]
    np.testing.assert_allclose((rows * gains)[2:-2], expected, atol=1e-9, rtol=0)
