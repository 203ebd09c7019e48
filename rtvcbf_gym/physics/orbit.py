"""Two-body Kepler propagation of the target: M = E - e sin E, rT = a (1 - e cos E)."""

import math

from rtvcbf_gym.physics.records import Target, World
from rtvcbf_gym.support.jit import compiled, inlined

# Newton's method from E = pi converges for every eccentricity, and well within this many steps.
KEPLER_STEPS = 60
KEPLER_TOLERANCE = 1e-15


@inlined
def _set_frame(world: World, target: Target) -> None:
    """The frame's rate om = h / rT² and its change om' = -2 om rT' / rT."""
    a, e = world.semi_major_axis, world.eccentricity
    inverse = 1.0 / (a * (1.0 - e * target.anomaly_phasor.real))
    climb = world.mean_motion * a * a * e * target.anomaly_phasor.imag * inverse
    target.inverse_radius = inverse
    target.rate = world.angular_momentum * inverse * inverse
    target.rate_change = -2.0 * target.rate * climb * inverse


@compiled
def _eccentric_anomaly(e: float, mean_anomaly: float) -> float:
    anomaly = math.pi
    for _ in range(KEPLER_STEPS):
        step = (mean_anomaly - anomaly + e * math.sin(anomaly)) / (1.0 - e * math.cos(anomaly))
        anomaly += step
        if abs(step) < KEPLER_TOLERANCE:
            break
    return anomaly


@inlined
def start_orbit(world: World, target: Target, mean_anomaly: float) -> None:
    mean_anomaly %= math.tau
    anomaly = _eccentric_anomaly(world.eccentricity, mean_anomaly)
    target.first_mean_anomaly = mean_anomaly
    target.anomaly = anomaly
    target.anomaly_phasor = complex(math.cos(anomaly), math.sin(anomaly))
    _set_frame(world, target)


@inlined
def advance_orbit(world: World, target: Target, time: float) -> None:
    """Move the target to `time`, up to a second on, by one Newton step on Kepler's equation.

    No orbit above the Earth turns by more than 2e-3 rad in a second. So the step leaves an error
    below 1e-6 rad, which the next step removes, and two terms give its sine and cosine to 1e-12.
    """
    mean_anomaly = target.first_mean_anomaly + world.mean_motion * time
    phasor = target.anomaly_phasor
    residual = mean_anomaly - target.anomaly + world.eccentricity * phasor.imag
    step = residual * world.semi_major_axis * target.inverse_radius
    target.anomaly += step
    cosine, sine = 1.0 - 0.5 * step * step, step * (1.0 - step * step * (1 / 6))
    target.anomaly_phasor = complex(cosine, sine) * phasor
    _set_frame(world, target)


@compiled
def least_radius(world: World, mean_anomaly: float, duration: float) -> float:
    """The target's least distance from the Earth's centre, over `duration` from this anomaly."""
    first = mean_anomaly % math.tau
    # The radius grows with the angle from the perigee, whichever way that is measured.
    nearest = max(0.0, min(first, math.tau - first - world.mean_motion * duration))
    return world.semi_major_axis * (
        1.0 - world.eccentricity * math.cos(_eccentric_anomaly(world.eccentricity, nearest))
    )
