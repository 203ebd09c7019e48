"""The shield's tick, as the simulation and `OnboardShield` both run it.

After `begin`, each tick is `perceive` for a new belief, `program.project`, and `decide`.
"""

import math
from typing import NamedTuple

from rtvcbf_gym.constraints.records import KEEP_OFF
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.thrusters import pass_through, whole_pulses
from rtvcbf_gym.shield.bounds import OVERTIME, lowest_radius, set_bounds, tick_error
from rtvcbf_gym.shield.certificate import UNLIMITED, Forecast, follow, forecast, leg_margin
from rtvcbf_gym.shield.laws import has_authority
from rtvcbf_gym.shield.program import project
from rtvcbf_gym.shield.records import Memory, ShieldState
from rtvcbf_gym.shield.search import search
from rtvcbf_gym.shield.settings import (
    CERTIFIED,
    GUARDED_MODE,
    MODEL_MISMATCH,
    NEW_DEBRIS,
    NO_AUTHORITY,
    NO_ESCAPE,
    NO_GUARD,
)
from rtvcbf_gym.shield.steering import standoff, within_sight
from rtvcbf_gym.socp.status import GUARDED
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, dot, into_ball, load, norm, store, unit

# The pilot's own command needs a plan that coasts for this many ticks, with exact sensors and with
# noisy ones. If noise then fails the next few tests, the stored plan burns no fuel.
EXACT_RESERVE, NOISY_RESERVE = 3, 20
# The search earns a try in each tick, and can save up this many. So a policy that fights the guard
# at every tick does not make it slow.
SAVED_TRIES = 200
# The most tries for the pilot's command, for each gentler one, and at the start.
PILOT_TRIES, GENTLER_TRIES, START_TRIES = 24, 4, 2000


class Decision(NamedTuple):
    u: Vector  # to send to the thrusters
    meant: Vector  # the same, before it was gathered into whole pulses
    status: int
    certificate: int


@inlined
def begin(shield: ShieldState, mean_anomaly: float) -> None:
    """Forget the last episode. `mean_anomaly` is the target's, or NaN if it is not known."""
    world, memory = shield.known.world, shield.memory
    memory.least_radius = lowest_radius(world, mean_anomaly)
    memory.end = world.horizon_ticks * TICK + OVERTIME
    memory.is_ready = memory.has_remainder = False
    for command in shield.queue:
        store(command.u, ZERO)
    for track in shield.known.tracks:
        track.checked = False


@inlined
def doubt(memory: Memory) -> None:
    """An assumption of the plan has failed. No tick is certified until a new plan passes."""
    if memory.certificate == CERTIFIED:
        memory.certificate = NO_ESCAPE


@inlined
def prepare(shield: ShieldState) -> None:
    """Before the first guarded tick of an episode, or the first after one under another shield."""
    world, memory = shield.known.world, shield.memory
    if not (memory.is_ready and memory.bounds.theta == shield.settings.theta):
        set_bounds(world, shield.settings, memory.least_radius, memory.bounds)
        memory.is_ready, memory.certificate = True, NO_ESCAPE
        memory.position_allowance = memory.velocity_allowance = math.inf
        memory.coast, memory.turn, memory.tries_left = 0, 0, SAVED_TRIES
        store(memory.escape, load(world.port_velocity))
        store(memory.carry, ZERO)


@inlined
def perceive(shield: ShieldState) -> bool:
    """Take in a surveyed belief. Returns whether the last tick ended within its bounds."""
    if shield.settings.mode != GUARDED_MODE:
        return True
    prepare(shield)
    memory, belief = shield.memory, shield.known.belief
    moved = load(belief.position) - load(memory.expected_position)
    sped = load(belief.velocity) - load(memory.expected_velocity)
    far = memory.position_allowance + belief.position_bound
    fast = memory.velocity_allowance + belief.velocity_bound
    if dot(moved, moved) <= far * far and dot(sped, sped) <= fast * fast:
        return True
    doubt(memory)
    return False


@inlined
def _expect(known: Situation, memory: Memory, acting: Vector) -> None:
    """Note where the next estimate can be, after the push that acts in this tick."""
    belief, size = known.belief, norm(acting)
    if not _can_plan(memory):  # The thrusters may fire what they held, or hold some of this.
        size += 2.0 * memory.bounds.rounding
    reach, speed = belief.reach + belief.position_bound, belief.speed + belief.velocity_bound
    blur = belief.velocity_bound + tick_error(memory.bounds, reach, speed, size)
    if not _can_plan(memory):
        blur += 4.0 * memory.bounds.rounding
    store(memory.expected_velocity, load(belief.velocity) + acting)
    store(memory.expected_position, load(belief.position) + TICK * load(belief.velocity))
    memory.velocity_allowance = blur
    memory.position_allowance = belief.position_bound + (blur + size) * TICK + KEEP_OFF


@inlined
def _can_plan(memory: Memory) -> bool:
    """Whether all that the thrusters are sent fires at once, as the proof assumes."""
    return memory.bounds.spare_push > 0.0 and not memory.has_remainder


