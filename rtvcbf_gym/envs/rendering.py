"""Frames of an episode: cone, debris, the craft and its estimate, and the two thrusts."""

import math
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from rtvcbf_gym.constraints.records import OUTCOMES
from rtvcbf_gym.envs.views import (
    CIRCLE,
    Ahead,
    Flat,
    Perspective,
    Scene,
    View,
    cone_outline,
    port_centre,
    scene_of,
)
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.shield.settings import CERTIFICATES, CERTIFIED, NO_GUARD
from rtvcbf_gym.sim.layout import Batch
from rtvcbf_gym.sim.records import places
from rtvcbf_gym.socp.status import STATUS_NAMES

__all__ = ["CONE_COLOUR", "DEBRIS_COLOUR", "Painter", "cone_outline"]

# In pixels, by the number of dimensions: multiples of 16, as video codecs prefer.
SIZES, DPI = {2: (800, 320), 3: (960, 608)}, 100
DESIRED_COLOUR, APPLIED_COLOUR, ESTIMATE_COLOUR = "#E69F00", "#0072B2", "#D81B60"
DEBRIS_COLOUR, CONE_COLOUR, WALL_COLOUR, PORT_COLOUR = "#6E6E6E", "#E4EFF7", "#8FAFC6", "#009E73"
LIMIT_COLOUR, RAY_COLOUR = "#D55E00", "#7B3294"
GAUGE_HEIGHT = 144  # of the strip that a speed limit adds
ARROW_PIXELS = 110  # of full thrust, in the plane of the page
ARROW_HEAD_PIXELS = 9

_CRAFT: dict[str, Any] = {"marker": "s", "color": "black", "ms": 5, "ls": ""}
_ESTIMATE: dict[str, Any] = {"marker": "o", "color": ESTIMATE_COLOUR, "mfc": "none", "ms": 9}
_ESTIMATE |= {"mew": 1.3, "ls": ""}


