"""A plan's pushes, as pulses that the thrusters fire whole."""

import math

from rtvcbf_gym.shield.records import Bounds
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector


@inlined
def _nearest_pulse(value: float, pulse: float) -> float:
    if abs(value) >= pulse:
        return value
    return math.copysign(pulse, value) if abs(value) >= 0.5 * pulse else 0.0


@inlined
def rounded(bounds: Bounds, push: Vector) -> Vector:
    """The nearest push of whole pulses."""
    x, y, z = push
    pulse = bounds.pulse
    return Vector(_nearest_pulse(x, pulse), _nearest_pulse(y, pulse), _nearest_pulse(z, pulse))


@inlined
def _part_on_axis(total: float, pulse: float, parts: int, i: int) -> float:
    if abs(total) >= parts * pulse:
        return total / parts
    pulses = int(abs(total) / pulse + 0.5)
    before, after = (
        (2 * i * pulses + parts) // (2 * parts),
        (2 * (i + 1) * pulses + parts) // (2 * parts),
    )
    return math.copysign((after - before) * pulse, total)


@inlined
def part_of(bounds: Bounds, push: Vector, parts: int, i: int) -> Vector:
    """What is sent in tick `i`, from 0, of a push that is spread over this many.

    An axis gets equal parts if they are whole pulses. Otherwise it gets the nearest number of least
    pulses, as evenly as can be.
    """
    return Vector(
        _part_on_axis(push.x, bounds.pulse, parts, i),
        _part_on_axis(push.y, bounds.pulse, parts, i),
        _part_on_axis(push.z, bounds.pulse, parts, i),
    )
