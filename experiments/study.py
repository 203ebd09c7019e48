"""PPO trained under each shield setting: `python -m experiments.study`.

It trains three seeds under each, all from one recipe, and scores each policy with its shield and
without. `--ship` also replaces the shipped policies with the best seeds, as judged
on the tuning seeds. Finished runs are kept, so it can be stopped and started again.
"""

import shutil
import sys
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from experiments.scoring import RESULTS, ROOT, RUNS, TEST_SEED, read_rows, tuning_score
from rtvcbf_gym.agents.loading import POLICY_FILE, WEIGHTS
from rtvcbf_gym.shield.settings import SHIELDS
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.style import SHIELD_STYLE, grid, save_figure, shield_legend
from rtvcbf_gym.studies.compare import CompareSettings, compare
from rtvcbf_gym.support.files import atomic_path, write_csv, write_text
from rtvcbf_gym.training.run import train
from rtvcbf_gym.training.settings import TrainSettings

THETAS = (0.0, 0.95)
STEPS, SEEDS, EPISODES = 3_000_000, (0, 1, 2), 1000
SHIPPED = {"guarded": "ppo", "rtvcbf": "ppo-rtvcbf", "none": "ppo-unshielded"}
CURVE_POINTS = 30


def folder_of(shield: str, seed: int) -> Path:
    return RUNS / "study" / f"{shield}-{seed}"


def train_and_score(task: tuple[str, int]) -> list[dict[str, Any]]:
    shield, seed = task
    folder = folder_of(shield, seed)
    train(TrainSettings("ppo", shield, THETAS, STEPS, seed), folder, resume=True)
    last = read_rows(folder / "progress.csv")[-1]
    run = {"trained_under": shield, "training_seed": seed}
    run |= {
        f"training_{key}": int(last[key]) for key in ("episodes", "violations", "hard_contacts")
    }
    run["tuning_score"] = (tuning_score(folder, shield) + tuning_score(folder, "none")) / 2
    shields = tuple(dict.fromkeys([shield, "none", "guarded"]))
    results = compare(
        CompareSettings((str(folder),), shields, (0.75,), EPISODES, TEST_SEED), None, Workers(1)
    )
    return [run | {k: v for k, v in result.summary.items() if k != "agent"} for result in results]


def curve(shield: str, seed: int) -> list[dict[str, Any]]:
    """The run's history in equal stretches, with rates over each stretch's episodes."""
    rows, points, before = read_rows(folder_of(shield, seed) / "progress.csv"), [], 0
    for stretch in np.array_split(np.array(rows), CURVE_POINTS):
        counts = np.diff([before, *(int(row["episodes"]) for row in stretch)])
        docked = counts @ [float(row["docking_rate"] or 0) for row in stretch]
        last, before = stretch[-1], before + counts.sum()
        points.append(
            {"shield": shield, "seed": seed, "docking_rate": round(docked / counts.sum(), 4)}
            | {key: int(last[key]) for key in ("steps", "violations", "hard_contacts")}
        )
    return points


def draw(curves: list[list[dict[str, Any]]], scores: list[dict[str, Any]]) -> None:
    figure, axes = grid(1, 3, 3.5, 2.9)
    docking, violations, leaning = axes[0]
    for points in curves:
        steps, style = [p["steps"] / 1e6 for p in points], SHIELD_STYLE[points[0]["shield"]]
        look = {"lw": 1, "ms": 3, "markevery": 5, **style}
        docking.plot(steps, [100 * p["docking_rate"] for p in points], **look)
        violations.plot(steps, [p["violations"] for p in points], **look)
    for row in scores:
        shield = row["trained_under"]
        if row["shield"] in (shield, "none"):
            hollow = {"mfc": "white"} if row["shield"] != shield else {}
            place = SHIELDS.index(shield) + 0.11 * (row["training_seed"] - 2.5 + 3 * bool(hollow))
            rate, low, high = (100 * row[f"docking_{part}"] for part in ("rate", "low", "high"))
            spread = [[rate - low], [high - rate]]
            leaning.errorbar(place, rate, spread, lw=0.6, ms=4, **SHIELD_STYLE[shield], **hollow)
    docking.set(xlabel="million steps", ylabel="docked in training (%)")
    violations.set(xlabel="million steps", ylabel="violations in training, so far")
    leaning.set_xticks(range(len(SHIELDS)), SHIELDS)
    leaning.set(xlabel="trained under (hollow: shield removed)", ylabel="docked at θ = 0.75 (%)")
    shield_legend(figure, SHIELDS)
    save_figure(figure, RESULTS / "study")


def ship(scores: list[dict[str, Any]]) -> None:
    for shield, name in SHIPPED.items():
        rows = [row for row in scores if row["trained_under"] == shield]
        seed = max(rows, key=lambda row: row["tuning_score"])["training_seed"]
        with atomic_path(WEIGHTS / f"{name}.npz") as scratch:
            shutil.copyfile(folder_of(shield, seed) / POLICY_FILE, scratch)
        command = f"rtvcbf train --shield {shield} --theta {THETAS[0]:g}:{THETAS[1]:g}"
        command += f" --steps {STEPS} --seed {seed} --out runs/{name}"
        write_text(ROOT / "agents" / name / "recipe.sh", f"#!/bin/sh\n{command}\n")


def main() -> None:
    tasks = list(product(SHIELDS[::-1], SEEDS))
    done = dict(Workers().run(train_and_score, tasks))
    scores = [row for i in sorted(done) for row in done[i]]
    curves = [curve(*task) for task in tasks]
    write_csv(RESULTS / "study.csv", scores)
    write_csv(RESULTS / "study_curves.csv", (point for points in curves for point in points))
    draw(curves, scores)
    if "--ship" in sys.argv[1:]:
        ship(scores)


if __name__ == "__main__":
    main()
