"""The loop of a tick, for one copy or a group (see `support/lanes.py`):

    plant -> sensors -> belief -> policy -> shield -> thrusters -> plant

The policy acts between steps, and its command is held over each step's ticks.
"""

from typing import Any, NamedTuple

from rtvcbf_gym.physics.perturbations import thrust_error
from rtvcbf_gym.physics.thrusters import fire
from rtvcbf_gym.shield.decision import decide, prepare
from rtvcbf_gym.shield.program import project
from rtvcbf_gym.shield.records import Board, Kit
from rtvcbf_gym.shield.rows import steering_margins
from rtvcbf_gym.shield.settings import GUARDED_MODE, NO_SHIELD
from rtvcbf_gym.sim import episode
from rtvcbf_gym.sim.observation import observe
from rtvcbf_gym.sim.records import RUNNING, Ledger, Plant
from rtvcbf_gym.socp.status import PASSED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.lanes import common, lane_of, lanes_of, some, where
from rtvcbf_gym.support.vectors import zero

# The stages of a step, as bits, so that Python can take the place of one (see `hooks.py`).
OPEN, PROJECT, GUARD, MOVE, LOOK, CLOSE = (1 << bit for bit in range(6))
WHOLE_STEP = (1 << 6) - 1


class Group(NamedTuple):
    """`lane_of` gives the same for one of its copies."""

    plant: Plant
    on: Board
    ledger: Ledger
    kit: Kit


@inlined
def open_step(group: Group, actions: Floats, copies: int) -> None:
    plant, on, ledger, _ = group
    for lane in lanes_of(on.live):
        episode.open_step(on.world, lane_of(ledger, lane), actions[lane_of(copies, lane)])
    if common(on.shield.mode) == GUARDED_MODE:  # The last step may have had another shield.
        prepare(on)
    # An empty lane flies too. Far out, it would make the drift take its slow form.
    craft = plant.craft
    craft.position = where(on.live, craft.position, zero(craft.position))
    craft.velocity = where(on.live, craft.velocity, zero(craft.position))


@inlined
def run_tick(group: Group, stages: int, is_last: bool) -> None:
    plant, on, ledger, kit = group
    tick, log, is_shielded = ledger.tick, ledger.log, common(on.shield.mode) != NO_SHIELD
    if stages & PROJECT:
        tick.u, tick.status = tick.wanted, PASSED
        if is_shielded:
            tick.u, tick.status, required = project(on, kit, steering_margins(on), tick.wanted)
            log.required_thrust = max(log.required_thrust, required)
    if stages & GUARD:
        tick.u, tick.status, tick.certificate = decide(on, kit, tick.u, tick.status)
        tick.fired = fire(plant.world, plant.craft, plant.line, tick.u)
        tick.w = thrust_error(plant.world, plant.craft, plant.barriers, tick.fired, plant.live)
    if stages & MOVE:
        episode.move(plant, ledger)
    # With no shield, nothing reads the sensors before the step's end.
    if stages & LOOK and (is_shielded or is_last or some(plant.live & (log.outcome != RUNNING))):
        episode.look(plant, on, ledger)


@compiled
def report(one: Group, vectors: Floats, observation: Any) -> None:
    plant, on, ledger, _ = one
    episode.publish(plant, on, ledger, vectors)
    observe(on.world, ledger.task.scales, on.belief, on.tracks, observation)


@inlined
def close_step(one: Group, vectors: Floats, observation: Any) -> None:
    episode.close_step(one.plant, one.ledger, vectors[0], one.on.shield.correction_penalty)
    report(one, vectors, observation)
