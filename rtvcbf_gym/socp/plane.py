"""Vectors of the solver for two inputs, as complex numbers."""

import math

from rtvcbf_gym.support.jit import inlined


@inlined
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def norm(a: complex) -> float:
    return math.sqrt(dot(a, a))


@inlined
def scale(factor: float, a: complex) -> complex:
    """`factor * a`, without the full complex product, which turns an infinity into NaN."""
    return complex(factor * a.real, factor * a.imag)


@inlined
def perpendicular(a: complex) -> complex:
    return complex(-a.imag, a.real)
