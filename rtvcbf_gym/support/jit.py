"""How the package uses Numba: inner functions, cached kernels and named records.

An inner function stays a plain Python function, which kernels can also call. Only kernels are
compiled as entry points. With `NUMBA_DISABLE_JIT=1` they are plain Python too.
"""

import functools
import hashlib
import typing
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from rtvcbf_gym.support.cache import LEAN_OPTIONS, add_cache

F = TypeVar("F", bound=Callable[..., Any])

# Fast-math stays off: the checks rely on comparisons with NaN being false.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", **LEAN_OPTIONS}
INLINED = _OPTIONS | {"forceinline": True}
_PACKAGE = Path(__file__).parent.parent
# The folders that a simulation's kernels are built from.
SIMULATION = ("support", "socp", "physics", "constraints", "observations", "shield", "sim")


def compiled(function: F) -> F:
    """Let kernels call this function."""
    # Left unset, `forceinline` would be taken over from the caller.
    return cast(F, register_jitable(forceinline=False, **_OPTIONS)(function))


def inlined(function: F) -> F:
    """Like `compiled`, for a small function on the hot path."""
    return cast(F, register_jitable(**INLINED)(function))


def expanded(function: F) -> F:
    """For a kernel's function that returns records in a tuple, which a compiled call cannot do."""
    return cast(F, numba.njit(inline="always", **_OPTIONS)(function))


def in_turn(functions: Sequence[F]) -> F:
    """One function that calls all of these, which is how compiled code loops over a table.

    Each is `f(one, other, so_far) -> so_far`, and is given the result of the one before.
    """
    first, *others = functions
    if not others:
        return first
    rest = in_turn(others)

    def both(one: Any, other: Any, so_far: Any) -> Any:
        return rest(one, other, first(one, other, so_far))

    return cast(F, inlined(both))


@functools.cache
def source_digest(folders: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((_PACKAGE / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def kernel(*folders: str) -> Callable[[F], F]:
    """Compile an entry point that releases the GIL, and calls into the package's `folders`."""

    def decorate(function: F) -> F:
        if numba.config.DISABLE_JIT:  # Compiled code overflows and divides by zero in silence.
            return np.errstate(all="ignore")(function)
        dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
        add_cache(dispatcher, source_digest(("support", *folders)))
        return cast(F, dispatcher)

    return decorate


def records(kind: type, *shape: int) -> Any:
    """A zeroed array of records with the annotated fields of `kind`.

    A field is a number, a record, or `Annotated[..., item, shape]` for a fixed array of either.
    Compiled code reads and writes `array[i].field`; NumPy also has the column `array["field"]`.
    """
    return np.zeros(shape, _record_dtype(kind))


@functools.cache
def _record_dtype(kind: type) -> np.dtype[Any]:
    """One object for each kind: Numba is slow to recognise one that is equal but not the same."""
    return np.dtype((np.record, _dtype(kind)))


def _dtype(kind: Any) -> np.dtype[Any]:
    if typing.get_origin(kind) is typing.Annotated:
        item, shape = kind.__metadata__
        return np.dtype((_dtype(item), shape))
    if kind in (float, int, bool, complex):
        return np.dtype(kind)
    hints = typing.get_type_hints(kind, include_extras=True)
    return np.dtype([(name, _dtype(hint)) for name, hint in hints.items()], align=True)


def fill(array: Any, **fields: Any) -> Any:
    """Set the named fields of an array of records, and return it."""
    for name, value in fields.items():
        array[name] = value
    return array
