"""What the sensors report. It is all that a shield or an observation knows of the plant."""

from collections.abc import Sequence
from typing import NamedTuple

from rtvcbf_gym.physics.geometry import read_cluster, read_cone
from rtvcbf_gym.physics.records import Errors, World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Stored, Vector, load, norm, norm_bound, store


class Estimate:
    """The last that the sensors said of the craft."""

    time: float  # when it was taken, which is within the jitter of a tick
    age: int  # in ticks. From `Errors.period` on, it is overdue.
    position: Stored
    velocity: Stored  # With jitter, `allow_for_jitter` corrects it.


class Belief:
    """The craft at this tick: the estimate, carried forward if it is an earlier tick's."""

    estimate: Estimate
    time: float
    position: Stored
    velocity: Stored
    # The frame, which follows from the target's known orbit.
    inverse_radius: float
    rate: float
    rate_change: float
    # Worked out by `survey`.
    reach: float  # the distance from the origin
    speed: float
    cone_clearance: float
    position_bound: float  # n_p of docs/proof.md
    velocity_bound: float  # n_v


class Track:
    """A cluster, as estimated within the jitter of now. Its radius and growth are upper bounds."""

    known: bool
    checked: bool  # The guard's stored plan allows for it.
    position: Stored
    velocity: Stored
    radius: float
    growth: float
    # Worked out by `survey`: a `geometry.Reading`, and its pace.
    normal: Stored
    distance: float
    clearance: float
    opening_rate: float
    pace: float  # at least the speed at which its edge can move


class Situation(NamedTuple):
    """All that is known on board at one tick."""

    world: World
    errors: Errors  # as assumed on board
    belief: Belief
    tracks: Sequence[Track]


@inlined
def take_estimate(belief: Belief, time: float, position: Vector, velocity: Vector) -> None:
    belief.estimate.time, belief.estimate.age = time, 0
    store(belief.estimate.position, position)
    store(belief.estimate.velocity, velocity)
    store(belief.position, position)
    store(belief.velocity, velocity)


@inlined
def survey(known: Situation) -> None:
    """Work out where the estimated craft stands to the cone and to each cluster."""
    world, errors, belief, tracks = known
    p, v = load(belief.position), load(belief.velocity)
    for track in tracks:
        offset, relative = p - load(track.position), v - load(track.velocity)
        reading = read_cluster(offset, relative, track.radius, track.growth)
        store(track.normal, reading.normal)
        track.distance, track.clearance = reading.distance, reading.clearance
        track.opening_rate = reading.opening_rate
        track.pace = norm_bound(load(track.velocity)) + track.growth + errors.debris_velocity
    belief.reach, belief.speed = norm(p), norm(v)
    belief.cone_clearance = read_cone(world, p, v, belief.time).clearance
    # The bounds go by the true range, which is at most the estimated one plus n_p.
    reach = (belief.reach + errors.position) / (1.0 - errors.position_per_metre)
    belief.position_bound = errors.position + errors.position_per_metre * reach
    belief.velocity_bound = errors.velocity + errors.velocity_per_metre * reach
