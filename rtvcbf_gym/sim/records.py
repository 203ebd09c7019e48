"""The simulation's own data as the compiled code sees it."""

from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.constraints.records import Findings
from rtvcbf_gym.observations.scales import Scaling
from rtvcbf_gym.physics.records import Barrier, Command, Craft, World
from rtvcbf_gym.shield.records import ShieldState
from rtvcbf_gym.support.vectors import Stored


class Task:
    """The decision problem around the plant: timing, reward weights and observation scales."""

    ticks_per_step: int
    terminate_on_violation: bool
    perturbation: int
    navigation_error: int
    observation: int
    loop_ticks: int  # between two commands of the velocity loop; 0 if the action is a thrust
    loop_strength: float
    progress_weight: float
    fuel_weight: float
    time_weight: float
    docking_weight: float
    failure_weight: float
    scales: Scaling


class Log(Findings):
    """What one step did."""

    outcome: int
    reward: float
    time: float
    cost: float
    delta_v: float
    peak_thrust: float
    reward_progress: float
    reward_fuel: float
    reward_time: float
    reward_docking: float
    reward_failure: float
    reward_correction: float
    status: int
    certificate: int
    verdict: int  # the same, as it is reported
    correction: float
    required_thrust: float
    margin: float
    limit: int
    duration: float


class Tick:
    """What the stages of a tick hand on to each other."""

    action: Stored  # the policy's, within its box
    outward: Stored  # when it chose that; see `lidar.Held`
    wanted: Stored  # its command
    u: Stored  # the shield's
    meant: Stored  # the same, before the guard gathered it into whole pulses
    applied: Stored  # the shield's commands in this step, as an impulse
    change: Stored  # what it changed of the policy's, likewise
    status: int
    certificate: int


class Plant(NamedTuple):
    """The truth of one copy."""

    world: World
    craft: Craft
    barriers: Sequence[Barrier]
    line: Sequence[Command]  # the commands on their way to the thrusters


class Copy(NamedTuple):
    """One environment of a batch."""

    plant: Plant
    shield: ShieldState
    task: Task
    tick: Tick
    log: Log


class Places(NamedTuple):
    """The parts of a row of `Batch.vectors`."""

    position: slice
    state: slice
    applied: slice  # the shield's mean command, as an action
    estimate: slice
    executed: slice  # the action that was flown


def places(n: int) -> Places:
    """For `n` dimensions."""
    return Places(*(slice(i * n, j * n) for i, j in ((0, 1), (0, 2), (2, 3), (3, 5), (5, 6))))
