"""The craft stays inside the line-of-sight cone."""

from rtvcbf_gym.constraints.records import (
    BY_CONE,
    KEEP_OFF,
    LOS,
    Findings,
    Flight,
    Leg,
    Margin,
    Posing,
)
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.events import pass_by
from rtvcbf_gym.physics.geometry import from_port, half_width, read_cone
from rtvcbf_gym.physics.records import CONE, World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import ZERO, dot, load, off_axis, store

# A wall's standoff takes at most this share of the cone's half-width at the craft.
STANDOFF_SHARE = 0.5


@inlined
def judge(flight: Flight, found: Findings, outcome: int) -> int:
    cone = flight.barriers[CONE]
    found.clearance_los = pass_by(flight.world, cone, flight.path, found.clearance_los)
    misses_the_port = flight.path.touched and cone.clearance < 0.0
    if misses_the_port or (flight.terminate_on_violation and found.clearance_los < 0.0):
        return LOS
    return outcome


def most_rows(world: World, clusters: int) -> int:
    return world.walls


@inlined
def write_rows(known: Situation, posing: Posing, count: int) -> int:
    """A row for each wall, whose barrier h is the distance to it: the paper's h2 and h3."""
    world, belief, alpha = known.world, known.belief, posing.alpha
    offset = from_port(world, load(belief.position), belief.time)
    relative = load(belief.velocity) - load(world.port_velocity)
    standoff = min(posing.standoff, STANDOFF_SHARE * half_width(world, max(0.0, -offset.x)))
    for i in range(world.walls):
        normal, row = load(world.wall_normals[i]), posing.rows[count + i]
        h = world.wall_clearance + dot(normal, offset)
        c1 = dot(normal, posing.drift) + alpha * (2.0 * dot(normal, relative) + alpha * h)
        row.plain_offset = world.mass * c1
        row.offset = world.mass * (c1 - alpha * alpha * standoff)
        store(row.normal, normal)
    return count + world.walls


@inlined
def _room(world: World, leg: Leg, age: float) -> float:
    """How much wider the leg could be at this age. Only what is before the port's plane counts."""
    centre = load(leg.start) + age * load(leg.velocity)
    sideways = world.port_half_width - off_axis(from_port(world, centre, leg.time + age))
    gap = world.cone_cosine * sideways + world.cone_sine * max(0.0, -centre.x)
    return gap - leg.radius - leg.widening * age - KEEP_OFF


@inlined
def tighten(known: Situation, leg: Leg, margin: Margin) -> Margin:
    """Lemma 7 of docs/proof.md: the room is least at an end, or where the leg meets the plane."""
    world, start, velocity = known.world, load(leg.start), load(leg.velocity)
    least, when = _room(world, leg, 0.0), 0.0
    last = _room(world, leg, leg.duration)
    if last < least:
        least, when = last, leg.duration
    if start.x * (start.x + leg.duration * velocity.x) < 0.0:
        crossing = -start.x / velocity.x
        between = _room(world, leg, crossing)
        if between < least:
            least, when = between, crossing
    if least >= margin.metres:
        return margin
    away = read_cone(world, start + when * velocity, ZERO, leg.time + when).normal
    return Margin(least, leg.time + when, away, BY_CONE)
