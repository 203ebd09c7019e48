"""Thrust errors w with |w| <= theta |u|. Each is evaluated at a tick's start and held."""

import math
from collections.abc import Sequence

from rtvcbf_gym.physics.barriers import nearest
from rtvcbf_gym.physics.noise import CHOICES, THRUST, uniform
from rtvcbf_gym.physics.records import CONE, FIRST_DEBRIS, Barrier, Craft, World
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, cross, dot, load, norm, perpendicular, unit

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
def _on_sphere(key: int, stream: int, index: int, height: float) -> Vector:
    """A direction with this z. With a uniform height it is uniform on the sphere."""
    angle, across = math.tau * uniform(key, stream, index), math.sqrt(1.0 - height * height)
    return Vector(across * math.cos(angle), across * math.sin(angle), height)


@inlined
def _misalignment(craft: Craft, u: Vector) -> Vector:
    """A rotation about the episode's axis, which in the plane is z."""
    axis = Vector(0.0, 0.0, 1.0)
    if craft.dimensions == 3:
        axis = _on_sphere(craft.noise_key, CHOICES, 2, uniform(craft.noise_key, CHOICES, 3))
    turned = cross(axis, u)
    return craft.distortion.imag * turned - craft.distortion.real * cross(axis, turned)


@inlined
def _random_direction(craft: Craft) -> Vector:
    height = 0.0
    if craft.dimensions == 3:
        height = 2.0 * uniform(craft.noise_key, CHOICES, 4 + craft.ticks) - 1.0
    return _on_sphere(craft.noise_key, THRUST, craft.ticks, height)


@inlined
def _across(u: Vector, toward: Vector) -> Vector:
    """The direction at a right angle to `u` that is nearest to `toward`.

    Head on, as when a shield thrusts straight off a wall, the rounding of the cross product picks
    the side. The released episodes depend on that, so `u` must come unscaled.
    """
    axis = cross(u, toward)
    side = cross(axis, u)
    if dot(side, side) == 0.0:
        side = math.copysign(1.0, axis.z) * perpendicular(u)
    return unit(side) if dot(side, side) > 0.0 else Vector(1.0, 0.0, 0.0)


@inlined
def thrust_error(world: World, craft: Craft, barriers: Sequence[Barrier], u: Vector) -> Vector:
    """The error of the force `u` that fires."""
    kind, theta, size = craft.perturbation, craft.theta, norm(u)
    if kind == NONE or size == 0.0:
        return ZERO
    if kind == GAIN:
        return craft.distortion.real * u
    if kind == MISALIGNMENT:
        return _misalignment(craft, u)
    if kind == DEADZONE:
        return -min(theta, DEAD_ZONE_WIDTH * world.max_thrust / size) * u
    if kind == SATURATION:
        return -min(theta, max(0.0, 1.0 - SATURATION_LEVEL * world.max_thrust / size)) * u
    if kind == RANDOM:
        return theta * size * _random_direction(craft)
    if kind == ANTI_BRAKE:
        return theta * size * unit(load(craft.velocity))
    first = FIRST_DEBRIS if kind == WORST_DEBRIS else CONE
    if first == len(barriers):
        return ZERO
    toward = -load(nearest(barriers, first).normal)
    return theta * size * (_across(u, toward) if kind == SIDEWAYS else toward)
