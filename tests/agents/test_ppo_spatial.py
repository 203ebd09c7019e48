"""The shipped 3-D policies, on a share of the episodes that docs/results.md reports."""

import importlib
import shlex
import shutil

import numpy as np
import pytest

from experiments.decoy import decoy_policy
from experiments.scoring import TEST_SEED
from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.agents import loading
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated
from tests.helpers import ROOT

POLICIES = ("ppo", "ppo-rtvcbf", "ppo-unshielded")
SEEDS = range(TEST_SEED, TEST_SEED + 40)
FIELD = Scenario.load("field")


def flown(agent, shield="none", seeds=SEEDS, scenario=FIELD, **keywords):
    fleet = started_fleet(seeds, scenario=scenario, shield=shield, **keywords)
    return fly(fleet, agent_policy(fleet, make_agent(agent, fleet))).columns()


def docked(columns):
    return (columns["outcome"] == "docked").mean()


def test_ppo_docks_under_the_guard_at_nearly_the_tuned_controllers_cost():
    ppo, fast = (flown(agent, "guarded") for agent in ("ppo", "lqr-fast"))
    assert docked(ppo) >= 0.95 and not violated(ppo).any()
    assert np.median(ppo["flight_cost"] / fast["flight_cost"]) < 1.12


@pytest.mark.parametrize("name", POLICIES)
@pytest.mark.parametrize("interface", ["lidar", "thrust"])
def test_each_docks_with_no_shield_on_either_interface(name, interface):
    assert docked(flown(name, interface=interface)) >= 0.9


def test_ppo_looks_at_the_debris():
    def shown(seeds):
        fleet = started_fleet(SEEDS, scenario=FIELD, navigation_error="none")
        return fly(fleet, decoy_policy(fleet, make_agent("ppo", fleet), seeds)).columns()

    # Shown its own seeds' clusters, it flies as it always does.
    usual = flown("ppo", navigation_error="none")
    np.testing.assert_allclose(shown(SEEDS)["time"], usual["time"], atol=0.5)
    assert docked(shown(range(len(SEEDS)))) < 0.7


@pytest.mark.parametrize("name", ["ppo", ROOT / "tests/formats/v3/pilot.npz"])
def test_neither_the_order_nor_the_number_of_the_clusters_matters(name):
    fleet = started_fleet(range(20), scenario=FIELD, terminate_on_violation=False)
    agent, seen = make_agent(name, fleet), fleet.simulation.batch.observations
    for _ in range(90):
        fleet.step(agent.predict(seen)[0])
    craft, slots = seen[:, :11], seen[:, 11:].reshape(-1, 8, 10).copy()

    def actions(slots):
        return agent.predict(np.hstack([craft, slots.reshape(len(craft), -1)]))[0]

    order = np.random.default_rng(0).permutation(8)
    np.testing.assert_allclose(actions(slots[:, order]), actions(slots), atol=1e-7)
    slots[:, 3:] = 0.0
    three = actions(slots)
    slots[:, 3:] = [1.0, 0.5, 15.0, 0.0, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0]  # far off the cone
    np.testing.assert_allclose(actions(slots), three, atol=1e-7)
    assert np.abs(actions(0.0 * slots) - three).max() > 1e-3


@pytest.mark.parametrize("count", [0, 3])
def test_ppo_docks_among_fewer_clusters_than_it_was_trained_with(count):
    sparse = FIELD.replace(debris=FIELD.debris[:count])
    assert docked(flown("ppo", seeds=SEEDS[:10], scenario=sparse)) >= 0.9


def test_ppos_recipe_is_the_default(cli, monkeypatch):
    importlib.import_module("rtvcbf_gym.studies.seeds")  # Or it would keep the stand-in.
    asked = []
    monkeypatch.setattr("rtvcbf_gym.training.run.train", lambda ours, *_: asked.append(ours))
    words = shlex.split((ROOT / "agents/ppo/recipe-field.sh").read_text(), comments=True)
    assert cli("", *words[1:])[0] == cli("train --scenario field")[0] == 0
    assert asked[0] == asked[1]


def test_a_comparison_notices_a_change_of_the_version_that_it_flew(cli, tmp_path, monkeypatch):
    weights = shutil.copytree(loading.WEIGHTS, tmp_path / "weights")
    monkeypatch.setattr(loading, "WEIGHTS", weights)
    line = "evaluate ppo --scenario field --shield none --episodes 2 --workers 1 --out c"
    assert cli(line)[0] == 0
    shutil.copyfile(weights / "ppo-rtvcbf.npz", weights / "ppo.npz")
    status, out, _ = cli(line, "--resume")
    assert status == 0 and "earlier release" not in out
    shutil.copyfile(weights / "ppo-rtvcbf-field.npz", weights / "ppo-field.npz")
    assert "the episodes of 'ppo' are another version's" in cli(line, "--resume")[2]


def test_one_benchmark_flies_both_versions_of_a_name(cli):
    line = "benchmark ppo --tasks random,field --thetas 0.5 --episodes 2 --workers 1"
    status, _, errors = cli(line)
    assert status == 0, errors
