"""Trains and scores each seed in a folder of its own."""

import csv
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

from rtvcbf_gym.studies.common.cells import Cell, fly_cells
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import BLOCK, Setup
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.studies.common.text import Row
from rtvcbf_gym.studies.seeds.report import over_seeds, write_report
from rtvcbf_gym.support.checks import InputError, check_count, require
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.support.folders import Manifest
from rtvcbf_gym.support.progress import progress_bar
from rtvcbf_gym.training.run import CHECKPOINT_STEPS, POLICY_FILE, train
from rtvcbf_gym.training.settings import TrainSettings

FORMAT_VERSION = 1
SCORED_SEEDS = range(BLOCK)  # Training draws its episodes from far higher ones.
CURVES = (
    "docking_rate", "flight_cost", "violations", "hard_contacts", "unshielded_docking_rate",
    "unshielded_violation_rate", "unshielded_flight_cost",
)  # fmt: skip
SCORES = (
    "training_violations", "training_hard_contacts", "docking_rate", "violation_rate",
    "hard_contact_rate", "flight_cost", "intervened_share",
)  # fmt: skip


def manifest(folder: Path) -> Manifest:
    return Manifest(folder, "seeds", FORMAT_VERSION)


def stored_settings(folder: Path) -> tuple[TrainSettings, int]:
    """The first run's settings, and the number of runs."""
    try:
        stored = manifest(folder).read()["settings"]
        count = stored["seeds"]
        del stored["seeds"]
        return TrainSettings.from_json(stored), count
    except (KeyError, TypeError) as error:
        raise InputError(f"{manifest(folder).path} is damaged: {error!r}") from error


def train_seeds(
    settings: TrainSettings,
    count: int,
    folder: Path,
    workers: Workers,
    resume: bool = False,
    checkpoint_every: int = CHECKPOINT_STEPS,
) -> list[Row]:
    """Write the report, and return the scores over the seeds: a row for each shield in flight."""
    runs = [replace(settings, seed=settings.seed + i) for i in range(check_count(count, "seeds"))]
    check_count(checkpoint_every, "checkpoint_every")
    require("stable_baselines3", "train", "training")
    from rtvcbf_gym.training.learner import make_env

    make_env(settings)  # It checks the settings, and compiles once for all workers.
    with manifest(folder) as kept:
        kept.open(settings.as_json() | {"seeds": count}, resume)
        task, done = partial(_trained, folder.absolute(), checkpoint_every), {}
        with progress_bar(f"training {count} seeds", count) as update:
            for i, rows in workers.run(task, runs):
                done[i] = rows
                update(len(done))
        each = [row for i in sorted(done) for row in done[i]]
        history = [row for run in runs for row in read_history(run_folder(folder, run.seed))]
        scores, curves = over_seeds(each, "shield", SCORES), over_seeds(history, "steps", CURVES)
        for name, rows in (("runs", each), ("scores", scores), ("curves", curves)):
            write_csv(folder / f"{name}.csv", rows)
        write_report(settings, each, scores, curves, folder)
        kept.finish()
    return scores


def run_folder(folder: Path, seed: int) -> Path:
    return folder / f"seed-{seed}"


def read_history(run: Path) -> list[Row]:
    path = run / "progress.csv"
    try:
        rows = csv.DictReader(path.read_text("utf-8-sig").splitlines())
        return [{key: float(row[key] or math.nan) for key in ("steps", *CURVES)} for row in rows]
    except (KeyError, ValueError) as error:
        raise InputError(f"{path} is damaged: {error!r}") from error


def _trained(folder: Path, checkpoint_every: int, settings: TrainSettings) -> list[Row]:
    """A run's scores under its own shield, the guard and none."""
    run = run_folder(folder, settings.seed)
    train(settings, run, True, checkpoint_every, quiet=True)
    last, source, rows = read_history(run)[-1], str(run / POLICY_FILE), []
    harm = {f"training_{key}": int(last[key]) for key in ("violations", "hard_contacts")}
    period = None if settings.action == "lidar" else settings.policy_period
    for shield in dict.fromkeys([settings.shield, "guarded", "none"]):
        errors = settings.perturbation, period, settings.navigation_error
        setup = Setup(settings.scenario, shield, settings.usual_theta, None, *errors)
        summary = summarise(*fly_cells([Cell(run.name, source, setup, SCORED_SEEDS)]))
        summary |= {"flight_cost": summary["flight_cost_mean"]} | harm
        label = {"seed": settings.seed, "shield": shield, "theta": settings.usual_theta}
        rows.append(label | {key: summary[key] for key in (*SCORES, "deepest", "episodes")})
    return rows
