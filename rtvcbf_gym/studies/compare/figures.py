"""The figures of a comparison's report."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from rtvcbf_gym.studies.common.style import (
    SHIELD_STYLE,
    grid,
    plain,
    sheet,
    shield_legend,
    shield_styles,
)
from rtvcbf_gym.studies.common.text import Row, percent
from rtvcbf_gym.studies.compare.curves import Measure, against_theta, series, set_scale
from rtvcbf_gym.studies.compare.paths import trajectories
from rtvcbf_gym.studies.compare.plan import ROBUST_SHIELDS, CompareSettings, Result
from rtvcbf_gym.studies.compare.price import PRICE_FILE

SIDE_VIEWS = (
    " Each seed is seen from two sides. A path that crosses a disc in one view may pass before or "
    "behind that sphere."
)
MOST_POINTS = 300  # for each shield in a scatter plot


class Plate(NamedTuple):
    name: str
    title: str
    caption: str
    draw: Callable[[], Figure]


AGAINST_THETA = (
    (
        "rates",
        "Docking, violations and hard contacts",
        "Shares of episodes, with 95% Clopper-Pearson intervals. A violation is a negative "
        "clearance from debris or cone, or a speed above a limit, at any instant and however "
        "slight. The third row leaves out grazes and speeding. A hard contact reaches the port "
        "above the docking speed.",
        (
            Measure("docked (%)", "docking_rate", scale="percent"),
            Measure("violated (%)", "violation_rate", scale="percent"),
            Measure("over 1 mm (%)", "deep_rate", scale="percent"),
            Measure("hard contact (%)", "hard_contact_rate", scale="percent"),
        ),
    ),
    (
        "clearance",
        "Graze or crash",
        "Above: how deep the violations go when the craft flies on, with a line at 1 mm. A cell "
        "with no violation has no point. Below: the least clearance within any episode, which ends "
        "with the tick of its first violation, on a scale that is logarithmic beyond 1 mm.",
        (
            Measure("median depth (mm)", "median_depth", 1e3, "depth"),
            Measure("deepest (mm)", "deepest", 1e3, "depth"),
            Measure("to debris (mm)", "least_clearance_debris", 1e3, "clearance"),
            Measure("to the cone (mm)", "least_clearance_los", 1e3, "clearance"),
        ),
    ),
    (
        "shield",
        "How much the shield does",
        "Shares of steps. An agent whose steps are mostly corrected is being flown by the shield. "
        "An infeasible step is counted under its worst tick. Thrust: one barrier alone needs more "
        "than the craft has. Joint: each barrier can be met, but not all at once.",
        (
            Measure("corrected (%)", "intervened_share", scale="percent"),
            Measure("infeasible, thrust (%)", "infeasible_thrust_share"),
            Measure("infeasible, joint (%)", "infeasible_joint_share"),
        ),
    ),
    (
        "effort",
        "Return, cost, time and fuel",
        "Means with 95% intervals. Cost, time and delta-v count only the episodes that docked, so "
        "an agent that often fails is scored on its easier episodes. The return counts them all.",
        (
            Measure("return", "return_mean", 1.0, "free"),
            Measure("cost", "flight_cost_mean", 1.0),
            Measure("time to dock (s)", "time_mean", 1.0),
            Measure("delta-v (m/s)", "delta_v_mean", 1.0),
            Measure("peak thrust (mN)", "peak_thrust_mean", 1e3),
        ),
    ),
)


def plates(
    settings: CompareSettings, results: list[Result], prices: Sequence[Row] = ()
) -> Iterator[Plate]:
    """`prices` are the rows of `price.safety_and_price`."""
    matched = [result for result in results if result.matched]
    if prices:
        yield Plate(
            "safety-and-price",
            "Safety against hostile pilots, and the price to a good one",
            f"Left: the audit's hostile pilots, thrust errors and sensor errors, in "
            f"{settings.episodes:,} episodes for each point. Harm is a violation or a hard "
            f"contact. Right: {prices[0]['agent']}, the best of these agents. Its cost is on the "
            "seeds where it docked both times. Intervals are at 95%. The figures are in "
            f"{PRICE_FILE}, and each shield's worst case is in audits/.",
            partial(_safety_and_price, settings, prices),
        )
    for name, title, caption, measures in AGAINST_THETA:
        yield Plate(name, title, caption, partial(against_theta, settings, matched, measures))
    shown = [result for result in matched if result.cell.theta == settings.shown_theta]
    at = f"At θ = {settings.shown_theta:g}"
    yield Plate(
        "trajectories",
        "Trajectories",
        f"{at}, on the first seeds, in the frame of the moving cone. The debris is dotted at the "
        "start, and shaded when the starred craft comes nearest to it. A marker ends each "
        "episode, and a dotted path shows the craft flying on after a violation."
        + (SIDE_VIEWS if settings.scenario.dimensions == 3 else ""),
        partial(trajectories, settings, shown),
    )
    yield Plate(
        "time-against-delta-v",
        "Time against delta-v",
        f"{at}. Each point is an episode that docked, up to {MOST_POINTS} for each shield.",
        partial(_trade_off, settings, shown),
    )
    if len(matched) < len(results):
        yield Plate(
            "mismatch",
            "Assumed θ against true θ",
            "Episodes with a violation or a hard contact (%), and in brackets those that go "
            "deeper than 1 mm. The guard's promise covers the outlined cells, where the shield "
            "assumes at least the plant's θ.",
            partial(_mismatch, settings, results),
        )


def _safety_and_price(settings: CompareSettings, prices: Sequence[Row]) -> Figure:
    agent, styles = plain(prices[0]["agent"]), shield_styles(settings.shields)
    measures = {
        "hostile pilots": Measure("came to harm (%)", "harm_rate", scale="percent"),
        "hostile pilots ": Measure("deepest violation (mm)", "deepest", 1e3, "depth"),
        agent: Measure("docked (%)", "docking_rate", scale="percent"),
        f"{agent} ": Measure(
            f"cost over that under {plain(prices[0]['against'])}", "cost_ratio_mean", 1, "free"
        ),
    }
    figure, (axes,) = grid(1, len(measures), 2.3, 2.6, sharex=True)
    for panel, (title, measure) in zip(axes, measures.items(), strict=True):
        drawn = []
        for place, shield in enumerate(settings.shields):
            nudge = 0.012 * (place - (len(settings.shields) - 1) / 2)
            rows = [row for row in prices if row["shield"] == shield]
            drawn.append(series(panel, rows, measure, nudge, styles[shield]))
        set_scale([panel], measure, np.concatenate(drawn))
        panel.set(xlabel="θ", ylabel=measure.label)
        panel.set_title(title, size=10, weight="bold")
    shield_legend(figure, settings.shields)
    return figure


def _trade_off(settings: CompareSettings, shown: list[Result]) -> Figure:
    figure, axes = sheet(1, settings.agents, 2.6, sharex=True, sharey=True)
    styles = shield_styles(settings.shields)
    for panel, agent in zip(axes[0], settings.agents, strict=True):
        for cell, table, _ in shown:
            if cell.agent == agent:
                docked = np.flatnonzero(table["outcome"] == "docked")[:MOST_POINTS]
                points = table["time"][docked], table["delta_v"][docked]
                panel.plot(*points, ls="", ms=3.5, alpha=0.5, **styles[cell.shield])
        panel.set_xlabel("time to dock (s)")
    axes[0, 0].set(xlim=(0, None), ylim=(0, None), ylabel="delta-v (m/s)")
    axes[0, 0].xaxis.set_major_locator(MaxNLocator(4))
    shield_legend(figure, settings.shields)
    return figure


def _mismatch(settings: CompareSettings, results: list[Result]) -> Figure:
    shields = [shield for shield in settings.shields if shield in ROBUST_SHIELDS]
    thetas = sorted(settings.thetas)
    side = max(2.0, 0.42 * len(thetas))
    figure, axes = sheet(len(shields), settings.agents, side, side, sharex=True, sharey=True)
    for row, shield in zip(axes, shields, strict=True):
        for panel, agent in zip(row, settings.agents, strict=True):
            own = [r for r in results if (r.cell.agent, r.cell.shield) == (agent, shield)]
            _mismatch_panel(panel, thetas, own)
            if shield == "guarded":
                edge = np.repeat(np.arange(len(thetas) + 1) - 0.5, 2)
                outline = [*edge[1:], -0.5], [*edge[:-1], edge[-1]]  # a staircase, closed
                panel.fill(*outline, fill=False, ec=SHIELD_STYLE[shield]["color"], lw=2)
        row[0].set_ylabel(f"θ that {shield} assumes")
    labels = [f"{theta:g}" for theta in thetas]
    axes[0, 0].set_xticks(range(len(thetas)), labels)
    axes[0, 0].set_yticks(range(len(thetas)), labels)
    for panel in axes[-1]:
        panel.set_xlabel("the plant's θ")
    return figure


def _mismatch_panel(panel: Any, thetas: list[float], results: list[Result]) -> None:
    rates = np.zeros((len(thetas), len(thetas)))
    for cell, _, summary in results:
        rate = min(1.0, summary["violation_rate"] + summary["hard_contact_rate"])
        i, j = thetas.index(cell.assumed_theta), thetas.index(cell.theta)
        rates[i, j], ink = rate, "white" if rate > 0.3 else "black"
        text = percent(rate) + (f"\n({percent(summary['deep_rate'])})" if rate else "")
        panel.text(j, i, text, ha="center", va="center", color=ink, size=8)
    edges = np.arange(len(thetas) + 1) - 0.5
    panel.pcolormesh(edges, edges, rates**0.5, cmap="Greys", vmin=0, vmax=1)
    panel.grid(False)
