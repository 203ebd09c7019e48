"""Ways to the port, and how near each comes to the observed clusters.

A lane is a straight line that ends in the port's centre, so it is named by its slope. A craft at
the offset c from the cone's axis, a distance D from the port, joins lane q over a length L, and
faster near the port. After a run of s its offset is

    (D - s) (q + (c / D - q) exp(-s / L) (1 - s / D)).

The rest of such a way is again such a way, so a choice stays good without being remembered.
Everything is in SI units, in the frame of the moving port, for two or three dimensions.
Stored 3-D pilots depend on all of it: a change takes a new policy format.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtvcbf_gym.agents.base import into_unit_ball
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.observation import DEBRIS_SPEED_SHARE, layout, scales
from rtvcbf_gym.support.checks import Floats

RINGS = 5  # of lanes round the axis: 91 lanes in space
STEEPEST = 1.5  # slope of a line of aim
NEAR = 1e-9  # m. It only keeps a craft on the port's plane from a division by zero.


class Sight(NamedTuple):
    """A batch of observations. A last axis runs across the approach: y, and in space z."""

    distance: Floats  # to the port's plane
    offset: Floats  # from the cone's axis
    along: Floats  # speed toward the port
    across: Floats  # velocity
    # For each observation, a row for each slot:
    present: NDArray[np.bool_]
    ahead: Floats
    beside: Floats
    radius: Floats
    closing: Floats  # the cluster's own speed along x
    drift: Floats
    growth: Floats

    def state(self) -> tuple[Floats, Floats]:
        """The craft's position and velocity."""
        position = np.column_stack([-self.distance, self.offset])
        return position, np.column_stack([self.along, self.across])


@dataclass(frozen=True)
class Steering:
    """How a lane is chosen. Lengths are in the observation's scales."""

    lead: float  # the nearest that the craft aims ahead
    merge: float  # L
    spread: float  # the outermost lane, as a share of the cone's slope
    berth: float  # the clearance from a cluster below which a lane has a cost
    caution: float  # the cost of a lane that touches a cluster
    centring: float  # the cost of the outermost lane
    loyalty: float  # the cost of a change of lane by the cone's slope
    steadiness: float  # the cost of a turn by the cone's slope


class Choice(NamedTuple):
    slope: Floats  # of the line of aim, against the cone's axis
    danger: Floats  # of that way: 0 if it keeps its berth, and 1 for each cluster that it touches


def port_velocity(scenario: Scenario) -> Floats:
    return np.array([0.0, scenario.port.vy, scenario.port.vz][: scenario.dimensions])


def port_position(scenario: Scenario, time: Any) -> Floats:
    """At each time, in the target's frame."""
    start = np.array([0.0, scenario.port.y, scenario.port.z][: scenario.dimensions])
    return start + np.multiply.outer(time, port_velocity(scenario))


def read(scenario: Scenario, seen: Floats) -> Sight:
    at, (length, width, speed) = layout(scenario.dimensions), scales(scenario)
    slow, port = DEBRIS_SPEED_SHARE * speed, port_velocity(scenario)
    position, velocity = seen[:, at.position], seen[:, at.velocity] * speed - port
    slots = seen[:, at.craft_fields :].reshape(len(seen), at.slots, at.debris_fields)
    place, motion = slots[..., at.offset], slots[..., at.debris_velocity] * slow - port
    return Sight(
        np.maximum(0.0, -position[:, 0]) * length,
        position[:, 1:] * width,
        velocity[:, 0],
        velocity[:, 1:],
        slots[..., at.present] > 0.5,
        place[..., 0] * length / 2,
        place[..., 1:] * width,
        slots[..., at.radius] * width,
        motion[..., 0],
        motion[..., 1:],
        slots[..., at.growth] * slow,
    )


