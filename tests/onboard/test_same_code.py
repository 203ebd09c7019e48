import pickle

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import OnboardShield, Scenario
from rtvcbf_gym.envs.common import id_of
from rtvcbf_gym.onboard.kernel import tick
from tests.onboard.flying import FIELD, Loop, cruise

SHORT = FIELD.replace(horizon=150.0)
NEAR_SIGHTED = SHORT.replace(navigation=dict(FIELD.navigation) | {"detection_range": 1.0})
# A cluster that is detected takes the first row, and moves the others down.
REVERSED = FIELD.replace(
    horizon=300.0,
    debris=FIELD.debris[::-1],
    navigation=dict(FIELD.navigation) | {"detection_range": 2.0},
)
# Near its apogee, where the guard may use smaller bounds if it is told the anomaly.
ECCENTRIC = Scenario.load("random").replace(
    horizon=200.0,
    orbit={"semi_major_axis": 2e7, "eccentricity": 0.6, "mean_anomaly_deg": (150, 200)},
)


@pytest.mark.parametrize(
    ("scenario", "mode", "speed", "noise", "statuses"),
    [
        (FIELD.replace(horizon=300.0), "guarded", 0.07, "white", {"passed", "guarded"}),
        (NEAR_SIGHTED, "guarded", 2.0, "hostile", {"guarded"}),
        (REVERSED, "guarded", 2.0, "mixed", {"guarded"}),
        (SHORT, "rtvcbf", 0.3, "drifting", {"passed", "corrected"}),
        (SHORT, "tvcbf", 0.3, "bias", {"passed", "corrected"}),
        (ECCENTRIC, "guarded", 2.0, "none", {"guarded"}),
    ],
)
def test_it_gives_an_environments_forces_verdicts_and_observations(
    scenario, mode, speed, noise, statuses
):
    env = gym.make(
        id_of(scenario.dimensions, True),
        scenario=scenario,
        theta=0.4,
        shield=mode,
        policy_period=0.1,
        navigation_error=noise,
    ).unwrapped
    shield, seen = OnboardShield(scenario, 0.4, mode), set()
    for seed in (1, 2):
        shown, info = env.reset(seed=seed)
        shield.reset(env.mean_anomaly)
        ours, theirs, over = [], [], False
        while True:
            time, debris = info["time"], env.known_debris
            estimate = info.get("estimate", info["state"])
            ours.append(shield.observation(time, estimate, debris))
            theirs.append(shown)
            if over:
                break
            action = cruise(estimate, speed) / scenario.max_thrust
            action *= min(1.0, 0.999 / np.linalg.norm(action))  # Neither side then has to scale it.
            verdict = shield.step(time, estimate, action * scenario.max_thrust, debris)
            shown, _, ended, cut, info = env.step(action)
            over = ended or cut
            assert abs(verdict.u - info["shield_action"] * scenario.max_thrust).max() < 1e-14
            assert verdict[1:] == (
                *(info[f"shield_{key}"] for key in verdict._fields[1:-1]),
                (),
            ), time
            assert (verdict.margin, verdict.limit) == (info["shield_margin"], info["shield_limit"])
            seen.add(verdict.status)
        np.testing.assert_array_equal(ours, theirs)
    assert seen >= statuses


def test_a_pickle_from_mid_flight_flies_on_alike_with_no_new_compilation():
    loop = Loop()
    loop.run(100)
    loop.run(5, debris=lambda rows: rows[2:])
    compiled, buffers = len(tick.signatures), []
    data = pickle.dumps(loop.shield, protocol=5, buffer_callback=buffers.append)
    twin = pickle.loads(data, buffers=[bytes(buffer) for buffer in buffers])
    for _ in range(200):
        inputs = loop.inputs() | {"command": [0.3, 0.0, 0.0], "debris": loop.env.known_debris[2:]}
        one, other = loop.shield.step(**inputs), twin.step(**inputs)
        assert one.u.tolist() == other.u.tolist()
        assert one[1:] == other[1:]
        loop.move(one.u)
    assert one.status == "guarded"
    assert len(tick.signatures) == compiled


def test_an_observation_changes_nothing():
    loop = Loop()
    loop.run(20)
    plain = pickle.loads(pickle.dumps(loop.shield))
    for _ in range(50):
        inputs = loop.inputs() | {"command": [0.3, 0.0, 0.0]}
        loop.shield.observation(77.7, inputs["estimate"] + 1.0, np.ones((40, 8)))
        loop.shield.observation(0.0, None, None)
        one, other = loop.shield.step(**inputs), plain.step(**inputs)
        assert one.u.tolist() == other.u.tolist()
        assert one[1:] == other[1:]
        loop.move(one.u)


def test_without_the_anomaly_the_bounds_are_those_of_the_perigee():
    def least_radius(scenario, *anomaly):
        shield = OnboardShield(scenario)
        shield.reset(*anomaly)
        shield.step(0.0, [-10, 0, 0, 0], [0, 0], [])
        return shield._arrays.memories["least_radius"][0]

    at_apogee = ECCENTRIC.replace(orbit=dict(ECCENTRIC.orbit) | {"mean_anomaly_deg": 180.0})
    assert least_radius(ECCENTRIC) == pytest.approx(2e7 * 0.4)
    assert least_radius(ECCENTRIC, np.pi) == pytest.approx(2e7 * 1.6, rel=1e-3)
    assert least_radius(at_apogee) == least_radius(ECCENTRIC, np.pi)