class Panel:
    """One view, in the box `left, bottom, width, height` of a figure's pixels."""

    def __init__(self, figure: Any, box: tuple[int, ...], view: View) -> None:
        self.view, navigation = view, view.scenario.navigation
        axes = figure.add_axes(np.divide(box, np.tile(figure.bbox.size, 2)))
        axes.set(xlim=view.limits[:2], ylim=view.limits[2:])
        if view.labels is None:
            axes.set(xticks=[], yticks=[])
            axes.set_xlabel(view.caption, size=9)
        else:
            axes.set_xlabel(view.labels[0], size=9, labelpad=2)
            axes.set_ylabel(view.labels[1], size=9, labelpad=2)
            axes.tick_params(labelsize=8)
        self.pixel = (view.limits[1] - view.limits[0]) / box[2]
        self.shows_tracks = view.shows_tracks and navigation.debris_position > 0.0

        def shapes(kind: Any, **style: Any) -> Any:
            return axes.add_collection(kind([], zorder=2, **style), autolim=False)

        # In the order in which they are drawn.
        self.cone = shapes(PolyCollection, fc=CONE_COLOUR, lw=0)
        self.walls = shapes(LineCollection, color=WALL_COLOUR, lw=0.7)
        (self.port,) = axes.plot([], [], color=PORT_COLOUR, lw=5 if view.labels else 2.5)
        self.port.set_snap(False)  # Snapped to pixels, a far port has no length and vanishes.
        self.clusters = shapes(PolyCollection, ec="#404040", lw=0.6)
        self.unseen = shapes(LineCollection, color=DEBRIS_COLOUR, lw=1.0, ls=":")
        self.tracks = shapes(LineCollection, color=ESTIMATE_COLOUR, lw=0.6)
        self.rays = shapes(LineCollection, lw=0.6)
        (self.trail,) = axes.plot([], [], color="black", lw=0.8)
        self.arrows = shapes(LineCollection, color=[DESIRED_COLOUR, APPLIED_COLOUR], lw=[4.0, 1.6])
        (self.craft,) = axes.plot([], [], **_CRAFT)
        (self.estimate,) = axes.plot([], [], visible=navigation.has_state_error, **_ESTIMATE)
        self.note = axes.text(0.02, 0.02, "", size=8, transform=axes.transAxes)
        self.artists = [
            self.cone, self.walls, self.port, self.clusters, self.unseen, self.tracks, self.rays,
            self.trail, self.arrows, self.craft, self.estimate, self.note,
        ]  # fmt: skip

    def show(self, scene: Scene) -> None:
        view = self.view
        outlines, walls, port = view.cone(scene)
        self.cone.set_verts(outlines)
        self.walls.set_segments(walls)
        self.port.set_data(*np.transpose(port))
        self._show_clusters(scene)
        trail = scene.trail[view.is_seen(scene, scene.trail, 0.0)]
        self.trail.set_data(*view.project(scene, trail)[0].T)
        craft, estimate = view.project(scene, np.array([scene.position, scene.estimate]))[0]
        self.craft.set_data(*craft[:, None])
        self.estimate.set_data(*estimate[:, None])
        self.rays.set_segments([(estimate, end) for end in view.project(scene, scene.rays)[0]])
        self.rays.set_color([(RAY_COLOUR, 0.7 if hit else 0.15) for hit in scene.hits])
        self.arrows.set_segments([self._arrow(scene, a) for a in (scene.desired, scene.applied)])
        self.note.set_text(view.note(scene))

    def _show_clusters(self, scene: Scene) -> None:
        centres, scale, depth = self.view.project(scene, scene.centres)
        circles = (scale * scene.radii)[:, None, None] * CIRCLE
        order = np.argsort(-depth)
        order = order[self.view.is_seen(scene, scene.centres, scene.radii)[order]]
        known, unseen = order[scene.detected[order]], order[~scene.detected[order]]
        self.clusters.set_verts(centres[known, None] + circles[known])
        # The farther of them are paler.
        palest = 0.55 if self.view.scenario.dimensions == 3 else 0.0
        paleness = np.linspace(0.0, palest, len(known))[::-1, None]
        colours = paleness + (1.0 - paleness) * to_rgb(DEBRIS_COLOUR)
        self.clusters.set_facecolor(np.column_stack([colours, np.full(len(known), 0.75)]))
        self.unseen.set_segments(centres[unseen, None] + circles[unseen])
        if self.shows_tracks:
            tracked = self.view.project(scene, scene.tracked)[0]
            self.tracks.set_segments(tracked[known, None] + circles[known])

    def _arrow(self, scene: Scene, action: Any) -> Any:
        """Its length goes with the root of the thrust, so that a gentle command still shows."""
        size = math.hypot(*action)
        if size < 1e-3:
            return np.empty((0, 2))
        nudge = 1e-4 * self.view.reach
        ends = np.array([scene.position, scene.position + action / size * nudge])
        (tail, ahead), scale, _ = self.view.project(scene, ends)
        shaft = complex(*(ahead - tail)) / (nudge * scale[0]) * ARROW_PIXELS * min(1.0, size) ** 0.5
        barb = -shaft * ARROW_HEAD_PIXELS / max(abs(shaft), 2 * ARROW_HEAD_PIXELS)
        path = np.array([0, shaft, shaft + barb * (1 + 0.4j), shaft, shaft + barb * (1 - 0.4j)])
        return tail + self.pixel * np.column_stack([path.real, path.imag])


class Gauge:
    """The speed limit against the distance from the port, and where the craft stands to it."""

    def __init__(self, figure: Any, scenario: Scenario) -> None:
        self.scenario, width = scenario, figure.bbox.width
        box = (60, 40, width - 72, GAUGE_HEIGHT - 48)
        axes = figure.add_axes(np.divide(box, np.tile(figure.bbox.size, 2)))
        ends = np.array([View(scenario).reach, 0.0])
        limits = np.broadcast_to(scenario.speed_limit_at(ends), 2)
        axes.plot(ends, limits, color=LIMIT_COLOUR, lw=1.2)
        axes.text(
            0.99,
            0.85,
            "speed limit",
            color=LIMIT_COLOUR,
            size=8,
            ha="right",
            transform=axes.transAxes,
        )
        axes.set(xlim=ends, ylim=(0.0, 1.3 * limits[0]))
        axes.set_xlabel("distance from the port (m)", size=9, labelpad=2)
        axes.set_ylabel("speed (m/s)", size=9, labelpad=2)
        axes.tick_params(labelsize=8)
        self.artists = axes.plot([], [], **_CRAFT)

    def show(self, scene: Scene) -> None:
        port = port_centre(self.scenario, scene.time)
        relative = scene.velocity - (port_centre(self.scenario, scene.time + 1.0) - port)
        self.artists[0].set_data([math.dist(scene.position, port)], [math.hypot(*relative)])