@inlined
def _heed_new_tracks(known: Situation, memory: Memory, ahead: Forecast) -> None:
    """Void the stored plan if a cluster that it did not allow for is in its way."""
    plan, tracks = memory.plans[memory.stored], known.tracks
    for i in range(len(tracks)):
        if tracks[i].known and not tracks[i].checked:
            tracks[i].checked = True
            if memory.certificate != CERTIFIED:
                continue
            alone, margin = Situation(known.world, known.errors, known.belief, tracks[i : i + 1]), UNLIMITED
            for j in range(plan.leg_count):
                margin = leg_margin(alone, plan.legs[j], margin)
            if not (margin.metres > 0.0 and ahead.margin.metres > 0.0):
                memory.certificate = NEW_DEBRIS


@inlined
def _why_not(known: Situation, memory: Memory) -> int:
    """The certificate of a tick that has no plan."""
    if memory.has_remainder:
        return MODEL_MISMATCH
    if not has_authority(memory.bounds, known.belief.reach):
        return NO_AUTHORITY
    return NEW_DEBRIS if memory.certificate == NEW_DEBRIS else NO_ESCAPE


@compiled
def certify(shield: ShieldState) -> int:
    """The certificate of a perceived belief, before any command: whether no thrust passes."""
    if shield.settings.mode != GUARDED_MODE:
        return NO_GUARD
    known, memory = shield.known, shield.memory
    ahead = forecast(known, memory, shield.queue)
    _heed_new_tracks(known, memory, ahead)
    memory.certificate, memory.tries_left = _why_not(known, memory), START_TRIES
    if memory.certificate == NO_ESCAPE and search(known, memory, ahead, ZERO, 0, START_TRIES):
        memory.certificate = CERTIFIED
    memory.tries_left = SAVED_TRIES
    return memory.certificate


@inlined
def _in_pulses(known: Situation, memory: Memory, u: Vector) -> Vector:
    """The whole pulses in this force and the carry. The rest is carried on."""
    if memory.bounds.pulse == 0.0:
        return u
    asked = into_ball(u + load(memory.carry), known.world.max_thrust)
    sent = whole_pulses(asked, memory.bounds.pulse / known.world.push_per_newton)
    store(memory.carry, asked - sent)
    return sent


@inlined
def _guard(shield: ShieldState, u: Vector, status: int) -> Decision:
    """The first of these that has a plan: the command, a gentler one, and the stored plan's."""
    known, memory, guarded = shield.known, shield.memory, max(status, GUARDED)
    if not _can_plan(memory):
        memory.certificate = _why_not(known, memory)
        return Decision(u, u, status, memory.certificate)
    ahead, per_newton = forecast(known, memory, shield.queue), known.world.push_per_newton
    _heed_new_tracks(known, memory, ahead)
    memory.tries_left = min(memory.tries_left + 1.0, SAVED_TRIES)
    is_exact = known.belief.position_bound + known.belief.velocity_bound == 0.0
    reserve, tries = EXACT_RESERVE if is_exact else NOISY_RESERVE, PILOT_TRIES
    meant, plan = into_ball(within_sight(shield, u), known.world.max_thrust), memory.plans[memory.stored]
    if known.world.detection_range == math.inf:
        meant = u
    for attempt in range(3):
        sent = _in_pulses(known, memory, meant)
        if search(known, memory, ahead, per_newton * sent, reserve, tries):
            memory.certificate = CERTIFIED
            return Decision(sent, meant, status if meant == u else guarded, CERTIFIED)
        store(memory.carry, ZERO)
        reserve, tries = 0, GENTLER_TRIES
        if attempt == 0:  # The command, less the part that would lengthen the burn.
            onward = unit(ahead.end.velocity - load(memory.escape))
            meant -= max(0.0, dot(meant, onward)) * onward
        elif memory.certificate == CERTIFIED and plan.age <= plan.coast:
            break
        else:
            meant = ZERO

    if memory.certificate == CERTIFIED:
        push, is_allowed = follow(known, memory)
        if is_allowed:
            sent = 1.0 / per_newton * push
            return Decision(sent, sent, guarded, CERTIFIED)
        certificate, memory.certificate = MODEL_MISMATCH, NO_ESCAPE
    else:
        certificate = memory.certificate = _why_not(known, memory)
    if certificate != NO_AUTHORITY and (certificate == NEW_DEBRIS or known.belief.speed > known.world.docking_speed):
        change = load(memory.escape) - ahead.end.velocity
        braking = into_ball(0.3 / per_newton * change, known.world.max_thrust)
        u, status = project(shield, standoff(shield), braking).u, guarded
    return Decision(_in_pulses(known, memory, u), u, status, certificate)


@inlined
def decide(shield: ShieldState, u: Vector, status: int) -> Decision:
    """Pass the cone program's command `u` through the guard, if the shield has one."""
    known, memory = shield.known, shield.memory
    if shield.settings.mode != GUARDED_MODE:
        memory.is_ready = False  # Any plan is void once it is not followed.
        memory.has_remainder = known.errors.minimum_impulse > 0.0
        pass_through(shield.queue, u)
        return Decision(u, u, status, NO_GUARD)
    decision = _guard(shield, u, status)
    memory.plans[memory.stored].age += 1
    memory.coast = max(0, memory.coast - 1)
    _expect(known, memory, known.world.push_per_newton * pass_through(shield.queue, decision.u))
    return decision
