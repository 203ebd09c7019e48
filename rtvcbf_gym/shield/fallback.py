"""What the guard flies when it has no plan. None of it is proved, and none is called certified."""

import math

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.geometry import read_cone
from rtvcbf_gym.shield.belief import push_of
from rtvcbf_gym.shield.certificate import adopt, follow
from rtvcbf_gym.shield.guard import search
from rtvcbf_gym.shield.limits import is_usable, nearest_passing
from rtvcbf_gym.shield.program import project
from rtvcbf_gym.shield.records import Board, Kit
from rtvcbf_gym.shield.room import KEEP_OFF, cluster_room
from rtvcbf_gym.shield.rows import steering_margins
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.space import copy_record
from rtvcbf_gym.support.vectors import into_ball, norm, scale, zero

# (s) How far a stopgap plan looks ahead, and for how long one must be clear to be followed further.
STOPGAP_SIGHT, STILL_CLEAR = 30.0, 5.0
# A barrier repels the craft within this many of the rows' margins, at up to so many docking speeds.
REPELS_WITHIN, REPELS_AT = 2.0, 2.0


@compiled
def escape(on: Board, kit: Kit, velocity: Vector, share: float) -> Vector:
    """The command toward an escape velocity that is not known to be clear, so the rows have a say.

    It asks for this share of the speed error. All of it, with noise, would make the thrust chatter,
    and the error of that thrust can push the craft anywhere.
    """
    push = scale(share, velocity - on.belief.velocity - on.memory.queued)
    u = into_ball(scale(on.world.mass / TICK, push), on.world.max_thrust)
    return project(on, kit, steering_margins(on), u).u


@inlined
def _way_out(on: Board, velocity: Vector) -> Vector:
    """The velocity, turned away from each barrier that is too near for a tube to fit."""
    world, belief, margins = on.world, on.belief, steering_margins(on)
    wanted, away, need = REPELS_WITHIN * max(margins.debris, KEEP_OFF), zero(velocity), 0.0
    cone = read_cone(world, belief.position, belief.velocity, belief.time)
    if cone.clearance < wanted:
        need = min(1.0, 1.0 - cone.clearance / wanted)
        away += scale(need * need, cone.normal)
    for track in on.tracks:
        if track.known and track.clearance < wanted:
            share = min(1.0, 1.0 - track.clearance / wanted)
            away += scale(share * share, track.normal)
            need = max(need, share)
    return scale(1.0 - need, velocity) + scale(
        REPELS_AT * world.docking_speed, into_ball(away, 1.0)
    )


@inlined
def _is_still_clear(on: Board) -> bool:
    plan, part = on.memory.plan, on.memory.scratch.trial
    age = on.belief.time - plan.time
    copy_record(part, plan)
    part.duration = min(plan.duration, age + STILL_CLEAR)
    for track in on.tracks:
        if track.known and cluster_room(on.shield.errors, part, track, age) < on.memory.radius:
            return False
    return True


@compiled
def stopgap(on: Board, kit: Kit) -> Vector:
    """After a new cluster voided the plan: the best escape, guarded over a short time only."""
    memory, per_push = on.memory, on.world.mass / TICK
    law = memory.hold if memory.hold.works else memory.creep
    velocity = _way_out(on, memory.scratch.best.velocity)
    # Softly while the error may be noise, and firmly beyond that.
    beyond = 1.0 - law.sigma / max(law.sigma, norm(velocity - on.belief.velocity))
    u = escape(on, kit, velocity, max(law.share, beyond / (memory.bounds.delay + 2)))
    push, memory.sight = push_of(on.world, u), STOPGAP_SIGHT
    search(on, kit.fan, push)
    memory.sight = math.inf
    if is_usable(memory.bounds, memory.scratch.best):
        push = nearest_passing(memory.bounds, memory.scratch.best, push)
        if adopt(on, memory.scratch.best, push, True):
            copy_record(memory.plan, memory.scratch.best)
            return scale(per_push, push)
    if memory.on_schedule and _is_still_clear(on):
        push, memory.on_schedule = follow(on)
        if memory.on_schedule:
            return scale(per_push, push)
    memory.on_schedule = False
    copy_record(memory.plan, memory.scratch.best)
    return u