class Painter:
    """Returns frames or, given the seconds to `pause` at each, shows them in a window."""

    def __init__(self, scenario: Scenario, pause: float | None = None, rays: bool = False) -> None:
        self.scenario, self.pause, self.rays = scenario, pause, rays
        width, height = SIZES[scenario.dimensions]
        below = 0 if scenario.speed_limit is None else GAUGE_HEIGHT
        height += below
        if pause is None:
            self.figure: Any = Figure((width / DPI, height / DPI), DPI)
            FigureCanvasAgg(self.figure)
        else:
            from matplotlib import pyplot

            self.figure = pyplot.figure(figsize=(width / DPI, height / DPI), dpi=DPI)
        self.panels: list[Panel | Gauge] = [Gauge(self.figure, scenario)] if below else []
        for (left, bottom, *size), view in _layout(scenario):
            self.panels.append(Panel(self.figure, (left, bottom + below, *size), view))
        self.figure.legend(
            handles=_legend(scenario, rays), loc="upper left", ncols=8, frameon=False, fontsize=8,
            bbox_to_anchor=(56 / width, 1 - 22 / height), borderaxespad=0, columnspacing=1.2,
            handlelength=1.4, handletextpad=0.5,
        )  # fmt: skip
        self.title = self.figure.text(60 / width, 1 - 17 / height, "", family="monospace", size=9)
        self.artists = [*(artist for panel in self.panels for artist in panel.artists), self.title]
        if pause is None:  # Axes and legend cost most of a frame, so they are drawn once.
            self.figure.canvas.draw()
            self.background = self.figure.canvas.copy_from_bbox(self.figure.bbox)

    def paint(self, batch: Batch, index: int, desired: Any, trail: Any) -> Any:
        scene = scene_of(batch, index, desired, trail, self.rays)
        for panel in self.panels:
            panel.show(scene)
        self.title.set_text(_headline(self.scenario, batch, index))
        canvas = self.figure.canvas
        if self.pause is None:
            canvas.restore_region(self.background)
            for artist in self.artists:
                self.figure.draw_artist(artist)
            rgba = np.asarray(canvas.buffer_rgba())
            return np.stack([rgba[..., channel] for channel in range(3)], axis=-1)
        if canvas.required_interactive_framework is None:  # No display: Matplotlib warns once.
            self.figure.show()
        else:
            canvas.manager.show()
            canvas.draw_idle()
            canvas.start_event_loop(self.pause)
        return None

    def close(self) -> None:
        if self.pause is not None:
            from matplotlib import pyplot

            pyplot.close(self.figure)


def _layout(scenario: Scenario) -> list[tuple[tuple[int, int, int, int], View]]:
    if scenario.dimensions == 2:
        return [((60, 40, 728, 232), Flat(scenario, 1, 728 / 232))]
    return [
        ((60, 322, 480, 238), Flat(scenario, 1, 480 / 238)),
        ((60, 40, 480, 238), Flat(scenario, 2, 480 / 238)),
        ((556, 322, 392, 238), Perspective(scenario, 392 / 238)),
        ((556, 22, 392, 276), Ahead(scenario, 392 / 276)),
    ]


def _legend(scenario: Scenario, rays: bool) -> list[Line2D]:
    navigation, disc = scenario.navigation, {"marker": "o", "ms": 8, "ls": ""}
    entries: list[tuple[str, Any, dict[str, Any]]] = [
        ("craft", True, _CRAFT),
        ("estimate", navigation.has_state_error or navigation.debris_position, _ESTIMATE),
        ("desired thrust", True, {"color": DESIRED_COLOUR, "lw": 3}),
        ("applied thrust", True, {"color": APPLIED_COLOUR}),
        ("port", True, {"color": PORT_COLOUR, "lw": 4}),
        ("debris", scenario.debris, {"color": DEBRIS_COLOUR, **disc}),
        (
            "undetected debris",
            scenario.debris and navigation.detection_range,
            {"color": DEBRIS_COLOUR, "ls": ":"},
        ),
        ("rays", rays, {"color": RAY_COLOUR, "lw": 0.8}),
    ]
    return [Line2D([], [], label=label, **style) for label, shown, style in entries if shown]


def _headline(scenario: Scenario, batch: Batch, index: int) -> str:
    log, n = batch.logs[index], scenario.dimensions
    speed = math.hypot(*batch.vectors[index, places(n).state][n:])
    state = OUTCOMES[log["outcome"]] if log["outcome"] else STATUS_NAMES[log["status"]]
    verdict = CERTIFICATES[log["verdict"]]
    if log["certificate"] not in (CERTIFIED, NO_GUARD):
        verdict = f"not certified: {verdict}"
    return f"t = {log['time']:5.0f} s   speed {speed:.3f} m/s   {state:<13} {verdict}"
