"""A training run in its folder, from the start or from its last checkpoint."""

import math
import warnings
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rtvcbf_gym.agents.loading import POLICY_FILE
from rtvcbf_gym.support.checks import InputError, check_count, require
from rtvcbf_gym.support.files import atomic_path, write_csv
from rtvcbf_gym.support.folders import Manifest
from rtvcbf_gym.support.progress import progress_bar
from rtvcbf_gym.training.settings import TrainSettings

FORMAT_VERSION = 4
CHECKPOINT_STEPS = 100_000


def manifest(folder: Path) -> Manifest:
    return Manifest(folder, "run", FORMAT_VERSION)


def _migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """A stored run's settings. Every run of version 1 names thrust."""
    version = stored["format_version"]
    settings = stored["settings"] | ({"action": "thrust"} if version == 1 else {})
    return settings | ({"navigation_error": "mixed"} if version < 3 else {})


def stored_settings(folder: Path) -> TrainSettings:
    try:
        return TrainSettings.from_json(_migrated(manifest(folder).read()))
    except (KeyError, TypeError) as error:
        raise InputError(f"{manifest(folder).path} is damaged: {error!r}") from error


def train(
    settings: TrainSettings,
    folder: Path,
    resume: bool = False,
    checkpoint_every: int = CHECKPOINT_STEPS,
    quiet: bool = False,
) -> list[dict[str, Any]] | None:
    """Train to `settings.steps`, and return the history; None if the run was finished already."""
    check_count(checkpoint_every, "checkpoint_every")
    torch = require("torch", "train", "training")
    for module in ("stable_baselines3", "tensorboard"):
        require(module, "train", "training")
    from rtvcbf_gym.training.learner import make_env

    if settings.shield == "none" and not resume and settings.overrides.get("correction_penalty"):
        warnings.warn("correction_penalty has no effect with no shield", stacklevel=2)
    env = make_env(settings)  # It checks the settings, so it comes before the folder is touched.
    with manifest(folder) as run:
        if run.open(settings.as_json(), resume, _migrated):
            return None
        threads = torch.get_num_threads()
        torch.set_num_threads(1)  # The networks are too small to gain from more.
        try:
            with threadpool_limits(1, "blas"):  # So are the features. Idle threads would spin.
                history = _learn(settings, folder, env, checkpoint_every, quiet)
        finally:
            torch.set_num_threads(threads)
        run.finish()
    return history


def _learn(
    settings: TrainSettings, folder: Path, env: Any, checkpoint_every: int, quiet: bool
) -> list[dict[str, Any]]:
    from stable_baselines3.common.logger import configure

    from rtvcbf_gym.training import export, learner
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

    def save(is_last: bool = False) -> None:
        nonlocal saved_at
        save_checkpoint(checkpoint, model, history)
        saved_at = model.num_timesteps
        export.network_of(model, settings).save(folder / POLICY_FILE)
        try:
            write_csv(folder / "progress.csv", history)
        except PermissionError as error:  # Windows replaces no file that a spreadsheet has open.
            problem = (
                f"cannot replace {folder / 'progress.csv'}; close any program that has it open"
            )
            if is_last:
                raise InputError(f"{problem}, and finish the run with --resume") from error
            warnings.warn(problem, stacklevel=1)

    with progress_bar("training", settings.steps, model.num_timesteps, quiet) as update:

        def on_row() -> None:
            update(history[-1]["steps"], _note(history))
            if model.num_timesteps - saved_at >= checkpoint_every:
                save()

        callbacks: list[Any] = [SafetyMonitor(settings, env.unwrapped, history, on_row)]
        callbacks += learner.schedules(settings, env.unwrapped)
        try:
            if model.num_timesteps < settings.steps:
                left = settings.steps - model.num_timesteps
                model.learn(left, callbacks, reset_num_timesteps=False)
        finally:
            model.logger.close()
    save(is_last=True)
    with atomic_path(folder / "model.zip") as scratch:
        scratch.write_bytes(export.model_bytes(export.plain_model(model, settings)))
    return history


def _note(history: list[dict[str, Any]]) -> str:
    """The latest docking rates, and the violations so far."""
    parts = []
    for label, key in (("docked", "docking_rate"), ("unshielded", "unshielded_docking_rate")):
        known = [row[key] for row in history if not math.isnan(row.get(key, math.nan))]
        parts += [f"{label} {known[-1]:.0%}"] if known else []
    return ", ".join([*parts, f"violations {history[-1]['violations']}"])
