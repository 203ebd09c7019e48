import csv
import json
import signal
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rtvcbf_gym import make_agent
from rtvcbf_gym.envs.common import id_of
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.training import learner, monitor
from rtvcbf_gym.training.checkpoint import load_checkpoint
from rtvcbf_gym.training.run import stored_settings
from tests.helpers import start_command, wait_for

SMALL = "--set n_envs=16 --set n_steps=32 --set batch_size=256 --set n_epochs=1"
QUICK = {
    "pilot": f"train --steps 1000 {SMALL}",
    "ppo": f"train --action thrust --steps 1000 {SMALL}",
    "sac": "train --algorithm sac --steps 480 --set learning_starts=320 --set buffer_size=400",
    "3-D pilot": f"train --scenario short.toml --action velocity --steps 1000 {SMALL}",
    "3-D ppo": f"train --scenario short.toml --action thrust --steps 1000 {SMALL}",
}


@pytest.fixture(autouse=True)
def short_flights(tmp_path, monkeypatch):
    monkeypatch.setattr(monitor, "SOLO_EPISODES", 4)
    (tmp_path / "short.toml").write_text(
        "dimensions = 3\nhorizon = 30\nstart = {x = -1.0, z = [-0.1, 0.1]}\n"
        "navigation = {position = 0.002}\ndebris = [{x = -0.6, y = 0.1, z = 0.0, radius = 0.05}]\n"
    )


def history(folder):
    rows = csv.DictReader((folder / "progress.csv").read_text().splitlines())
    return [{key: value for key, value in row.items() if key != "seconds"} for row in rows]


@pytest.mark.parametrize("kind", QUICK)
def test_a_run_holds_one_policy_in_three_forms_and_can_be_scored(cli, tmp_path, kind):
    assert cli(f"{QUICK[kind]} --theta 0:0.9 --seed 3 --out run")[0] == 0
    run = json.loads((tmp_path / "run/run.json").read_text())
    assert (run["format_version"], run["finished"], run["settings"]["seed"]) == (4, True, 3)
    assert {"torch", "stable_baselines3", "rtvcbf-gym"} <= run["versions"].keys()

    settings = stored_settings(tmp_path / "run")
    env = gym.make(
        id_of(settings.scenario.dimensions, False), scenario=settings.scenario, theta=0.4
    )
    seen = np.random.default_rng(0).normal(0, 2, (500, *env.observation_space.shape))
    seen = seen.astype(np.float32)
    ours = make_agent("run", env).predict(seen)[0]
    zipped = make_agent("run/model.zip", env).predict(seen, deterministic=True)[0]
    training_env = learner.make_env(settings)
    model, _ = load_checkpoint(tmp_path / "run/checkpoint.zip", settings.algorithm, training_env)
    if "pilot" in kind:
        interface = training_env.venv.interface
        outputs = model.predict(interface.features(seen, np.full(500, 0.4)), deterministic=True)[0]
        trained = interface.thrust(seen, interface.velocity(seen.astype(float), outputs))
    else:
        trained = training_env.venv.factor * model.predict(seen, deterministic=True)[0]
    assert ours.std() > 1e-4
    np.testing.assert_allclose(ours, zipped, atol=1e-6)
    np.testing.assert_allclose(ours, trained, atol=1e-6)
    if settings.algorithm == "ppo":
        assert training_env.ret_rms.count > settings.steps
    else:
        assert model.replay_buffer.full and model.replay_buffer.observations.any()

    status, out, _ = cli("evaluate run --episodes 3")
    assert status == 0 and "guarded" in out
    if kind == "3-D pilot":
        status, _, errors = cli("evaluate run --scenario random")
        assert (
            status == 2 and "policy.npz is a 3-D policy, and this environment is planar" in errors
        )


def test_a_3d_run_takes_its_own_default_theta_and_is_scored_with_its_navigation_error(
    cli, tmp_path
):
    assert cli(f"{QUICK['3-D ppo']} --navigation-error bias --out run")[0] == 0
    settings = stored_settings(tmp_path / "run")
    assert settings.theta == (0.5, 0.5)
    assert learner.make_env(settings).venv.fleet.simulation.navigation_error == "bias"
    assert "navigation error bias" in cli("evaluate run --episodes 2")[1]
    assert "navigation error white" in cli("evaluate run --episodes 2 --navigation-error white")[1]
    status, _, errors = cli("train --resume --out run --navigation-error none")
    assert status == 2 and "navigation_error was 'bias'" in errors
    assert "unknown navigation_error 'bais'" in cli("train --navigation-error bais")[2]


