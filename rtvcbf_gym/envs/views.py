"""What a picture shows, and the ways of looking at it. Each turns space into a page."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.observations import lidar
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.layout import Batch
from rtvcbf_gym.sim.records import places
from rtvcbf_gym.support.checks import Floats

AXIS_NAMES = {
    "r-bar": ("radial", "along track", "orbit normal"),
    "v-bar": ("along track", "toward Earth", "orbit normal"),
}
_ANGLES = np.linspace(0.0, math.tau, 49)
CIRCLE = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


class Scene(NamedTuple):
    """One copy at one time. Every vector has three values, also in the plane."""

    time: float
    position: Floats
    velocity: Floats
    estimate: Floats
    trail: Floats
    desired: Floats
    applied: Floats
    centres: Floats
    tracked: Floats  # the centres as they are estimated
    radii: Floats
    detected: Any
    rays: Floats  # where each ends, if they are shown
    hits: Any  # which of them end at a cluster


def scene_of(batch: Batch, index: int, desired: Any, trail: Any, shows_rays: bool) -> Scene:
    n, task, duration = len(desired), batch.task[0], batch.logs["duration"][index]
    if task["loop_ticks"] and duration > 0.0:  # The action is no thrust, so this is the loop's.
        impulse = batch.ticks["applied"][index] - batch.ticks["change"][index]
        desired = impulse / (duration * batch.world["max_thrust"][0])
    time, vectors, place = float(batch.logs["time"][index]), batch.vectors[index], places(n)
    clusters = batch.barriers[index, FIRST_DEBRIS:]

    def spatial(points: Any) -> Floats:
        points = np.asarray(points, float)
        return np.concatenate([points, np.zeros((*points.shape[:-1], 3 - n))], axis=-1)

    return Scene(
        time,
        spatial(vectors[place.position]),
        spatial(vectors[place.state][n:]),
        spatial(vectors[place.estimate][:n]),
        spatial(np.reshape(trail, (-1, n))),
        spatial(desired),
        spatial(vectors[place.applied]),
        clusters["origin"] + time * clusters["velocity"],
        batch.tracks["position"][index].copy(),
        clusters["first_radius"] + time * clusters["growth"],
        clusters["detected"],
        *_rays(batch, index) if shows_rays else (np.empty((0, 3)), np.empty(0, bool)),
    )


def _rays(batch: Batch, index: int) -> tuple[Floats, Any]:
    """One that meets no cluster is cut short."""
    world = batch.world[0]
    known = Situation(world, world.errors, batch.beliefs[index], batch.tracks[index])
    sight = lidar.line_of_sight(known, lidar.outward_of(world, known.belief))
    directions = [lidar.along(sight, ray) for ray in lidar.RAYS]
    ranges = np.array([lidar.ray_range(known, direction) for direction in directions])
    hits = np.isfinite(ranges)
    longest = min(sight.distance, lidar.FADE * batch.task[0].scales.length)
    return known.belief.position + np.where(hits, ranges, longest)[:, None] * directions, hits


def cone_radius(scenario: Scenario, depth: float) -> float:
    return scenario.port.half_width + depth * math.tan(math.radians(scenario.cone_half_angle_deg))


def port_centre(scenario: Scenario, time: float) -> Floats:
    port = scenario.port
    return np.array([0.0, port.y + port.vy * time, port.z + port.vz * time])


def cone_outline(
    scenario: Scenario, time: float, reach: float, axis: int = 1
) -> list[tuple[float, float]]:
    """The corners of the cone at `time`, out to `reach` metres from the port, in x and `axis`."""
    centre = float(port_centre(scenario, time)[axis])
    narrow, wide = cone_radius(scenario, 0.0), cone_radius(scenario, reach)
    return [
        (-reach, centre + wide),
        (0.0, centre + narrow),
        (0.0, centre - narrow),
        (-reach, centre - wide),
    ]


class View:
    """`limits` are the page's, as left, right, bottom and top. `labels` name its axes, if any."""

    limits: tuple[float, float, float, float]
    labels: tuple[str, str] | None = None
    caption = ""
    shows_tracks = True

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.reach = min(scenario.max_range, -1.1 * ends(scenario.start.x)[0])

    def project(self, scene: Scene, points: Floats) -> tuple[Floats, Floats, Floats]:
        """For rows of points: their places on the page, the scale there, and their depths."""
        raise NotImplementedError

    def cone(self, scene: Scene) -> tuple[list[Any], list[Any], Any]:
        """On the page: the cone's outlines, lines on its surface, and the port."""
        raise NotImplementedError

    def is_seen(self, scene: Scene, points: Floats, radii: Any) -> Any:
        return np.ones(len(points), bool)

    def note(self, scene: Scene) -> str:
        return ""

    def _ring(self, scene: Scene, depth: float) -> Floats:
        ring = np.column_stack(
            [np.full(len(CIRCLE), -depth), cone_radius(self.scenario, depth) * CIRCLE]
        )
        return self.project(scene, ring + port_centre(self.scenario, scene.time))[0]


