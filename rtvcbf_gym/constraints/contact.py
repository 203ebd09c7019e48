"""The craft touches the port's plane at the docking speed or less."""

from rtvcbf_gym.constraints.records import (
    BY_PORT,
    DOCKED,
    HARD_CONTACT,
    KEEP_OFF,
    MARGIN_SECONDS,
    Findings,
    Flight,
    Leg,
    Margin,
    Posing,
)
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector, load, norm

# A certified contact stays under the docking speed by this share of it, for rounding.
ROUNDING = 1e-9


@inlined
def judge(flight: Flight, found: Findings, outcome: int) -> int:
    if not flight.path.touched:
        return outcome
    speed = norm(flight.path.velocity - load(flight.world.resting_velocity))
    return DOCKED if speed <= flight.world.docking_speed else HARD_CONTACT


def most_rows(world: World, clusters: int) -> int:
    return 0


@inlined
def write_rows(known: Situation, posing: Posing, count: int) -> int:
    """The paper's program has no row for it."""
    return count


@inlined
def tighten(known: Situation, leg: Leg, margin: Margin) -> Margin:
    """Lemma 7 of docs/proof.md: wherever the leg's front reaches the plane, it must be slow."""
    first = -load(leg.start).x - leg.radius - KEEP_OFF
    last = first - (load(leg.velocity).x + leg.widening) * leg.duration
    gap = min(first, last)
    if gap >= margin.metres:
        return margin
    reaches, leaves = 0.0, leg.duration  # the ages between which it may touch
    if last <= 0.0 < first:
        reaches = leg.duration * first / (first - last)
    elif first <= 0.0 < last:
        leaves = leg.duration * first / (first - last)
    speed = leg.speed + max(leg.speed_change * reaches, leg.speed_change * leaves)
    spare = (1.0 - ROUNDING) * known.world.docking_speed - speed
    metres = max(gap, MARGIN_SECONDS * spare)
    if spare >= 0.0 or metres >= margin.metres:
        return margin
    return Margin(metres, leg.time + leaves, Vector(-1.0, 0.0, 0.0), BY_PORT)
