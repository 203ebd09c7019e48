"""Errors of the sensors, and the disturbance: each a point of the unit ball, times its bound.

They are functions of an episode's key and the tick, so they draw on no random stream.
"""

import math
from collections.abc import Sequence

import numpy as np

from rtvcbf_gym.physics.barriers import nearest
from rtvcbf_gym.physics.records import Barrier, Craft, Wandering
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, dot, load, store

SHAPES = ("none", "bias", "drifting", "white", "hostile", "mixed")
NO_ERROR, BIAS, DRIFTING, WHITE, HOSTILE, MIXED_SHAPES, GIVEN = range(len(SHAPES) + 1)

# Independent streams of one key. Each cluster has two, from `TRACKS` on.
THRUST, CHOICES, POSITION, VELOCITY, DISTURBANCE, TRACKS = range(6)
CALLS, SWITCHES = 1024, 1025  # beyond those of any cluster
DRIFT_TICKS = 200  # A drifting error goes to a new point in this many ticks.
# Points are drawn in a cube of this half-width and pulled into the ball, so most are on its edge.
CUBE = 1.25
# An error on the very bound could be put outside it by the rounding of a sum.
INSIDE = 1.0 - 1e-9


@inlined
def _bits(key: int, stream: int, index: int) -> np.uint64:
    """An output of SplitMix64. A stream is a run of 2³² of them."""
    z = np.uint64(key) + np.uint64((stream << 32) + index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: int, stream: int, index: int) -> float:
    return float(_bits(key, stream, index) >> np.uint64(11)) * 2.0**-53


@inlined
def in_ball(dimensions: int, key: int, stream: int, index: int) -> Vector:
    """A point of the unit ball, from three 21-bit parts of one output."""
    bits, step = int(np.int64(_bits(key, stream, index) >> np.uint64(1))), CUBE * 2.0**-20
    x, y, z = bits & 0x1FFFFF, (bits >> 21) & 0x1FFFFF, bits >> 42
    point = Vector(x * step - CUBE, y * step - CUBE, z * step - CUBE if dimensions == 3 else 0.0)
    return 1.0 / math.sqrt(max(dot(point, point), 1.0)) * point


@compiled
def _draw_knot(craft: Craft, noise: Wandering, stream: int, knot: int) -> None:
    point = in_ball(craft.dimensions, craft.noise_key, stream, knot)
    store(noise.point, point)
    store(noise.onward, in_ball(craft.dimensions, craft.noise_key, stream, knot + 1) - point)
    noise.knot = knot


@inlined
def wander(craft: Craft, noise: Wandering, shape: int, stream: int, hostile: Vector) -> Vector:
    """This tick's error, as a share of its bound. `hostile` is the most harmful direction."""
    if shape == NO_ERROR:
        return ZERO
    if shape == HOSTILE:
        return INSIDE * hostile
    if shape == WHITE:
        return INSIDE * in_ball(craft.dimensions, craft.noise_key, stream, craft.ticks)
    knot = craft.ticks // DRIFT_TICKS if shape == DRIFTING else 0
    if knot != noise.knot:
        _draw_knot(craft, noise, stream, knot)
    if shape == BIAS:
        return INSIDE * load(noise.point)
    share = (craft.ticks - knot * DRIFT_TICKS) * (1 / DRIFT_TICKS)
    return INSIDE * (load(noise.point) + share * load(noise.onward))


@inlined
def start_noise(craft: Craft, barriers: Sequence[Barrier], shape: int) -> None:
    """Fix an episode's shapes. `GIVEN` is for an error of the state that Python writes."""
    drawn = BIAS + int(uniform(craft.noise_key, CHOICES, 0) * (MIXED_SHAPES - BIAS))
    craft.state_shape = drawn if shape == MIXED_SHAPES else shape
    craft.track_shape = drawn if shape == GIVEN else craft.state_shape
    steady = BIAS if uniform(craft.noise_key, CHOICES, 1) < 0.5 else DRIFTING
    craft.disturbance_shape = HOSTILE if craft.state_shape == HOSTILE else steady
    craft.position_noise.knot = craft.velocity_noise.knot = craft.disturbance_noise.knot = -1
    for barrier in barriers:
        barrier.position_noise.knot = barrier.velocity_noise.knot = -1


@inlined
def to_safety(craft: Craft, barriers: Sequence[Barrier]) -> Vector:
    """Away from the nearest barrier, or from the port's plane if that is nearer."""
    barrier = nearest(barriers, 0)
    if -load(craft.position).x < barrier.clearance:
        return Vector(-1.0, 0.0, 0.0)
    return load(barrier.normal)
