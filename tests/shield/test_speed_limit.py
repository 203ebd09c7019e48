import gymnasium as gym
import numpy as np
import pytest

from experiments.timing import LIMITED, share_of_limit
from rtvcbf_gym import Scenario
from rtvcbf_gym.constraints import speed
from rtvcbf_gym.constraints.records import MARGIN_SECONDS, Leg, Margin
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.jit import records
from rtvcbf_gym.support.vectors import ZERO
from tests.physics.worlds import FAR_ORBIT
from tests.shield.proof_rig import guard_of, plain, size

LIMIT = {"at_port": 0.05, "per_metre": 0.01}
STRAIGHT = Scenario(orbit=FAR_ORBIT, port={"vy": 0.0}, speed_limit=LIMIT)


def full_thrust(steps, **keywords):
    env = gym.make("CubeSatDockShielded-v0", scenario=STRAIGHT, policy_period=0.1, **keywords)
    infos = [env.reset(seed=0)[1]]
    while len(infos) <= steps and infos[-1].get("outcome", "running") == "running":
        infos.append(env.step([1.0, 0.0])[4])
    return infos[1:]


def test_the_episode_ends_in_the_tick_in_which_the_speed_passes_the_limit():
    *before, last = full_thrust(50, shield="none", theta=0.0)
    # 0.075 t = 0.05 + 0.01 (10 - 0.0375 t²) at t = 1.98 s.
    assert (last["outcome"], last["time"], last["cost"]) == ("speed", 2.0, 1.0)
    assert last["spare_speed"] == pytest.approx(-0.0015) and last["reward_failure"] == -10.0
    assert min(info["spare_speed"] for info in before) > 0.0
    flown_on = full_thrust(30, shield="none", theta=0.0, terminate_on_violation=False)
    assert [info["cost"] for info in flown_on] == [0.0] * 19 + [1.0] * 11


def test_the_row_lets_the_spare_speed_decay_at_alpha():
    infos = full_thrust(60, shield="tvcbf", theta=0.0, alpha=0.5)
    spare = np.array([info["spare_speed"] for info in infos])
    np.testing.assert_allclose(spare[11:] / spare[10:-1], 1.0 - 0.5 * 0.1, atol=1e-3)


def test_a_thrust_error_breaks_the_plain_row_and_not_the_robust_one():
    hostile = {"theta": 0.75, "perturbation": "anti-brake"}
    assert full_thrust(300, shield="tvcbf", **hostile)[-1]["outcome"] == "speed"
    assert full_thrust(300, shield="rtvcbf", **hostile)[-1]["outcome"] == "running"


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("per_metre", [0.0, 0.02])
def test_a_legs_margin_is_its_least_spare_speed(dimensions, per_metre):
    limit, rng = {"at_port": 0.1, "per_metre": per_metre}, np.random.default_rng(0)
    known = guard_of(0.3, dimensions=dimensions, speed_limit=limit, port={"vy": 0.01}).known
    for _ in range(200):
        leg = plain(records(Leg, 1)[0])
        leg.time, leg.duration, leg.radius, leg.widening = rng.uniform(0, [50, 50, 0.2, 0.01])
        leg.start, leg.velocity = rng.normal(0, [[2], [0.1]], (2, 3)) * (np.arange(3) < dimensions)
        leg.speed, leg.speed_change = rng.uniform([0, -0.002], [0.2, 0.002])
        age = np.linspace(0.0, leg.duration, 20_001)[:, None]
        centre = leg.start + age * leg.velocity - (leg.time + age) * [0.0, 0.01, 0.0]
        nearest = size(centre) - leg.radius - leg.widening * age
        fastest = leg.speed + leg.speed_change * age + (0.01 if dimensions == 2 else 0.0)
        least = MARGIN_SECONDS * (0.1 + per_metre * nearest - fastest).min()
        found = speed.tighten(known, leg, Margin(np.inf, 0.0, ZERO, 0)).metres
        assert least - 2e-5 < found < least


def test_full_thrust_under_the_guard_nears_the_limit_and_never_passes_it():
    for scenario, theta in list(LIMITED.items())[:2]:
        mean, _, largest = share_of_limit(scenario.replace(debris=[]), theta, range(4))
        assert mean.min() > 0.8 and largest.max() < 1.0


def test_a_start_above_the_limit_is_refused():
    with pytest.raises(InputError, match=r"start: its speed.*speed_limit allows 0\.15"):
        STRAIGHT.replace(start={"vx": (0.0, 0.2)})
    with pytest.raises(InputError, match=r"speed_limit\.at_port: is missing"):
        Scenario(speed_limit={"per_metre": 0.01})


def test_a_frame_gains_a_strip_with_the_limits_line():
    def frame(scenario):
        env = gym.make("CubeSatDock-v0", scenario=scenario, render_mode="rgb_array")
        env.reset(seed=0)
        return env.render()

    bare, limited = frame(STRAIGHT.replace(speed_limit=None)), frame(STRAIGHT)
    assert (limited[len(bare) :] == (0xD5, 0x5E, 0x00)).all(axis=-1).sum() > 100
