"""The shield's data as the compiled code sees it. Symbols are those of docs/proof.md.

Nothing here is the plant's: the shield learns of the world only through a `Situation`.
"""

from collections.abc import MutableSequence, Sequence
from typing import Annotated, Any, NamedTuple

from rtvcbf_gym.constraints.records import Leg, Row
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.records import Command, Errors
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.vectors import Stored

# A coast is bounded in pieces, each with the drift at its own start.
COAST_PIECE, COAST_PIECES = 15.0, 4  # seconds, and their most
MOST_LEGS = COAST_PIECES + 4  # with the command, the burn, the trim and the hold
MOST_TRIMS = 16


class Shield:
    """One copy's settings."""

    mode: int
    theta: float  # assumed
    alpha: float
    correction_penalty: float
    errors: Errors  # assumed


class Look:
    """Lemma 4: with |s| <= S and the noise n, a push of this share leaves sqrt(q S² + r n²)."""

    share: float  # beta
    q: float
    r: float
    decay: float  # sqrt(q)
    per_noise: float  # the S that such pushes settle at, over n


class Bounds:
    """What holds throughout an episode. A push is a change of velocity that is asked for."""

    given_theta: float  # for which they were worked out
    errors: Errors
    tick: float
    ticks_per_second: float
    coast_piece: int  # in ticks
    # Lemma 0.
    theta: float  # with the jitter counted in
    shift: float  # sigma: the most by which a command begins to act off its tick
    twin_speed: float  # how far the twin's velocity can be from the craft's
    twin_offset: float  # and its position
    # A look's estimate.
    wait: int  # the most ticks until it comes
    lateness: float  # the most seconds between it and the look
    unfinished: float  # the doubt about how much of the last push has acted by then
    full_push: float  # B: of one tick at full thrust
    pulse: float  # mu: the least push that an axis fires
    rounding: float  # g: the most that rounding to whole pulses changes a push
    spare_push: float  # B': fits in B once rounded. Zero if pulses are too coarse to plan with.
    ripple: float  # b0: how far a push that is sent in pulses can be from an even one
    uneven_theta: float  # theta': the thrust error of such a push
    trim: Look
    hold: Look
    # Lemma 1.
    rate: float  # omega, of the linear model of the drift
    disturbance: float
    drift_per_metre: float  # Gamma
    drift_per_speed: float  # Lambda
    misfit_per_metre: float  # Gamma'
    misfit_per_speed: float  # Lambda'


class Plan:
    """What the guard will fly if no later command passes, and the tube that it stays in."""

    coast: int  # ticks of no thrust, after the command
    burn: int  # then ticks of `burn_push`
    burn_push: Stored
    # Then feedback, about the ray `anchor + escape * time`.
    anchor: Stored
    escape: Stored
    trims: int  # looks that only take out the error of the velocity
    trim_ticks: Annotated[MutableSequence[int], int, (MOST_TRIMS,)]
    gain: float  # k and m of the looks that follow, which hold the ray
    hold_ticks: int
    leg_count: int
    legs: Annotated[Sequence[Leg], Leg, (MOST_LEGS,)]
    # How far it has been flown.
    age: int  # ticks since its command
    looks: int
    next_look: int  # its age when it has waited for its next look's estimate
    push: Stored  # of the last look
    parts: int  # the ticks that it is spread over
    parts_sent: int


class Memory:
    """What the guard carries from one tick to the next."""

    least_radius: float  # of the target's orbit in this episode
    is_ready: bool  # The last tick was guarded, and `bounds` are this episode's.
    has_remainder: bool  # The thrusters may hold a part of a pulse that the guard did not count.
    bounds: Bounds
    end: float  # the time up to which a tube must be clear
    certificate: int  # `CERTIFIED` if the stored plan is sound, and otherwise why not
    stored: int  # the stored plan's place in `plans`; the other is on trial
    acting: Stored  # the push that acted in the last tick
    carry: Stored  # the force that has not yet added up to a whole pulse
    # What the next estimate must be near.
    expected_position: Stored
    expected_velocity: Stored
    position_allowance: float
    velocity_allowance: float
    # The search's.
    coast: int  # of its best plan so far
    escape: Stored
    shortfall: float  # that plan's margin, if it failed
    limit: int  # and what it failed by
    turn: int
    tries_left: float
    blocked: float  # the share of the last few seconds in which it overruled the pilot
    plans: Annotated[Sequence[Plan], Plan, (2,)]


class ShieldState(NamedTuple):
    """One copy's shield."""

    known: Situation
    settings: Shield
    memory: Memory
    queue: Sequence[Command]  # the shield's own record of the commands that have yet to act
    # Scratch space for the cone program.
    rows: Sequence[Row]
    numbers: Floats
    active: Any
