"""What the shield must keep track of for itself, once no simulation vouches for its inputs."""

from collections.abc import MutableSequence, Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.observations.scales import Scaling
from rtvcbf_gym.physics.records import Target
from rtvcbf_gym.shield.records import Bounds
from rtvcbf_gym.support.vectors import Stored

# What can be wrong with a tick. A set of them is an integer, with one bit for each.
FAULTS = (
    "late_tick", "missing_tick", "repeated_tick", "early_tick", "unknown_queue",
    "missing_estimate", "model_mismatch", "past_port", "out_of_range", "past_horizon",
    "missing_track", "track_mismatch",
)  # fmt: skip
(
    LATE_TICK, MISSING_TICK, REPEATED_TICK, EARLY_TICK, UNKNOWN_QUEUE,
    MISSING_ESTIMATE, MODEL_MISMATCH, PAST_PORT, OUT_OF_RANGE, PAST_HORIZON,
    MISSING_TRACK, TRACK_MISMATCH,
) = (1 << bit for bit in range(len(FAULTS)))  # fmt: skip
OF_THE_CLOCK = LATE_TICK | MISSING_TICK | REPEATED_TICK | EARLY_TICK | UNKNOWN_QUEUE
# These void the plan. Trouble with a track does not: the plan is tested against the track instead.
VOIDING = ~(MISSING_TRACK | TRACK_MISMATCH)

# A larger reading (m or m/s) is no reading. Its square could overflow, and no scenario is so large.
LARGEST_READING = 1e6


class Clock:
    """A regular tick comes at `origin + ticks * TICK`."""

    started: bool
    time: float
    origin: float
    ticks: int
    elapsed: float  # since the last call; below zero if the time went back
    regular: bool
    unsettled: int  # for this many ticks, this one among them, the queue is unknown


class Direction:
    vector: Stored  # of length 1. The axes come first.


class Span:
    """Along one direction, the positions and velocities that all reports of a body leave open."""

    low: float
    high: float
    slow: float
    fast: float


class Cluster:
    """A cluster, by the last report of it that its bounds explained."""

    time: float
    position: Stored
    velocity: Stored
    radius: float
    growth: float
    ceiling: float  # the least radius now that any report since the last check stands for
    listed: bool  # It had a row in the last tick.
    disputed: bool  # That row was not explained.
    row: int  # in this tick, or -1


class History:
    """The rest of what lasts from one tick to the next."""

    # Set by `reset`.
    forget_after: float
    mean_anomaly: float  # at t = 0, or a guess at it
    anomaly_is_known: bool
    scales: Scaling
    # Each tick's.
    clock: Clock
    target: Target
    bounds: Bounds
    lap: int  # how many whole horizons have passed
    located: bool  # There has been an estimate.
    guarding: bool  # The shield has had a belief.
    explained_at: float  # the time of the last estimate that was explained
    acting: Stored  # the push that the last call expected to act next
    faults: int  # of the last call
    clusters: int  # how many it remembers


class Monitor(NamedTuple):
    """All that judges the inputs."""

    history: History
    directions: Sequence[Direction]
    craft: Sequence[Span]
    clusters: MutableSequence[Cluster]
    spans: Any  # a row for each cluster
    owners: Any  # for each row of this tick's debris, its cluster
