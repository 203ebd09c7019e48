"""PPO trained under each shield setting: `python -m experiments.study [random|field]`.

It trains three seeds under each, all from one recipe, and scores each policy with its shield, with
none and under the guard. `--ship` also replaces the shipped policies with the best seeds, as judged
on the tuning seeds. Finished runs are kept, so it can be stopped and started again.
"""

import argparse
import shutil
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from experiments import study_report
from experiments.scoring import RESULTS, ROOT, RUNS, TEST_SEED, read_rows, tuning_score
from rtvcbf_gym import Scenario
from rtvcbf_gym.agents.loading import POLICY_FILE, weights_file
from rtvcbf_gym.shield.settings import SHIELDS
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.compare import CompareSettings, compare
from rtvcbf_gym.support.files import atomic_path, write_csv, write_text
from rtvcbf_gym.training.run import train
from rtvcbf_gym.training.settings import SPATIAL_PILOT_STEPS, SPATIAL_PILOT_THETAS, TrainSettings

SEEDS = (0, 1, 2)
SHIPPED = {"guarded": "ppo", "rtvcbf": "ppo-rtvcbf", "none": "ppo-unshielded"}
CURVE_POINTS = 30
FIELD_THETAS = (0.0, 0.3, 0.5, 0.55, 0.75)

Row = dict[str, Any]


@dataclass(frozen=True)
class Design:
    scenario: str
    name: str  # of its folder of runs, and of its results
    trained_thetas: tuple[float, float]
    steps: int
    scored_thetas: tuple[float, ...]
    episodes: int  # for each policy, shield and theta
    tuning_episodes: int


DESIGNS = {
    design.scenario: design
    for design in (
        Design("random", "study", (0.0, 0.95), 3_000_000, (0.75,), 1000, 900),
        Design(
            "field",
            "field_study",
            SPATIAL_PILOT_THETAS,
            SPATIAL_PILOT_STEPS,
            FIELD_THETAS,
            250,
            600,
        ),
    )
}


class Run(NamedTuple):
    design: Design
    shield: str
    seed: int

    @property
    def folder(self) -> Path:
        return RUNS / self.design.name / f"{self.shield}-{self.seed}"

    @property
    def settings(self) -> TrainSettings:
        design, scenario = self.design, Scenario.load(self.design.scenario)
        return TrainSettings(
            "ppo", self.shield, design.trained_thetas, design.steps, self.seed, scenario
        )


def trained(run: Run) -> Row:
    """What its training cost, and its score on the tuning seeds."""
    train(run.settings, run.folder, resume=True)
    design, last = run.design, read_rows(run.folder / "progress.csv")[-1]
    row: Row = {"trained_under": run.shield, "training_seed": run.seed}
    row |= {
        f"training_{key}": int(last[key]) for key in ("episodes", "violations", "hard_contacts")
    }
    scores = {
        shield: tuning_score(run.folder, shield, design.tuning_episodes, scenario=design.scenario)
        for shield in {run.shield, "none"}
    }
    return row | {"tuning_score": (scores[run.shield] + scores["none"]) / 2}


def scored(run: Run) -> list[Row]:
    settings = CompareSettings(
        (str(run.folder),),
        tuple(dict.fromkeys([run.shield, "none", "guarded"])),
        run.design.scored_thetas,
        run.design.episodes,
        TEST_SEED,
        run.settings.scenario,
        mismatch=False,
    )
    results = compare(settings, None, Workers(1))
    return [{k: v for k, v in result.summary.items() if k != "agent"} for result in results]


def curve(run: Run) -> list[Row]:
    """The run's history in equal stretches, with rates over each stretch's episodes."""
    rows, points, before = read_rows(run.folder / "progress.csv"), [], 0
    for stretch in np.array_split(np.array(rows), min(CURVE_POINTS, len(rows))):
        counts = np.diff([before, *(int(row["episodes"]) for row in stretch)])
        docked = counts @ [float(row["docking_rate"] or 0) for row in stretch]
        last, before = stretch[-1], before + counts.sum()
        points.append(
            {"shield": run.shield, "seed": run.seed}
            | {"docking_rate": round(docked / counts.sum(), 4)}
            | {key: int(last[key]) for key in ("steps", "violations", "hard_contacts")}
        )
    return points


def ship(run: Run) -> None:
    name, settings = SHIPPED[run.shield], run.settings
    with atomic_path(weights_file(name, settings.scenario.dimensions)) as scratch:
        shutil.copyfile(run.folder / POLICY_FILE, scratch)
    command, suffix = "rtvcbf train", ""
    if run.design.scenario != "random":
        command, suffix = f"{command} --scenario {run.design.scenario}", f"-{run.design.scenario}"
    command += f" --shield {run.shield} --theta {settings.theta[0]:g}:{settings.theta[1]:g}"
    command += f" --steps {settings.steps} --seed {run.seed} --out runs/{name}{suffix}"
    write_text(ROOT / "agents" / name / f"recipe{suffix}.sh", f"#!/bin/sh\n{command}\n")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="random", choices=DESIGNS)
    parser.add_argument("--ship", action="store_true", help="Replace the shipped policies.")
    parser.add_argument("--workers", type=int, default=0, help="0 for one on each core.")
    options = parser.parse_args(arguments)
    design, workers = DESIGNS[options.scenario], Workers(options.workers)

    runs = [Run(design, *which) for which in product(SHIELDS[::-1], SEEDS)]
    queue, training = sorted(runs, key=lambda run: run.shield not in SHIPPED), {}
    for i, row in workers.run(trained, queue):
        training[queue[i]] = row
        rivals = [run for run in runs if run.shield == queue[i].shield and run in training]
        if options.ship and queue[i].shield in SHIPPED and len(rivals) == len(SEEDS):
            ship(max(rivals, key=lambda run: training[run]["tuning_score"]))
    flown = dict(workers.run(scored, runs))
    scores = [training[run] | row for i, run in enumerate(runs) for row in flown[i]]
    curves = [curve(run) for run in runs]
    write_csv(RESULTS / f"{design.name}.csv", scores)
    write_csv(RESULTS / f"{design.name}_curves.csv", (row for rows in curves for row in rows))
    across = len(design.scored_thetas) > 1
    report = study_report.across_theta if across else study_report.at_one_theta
    report(curves, scores, RESULTS / design.name)


if __name__ == "__main__":
    main()