def test_the_logs_count_violations_infeasible_steps_and_interventions(cli, tmp_path):
    cli(f"{QUICK['ppo']} --shield rtvcbf --steps 4000 --set action_scale=1 --out run")
    events = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload()
    last = history(tmp_path / "run")[-1]
    for name in ("violations", "infeasible_steps", "interventions"):
        assert events.Scalars(f"safety/{name}")[-1].value == int(last[name]) > 0


def test_a_seed_fixes_a_run_whose_episodes_no_evaluation_seed_meets(cli, tmp_path):
    for name in "ab":
        cli(f"{QUICK['pilot']} --out {name}")
    assert history(tmp_path / "a") == history(tmp_path / "b")
    assert history(tmp_path / "a")[-1]["violations"] == "0"
    settings = stored_settings(tmp_path / "a")
    env = learner.make_env(settings)
    learner.seed_run(learner.make_model(settings, env), 0)
    assert min(env.unwrapped._seeds) >= 2**62


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_leaves_a_checkpoint_and_says_how_to_go_on(cli, tmp_path, monkeypatch):
    def write_and_stop(*arguments):
        write_csv(*arguments)
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(monitor, "ROW_STEPS", 512)
    with monkeypatch.context() as stopping:
        stopping.setattr("rtvcbf_gym.training.run.write_csv", write_and_stop)
        status, _, errors = cli(f"{QUICK['3-D pilot']} --checkpoint-every 512 --out run")
    assert status == 130 and "--resume" in errors and "Traceback" not in errors
    (first,) = history(tmp_path / "run")
    assert cli("train --resume --out run")[0] == 0
    after = history(tmp_path / "run")
    assert after[0] == first and [row["steps"] for row in after] == ["512", "1024"]


@pytest.mark.filterwarnings("default")
def test_a_spreadsheet_that_holds_the_progress_open_does_not_end_the_training(
    cli, tmp_path, monkeypatch
):
    def refuse(*_):
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(monitor, "ROW_STEPS", 512)
    with monkeypatch.context() as held:
        held.setattr("rtvcbf_gym.training.run.write_csv", refuse)
        status, _, errors = cli(f"{QUICK['3-D ppo']} --checkpoint-every 512 --out run")
    assert status == 2 and "warning: cannot replace" in errors and "with --resume" in errors
    monkeypatch.setattr(
        "stable_baselines3.PPO.learn", lambda *_, **__: pytest.fail("trained again")
    )
    assert cli("train --resume --out run")[0] == 0
    assert [row["steps"] for row in history(tmp_path / "run")] == ["512", "1024"]


def test_a_killed_run_goes_on_from_its_checkpoint(cli, tmp_path):
    folder = tmp_path / "run"
    line = "train --steps 60000 --set n_epochs=1 --set hold=0.01 --checkpoint-every 16000 --out run"
    process = start_command(line, tmp_path)
    wait_for((folder / "progress.csv").exists, process)
    process.kill()
    process.communicate()
    before = history(folder)

    for extra, message in [
        ("", "is not empty; add --resume"),
        ("--resume --seed 1", "other settings: seed was 0 and is now 1"),
        ("--resume --action thrust", "its action 'velocity'"),
        ("--resume --set gamma=0.9", "hyperparameters.gamma was"),
    ]:
        status, _, errors = cli(f"{line} {extra}")
        assert status == 2 and message in errors
    whole = (folder / "checkpoint.zip").read_bytes()
    flipped = whole[:50_000] + bytes([whole[50_000] ^ 1]) + whole[50_001:]
    for damaged in (whole[:-100], flipped):
        (folder / "checkpoint.zip").write_bytes(damaged)
        status, _, errors = cli("train --resume --out run")
        assert status == 2 and "checkpoint.zip is damaged" in errors
    (folder / "checkpoint.zip").write_bytes(whole)

    assert cli("train --resume --out run")[0] == 0
    after = history(folder)
    assert after[: len(before)] == before
    assert 60_000 <= int(after[-1]["steps"]) < 60_000 + 16_384
    assert zipfile.is_zipfile(folder / "model.zip")
    finished = (folder / "policy.npz").stat().st_mtime_ns
    assert "finished already" in cli("train --resume --out run")[1]
    assert (folder / "policy.npz").stat().st_mtime_ns == finished
