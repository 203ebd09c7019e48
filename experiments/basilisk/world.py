"""One flight's mission, and the verdict on its path. It uses none of the project's physics."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym import Scenario

INCLINATION_DEG = 92.0  # ICESat-2's, at which J2 rolls the orbit's plane
SAMPLES = 8  # The path is judged at this many points between two of its nodes.


def draw_mission(scenario: Scenario, rng: np.random.Generator) -> Scenario:
    """The scenario with a number drawn from each range, and its orbit turned at random."""

    def drawn(table: Any) -> dict[str, Any]:
        return {key: rng.uniform(*v) if isinstance(v, tuple) else v for key, v in table}

    turned = {key: rng.uniform(0.0, 360.0) for key in ("raan_deg", "argument_of_perigee_deg")}
    return scenario.replace(
        start=drawn(scenario.start),
        debris=[drawn(cluster) for cluster in scenario.debris],
        orbit=drawn(scenario.orbit) | turned | {"inclination_deg": INCLINATION_DEG},
    )


class Threats(NamedTuple):
    """Unit vectors from the craft."""

    clusters: Any  # toward each
    cluster: Any  # toward the nearest
    wall: Any
    nearest: Any  # toward whichever is nearest: a cluster, the wall or the port's plane


class World:
    def __init__(self, mission: Scenario) -> None:
        keys, port = [*mission.state_keys, "radius", "growth"], mission.port
        self.mission = mission
        self._first = np.array([[getattr(one, key) for key in keys] for one in mission.debris])
        self._first = self._first.reshape(-1, len(keys))
        self._rates = np.zeros_like(self._first)
        self._rates[:, :3], self._rates[:, 6] = self._first[:, 3:6], self._first[:, 7]
        self._port = np.array([0.0, port.y, port.z])
        self._port_velocity = np.array([0.0, port.vy, port.vz])
        angle = math.radians(mission.cone_half_angle_deg)
        self._sine, self._cosine = math.sin(angle), math.cos(angle)

    def debris(self, time: float) -> Any:
        """The true rows: position, velocity, radius and growth."""
        return self._first + time * self._rates

    def _wall_clearance(self, x: Any, from_axis: Any) -> Any:
        return self._cosine * (self.mission.port.half_width - from_axis) - self._sine * x

    def threats(self, time: float, p: Any, debris: Any) -> Threats:
        offsets = debris[:, :3] - p
        distances = np.sqrt((offsets * offsets).sum(axis=1))
        ways, gaps = offsets / distances[:, None], distances - debris[:, 6]
        x, y, z = (p - self._port - time * self._port_velocity).tolist()
        across, angle = math.hypot(y, z), math.atan2(z, y)
        wall = np.array(
            [self._sine, self._cosine * math.cos(angle), self._cosine * math.sin(angle)]
        )
        gap, cluster = (gaps.min(), ways[gaps.argmin()]) if len(gaps) else (math.inf, wall)
        _, nearest = min(
            (gap, cluster),
            (self._wall_clearance(x, across), wall),
            (-x, np.array([1.0, 0.0, 0.0])),
            key=lambda pair: pair[0],
        )
        return Threats(ways, cluster, wall, nearest)

    def judge(self, path: Any) -> dict[str, Any]:
        """`path` has rows of time, position and velocity. The flight ends where x first reaches 0.

        A flight goes on through a violation, so that its depth is known.
        """
        time, p, v = _between_nodes(np.array(path))
        touched = p[-1, 0] >= 0.0
        if touched:
            last = int(np.argmax(p[:, 0] >= 0.0))
            share = -p[last - 1, 0] / (p[last, 0] - p[last - 1, 0])
            for values in (time, p, v):
                values[last] += (share - 1.0) * (values[last] - values[last - 1])
            time, p, v = time[: last + 1], p[: last + 1], v[: last + 1]
        across = (p - self._port - time[:, None] * self._port_velocity)[:, 1:]
        wall, debris = self._wall_clearance(p[:, 0], np.hypot(*across.T)).min(), math.inf
        for row in self._first:
            distances = np.linalg.norm(p - row[:3] - time[:, None] * row[3:6], axis=1)
            debris = min(debris, (distances - row[6] - time * row[7]).min())
        speed = np.linalg.norm(v[-1] - self._port_velocity) if touched else 0.0
        hard, violated = speed > self.mission.docking_speed, min(wall, debris) < 0.0
        return {
            "docked": bool(touched and not hard and not violated),
            "violation": bool(violated),
            "hard_contact": bool(hard),
            "clearance": float(min(wall, debris)),
            "contact_speed": float(speed),
            "time": float(time[-1]),
        }


def _between_nodes(path: Any) -> tuple[Any, Any, Any]:
    """Under a constant force the velocity is a straight line, and the position a parabola."""
    share = (np.arange(SAMPLES) / SAMPLES)[None, :, None]
    first, change = path[:-1, None], np.diff(path, axis=0)[:, None]
    points = first + share * change
    points[..., 1:4] -= 0.5 * share * (1.0 - share) * change[..., :1] * change[..., 4:]
    points = np.vstack([points.reshape(-1, 7), path[-1]])
    return points[:, 0], points[:, 1:4], points[:, 4:]
