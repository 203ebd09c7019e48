"""Nonlinear motion relative to the target, in a frame that turns with it.

x runs along the approach and z along the orbit's normal. `World.up` says where the Earth is.
"""

from typing import NamedTuple

from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.physics.orbit import advance_orbit
from rtvcbf_gym.physics.records import Craft, Target, World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector, dot, load, perpendicular, store

# Below this |q| (within about 300 m) four terms of the binomial series are exact to rounding.
SERIES_REACH = 1e-4


class Frame(NamedTuple):
    inverse_radius: float
    rate: float
    rate_change: float


class Arc(NamedTuple):
    """The path under one force: start + velocity s + bend s² + twist s³, for s in [0, span]."""

    start: Vector
    velocity: Vector
    bend: Vector
    twist: Vector
    time: float  # at s = 0
    span: float


@inlined
def frame_of(target: Target) -> Frame:
    return Frame(target.inverse_radius, target.rate, target.rate_change)


@inlined
def drift(world: World, frame: Frame, p: Vector, v: Vector) -> Vector:
    """The acceleration without thrust.

    With (r / rT)² = 1 + q and f = 1 - (1 + q)^(-3/2), the difference between the craft's gravity
    and the target's is (mu / rT³) (f (rT up + p) - p), which has no cancellation.
    """
    inverse, up = frame.inverse_radius, load(world.up)
    q = inverse * (2.0 * dot(p, up) + inverse * dot(p, p))
    if abs(q) < SERIES_REACH:
        f = q * ((3 / 2 - 15 / 8 * q) + q * q * (35 / 16 - 315 / 128 * q))
    else:
        cube = (1.0 + q) ** 1.5
        f = q * (3.0 + q * (3.0 + q)) / (cube * (1.0 + cube))
    gravity = MU * inverse * inverse
    turning = perpendicular(2.0 * frame.rate * v + frame.rate_change * p)
    outward = frame.rate * frame.rate * Vector(p.x, p.y, 0.0)
    return gravity * f * up - gravity * inverse * (1.0 - f) * p + outward - turning


@inlined
def fly_piece(world: World, craft: Craft, force: Vector, h: float) -> Arc:
    """Advance position and velocity by `h` seconds under a held force, and return the path.

    Simpson's rule integrates the drift. The drift changes by under 1% of the thrust within a tick,
    so a Taylor prediction of the states at which it is sampled is enough.
    """
    p, v, first = load(craft.position), load(craft.velocity), load(craft.drift)
    advance_orbit(world, craft.target, craft.time + h / 2)
    halfway = frame_of(craft.target)
    advance_orbit(world, craft.target, craft.time + h)
    thrust = world.push_per_newton * world.ticks_per_second * force
    a = thrust + first
    middle = drift(world, halfway, p + h / 2 * v + h * h / 8 * a, v + h / 2 * a)
    # That velocity lacks h / 4 times the drift's change, and the Coriolis term is linear in it.
    middle -= h / 2 * halfway.rate * perpendicular(middle - first)
    mean = thrust + 1 / 3 * (first + middle + middle)  # weighted by the time left
    end = p + (h * v + h * h / 2 * mean)
    last = drift(world, frame_of(craft.target), end, v + h * (thrust + middle))
    change = h * thrust + h / 6 * (first + 4.0 * middle + last)
    store(craft.position, end)
    store(craft.velocity, v + change)
    store(craft.drift, last)
    # The cubic that matches position and velocity at both ends.
    average = 1 / h * change
    return Arc(p, v, 1.5 * mean - average, 1 / h * (average - mean), craft.time, h)


@inlined
def position_at(arc: Arc, s: float) -> Vector:
    return arc.start + s * (arc.velocity + s * (arc.bend + s * arc.twist))


@inlined
def velocity_at(arc: Arc, s: float) -> Vector:
    return arc.velocity + s * (2.0 * arc.bend + 3.0 * s * arc.twist)
