"""Frames of an episode: the cone, the debris, the craft, and the desired and applied thrust."""

import math
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from rtvcbf_gym.envs.common import RENDER_FPS
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.layout import Batch
from rtvcbf_gym.sim.records import OUTCOMES, places
from rtvcbf_gym.socp.status import STATUS_NAMES

SIZE, DPI = (8.0, 3.2), 100  # 800 x 320: multiples of 16, as video codecs prefer
DESIRED_COLOUR, APPLIED_COLOUR, DEBRIS_COLOUR, CONE_COLOUR = (
    "#E69F00",
    "#0072B2",
    "#6E6E6E",
    "#E4EFF7",
)


def cone_outline(scenario: Scenario, time: float, reach: float) -> list[tuple[float, float]]:
    """The corners of the cone at `time`, out to `reach` metres from the port."""
    port = scenario.port
    centre = port.y + port.vy * time
    wide = port.half_width + reach * math.tan(math.radians(scenario.cone_half_angle_deg))
    return [
        (-reach, centre + wide),
        (0.0, centre + port.half_width),
        (0.0, centre - port.half_width),
        (-reach, centre - wide),
    ]


class Painter:
    def __init__(self, scenario: Scenario, window: bool) -> None:
        self.scenario, self.window = scenario, window
        if window:
            from matplotlib import pyplot

            self.figure: Any = pyplot.figure(figsize=SIZE, dpi=DPI)
        else:
            self.figure = Figure(SIZE, DPI)
            FigureCanvasAgg(self.figure)
        axes = self.axes = self.figure.add_axes((0.075, 0.15, 0.91, 0.75))
        self.reach = min(scenario.max_range, -1.1 * ends(scenario.start.x)[0])
        outline = cone_outline(scenario, 0.0, self.reach)
        half_height = max(0.165 * self.reach, min(outline[0][1] - scenario.port.y, self.reach / 2))
        half_width = max(0.53 * self.reach, half_height * 0.91 * SIZE[0] / (0.75 * SIZE[1]))
        half_height = half_width * 0.75 * SIZE[1] / (0.91 * SIZE[0])
        middle = scenario.port.y + scenario.port.vy * scenario.horizon / 4
        axes.set(
            xlim=(-self.reach / 2 - half_width, -self.reach / 2 + half_width),
            ylim=(middle - half_height, middle + half_height),
            xlabel="radial (m)",
            ylabel="along track (m)",
        )
        (self.cone,) = axes.fill(*zip(*outline, strict=True), fc=CONE_COLOUR, ec="#8FAFC6")
        self.clusters = [
            axes.add_patch(Circle((0, 0), 0, fc=DEBRIS_COLOUR, alpha=0.7)) for _ in scenario.debris
        ]
        (self.port,) = axes.plot([], [], color="#009E73", lw=5)
        (self.trail,) = axes.plot([], [], color="black", lw=0.8)
        self.arrows = [
            axes.annotate("", (0, 0), (0, 0), arrowprops=_arrow(colour, width))
            for colour, width in ((DESIRED_COLOUR, 3.0), (APPLIED_COLOUR, 1.5))
        ]
        for label, colour in (("desired", DESIRED_COLOUR), ("applied", APPLIED_COLOUR)):
            axes.plot([], [], color=colour, lw=2, label=f"{label} thrust")
        axes.legend(loc="upper right", frameon=False)
        (self.craft,) = axes.plot([], [], "s", color="black", ms=5)
        self.title = axes.set_title("", loc="left", family="monospace", size=10)

    def paint(self, batch: Batch, index: int, desired: Any, trail: Any) -> Any:
        craft, log = batch.crafts[index], batch.logs[index]
        time, position = float(craft["time"]), craft["position"]
        outline = cone_outline(self.scenario, time, self.reach)
        self.cone.set_xy(outline)
        self.port.set_data(*zip(*outline[1:3], strict=True))
        for circle, cluster in zip(
            self.clusters, batch.barriers[index, FIRST_DEBRIS:], strict=True
        ):
            centre = cluster["origin"] + time * cluster["velocity"]
            radius = cluster["first_radius"] + time * cluster["growth"]
            circle.set(center=(centre.real, centre.imag), radius=radius)
        self.trail.set_data(*np.reshape(trail, (-1, 2)).T)
        self.craft.set_data([position.real], [position.imag])
        for arrow, action in zip(
            self.arrows, (desired, batch.vectors[index, places(2).applied]), strict=True
        ):
            # The length goes with the root of the thrust, so that a gentle command still shows.
            size, angle = min(1.0, math.hypot(*action)), math.atan2(action[1], action[0])
            tip = position + 0.25 * self.reach * math.sqrt(size) * np.exp(1j * angle)
            arrow.xy, arrow.xyann = (tip.real, tip.imag), (position.real, position.imag)
            arrow.set_visible(size > 1e-3)
        state = OUTCOMES[log["outcome"]] if log["outcome"] else STATUS_NAMES[log["status"]]
        self.title.set_text(f"t = {time:5.0f} s   speed {abs(craft['velocity']):.3f} m/s   {state}")
        if self.window:
            self._show()
            return None
        self.figure.canvas.draw()
        return np.asarray(self.figure.canvas.buffer_rgba())[..., :3].copy()

    def _show(self) -> None:
        canvas = self.figure.canvas
        if canvas.required_interactive_framework is None:  # No display: Matplotlib warns once.
            self.figure.show()
            return
        canvas.manager.show()
        canvas.draw_idle()
        canvas.start_event_loop(1 / RENDER_FPS)

    def close(self) -> None:
        if self.window:
            from matplotlib import pyplot

            pyplot.close(self.figure)


def _arrow(colour: str, width: float) -> dict[str, Any]:
    return {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": 0, "shrinkB": 0}