@functools.cache
def fan(dimensions: int, rings: int = RINGS) -> Floats:
    """Evenly spread points of the unit ball across the approach, with its centre first."""
    points = [np.zeros((1, dimensions - 1))]
    for ring in range(1, rings + 1):
        angles = np.linspace(0.0, math.tau, 2 if dimensions == 2 else 6 * ring, endpoint=False)
        points.append(ring / rings * np.column_stack([np.cos(angles), np.sin(angles)]))
    return np.vstack([part[:, : dimensions - 1] for part in points])


def clearances(sight: Sight, own: Floats, lanes: Floats, merge: float, pace: float) -> Floats:
    """As (observation, slot, lane): how far each way passes outside each cluster.

    `own` is the craft's present lane. A cluster counts as it will be when a craft at `pace` is
    abreast of it. One that is behind the craft, or beyond the port, is farther for that.
    """
    closing = np.maximum(pace - sight.closing, 0.5 * pace)
    run = np.clip(sight.ahead * pace / closing, 0.0, sight.distance[:, None])
    wait, left = run / pace, sight.distance[:, None] - run
    kept = left**2 / np.maximum(sight.distance, NEAR)[:, None] * np.exp(-run / merge)
    centre = sight.offset[:, None] + sight.beside + sight.drift * wait[..., None]
    # The way is at gap + joined * lane from the centre. Its square is linear in these terms.
    gap, joined = kept[..., None] * own[:, None] - centre, left - kept
    fixed = np.square(gap).sum(-1) + np.square(sight.ahead + sight.closing * wait - run)
    terms = np.dstack([fixed, 2.0 * joined[..., None] * gap, np.square(joined)])
    basis = np.vstack([np.ones(len(lanes)), lanes.T, np.square(lanes).sum(-1)])
    squares = terms.reshape(-1, len(basis)) @ basis
    distances = np.sqrt(np.abs(squares, out=squares), out=squares).reshape(*run.shape, len(lanes))
    distances -= np.where(sight.present, sight.radius + sight.growth * wait, -np.inf)[..., None]
    return distances


def cone_slope(scenario: Scenario) -> float:
    """For a cone that is nearly a cylinder, the slope that spans the port over one length scale."""
    slope = math.tan(math.radians(scenario.cone_half_angle_deg))
    return max(slope, scenario.port.half_width / scales(scenario).length)


def own_lane(sight: Sight, lead: float) -> Floats:
    """The lane that the craft is on. Within `lead` of the port, it counts as that far away."""
    return sight.offset / np.maximum(sight.distance, lead)[:, None]


def choose(scenario: Scenario, sight: Sight, steering: Steering, pace: float) -> Choice:
    """Score every lane. The score is a sum over the clusters, so their order does not matter."""
    (length, width, _), cone = scales(scenario), cone_slope(scenario)
    points, merge = fan(scenario.dimensions), steering.merge * length
    lanes, own = steering.spread * cone * points, own_lane(sight, steering.lead * length)
    room = clearances(sight, own, lanes, merge, pace)
    short = np.maximum(0.0, 1.0 - room / (steering.berth * width))
    danger = np.einsum("osl,osl->ol", short, short)

    def squared_gaps(slopes: Floats) -> Floats:
        """From each to each lane, less what is the same for every lane."""
        return (np.square(lanes).sum(axis=1) - 2.0 * slopes @ lanes.T) / cone**2

    # To join lane q, the craft flies at the slope (q - own) * lever - own now.
    lever = 1.0 + sight.distance[:, None] / merge
    headed = own + (own + sight.across / np.maximum(sight.along, 0.5 * pace)[:, None]) / lever
    costs = steering.caution * danger + steering.centring * np.square(points).sum(axis=1)
    costs += steering.loyalty * squared_gaps(own)
    costs += steering.steadiness * lever**2 * squared_gaps(headed)
    # Lanes that cost about 1 more than the best are mixed in, so that the aim moves smoothly.
    weights = np.exp(np.maximum(costs.min(axis=1, keepdims=True) - costs, -50.0))
    weights /= weights.sum(axis=1, keepdims=True)
    slope = STEEPEST * into_unit_ball(((weights @ lanes - own) * lever - own) / STEEPEST)
    return Choice(slope, (weights * danger).sum(axis=1))
