"""The guard's choice in one tick: the pilot's command, a gentler one, or the stored plan's."""

from typing import NamedTuple

from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.thrusters import whole_pulses
from rtvcbf_gym.shield.certificate import Forecast, avoids, follow, forecast
from rtvcbf_gym.shield.laws import has_authority
from rtvcbf_gym.shield.program import project
from rtvcbf_gym.shield.records import Memory, ShieldState
from rtvcbf_gym.shield.search import aim_at_port, search
from rtvcbf_gym.shield.settings import (
    CERTIFIED,
    MODEL_MISMATCH,
    NEW_DEBRIS,
    NO_AUTHORITY,
    NO_ESCAPE,
)
from rtvcbf_gym.shield.steering import standoff, stopping, way_out, within_sight
from rtvcbf_gym.socp.status import GUARDED
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, dot, into_ball, load, norm, store, unit

# With noisy sensors the pilot's command needs a plan that coasts this long (s). If noise then
# fails the next few tests, the stored plan burns no fuel.
RESERVE = 2.0
# The most tries for the pilot's command, for each gentler one, and at the start.
PILOT_TRIES, GENTLER_TRIES, START_TRIES = 24, 4, 2000
# Tries are earned in each tick, and can be saved up. While there is a plan, a command above a share
# of the full thrust earns few, so that a wild policy cannot make the guard slow.
GENTLE_SHARE, GENTLE_EARNS, HARD_EARNS, SAVED_TRIES = 0.2, 6.0, 0.25, 200.0
# The last two of the gentler commands brake with these shares of the full thrust.
SOFT_BRAKE, FIRM_BRAKE = 0.05, 0.4
# With no plan, the guard takes over above this many docking speeds.
FAST = 2.0


class Decision(NamedTuple):
    u: Vector  # to send to the thrusters
    meant: Vector  # the same, before it was gathered into whole pulses
    status: int
    certificate: int


@inlined
def can_plan(memory: Memory) -> bool:
    """Whether the thrusters can be made to fire all that they are sent, as the proof assumes."""
    return memory.bounds.spare_push > 0.0 and not memory.has_remainder


@compiled
def _look_ahead(shield: ShieldState) -> Forecast:
    """Make the forecast, and void the stored plan if a new cluster is in its way."""
    known, memory = shield.known, shield.memory
    ahead = forecast(known, memory, shield.queue)
    for i, track in enumerate(known.tracks):
        if track.known and not track.checked:
            track.checked = True
            if memory.certificate == CERTIFIED and not avoids(known, memory, ahead, i):
                memory.certificate = NEW_DEBRIS
    return ahead


@inlined
def _why_not(known: Situation, memory: Memory) -> int:
    """The certificate of a tick that has no plan."""
    if not has_authority(memory.bounds, known.belief.reach):
        return NO_AUTHORITY
    if memory.has_remainder:
        return MODEL_MISMATCH
    return NEW_DEBRIS if memory.certificate == NEW_DEBRIS else NO_ESCAPE


@inlined
def certify_start(shield: ShieldState) -> int:
    """Before any command: look for a plan that begins with no thrust, and return the verdict."""
    known, memory = shield.known, shield.memory
    ahead, memory.tries_left = _look_ahead(shield), START_TRIES
    passes = can_plan(memory) and search(known, memory, ahead, ZERO, 0, START_TRIES)
    memory.certificate = CERTIFIED if passes else _why_not(known, memory)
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
def guard(shield: ShieldState, u: Vector, status: int) -> Decision:
    """Decide on the cone program's command `u`, whose verdict is `status`."""
    known, memory, guarded = shield.known, shield.memory, max(status, GUARDED)
    if not can_plan(memory):
        memory.has_remainder = True  # The command goes out as it is, and not in whole pulses.
        memory.certificate = _why_not(known, memory)
        return Decision(u, u, status, memory.certificate)
    world, ahead, plan = known.world, _look_ahead(shield), memory.plans[memory.stored]
    if known.belief.estimate.age >= known.errors.period:
        return _without_estimates(shield, guarded)
    is_wild = norm(u) >= GENTLE_SHARE * world.max_thrust and memory.certificate == CERTIFIED
    earned = HARD_EARNS if is_wild else GENTLE_EARNS
    memory.tries_left = min(memory.tries_left + earned, SAVED_TRIES)
    is_noisy = known.belief.position_bound + known.belief.velocity_bound > 0.0
    least_coast = round(RESERVE * world.ticks_per_second) if is_noisy else 0
    meant, tries = within_sight(shield, u), PILOT_TRIES

    for attempt in range(4):
        sent = _in_pulses(known, memory, meant)
        if search(known, memory, ahead, world.push_per_newton * sent, least_coast, tries):
            memory.certificate = CERTIFIED
            return Decision(sent, meant, status if meant == u else guarded, CERTIFIED)
        store(memory.carry, ZERO)
        # Jitter widens the hold, so the coast into the port must begin farther out.
        if attempt == 0 and known.errors.jitter > 0.0 and plan.burn > 0:
            push, has_passed = aim_at_port(known, memory, ahead)
            if has_passed:
                sent, memory.certificate = 1.0 / world.push_per_newton * push, CERTIFIED
                return Decision(sent, sent, guarded, CERTIFIED)
        burn, least_coast, tries = load(memory.escape) - ahead.end.velocity, 0, GENTLER_TRIES
        brake = 1.0 / world.push_per_newton * burn
        if attempt == 0:  # The command, less the part that would lengthen the burn.
            meant -= min(0.0, dot(meant, unit(burn))) * unit(burn)
        elif memory.certificate == CERTIFIED and plan.age <= plan.coast:
            break  # To follow the stored plan takes no fuel.
        elif attempt == 1:
            meant = 0.5 * meant + into_ball(0.5 * brake, SOFT_BRAKE * world.max_thrust)
        else:
            meant = into_ball(brake, FIRM_BRAKE * world.max_thrust)

    if memory.certificate == CERTIFIED:
        push, is_allowed = follow(known, memory)
        if is_allowed:
            sent = 1.0 / world.push_per_newton * push
            return Decision(sent, sent, guarded, CERTIFIED)
        memory.certificate = NO_ESCAPE
        return _without_a_plan(shield, ahead, u, status, MODEL_MISMATCH)
    memory.certificate = _why_not(known, memory)
    return _without_a_plan(shield, ahead, u, status, memory.certificate)


@compiled
def _without_estimates(shield: ShieldState, status: int) -> Decision:
    """The stored plan, up to a look. From then on, a stop by dead reckoning."""
    known, memory = shield.known, shield.memory
    if memory.certificate == CERTIFIED:
        push, stands = follow(known, memory)
        if stands:
            sent = 1.0 / known.world.push_per_newton * push
            return Decision(sent, sent, status, CERTIFIED)
    memory.certificate = _why_not(known, memory)
    u = project(shield, standoff(shield), stopping(known)).u
    return Decision(_in_pulses(known, memory, u), u, status, memory.certificate)


@compiled
def _without_a_plan(
    shield: ShieldState, ahead: Forecast, u: Vector, status: int, certificate: int
) -> Decision:
    """The cone program's command, unless speed or a new cluster is the trouble."""
    known, memory = shield.known, shield.memory
    is_fast = known.belief.speed > FAST * known.world.docking_speed + known.belief.velocity_bound
    if certificate == NEW_DEBRIS or (is_fast and certificate != NO_AUTHORITY):
        u = project(shield, standoff(shield), way_out(shield, ahead.end.velocity)).u
        status = max(status, GUARDED)
    return Decision(_in_pulses(known, memory, u), u, status, certificate)
