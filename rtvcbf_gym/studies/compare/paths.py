"""A report's picture of the flown paths, in the frame of the moving cone."""

from itertools import product
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.studies.common.cells import DRAWN
from rtvcbf_gym.studies.common.style import draw_scene, plain, sheet, shield_legend, shield_styles
from rtvcbf_gym.studies.compare.plan import CompareSettings, Result

ALONG = {"r-bar": "radial (m)", "v-bar": "along track (m)"}


def trajectories(settings: CompareSettings, shown: list[Result]) -> Figure:
    """A row for each agent and each axis across the cone, and a column for each seed."""
    scenario, episodes = settings.scenario, len(shown[0].columns[DRAWN + "paths"])
    seeds = [f"seed {settings.seed + episode}" for episode in range(episodes)]
    views = list(product(settings.agents, range(1, scenario.dimensions)))
    # The panels take the cone's shape and scale, however far a craft strays.
    length, slope = -ends(scenario.start.x)[0], np.tan(np.radians(scenario.cone_half_angle_deg))
    reach = 1.15 * (scenario.port.half_width + length * slope)
    height = float(np.clip(8.0 * reach / length, 1.4, 4.0))
    figure, axes = sheet(len(views), seeds, height, sharex=True, sharey=True)
    for row, (agent, axis) in zip(axes, views, strict=True):
        results = [result for result in shown if result.cell.agent == agent]
        for episode, panel in enumerate(row):
            title = f"{plain(agent)}\nt = {_panel(panel, scenario, results, episode, axis):.0f} s"
            panel.text(0.99, 0.98, title, transform=panel.transAxes, ha="right", va="top", size=9)
        row[0].set_ylabel(f"{scenario.axes[axis]} from the axis (m)")
    axes[0, 0].set_ylim(-reach, reach)
    for panel in axes[-1]:
        panel.set_xlabel(ALONG[scenario.approach])
    shield_legend(figure, settings.shields)
    return figure


def _panel(panel: Any, scenario: Scenario, results: list[Result], episode: int, axis: int) -> float:
    """Draw x against one other axis, and return the time at which the debris is shown."""
    n, port = scenario.dimensions, scenario.port
    centre, velocity = np.array([[0.0, port.y, port.z], [0.0, port.vy, port.vz]])[:, :n]
    styles = shield_styles([result.cell.shield for result in results])
    for result in results:
        path, end = result.columns[DRAWN + "paths"][episode], result.columns["steps"][episode]
        time, style = path[:, :1], styles[result.cell.shield]
        place = path[:, 1:] - centre - time * velocity
        x, y = place[:, 0], place[:, axis]
        panel.plot(x[end:], y[end:], ":", lw=1, color=style["color"], scaley=False)
        panel.plot(x[: end + 1], y[: end + 1], lw=1.2, markevery=[-1], ms=5, **style)
    clusters = results[-1].columns[DRAWN + "clusters"][episode] - [*centre, *velocity, 0.0, 0.0]
    nearest = _nearest_step(clusters, time[: end + 1], place[: end + 1])
    panel.plot(x[nearest], y[nearest], "*", ms=8, color=style["color"])
    discs = [(complex(c[0], c[axis]), complex(c[n], c[n + axis]), *c[-2:]) for c in clusters]
    draw_scene(panel, scenario, discs, time[nearest, 0], None)
    return float(time[nearest, 0])


def _nearest_step(clusters: Any, time: Any, place: Any) -> int:
    """The step at which a path comes nearest to any cluster; its last if there is none."""
    n = place.shape[1]
    gaps = [
        np.linalg.norm(place - c[:n] - time * c[n:-2], axis=1) - (c[-2] + time[:, 0] * c[-1])
        for c in clusters
    ]
    return int(np.min(gaps, axis=0).argmin()) if gaps else len(time) - 1
