"""Vectors of two or three dimensions, so that one piece of code serves both.

In the plane a vector is the complex number x + iy, and its z is zero. In space it is three floats.
Numba compiles a kernel once for each kind that it is called with. In Python, these functions take a
complex number or an array of three. All but `into_ball` and `store` also serve lanes (`lanes.py`).
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import overload

from rtvcbf_gym.support.jit import INNER_OPTIONS, Vector, inlined
from rtvcbf_gym.support.lanes import rarely, where
from rtvcbf_gym.support.teaching import teach


def dimensions_of(a: Vector) -> int:
    return 3 if np.ndim(a) else 2


def x_of(a: Vector) -> float:
    return a[0] if np.ndim(a) else a.real


def y_of(a: Vector) -> float:
    return a[1] if np.ndim(a) else a.imag


def z_of(a: Vector) -> float:
    return a[2] if np.ndim(a) else 0.0


def like(a: Vector, x: float, y: float, z: float) -> Vector:
    """A vector of the same kind as `a`. The plane drops z."""
    return np.array([x, y, z], float) if np.ndim(a) else complex(x, y)


def dot(a: Vector, b: Vector) -> float:
    return x_of(a) * x_of(b) + y_of(a) * y_of(b) + z_of(a) * z_of(b)


def scale(factor: float, a: Vector) -> Vector:
    """`factor * a`, without the full complex product that Numba would form."""
    return factor * a


teach(dimensions_of, "v", "I", lambda _, a: ir.Constant(ir.IntType(64), len(a)))
teach(x_of, "v", "f", lambda _, a: a[0])
teach(y_of, "v", "f", lambda _, a: a[1])
teach(z_of, "v", "f", lambda _, a: [*a, ir.Constant(a[0].type, None)][2])
teach(like, "vfff", "v", lambda _, __, *parts: parts)
teach(dot, "vv", "f", lambda b, one, other: functools.reduce(b.fadd, map(b.fmul, one, other)))
teach(scale, "fv", "v", lambda b, factor, a: [b.fmul(factor, part) for part in a])


def by_dimensions(planar: Callable[..., Any], spatial: Callable[..., Any]) -> Callable[..., Any]:
    """A function that is one of these two, by the kind of its first argument, a vector.

    Only the one that is needed is compiled.
    """

    def either(a: Vector, *rest: Any) -> Any:
        return (spatial if np.ndim(a) else planar)(a, *rest)

    @overload(either, jit_options=INNER_OPTIONS | {"forceinline": False}, strict=False)
    def choose(a: Any, *rest: Any) -> Any:
        return planar if isinstance(a, types.Complex) else spatial

    return either


@inlined
def zero(a: Vector) -> Vector:
    return like(a, 0.0, 0.0, 0.0)


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(dot(a, a))


@inlined
def unit(a: Vector) -> Vector:
    """The direction of `a`, or zero if it has none."""
    length = math.sqrt(dot(a, a))
    return scale(where(length > 0.0, 1.0 / length, 0.0), a)


@inlined
def into_ball(a: Vector, radius: float) -> Vector:
    squared = dot(a, a)
    return scale(radius / math.sqrt(squared), a) if rarely(squared > radius * radius) else a


@inlined
def perpendicular(a: Vector) -> Vector:
    """The cross product of the z axis and `a`."""
    return like(a, -y_of(a), x_of(a), 0.0)


@inlined
def lateral(a: Vector) -> Vector:
    """The part of `a` across the x axis."""
    return like(a, 0.0, y_of(a), z_of(a))


@inlined
def off_axis(a: Vector) -> float:
    """The norm of `lateral(a)`."""
    y, z = y_of(a), z_of(a)
    return abs(y) if dimensions_of(a) == 2 else math.sqrt(y * y + z * z)


@inlined
def cross(a: Vector, b: Vector) -> tuple[float, float, float]:
    """As three floats, since that of two vectors in the plane leaves it."""
    return (
        y_of(a) * z_of(b) - z_of(a) * y_of(b),
        z_of(a) * x_of(b) - x_of(a) * z_of(b),
        x_of(a) * y_of(b) - y_of(a) * x_of(b),
    )


@inlined
def turn(axis: tuple[float, float, float], a: Vector) -> Vector:
    """The cross product of `axis` and `a`. In the plane, `axis` must be along z."""
    x, y, z = axis
    return like(a, y * z_of(a) - z * y_of(a), z * x_of(a) - x * z_of(a), x * y_of(a) - y * x_of(a))


@inlined
def load(a: Vector, numbers: Any, first: int) -> Vector:
    """The vector of `a`'s kind that starts at `numbers[first]`."""
    return like(a, numbers[first], numbers[first + 1], numbers[first + dimensions_of(a) - 1])


@inlined
def store(a: Vector, numbers: Any, first: int) -> None:
    numbers[first], numbers[first + 1] = x_of(a), y_of(a)
    if dimensions_of(a) == 3:
        numbers[first + 2] = z_of(a)


def columns(field: Any) -> Any:
    """A vector field of an array of records, as floats with a last axis of 2 or 3."""
    field = np.asarray(field)
    return np.stack([field.real, field.imag], -1) if field.dtype.kind == "c" else field.copy()


def as_field(numbers: Any) -> Any:
    """The reverse of `columns`."""
    numbers = np.asarray(numbers, float)
    return numbers if numbers.shape[-1] == 3 else numbers[..., 0] + 1j * numbers[..., 1]
