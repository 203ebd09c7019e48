import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rtvcbf_gym import make_agent
from rtvcbf_gym.agents.loading import WEIGHTS
from rtvcbf_gym.agents.network import load_network
from rtvcbf_gym.cli import main
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated
from rtvcbf_gym.training import learner
from rtvcbf_gym.training.monitor import solo_flight
from rtvcbf_gym.training.run import stored_settings
from rtvcbf_gym.training.settings import FIRST_SEED, TrainSettings
from tests.helpers import acting, column, episode
from tests.training.test_run import history


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A tenth of the default run."""
    folder = tmp_path_factory.mktemp("pilot") / "run"
    assert main(["train", "--steps", "200000", "--out", str(folder)]) == 0
    return folder


def flown(agent, shield, seeds):
    fleet = started_fleet(seeds, shield=shield)
    return fly(fleet, agent_policy(fleet, make_agent(agent, fleet))).columns()


def test_a_short_default_run_has_no_violation_and_outflies_the_best_constant(run):
    assert history(run)[-1]["violations"] == history(run)[-1]["hard_contacts"] == "0"
    pilot, constant = (flown(agent, "guarded", range(100)) for agent in (run, "constant"))
    assert pilot["return"].mean() > constant["return"].mean() + 0.5
    assert pilot["intervened_steps"].sum() < 0.25 * pilot["steps"].sum()


def test_the_log_says_how_the_policy_does_with_the_shield_off(run):
    alone, last = flown(run, "none", range(FIRST_SEED - 100, FIRST_SEED)), history(run)[-1]
    docked, violations = (alone["outcome"] == "docked").mean(), violated(alone).mean()
    assert float(last["unshielded_docking_rate"]) == pytest.approx(docked)
    assert float(last["unshielded_violation_rate"]) == pytest.approx(violations)
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    assert events.Scalars("task/unshielded_violation_rate")[-1].value == pytest.approx(violations)
    rates = [
        solo_flight(load_network(WEIGHTS / f"{name}.npz"), TrainSettings())
        for name in ("ppo", "ppo-leaning")
    ]
    assert rates[0]["unshielded_docking_rate"] > 0.9 > 0.1 > rates[1]["unshielded_docking_rate"]
    assert rates[0]["unshielded_violation_rate"] < 0.1 < 0.9 < rates[1]["unshielded_violation_rate"]


def test_the_exported_model_flies_the_plain_environment_and_can_learn_on(run):
    env = gym.make("CubeSatDockShielded-v0")
    model = PPO.load(run / "model.zip", env, n_steps=32, batch_size=32)
    ours, theirs = (episode(env, acting(agent)) for agent in (make_agent(run, env), model))
    np.testing.assert_allclose(column(ours, "state"), column(theirs, "state"), atol=1e-4)
    before = model.policy.parameters_to_vector()
    assert (model.learn(32).policy.parameters_to_vector() != before).mean() > 0.9


def test_a_held_velocity_is_paid_what_the_environment_pays_less_the_pilots_charges():
    charges = {"corrected_step_penalty": 0.25, "arrival_penalty": 0, "n_envs": 1}
    settings = TrainSettings(overrides=charges)
    batch, hyper = learner.make_env(settings).venv, settings.hyperparameters
    weights = {name: hyper[f"reward_{name}"] for name in ("progress", "docking", "failure")}
    env = gym.make(
        "CubeSatDockShielded-v0",
        reward_weights=weights,
        correction_penalty=hyper["correction_penalty"],
    )
    batch.seed(4), batch.reset()
    seen, outputs, corrected = env.reset(seed=4)[0][None], np.array([[1.0, 1.0]]), 0
    for _ in range(8):
        wanted, total = batch.interface.velocity(seen.astype(float), outputs), 0.0
        for _ in range(6):
            observation, reward, _, _, info = env.step(batch.interface.thrust(seen, wanted)[0])
            seen, corrected = observation[None], corrected + info["shield_intervened"]
            total += reward - 0.25 * info["shield_intervened"]
        assert batch.step(outputs)[1][0] == pytest.approx(total, rel=1e-6)
    assert batch.totals["interventions"] == corrected > 0


def test_a_recipe_that_scales_thrust_still_trains_on_thrust(cli, tmp_path):
    assert cli("train --steps 1 --set action_scale=0.02 --set n_steps=16 --out run")[0] == 0
    assert stored_settings(tmp_path / "run").action == "thrust"
    for line, message in [
        ("--algorithm sac --action velocity", "unknown action for sac 'velocity'"),
        ("--action velocity --set action_scale=0.1", "unknown hyperparameter 'action_scale'"),
        ("--set hold=0", "hold must be"),
    ]:
        status, _, errors = cli(f"train {line}")
        assert status == 2 and message in errors