class Flat(View):
    """x against one other axis, to scale, on a page that is `shape` times as wide as high."""

    def __init__(self, scenario: Scenario, axis: int, shape: float) -> None:
        super().__init__(scenario)
        self.axis, self.shows_tracks = axis, scenario.dimensions == 2
        names, reach = AXIS_NAMES[scenario.approach], self.reach
        self.labels = (f"x, {names[0]} (m)", f"{'xyz'[axis]}, {names[axis]} (m)")
        first, middle = (port_centre(scenario, t)[axis] for t in (0.0, scenario.horizon / 4))
        high = min(1.03 * cone_radius(scenario, reach) + abs(middle - first), reach / 2)
        wide = max(0.53 * reach, high * shape)
        high = wide / shape
        self.limits = (-reach / 2 - wide, -reach / 2 + wide, middle - high, middle + high)

    def project(self, scene: Scene, points: Floats) -> tuple[Floats, Floats, Floats]:
        depths = -points[:, 2] if self.axis == 1 else points[:, 1]
        return points[:, [0, self.axis]], np.ones(len(points)), depths

    def cone(self, scene: Scene) -> tuple[list[Any], list[Any], Any]:
        outline = cone_outline(self.scenario, scene.time, self.reach, self.axis)
        return [outline], [[*outline, outline[0]]], outline[1:3]


class Ahead(View):
    """What lies ahead, along the axis. The unit is the cone's radius where the craft is."""

    caption = "ahead: y to the left, z up"

    def __init__(self, scenario: Scenario, shape: float) -> None:
        super().__init__(scenario)
        self.limits = (-1.2 * shape, 1.2 * shape, -1.2, 1.2)

    def project(self, scene: Scene, points: Floats) -> tuple[Floats, Floats, Floats]:
        scale = 1.0 / cone_radius(self.scenario, -scene.position[0])
        across = (points - port_centre(self.scenario, scene.time))[:, 1:] * (-scale, scale)
        return across, np.full(len(points), scale), points[:, 0]

    def cone(self, scene: Scene) -> tuple[list[Any], list[Any], Any]:
        return [CIRCLE], [CIRCLE], self._ring(scene, 0.0)

    def is_seen(self, scene: Scene, points: Floats, radii: Any) -> Any:
        return points[:, 0] + radii >= scene.position[0]

    def note(self, scene: Scene) -> str:
        return f"cone radius {cone_radius(self.scenario, -scene.position[0]):.2f} m"


class Perspective(View):
    """From a fixed eye behind the start, above it and to its right."""

    caption = "perspective: z up"
    shows_tracks = False
    RINGS, RAYS = 4, 8

    def __init__(self, scenario: Scenario, shape: float) -> None:
        super().__init__(scenario)
        forward = np.array([0.52, 0.79, -0.33])
        right = np.cross(forward, (0.0, 0.0, 1.0))
        basis = np.array([right, np.cross(right, forward), forward])
        self._basis = basis / np.linalg.norm(basis, axis=1, keepdims=True)
        wide, port = cone_radius(scenario, self.reach), port_centre(scenario, scenario.horizon / 4)
        self._distance = 2.0 * max(self.reach, 2.0 * wide)
        self._eye = port - (self.reach / 2, 0.0, 0.0) - self._distance * self._basis[2]
        mouth = np.column_stack([np.full(len(CIRCLE), -self.reach), wide * CIRCLE]) + port
        page = self._through_the_eye(np.vstack([mouth, port]))[0]
        (x, y), (width, height) = (page.max(0) + page.min(0)) / 2, np.ptp(page, axis=0)
        half = 0.55 * max(height, width / shape)
        self.limits = (x - half * shape, x + half * shape, y - half, y + half)

    def _through_the_eye(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        seen = (points - self._eye) @ self._basis.T
        scale = self._distance / np.maximum(seen[:, 2], 0.01 * self._distance)
        return seen[:, :2] * scale[:, None], scale, seen[:, 2]

    def project(self, scene: Scene, points: Floats) -> tuple[Floats, Floats, Floats]:
        return self._through_the_eye(points)

    def is_seen(self, scene: Scene, points: Floats, radii: Any) -> Any:
        return self._through_the_eye(points)[2] > radii

    def cone(self, scene: Scene) -> tuple[list[Any], list[Any], Any]:
        rings = [self._ring(scene, depth) for depth in np.linspace(0, self.reach, self.RINGS + 1)]
        port, mouth = rings[0], rings[-1]
        rays = np.stack([port, mouth], axis=1)[: -1 : len(CIRCLE) // self.RAYS]
        return [_hull(np.vstack([port[:-1:4], mouth[:-1]]))], [*rings[1:], *rays], port


def _hull(points: Floats) -> list[tuple[float, float]]:
    """The convex outline, by the monotone chain."""
    ordered, outline = sorted(map(tuple, points.tolist())), []
    for sweep in (ordered, ordered[::-1]):
        chain: list[Any] = []
        for x, y in sweep:
            while len(chain) > 1:
                (ax, ay), (bx, by) = chain[-2:]
                if (bx - ax) * (y - ay) > (by - ay) * (x - ax):
                    break
                chain.pop()
            chain.append((x, y))
        outline += chain[:-1]
    return outline
