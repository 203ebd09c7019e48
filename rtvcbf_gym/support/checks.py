"""Checks of what users pass in. Each error names the value and what is allowed."""

import difflib
import importlib
import math
from collections.abc import Collection
from numbers import Integral, Real
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class InputError(ValueError):
    """A user's mistake. The command line prints it as one line and exits with status 2."""


class MissingExtraError(ImportError):
    """An optional dependency is needed and not installed."""


def fixed_error(name: str, meant: str | None = None) -> AttributeError:
    hint = f" (did you mean {meant!r}?)" if meant not in (None, name) else ""
    return AttributeError(
        f"cannot set {name!r}{hint}: give settings when the object is made; only the theta of a "
        "docking environment or a SafetyFilter can change later"
    )


class Sealed:
    """An assignment acts or raises. A user's subclass may have any attributes."""

    _settable: Collection[str] | None = None  # the names that act, once the object is built

    def __setattr__(self, name: str, value: Any) -> None:
        if name[:1] != "_" and type(self).__module__.startswith("rtvcbf_gym."):
            self._assigning(name, value)
        super().__setattr__(name, value)

    def _assigning(self, name: str, value: Any) -> None:
        is_method = callable(getattr(type(self), name, None))  # To replace one does act.
        if not (self._settable is None or name in self._settable or is_method):
            raise fixed_error(name)


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def check_theta(value: Any, name: str = "theta") -> float:
    if not ((type(value) is float or is_number(value)) and 0.0 <= value < 1.0):
        raise InputError(f"{name} must be a number in [0, 1), got {value!r}")
    return float(value)


def check_positive(value: Any, name: str) -> float:
    if not ((type(value) is float or is_number(value)) and 0.0 < value < math.inf):
        raise InputError(f"{name} must be a finite number above 0, got {value!r}")
    return float(value)


def check_non_negative(value: Any, name: str) -> float:
    if not (is_number(value) and 0.0 <= value < math.inf):
        raise InputError(f"{name} must be a finite number of 0 or more, got {value!r}")
    return float(value)


def check_count(value: Any, name: str, least: int = 1) -> int:
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < least:
        raise InputError(f"{name} must be a whole number of {least} or more, got {value!r}")
    return int(value)


def check_name(value: Any, allowed: Collection[str], what: str) -> str:
    if isinstance(value, str) and value in allowed:
        return value
    close = difflib.get_close_matches(str(value), list(allowed), n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    raise InputError(f"unknown {what} {value!r}{hint}; choose from {', '.join(allowed)}")


def as_floats(value: Any, name: str) -> Floats:
    """As float64, with NaN where masked. Text, complex numbers and ragged lists are refused."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = None
    if array is None or array.dtype.kind not in "fiu":
        raise InputError(f"{name} must be an array of real numbers, got {value!r}")
    if array is not value and type(value) is not float:  # `asarray` drops a mask, also a row's.
        parts = value if array.ndim > 1 and isinstance(value, list | tuple) else [value]
        if any(map(np.ma.isMaskedArray, parts)):
            array = np.ma.filled(np.ma.array(value, np.float64), math.nan)
    return array.astype(np.float64, order="C", copy=False)


def check_finite(array: Floats, name: str) -> Floats:
    finite = np.isfinite(array)
    if not finite.all():
        where = [int(i) for i in np.argwhere(~finite)[0]]
        found, place = array[tuple(where)], f" at index {where}" if where else ""
        masked = " (or a masked value)" if math.isnan(found) else ""
        raise InputError(f"{name} must be finite, got {found}{place}{masked}")
    return array


def check_shape(value: Any, shape: tuple[int, ...], name: str) -> Floats:
    """`value` as a float64 array of exactly this shape."""
    array = as_floats(value, name)
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, got shape {array.shape}")
    return array


def check_array(value: Any, shape: tuple[int, ...], name: str) -> Floats:
    """The same, and finite."""
    return check_finite(check_shape(value, shape, name), name)


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs {module}, which could not be imported ({error}); install it with "
            f'pip install "rtvcbf-gym[{extra}]", or in a checkout with pip install ".[{extra}]"'
        ) from error


def check_distinct(values: Collection[Any], name: str) -> None:
    if not values or len(set(values)) < len(values):
        raise InputError(f"{name} must list one or more different values, got {list(values)}")
