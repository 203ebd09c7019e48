"""What training under each kind of protection gains or loses: `python -m experiments.study`.

It is `rtvcbf train --scenario field --seeds 5` for each method and theta, all from one recipe.
Finished runs are kept in runs/study, so it can be stopped and started again.
"""

import math
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from experiments.scoring import RESULTS, RUNS, read_rows
from rtvcbf_gym import Scenario
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.style import SHIELD_STYLE, grid, save_figure
from rtvcbf_gym.studies.common.text import Row, millimetres, rate_text
from rtvcbf_gym.studies.seeds import train_seeds
from rtvcbf_gym.studies.seeds.report import draw_curve, interval_text
from rtvcbf_gym.studies.seeds.run import read_history, run_folder
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.training.settings import LAGRANGIAN, TrainSettings

SEEDS, STEPS, THETAS = 5, 500_000, (0.25, 0.5, 0.75)
METHODS = {  # the algorithm, the shield and the colour
    "guarded": ("ppo", "guarded", SHIELD_STYLE["guarded"]["color"]),
    "rtvcbf": ("ppo", "rtvcbf", SHIELD_STYLE["rtvcbf"]["color"]),
    "penalty": ("ppo", "none", SHIELD_STYLE["none"]["color"]),
    "constraint": (LAGRANGIAN, "none", "#009E73"),
}
LEARNED = 0.9  # A run has learned once it docks this often with the shield off.
SHOWN = ("violations", "unshielded_docking_rate", "unshielded_flight_cost")


def decisions_to_learn(run: Path) -> float:
    good = (row for row in read_history(run) if row["unshielded_docking_rate"] >= LEARNED)
    return next((row["steps"] for row in good), math.inf)


def scored(method: str, theta: float, folder: Path) -> list[Row]:
    algorithm, shield, _ = METHODS[method]
    settings = TrainSettings(algorithm, shield, (theta, theta), STEPS, 0, Scenario.load("field"))
    scores = train_seeds(settings, SEEDS, folder, Workers(), resume=True)
    decisions = [decisions_to_learn(run_folder(folder, seed)) for seed in range(SEEDS)]
    least, median, most = np.sort(decisions)[[0, SEEDS // 2, -1]]
    speed = {"decisions_least": least, "decisions_median": median, "decisions_most": most}
    return [{"method": method, "theta": theta} | speed | row for row in scores]


def draw(folders: dict[tuple[str, float], Path]) -> None:
    figure, axes = grid(len(SHOWN), len(THETAS), 3.2, 2.3, sharex=True, sharey="row")
    for (method, theta), folder in folders.items():
        curves = [
            {key: float(text or math.nan) for key, text in row.items()}
            for row in read_rows(folder / "curves.csv")
        ]
        for panel, name in zip(axes[:, THETAS.index(theta)], SHOWN, strict=True):
            draw_curve(panel, curves, name, METHODS[method][2])
            panel.label_outer()
        axes[0, THETAS.index(theta)].set_title(f"θ = {theta:g}")
    handles = [Line2D([], [], label=name, color=colour) for name, (*_, colour) in METHODS.items()]
    figure.legend(handles=handles, loc="outside upper center", ncols=len(handles), frameon=False)
    save_figure(figure, RESULTS / "study")


def table_line(rows: list[Row]) -> str:
    """The figures for a line of the table in docs/results.md."""
    under: dict[str, Any] = {row["shield"]: row for row in rows}
    alone, guarded = under["none"], under["guarded"]
    decisions = [f"{alone[f'decisions_{end}'] / 1e3:.0f}" for end in ("median", "least", "most")]
    texts = [
        f"{alone['theta']:g}",
        alone["method"],
        interval_text(alone, "training_violations", 0),
        interval_text(alone, "training_hard_contacts", 0),
        "{} ({} to {})".format(*decisions),
        rate_text(alone, "docking_rate", "mean"),
        millimetres(alone["deepest"]),
        interval_text(alone, "flight_cost", 2),
        rate_text(guarded, "docking_rate", "mean"),
        interval_text(guarded, "flight_cost", 2),
    ]
    return f"| {' | '.join(texts)} |"


def main() -> None:
    folders = {(m, t): RUNS / "study" / f"{m}-{t:g}" for t, m in product(THETAS, METHODS)}
    groups = [scored(*key, folder) for key, folder in folders.items()]
    write_csv(RESULTS / "study.csv", (row for rows in groups for row in rows))
    draw(folders)
    print(*map(table_line, groups), sep="\n")


if __name__ == "__main__":
    main()
