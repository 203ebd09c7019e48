"""The one vector type of the compiled code. The plane is three dimensions with z = 0.

A record stores a vector as three floats (`Stored`). `load` makes a value of them, and `store`
writes one back.
"""

import math
import operator
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

from numba.extending import overload

from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import INLINED, inlined

Stored = Annotated[Floats, float, (3,)]


class Vector(NamedTuple):
    x: float
    y: float
    z: float

    def __add__(self, other: "Vector") -> "Vector":  # type: ignore[override]
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def __sub__(self, other: "Vector") -> "Vector":
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def __neg__(self) -> "Vector":
        return Vector(-self.x, -self.y, -self.z)

    def __rmul__(self, factor: float) -> "Vector":  # type: ignore[override]
        return Vector(factor * self.x, factor * self.y, factor * self.z)


# Without it, a NumPy float times a vector would be an array.
Vector.__array_ufunc__ = None  # type: ignore[attr-defined]
ZERO = Vector(0.0, 0.0, 0.0)


def _overload(function: Callable[..., Any], method: Callable[..., Any]) -> None:
    """Compile an operator whose last operand is a vector as this function."""

    @overload(function, jit_options=INLINED, strict=False)
    def choose(*operands: Any) -> Any:
        return method if getattr(operands[-1], "instance_class", None) is Vector else None


for _function, _method in (
    (operator.add, Vector.__add__),
    (operator.iadd, Vector.__add__),
    (operator.sub, Vector.__sub__),
    (operator.isub, Vector.__sub__),
    (operator.neg, Vector.__neg__),
    (operator.mul, lambda factor, a: Vector(factor * a.x, factor * a.y, factor * a.z)),
):
    _overload(_function, _method)


@inlined
def load(field: Stored) -> Vector:
    return Vector(field[0], field[1], field[2])


@inlined
def store(field: Stored, a: Vector) -> None:
    field[0], field[1], field[2] = a.x, a.y, a.z


@inlined
def read_vector(numbers: Floats, first: int, dimensions: int) -> Vector:
    """From an array as users see it, in which a planar vector has two values."""
    z = numbers[first + 2] if dimensions == 3 else 0.0
    return Vector(numbers[first], numbers[first + 1], z)


@inlined
def write_vector(numbers: Floats, first: int, dimensions: int, a: Vector) -> None:
    numbers[first], numbers[first + 1] = a.x, a.y
    if dimensions == 3:
        numbers[first + 2] = a.z


@inlined
def dot(a: Vector, b: Vector) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@inlined
def cross(a: Vector, b: Vector) -> Vector:
    return Vector(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x)


@inlined
def norm(a: Vector) -> float:
    return math.sqrt(a.x * a.x + a.y * a.y + a.z * a.z)


@inlined
def norm_bound(a: Vector) -> float:
    """At least the norm, and with no root."""
    return abs(a.x) + abs(a.y) + abs(a.z)


@inlined
def unit(a: Vector) -> Vector:
    """The direction of `a`, or zero if it has none."""
    length = norm(a)
    return (1.0 / length) * a if length > 0.0 else ZERO


@inlined
def into_ball(a: Vector, radius: float) -> Vector:
    squared = dot(a, a)
    return (radius / math.sqrt(squared)) * a if squared > radius * radius else a


@inlined
def perpendicular(a: Vector) -> Vector:
    """The cross product of the z axis and `a`."""
    return Vector(-a.y, a.x, 0.0)


@inlined
def lateral(a: Vector) -> Vector:
    """The part of `a` across the x axis."""
    return Vector(0.0, a.y, a.z)


@inlined
def off_axis(a: Vector) -> float:
    """The norm of `lateral(a)`."""
    return abs(a.y) if a.z == 0.0 else math.sqrt(a.y * a.y + a.z * a.z)
