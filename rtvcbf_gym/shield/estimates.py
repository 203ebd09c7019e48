"""From an estimate to the belief at a tick, and whether the next estimate agrees with it."""

from rtvcbf_gym.constraints.records import KEEP_OFF
from rtvcbf_gym.physics.belief import Belief, Situation, survey
from rtvcbf_gym.shield.bounds import REACH, tick_error
from rtvcbf_gym.shield.guard import can_plan
from rtvcbf_gym.shield.records import Memory, ShieldState
from rtvcbf_gym.shield.tube import Prediction, fly_open_loop
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import dot, load, norm, store


@inlined
def _remainders(memory: Memory) -> float:
    """Where the thrusters can hold a part of a pulse, what fires may differ by two of them."""
    return 0.0 if can_plan(memory) else 4.0 * memory.bounds.rounding


@inlined
def expire(known: Situation) -> None:
    """The belief cannot be trusted, so no plan is tested until a new estimate comes."""
    known.belief.estimate.age = max(known.belief.estimate.age, known.errors.period)


@compiled
def carry_forward(shield: ShieldState) -> None:
    """For a tick with no estimate: Lemma 3 of docs/proof.md, over the tick before."""
    (world, _, belief, _), memory = shield.known, shield.memory
    p, v, fast = load(belief.position), load(belief.velocity), belief.velocity_bound
    before = Prediction(0.0, p, v, belief.position_bound, fast + _remainders(memory))
    scratch = memory.plans[1 - memory.stored].legs[0]
    after = fly_open_loop(world, memory.bounds, before, load(memory.acting), 1, scratch)
    store(belief.position, after.position)
    store(belief.velocity, after.velocity)
    survey(shield.known)
    # No plan passes with so large an error, and a larger one could overflow.
    belief.position_bound = min(after.position_error, REACH)
    belief.velocity_bound = min(after.velocity_error, REACH)


@compiled
def allow_for_jitter(shield: ShieldState) -> None:
    """Lemma 0: widen the bounds of a surveyed estimate, so that they hold the twin at the tick."""
    (world, errors, belief, _), memory = shield.known, shield.memory
    coming = norm(load(shield.queue[0].u)) * world.push_per_newton if errors.delay else 0.0
    push = max(norm(load(memory.acting)), coming) + _remainders(memory)
    reach, speed = belief.reach + belief.position_bound, belief.speed + belief.velocity_bound
    change = min(push + tick_error(memory.bounds, reach, speed, push), REACH)
    share = 3.0 * errors.jitter * world.ticks_per_second  # of the last push may be still to come
    blur, estimate = share * change, belief.estimate
    store(estimate.velocity, load(estimate.velocity) + 0.5 * share * load(memory.acting))
    belief.velocity_bound += blur
    belief.position_bound += errors.jitter * (speed + 2.0 * blur)


@inlined
def expect(belief: Belief, memory: Memory) -> None:
    """Note where the next estimate can be, after the push that acts in this tick."""
    acting, remainders, tick = load(memory.acting), _remainders(memory), memory.bounds.tick
    size = norm(acting) + remainders
    reach, speed = belief.reach + belief.position_bound, belief.speed + belief.velocity_bound
    blur = belief.velocity_bound + remainders + tick_error(memory.bounds, reach, speed, size)
    store(memory.expected_velocity, load(belief.velocity) + acting)
    store(memory.expected_position, load(belief.position) + tick * load(belief.velocity))
    memory.velocity_allowance = blur
    memory.position_allowance = belief.position_bound + (blur + size) * tick + KEEP_OFF


@inlined
def is_expected(belief: Belief, memory: Memory) -> bool:
    moved = load(belief.position) - load(memory.expected_position)
    sped = load(belief.velocity) - load(memory.expected_velocity)
    far = memory.position_allowance + belief.position_bound
    fast = memory.velocity_allowance + belief.velocity_bound
    return dot(moved, moved) <= far * far and dot(sped, sped) <= fast * fast
