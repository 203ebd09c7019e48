"""Two-body Kepler propagation of the target: M = E - e sin E, rT = a (1 - e cos E)."""

import math

from rtvcbf_gym.physics.records import Craft, World
from rtvcbf_gym.support.jit import compiled, inlined

# Newton's method from E = pi converges for every eccentricity, and well within this many steps.
KEPLER_STEPS = 60
KEPLER_TOLERANCE = 1e-15


@inlined
def _set_frame(world: World, craft: Craft) -> None:
    """The frame's rate om = h / rT² and its change om' = -2 om rT' / rT."""
    a, e = world.semi_major_axis, world.eccentricity
    inverse = 1.0 / (a * (1.0 - e * craft.anomaly_phasor.real))
    climb = world.mean_motion * a * a * e * craft.anomaly_phasor.imag * inverse
    craft.inverse_radius = inverse
    craft.rate = world.angular_momentum * inverse * inverse
    craft.rate_change = -2.0 * craft.rate * climb * inverse


@compiled
def start_orbit(world: World, craft: Craft, mean_anomaly: float) -> None:
    mean_anomaly %= math.tau
    e, anomaly = world.eccentricity, math.pi
    for _ in range(KEPLER_STEPS):
        step = (mean_anomaly - anomaly + e * math.sin(anomaly)) / (1.0 - e * math.cos(anomaly))
        anomaly += step
        if abs(step) < KEPLER_TOLERANCE:
            break
    craft.first_mean_anomaly = mean_anomaly
    craft.anomaly = anomaly
    craft.anomaly_phasor = complex(math.cos(anomaly), math.sin(anomaly))
    _set_frame(world, craft)


@inlined
def advance_orbit(world: World, craft: Craft, time: float) -> None:
    """Move the target to `time`, at most a tick on, by one Newton step on Kepler's equation.

    No orbit above the Earth turns by more than 2e-4 rad in a tick. So the step leaves an error
    below 1e-8 rad, which the next step removes, and two terms give its sine and cosine exactly.
    """
    mean_anomaly = craft.first_mean_anomaly + world.mean_motion * time
    residual = mean_anomaly - craft.anomaly + world.eccentricity * craft.anomaly_phasor.imag
    step = residual * world.semi_major_axis * craft.inverse_radius
    craft.anomaly += step
    craft.anomaly_phasor *= complex(1.0 - 0.5 * step * step, step * (1.0 - step * step * (1 / 6)))
    _set_frame(world, craft)
