"""The compiled entry points of the simulation."""

import math
from typing import Any

from rtvcbf_gym.shield.decision import begin, certify
from rtvcbf_gym.shield.records import Board, Kit
from rtvcbf_gym.shield.rows import Margins, steering_margins, write_rows
from rtvcbf_gym.shield.settings import NO_AUTHORITY
from rtvcbf_gym.sim import episode
from rtvcbf_gym.sim.records import RUNNING, Ledger, Plant
from rtvcbf_gym.sim.tick import (
    CLOSE,
    OPEN,
    WHOLE_STEP,
    Group,
    close_step,
    open_step,
    report,
    run_tick,
)
from rtvcbf_gym.support.bench import aligned, expect, gather, put_back, side_by_side
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import expanded, inlined, kernel
from rtvcbf_gym.support.lanes import (
    lane_of,
    lanes_of,
    negate,
    some,
    spread,
    with_lane,
)
from rtvcbf_gym.support.space import typed
from rtvcbf_gym.support.teaching import WIDTH

# Handing work to a thread costs about as much as stepping this many copies.
GRAIN = 128

_sim_kernel = kernel("socp", "physics", "shield", "sim")

# A `Batch` comes as a plain tuple, which Numba takes in several times faster.
(
    _WORLD, _TASK, _CRAFTS, _BARRIERS, _LINES, _TICKS, _LOGS, _VECTORS, _OBSERVATIONS,
    _BELIEFS, _TRACKS, _MEMORIES, _QUEUES, _WALLS, _FAN, _ROWS, _NUMBERS, _ACTIVE, _BENCHES,
) = range(19)  # fmt: skip
# Of `records_of`, a step reads all but the rows, and changes all but those and the shields.
_READ, _KEPT = -1, -2


@expanded
def records_of(batch: Any, shields: Any) -> tuple[Any, ...]:
    """All that goes on the bench."""
    return (
        batch[_CRAFTS], batch[_BARRIERS], batch[_LINES], batch[_TICKS], batch[_LOGS],
        batch[_BELIEFS], batch[_TRACKS], batch[_MEMORIES], batch[_QUEUES], shields, batch[_ROWS],
    )  # fmt: skip


@expanded
def _bench(batch: Any, first: int) -> Any:
    """That of the thread whose copies start here."""
    return aligned(batch[_BENCHES][first // GRAIN])


@expanded
def _group(batch: Any, shields: Any, first: int, live: bool) -> Group:
    crafts, barriers, line, ticks, logs, beliefs, tracks, memories, queue, settings, rows = (
        side_by_side(records_of(batch, shields), _bench(batch, first))
    )
    world, walls, fan = typed(batch[_WORLD])[0], typed(batch[_WALLS]), typed(batch[_FAN])
    return Group(
        Plant(world, crafts[0], barriers, line, live),
        Board(world, settings[0], beliefs[0], tracks, memories[0], queue, live),
        Ledger(batch[_TASK][0], ticks[0], logs[0]),
        Kit(walls, fan, rows, batch[_NUMBERS][first], batch[_ACTIVE][first]),
    )


@inlined
def _first_lane() -> bool:
    return with_lane(False, 0, True)


@_sim_kernel
def start_copies(indices: Any, values: Floats, batch: Any, shields: Any) -> int:
    """Returns a copy in which the guard has no authority, or -1."""
    powerless, arrays, live = -1, records_of(batch, shields), _first_lane()
    for j, i in enumerate(indices):
        gather(arrays[:_READ], _bench(batch, i), spread(i), live)
        group = _group(batch, shields, i, live)
        one = lane_of(group, 0)
        episode.start_plant(one.plant, one.ledger, values[j])
        begin(one.on, one.plant.craft.target.first_mean_anomaly)
        episode.look(group.plant, group.on, group.ledger)
        one.ledger.log.certificate = certify(one.on, one.kit)
        if one.ledger.log.certificate == NO_AUTHORITY:
            powerless = i
        report(one, batch[_VECTORS][i], batch[_OBSERVATIONS][i])
        put_back(arrays[:_KEPT], _bench(batch, i), spread(i), live)
    return powerless


@inlined
def _next_group(logs: Any, first: int, last: int) -> tuple[int, bool, int]:
    """The next copies to step, the lanes that they fill, and the copy that follows them."""
    copies, live, size = spread(first), spread(False), 0
    while size < WIDTH and first < last:
        if logs[first].outcome == RUNNING:
            copies, live = with_lane(copies, size, first), with_lane(live, size, True)
            size += 1
        first += 1
    return copies, live, first


@_sim_kernel
def step_copies(first: int, last: int, actions: Floats, batch: Any, shields: Any) -> None:
    """Step the copies that are still running, in groups. The actions must be finite."""
    arrays, bench, following = records_of(batch, shields), _bench(batch, first), first
    ticks = batch[_TASK][0].ticks_per_step
    while following < last:
        copies, live, following = _next_group(batch[_LOGS], following, last)
        gather(arrays[:_READ], bench, copies, live)
        open_step(_group(batch, shields, first, live), actions, copies)
        for count in range(ticks):
            if not some(live):
                break
            if count < WIDTH and following + count < last:
                expect(arrays[:_READ], following + count)
            group, is_last = _group(batch, shields, first, live), count + 1 == ticks
            run_tick(group, WHOLE_STEP, is_last)
            is_done = live & ((group.ledger.log.outcome != RUNNING) | is_last)
            if some(is_done):  # Those lanes fly on, but nothing reads them any more.
                for lane in lanes_of(is_done):
                    i = lane_of(copies, lane)
                    close_step(lane_of(group, lane), batch[_VECTORS][i], batch[_OBSERVATIONS][i])
                put_back(arrays[:_KEPT], bench, copies, is_done)
                live &= negate(is_done)


@_sim_kernel
def step_alone(i: int, stages: int, actions: Floats, batch: Any, shields: Any) -> bool:
    """Step one copy if it is running, or take it through some stages of one tick.

    Returns whether its action is finite. If not, it does nothing at all.
    """
    for value in actions[i]:
        if not math.isfinite(value):
            return False
    if stages & OPEN and batch[_LOGS][i].outcome != RUNNING:
        return True
    arrays, bench = records_of(batch, shields), _bench(batch, i)
    gather(arrays[:_READ], bench, spread(i), _first_lane())
    one = lane_of(_group(batch, shields, i, True), 0)
    if stages & OPEN:
        open_step(one, actions, i)
    ticks = batch[_TASK][0].ticks_per_step if stages == WHOLE_STEP else 1
    for count in range(ticks):
        run_tick(one, stages, count + 1 == ticks)
        if one.ledger.log.outcome != RUNNING:
            break
    if stages & CLOSE:
        close_step(one, batch[_VECTORS][i], batch[_OBSERVATIONS][i])
    put_back(arrays[:_KEPT], bench, spread(i), _first_lane())
    return True


@_sim_kernel
def pose_rows(i: int, with_margins: bool, batch: Any, shields: Any) -> None:
    """Write one copy's rows for an outside solver."""
    arrays, bench = records_of(batch, shields), _bench(batch, i)
    gather(arrays, bench, spread(i), _first_lane())
    _, on, ledger, kit = lane_of(_group(batch, shields, i, True), 0)
    margins = steering_margins(on) if with_margins else Margins(0.0, 0.0)
    ledger.log.required_thrust = max(ledger.log.required_thrust, write_rows(on, kit, margins))
    put_back(arrays, bench, spread(i), _first_lane())
