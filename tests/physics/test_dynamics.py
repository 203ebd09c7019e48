import mpmath
import numpy as np
import pytest
from rtvcbf_gym.studies.inertial import fly_inertial
from rtvcbf_gym.studies.rollout import started_fleet

from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.physics.dynamics import Frame, drift

ORBITS = {
    "icesat-2": {},
    "eccentric, through perigee": {
        "semi_major_axis": 24.4e6,
        "eccentricity": 0.72,
        "mean_anomaly_deg": -3.0,
    },
    "mildly eccentric": {"semi_major_axis": 8e6, "eccentricity": 0.15, "mean_anomaly_deg": 70.0},
}


@pytest.mark.parametrize("orbit", ORBITS)
def test_relative_motion_matches_two_satellites_in_an_inertial_frame(orbit):
    scenario = Scenario(orbit=ORBITS[orbit], max_range=1e4, start={"x": -3000.0, "vy": 0.2})
    starts = [[-3000, 0, -1, 0.2], [-60, 2, -0.1, 0.05], [-10, 0, 0, 0]]
    fleet = started_fleet(
        range(3), scenario=scenario, perturbation="random", policy_period=0.1,
        terminate_on_violation=False,
    )  # fmt: skip
    fleet.restart([0, 1, 2], states=starts)
    crafts, rng, history = fleet.simulation.batch.crafts, np.random.default_rng(1), []
    for _ in range(600):
        action = (rng.uniform(-1, 1, (3, 2)) - [0.2, 0]) * [[1], [1], [0]]
        for _ in range(10):
            fleet.step(action)
            history.append(crafts.copy())
    history = np.array(history)
    assert (history["time"][-1] == 600).all()
    anomaly = np.full(3, np.radians(scenario.orbit.mean_anomaly_deg))
    flight = list(fly_inertial(scenario, anomaly, np.array(starts, float), history["force"], 1))
    assert np.abs(np.array([p for _, p, _ in flight]) - history["position"]).max() < 1e-6
    assert np.abs(np.array([v for _, _, v in flight]) - history["velocity"]).max() < 1e-8


@pytest.mark.parametrize("p", [1e-3 + 0j, -10 + 1j, -340 + 20j, -360 + 20j, -9000 + 5000j])
def test_the_drift_is_the_models_formula_without_its_cancellation(p):
    with mpmath.workdps(50):
        r_t, om, om_dot, vx, vy = map(mpmath.mpf, (6.86e6, 1.1e-3, 2e-9, 0.03, -0.02))
        x, y = mpmath.mpf(p.real), mpmath.mpf(p.imag)
        r = mpmath.hypot(r_t + x, y)
        ax = 2 * om * vy + om_dot * y + om**2 * x + MU / r_t**2 - MU * (r_t + x) / r**3
        ay = -2 * om * vx - om_dot * x + om**2 * y - MU * y / r**3
    ours = drift(Frame(1 / 6.86e6, 1.1e-3, 2e-9), p, 0.03 - 0.02j)
    assert ours == pytest.approx(complex(ax, ay), rel=1e-13, abs=0)
