import csv
import json
import signal
import zipfile

import gymnasium as gym
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from rtvcbf_gym import make_agent
from rtvcbf_gym.training import learner
from rtvcbf_gym.training.checkpoint import load_checkpoint
from rtvcbf_gym.training.run import stored_settings
from tests.helpers import start_command, wait_for

QUICK = {
    "pilot": "train --steps 17000 --set n_epochs=1",
    "ppo": "train --action thrust --steps 33000 --set n_epochs=1",
    "sac": "train --algorithm sac --steps 1600 --set learning_starts=800 --set buffer_size=1000",
}


def history(folder):
    rows = csv.DictReader((folder / "progress.csv").read_text().splitlines())
    return [{key: value for key, value in row.items() if key != "seconds"} for row in rows]


@pytest.mark.parametrize("kind", QUICK)
def test_a_run_holds_one_policy_in_three_forms_and_goes_through_compare(cli, tmp_path, kind):
    assert cli(f"{QUICK[kind]} --theta 0:0.9 --seed 3 --out run")[0] == 0
    run = json.loads((tmp_path / "run/run.json").read_text())
    assert (run["format_version"], run["finished"], run["settings"]["seed"]) == (2, True, 3)
    assert {"torch", "stable_baselines3", "rtvcbf-gym"} <= run["versions"].keys()

    env, settings = gym.make("CubeSatDock-v0", theta=0.4), stored_settings(tmp_path / "run")
    seen = np.random.default_rng(0).normal(0, 2, (500, 32)).astype(np.float32)
    ours = make_agent("run", env).predict(seen)[0]
    zipped = make_agent("run/model.zip", env).predict(seen, deterministic=True)[0]
    training_env = learner.make_env(settings)
    model, _ = load_checkpoint(tmp_path / "run/checkpoint.zip", settings.algorithm, training_env)
    if kind == "pilot":
        cockpit = training_env.venv.cockpit
        outputs = model.predict(cockpit.features(seen, np.full(500, 0.4)), deterministic=True)[0]
        trained = cockpit.thrust(seen, cockpit.velocity(seen.astype(float), outputs))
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
    assert (
        cli("compare --agents lqr,run --shields guarded --thetas 0.5 --episodes 2 --workers 1")[0]
        == 0
    )


def test_the_logs_count_violations_infeasible_steps_and_interventions(cli, tmp_path):
    cli(f"{QUICK['ppo']} --shield rtvcbf --set action_scale=1 --out run")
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


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_goes_on_from_its_checkpoint(cli, tmp_path, stop):
    folder = tmp_path / "run"
    line = "train --steps 70000 --set n_epochs=1 --set hold=0.02 --checkpoint-every 16000 --out run"
    process = start_command(line, tmp_path)
    wait_for((folder / "progress.csv").exists, process)
    process.send_signal(stop)
    errors = process.communicate()[1]
    if stop == signal.SIGINT:
        assert process.returncode == 130 and "--resume" in errors and "Traceback" not in errors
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
    assert 70_000 <= int(after[-1]["steps"]) < 70_000 + 16_384
    assert zipfile.is_zipfile(folder / "model.zip")
    finished = (folder / "policy.npz").stat().st_mtime_ns
    assert "finished already" in cli("train --resume --out run")[1]
    assert (folder / "policy.npz").stat().st_mtime_ns == finished
