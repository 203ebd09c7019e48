"""The figures and tables of `experiments.study`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym.shield.settings import SHIELDS
from rtvcbf_gym.studies.common.statistics import mean_interval
from rtvcbf_gym.studies.common.style import SHIELD_STYLE, grid, save_figure, shield_legend
from rtvcbf_gym.support.files import write_csv

Row = dict[str, Any]

RATES = ("docking", "violation", "hard_contact")
# The panels across theta: the shield in flight (None for the one of training), figure and label.
PANELS = (
    (None, "docking", "with its own shield: docked (%)"),
    ("none", "docking", "with no shield: docked (%)"),
    (None, "violation", "with its own shield: violated (%)"),
    ("guarded", "flight_cost", "under guarded: cost"),
)


def _draw_training(docking: Any, violations: Any, curves: list[list[Row]]) -> None:
    for points in curves:
        steps, style = [p["steps"] / 1e6 for p in points], SHIELD_STYLE[points[0]["shield"]]
        look = {"lw": 1, "ms": 3, "markevery": 5, **style}
        docking.plot(steps, [100 * p["docking_rate"] for p in points], **look)
        violations.plot(steps, [p["violations"] for p in points], **look)
    docking.set(xlabel="million steps", ylabel="docked in training (%)")
    violations.set(xlabel="million steps", ylabel="violations in training, so far")


def at_one_theta(curves: list[list[Row]], scores: list[Row], stem: Path) -> None:
    figure, axes = grid(1, 3, 3.5, 2.9)
    docking, violations, leaning = axes[0]
    _draw_training(docking, violations, curves)
    for row in scores:
        shield = row["trained_under"]
        if row["shield"] in (shield, "none"):
            hollow = {"mfc": "white"} if row["shield"] != shield else {}
            place = SHIELDS.index(shield) + 0.11 * (row["training_seed"] - 2.5 + 3 * bool(hollow))
            rate, low, high = (100 * row[f"docking_{part}"] for part in ("rate", "low", "high"))
            spread = [[rate - low], [high - rate]]
            leaning.errorbar(place, rate, spread, lw=0.6, ms=4, **SHIELD_STYLE[shield], **hollow)
    leaning.set_xticks(range(len(SHIELDS)), SHIELDS)
    leaning.set(
        xlabel="trained under (hollow: shield removed)",
        ylabel=f"docked at θ = {scores[0]['theta']:g} (%)",
    )
    shield_legend(figure, SHIELDS)
    save_figure(figure, stem)


def over_seeds(scores: list[Row]) -> list[Row]:
    """A row for each shield of training, shield in flight and theta.

    The intervals are Student's over the training seeds, which all fly the same episodes. They say
    how another training run would do on those, and leave out the luck of the episodes.
    """
    groups: dict[tuple[Any, ...], list[Row]] = {}
    keys = ("trained_under", "shield", "theta")
    for row in scores:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    summary = []
    for place, rows in groups.items():
        row = dict(zip(keys, place, strict=True)) | {"training_seeds": len(rows)}
        for name in (*RATES, "flight_cost"):
            values = [own[f"{name}_rate" if name in RATES else f"{name}_mean"] for own in rows]
            found = np.clip(mean_interval(values), 0.0, 1.0 if name in RATES else math.inf)
            parts = (f"{name}_{part}" for part in ("mean", "low", "high"))
            row |= dict(zip(parts, found.tolist(), strict=True))
        summary.append(row | {"deepest": float(np.max([own["deepest"] for own in rows]))})
    return summary


def across_theta(curves: list[list[Row]], scores: list[Row], stem: Path) -> None:
    summary = over_seeds(scores)
    write_csv(stem.with_name(f"{stem.name}_over_seeds.csv"), summary)
    figure, axes = grid(2, 3, 3.5, 2.9)
    _draw_training(*axes[:, 0], curves)
    for panel, (flown, name, label) in zip(axes[:, 1:].flat, PANELS, strict=True):
        for place, shield in enumerate(SHIELDS):
            wanted = (shield, flown or shield)
            rows = [row for row in summary if (row["trained_under"], row["shield"]) == wanted]
            mean, low, high = (
                np.array([row[f"{name}_{part}"] for row in rows]) * (100 if name in RATES else 1)
                for part in ("mean", "low", "high")
            )
            thetas = [row["theta"] + 0.007 * (place - 1.5) for row in rows]  # Apart, to be seen.
            spread = [mean - low, high - mean]
            panel.errorbar(thetas, mean, spread, lw=0.8, ms=4, **SHIELD_STYLE[shield])
        panel.set(xlabel="θ", ylabel=label, xlim=(-0.04, rows[-1]["theta"] + 0.04))
    shield_legend(figure, SHIELDS)
    figure.legends[0].set_title("trained under")
    save_figure(figure, stem)
