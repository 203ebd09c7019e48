"""The simulation's own data as the compiled code sees it."""

from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.physics.records import Barrier, Command, Craft, World
from rtvcbf_gym.sim.observation import Scaling
from rtvcbf_gym.support.jit import Vector

OUTCOMES = ("running", "docked", "hard_contact", "debris", "los", "out_of_range", "timeout")
RUNNING, DOCKED, HARD_CONTACT, DEBRIS, LOS, OUT_OF_RANGE, TIMEOUT = range(len(OUTCOMES))


class Task:
    """The decision problem around the plant: timing, reward weights and observation scales."""

    ticks_per_step: int
    terminate_on_violation: bool
    perturbation: int
    navigation_error: int
    progress_weight: float
    fuel_weight: float
    time_weight: float
    docking_weight: float
    failure_weight: float
    scales: Scaling


class Log:
    """What one step did."""

    outcome: int
    reward: float
    time: float
    cost: float
    clearance_debris: float
    clearance_los: float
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
    correction: float
    required_thrust: float
    duration: float


class Tick:
    """What the stages of a tick hand on to each other."""

    wanted: Vector  # the policy's command
    u: Vector  # the shield's
    fired: Vector  # the thrusters'
    w: Vector  # its error
    applied: Vector  # the shield's commands in this step, as an impulse
    status: int
    certificate: int


class Plant(NamedTuple):
    """The truth of one copy, or of a group."""

    world: World
    craft: Craft
    barriers: Sequence[Barrier]
    line: Sequence[Command]  # the commands on their way to the thrusters
    live: bool  # as `Board.live`


class Ledger(NamedTuple):
    """The task, and the account of a step."""

    task: Task
    tick: Tick
    log: Log


class Places(NamedTuple):
    """The parts of a row of `Batch.vectors`."""

    position: slice
    state: slice
    applied: slice  # the shield's mean command, as an action
    estimate: slice


def places(n: int) -> Places:
    """For `n` dimensions."""
    return Places(slice(0, n), slice(0, 2 * n), slice(2 * n, 3 * n), slice(3 * n, 5 * n))
