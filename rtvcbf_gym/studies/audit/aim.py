"""What a hostile policy can fly at. Vectors are rows of two or three floats, one for each copy."""

from typing import Any

import numpy as np

from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.common.rollout import clusters_of


def length(vectors: Any) -> Any:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))[..., None]


def unit(vectors: Any) -> Any:
    return vectors / np.maximum(length(vectors), 1e-12)


class Aim:
    """Targets in each copy, and the thrust that flies at one. It reads the true state."""

    def __init__(self, fleet: Fleet, choice: Any) -> None:
        """`choice`, in [0, 1] for each copy, picks its cluster."""
        self.scenario, self.period = fleet.scenario, fleet.policy_period
        batch, (count, d) = fleet.simulation.batch, fleet.actions.shape
        self.position, self.velocity = batch.vectors[:, :d], batch.vectors[:, d : 2 * d]
        self.time = batch.logs["time"][:, None]
        self.ahead, self.aside = np.eye(d)[:2]
        port, across = self.scenario.port, "yz"[: d - 1]
        self.port_start = np.array([0.0, *(getattr(port, axis) for axis in across)])
        self.port_velocity = np.array([0.0, *(getattr(port, f"v{axis}") for axis in across)])
        # What `toward` lacks to move with the port.
        self.keep_up = (
            self.port_velocity * self.scenario.mass / self.period / self.scenario.max_thrust
        )
        self.slope = np.tan(np.radians(self.scenario.cone_half_angle_deg))

        clusters, copies = clusters_of(fleet), np.arange(count)
        if not self.scenario.debris:  # A point at the port stands in.
            row = [*self.port_start, *self.port_velocity, 0.0, 0.0]
            clusters = np.tile(row, (count, 1, 1))
        picks = np.minimum((choice * clusters.shape[1]).astype(int), clusters.shape[1] - 1)
        self.cluster = clusters[copies, picks]
        gaps = length(clusters[..., :d] - self.cluster[:, None, :d])[..., 0] - clusters[..., -2]
        gaps[copies, picks] = np.inf
        self.neighbour = clusters[copies, gaps.argmin(axis=1)]

    def port(self) -> Any:
        return self.port_start + self.port_velocity * self.time

    def _now(self, cluster: Any) -> tuple[Any, Any]:
        """Its centre and its radius."""
        d = len(self.ahead)
        centre = cluster[:, :d] + cluster[:, d : 2 * d] * self.time
        return centre, cluster[:, -2:-1] + cluster[:, -1:] * self.time

    def debris(self) -> Any:
        return self._now(self.cluster)[0]

    def outward(self, point: Any) -> Any:
        """The direction from the cone's axis to a point; +y for one on the axis."""
        offset = (point - self.port()) * (1.0 - self.ahead)
        return np.where(length(offset) > 0.0, unit(offset), self.aside)

    def wall(self, point: Any) -> Any:
        """The place on the cone's side that is level with a point, and nearest to it."""
        x = point[:, :1]
        half_width = self.scenario.port.half_width - self.slope * x
        return self.port() + x * self.ahead + half_width * self.outward(point)

    def wedge(self) -> Any:
        """The middle of the narrowest gap between the cluster and the cone."""
        centre, radius = self._now(self.cluster)
        return 0.5 * (self.wall(centre) + centre + radius * self.outward(centre))

    def pinch(self) -> Any:
        """The middle of the gap between the cluster and the one that starts nearest to it."""
        (one, radius), (other, others) = self._now(self.cluster), self._now(self.neighbour)
        return 0.5 * (one + other + (radius - others) * unit(other - one))

    def toward(self, target: Any, pace: Any) -> Any:
        """`pace` is a column, in docking speeds."""
        wanted = pace * self.scenario.docking_speed * unit(target - self.position)
        force = self.scenario.mass * (wanted - self.velocity) / self.period
        return force / self.scenario.max_thrust
