"""The default task in three dimensions, the constrained learner, and several seeds."""

import json

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3
from scipy import stats

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.sb3 import make_vec_env
from rtvcbf_gym.training import learner, monitor
from rtvcbf_gym.training.settings import TrainSettings
from tests.helpers import table

FIELD = Scenario.load("field")
PPO = "--steps 512 --set n_envs=8 --set batch_size=128 --set n_epochs=1"
SAC = "--algorithm sac --steps 400 --set learning_starts=320 --set buffer_size=400"


@pytest.fixture(autouse=True)
def short_flights(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "SOLO_EPISODES", 4)
    monkeypatch.setattr(monitor, "ROW_STEPS", 256)
    monkeypatch.setattr("rtvcbf_gym.studies.seeds.run.SCORED_SEEDS", range(12))
    near = {"x": [-1.6, -1.2], "y": [-0.2, 0.2], "z": 0.0}
    FIELD.replace(horizon=70.0, start=near, debris=[]).save(tmp_path / "short.toml")


@pytest.mark.parametrize(("options", "algorithm"), [(PPO, "PPO"), (SAC, "SAC")])
def test_a_3d_run_is_a_stock_model_of_the_lidar_ids(cli, tmp_path, options, algorithm):
    assert cli(f"train --scenario short.toml {options} --out run")[0] == 0
    env = gym.make("CubeSatDockLidar-v0")
    model = getattr(stable_baselines3, algorithm).load(tmp_path / "run/model.zip")
    assert (model.observation_space, model.action_space) == (
        env.observation_space,
        env.action_space,
    )
    seen = np.random.default_rng(0).normal(0, 1, (200, 53)).astype(np.float32)
    expected = model.predict(seen, deterministic=True)[0]
    assert expected.std() > 1e-3
    np.testing.assert_allclose(make_agent("run", env).predict(seen)[0], expected, atol=1e-6)
    last = table(tmp_path / "run/progress.csv")[-1]
    assert (last["violations"], last["steps"]) == ("0", last["environment_steps"])
    assert cli("evaluate run --episodes 2")[0] == 0


def test_training_has_nothing_that_a_user_cannot_make():
    settings = TrainSettings(scenario=FIELD, overrides={"n_envs": 4})
    ours = learner.make_env(settings).venv
    theirs = make_vec_env(
        4, seed=7, scenario="field", interface="lidar", correction_penalty=2.0,
        reward_weights={"progress": 2.5, "docking": 0.0},
    )  # fmt: skip
    ours.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    charged = 0
    for actions in np.random.default_rng(0).uniform(-0.5, 1, (150, 4, 3)):
        (seen, rewards, done, _), (*expected, infos) = ours.step(actions), theirs.step(actions)
        corrected = np.array([info["shield_intervened"] for info in infos])
        np.testing.assert_equal([seen, done], expected[::2])
        np.testing.assert_allclose(rewards, expected[1] - 0.1 * corrected, atol=1e-6)
        charged += corrected.sum()
    assert charged and ours.totals["episodes"]


def test_the_multiplier_is_charged_for_leaving_the_range_as_for_a_violation():
    leaving = FIELD.replace(start={"x": -14.99, "y": 0.0, "z": 0.0, "vx": -0.05})
    crashing = FIELD.replace(start={"x": -12.0, "y": 1.5, "z": 0.0, "vy": 2.0})
    for scenario, outcomes in ((leaving, 2), (crashing, 2), (FIELD, 0)):
        rewards = []
        for multiplier in (0.0, 3.0):
            settings = TrainSettings(
                "ppo-lagrangian", "none", scenario=scenario, overrides={"n_envs": 2}
            )
            env = learner.make_env(settings).venv
            env.multiplier = multiplier
            env.seed(0)
            env.reset()
            rewards.append(env.step(np.zeros((2, 3)))[1].sum())
        assert rewards[0] - rewards[1] == pytest.approx(3.0 * outcomes)


def test_the_multiplier_rises_only_while_the_limit_is_missed(cli, tmp_path):
    FIELD.replace(start={"x": -12.0, "y": 1.5, "z": 0.0, "vy": 2.0}).save(tmp_path / "lost.toml")
    line = f"train --algorithm ppo-lagrangian --scenario lost.toml {PPO}"
    assert cli(f"{line} --out a")[0] == cli(f"{line} --set failure_limit=1 --out b")[0] == 0
    missed, met = (float(table(tmp_path / n / "progress.csv")[-1]["multiplier"]) for n in "ab")
    assert missed == pytest.approx(4 * 0.3 * 0.95) and met == 0.0
    assert json.loads((tmp_path / "a/run.json").read_text())["settings"]["shield"] == "none"
    status, _, errors = cli("train --algorithm ppo-lagrangian --out c")
    assert status == 2 and "3-D" in errors and not (tmp_path / "c").exists()


def test_several_seeds_are_the_single_runs_with_students_intervals(cli, tmp_path):
    line = f"train --scenario short.toml --shield none {PPO} --workers 1"
    status, out, errors = cli(f"{line} --seed 4 --seeds 3 --out many")
    assert status == 0 and "flown under" in out, errors
    assert cli(f"{line} --seed 5 --out one")[0] == 0
    env, seen = gym.make("CubeSatDockLidar-v0"), np.ones(53, np.float32)
    actions = [make_agent(run, env).predict(seen)[0] for run in ("one", "many/seed-5")]
    np.testing.assert_array_equal(*actions)

    folder = tmp_path / "many"
    each = [float(r["flight_cost"]) for r in table(folder / "runs.csv") if r["shield"] == "guarded"]
    (row,) = (r for r in table(folder / "scores.csv") if r["shield"] == "guarded")
    expected = stats.t.interval(0.95, 2, np.mean(each), stats.sem(each))
    assert (float(row["flight_cost_low"]), float(row["flight_cost_high"])) == pytest.approx(
        expected
    )
    assert [row["steps"] for row in table(folder / "curves.csv")] == ["256", "512"]
    assert "data:image/png" in (folder / "report.html").read_text("utf-8")

    kept, scores = (folder / "seed-4/policy.npz").stat().st_mtime_ns, table(folder / "scores.csv")
    assert "add --resume" in cli(f"{line} --seeds 3 --out many")[2]
    assert "other settings" in cli("train --resume --seeds 2 --out many")[2]
    assert "a single run" in cli("train --resume --seeds 2 --out one")[2]
    assert cli("train --resume --workers 1 --out many")[0] == 0
    assert (folder / "seed-4/policy.npz").stat().st_mtime_ns == kept
    assert table(folder / "scores.csv") == scores
