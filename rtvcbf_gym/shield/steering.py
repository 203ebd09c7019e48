"""How the guard keeps a pilot out of corners. No proof rests on any of it."""

import math

from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.geometry import half_width, read_cone
from rtvcbf_gym.shield.records import ShieldState
from rtvcbf_gym.shield.settings import GUARDED_MODE, NO_AUTHORITY
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector, dot, into_ball, load

# The standoff at rest (m). Where the cone is narrow it is this share of the half-width instead.
REST_STANDOFF, REST_SHARE = 0.02, 0.02
# While the guard keeps overruling the pilot, the standoff for noise grows by up to this many times
# itself. The rows then ease the craft out to where a hold has room.
BLOCKED_STANDOFF = 3.0
# With no plan, a barrier repels the craft within this many standoffs, at so many docking speeds.
REPELS_WITHIN, REPELS_AT = 2.0, 2.0
# The craft should be able to stop within this share of the detection range.
SIGHT_SHARE = 0.5


@inlined
def _braking(shield: ShieldState) -> float:
    """The least deceleration (m/s²) that full thrust gives."""
    bounds = shield.memory.bounds
    return (1.0 - shield.settings.theta) * bounds.full_push * bounds.ticks_per_second


@inlined
def standoff(shield: ShieldState) -> float:
    """How far outside the barriers the rows aim. On their edge, the guard allows only a crawl."""
    if shield.settings.mode != GUARDED_MODE or shield.memory.certificate == NO_AUTHORITY:
        return 0.0
    world, errors, belief, _ = shield.known
    theta, pace = shield.settings.theta, min(belief.speed, world.docking_speed)
    width = half_width(world, max(0.0, -load(belief.position).x))
    moving = 0.3 * pace * pace / _braking(shield) + pace * world.tick * theta
    noise = belief.position_bound / math.sqrt(1.0 - theta * theta)
    noise *= 1.0 + BLOCKED_STANDOFF * shield.memory.blocked
    return min(REST_STANDOFF, REST_SHARE * width) + moving + noise + errors.debris_position


@inlined
def within_sight(shield: ShieldState, u: Vector) -> Vector:
    """The command, slowed to a speed from which the craft can stop for a cluster that it detects.

    That is no promise, since an unknown cluster may come at any speed.
    """
    world, errors, belief, _ = shield.known
    if world.detection_range == math.inf or belief.speed == 0.0:
        return u
    sight = SIGHT_SHARE * (world.detection_range - belief.position_bound - errors.debris_position)
    braking = _braking(shield)
    late = braking * (errors.delay + 1) * world.tick / (1.0 - shield.settings.theta)
    most = math.sqrt(late * late + 2.0 * braking * max(0.0, sight)) - late
    most = max(most, 0.2 * world.docking_speed + 2.0 * belief.velocity_bound)
    heading = 1.0 / belief.speed * load(belief.velocity)
    allowed = (most - belief.speed) / ((errors.delay + 2) * world.push_per_newton)
    excess = dot(u, heading) - max(allowed, -world.max_thrust)
    return into_ball(u - excess * heading, world.max_thrust) if excess > 0.0 else u


@inlined
def stopping(known: Situation) -> Vector:
    """The force that brings the craft to rest against the port, with no overshoot."""
    world, share = known.world, 0.25 / (known.errors.delay + 1)
    change = load(world.port_velocity) - load(known.belief.velocity)
    return into_ball(share / world.push_per_newton * change, world.max_thrust)


@inlined
def way_out(shield: ShieldState, velocity: Vector) -> Vector:
    """With no plan: the force from this velocity toward the best escape that the search has.

    That is turned away from each barrier that is too near for a hold to fit. It asks for the share
    that a hold would: all of it, with noise, would make the thrust chatter, and the error of that
    thrust can push the craft anywhere.
    """
    (world, errors, belief, tracks), bounds = shield.known, shield.memory.bounds
    room = REPELS_WITHIN * standoff(shield)
    cone = read_cone(world, load(belief.position), velocity, belief.time)
    need = min(1.0, max(0.0, 1.0 - cone.clearance / room))
    away = need * need * cone.normal
    for track in tracks:
        if track.known and track.clearance < room:
            near = min(1.0, 1.0 - track.clearance / room)
            away, need = away + near * near * load(track.normal), max(need, near)
    escape = (1.0 - need) * into_ball(load(shield.memory.escape), world.docking_speed)
    escape += REPELS_AT * world.docking_speed * into_ball(away, 1.0)
    share = bounds.hold.share / (errors.delay + 1)
    return into_ball(share / world.push_per_newton * (escape - velocity), world.max_thrust)
