"""The shield's tick, as the simulation and `OnboardShield` both run it.

After `begin`, each tick is `perceive` for a new belief, `program.project`, and `decide`.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.thrusters import pass_through
from rtvcbf_gym.shield.belief import bound_errors, push_of, sum_queue
from rtvcbf_gym.shield.bounds import REACH, lowest_radius, set_bounds, spread
from rtvcbf_gym.shield.certificate import adopt, follow
from rtvcbf_gym.shield.fallback import escape, stopgap
from rtvcbf_gym.shield.guard import search
from rtvcbf_gym.shield.laws import has_authority, keep_tuned
from rtvcbf_gym.shield.limits import is_usable, nearest_passing, slack
from rtvcbf_gym.shield.records import (
    BLOCKED,
    DOUBTED,
    UNVERIFIED,
    VERIFIED,
    Board,
    Kit,
    Memory,
    Track,
)
from rtvcbf_gym.shield.room import KEEP_OFF, cluster_room
from rtvcbf_gym.shield.settings import (
    CERTIFIED,
    GUARDED_MODE,
    MODEL_MISMATCH,
    NEW_DEBRIS,
    NO_AUTHORITY,
    NO_ESCAPE,
    NO_GUARD,
)
from rtvcbf_gym.socp.status import GUARDED
from rtvcbf_gym.support.jit import Vector, compiled, inlined
from rtvcbf_gym.support.lanes import common, lane_of, lanes_of, negate, where, with_lane
from rtvcbf_gym.support.space import copy_record
from rtvcbf_gym.support.vectors import dot, norm, scale, zero

# More (m) than the drift moves a craft in a tick, within `REACH` of the target.
DRIFT_TRAVEL = 1.0


class Decision(NamedTuple):
    u: Vector
    status: int
    certificate: int


@inlined
def begin(on: Board, mean_anomaly: float) -> None:
    """Forget the last episode. `mean_anomaly` is the target's, or NaN if it is not known."""
    on.memory.least_radius = lowest_radius(on.world, mean_anomaly)
    on.memory.bounds.theta = math.nan
    for command in on.queue:
        command.u = zero(command.u)
    for track in on.tracks:
        track.checked = False


@inlined
def doubt(memory: Memory) -> None:
    """An assumption of the plan has failed. No tick is certified until a new plan passes."""
    if memory.standing == VERIFIED:
        memory.standing = DOUBTED


@compiled
def _take_over(on: Board) -> None:
    """The first guarded tick of an episode, or the first after one under another shield."""
    memory = on.memory
    set_bounds(on.world, on.shield, memory.least_radius, memory.bounds)
    memory.standing, memory.turn, memory.was_guarding = UNVERIFIED, 0, False
    memory.sight, memory.spent = math.inf, -math.inf
    memory.tuned_range, memory.velocity_allowance, memory.position_allowance = (
        0.0,
        math.inf,
        math.inf,
    )
    memory.plan.room, memory.plan.speed, memory.plan.velocity = -math.inf, 0.0, zero(memory.queued)


@inlined
def prepare(on: Board) -> None:
    """Make the guard ready for a surveyed belief. To call it again changes nothing."""
    for lane in lanes_of(on.live & (on.memory.bounds.theta != on.shield.theta)):
        _take_over(lane_of(on, lane))
    bound_errors(on)
    keep_tuned(on.world, on.shield.errors, on.memory, on.belief.reach, on.live)


@inlined
def perceive(on: Board) -> bool:
    """Take in a surveyed belief. Returns whether the last tick ended within its bounds."""
    if common(on.shield.mode) != GUARDED_MODE:
        return True
    prepare(on)
    memory = on.memory
    moved = on.belief.position - memory.expected_position
    sped = on.belief.velocity - memory.expected_velocity
    far = memory.position_allowance + memory.position_bound
    fast = memory.velocity_allowance + memory.velocity_bound
    is_expected = (dot(moved, moved) <= far * far) & (dot(sped, sped) <= fast * fast)
    for lane in lanes_of(on.live & negate(is_expected)):
        doubt(lane_of(memory, lane))
    return is_expected


@compiled
def _heed(on: Board, track: Track) -> None:
    memory, plan = on.memory, on.memory.plan
    track.checked = True
    if plan.room > -math.inf:
        age = on.belief.time - plan.time
        plan.room = min(plan.room, cluster_room(on.shield.errors, plan, track, age))
        if memory.standing == VERIFIED and not plan.room >= memory.radius:
            memory.standing = BLOCKED


@inlined
def _heed_new_tracks(on: Board) -> None:
    for track in on.tracks:
        for lane in lanes_of(on.live & track.known & negate(track.checked)):
            _heed(lane_of(on, lane), lane_of(track, lane))


