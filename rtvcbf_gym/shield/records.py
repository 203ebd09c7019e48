"""All that is on board, as the compiled code sees it. Symbols are those of docs/proof.md.

Nothing here is the plant's: the shield learns of the world only through `Belief` and `Track`.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.physics.records import Command, Errors, World
from rtvcbf_gym.support.jit import Vector

# The stored plan has never passed; or has; or has, but the plant has since left its prediction; or
# a cluster was since detected in its way.
UNVERIFIED, VERIFIED, DOUBTED, BLOCKED = range(4)


class Shield:
    """One copy's shield."""

    mode: int
    theta: float  # assumed
    alpha: float
    correction_penalty: float
    errors: Errors  # assumed


class Belief:
    """The craft, as its sensors report it."""

    time: float
    position: Vector
    velocity: Vector
    # The frame, which follows from the target's known orbit.
    inverse_radius: float
    rate: float
    rate_change: float
    # Worked out by `belief.survey`.
    reach: float  # the distance from the origin
    speed: float
    cone_clearance: float
    least_clearance: float  # of the cone and the known clusters
    nearest: int  # the nearest known cluster, or -1


class Track:
    """A cluster, as the sensors report it now. Its radius and growth are upper bounds."""

    known: bool
    checked: bool  # The stored tube's room allows for it.
    position: Vector
    velocity: Vector
    radius: float
    growth: float
    # Worked out by `belief.survey`: the fields of a `geometry.Reading`.
    normal: Vector
    distance: float
    clearance: float
    opening_rate: float


class Wall:
    """A plane through the port's rim, inside the cone. The cone program has a row for each."""

    normal: Vector
    clearance: float  # at the port's centre


class Row:
    """As `socp.exact.Row`, in two or three dimensions."""

    offset: float
    normal: Vector
    theta: float


class Heading:
    """An escape velocity that the search tries."""

    velocity: Vector


class Bounds:
    """(1), (2): what holds for every tick of one episode."""

    theta: float  # for which they were worked out; NaN if the last tick was not guarded
    theta_bar: float
    j0: float  # at the origin
    j0_per_metre: float
    j1: float
    full_push: float  # B
    grain: float  # mu
    delay: int  # d
    lead: float  # (d + 1) TICK
    exact: bool  # The thrust error is the only error.


class Law:
    """(3) to (5): a backup law. With a gain of zero it creeps; with a higher one it holds a ray."""

    works: bool
    share: float  # beta
    gain: float  # k
    time_constant: float  # 1 / k, or zero with no gain
    coupling: float  # c
    contraction: float  # q
    settling: float  # 1 / (1 - q)
    lag: float  # kappa
    # sigma = floor + per_metre R + per_escape |e| + per_top V, and more if it changes.
    floor: float
    per_metre: float
    per_escape: float
    per_top: float
    # At the range that it was tuned for. They steer and search, and never certify.
    sigma: float
    braking: float
    farthest: float  # the range at which its authority ends
    stopping: float  # about 1 / (2 a)
    sluggishness: float  # rho at a typical excess


class Tube:
    """(6) to (8): the balls around `anchor + velocity * age`, of radius `r + widening * age`."""

    law: Law
    time: float  # at age 0
    duration: float  # T
    is_whole: bool  # It runs to the episode's end. No other tube certifies anything.
    anchor: Vector
    velocity: Vector  # e
    speed: float  # |e|
    contact_speed: float  # of e, as a contact's is measured
    room: float  # the largest r that is clear
    widening: float  # Z'
    sigma: float  # at age 0
    sigma_rate: float
    j0: float
    top_speed: float  # V
    top_excess: float  # x_max
    braking: float  # a; zero if the law has no authority in this tube
    pinch: int  # the cluster that sets the room, or -1
    # What it allows in this tick, for the search. `limits.assess` writes these.
    ahead: Vector  # as in `certificate.Outlook`
    blur: float
    limit: float  # on U; below zero if no push passes
    push_limit: float


class Candidates:
    """The tubes of a search."""

    best: Tube
    trial: Tube


class Memory:
    """What the guard carries from one tick to the next."""

    least_radius: float  # of the target's orbit in this episode
    bounds: Bounds
    tuned_range: float
    creep: Law
    hold: Law
    # The plan: a tube, and the schedule that its law keeps to.
    standing: int
    plan: Tube
    on_schedule: bool  # Every command since the plan passed has been its own.
    excess: float  # x, when the next command acts
    radius: float  # the r that the schedule takes
    # This tick.
    position_bound: float  # n_p
    velocity_bound: float  # n_v
    queued: Vector  # the sum of the pushes in the queue
    effort: float  # the sum of their sizes
    largest: float  # the largest of those that will still be queued at the next tick
    # What the next estimate must be near.
    expected_position: Vector
    expected_velocity: Vector
    position_allowance: float
    velocity_allowance: float
    # The search.
    sight: float  # how far ahead it looks: infinite, but for a stopgap
    turn: int
    was_guarding: bool
    spent: float  # the time by which the tries so far will have been earned
    scratch: Candidates  # It is lost between ticks (see `support/bench.py`).


class Board(NamedTuple):
    """The flight software of one copy, or of a group."""

    world: World
    shield: Shield
    belief: Belief
    tracks: Sequence[Track]
    memory: Memory
    queue: Sequence[Command]  # the shield's own record of the commands that have yet to act
    live: bool  # In a group (see `support/lanes.py`), whether a lane holds a running copy.


class Kit(NamedTuple):
    """Tables and scratch space. Nothing in it lasts from one tick to the next."""

    walls: Sequence[Wall]
    fan: Sequence[Heading]
    rows: Any
    numbers: Any  # with `active`, the memory of the solver for three inputs
    active: Any
