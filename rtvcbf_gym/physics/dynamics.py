"""Nonlinear motion relative to the target, in a frame that turns with it.

x runs along the approach and z along the orbit's normal. `World.up` says where the Earth is.
"""

from typing import NamedTuple

from rtvcbf_gym.physics.constants import MU, TICK
from rtvcbf_gym.physics.orbit import advance_orbit
from rtvcbf_gym.physics.records import Craft, Target, World
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.lanes import some, where
from rtvcbf_gym.support.vectors import dot, like, perpendicular, scale, x_of, y_of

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
    inverse = frame.inverse_radius
    q = inverse * (2.0 * dot(p, world.up) + inverse * dot(p, p))
    f = q * ((3 / 2 - 15 / 8 * q) + q * q * (35 / 16 - 315 / 128 * q))
    is_far = abs(q) >= SERIES_REACH
    if some(is_far):
        cube = (1.0 + q) ** 1.5  # Written with a root, it would be worked out in either case.
        f = where(is_far, q * (3.0 + q * (3.0 + q)) / (cube * (1.0 + cube)), f)
    gravity = MU * inverse * inverse
    turning = perpendicular(scale(2.0 * frame.rate, v) + scale(frame.rate_change, p))
    outward = scale(frame.rate * frame.rate, like(p, x_of(p), y_of(p), 0.0))
    return (
        scale(gravity * f, world.up) - scale(gravity * inverse * (1.0 - f), p) + outward - turning
    )


@inlined
def fly_tick(world: World, craft: Craft, force: Vector) -> Arc:
    """Advance position and velocity by one tick under a held force, and return the path.

    Simpson's rule integrates the drift. The drift changes by a few parts in 10,000 of the thrust
    within a tick, so a Taylor prediction of the states at which it is sampled is enough.
    """
    p, v, first = craft.position, craft.velocity, craft.drift
    advance_orbit(world, craft.target, craft.time + TICK / 2)
    halfway = frame_of(craft.target)
    advance_orbit(world, craft.target, craft.time + TICK)
    thrust = scale(world.push_per_newton * (1 / TICK), force)
    a = thrust + first
    middle = drift(
        world, halfway, p + scale(TICK / 2, v) + scale(TICK**2 / 8, a), v + scale(TICK / 2, a)
    )
    # That velocity lacks TICK / 4 times the drift's change, and the Coriolis term is linear in it.
    middle -= scale(TICK / 2 * halfway.rate, perpendicular(middle - first))
    mean = thrust + scale(1 / 3, first + middle + middle)  # weighted by the time left
    end = p + (scale(TICK, v) + scale(TICK**2 / 2, mean))
    last = drift(world, frame_of(craft.target), end, v + scale(TICK, thrust + middle))
    change = scale(TICK, thrust) + scale(TICK / 6, first + scale(4.0, middle) + last)
    craft.position, craft.velocity, craft.drift = end, v + change, last
    craft.force = force
    # The cubic that matches position and velocity at both ends.
    average = scale(1 / TICK, change)
    return Arc(p, v, scale(1.5, mean) - average, scale(1 / TICK, average - mean), craft.time)


@inlined
def position_at(arc: Arc, s: float) -> Vector:
    return arc.start + scale(s, arc.velocity + scale(s, arc.bend + scale(s, arc.twist)))


@inlined
def velocity_at(arc: Arc, s: float) -> Vector:
    return arc.velocity + scale(s, scale(2.0, arc.bend) + scale(3.0 * s, arc.twist))
