"""A report's figures against theta: a row for each measure, and the agents side by side."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullLocator

from rtvcbf_gym.studies.common.depth import DEEP
from rtvcbf_gym.studies.common.style import sheet, shield_legend, shield_styles
from rtvcbf_gym.studies.compare.plan import CompareSettings, Result

MOST_TICKS = 5


class Measure(NamedTuple):
    label: str
    key: str  # in the summary. If `<stem>_low` is there too, the interval is drawn.
    factor: float = 100.0
    scale: str = "positive"  # or "percent", "free", "depth" or "clearance"


def against_theta(
    settings: CompareSettings, results: list[Result], measures: tuple[Measure, ...]
) -> Figure:
    agents, shields, styles = settings.agents, settings.shields, shield_styles(settings.shields)
    figure, axes = sheet(len(measures), agents, 1.55, sharex=True, sharey="row")
    for row, measure in zip(axes, measures, strict=True):
        drawn = []
        for panel, agent in zip(row, agents, strict=True):
            own = [result for result in results if result.cell.agent == agent]
            for place, shield in enumerate(shields):
                nudge = 0.012 * (place - (len(shields) - 1) / 2)  # Equal values stay visible.
                cells = [result.summary for result in own if result.cell.shield == shield]
                drawn.append(series(panel, cells, measure, nudge, styles[shield]))
            _explain_gaps(panel, [result.summary for result in own], measure)
        set_scale(row, measure, np.concatenate(drawn))
        row[0].set_ylabel(measure.label)
    thetas = sorted(settings.thetas)
    axes[0, 0].set_xlim(thetas[0] - 0.06, thetas[-1] + 0.06)
    if len(thetas) <= MOST_TICKS and np.diff(thetas).min(initial=1) > 0.12 * np.ptp(thetas):
        axes[0, 0].set_xticks(thetas, [f"{theta:g}" for theta in thetas])
    for panel in axes[-1]:
        panel.set_xlabel("θ")
    shield_legend(figure, shields)
    return figure


def series(
    panel: Any, cells: list[dict[str, Any]], measure: Measure, nudge: float, style: Any
) -> Any:
    """Draw one shield's cells, and return their values."""
    cells = sorted(cells, key=lambda cell: cell["theta"])

    def column(key: str) -> Any:
        values = measure.factor * np.array([cell[key] for cell in cells])
        return np.where(np.isfinite(values), values, np.nan)

    values, stem = column(measure.key), measure.key.rpartition("_")[0]
    thetas = [cell["theta"] + nudge for cell in cells]
    if measure.scale == "depth":
        values[values == 0.0] = np.nan
    panel.plot(thetas, values, ms=4, lw=1.2, **style)
    if f"{stem}_low" in cells[0]:  # One broken line is far quicker than `errorbar`.
        ends = np.column_stack([column(f"{stem}_low"), column(f"{stem}_high"), values * np.nan])
        panel.plot(np.repeat(thetas, 3), ends.ravel(), lw=1.2, color=style["color"])
    return values


def _explain_gaps(panel: Any, cells: list[dict[str, Any]], measure: Measure) -> None:
    """A missing point must not pass for a zero."""
    if measure.scale != "depth" and measure.key != "deep_rate":
        return
    if any(np.isnan(cell["deepest"]) for cell in cells):
        text = "depth unknown where\na violation has no point"
    elif measure.scale == "depth" and not any(cell["violation_rate"] for cell in cells):
        text = "no violation"
    else:
        return
    panel.text(0.5, 0.8, text, transform=panel.transAxes, ha="center", va="center", color="grey")


def set_scale(row: Any, measure: Measure, values: Any) -> None:
    """The panels of a row share their scale."""
    panel, known = row[0], values[np.isfinite(values)]
    if measure.scale == "percent":
        panel.set(ylim=(-5, 105), yticks=(0, 50, 100))
    elif measure.scale in ("depth", "clearance"):
        signed = measure.scale == "clearance"
        low, high = known.min(initial=1.0), known.max(initial=1.0)
        if signed:
            panel.set_yscale("symlog", linthresh=1.0)
            panel.set_ylim(3 * min(low, -0.4), 3 * high)
        else:
            panel.set_yscale("log")
            panel.set_ylim(low / 4, 4 * high)
        panel.yaxis.get_major_locator().set_params(numticks=6)
        panel.yaxis.set_minor_locator(NullLocator())
        panel.yaxis.set_major_formatter("{x:,.10g}")
        for each in row:
            each.axhline(0.0 if signed else 1e3 * DEEP, color="grey", lw=0.8)
    else:
        panel.yaxis.set_major_locator(MaxNLocator(4))
        if measure.scale == "positive":
            # An interval from a few episodes may be huge, and must not flatten the rest.
            top = 1.15 * known.max(initial=0.0) or 1.0
            panel.set_ylim(-0.05 * top, top)
