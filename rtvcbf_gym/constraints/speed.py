"""The speed against the port stays under a limit that grows with the distance from the port."""

import math

from rtvcbf_gym.constraints.records import (
    BY_SPEED,
    KEEP_OFF,
    MARGIN_SECONDS,
    SPEED,
    Findings,
    Flight,
    Leg,
    Margin,
    Posing,
)
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.dynamics import position_at, velocity_at
from rtvcbf_gym.physics.geometry import from_port, tightest
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import Vector, dot, load, norm, store, unit

# A tick is judged at the ends of this many parts. The speed is convex in time, so only the bend of
# the limit can hide an excess between two of them.
PARTS = 16
# Under the guard the row aims this share below what a plan could pass at.
STANDOFF_SHARE = 0.02


@inlined
def limit_at(world: World, offset: Vector) -> float:
    """At this offset from the port's centre."""
    return world.limit_at_port + world.limit_per_metre * norm(offset)


@compiled
def _least_spare(flight: Flight) -> float:
    world, arc, least = flight.world, flight.path.arc, math.inf
    for part in range(PARTS + 1):
        s = flight.path.span * part / PARTS
        limit = limit_at(world, from_port(world, position_at(arc, s), arc.time + s))
        least = min(least, limit - norm(velocity_at(arc, s) - load(world.port_velocity)))
    return least


@inlined
def judge(flight: Flight, found: Findings, outcome: int) -> int:
    if flight.world.limit_at_port == math.inf:
        return outcome
    found.spare_speed = min(found.spare_speed, _least_spare(flight))
    return SPEED if flight.terminate_on_violation and found.spare_speed < 0.0 else outcome


def most_rows(world: World, clusters: int) -> int:
    return int(world.limit_at_port < math.inf)


@inlined
def write_rows(known: Situation, posing: Posing, count: int) -> int:
    """For h = limit - speed, whose first derivative has the thrust in it: h' + alpha h >= 0."""
    world, belief = known.world, known.belief
    if world.limit_at_port == math.inf:
        return count
    offset = from_port(world, load(belief.position), belief.time)
    relative = load(belief.velocity) - load(world.port_velocity)
    limit, speed, row = limit_at(world, offset), norm(relative), posing.rows[count]
    normal = -unit(relative if speed > 0.0 else -offset)
    c1 = world.limit_per_metre * dot(unit(offset), relative) + dot(normal, posing.drift)
    c1 += posing.alpha * (limit - speed)
    noise = belief.velocity_bound + world.limit_per_metre * belief.position_bound
    lower = min(noise + STANDOFF_SHARE * limit, 0.5 * limit) if posing.standoff > 0.0 else 0.0
    row.plain_offset, row.offset = world.mass * c1, world.mass * (c1 - posing.alpha * lower)
    store(row.normal, normal)
    return count + 1


@inlined
def tighten(known: Situation, leg: Leg, margin: Margin) -> Margin:
    """Lemma 7 of docs/proof.md: the limit at the leg's nearest, less its speed, is convex."""
    world, slope = known.world, known.world.limit_per_metre
    if world.limit_at_port == math.inf:
        return margin
    offset = slope * from_port(world, load(leg.start), leg.time)
    velocity = load(leg.velocity) - load(world.port_velocity)
    growth = leg.speed_change + slope * leg.widening
    s = tightest(offset, slope * velocity, growth, leg.duration)
    limit = world.limit_at_port + norm(offset + s * slope * velocity) - slope * leg.radius
    # In the plane, a leg's speed is not taken against the port.
    speed = leg.speed + norm(load(world.port_velocity) - load(world.resting_velocity))
    metres = MARGIN_SECONDS * (limit - speed - growth * s) - KEEP_OFF
    if metres >= margin.metres:
        return margin
    metres = -math.inf if math.isnan(metres) else metres
    return Margin(metres, leg.time + s, -unit(velocity), BY_SPEED)
