"""Ways to the port, and how near each comes to the observed clusters.

A corridor is a straight line that ends in the port's centre, so it is named by its slope. A craft
at the offset c from the cone's axis, a distance D from the port, joins corridor q over a length L,
and faster near the port. After a run of s its offset is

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
from rtvcbf_gym.observations.nearest import DEBRIS_SPEED_SHARE, layout
from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

RINGS = 5  # of corridors round the axis: 91 corridors in space
STEEPEST = 1.5  # slope of a line of aim
NEAR = 1e-9  # m. It only keeps a craft on the port's plane from a division by zero.


class BatchView(NamedTuple):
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
    """How a corridor is chosen. Lengths are in the observation's scales."""

    lead: float  # the nearest that the craft aims ahead
    merge: float  # L
    spread: float  # the outermost corridor, as a share of the cone's slope
    berth: float  # the clearance from a cluster below which a corridor has a cost
    caution: float  # the cost of a corridor that touches a cluster
    centring: float  # the cost of the outermost corridor
    loyalty: float  # the cost of a change of corridor by the cone's slope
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


def read(scenario: Scenario, seen: Floats) -> BatchView:
    at, (length, width, speed) = layout(scenario.dimensions), scales(scenario)
    slow, port = DEBRIS_SPEED_SHARE * speed, port_velocity(scenario)
    position, velocity = seen[:, at.position], seen[:, at.velocity] * speed - port
    slots = seen[:, at.craft_fields :].reshape(len(seen), at.slots, at.debris_fields)
    place, motion = slots[..., at.offset], slots[..., at.debris_velocity] * slow - port
    return BatchView(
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


def clearances(
    view: BatchView, own: Floats, corridors: Floats, merge: float, pace: float
) -> Floats:
    """As (observation, slot, corridor): how far each way passes outside each cluster.

    `own` is the craft's present corridor. A cluster counts as it will be when a craft at `pace` is
    abreast of it. One that is behind the craft, or beyond the port, is farther for that.
    """
    closing = np.maximum(pace - view.closing, 0.5 * pace)
    run = np.clip(view.ahead * pace / closing, 0.0, view.distance[:, None])
    wait, left = run / pace, view.distance[:, None] - run
    kept = left**2 / np.maximum(view.distance, NEAR)[:, None] * np.exp(-run / merge)
    centre = view.offset[:, None] + view.beside + view.drift * wait[..., None]
    # The way is at gap + joined * corridor from the centre. Its square is linear in these terms.
    gap, joined = kept[..., None] * own[:, None] - centre, left - kept
    fixed = np.square(gap).sum(-1) + np.square(view.ahead + view.closing * wait - run)
    terms = np.dstack([fixed, 2.0 * joined[..., None] * gap, np.square(joined)])
    basis = np.vstack([np.ones(len(corridors)), corridors.T, np.square(corridors).sum(-1)])
    squares = terms.reshape(-1, len(basis)) @ basis
    distances = np.sqrt(np.abs(squares, out=squares), out=squares).reshape(
        *run.shape, len(corridors)
    )
    distances -= np.where(view.present, view.radius + view.growth * wait, -np.inf)[..., None]
    return distances


def cone_slope(scenario: Scenario) -> float:
    """For a cone that is nearly a cylinder, the slope that spans the port over one length scale."""
    slope = math.tan(math.radians(scenario.cone_half_angle_deg))
    return max(slope, scenario.port.half_width / scales(scenario).length)


def own_corridor(view: BatchView, lead: float) -> Floats:
    """The corridor that the craft is on. Within `lead` of the port, it counts as that far away."""
    return view.offset / np.maximum(view.distance, lead)[:, None]


def choose(scenario: Scenario, view: BatchView, steering: Steering, pace: float) -> Choice:
    """Score every corridor. A score is a sum over the clusters, so their order does not matter."""
    (length, width, _), cone = scales(scenario), cone_slope(scenario)
    points, merge = fan(scenario.dimensions), steering.merge * length
    corridors, own = steering.spread * cone * points, own_corridor(view, steering.lead * length)
    room = clearances(view, own, corridors, merge, pace)
    short = np.maximum(0.0, 1.0 - room / (steering.berth * width))
    danger = np.einsum("osl,osl->ol", short, short)

    def squared_gaps(slopes: Floats) -> Floats:
        """From each to each corridor, less what is the same for every corridor."""
        return (np.square(corridors).sum(axis=1) - 2.0 * slopes @ corridors.T) / cone**2

    # To join corridor q, the craft flies at the slope (q - own) * lever - own now.
    lever = 1.0 + view.distance[:, None] / merge
    headed = own + (own + view.across / np.maximum(view.along, 0.5 * pace)[:, None]) / lever
    costs = steering.caution * danger + steering.centring * np.square(points).sum(axis=1)
    costs += steering.loyalty * squared_gaps(own)
    costs += steering.steadiness * lever**2 * squared_gaps(headed)
    # Corridors that cost about 1 more than the best are mixed in, so that the aim moves smoothly.
    weights = np.exp(np.maximum(costs.min(axis=1, keepdims=True) - costs, -50.0))
    weights /= weights.sum(axis=1, keepdims=True)
    slope = STEEPEST * into_unit_ball(((weights @ corridors - own) * lever - own) / STEEPEST)
    return Choice(slope, (weights * danger).sum(axis=1))
