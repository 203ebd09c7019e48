"""What a constraint is asked about, and what it answers."""

from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.physics.events import Path
from rtvcbf_gym.physics.records import Barrier, World
from rtvcbf_gym.support.vectors import Stored, Vector

OUTCOMES = (
    "running", "docked", "hard_contact", "debris", "los", "out_of_range", "timeout", "speed",
)  # fmt: skip
RUNNING, DOCKED, HARD_CONTACT, DEBRIS, LOS, OUT_OF_RANGE, TIMEOUT, SPEED = range(len(OUTCOMES))
# What a plan comes nearest to breaking.
LIMITS = ("none", "cluster", "cone", "port", "speed_limit", "thrust")
NO_LIMIT, BY_CLUSTER, BY_CONE, BY_PORT, BY_SPEED, BY_THRUST = range(len(LIMITS))

# A tube stays this far (m) from every barrier. That is a hundred roundings of the largest number
# that a scenario can put into a clearance.
KEEP_OFF = 1e-6
# A margin of speed counts as the metres that it covers in this many seconds.
MARGIN_SECONDS = 10.0


class Flight(NamedTuple):
    """A tick as it was truly flown."""

    world: World
    barriers: Sequence[Barrier]
    path: Path
    terminate_on_violation: bool


class Findings:
    """What the constraints found in the ticks of a step."""

    clearance_debris: float
    clearance_los: float
    spare_speed: float  # below the speed limit
    unseen_hits: int  # ticks that went deeper into a cluster that was not yet detected


class Row:
    """One inequality of the cone program: theta |u| <= offset + normal . u, in newtons."""

    offset: float
    normal: Stored
    plain_offset: float  # the paper's, which has no standoff


class Posing(NamedTuple):
    """The cone program of a tick, while its rows are written."""

    rows: Sequence[Row]
    alpha: float
    drift: Vector  # the acceleration without thrust, at the estimate
    standoff: float  # how far (m) outside its barrier a row should aim


class Leg:
    """A piece of a plan's tube: the craft is within `radius + widening * age` of a moving centre.

    Its speed, as a contact's is measured, is at most `speed + speed_change * age`.
    """

    time: float  # at age 0
    duration: float
    start: Stored  # the centre at age 0
    velocity: Stored  # of the centre
    radius: float
    widening: float
    speed: float
    speed_change: float


class Margin(NamedTuple):
    """How far a tube is from breaking a constraint, and where it comes nearest."""

    metres: float
    time: float
    away: Vector  # the direction in which the tube would gain room there
    limit: int
