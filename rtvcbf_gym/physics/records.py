"""The plant's data as the compiled code sees it. Units are SI."""

from collections.abc import Sequence
from typing import Annotated

from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.vectors import Stored

CONE, FIRST_DEBRIS = 0, 1  # A craft's first barrier is the cone; the rest are debris.
# The distance to a circular cone has a corner on the axis, so in space the cone program keeps the
# craft in a pyramid of this many walls.
SPATIAL_WALLS = 8
# With jitter a tick has three pieces: the last command's end, its own, and the next one's start.
LATE, OWN, EARLY = range(3)


class Errors:
    """Bounds on what is wrong with the sensors and thrusters, other than theta."""

    position: float
    position_per_metre: float
    velocity: float
    velocity_per_metre: float
    debris_position: float
    debris_velocity: float
    period: int  # the most ticks from one estimate to the next
    delay: int  # in ticks
    jitter: float
    minimum_impulse: float
    disturbance: float


class World:
    """What all copies of a scenario share. None of it changes, so it is known on board."""

    dimensions: int
    mass: float
    tick: float
    ticks_per_second: float
    push_per_newton: float  # tick / mass
    max_thrust: float
    docking_speed: float
    limit_at_port: float  # of the speed; infinite if there is no limit
    limit_per_metre: float
    max_range: float
    horizon_ticks: int
    cone_slope: float  # tan(gamma)
    cone_sine: float
    cone_cosine: float
    port_half_width: float
    # Planes through the port's rim, inside the cone. The cone program has a row for each.
    walls: int
    wall_normals: Annotated[Floats, float, (SPATIAL_WALLS, 3)]
    wall_clearance: float  # at the port's centre
    port: Stored  # its centre at t = 0
    port_velocity: Stored
    resting_velocity: Stored  # against which the contact speed is measured
    up: Stored  # away from the Earth
    semi_major_axis: float
    eccentricity: float
    mean_motion: float
    angular_momentum: float  # per unit mass
    detection_range: float
    errors: Errors


class Target:
    """The target's place on its orbit, and the frame that turns with it."""

    first_mean_anomaly: float
    anomaly: float  # eccentric
    anomaly_phasor: complex  # exp(i anomaly)
    inverse_radius: float
    rate: float  # omega
    rate_change: float  # omega'


class Wandering:
    """An error that goes from one point of the unit ball to the next. See `noise.wander`."""

    knot: int  # the number of `point`, or -1 before the first is drawn
    point: Stored
    onward: Stored  # from there to the next


class Piece:
    """A part of a tick in which the force is constant."""

    span: float
    fired: Stored
    w: Stored  # its error


class Craft:
    """One copy's true state."""

    dimensions: int  # in which its errors act
    position: Stored
    velocity: Stored
    time: float
    ticks: int
    drift: Stored  # the acceleration without thrust or disturbance, now
    target: Target
    # The thrusters.
    unfired: Stored  # the impulse that has not yet reached the minimum
    pieces: Annotated[Sequence[Piece], Piece, (3,)]  # of the last tick
    disturbance: Stored  # in it, as a force
    switch: float  # the time at which the next command begins to act
    theta: float
    perturbation: int
    distortion: complex  # w / u for a fixed gain, or for a fixed rotation in its own plane
    noise_key: int
    # The kinds of error of this episode, from `noise.SHAPES`.
    state_shape: int
    track_shape: int
    disturbance_shape: int
    position_error: Stored
    velocity_error: Stored
    position_noise: Wandering
    velocity_noise: Wandering
    disturbance_noise: Wandering


class Command:
    """A force on its way to the thrusters."""

    u: Stored


class Barrier:
    """The cone or a debris cluster, and the craft's true relation to it."""

    is_cone: bool
    detected: bool
    origin: Stored  # at t = 0: the centre of the cluster, or of the port
    velocity: Stored
    first_radius: float
    growth: float
    # Kept up to date by `barriers.remember`.
    normal: Stored  # the direction in which the clearance grows
    distance: float  # from the cluster's centre, or the cone's axis
    clearance: float
    opening_rate: float  # the clearance's time derivative
    # The errors of a cluster's track.
    position_noise: Wandering
    velocity_noise: Wandering
