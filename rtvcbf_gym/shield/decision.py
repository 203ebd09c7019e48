"""The shield's tick, as the simulation and `OnboardShield` both run it.

After `begin`, each tick is `perceive` for a new belief, `program.project`, and `decide`.
"""

import math

from rtvcbf_gym.constraints.records import KEEP_OFF
from rtvcbf_gym.physics.belief import Belief
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.thrusters import pass_through
from rtvcbf_gym.shield.bounds import OVERTIME, lowest_radius, set_bounds, tick_error
from rtvcbf_gym.shield.guard import SAVED_TRIES, Decision, can_plan, certify_start, guard
from rtvcbf_gym.shield.records import Memory, ShieldState
from rtvcbf_gym.shield.settings import CERTIFIED, GUARDED_MODE, NO_ESCAPE, NO_GUARD
from rtvcbf_gym.socp.status import GUARDED
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, dot, load, norm, store

# `Memory.blocked` is a running mean over about this many ticks.
BLOCKED_TICKS = 100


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
        memory.coast, memory.turn, memory.tries_left, memory.blocked = 0, 0, SAVED_TRIES, 0.0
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
def _expect(belief: Belief, memory: Memory, acting: Vector) -> None:
    """Note where the next estimate can be, after the push that acts in this tick."""
    # Where the thrusters can hold a remainder, what fires may differ by two of them.
    remainders = 0.0 if can_plan(memory) else 4.0 * memory.bounds.rounding
    size = norm(acting) + remainders
    reach, speed = belief.reach + belief.position_bound, belief.speed + belief.velocity_bound
    blur = belief.velocity_bound + remainders + tick_error(memory.bounds, reach, speed, size)
    store(memory.expected_velocity, load(belief.velocity) + acting)
    store(memory.expected_position, load(belief.position) + TICK * load(belief.velocity))
    memory.velocity_allowance = blur
    memory.position_allowance = belief.position_bound + (blur + size) * TICK + KEEP_OFF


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
        pass_through(shield.queue, u)
        return Decision(u, u, status, NO_GUARD)
    decision = guard(shield, u, status)
    memory.plans[memory.stored].age += 1
    memory.coast = max(0, memory.coast - 1)
    memory.blocked += ((decision.status == GUARDED) - memory.blocked) * (1 / BLOCKED_TICKS)
    acting = known.world.push_per_newton * pass_through(shield.queue, decision.u)
    _expect(known.belief, memory, acting)
    return decision
