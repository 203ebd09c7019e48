"""One tick on board. It judges the inputs, and then makes the calls that `sim/kernels.py` makes."""

import math
from typing import Any, NamedTuple

from rtvcbf_gym.constraints.records import NO_LIMIT
from rtvcbf_gym.observations.nearest import write as observe
from rtvcbf_gym.onboard.clock import TIME_ROUNDING, keep_time, turn_frame
from rtvcbf_gym.onboard.reckoning import explain, read_estimate
from rtvcbf_gym.onboard.records import (
    MISSING_ESTIMATE,
    MODEL_MISMATCH,
    OF_THE_CLOCK,
    OUT_OF_RANGE,
    PAST_HORIZON,
    PAST_PORT,
    VOIDING,
    History,
    Monitor,
)
from rtvcbf_gym.onboard.tracking import update_tracks
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.bounds import OVERTIME, set_bounds
from rtvcbf_gym.shield.decision import begin, certify, decide, doubt, locate, margin_of, perceive
from rtvcbf_gym.shield.estimates import expire
from rtvcbf_gym.shield.guard import Decision
from rtvcbf_gym.shield.program import force_of, project
from rtvcbf_gym.shield.records import ShieldState
from rtvcbf_gym.shield.settings import NO_GUARD
from rtvcbf_gym.shield.state import ShieldArrays, state_of
from rtvcbf_gym.shield.steering import standoff
from rtvcbf_gym.socp.exact import ROUNDING
from rtvcbf_gym.socp.status import STATUS_NAMES
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import SIMULATION, inlined, kernel
from rtvcbf_gym.support.vectors import Vector, dot, load, read_vector, write_vector

# The status of a tick before any estimate. With no state there is no program, and no thrust.
STATUSES = (*STATUS_NAMES, "idle")
IDLE = len(STATUS_NAMES)
REFUSED = -1  # the status for a command that is not finite


class Arrays(NamedTuple):
    """The whole state. Each record that there is one of has an array to itself."""

    world: Any
    settings: Any
    observation: Any
    history: Any
    directions: Any
    craft: Any
    owners: Any
    clusters: Any
    spans: Any
    # The fields of `ShieldArrays`, for one copy.
    beliefs: Any
    tracks: Any
    memories: Any
    queues: Any
    rows: Any
    numbers: Any
    active: Any


_FIRST_OF_SHIELD = Arrays._fields.index("beliefs")


@inlined
def _wanted(world: World, command: Vector) -> Vector:
    """The command, scaled into the ball as an environment scales an action."""
    if dot(command, command) <= world.max_thrust * world.max_thrust * (1.0 + ROUNDING):
        return command
    largest = max(world.max_thrust, abs(command.x), abs(command.y), abs(command.z))
    return force_of(world, 1.0 / largest * command)


@inlined
def _beyond_the_proof(shield: ShieldState) -> int:
    """The faults of a craft that has certainly ended its approach."""
    (world, errors, belief, _), bounds = shield.known, shield.memory.bounds
    speed = belief.speed + belief.velocity_bound + 3.0 * bounds.twin_speed  # The call may be early.
    x, bound = load(belief.position).x, belief.position_bound + errors.jitter * speed
    if x - bound >= 0.0:
        return PAST_PORT
    return OUT_OF_RANGE if x + bound < -world.max_range else 0


@inlined
def _keep_lap(shield: ShieldState, history: History) -> int:
    """Past the horizon, plans are laid up to the next multiple of it. Returns the faults."""
    world, memory = shield.known.world, shield.memory
    horizon = world.horizon_ticks * world.tick
    lap = int((history.clock.time + world.tick - TIME_ROUNDING) / horizon)
    if lap != history.lap or history.clock.elapsed < 0.0:
        memory.is_ready = False  # The plan is for other times.
    history.lap, memory.end = lap, (lap + 1) * horizon + OVERTIME
    return PAST_HORIZON if lap > 0 else 0


