"""The shield's tick, as the simulation and `OnboardShield` both run it.

After `begin`, each tick is `locate`, `perceive`, `program.project` and `decide`.
"""

import math

from rtvcbf_gym.constraints.records import BY_THRUST, NO_LIMIT
from rtvcbf_gym.physics.belief import survey
from rtvcbf_gym.physics.thrusters import pass_through
from rtvcbf_gym.shield.bounds import OVERTIME, lowest_radius, set_bounds
from rtvcbf_gym.shield.certificate import spare
from rtvcbf_gym.shield.estimates import allow_for_jitter, carry_forward, expect, expire, is_expected
from rtvcbf_gym.shield.guard import SAVED_TRIES, Decision, certify_start, guard
from rtvcbf_gym.shield.records import Memory, ShieldState
from rtvcbf_gym.shield.settings import CERTIFIED, GUARDED_MODE, NO_AUTHORITY, NO_ESCAPE, NO_GUARD
from rtvcbf_gym.socp.status import GUARDED
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, load, store

# `Memory.blocked` is a running mean over about this many ticks.
BLOCKED_TICKS = 100


@inlined
def begin(shield: ShieldState, mean_anomaly: float) -> None:
    """Forget the last episode. `mean_anomaly` is the target's, or NaN if it is not known."""
    world, memory = shield.known.world, shield.memory
    memory.least_radius = lowest_radius(world, mean_anomaly)
    memory.end = world.horizon_ticks * world.tick + OVERTIME
    memory.is_ready = memory.has_remainder = False
    store(memory.acting, ZERO)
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
def _is_prepared(shield: ShieldState) -> bool:
    return shield.memory.is_ready and shield.memory.bounds.given_theta == shield.settings.theta


@inlined
def prepare(shield: ShieldState) -> None:
    """Before the first guarded tick of an episode, or the first after one under another shield."""
    world, memory = shield.known.world, shield.memory
    if not _is_prepared(shield):
        set_bounds(world, shield.settings, memory.least_radius, memory.bounds)
        memory.is_ready, memory.certificate = True, NO_ESCAPE
        memory.position_allowance = memory.velocity_allowance = math.inf
        memory.coast, memory.turn, memory.tries_left, memory.blocked = 0, 0, SAVED_TRIES, 0.0
        store(memory.escape, load(world.port_velocity))
        store(memory.carry, ZERO)
        memory.shortfall, memory.limit = 0.0, NO_LIMIT


@inlined
def resume(shield: ShieldState) -> None:
    """Before a guarded step, whose belief may have been worked out under another shield."""
    errors = shield.known.errors
    if not _is_prepared(shield):
        prepare(shield)
        if errors.jitter > 0.0 or shield.known.belief.estimate.age > 0:
            expire(shield.known)


@inlined
def locate(shield: ShieldState) -> None:
    """Work out the belief, once the sensors have been read."""
    known, is_new = shield.known, shield.known.belief.estimate.age == 0
    if not is_new and shield.memory.bounds.given_theta != shield.settings.theta:
        expire(known)  # Its bounds so far are another shield's.
    if shield.settings.mode == GUARDED_MODE or known.errors.jitter > 0.0 or not is_new:
        prepare(shield)
    if not is_new:
        carry_forward(shield)
        return
    survey(known)
    if known.errors.jitter > 0.0:
        allow_for_jitter(shield)


@inlined
def perceive(shield: ShieldState) -> bool:
    """Take in a belief. Returns whether the last tick ended within its bounds."""
    belief, is_guarded = shield.known.belief, shield.settings.mode == GUARDED_MODE
    if is_guarded and belief.estimate.age == 0 and not is_expected(belief, shield.memory):
        doubt(shield.memory)
        return False
    return True


@inlined
def margin_of(shield: ShieldState, certificate: int) -> tuple[float, int]:
    """For a tick with this certificate: the metres that its plan has to spare, and the limit.

    With no plan, they are those of the best that failed.
    """
    memory = shield.memory
    if shield.settings.mode != GUARDED_MODE:
        return 0.0, NO_LIMIT
    if certificate == CERTIFIED:
        margin = spare(shield.known, memory)
        return margin.metres, margin.limit
    if certificate == NO_AUTHORITY or memory.shortfall == -math.inf:
        return 0.0, BY_THRUST
    return memory.shortfall, memory.limit


@inlined
def certify(shield: ShieldState) -> int:
    """The certificate of a perceived belief, before any command."""
    return certify_start(shield) if shield.settings.mode == GUARDED_MODE else NO_GUARD


@inlined
def decide(shield: ShieldState, u: Vector, status: int) -> Decision:
    """Pass the cone program's command `u` through the guard, if the shield has one."""
    known, memory = shield.known, shield.memory
    if shield.settings.mode != GUARDED_MODE:
        memory.is_ready = False  # Any plan is void once it is not followed.
        memory.has_remainder = known.errors.minimum_impulse > 0.0
        store(memory.acting, known.world.push_per_newton * pass_through(shield.queue, u))
        return Decision(u, u, status, NO_GUARD)
    decision = guard(shield, u, status)
    memory.plans[memory.stored].age += 1
    memory.coast = max(0, memory.coast - 1)
    memory.blocked += ((decision.status == GUARDED) - memory.blocked) * (1 / BLOCKED_TICKS)
    store(memory.acting, known.world.push_per_newton * pass_through(shield.queue, decision.u))
    expect(known.belief, memory)
    return decision
