"""Each barrier's row of the cone program: theta |c2| |u| <= c1 + c2 . u."""

from collections.abc import Sequence

from rtvcbf_gym.physics.barriers import half_width, radius_at
from rtvcbf_gym.physics.records import Barrier, Craft, World
from rtvcbf_gym.shield.settings import TVCBF, Shield
from rtvcbf_gym.socp.exact import Row
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.plane import dot

# At a cluster's very centre c2 vanishes. This floor (m) keeps the row's offset finite.
LEAST_DISTANCE = 1e-30
# The margin at rest (m). Where the cone is narrow it is this share of the half-width instead.
REST_MARGIN, REST_SHARE = 0.02, 0.02
# At any speed, the margin takes at most these shares of the cone's half-width at the craft.
WALL_SHARE, DEBRIS_SHARE = 0.5, 0.15


@inlined
def steering_margin(world: World, shield: Shield, craft: Craft, speed: float) -> float:
    """How far outside the barriers the guarded SOCP aims: about the tube's radius at this speed.

    On the very boundary the guard would allow only a crawl.
    """
    pace = min(speed, world.docking_speed)
    at_rest = min(REST_MARGIN, REST_SHARE * half_width(world, -craft.position.real))
    return at_rest + pace * (pace * shield.stopping + shield.lag)


@inlined
def coefficients(barrier: Barrier, craft: Craft, alpha: float) -> tuple[float, float]:
    """c1 = Lf²h + 2 alpha Lf h + alpha² h, and the gain g with c2 = Lg Lf h = g normal / mass."""
    push = dot(barrier.normal, craft.drift)
    if barrier.is_wall:
        return push + alpha * (2.0 * barrier.opening_rate + alpha * barrier.clearance), 1.0
    distance, relative = barrier.distance, craft.velocity - barrier.velocity
    h = barrier.clearance * (distance + radius_at(barrier, craft.time))
    slope = 2.0 * (distance * barrier.opening_rate + barrier.clearance * barrier.growth)
    bend = 2.0 * (dot(relative, relative) + distance * push - barrier.growth * barrier.growth)
    return bend + alpha * (2.0 * slope + alpha * h), 2.0 * max(distance, LEAST_DISTANCE)


@inlined
def write_rows(
    world: World,
    shield: Shield,
    craft: Craft,
    barriers: Sequence[Barrier],
    margin: float,
    rows: Sequence[Row],
) -> float:
    """Write the rows, each h lowered by its value at a clearance of `margin` metres.

    Returns the thrust that the paper's rows, which have no margin, require (Theorem 3).
    """
    width = half_width(world, -craft.position.real)
    wall_margin, debris_margin = min(margin, WALL_SHARE * width), min(margin, DEBRIS_SHARE * width)
    theta = 0.0 if shield.mode == TVCBF else shield.theta
    least = 0.0
    for i in range(len(barriers)):
        barrier, row = barriers[i], rows[i]
        c1, gain = coefficients(barrier, craft, shield.alpha)
        if barrier.is_wall:
            newtons, level = world.mass, wall_margin
        else:
            newtons = world.mass / gain
            level = debris_margin * (2.0 * radius_at(barrier, craft.time) + debris_margin)
        row.offset = newtons * (c1 - shield.alpha * shield.alpha * level)
        row.normal, row.theta = barrier.normal, theta
        least = min(least, newtons * c1)
    return -least / (1.0 - theta) if least < 0.0 else 0.0