@inlined
def _filter(
    shield: ShieldState, monitor: Monitor, wanted: Vector, faults: int
) -> tuple[Decision, int]:
    """The shield's tick, for a belief. Returns its decision, and all the tick's faults."""
    memory, history = shield.memory, monitor.history
    if shield.known.belief.estimate.age == 0:
        faults |= explain(shield.known, monitor)
    if not faults & MISSING_ESTIMATE:
        faults |= _beyond_the_proof(shield)
    if faults & VOIDING:
        doubt(memory)
    # Its prediction is only as good as the last tick, and needs this one to be on time.
    if not perceive(shield) and not (faults | history.faults) & (VOIDING | MISSING_ESTIMATE):
        faults |= MODEL_MISMATCH
    if not history.guarding:
        certify(shield)
    solution = project(shield, standoff(shield), wanted)
    decision = decide(shield, solution.u, solution.status)
    if faults & VOIDING:  # A plan that this tick adopted rests on the same faults.
        doubt(memory)
    if faults & (OF_THE_CLOCK | MODEL_MISMATCH):  # And so would a belief that is carried forward.
        expire(shield.known)
    history.guarding = True
    return decision, faults


@kernel(*SIMULATION, "onboard")
def tick(
    time: float,
    estimate: Floats,
    debris: Floats,
    names: Any,
    has_list: bool,
    force: Floats,
    data: Any,
) -> tuple[int, int, int, float, int]:
    """Turn the command in `force` into the shield's.

    Returns the status, the certificate, the faults, the margin and the limit.

    With an empty `force`, it takes in the readings and writes the observation instead. If the
    command is not finite, it does nothing at all. `data` is `Arrays` as a plain tuple.
    """
    for value in force:
        if not math.isfinite(value):
            return REFUSED, NO_GUARD, 0, 0.0, NO_LIMIT
    arrays, own = Arrays(*data), ShieldArrays(*data[_FIRST_OF_SHIELD:])
    world, settings, history = arrays.world[0], arrays.settings[0], arrays.history[0]
    monitor = Monitor(
        history, arrays.directions, arrays.craft, arrays.clusters, arrays.spans, arrays.owners
    )
    whole, n = state_of(world, settings, own, 0, arrays.tracks.shape[1]), world.dimensions
    if not history.clock.started:
        begin(whole, history.mean_anomaly if history.anomaly_is_known else math.nan)
        set_bounds(world, settings, whole.memory.least_radius, history.bounds)
    before = history.clock.time
    faults = keep_time(world, history.clock, time)
    turn_frame(world, history, whole.known.belief, before)
    has_estimate = read_estimate(whole, monitor, estimate)
    is_overdue = whole.known.belief.estimate.age >= world.errors.period
    is_due = has_list or has_estimate or is_overdue  # The rows may come with the estimates.
    tracks, of_tracks = update_tracks(whole.known, monitor, debris, names, has_list, is_due)
    faults |= of_tracks | (MISSING_ESTIMATE if is_overdue else 0)
    if not (has_estimate or history.located):
        for i in range(len(force)):
            force[i] = 0.0
        history.faults = faults
        return IDLE, NO_GUARD, faults, 0.0, NO_LIMIT

    shield = state_of(world, settings, own, 0, tracks)
    faults |= _keep_lap(shield, history)
    locate(shield)
    if len(force) == 0:
        observe(shield.known, history.scales, arrays.observation)
        return 0, NO_GUARD, faults, 0.0, NO_LIMIT
    wanted = _wanted(world, read_vector(force, 0, n))
    decision, history.faults = _filter(shield, monitor, wanted, faults)
    write_vector(force, 0, n, decision.u)
    margin, limit = margin_of(shield, decision.certificate)
    margin = min(margin, 0.0) if history.faults else margin
    return decision.status, decision.certificate, history.faults, margin, limit
