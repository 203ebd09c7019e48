"""How the package uses Numba: inner functions, cached kernels and named records.

Inner functions stay plain Python functions, so tests can call them directly. Only a few kernels
are compiled as entry points, and only those are cached.
"""

import contextlib
import functools
import hashlib
import itertools
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

from rtvcbf_gym.support.linking import INNER_COMPILER, KernelCompiler

F = TypeVar("F", bound=Callable[..., Any])
Vector = Annotated[Any, "two or three dimensions"]  # See `vectors.py`.

# No compiled function allocates, so reference counting (_nrt) would be pure cost. Fast-math stays
# off: the checks rely on comparisons with NaN being false.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
INNER_OPTIONS = _OPTIONS | {"pipeline_class": INNER_COMPILER}
_PACKAGE = Path(__file__).parent.parent
_FIELD_TYPES = {float: np.float64, int: np.int64, bool: np.bool_, complex: np.complex128}


def compiled(function: F) -> F:
    """Let kernels call this function."""
    # Left unset, `forceinline` would be taken over from the caller.
    return cast(F, register_jitable(forceinline=False, **INNER_OPTIONS)(function))


def inlined(function: F) -> F:
    """Like `compiled`, for a small function on the hot path."""
    return cast(F, register_jitable(forceinline=True, **INNER_OPTIONS)(function))


def expanded(function: F) -> F:
    """Like `inlined`, for a function that returns records in a tuple, which a call cannot do."""
    # These make Numba expand it before it infers types. `register_jitable(inline="always")` would
    # do so afterwards, and then drop the caller's stores to `some_tuple.array[i]` as dead code.
    vars(function).update(targetoptions={"inline": "always"}, py_func=function)
    return inlined(function)


@functools.cache
def source_digest(folders: tuple[str, ...]) -> str:
    digest = hashlib.sha256()
    for folder in folders:
        for path in sorted((_PACKAGE / folder).glob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def _announce_compilation() -> None:
    print(
        "rtvcbf-gym: compiling for this machine. It takes under a minute, and is then cached.",
        file=sys.stderr,
        flush=True,
    )


class _ForgivingCache(FunctionCache):
    """A cache whose faults cost a compilation and nothing else."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # A damaged file can fail to unpickle in any way.
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            _announce_compilation()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(sig, data)


class _Uncached(numba.core.caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce_compilation()


def kernel(*folders: str) -> Callable[[F], F]:
    """Compile an entry point that releases the GIL, built from the package's `folders`.

    Numba checks only the kernel's own file for changes. The digest of every source file that the
    kernel can call goes into the cache file's name, so stale code is never loaded.
    """

    def decorate(function: F) -> F:
        function.__qualname__ += "_" + source_digest(("support", *folders))
        if numba.config.DISABLE_JIT:
            return function
        dispatcher = numba.njit(nogil=True, pipeline_class=KernelCompiler, **_OPTIONS)(function)
        try:
            dispatcher._cache = _ForgivingCache(function)
        except (RuntimeError, OSError):  # Neither the install nor the user's cache is writable.
            dispatcher._cache = _Uncached()
        return cast(F, dispatcher)

    return decorate


def entry_for(function: F, *arguments: Any) -> F:
    """A kernel's machine code for arguments of exactly these types, which it then does not check.

    Numba's own check takes a tenth of a single environment's step.
    """
    dispatcher: Any = function
    if numba.config.DISABLE_JIT:
        return function
    return cast(F, dispatcher.compile(tuple(map(numba.typeof, arguments))))


def records(kind: type, *shape: int, dimensions: int = 2) -> Any:
    """A zeroed array of records with the annotated fields of `kind`, which may be records too.

    Compiled code reads and writes `array[i].field`; Python code uses `array["field"]`.
    """
    return np.zeros(shape, _record_dtype(kind, dimensions))


@functools.cache
def _record_dtype(kind: type, dimensions: int) -> np.dtype[Any]:
    known: dict[Any, Any] = {**_FIELD_TYPES, Vector: complex if dimensions == 2 else (float, (3,))}
    hints = kind.__annotations__
    formats = [np.dtype(known.get(h) or _record_dtype(h, dimensions)) for h in hints.values()]
    # Even a boolean takes a whole word, as `groups.py` needs.
    *offsets, size = itertools.accumulate((max(8, f.itemsize) for f in formats), initial=0)
    layout: Any = {"names": list(hints), "formats": formats, "offsets": offsets, "itemsize": size}
    return np.dtype(layout, align=True)


class _Plain:
    """A copy of a record as a Python object. As in a record, to assign to a field copies."""

    def __init__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)

    def __setattr__(self, name: str, value: Any) -> None:
        if isinstance(value, _Plain):
            for field, inner in vars(value).items():
                setattr(vars(self)[name], field, inner)
        else:
            vars(self)[name] = value


def view(array: Any) -> Any:
    """A copy of a record, or of an array of them, to call inner functions with from Python."""
    if not array.dtype.names:
        return array.copy() if array.ndim else array.item()
    if array.ndim:
        return [view(item) for item in array]
    return _Plain({name: view(array[name]) for name in array.dtype.names})


def fill(array: Any, **fields: Any) -> Any:
    """Set the named fields of an array of records, and return it."""
    for name, value in fields.items():
        array[name] = value
    return array
