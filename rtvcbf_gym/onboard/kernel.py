"""One tick on board. It judges the inputs, and then makes the calls that `sim/kernels.py` makes."""

import math
from typing import Any, NamedTuple

from rtvcbf_gym.observations.nearest import write as observe
from rtvcbf_gym.onboard.clock import TIME_ROUNDING, keep_time, turn_frame
from rtvcbf_gym.onboard.reckoning import explain, locate, reckoned
from rtvcbf_gym.onboard.records import (
    MISSING_ESTIMATE,
    MODEL_MISMATCH,
    OUT_OF_RANGE,
    PAST_HORIZON,
    PAST_PORT,
    VOIDING,
    Monitor,
)
from rtvcbf_gym.onboard.tracking import update_tracks
from rtvcbf_gym.physics.belief import Situation, survey
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.bounds import OVERTIME, set_bounds
from rtvcbf_gym.shield.decision import begin, certify, decide, doubt, perceive
from rtvcbf_gym.shield.guard import Decision
from rtvcbf_gym.shield.program import force_of, project
from rtvcbf_gym.shield.records import ShieldState
from rtvcbf_gym.shield.settings import GUARDED_MODE, NO_GUARD
from rtvcbf_gym.shield.state import ShieldArrays, state_of
from rtvcbf_gym.shield.steering import standoff
from rtvcbf_gym.socp.status import STATUS_NAMES
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import SIMULATION, inlined, kernel
from rtvcbf_gym.support.vectors import (
    ZERO,
    Vector,
    dot,
    into_ball,
    load,
    read_vector,
    store,
    write_vector,
)

# The status of a tick before any estimate. With no state there is no program, and no thrust.
STATUSES = (*STATUS_NAMES, "idle")
IDLE = len(STATUS_NAMES)
REFUSED = -1  # the status for a command that is not finite
LONGEST_BLIND = 1.0  # (s) With no estimate for longer, the guard stops the craft.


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
    if dot(command, command) <= world.max_thrust * world.max_thrust:
        return command
    largest = max(world.max_thrust, abs(command.x), abs(command.y), abs(command.z))
    return force_of(world, 1.0 / largest * command)


@inlined
def _stopping(known: Situation) -> Vector:
    """The force that brings the craft to rest against the port, with no overshoot."""
    world, share = known.world, 0.25 / (known.errors.delay + 1)
    change = load(world.port_velocity) - load(known.belief.velocity)
    return into_ball(share / world.push_per_newton * change, world.max_thrust)


@inlined
def _beyond_the_proof(known: Situation) -> int:
    """The faults of a craft that has certainly ended its approach."""
    x, bound = load(known.belief.position).x, known.belief.position_bound
    if x - bound >= 0.0:
        return PAST_PORT
    return OUT_OF_RANGE if x + bound < -known.world.max_range else 0


@inlined
def _filter(
    shield: ShieldState, monitor: Monitor, wanted: Vector, faults: int
) -> tuple[Decision, int]:
    """The shield's tick, for a surveyed belief. Returns its decision, and all the tick's faults."""
    (world, _, belief, _), memory, history = shield.known, shield.memory, monitor.history
    horizon = world.horizon_ticks * TICK
    lap = int((belief.time + TICK - TIME_ROUNDING) / horizon)
    if lap != history.lap or history.clock.elapsed < 0.0:
        memory.is_ready = False  # The plan is for other times.
    if lap > 0:
        faults |= PAST_HORIZON
    history.lap, memory.end = lap, (lap + 1) * horizon + OVERTIME

    if not faults & MISSING_ESTIMATE:
        faults |= explain(shield.known, monitor)
        faults |= _beyond_the_proof(shield.known)
    if faults & VOIDING:
        doubt(memory)
    # Its prediction is only as good as the last tick, and needs this one to be on time.
    if not perceive(shield) and not (faults | history.faults) & VOIDING:
        faults |= MODEL_MISMATCH
    if faults & MISSING_ESTIMATE:  # The guard allows less as the reckoning grows less sure.
        _, _, belief.position_bound, belief.velocity_bound = reckoned(monitor, world.dimensions)
        is_lost = abs(belief.time - history.explained_at) > LONGEST_BLIND + TIME_ROUNDING
        if is_lost and shield.settings.mode == GUARDED_MODE:
            wanted = _stopping(shield.known)
    if not history.guarding:
        certify(shield)
    oldest = load(shield.queue[0].u) if len(shield.queue) else ZERO
    solution = project(shield, standoff(shield), wanted)
    decision = decide(shield, solution.u, solution.status)
    if faults & VOIDING:  # A plan that this tick adopted rests on the same faults.
        doubt(memory)

    store(history.acting, world.push_per_newton * (oldest if len(shield.queue) else decision.u))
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
) -> tuple[int, int, int]:
    """Turn the command in `force` into the shield's. Returns the status, certificate and faults.

    With an empty `force`, it takes in the readings and writes the observation instead. If the
    command is not finite, it does nothing at all. `data` is `Arrays` as a plain tuple.
    """
    for value in force:
        if not math.isfinite(value):
            return REFUSED, NO_GUARD, 0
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
    faults = keep_time(history.clock, time, len(whole.queue))
    turn_frame(world, history, whole.known.belief, before)
    has_estimate = locate(whole.known, monitor, estimate)
    tracks, of_tracks = update_tracks(whole.known, monitor, debris, names, has_list)
    faults |= of_tracks | (0 if has_estimate else MISSING_ESTIMATE)
    if not (has_estimate or history.located):
        for i in range(len(force)):
            force[i] = 0.0
        history.faults = faults
        return IDLE, NO_GUARD, faults

    shield = state_of(world, settings, own, 0, tracks)
    survey(shield.known)
    if len(force) == 0:
        observe(shield.known, history.scales, arrays.observation)
        return 0, NO_GUARD, faults
    wanted = _wanted(world, read_vector(force, 0, n))
    decision, history.faults = _filter(shield, monitor, wanted, faults)
    write_vector(force, 0, n, decision.u)
    return decision.status, decision.certificate, history.faults
