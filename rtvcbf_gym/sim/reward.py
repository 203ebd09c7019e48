"""The reward: a sum of named terms, each reported in `info` as `reward_<name>`."""

from collections.abc import Mapping
from typing import Any

from rtvcbf_gym.constraints.records import DOCKED, RUNNING, TIMEOUT
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.records import Log, Task
from rtvcbf_gym.support.checks import InputError, check_name, check_non_negative
from rtvcbf_gym.support.jit import inlined

# Each term is free of units, so the weights suit any scenario. Failing costs more than a whole
# episode of waiting, and docking pays more than that, so crashing and hovering both lose.
DEFAULT_WEIGHTS = {
    "progress": 5.0,  # for closing 2/3 of `max_range`: 10 m in the built-in scenarios
    "fuel": 4.0,  # for a delta-v of 20 docking speeds: 1 m/s
    "time": 6.0,  # for the whole horizon
    "docking": 10.0,
    "failure": 10.0,  # for a step with a violation, a hard contact or leaving the range
}
FUEL_UNIT = 20.0


def reward_weights(
    defaults: Mapping[str, float], changes: Mapping[str, float] | None
) -> dict[str, float]:
    if changes is not None and not isinstance(changes, Mapping):
        raise InputError(f"reward_weights must map names to numbers, got {changes!r}")
    weights = dict(defaults)
    for name, value in (changes or {}).items():
        check_name(name, DEFAULT_WEIGHTS, "reward term")
        weights[name] = check_non_negative(value, f"the weight of {name!r}")
    return weights


def flight_cost(scenario: Scenario, time: Any, delta_v: Any) -> Any:
    """What the default reward charges for time and fuel: 0.01 t + 4 delta-v in `random`."""
    fuel = delta_v / (FUEL_UNIT * scenario.docking_speed)
    return DEFAULT_WEIGHTS["time"] * time / scenario.horizon + DEFAULT_WEIGHTS["fuel"] * fuel


@inlined
def score(world: World, task: Task, log: Log, advance: float, correction_penalty: float) -> None:
    """Fill in the log's reward terms for a step that moved `advance` metres toward the port."""
    failed = log.cost > 0.0 or (
        log.outcome != RUNNING and log.outcome != DOCKED and log.outcome != TIMEOUT
    )
    log.reward_progress = task.progress_weight * advance / task.scales.length
    log.reward_fuel = -task.fuel_weight * log.delta_v / (FUEL_UNIT * world.docking_speed)
    log.reward_time = -task.time_weight * log.duration / (world.horizon_ticks * world.tick)
    log.reward_docking = task.docking_weight if log.outcome == DOCKED else 0.0
    log.reward_failure = -task.failure_weight if failed else 0.0
    log.reward_correction = -correction_penalty * log.correction
    log.reward = (
        log.reward_progress
        + log.reward_fuel
        + log.reward_time
        + log.reward_docking
        + log.reward_failure
        + log.reward_correction
    )
