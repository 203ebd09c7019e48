"""Ways to the port, and how near each comes to the observed clusters.

A lane is a straight line that ends in the port's centre, so it is named by its slope. A craft at
the offset c from the cone's axis, a distance D from the port, joins lane q over a length L. After
a run of s its offset is

    (D - s) (q + (c / D - q) exp(-s / L)).

The rest of such a way is again such a way, so a choice stays good without being remembered.
Everything is in SI units, in the frame of the moving port, for two or three dimensions.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.observation import DEBRIS_SPEED_SHARE, layout, scales
from rtvcbf_gym.support.checks import Floats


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


def port_velocity(scenario: Scenario) -> Floats:
    return np.array([0.0, scenario.port.vy, scenario.port.vz][: scenario.dimensions])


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
def fan(dimensions: int, rings: int) -> Floats:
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
    kept = left * np.exp(-run / merge)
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


def blend(lanes: Floats, costs: Floats) -> Floats:
    """The cheapest lane, mixed with those that cost about 1 more or less, so that it is smooth."""
    weights = np.exp(np.maximum(costs.min(axis=1, keepdims=True) - costs, -50.0))
    return weights @ lanes / weights.sum(axis=1, keepdims=True)
