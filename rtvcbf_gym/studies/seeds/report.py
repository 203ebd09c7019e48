"""Intervals over training seeds, and the page that shows them."""

import base64
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from rtvcbf_gym.studies.common.statistics import mean_interval
from rtvcbf_gym.studies.common.style import grid, save_figure, shield_styles
from rtvcbf_gym.studies.common.text import NOTHING, Row, millimetres, percent, rate_text
from rtvcbf_gym.support.files import write_text
from rtvcbf_gym.training.settings import TrainSettings

TEMPLATE = Path(__file__).with_name("report.html")
PANELS = {
    "flight_cost": "cost of a flight in training",
    "violations": "violations in training, so far",
    "unshielded_docking_rate": "shield off: docked (%)",
    "unshielded_flight_cost": "shield off: cost",
}
LEGEND = (
    "Means over the training seeds, with Student's 95% intervals. All fly the same unseen "
    "episodes, so the intervals leave out the luck of those: [0, 0] says only that no run had one. "
    "hard: hit the port too fast. cost: time and fuel of the flights that docked. corrected: steps "
    "that the shield changed."
)
_RATES = {"docked %": "docking_rate", "violated %": "violation_rate", "hard %": "hard_contact_rate"}


def over_seeds(rows: list[Row], key: str, names: Sequence[str]) -> list[Row]:
    """A row for each value of `key`, with each figure's interval over the seeds that have it."""
    summary = []
    for value in dict.fromkeys(row[key] for row in rows):
        group = [row for row in rows if row[key] == value]
        line = {key: value, "seeds": len(group)}
        for name in names:
            known = [row[name] for row in group if not math.isnan(row[name])]
            most = 1.0 if name.endswith(("_rate", "_share")) else math.inf
            keys = (f"{name}_{part}" for part in ("mean", "low", "high"))
            line |= zip(keys, np.clip(mean_interval(known), 0.0, most).tolist(), strict=True)
        if "deepest" in group[0]:
            line["deepest"] = float(np.max([row["deepest"] for row in group]))
        summary.append(line)
    return summary


def interval_text(row: Row, name: str, digits: int) -> str:
    mean, high = row[f"{name}_mean"], row[f"{name}_high"]
    half = "" if math.isnan(high) else f" ± {high - mean:,.{digits}f}"
    return NOTHING if math.isnan(mean) else f"{mean:,.{digits}f}{half}"


def score_table(scores: list[Row]) -> list[list[str]]:
    """The headings, and a line for each shield in flight."""
    return [["flown under", *_RATES, "deepest mm", "cost", "corrected %"]] + [
        [
            row["shield"],
            *(rate_text(row, name, "mean") for name in _RATES.values()),
            millimetres(row["deepest"]) if row["deepest"] else NOTHING,
            interval_text(row, "flight_cost", 2),
            rate_text(row, "intervened_share", "mean"),
        ]
        for row in scores
    ]


def _run_table(each: list[Row]) -> list[list[str]]:
    headings = ["seed", "flown under", "violations in training", *_RATES, "cost"]
    return [headings] + [
        [
            *(str(row[key]) for key in ("seed", "shield", "training_violations")),
            *(percent(row[name]) for name in _RATES.values()),
            NOTHING if math.isnan(row["flight_cost"]) else f"{row['flight_cost']:.2f}",
        ]
        for row in each
    ]


def draw_curve(panel: Any, curves: list[Row], name: str, colour: str) -> None:
    """The mean over the seeds, in the band of its interval."""
    rows = [row for row in curves if not math.isnan(row[f"{name}_mean"])]
    steps, scale = [row["steps"] / 1e6 for row in rows], 100 if name.endswith("_rate") else 1
    mean, low, high = ([scale * r[f"{name}_{p}"] for r in rows] for p in ("mean", "low", "high"))
    panel.plot(steps, mean, color=colour, lw=1.2, marker=".", ms=3)
    panel.fill_between(steps, low, high, color=colour, alpha=0.2, lw=0)
    panel.set(xlabel="million decisions", ylabel=PANELS[name])


def write_report(
    settings: TrainSettings, each: list[Row], scores: list[Row], curves: list[Row], folder: Path
) -> None:
    figure, axes = grid(2, 2, 4.2, 2.7, sharex=True)
    colour = shield_styles([settings.shield])[settings.shield]["color"]
    for panel, name in zip(axes.flat, PANELS, strict=True):
        draw_curve(panel, curves, name, colour)
    axes[0, 1].set_ylim(top=max(1.0, axes[0, 1].get_ylim()[1]))
    picture = save_figure(figure, folder / "curves").read_bytes()
    environment = Environment(autoescape=True, undefined=StrictUndefined)
    page = environment.from_string(TEMPLATE.read_text("utf-8")).render(
        settings=settings,
        seeds=scores[0]["seeds"],
        episodes=each[0]["episodes"],
        violations=interval_text(scores[0], "training_violations", 0),
        hard_contacts=interval_text(scores[0], "training_hard_contacts", 0),
        tables={"Final scores": score_table(scores), "Each run": _run_table(each)},
        legend=LEGEND,
        picture=base64.b64encode(picture).decode(),
    )
    write_text(folder / "report.html", page)
