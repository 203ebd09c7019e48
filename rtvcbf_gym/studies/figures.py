"""The figures of a comparison's report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from rtvcbf_gym.studies.cells import DRAWN
from rtvcbf_gym.studies.compare import ROBUST_SHIELDS, CompareSettings, Result
from rtvcbf_gym.studies.style import SHIELD_STYLE, draw_scene, grid, plain, shield_legend
from rtvcbf_gym.studies.tables import percent

MOST_POINTS = 300  # for each shield in a scatter plot


class Measure(NamedTuple):
    label: str
    key: str  # in the summary. If `<stem>_low` is there too, the interval is drawn.
    factor: float = 100.0


class Plate(NamedTuple):
    name: str
    title: str
    caption: str
    figure: Figure


AGAINST_THETA = (
    (
        "rates",
        "Docking, violations and hard contacts",
        "Shares of episodes, with 95% Clopper-Pearson intervals. A violation is a negative "
        "clearance from debris or cone at any instant. A hard contact reaches the port above "
        "the docking speed, which only the guard limits.",
        (
            Measure("docked (%)", "docking_rate"),
            Measure("violated (%)", "violation_rate"),
            Measure("hard contact (%)", "hard_contact_rate"),
        ),
    ),
    (
        "clearance",
        "Least clearance",
        "The worst episode of each cell; below zero is a violation. An episode ends with the tick "
        "of its first violation, so depths are those of one tick. The scale is logarithmic beyond "
        "1 mm.",
        (
            Measure("to debris (mm)", "least_clearance_debris", 1e3),
            Measure("to the cone (mm)", "least_clearance_los", 1e3),
        ),
    ),
    (
        "shield",
        "Infeasibility and intervention",
        "Shares of steps, each counted under its worst tick. Thrust: one barrier alone needs more "
        "than the craft has. Joint: each barrier can be met, but not all at once.",
        (
            Measure("infeasible, thrust (%)", "infeasible_thrust_share"),
            Measure("infeasible, joint (%)", "infeasible_joint_share"),
            Measure("intervened (%)", "intervened_share"),
        ),
    ),
    (
        "effort",
        "Time, delta-v and peak thrust",
        "Means with 95% intervals. Time and delta-v count only the episodes that docked, so a "
        "shield that often fails is scored on its easier episodes.",
        (
            Measure("time to dock (s)", "time_mean", 1.0),
            Measure("delta-v (m/s)", "delta_v_mean", 1.0),
            Measure("peak thrust (mN)", "peak_thrust_mean", 1e3),
        ),
    ),
)


def plates(settings: CompareSettings, results: list[Result]) -> Iterator[Plate]:
    matched = [result for result in results if result.matched]
    for name, title, caption, measures in AGAINST_THETA:
        yield Plate(name, title, caption, _against_theta(settings, matched, measures))
    shown = [result for result in matched if result.cell.theta == settings.shown_theta]
    at = f"At θ = {settings.shown_theta:g}"
    yield Plate(
        "trajectories",
        "Trajectories",
        f"{at}, on the first seeds, in the frame of the moving cone. The debris is dotted at the "
        "start, and shaded when the starred craft comes nearest to it. A marker ends each path.",
        _trajectories(settings, shown),
    )
    yield Plate(
        "time-against-delta-v",
        "Time against delta-v",
        f"{at}. Each point is an episode that docked, up to {MOST_POINTS} for each shield.",
        _trade_off(settings, shown),
    )
    if len(matched) < len(results):
        yield Plate(
            "mismatch",
            "Assumed θ against true θ",
            "Episodes with a violation or a hard contact (%). The guard's promise covers the "
            "outlined cells, where the shield assumes at least the plant's θ.",
            _mismatch(settings, results),
        )


def _pick(results: list[Result], agent: str, shield: str) -> list[Result]:
    chosen = [r for r in results if (r.cell.agent, r.cell.shield) == (agent, shield)]
    return sorted(chosen, key=lambda result: result.cell.theta)


def _against_theta(
    settings: CompareSettings, results: list[Result], measures: tuple[Measure, ...]
) -> Figure:
    agents, shields = settings.agents, settings.shields
    figure, axes = grid(len(agents), len(measures), 9.0 / len(measures), 2.5, sharex=True)
    for row, agent in zip(axes, agents, strict=True):
        for panel, measure in zip(row, measures, strict=True):
            for place, shield in enumerate(shields):
                nudge = 0.008 * (place - (len(shields) - 1) / 2)  # Equal values stay visible.
                _series(panel, _pick(results, agent, shield), measure, nudge)
            panel.set_title(plain(agent), loc="left", size=10, weight="bold")
            panel.set(ylabel=measure.label, xticks=settings.thetas)
            if measure.key.endswith("_rate"):
                panel.set_ylim(-4, 104)
            elif measure.key.startswith("least_"):
                panel.set_yscale("symlog", linthresh=1.0)
                panel.autoscale(axis="y")
                panel.margins(y=0.1)
                panel.axhline(0.0, color="grey", lw=0.8)
            else:
                top = panel.get_ylim()[1]
                panel.set_ylim(-0.04 * top, top)
    for panel in axes[-1]:
        panel.set_xlabel("θ")
    shield_legend(figure, shields)
    return figure


def _series(panel: Any, results: list[Result], measure: Measure, nudge: float) -> None:
    def column(key: str) -> Any:
        values = measure.factor * np.array([result.summary[key] for result in results])
        return np.where(np.isfinite(values), values, np.nan)

    values, stem, spread = column(measure.key), measure.key.rpartition("_")[0], None
    if f"{stem}_low" in results[0].summary:
        spread = np.abs([values - column(f"{stem}_low"), column(f"{stem}_high") - values])
    thetas = [result.cell.theta + nudge for result in results]
    panel.errorbar(thetas, values, spread, ms=4, lw=1.2, **SHIELD_STYLE[results[0].cell.shield])


def _trajectories(settings: CompareSettings, shown: list[Result]) -> Figure:
    episodes, port = len(shown[0].columns[DRAWN + "paths"]), settings.scenario.port
    figure, axes = grid(len(settings.agents), episodes, 9.0 / episodes, 4.6 / episodes, sharex=True)
    for row, agent in zip(axes, settings.agents, strict=True):
        results = [result for result in shown if result.cell.agent == agent]
        for episode, panel in enumerate(row):
            for result in results:
                time, x, y = result.columns[DRAWN + "paths"][episode].T
                y, style = y - port.vy * time, SHIELD_STYLE[result.cell.shield]
                panel.plot(x, y, lw=1.2, markevery=[-1], ms=5, **style)
            clusters = results[-1].columns[DRAWN + "debris"][episode] - [0, 1j * port.vy, 0, 0]
            nearest = _nearest_step(clusters, time, x + 1j * y)
            panel.plot(x[nearest], y[nearest], "*", ms=8, color=style["color"])
            draw_scene(panel, settings.scenario, clusters, time[nearest], 0.0)
            title = f"{plain(agent)}, seed {settings.seed + episode}, t = {time[nearest]:.0f} s"
            panel.set_title(title, loc="left", size=10)
        row[0].set_ylabel("across the cone (m)")
    for panel in axes[-1]:
        panel.set_xlabel("radial (m)")
    shield_legend(figure, settings.shields)
    return figure


def _nearest_step(clusters: Any, time: Any, position: Any) -> int:
    """The step at which a path comes nearest to any cluster; its last if there is none."""
    gaps = [
        np.abs(position - origin - time * velocity) - (radius + time * growth).real
        for origin, velocity, radius, growth in clusters
    ]
    return int(np.min(gaps, axis=0).argmin()) if gaps else len(time) - 1


def _trade_off(settings: CompareSettings, shown: list[Result]) -> Figure:
    columns = min(3, len(settings.agents))
    rows = -(-len(settings.agents) // columns)
    figure, axes = grid(rows, columns, 9.0 / columns, 3.2, sharex=True, sharey=True)
    for panel, agent in zip(axes.flat, settings.agents, strict=False):
        for cell, table, _ in shown:
            if cell.agent == agent:
                docked = np.flatnonzero(table["outcome"] == "docked")[:MOST_POINTS]
                points = table["time"][docked], table["delta_v"][docked]
                panel.plot(*points, ls="", ms=3.5, alpha=0.5, **SHIELD_STYLE[cell.shield])
        panel.set_title(plain(agent), loc="left", size=10, weight="bold")
        panel.set(xlabel="time to dock (s)", ylabel="delta-v (m/s)")
    axes[0, 0].set(xlim=(0, None), ylim=(0, None))
    for panel in axes.flat[len(settings.agents) :]:
        panel.set_visible(False)
    shield_legend(figure, settings.shields)
    return figure


def _mismatch(settings: CompareSettings, results: list[Result]) -> Figure:
    shields = [shield for shield in settings.shields if shield in ROBUST_SHIELDS]
    thetas = sorted(settings.thetas)
    figure, axes = grid(len(settings.agents), len(shields), 4.5, 3.0)
    for row, agent in zip(axes, settings.agents, strict=True):
        for panel, shield in zip(row, shields, strict=True):
            rates = np.zeros((len(thetas), len(thetas)))
            for cell, _, summary in _pick(results, agent, shield):
                rate = min(1.0, summary["violation_rate"] + summary["hard_contact_rate"])
                i, j = thetas.index(cell.assumed_theta), thetas.index(cell.theta)
                rates[i, j], ink = rate, "white" if rate > 0.3 else "black"
                panel.text(j, i, percent(rate), ha="center", va="center", color=ink, size=9)
            panel.imshow(rates**0.5, cmap="Greys", vmin=0, vmax=1, origin="lower", aspect="auto")
            if shield == "guarded":
                edge = np.repeat(np.arange(len(thetas) + 1) - 0.5, 2)
                outline = [*edge[1:], -0.5], [*edge[:-1], edge[-1]]  # a staircase, closed
                panel.fill(*outline, fill=False, ec=SHIELD_STYLE[shield]["color"], lw=2)
            labels = [f"{theta:g}" for theta in thetas]
            panel.set_xticks(range(len(thetas)), labels)
            panel.set_yticks(range(len(thetas)), labels)
            panel.set(xlabel="the plant's θ", ylabel="assumed θ")
            panel.set_title(f"{plain(agent)}, {shield}", loc="left", size=10, weight="bold")
            panel.grid(False)
    return figure
