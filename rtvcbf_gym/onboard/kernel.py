"""One tick on board. It judges the inputs, and then makes the calls that `sim/kernels.py` makes."""

import math
from typing import Any, NamedTuple

from rtvcbf_gym.onboard.clock import TIME_ROUNDING, keep_time, turn_frame
from rtvcbf_gym.onboard.reckoning import explain, locate, reckoned
from rtvcbf_gym.onboard.records import (
    MISSING_ESTIMATE,
    MODEL_MISMATCH,
    OUT_OF_RANGE,
    PAST_HORIZON,
    PAST_PORT,
    VOIDING,
    Lookout,
    Watch,
)
from rtvcbf_gym.onboard.tracking import update_tracks
from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.shield.belief import push_of, survey
from rtvcbf_gym.shield.bounds import set_bounds
from rtvcbf_gym.shield.decision import Decision, begin, certify, decide, doubt, perceive
from rtvcbf_gym.shield.program import project
from rtvcbf_gym.shield.records import Board, Kit
from rtvcbf_gym.shield.rows import steering_margins
from rtvcbf_gym.shield.settings import NO_GUARD
from rtvcbf_gym.sim.episode import force_of
from rtvcbf_gym.observations.nearest import observe
from rtvcbf_gym.socp.status import STATUS_NAMES
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import Vector, compiled, expanded, inlined, kernel
from rtvcbf_gym.support.space import typed
from rtvcbf_gym.support.vectors import dot, load, scale, store, x_of, y_of, z_of

# The status of a tick before any estimate. With no state there is no program, and no thrust.
STATUSES = (*STATUS_NAMES, "idle")
IDLE = len(STATUS_NAMES)
REFUSED = -1  # the status for a command that is not finite


class Arrays(NamedTuple):
    """The whole state. Each record that there is one of has an array to itself."""

    world: Any
    shield: Any
    watch: Any
    directions: Any
    craft: Any
    owners: Any
    observation: Any
    belief: Any
    memory: Any
    queue: Any
    walls: Any
    fan: Any
    # Their sizes go by the number of clusters.
    clusters: Any
    spans: Any
    tracks: Any
    rows: Any
    numbers: Any
    active: Any


# They come as a plain tuple, which Numba takes in several times faster.
(
    _WORLD, _SHIELD, _WATCH, _DIRECTIONS, _CRAFT, _OWNERS, _OBSERVATION, _BELIEF, _MEMORY, _QUEUE,
    _WALLS, _FAN, _CLUSTERS, _SPANS, _TRACKS, _ROWS, _NUMBERS, _ACTIVE,
) = range(len(Arrays._fields))  # fmt: skip


@expanded
def _board(arrays: Any, tracks: int) -> Board:
    return Board(
        typed(arrays[_WORLD])[0], arrays[_SHIELD][0], typed(arrays[_BELIEF])[0],
        typed(arrays[_TRACKS])[:tracks], typed(arrays[_MEMORY])[0], typed(arrays[_QUEUE]), True,
    )  # fmt: skip


@inlined
def _wanted(world: World, command: Vector) -> Vector:
    """The command, scaled into the ball as an environment scales an action."""
    if dot(command, command) <= world.max_thrust * world.max_thrust:
        return command
    largest = max(world.max_thrust, abs(x_of(command)), abs(y_of(command)), abs(z_of(command)))
    return force_of(world, scale(1.0 / largest, command))


@compiled
def _start(on: Board, watch: Watch) -> None:
    begin(on, watch.mean_anomaly if watch.anomaly_is_known else math.nan)
    set_bounds(on.world, on.shield, on.memory.least_radius, watch.bounds)


@inlined
def _beyond_the_proof(on: Board) -> int:
    """The faults of a craft that has certainly ended its approach."""
    x, bound = x_of(on.belief.position), on.memory.position_bound
    if x - bound >= 0.0:
        return PAST_PORT
    return OUT_OF_RANGE if x + bound < -on.world.max_range else 0


