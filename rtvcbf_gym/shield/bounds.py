"""The guard's bounds on one tick and on its backup law. Brackets give lines of docs/proof.md.

The drift grows with the distance from the target. So each backup has a depth, beyond which it
never takes the craft, and bounds that hold up to that depth.
"""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.barriers import half_width
from rtvcbf_gym.physics.constants import MU, TICK
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.settings import Memory, Shield
from rtvcbf_gym.support.jit import inlined

# (2): the slack eta that each tick's velocity bound carries, which makes the induction strict. The
# first part (m/s) covers the integrator. The second (m/s for each metre of the largest coordinate)
# covers the rounding of a clearance, which takes a few operations on numbers of that size.
LEAST_SLACK, ROUNDING_SLACK = 1e-9, 16.0 * sys.float_info.epsilon / TICK
# The fastest escape velocity, as a share of the docking speed.
ESCAPE_SHARE = 0.9


class Backup(NamedTuple):
    """A backup law, and the bounds that hold for it."""

    velocity: complex  # e
    depth: float  # D
    j0: float
    creep: float  # sigma
    braking: float  # a; zero if there is no authority at this depth
    top_excess: float  # x_max


def shared_bounds(world: World, theta: Any) -> dict[str, Any]:
    """The fields of `Shield` that hold at every depth, for an array of thetas."""
    perigee = world.semi_major_axis * (1.0 - world.eccentricity)
    rate = world.angular_momentum / perigee**2
    horizon = world.horizon_ticks * TICK
    port_reach = max(abs(world.port_y), abs(world.port_y + world.port_vy * horizon))
    extent = max(world.debris_extent, port_reach + world.docking_speed * horizon)
    j1 = 2.0 * rate * TICK / (1.0 - 2.0 * rate * TICK)  # (2)
    theta_bar = theta + 2.0 * j1  # (3)
    contraction = theta_bar + j1  # (4)
    full_push = world.max_thrust / world.mass * TICK
    # NaN where q >= 1, so that every condition of (4) fails there.
    settling = 1.0 / np.where(contraction < 1.0, 1.0 - contraction, math.nan)
    return {
        "perigee": perigee,
        "turning": rate**2 + 2.0 * MU * world.eccentricity / perigee**3,
        "port_reach": port_reach,
        "slack": LEAST_SLACK + ROUNDING_SLACK * extent,
        "j1": j1,
        "theta_bar": theta_bar,
        "full_push": full_push,
        "escape_speed": ESCAPE_SHARE * world.docking_speed,
        "contraction": contraction,
        "settling": settling,
        "lag": 0.5 * TICK * (1.0 + contraction) * settling,  # (5)
        "stopping": 0.5 * TICK * settling / full_push,
    }


@inlined
def reach_at(world: World, shield: Shield, depth: Any) -> Any:
    """(1): R, the farthest from the target that a passing tick can go, for one depth or many."""
    width = half_width(world, depth)
    sideways = shield.port_reach + width
    top_speed = world.docking_speed + np.sqrt(shield.full_push * width * (2.0 / TICK))
    return np.sqrt(depth * depth + sideways * sideways) + top_speed * TICK


@inlined
def drift_at_rest(shield: Shield, reach: Any) -> Any:
    """(1): d0, within `reach` of the target."""
    lowest = shield.perigee - reach
    return (shield.turning + 2.0 * MU / (lowest * lowest * lowest)) * reach


@inlined
def impulse(shield: Shield, reach: Any) -> Any:
    """(2): j0, within `reach` of the target. 1 + j1 is 1 / (1 - d1 TICK)."""
    drift = drift_at_rest(shield, reach) * TICK * (1.0 + shield.j1)
    return drift + shield.slack + ROUNDING_SLACK * reach


@inlined
def creep_of(shield: Shield, j0: float) -> float:
    """(4): sigma."""
    return (j0 + shield.j1 * shield.escape_speed) * shield.settling


@inlined
def spare_push(shield: Shield, creep: float) -> float:
    """(4): c. The leak and the Coriolis term of the creep add up to (1 - theta_bar) sigma."""
    return (1.0 - shield.theta_bar) * (shield.full_push - creep)


@inlined
def backup_within(world: World, shield: Shield, velocity: complex, depth: float) -> Backup:
    """(4): the bounds of a backup law that stays within `depth` of the port's plane."""
    j0 = impulse(shield, reach_at(world, shield, depth))
    creep = creep_of(shield, j0)
    if not (creep < shield.full_push and shield.escape_speed + creep < world.docking_speed):
        return Backup(velocity, depth, j0, creep, 0.0, 0.0)
    spare = spare_push(shield, creep)
    # No tube fits in the cone above the first speed. Above the second, the Coriolis term would
    # take more than half of the braking.
    top = min(math.sqrt(spare * half_width(world, depth) * (2.0 / TICK)), 0.5 * spare / shield.j1)
    return Backup(velocity, depth, j0, creep, (spare - shield.j1 * top) * (1 / TICK), top)


@inlined
def recall(memory: Memory) -> Backup:
    return Backup(
        memory.velocity, memory.depth, memory.j0, memory.creep, memory.braking, memory.top_excess
    )


@inlined
def store(memory: Memory, backup: Backup) -> None:
    memory.velocity, memory.depth, memory.j0 = backup.velocity, backup.depth, backup.j0
    memory.creep, memory.braking = backup.creep, backup.braking
    memory.top_excess = backup.top_excess
