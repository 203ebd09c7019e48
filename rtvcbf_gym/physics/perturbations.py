"""Thrust errors w with |w| <= theta |u|. Each is evaluated at a tick's start and held."""

import math
from collections.abc import Sequence

import numpy as np

from rtvcbf_gym.physics.barriers import nearest
from rtvcbf_gym.physics.records import WALLS, Barrier, Craft, World
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.plane import cross, norm, perpendicular, scale, unit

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
def _noise(key: int, tick: int) -> float:
    """A uniform number that depends only on the key and the tick: output `tick` of SplitMix64."""
    z = np.uint64(key) + np.uint64(tick + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def thrust_error(world: World, craft: Craft, barriers: Sequence[Barrier], u: complex) -> complex:
    kind, theta = craft.perturbation, craft.theta
    if kind == GAIN or kind == MISALIGNMENT:  # noqa: SIM109 (compiled)
        return craft.distortion * u
    size = norm(u)
    if kind == NONE or size == 0.0:
        return 0j
    if kind == DEADZONE:
        return scale(-min(theta, DEAD_ZONE_WIDTH * world.max_thrust / size), u)
    if kind == SATURATION:
        return scale(-min(theta, max(0.0, 1.0 - SATURATION_LEVEL * world.max_thrust / size)), u)

    if kind == RANDOM:
        angle = math.tau * _noise(craft.noise_key, craft.ticks)
        direction = complex(math.cos(angle), math.sin(angle))
    elif kind == ANTI_BRAKE:
        direction = unit(craft.velocity)
    elif kind == WORST_DEBRIS:
        direction = -barriers[nearest(barriers, WALLS)].normal if len(barriers) > WALLS else 0j
    else:
        direction = -barriers[nearest(barriers, 0)].normal
        if kind == SIDEWAYS:
            direction = scale(math.copysign(1.0 / size, cross(u, direction)), perpendicular(u))
    return scale(theta * size, direction)