@inlined
def _guard(on: Board, kit: Kit, out: Lookout, wanted: Vector, faults: int) -> tuple[Decision, int]:
    """The shield's tick, for a surveyed belief. Returns its decision, and all the tick's faults."""
    watch, world, memory = out.watch, on.world, on.memory
    horizon = world.horizon_ticks
    lap = int((on.belief.time + TICK - TIME_ROUNDING) / (horizon * TICK))
    if lap != watch.lap or watch.clock.elapsed < 0.0:
        memory.bounds.theta = math.nan  # The tube is for other times, so even its shape is dropped.
    if lap > 0:
        faults |= PAST_HORIZON
    watch.lap, world.horizon_ticks = lap, (lap + 1) * horizon  # The guard needs time to plan for.

    if not faults & MISSING_ESTIMATE:
        faults |= explain(on, out)
        faults |= _beyond_the_proof(on)
    if faults & VOIDING:
        doubt(memory)
    # Its prediction is only as good as the last tick, and needs this one to be on time.
    if not perceive(on) and not (faults | watch.faults) & VOIDING:
        faults |= MODEL_MISMATCH
    if faults & MISSING_ESTIMATE:  # The guard allows less as the reckoning grows less sure.
        guess = reckoned(out, wanted)
        memory.position_bound, memory.velocity_bound = guess.position_bound, guess.velocity_bound
    if not watch.guarding:
        certify(on, kit)
    acting = on.queue[0].u if len(on.queue) else wanted
    solution = project(on, kit, steering_margins(on), wanted)
    decision = decide(on, kit, solution.u, solution.status)
    if faults & VOIDING:  # A plan that this tick adopted rests on the same faults.
        doubt(memory)

    watch.acting = push_of(world, acting if len(on.queue) else decision.u)
    watch.guarding, world.horizon_ticks = True, horizon
    return decision, faults


@kernel("socp", "physics", "shield", "sim", "onboard")
def tick(
    time: float, estimate: Floats, debris: Floats, has_list: bool, force: Floats, arrays: Any
) -> tuple[int, int, int]:
    """Turn the command in `force` into the shield's. Returns the status, certificate and faults.

    With an empty `force`, it takes in the readings and writes the observation instead. If the
    command is not finite, it does nothing at all.
    """
    for value in force:
        if not math.isfinite(value):
            return REFUSED, NO_GUARD, 0
    out = Lookout(
        typed(arrays[_WATCH])[0], typed(arrays[_DIRECTIONS]), arrays[_CRAFT],
        typed(arrays[_CLUSTERS]), arrays[_SPANS], arrays[_OWNERS],
    )  # fmt: skip
    on, watch = _board(arrays, len(arrays[_TRACKS])), out.watch
    if not watch.clock.started:
        _start(on, watch)
    before = watch.clock.time
    faults = keep_time(watch.clock, time, len(on.queue))
    turn_frame(on.world, watch, on.belief, before)
    has_estimate = locate(on.belief, out, estimate)
    tracks, of_tracks = update_tracks(on, out, debris, has_list)
    faults |= of_tracks | (0 if has_estimate else MISSING_ESTIMATE)
    if not (has_estimate or watch.located):
        for i in range(len(force)):
            force[i] = 0.0
        watch.faults = faults
        return IDLE, NO_GUARD, faults

    on = _board(arrays, tracks)
    survey(on.world, on.belief, on.tracks)
    if len(force) == 0:
        observe(on.world, watch.scales, on.belief, on.tracks, arrays[_OBSERVATION])
        return 0, NO_GUARD, faults
    kit = Kit(
        typed(arrays[_WALLS]), typed(arrays[_FAN]), typed(arrays[_ROWS]),
        arrays[_NUMBERS], arrays[_ACTIVE],
    )  # fmt: skip
    wanted = _wanted(on.world, load(on.world.port, force, 0))
    decision, watch.faults = _guard(on, kit, out, wanted, faults)
    store(decision.u, force, 0)
    return decision.status, decision.certificate, watch.faults
