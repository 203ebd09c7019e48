"""The search for a plan: a length of coast and an escape velocity with which a push passes.

Nothing here needs to be right for the promise to hold. It decides how freely the craft moves.
"""

import math

from rtvcbf_gym.constraints.records import BY_THRUST, Margin
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.geometry import from_port
from rtvcbf_gym.physics.noise import in_ball, uniform
from rtvcbf_gym.shield.bounds import modelled_drift
from rtvcbf_gym.shield.certificate import Forecast, adopt, test
from rtvcbf_gym.shield.pulses import rounded
from rtvcbf_gym.shield.records import COAST_PIECES, Memory
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, into_ball, lateral, load, store, unit

# (s) No change of the escape velocity widens a pinch that comes this soon after the burn begins.
TOO_SOON = 2.0
COAST_STEP = 6.0  # (s) about how much a short coast is changed by


@inlined
def _propose(
    known: Situation, memory: Memory, ahead: Forecast, best: Margin, least_coast: int
) -> tuple[int, Vector]:
    """A change to the best plan so far, whose margin is `best`."""
    world, coast, escape = known.world, memory.coast, load(memory.escape)
    memory.turn += 1
    turn, p, v = memory.turn, ahead.end.position, ahead.end.velocity
    chance, jump = uniform(0, 0, turn), in_ball(world.dimensions, 0, 1, turn)
    hover, pace = load(world.port_velocity), world.docking_speed
    after_coast = best.time - ahead.end.time - coast * world.tick
    kind, longest = turn % 8, COAST_PIECES * memory.bounds.coast_piece
    if kind == 0:  # Stop as soon as may be.
        return least_coast, escape if chance < 0.5 else hover
    if kind == 4:  # Coast for another time, into the port if that is in reach.
        if chance < 0.5 and -p.x < v.x * longest * world.tick:
            return longest, escape
        return int(longest * chance * chance), escape
    if kind == 2:  # Head for the port: to dock, or to stop short of it when time is up.
        there = from_port(world, p + coast * world.tick * v, ahead.end.time)
        if turn % 16 == 2:
            return coast, hover - pace * (1.0 - 0.5 * chance * chance) * unit(there)
        return coast, hover + (0.4 - 1.3 * chance) / (memory.end - ahead.end.time) * there
    if kind == 6:  # Any other way, from anywhere.
        onward = max(0.0, 2.0 * uniform(0, 2, turn) - 1.0)
        return int(longest * chance**3), hover + onward * v + 0.3 * pace * chance * jump
    if after_coast < TOO_SOON or best.metres == -math.inf:
        longer = int((chance - 0.5) * (coast + COAST_STEP * world.ticks_per_second))
        return coast + longer, escape + 0.3 * chance * (v - escape) + 0.05 * pace * jump
    # Turn the ray off what pinches it.
    step = (1.0 + 2.0 * chance) * (0.01 * world.port_half_width - best.metres) / after_coast
    return coast, escape + min(step, pace) * (best.away + 0.5 * jump)


@compiled
def search(
    known: Situation, memory: Memory, ahead: Forecast, push: Vector, least_coast: int, tries: int
) -> bool:
    """Adopt a plan with this push, if one passes. It starts from the best plan of the last search.

    Each try after the first is paid for from `memory.tries_left`.
    """
    trial, best = memory.plans[1 - memory.stored], Margin(-math.inf, 0.0, push, BY_THRUST)
    coast, escape = memory.coast, load(memory.escape)
    for attempt in range(1 + tries):
        if attempt > 0:
            is_hopeless = best.time <= ahead.end.time + (1 + least_coast) * known.world.tick
            if memory.tries_left < 1.0 or (is_hopeless and best.metres > -math.inf):
                break
            memory.tries_left -= 1.0
            coast, escape = _propose(known, memory, ahead, best, least_coast)
        trial.coast = max(coast, least_coast)
        store(trial.escape, escape)
        margin = test(known, memory, ahead, push, best.metres)
        if margin.metres > best.metres:
            best, memory.coast = margin, trial.coast
            store(memory.escape, escape)
        if margin.metres > 0.0:
            adopt(memory)
            return True
    memory.shortfall, memory.limit = best.metres, best.limit
    return False


@compiled
def aim_at_port(known: Situation, memory: Memory, ahead: Forecast) -> tuple[Vector, bool]:
    """The sideways push after which a coast meets the port's centre, and if that was adopted."""
    world, bounds, (time, p, v, _, _) = known.world, memory.bounds, ahead.end
    trial = memory.plans[1 - memory.stored]
    trial.coast = COAST_PIECES * bounds.coast_piece
    if not v.x * world.tick < -p.x < v.x * trial.coast * world.tick:
        return ZERO, False
    seconds = -p.x / v.x
    arrival = p + seconds * (v + 0.5 * seconds * modelled_drift(world, bounds, p, v))
    push = -1.0 / (seconds - 0.5 * world.tick) * lateral(from_port(world, arrival, time + seconds))
    push = rounded(bounds, into_ball(push, bounds.spare_push))
    store(trial.escape, load(memory.escape))
    if not test(known, memory, ahead, push, 0.0).metres > 0.0:
        return ZERO, False
    adopt(memory)
    memory.coast = trial.coast
    return push, True
