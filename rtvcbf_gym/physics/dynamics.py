"""Nonlinear motion relative to the target, in a frame that turns with it.

x runs along the approach and z along the orbit's normal. `World.up` says where the Earth is.
"""

from typing import NamedTuple

from rtvcbf_gym.physics.constants import MU, TICK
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
    """The path over one tick: start + velocity s + bend s² + twist s³, for s in [0, TICK]."""

    start: Vector
    velocity: Vector
    bend: Vector
    twist: Vector
    time: float  # at s = 0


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
def fly_tick(world: World, craft: Craft, force: Vector) -> Arc:
    """Advance position and velocity by one tick under a held force, and return the path.

    Simpson's rule integrates the drift. The drift changes by a few parts in 10,000 of the thrust
    within a tick, so a Taylor prediction of the states at which it is sampled is enough.
    """
    p, v, first = load(craft.position), load(craft.velocity), load(craft.drift)
    advance_orbit(world, craft.target, craft.time + TICK / 2)
    halfway = frame_of(craft.target)
    advance_orbit(world, craft.target, craft.time + TICK)
    thrust = world.push_per_newton * (1 / TICK) * force
    a = thrust + first
    middle = drift(world, halfway, p + TICK / 2 * v + TICK**2 / 8 * a, v + TICK / 2 * a)
    # That velocity lacks TICK / 4 times the drift's change, and the Coriolis term is linear in it.
    middle -= TICK / 2 * halfway.rate * perpendicular(middle - first)
    mean = thrust + 1 / 3 * (first + middle + middle)  # weighted by the time left
    end = p + (TICK * v + TICK**2 / 2 * mean)
    last = drift(world, frame_of(craft.target), end, v + TICK * (thrust + middle))
    change = TICK * thrust + TICK / 6 * (first + 4.0 * middle + last)
    store(craft.position, end)
    store(craft.velocity, v + change)
    store(craft.drift, last)
    store(craft.force, force)
    # The cubic that matches position and velocity at both ends.
    average = 1 / TICK * change
    return Arc(p, v, 1.5 * mean - average, 1 / TICK * (average - mean), craft.time)


@inlined
def position_at(arc: Arc, s: float) -> Vector:
    return arc.start + s * (arc.velocity + s * (arc.bend + s * arc.twist))


@inlined
def velocity_at(arc: Arc, s: float) -> Vector:
    return arc.velocity + s * (2.0 * arc.bend + 3.0 * s * arc.twist)
