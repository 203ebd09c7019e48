"""A training run in its folder, from the start or from its last checkpoint."""

import math
from pathlib import Path
from typing import Any

from rtvcbf_gym.agents.loading import POLICY_FILE
from rtvcbf_gym.support.checks import InputError, check_count, require
from rtvcbf_gym.support.files import atomic_path, write_csv
from rtvcbf_gym.support.folders import Manifest
from rtvcbf_gym.support.progress import progress_bar
from rtvcbf_gym.training.settings import TrainSettings

FORMAT_VERSION = 1
CHECKPOINT_STEPS = 100_000


def manifest(folder: Path) -> Manifest:
    return Manifest(folder, "run", FORMAT_VERSION)


def stored_settings(folder: Path) -> TrainSettings:
    try:
        return TrainSettings.from_json(manifest(folder).read()["settings"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{manifest(folder).path} is damaged: {error!r}") from error


def train(
    settings: TrainSettings,
    folder: Path,
    resume: bool = False,
    checkpoint_every: int = CHECKPOINT_STEPS,
) -> list[dict[str, Any]] | None:
    """Train to `settings.steps`, and return the history; None if the run was finished already."""
    check_count(checkpoint_every, "checkpoint_every")
    torch = require("torch", "train", "training")
    for module in ("stable_baselines3", "tensorboard"):
        require(module, "train", "training")
    from rtvcbf_gym.training.learner import make_env

    env = make_env(settings)  # It checks the settings, so it comes before the folder is touched.
    with manifest(folder) as run:
        if run.open(settings.as_json(), resume):
            return None
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # The networks are too small to gain from more.
        try:
            history = _learn(settings, folder, env, checkpoint_every)
        finally:
            torch.set_num_threads(threads)
        run.finish()
    return history


def _learn(
    settings: TrainSettings, folder: Path, env: Any, checkpoint_every: int
) -> list[dict[str, Any]]:
    from stable_baselines3.common.logger import configure

    from rtvcbf_gym.training import learner
    from rtvcbf_gym.training.checkpoint import load_checkpoint, save_checkpoint
    from rtvcbf_gym.training.monitor import SafetyMonitor

    checkpoint = folder / "checkpoint.zip"
    if checkpoint.exists():
        model, history = load_checkpoint(checkpoint, settings.algorithm, env)
    else:
        model, history = learner.make_model(settings, env), []
    learner.seed_run(model, settings.seed)
    model.set_logger(configure(str(folder / "tensorboard"), ["tensorboard"]))
    saved_at = model.num_timesteps

    def save() -> None:
        nonlocal saved_at
        save_checkpoint(checkpoint, model, history)
        learner.network_of(model, settings).save(folder / POLICY_FILE)
        write_csv(folder / "progress.csv", history)
        saved_at = model.num_timesteps

    with progress_bar("training", settings.steps, model.num_timesteps) as update:

        def on_row() -> None:
            row = history[-1]
            docked = (
                "" if math.isnan(row["docking_rate"]) else f"docked {row['docking_rate']:.0%}, "
            )
            update(row["steps"], f"{docked}violations {row['violations']}")
            if model.num_timesteps - saved_at >= checkpoint_every:
                save()

        try:
            if model.num_timesteps < settings.steps:
                model.learn(
                    settings.steps - model.num_timesteps,
                    SafetyMonitor(history, on_row),
                    reset_num_timesteps=False,
                )
        finally:
            model.logger.close()
    save()
    with atomic_path(folder / "model.zip") as scratch:
        scratch.write_bytes(learner.model_bytes(learner.plain_model(model, settings)))
    return history
