"""The simulation's own data as the compiled code sees it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.physics.records import Barrier, Craft, World
from rtvcbf_gym.shield.settings import Memory, Shield
from rtvcbf_gym.socp.exact import Row

OUTCOMES = ("running", "docked", "hard_contact", "debris", "los", "out_of_range", "timeout")
RUNNING, DOCKED, HARD_CONTACT, DEBRIS, LOS, OUT_OF_RANGE, TIMEOUT = range(len(OUTCOMES))


class Task:
    """The decision problem around the plant: timing, reward weights and observation scales."""

    ticks_per_step: int
    terminate_on_violation: bool
    perturbation: int
    progress_weight: float
    fuel_weight: float
    time_weight: float
    docking_weight: float
    failure_weight: float
    length_scale: float
    width_scale: float
    speed_scale: float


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

    in_step: bool
    wanted: complex  # the policy's command
    u: complex  # the shield's
    w: complex  # its error
    status: int
    certificate: int


class Copy(NamedTuple):
    """One copy's view of the batch."""

    world: World
    task: Task
    shield: Shield
    craft: Craft
    barriers: Sequence[Barrier]
    rows: Sequence[Row]
    memory: Memory
    fan: Any
    tick: Tick
    log: Log
    vectors: Any  # floats: the state, then the mean applied action
    observation: Any


PX, PY, VX, VY, APPLIED_X, APPLIED_Y, VECTORS = range(7)
STATE, APPLIED = slice(PX, APPLIED_X), slice(APPLIED_X, VECTORS)
