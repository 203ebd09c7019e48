"""What a learned pilot sees and what it commands, in the frame of its line of sight to the port.

Everything here follows from the observation, the scenario's fixed figures and the assumed theta.
Lengths and speeds are in the observation's scales, so a pilot carries over to other scenarios.
Stored policies depend on every number here: a change to one takes a new policy format.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtvcbf_gym.agents import spatial_pilot
from rtvcbf_gym.agents.corridors import port_velocity
from rtvcbf_gym.envs.velocity import VelocityLoop
from rtvcbf_gym.observations import nearest as field
from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

CRAFT_FEATURES = {2: 16, 3: 20}
CLUSTER_FEATURES = 12
LIMIT = 5.0  # of each feature and each output
# The line of sight ends this far behind the port, so that it has no singularity.
LEAD = 0.01
# The change of velocity for an output of 1, along the line of sight and across it.
CHANGE = (0.3, 0.15)
# The velocity loop's gain, per crossing time: 0.5/s in the built-in scenarios.
GAIN = 50.0


@dataclass(frozen=True)
class FeatureSpec:
    clusters: int  # how many of those ahead a planar pilot is shown; in space 0, as all are pooled
    thetas: Sequence[float]  # the range that it was trained on; it is shown no theta outside it
    dimensions: int = 2

    def __post_init__(self) -> None:
        low, high = self.thetas
        counts = {2: range(field.DEBRIS_SLOTS + 1), 3: range(1)}.get(self.dimensions, ())
        if self.clusters not in counts or not 0.0 <= low <= high < 1.0:
            raise ValueError(f"no pilot has {self}")

    @property
    def size(self) -> int:
        debris = (
            spatial_pilot.FEATURES if self.dimensions == 3 else CLUSTER_FEATURES * self.clusters
        )
        return CRAFT_FEATURES[self.dimensions] + debris

    def as_json(self) -> dict[str, Any]:
        """Planar ones do not state their dimensions, so that earlier releases can read them."""
        return {k: v for k, v in vars(self).items() if (k, v) != ("dimensions", 2)}


class PilotInterface:
    """In each method, `seen` is a batch of observations."""

    def __init__(self, feature_spec: FeatureSpec, scenario: Scenario, policy_period: float) -> None:
        self.feature_spec, self.scenario, self.policy_period = feature_spec, scenario, policy_period
        self.length, self.width, self.speed = scales(scenario)
        self.crossing_time = self.length / self.speed  # 100 s in the built-in scenarios
        self.loop = VelocityLoop(gain=GAIN / self.crossing_time)
        self.at = field.layout(scenario.dimensions)
        self._port_speed = port_velocity(scenario)[1:] / self.speed

    def features(self, seen: Floats, thetas: Floats) -> Floats:
        """The network's input: of order 1, and steep where a small difference matters."""
        at, (distance, slope) = self.at, self._line_of_sight(seen)
        velocity = seen[:, at.velocity].T
        along = velocity[0]
        across = velocity[1:] - self._port_speed[:, None] - slope * along
        arrival = distance / np.maximum(along, 0.2)  # in crossing times
        low, high = self.feature_spec.thetas
        thetas = np.clip(thetas, low, high)
        columns = [  # Each that is unpacked has a value for y and, in space, for z.
            2.0 * distance - 1.0,
            2.0 * seen[:, at.near_port],
            2.0 / (1.0 + 150.0 * distance),
            *(2.0 * seen[:, at.position].T[1:]),
            *(2.0 * seen[:, at.across_cone].T),
            2.0 / (1.0 + 10.0 * np.maximum(0.0, seen[:, at.wall_clearance])),
            3.0 * along - 2.0,
            *(8.0 * across),
            np.exp(-np.square(5.0 * along)),  # It is at rest.
            np.tanh(10.0 * along - 4.5),  # It is too fast to dock.
            2.0 * np.exp(-10.0 * arrival),
            4.0 * np.maximum(0.0, along - 0.4) * np.exp(-8.0 * arrival),  # It must brake soon.
            *(5.0 * across * arrival * np.exp(-2.5 * arrival) * self.length / self.width),
            np.exp(-5.0 * seen[:, at.time_left]),
            3.0 * thetas - 1.5,
            2.0 * thetas**6,  # The thrust that is sure, 1 - theta, shrinks fastest near 1.
        ]
        if self.feature_spec.dimensions == 3:
            columns.extend(spatial_pilot.features(self.scenario, seen))
        else:
            columns.extend(self._clusters(seen, distance, slope[0], across[0]))
        return np.clip(np.array(columns).T, -LIMIT, LIMIT)

    def _clusters(
        self, seen: Floats, distance: Floats, slope: Floats, across: Floats
    ) -> Iterator[Floats]:
        slots = seen[:, field.CRAFT_FIELDS :].reshape(len(seen), field.DEBRIS_SLOTS, -1)
        # Clusters are shown in the order in which they will be passed, and fade once they are.
        reach = slots[..., field.DX] * self.length / (2 * self.width) + slots[..., field.RADIUS]
        weights = slots[..., field.PRESENT] * np.clip(2.0 * reach + 1.0, 0.0, 1.0)
        order = np.argsort(np.where(weights > 0.0, reach, np.inf), axis=1, kind="stable")
        rows = np.arange(len(seen))
        for slot in order.T[: self.feature_spec.clusters]:
            cluster = self._cluster(seen, slots[rows, slot].T, distance, slope, across)
            yield from weights[rows, slot] * np.array(cluster)

    def _cluster(
        self, seen: Floats, cluster: Floats, distance: Floats, slope: Floats, across: Floats
    ) -> list[Floats]:
        """Where a cluster will be when the craft passes it. Lengths are in widths here."""
        scenario, slow = self.scenario, field.DEBRIS_SPEED_SHARE
        widths = self.length / self.width
        ahead = cluster[field.DX] * widths / 2
        wait = np.maximum(ahead, 0.0) / np.maximum(seen[:, field.VX], 0.6)
        beside = cluster[field.DY] + (cluster[field.DEBRIS_VY] * slow - self._port_speed[0]) * wait
        radius = cluster[field.RADIUS] + cluster[field.GROWTH] * slow * wait
        off_line = beside - slope * ahead
        miss = off_line - across * wait  # if the craft coasts
        spread = math.tan(math.radians(scenario.cone_half_angle_deg))
        half_width = scenario.port.half_width / self.width
        half_width += spread * np.maximum(distance * widths - ahead, 0.0)
        off_axis, run = beside + seen[:, field.OFFSET], np.maximum(ahead, 0.0) + 1.0
        # It can pass on the side that it is heading for, or on the side with more room.
        headed, roomy = np.tanh(10.0 * miss), np.tanh(10.0 * off_axis)
        tight = np.exp(-3.0 * np.maximum(0.0, half_width - radius + headed * off_axis))

        def turn(side: Floats) -> Floats:
            return 10.0 * side * np.maximum(0.0, radius + 0.4 - side * miss) / run

        return [
            np.ones(len(seen)),
            np.tanh(ahead),
            2.0 * cluster[field.NEARNESS],
            10.0 * off_line / run,
            10.0 * radius / run,
            3.0 * off_axis,
            3.0 * (half_width - radius) - 1.5,
            headed,
            turn(headed),
            turn(roomy),
            3.0 * tight,
            6.0 * tight * headed,
        ]

    def _line_of_sight(self, seen: Floats) -> tuple[Floats, Floats]:
        """The distance to the port's plane, and a row of slopes of the way there for y and z."""
        distance = np.maximum(0.0, -seen[:, field.X])
        offset = seen[:, self.at.position].T[1:]
        return distance, -offset * self.width / (self.length * (distance + LEAD))

    def axes(self, seen: Floats) -> Floats:
        """For each observation, the matrix whose columns are the changes for outputs of 1."""
        changes = np.repeat(CHANGE, [1, self.scenario.dimensions - 1])
        axes = np.tile(self.speed * np.diag(changes), (len(seen), 1, 1))
        axes[:, 1:, 0] = axes[:, :1, 0] * self._line_of_sight(seen)[1].T
        return axes

    def velocity(self, seen: Floats, outputs: Any) -> Floats:
        """The velocities, in m/s, that the network's outputs name."""
        return self.speed * seen[:, self.at.velocity] + change(self.axes(seen), outputs)

    def thrust(self, seen: Any, wanted: Floats) -> Floats:
        return self.loop.thrust(self.scenario, self.policy_period, wanted, seen)


def change(axes: Any, outputs: Any) -> Any:
    """The change of velocity that the outputs name, as NumPy arrays or as tensors.

    It goes with the output's square. So zero coasts, and exploration around zero burns hardly any
    fuel, while a burn is still in easy reach.
    """
    outputs = outputs.clip(-LIMIT, LIMIT)
    return (axes * (outputs * abs(outputs))[:, None, :]).sum(-1)
