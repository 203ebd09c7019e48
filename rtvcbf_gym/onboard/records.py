"""What the shield must keep track of for itself, once no simulation vouches for its inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.observations.scales import Scaling
from rtvcbf_gym.physics.records import Target
from rtvcbf_gym.shield.records import Bounds
from rtvcbf_gym.support.vectors import Stored

# What can be wrong with a tick. A set of them is an integer, with one bit for each.
FAULTS = (
    "late_tick", "missing_tick", "repeated_tick", "early_tick", "unknown_queue",
    "missing_estimate", "model_mismatch", "past_port", "out_of_range", "past_horizon",
    "missing_track", "track_mismatch", "memory_full",
)  # fmt: skip
(
    LATE_TICK, MISSING_TICK, REPEATED_TICK, EARLY_TICK, UNKNOWN_QUEUE,
    MISSING_ESTIMATE, MODEL_MISMATCH, PAST_PORT, OUT_OF_RANGE, PAST_HORIZON,
    MISSING_TRACK, TRACK_MISMATCH, MEMORY_FULL,
) = (1 << bit for bit in range(len(FAULTS)))  # fmt: skip
OF_THE_CLOCK = LATE_TICK | MISSING_TICK | REPEATED_TICK | EARLY_TICK | UNKNOWN_QUEUE
# These void the plan. It goes on with no estimate as far as it can, and is tested against a track.
VOIDING = ~(MISSING_ESTIMATE | MISSING_TRACK | TRACK_MISMATCH | MEMORY_FULL)

# A larger reading (m or m/s) is no reading. Its square could overflow, and no scenario is so large.
LARGEST_READING = 1e6


class Clock:
    """A regular call comes within the jitter of `origin + ticks * tick`."""

    started: bool
    time: float  # of the tick
    origin: float
    ticks: int
    elapsed: float  # since the last tick; below zero if the time went back
    called: float  # the time of the call
    since_call: float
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
    """A stored row of debris."""

    time: float
    position: Stored
    velocity: Stored
    radius: float
    growth: float
    name: int  # the number of its id
    seen: float  # the time of the last row that it holds
    listed: bool  # It is a row of the last call.
    disputed: bool  # A strange row took its place, and none has agreed with it since.
    # Within a tick.
    followers: int  # the rows that can be its next
    dropped: bool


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
    faults: int  # of the last call
    clusters: int  # how many rows it stores
    overflowed: bool  # It has dropped a row for want of room.
    overflow_seen: float  # the time of the last such row


class Monitor(NamedTuple):
    """All that judges the inputs."""

    history: History
    directions: Sequence[Direction]
    craft: Sequence[Span]
    clusters: Any  # of `Cluster`
    spans: Any  # a row for each cluster
    owners: Any  # for each row of this tick's debris, the stored one that it follows
