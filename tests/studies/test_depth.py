import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import make_agent
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet
from rtvcbf_gym.studies.common.statistics import share_interval, summarise
from tests.helpers import column, episode


class Weaver:
    """It has memory: it weaves by a count of its own steps."""

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        count = 0 if state is None else state + 1
        speed = np.asarray(observation)[..., 2]
        return np.stack([0.3 * (0.8 - speed), 0 * speed + 0.02 * np.cos(count / 9)], -1), count


def flown(flight, agent, count=24, **keywords):
    fleet = started_fleet(range(count), **keywords)
    return flight(fleet, agent_policy(fleet, make_agent(agent, fleet)))


def remembering(agent):
    state = None

    def policy(observation):
        nonlocal state
        action, state = agent.predict(observation, state)
        return action

    return policy


@pytest.mark.parametrize(("agent", "shield"), [("lqr", "none"), ("lqr", "tvcbf"), (Weaver, "none")])
def test_depth_is_that_of_a_single_environment_that_flies_on(agent, shield):
    columns = flown(fly_on, agent, 12, shield=shield)
    env = gym.make("CubeSatDockShielded-v0", shield=shield, terminate_on_violation=False)
    for seed, depth in enumerate(columns["depth"]):
        infos = episode(env, remembering(make_agent(agent, env)), seed)
        least = min(column(infos, key).min() for key in ("clearance_debris", "clearance_los"))
        assert depth == pytest.approx(max(0.0, -least), rel=1e-6)
    assert (columns["depth"] > 0).any()


@pytest.mark.parametrize("count", [1, 24])
@pytest.mark.parametrize("shield", ["none", "rtvcbf", "guarded"])
@pytest.mark.parametrize("agent", ["lqr", "random", Weaver])
def test_flying_on_changes_no_other_column(agent, shield, count):
    keywords = {"shield": shield, "theta": 0.9, "shield_theta": 0.3}
    ended = flown(fly, agent, count, **keywords).columns()
    on = flown(fly_on, agent, count, **keywords)
    assert list(on) == [*ended, "depth"]
    for key, values in ended.items():
        np.testing.assert_array_equal(on[key], values, key)


def test_the_summary_tells_grazes_from_crashes_and_unknown_from_none():
    columns = flown(fly_on, "lqr", 5)
    columns["depth"] = np.array([0.0, 0.0004, 0.001, 0.002, 0.3])
    row = summarise(columns)
    assert (row["deep_rate"], row["deepest"], row["median_depth"]) == (0.4, 0.3, 0.0015)
    unmeasured = summarise(flown(fly, "lqr").columns())
    assert unmeasured["violation_rate"] > 0
    assert np.isnan([unmeasured[key] for key in ("deep_rate", "deep_high", "deepest")]).all()


@pytest.mark.parametrize("scenario", ["random", "large-craft"])
def test_the_cost_of_a_flight_is_the_rewards_time_and_fuel_terms(scenario):
    columns = flown(fly_on, "lqr-fast", 3, scenario=scenario, shield="guarded")
    env = gym.make("CubeSatDockShielded-v0", scenario=scenario)
    infos = episode(env, remembering(make_agent("lqr-fast", env)), 2)
    charged = column(infos, "reward_time").sum() + column(infos, "reward_fuel").sum()
    assert columns["flight_cost"][2] == pytest.approx(-charged)
    columns["outcome"] = np.array(["los", "timeout", "docked"])
    assert summarise(columns)["flight_cost_mean"] == pytest.approx(-charged)


def test_the_interval_for_a_share_of_steps_covers_when_steps_go_together():
    rng, covered = np.random.default_rng(0), 0
    for _ in range(400):
        steps = rng.integers(50, 400, 200)
        low, high = share_interval(rng.binomial(steps, rng.beta(1, 3, 200)), steps)
        covered += low <= 0.25 <= high
    assert 0.92 < covered / 400 < 0.98
