"""The plant's data as the compiled code sees it. Vectors are complex, x + iy; units are SI."""

WALLS = 2  # The first two barriers of a craft are the cone's walls; the rest are debris.


class World:
    """What all copies of a scenario share."""

    mass: float
    max_thrust: float
    docking_speed: float
    max_range: float
    start_depth: float  # the largest -px of the scenario's starts
    debris_extent: float  # bounds the clusters' coordinates and radii, up to the horizon
    horizon_ticks: int
    cone_slope: float  # tan(gamma)
    port_half_width: float
    port_y: float  # at t = 0
    port_vy: float
    semi_major_axis: float
    eccentricity: float
    mean_motion: float
    angular_momentum: float  # per unit mass


class Craft:
    """One copy's state."""

    position: complex
    velocity: complex
    time: float
    ticks: int
    drift: complex  # the acceleration without thrust, now
    force: complex  # u + w in the last tick
    # The target's place on its orbit.
    first_mean_anomaly: float
    anomaly: float  # eccentric
    anomaly_phasor: complex  # exp(i anomaly)
    inverse_radius: float
    rate: float  # omega
    rate_change: float  # omega'
    # The thrust error.
    theta: float
    perturbation: int
    distortion: complex  # w / u for a fixed gain or rotation
    noise_key: int


class Barrier:
    """A wall of the cone or a debris cluster, and the craft's present relation to it."""

    is_wall: bool
    origin: complex  # at t = 0: the cluster's centre, or a point on the wall
    velocity: complex
    first_radius: float
    growth: float
    # Kept up to date by `survey`. A wall's normal never changes.
    normal: complex  # the direction in which the clearance grows
    distance: float  # from the cluster's centre
    clearance: float
    opening_rate: float  # the clearance's time derivative
