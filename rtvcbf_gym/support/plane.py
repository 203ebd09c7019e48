"""Vectors in the plane, held as complex numbers x + iy so that they live in registers."""

import math

from rtvcbf_gym.support.jit import inlined


@inlined
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inlined
def cross(a: complex, b: complex) -> float:
    """The part of `b` along `perpendicular(a)`."""
    return a.real * b.imag - a.imag * b.real


@inlined
def norm(a: complex) -> float:
    return math.sqrt(a.real * a.real + a.imag * a.imag)


@inlined
def scale(factor: float, a: complex) -> complex:
    """`factor * a`, without the full complex product that Numba would form."""
    return complex(factor * a.real, factor * a.imag)


@inlined
def perpendicular(a: complex) -> complex:
    return complex(-a.imag, a.real)


@inlined
def unit(a: complex) -> complex:
    """The direction of `a`, or zero if it has none."""
    length = norm(a)
    return scale(1.0 / length, a) if length > 0.0 else 0j


@inlined
def into_ball(a: complex, radius: float) -> complex:
    squared = dot(a, a)
    return scale(radius / math.sqrt(squared), a) if squared > radius * radius else a