@inlined
def _expect(on: Board, acting: Vector) -> None:
    """(2): where the next estimate can be, after the push that acts in this tick."""
    memory, bounds, belief = on.memory, on.memory.bounds, on.belief
    size, speed = norm(acting), belief.speed + memory.velocity_bound
    reach = belief.reach + memory.position_bound + DRIFT_TRAVEL
    reach += (speed + 2.0 * (size + bounds.grain)) * TICK
    j0 = where(reach <= REACH, bounds.j0 + bounds.j0_per_metre * reach, math.inf)
    blur = memory.velocity_bound + 2.0 * bounds.grain + spread(bounds, j0, speed, size)
    memory.expected_velocity, memory.velocity_allowance = belief.velocity + acting, blur
    memory.expected_position = belief.position + scale(TICK, belief.velocity)
    memory.position_allowance = memory.position_bound + (blur + size) * TICK + KEEP_OFF


@compiled
def certify(on: Board, kit: Kit) -> int:
    """The certificate of a perceived belief, before any command: whether some push would pass."""
    if on.shield.mode != GUARDED_MODE:
        return NO_GUARD
    memory = on.memory
    _heed_new_tracks(on)
    sum_queue(on)
    if not has_authority(memory, on.belief.reach):
        return NO_AUTHORITY
    search(on, kit.fan, zero(memory.queued))
    # The first tick starts from this tube, and never gives it up for one that is not usable.
    copy_record(memory.plan, memory.scratch.best)
    memory.standing = UNVERIFIED
    return CERTIFIED if is_usable(memory.bounds, memory.plan) else NO_ESCAPE


@inlined
def decide(on: Board, kit: Kit, u: Vector, status: int) -> Decision:
    """Pass the cone program's command `u` through the guard, if the shield has one."""
    memory, certificate = on.memory, NO_GUARD
    is_guarded = common(on.shield.mode) == GUARDED_MODE
    if is_guarded:
        _heed_new_tracks(on)
        sum_queue(on)
        passes = adopt(on, memory.plan, push_of(on.world, u), memory.plan.is_whole)
        memory.was_guarding &= negate(passes)
        certificate = where(passes, CERTIFIED, NO_ESCAPE)
        for lane in lanes_of(on.live & negate(passes)):
            one = _intervene(
                lane_of(on, lane), lane_of(kit, lane), lane_of(u, lane), lane_of(status, lane)
            )
            u, status = with_lane(u, lane, one.u), with_lane(status, lane, one.status)
            certificate = with_lane(certificate, lane, one.certificate)
    acting = pass_through(on.queue, common(on.shield.errors.delay), u)
    if is_guarded:
        _expect(on, push_of(on.world, acting))
    else:
        memory.bounds.theta = math.nan  # Any plan is void once it is not followed.
    return Decision(u, status, certificate)


@compiled
def _intervene(on: Board, kit: Kit, u: Vector, status: int) -> Decision:
    """The command does not pass with the stored tube."""
    memory, bounds, push = on.memory, on.memory.bounds, push_of(on.world, u)
    if memory.standing == UNVERIFIED and not has_authority(memory, on.belief.reach):
        return Decision(u, status, NO_AUTHORITY)
    search(on, kit.fan, push)
    best, per_push = memory.scratch.best, on.world.mass / TICK
    passes = slack(bounds, best, push) >= 0.0
    memory.was_guarding = not passes
    if passes or is_usable(bounds, best):
        push = push if passes else nearest_passing(bounds, best, push)
        if adopt(on, best, push, True):
            copy_record(memory.plan, best)
            if passes:
                return Decision(u, status, CERTIFIED)
            return Decision(scale(per_push, push), max(status, GUARDED), CERTIFIED)

    # No push passes afresh, which noise alone can bring about.
    guarded, certificate = max(status, GUARDED), NO_ESCAPE
    if memory.standing == BLOCKED:
        return Decision(stopgap(on, kit), guarded, NEW_DEBRIS)
    if memory.standing == VERIFIED:
        push, holds = follow(on)
        if holds:
            return Decision(scale(per_push, push), guarded, CERTIFIED)
        memory.standing, certificate = DOUBTED, MODEL_MISMATCH
    if memory.standing == UNVERIFIED:
        copy_record(memory.plan, best)
        if on.belief.speed <= on.world.docking_speed and not memory.plan.limit >= 0.0:
            return Decision(u, status, certificate)  # Speed is not the trouble.
    return Decision(escape(on, kit, memory.plan.velocity, 1.0), guarded, certificate)
