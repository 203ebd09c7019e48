"""The shipped pilot's targets, on a share of the episodes that docs/results.md reports."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest

from experiments.decoy import decoy_policy
from experiments.scoring import RESULTS, TEST_SEED, read_rows
from rtvcbf_gym import RTVCBFShield, make_agent
from rtvcbf_gym.agents.loading import WEIGHTS
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated
from rtvcbf_gym.studies.common.statistics import cost_ratio, costs
from tests.helpers import acting, column, episode

SEEDS = range(TEST_SEED, TEST_SEED + 150)


def flown(agent, theta, shield="guarded"):
    fleet = started_fleet(SEEDS, shield=shield, theta=theta)
    return fly(fleet, agent_policy(fleet, make_agent(agent, fleet))).columns()


def docked(columns):
    return (columns["outcome"] == "docked").mean()


def corrected(columns):
    return columns["intervened_steps"].sum() / columns["steps"].sum()


def test_the_pilot_docks_at_every_theta_for_less_than_the_tuned_controller():
    thetas = (0.0, 0.3, 0.5, 0.75, 0.9)
    ppo, fast = ([flown(agent, theta) for theta in thetas] for agent in ("ppo", "lqr-fast"))
    assert all(docked(flights) >= 0.99 and not violated(flights).any() for flights in ppo)
    ours, theirs = (np.array([costs(flights) for flights in agent]) for agent in (ppo, fast))
    assert np.nanmean(ours) <= 0.95 * np.nanmean(theirs)
    optimum = [float(row["flight_cost"]) for row in read_rows(RESULTS / "optimum.csv")]
    assert np.nanmean(ours[0]) <= 1.2 * np.mean(optimum[: len(SEEDS)])
    assert corrected(ppo[3]) <= 0.1


@pytest.mark.parametrize("shield", ["none", "rtvcbf"])
def test_the_pilot_flies_without_the_guard_and_the_leaning_policy_does_not(shield):
    assert docked(flown("ppo", 0.75, shield)) >= 0.97
    assert docked(flown("ppo-leaning", 0.75, shield)) <= 0.05


def test_the_pilot_looks_at_the_debris():
    def shown(seeds):
        fleet = started_fleet(SEEDS, theta=0.75)
        return fly(fleet, decoy_policy(fleet, make_agent("ppo", fleet), seeds)).columns()

    # Shown its own seeds' clusters, it flies as it always does.
    np.testing.assert_allclose(shown(SEEDS)["time"], flown("ppo", 0.75, "none")["time"], atol=0.01)
    assert docked(shown(range(len(SEEDS)))) < 0.8


def test_the_pilot_reads_the_assumed_theta_and_nothing_else_of_the_thrust_error():
    seen = gym.make("CubeSatDock-v0").reset(seed=0)[0]

    def action(env):
        return make_agent("ppo", env).predict(seen)[0].tolist()

    calm = action(gym.make("CubeSatDock-v0", theta=0.0))
    wild = action(gym.make("CubeSatDock-v0", theta=0.9))
    assert calm != wild
    assert action(gym.make("CubeSatDock-v0", theta=0.9, perturbation="deadzone")) == wild
    assert action(RTVCBFShield(gym.make("CubeSatDock-v0", theta=0.9), theta=0.0)) == calm
    assert action(gym.make("CubeSatDockShielded-v0", theta=0.0, shield_theta=0.9)) == wild
    batch = gym.make_vec("CubeSatDock-v0", 2, theta=[0.0, 0.9])
    np.testing.assert_allclose(make_agent("ppo", batch).predict([seen] * 2)[0], [calm, wild])


def test_the_pilot_follows_a_change_of_theta_and_can_be_pickled():
    env, fixed = (gym.make("CubeSatDockShielded-v0", theta=theta) for theta in (0.9, 0.1))
    agent = make_agent("ppo", env)
    env.unwrapped.set_theta(0.1)
    twin = pickle.loads(pickle.dumps(make_agent("ppo", fixed)))
    one, other = episode(env, acting(agent)), episode(fixed, acting(twin))
    np.testing.assert_array_equal(column(one, "state"), column(other, "state"))


@pytest.mark.parametrize("instruments", [{"clusters": 2}, {"clusters": 9}, {"thetas": [1, 0]}, 3])
def test_a_pilots_file_with_wrong_instruments_is_refused(tmp_path, instruments):
    with np.load(WEIGHTS / "ppo.npz") as file:
        arrays = dict(file)
    header = json.loads(str(arrays["header"]))
    changed = header["instruments"] | instruments if isinstance(instruments, dict) else instruments
    np.savez(
        tmp_path / "a.npz", **arrays | {"header": json.dumps(header | {"instruments": changed})}
    )
    with pytest.raises(ValueError, match=r"a\.npz (is damaged|has layers)"):
        make_agent(tmp_path / "a.npz", gym.make("CubeSatDock-v0"))


def test_the_interval_of_a_cost_ratio_is_the_bootstraps():
    rng = np.random.default_rng(0)
    theirs = 2 + rng.exponential(0.5, (3, 800)) + rng.normal(0, 0.2, 800)
    ours = np.where(rng.random((3, 800)) < 0.1, np.nan, 0.9 * theirs + rng.normal(0, 0.1, (3, 800)))
    draws = [
        np.nanmean(ours[:, seeds], axis=1).mean() / theirs[:, seeds].mean()
        for seeds in rng.integers(0, 800, (2000, 800))
    ]
    found = cost_ratio(ours, theirs)
    assert [found["low"], found["high"]] == pytest.approx(
        np.percentile(draws, [2.5, 97.5]), abs=3e-4
    )
