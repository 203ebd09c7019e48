"""Thrust errors w with |w| <= theta |u|. Each is evaluated at a tick's start and held."""

import math
from collections.abc import Sequence

from rtvcbf_gym.physics.barriers import nearest
from rtvcbf_gym.physics.noise import CHOICES, THRUST, uniform
from rtvcbf_gym.physics.records import FIRST_DEBRIS, Barrier, Craft, World
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.lanes import lane_of, lanes_of, some, where, with_lane
from rtvcbf_gym.support.vectors import (
    cross,
    dimensions_of,
    dot,
    like,
    norm,
    perpendicular,
    scale,
    turn,
    unit,
    x_of,
    zero,
)

PERTURBATIONS = (
    "none",
    "worst-debris",
    "worst-nearest",
    "gain",
    "misalignment",
    "deadzone",
    "saturation",
    "random",
    "mixed",
    "anti-brake",
    "sideways",
)
(
    NONE,
    WORST_DEBRIS,
    WORST_NEAREST,
    GAIN,
    MISALIGNMENT,
    DEADZONE,
    SATURATION,
    RANDOM,
    MIXED,  # one of WORST_DEBRIS to RANDOM
    ANTI_BRAKE,
    SIDEWAYS,
) = range(len(PERTURBATIONS))

# As shares of the full thrust.
DEAD_ZONE_WIDTH = 0.1
SATURATION_LEVEL = 0.3
PERTURBATION_DRAWS = 3


@compiled
def start_perturbation(craft: Craft, kind: int, draws: Floats) -> None:
    """Fix an episode's perturbation from three uniform numbers in [0, 1]."""
    which, size, key = draws[0], 2.0 * draws[1] - 1.0, draws[2]
    if kind == MIXED:
        kind = min(RANDOM, WORST_DEBRIS + int(which * (MIXED - WORST_DEBRIS)))
    craft.perturbation = kind
    craft.noise_key = int(key * 2.0**53)
    craft.distortion = complex(size * craft.theta, 0.0)
    if kind == MISALIGNMENT:
        angle = size * 2.0 * math.asin(0.5 * craft.theta)
        craft.distortion = complex(math.cos(angle) - 1.0, math.sin(angle))


@inlined
def _on_sphere(key: int, stream: int, index: int, height: float) -> tuple[float, float, float]:
    """A direction with this z. With a uniform height it is uniform on the sphere."""
    angle, across = math.tau * uniform(key, stream, index), math.sqrt(1.0 - height * height)
    return across * math.cos(angle), across * math.sin(angle), height


@inlined
def _misalignment(craft: Craft, u: Vector) -> Vector:
    """A rotation about the episode's axis, which in the plane is z."""
    axis = 0.0, 0.0, 1.0
    if dimensions_of(u) == 3:
        axis = _on_sphere(craft.noise_key, CHOICES, 2, uniform(craft.noise_key, CHOICES, 3))
    turned = turn(axis, u)
    return scale(craft.distortion.imag, turned) - scale(craft.distortion.real, turn(axis, turned))


@inlined
def _random_direction(craft: Craft, u: Vector) -> Vector:
    height = 0.0
    if dimensions_of(u) == 3:
        height = 2.0 * uniform(craft.noise_key, CHOICES, 4 + craft.ticks) - 1.0
    x, y, z = _on_sphere(craft.noise_key, THRUST, craft.ticks, height)
    return like(u, x, y, z)


@inlined
def _across(u: Vector, toward: Vector) -> Vector:
    """The direction at a right angle to `u` that is nearest to `toward`.

    Head on, as when a shield thrusts straight off a wall, the rounding of the cross product picks
    the side. The released episodes depend on that, so `u` must come unscaled.
    """
    axis = cross(u, toward)
    side = turn(axis, u)
    if dot(side, side) == 0.0:
        side = scale(math.copysign(1.0, axis[2]), perpendicular(u))
    return unit(side) if dot(side, side) > 0.0 else like(u, 1.0, 0.0, 0.0)


@inlined
def _rare_direction(craft: Craft, u: Vector, toward_nearest: Vector) -> Vector:
    if craft.perturbation == RANDOM:
        return _random_direction(craft, u)
    return unit(craft.velocity) if craft.perturbation == ANTI_BRAKE else _across(u, toward_nearest)


@inlined
def thrust_error(
    world: World, craft: Craft, barriers: Sequence[Barrier], u: Vector, live: bool
) -> Vector:
    """The error of the force `u` that fires. It also serves a group."""
    kind, theta, size = craft.perturbation, craft.theta, norm(u)
    is_weak = (kind == DEADZONE) | (kind == SATURATION)
    is_rare = (kind == RANDOM) | (kind == ANTI_BRAKE) | (kind == SIDEWAYS)
    is_aimed = is_rare | (kind == WORST_NEAREST)
    w, direction = zero(u), zero(u)
    if some(is_aimed):
        direction = -nearest(barriers, 0)[0]
    if len(barriers) > FIRST_DEBRIS and some(kind == WORST_DEBRIS):
        direction = where(kind == WORST_DEBRIS, -nearest(barriers, FIRST_DEBRIS)[0], direction)
        is_aimed |= kind == WORST_DEBRIS
    for lane in lanes_of(live & is_rare & (size != 0.0)):
        its = _rare_direction(lane_of(craft, lane), lane_of(u, lane), lane_of(direction, lane))
        direction = with_lane(direction, lane, its)
    w = where(is_aimed & (size != 0.0), scale(theta * size, direction), w)
    if some(is_weak & (size != 0.0)):
        share = where(kind == DEADZONE, DEAD_ZONE_WIDTH, SATURATION_LEVEL) * world.max_thrust / size
        lost = where(kind == DEADZONE, share, max(0.0, 1.0 - share))
        w = where(is_weak & (size != 0.0), scale(-min(theta, lost), u), w)
    for lane in lanes_of(live & (kind == MISALIGNMENT)):
        w = with_lane(w, lane, _misalignment(lane_of(craft, lane), lane_of(u, lane)))
    return where(kind == GAIN, scale(x_of(craft.distortion), u), w)
