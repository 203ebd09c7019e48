"""The craft stays outside each cluster of debris."""

from rtvcbf_gym.constraints.records import (
    BY_CLUSTER,
    DEBRIS,
    KEEP_OFF,
    Findings,
    Flight,
    Leg,
    Margin,
    Posing,
)
from rtvcbf_gym.physics.belief import Situation, Track
from rtvcbf_gym.physics.events import pass_by
from rtvcbf_gym.physics.geometry import half_width, tightest
from rtvcbf_gym.physics.records import FIRST_DEBRIS, World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector, dot, load, norm, norm_bound, store, unit

# At a cluster's very centre c2 vanishes. This floor (m) keeps the row's offset finite.
LEAST_DISTANCE = 1e-30
# A cluster's standoff takes at most this share of the cone's half-width at the craft.
STANDOFF_SHARE = 0.15
# Two products that differ by this factor do not owe their order to rounding.
CLEARLY = 1.0 + 1e-6


@inlined
def judge(flight: Flight, found: Findings, outcome: int) -> int:
    for i in range(FIRST_DEBRIS, len(flight.barriers)):
        cluster, before = flight.barriers[i], found.clearance_debris
        found.clearance_debris = pass_by(flight.world, cluster, flight.path, before)
        if found.clearance_debris < min(0.0, before) and not cluster.detected:
            found.unseen_hits += 1
    return DEBRIS if flight.terminate_on_violation and found.clearance_debris < 0.0 else outcome


def most_rows(world: World, clusters: int) -> int:
    return clusters


@inlined
def coefficients(track: Track, v: Vector, drift: Vector, alpha: float) -> tuple[float, float]:
    """For h = |p - c(t)|² - r(t)²: c1, and the gain g with c2 = Lg Lf h = g normal / mass.

    c1 = Lf²h + 2 alpha Lf h + alpha² h, and `drift` is the acceleration without thrust.
    """
    distance, relative, growth = track.distance, v - load(track.velocity), track.growth
    h = track.clearance * (distance + track.radius)
    slope = 2.0 * (distance * track.opening_rate + track.clearance * growth)
    bend = dot(relative, relative) + distance * dot(load(track.normal), drift) - growth * growth
    return 2.0 * bend + alpha * (2.0 * slope + alpha * h), 2.0 * max(distance, LEAST_DISTANCE)


@inlined
def write_rows(known: Situation, posing: Posing, count: int) -> int:
    """A row for each known cluster, with h lowered by its value at the standoff."""
    world, belief, alpha = known.world, known.belief, posing.alpha
    width = half_width(world, max(0.0, -load(belief.position).x))
    standoff = min(posing.standoff, STANDOFF_SHARE * width)
    for track in known.tracks:
        if track.known:
            c1, gain = coefficients(track, load(belief.velocity), posing.drift, alpha)
            newtons, level = world.mass / gain, standoff * (2.0 * track.radius + standoff)
            row, count = posing.rows[count], count + 1
            row.plain_offset, row.offset = newtons * c1, newtons * (c1 - alpha * alpha * level)
            store(row.normal, load(track.normal))
    return count


@inlined
def _stays_apart(offset: Vector, rate: Vector, apart: float, growth: float, span: float) -> bool:
    """With no root: |offset + rate s|² - (apart + growth s)² = a s² + 2 b s + c is never < 0."""
    a = dot(rate, rate) - growth * growth
    b, c = dot(offset, rate) - apart * growth, dot(offset, offset) - apart * apart
    has_no_dip = (b >= 0.0) | (b + a * span <= 0.0) | (a * c >= CLEARLY * b * b)
    end, last = offset + span * rate, apart + growth * span
    return (c >= 0.0) & (dot(end, end) >= last * last) & has_no_dip


@inlined
def tighten(known: Situation, leg: Leg, margin: Margin) -> Margin:
    """Lemma 7 of docs/proof.md, for what is left of the leg from now on."""
    errors, now = known.errors, known.belief.time
    age, ahead = max(0.0, now - leg.time), max(0.0, leg.time - now)
    velocity, span = load(leg.velocity), leg.duration - age
    centre = load(leg.start) + age * velocity
    radius = leg.radius + leg.widening * age + errors.debris_position + KEEP_OFF
    if span < 0.0:
        return margin
    reach = norm_bound(centre - load(known.belief.position)) + radius
    reach += (norm_bound(velocity) + leg.widening) * span  # No part of it is farther from here.
    longest = ahead + span + errors.jitter
    for track in known.tracks:
        if not track.known or track.clearance - track.pace * longest > reach + margin.metres:
            continue
        swelling = track.growth + errors.debris_velocity
        offset = centre - load(track.position) - ahead * load(track.velocity)
        rate, growth = velocity - load(track.velocity), swelling + leg.widening
        apart = radius + track.radius + swelling * ahead + track.pace * errors.jitter
        if not _stays_apart(offset, rate, apart + margin.metres, growth, span):
            s = tightest(offset, rate, growth, span)
            room = norm(offset + s * rate) - apart - growth * s
            if not room >= margin.metres:
                margin = Margin(room, now + ahead + s, unit(offset + s * rate), BY_CLUSTER)
    return margin
