"""The plant and the sensors under `tick`, `thrusters.jitter` and `navigation.period`."""

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import RTVCBFShield, Scenario
from rtvcbf_gym.physics.records import EARLY, LATE
from rtvcbf_gym.shield.settings import NEW_DEBRIS
from rtvcbf_gym.support.checks import InputError
from tests.physics.worlds import FAR_ORBIT, size, ticking

OPEN = {"orbit": FAR_ORBIT, "cone_half_angle_deg": 80.0, "max_range": 1e4, "start": {"x": -5e3}}


@pytest.mark.parametrize(
    ("fields", "names"),
    [
        ({"tick": 0.7}, "horizon.*0.7 s tick"),
        ({"tick": 1.0, "thrusters": {"delay": 0.3}}, "thrusters.delay.*1 s tick"),
        ({"tick": 0.5, "navigation": {"period": 0.2}}, "navigation.period.*0.5 s tick"),
        ({"navigation": {"period": 0.25}}, "navigation.period.*0.1 s tick"),
        ({"thrusters": {"jitter": 0.025}}, "thrusters.jitter.*0.1 s tick"),
        ({"tick": 0.01}, "tick: must be from 0.02 to 2"),
        ({"jitter": 0.01}, r"belongs in \[thrusters\]"),
    ],
)
def test_keys_that_contradict_each_other_are_both_named(fields, names):
    with pytest.raises(InputError, match=names):
        Scenario(**fields)


@pytest.mark.parametrize(("tick", "period"), [(0.02, 1.0), (0.3, 0.9), (0.75, 0.75), (2.0, 2.0)])
def test_the_policys_period_is_the_multiple_of_the_tick_nearest_a_second(tick, period):
    env = gym.make("CubeSatDock-v0", scenario=Scenario(tick=tick))
    env.reset(seed=0)
    assert env.step([0, 0])[4]["time"] == pytest.approx(period)
    with pytest.raises(InputError, match=f"policy_period.*{tick:g} s tick"):
        gym.make("CubeSatDock-v0", scenario=Scenario(tick=tick), policy_period=1.5 * tick)


def test_a_dump_has_the_new_keys_only_where_they_are_set():
    assert "tick" not in Scenario().model_dump()
    assert set(Scenario(thrusters={"delay": 0.1}).model_dump()["thrusters"]) == {
        "delay", "minimum_impulse",
    }  # fmt: skip
    slow = Scenario(tick=1, navigation={"period": 2}, speed_limit={"at_port": 0.1})
    assert Scenario(**slow.model_dump(mode="json")) == slow


def test_a_held_command_flies_the_same_path_at_any_tick():
    def end(tick):
        scenario = Scenario(tick=tick, cone_half_angle_deg=80.0, start={"x": -14.0, "vy": 0.05})
        env = gym.make("CubeSatDock-v0", scenario=scenario, theta=0.0, policy_period=10.0)
        env.reset(seed=0)
        return env.step([0.8, 0.3])[4]["state"]

    np.testing.assert_allclose(end(2.0), end(0.02), atol=1e-7)


@pytest.mark.parametrize("delay", [0, 1, 3])
@pytest.mark.parametrize("errors", ["white", "hostile"])
def test_calls_and_commands_are_off_by_the_whole_jitter_and_no_more(delay, errors):
    tick, jitter, rng = 0.5, 0.1, np.random.default_rng(1)
    scenario = Scenario(tick=tick, thrusters={"delay": delay * tick, "jitter": jitter}, **OPEN)
    fleet = ticking(scenario, 1, theta=0.0, policy_period=tick, navigation_error=errors)
    batch, actions = fleet.simulation.batch, rng.uniform(-0.7, 0.7, (200, 2))
    calls, late, early = [0.0], [], []
    for action in actions:
        fleet.step(action[None])
        calls.append(batch.logs["time"][0])
        late.append(batch.crafts["pieces"]["span"][0, LATE])
        early.append(batch.crafts["pieces"]["span"][0, EARLY])
    calls = np.array(calls)
    off = calls - tick * np.arange(len(calls))
    assert (off.min(), off.max()) == pytest.approx((-jitter, jitter))

    # Command k begins late in tick k + delay, or early in the one before.
    begins = (calls[:-1] + late - np.array([0.0, *early[:-1]]))[delay:]
    lags = begins - calls[: len(begins)] - delay * tick
    assert (lags.min(), lags.max()) == pytest.approx((-jitter if delay else 0.0, jitter))
    edges = np.array([*begins, calls[-1] - early[-1], calls[-1]])
    acted = np.diff(edges)[: len(actions)] @ actions[: len(edges) - 1]
    np.testing.assert_allclose(batch.vectors[0, 2:4], 0.075 * acted, atol=2e-4)


@pytest.mark.parametrize("shield", ["none", "rtvcbf", "guarded"])
def test_between_estimates_the_belief_is_carried_forward_and_its_bounds_hold_the_truth(shield):
    navigation = {"position": 0.01, "velocity": 0.001, "period": 1.0}
    scenario = Scenario(navigation=navigation, thrusters={"delay": 0.2}, disturbance=1e-4)
    fleet = ticking(scenario, 20, theta=0.3, shield=shield, perturbation="gain")
    batch, misses = fleet.simulation.batch, []
    for _ in range(40):
        fleet.step(np.tile([0.1, 0.0], (20, 1)))
        beliefs, crafts = batch.beliefs, batch.crafts
        assert (size(beliefs["position"] - crafts["position"]) <= beliefs["position_bound"]).all()
        misses.append(size(beliefs["velocity"] - crafts["velocity"]))
        assert (misses[-1] <= beliefs["velocity_bound"]).all()
    # An estimate is within its bound. Only one that was withheld can miss the thrust's error.
    worst = np.max(misses, axis=1)
    assert worst[9::10].max() <= 0.001 < 0.002 < worst[18::10].min()


def test_a_belief_that_another_shield_carried_forward_gives_no_certificate():
    scenario = Scenario(navigation={"period": 5.0})
    bare = gym.make("CubeSatDock-v0", scenario=scenario, theta=0.3, perturbation="anti-brake")
    guard, hopeful = RTVCBFShield(bare), RTVCBFShield(bare, "rtvcbf", theta=0.0)
    guard.reset(seed=0)
    hopeful.step([0.5, 0.0])
    bare.step([0.0, 0.0])
    found = [guard.step([0.0, 0.0])[4]["shield_certified"] for _ in range(4)]
    assert found == [False, False, False, True]


def test_a_cluster_that_is_hit_before_any_call_saw_it_is_new_debris_with_jitter_too():
    scenario = Scenario(
        debris=[{"x": (-9.5, -8.0), "y": 0.0, "vx": -1.0, "radius": 0.3}],
        navigation={"detection_range": 0.01},
        thrusters={"delay": 0.1, "jitter": 0.02},
    )
    fleet = ticking(scenario, 400, shield="guarded", theta=0.0, policy_period=3.0)
    fleet.step(np.zeros((400, 2)))
    logs = fleet.simulation.batch.logs
    assert (logs["cost"] == 1.0).all() and (logs["certificate"] == NEW_DEBRIS).all()
