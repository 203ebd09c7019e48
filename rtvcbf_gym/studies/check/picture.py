"""The picture of a check: the closing speed and the tube, against the range."""

from pathlib import Path

import numpy as np
from matplotlib.ticker import LogLocator

from rtvcbf_gym.envs.rendering import APPLIED_COLOUR, CONE_COLOUR, LIMIT_COLOUR, PORT_COLOUR
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.studies.check.run import Forecast
from rtvcbf_gym.studies.common.style import grid, plain, save_figure


def draw(scenario: Scenario, theta: float, forecast: Forecast, stem: Path) -> Path:
    figure, ((speeds, widths),) = grid(1, 2, 4.6, 3.2, sharex=True)
    figure.suptitle(f"{plain(scenario.name)} at θ = {theta:g}: on the axis, with no debris")
    depth, speed, tube, room = np.array(
        [(s.depth, s.speed or np.nan, s.tube, s.room) for s in forecast.stations]
    ).T
    speeds.plot(depth, speed, ".-", color=APPLIED_COLOUR, label="the most that the guard allows")
    speeds.axhline(scenario.docking_speed, color=PORT_COLOUR, ls="--", label="docking speed")
    if scenario.speed_limit is not None:
        speeds.plot(depth, scenario.speed_limit_at(depth), color=LIMIT_COLOUR, label="speed limit")
    if (refused := np.isnan(speed)).any():
        floor = np.full(refused.sum(), 0.5 * np.nanmin([*speed, scenario.docking_speed]))
        speeds.plot(depth[refused], floor, "x", color="black", label="no closing is allowed")
    widths.fill_between(depth, room, color=CONE_COLOUR, label="room in the cone")
    widths.axhline(scenario.port.half_width, color=PORT_COLOUR, ls="--", label="port's half-width")
    label = "tube of a craft at rest" if np.isfinite(tube).any() else "no tube: too little thrust"
    widths.plot(depth, tube, ".-", color=APPLIED_COLOUR, label=label)
    for panel, name in ((speeds, "closing speed (m/s)"), (widths, "radius (m)")):
        panel.set(xscale="log", yscale="log", xlabel="distance from the port (m)", ylabel=name)
        panel.set_xlim(1.1 * depth[0], 0.9 * depth[-1])
        panel.legend(frameon=False, fontsize=9, loc="upper right")
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_formatter("{x:g}")
    speeds.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    speeds.yaxis.set_minor_formatter("")
    return save_figure(figure, stem)
