"""The cache of compiled kernels. This is the only file that touches Numba's internals.

Numba's own cache sees changes only in a kernel's own file, and a failed write can leave its index
pointing at other machine code. Here each entry is one file that is written whole, is named for all
that it depends on, and starts with its own checksum. If anything about it fails, or Numba's
internals have changed, the kernel is compiled.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
from pathlib import Path
from typing import Any

import numba

from rtvcbf_gym.support.files import atomic_path

_CHECKSUM = hashlib.sha256().digest_size


def _lean_options() -> dict[str, bool]:
    """Leave out what no kernel needs, if Numba has the switches: reference counts, a C wrapper."""
    with contextlib.suppress(Exception):
        from numba.core.cpu import CPUTargetOptions

        wanted = {"_nrt": False, "no_cfunc_wrapper": True}
        return {name: value for name, value in wanted.items() if hasattr(CPUTargetOptions, name)}
    return {}


LEAN_OPTIONS = _lean_options()


@functools.cache
def _announce_compilation() -> None:
    print(
        "rtvcbf-gym: compiling for this machine. It takes under a minute, and is then cached.",
        file=sys.stderr,
        flush=True,
    )


class _Cache:
    """Stands in for a dispatcher's `numba.core.caching.FunctionCache`."""

    def __init__(self, function: Any, source: str) -> None:
        self._function, self._source = function, source

    @functools.cached_property
    def _numbas(self) -> Any:
        """It finds a folder that can be written, and packs and unpacks machine code."""
        from numba.core.caching import FunctionCache

        return FunctionCache(self._function)

    @property
    def cache_path(self) -> str:
        return self._numbas.cache_path

    def _file(self, signature: Any, codegen: Any) -> Path:
        key = self._source, numba.__version__, sys.version, str(signature), codegen.magic_tuple()
        name = hashlib.sha256(repr(key).encode()).hexdigest()[:32]
        return Path(self.cache_path) / f"{self._function.__name__}-{name}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            context.refresh()
            stored = self._file(signature, context.codegen()).read_bytes()
            checksum, data = stored[:_CHECKSUM], stored[_CHECKSUM:]
            if checksum == hashlib.sha256(data).digest():
                return self._numbas._impl.rebuild(context, pickle.loads(data))
        _announce_compilation()
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if self._numbas._impl.check_cachable(result):
                data = dumps(self._numbas._impl.reduce(result))
                with atomic_path(self._file(signature, result.codegen)) as scratch:
                    scratch.write_bytes(hashlib.sha256(data).digest() + data)


def add_cache(dispatcher: Any, source: str) -> None:
    """`source` is a digest of all the source that the kernel can call."""
    ours = {name for name in vars(_Cache) if not name.startswith("_")}
    with contextlib.suppress(Exception):
        from numba.core.caching import NullCache

        theirs = {name for name in vars(NullCache) if not name.startswith("_")}
        if theirs - {"enable", "disable", "flush"} == ours:
            dispatcher._cache = _Cache(dispatcher.py_func, source)


def entry_for(kernel: Any, *arguments: Any) -> Any:
    """A kernel's machine code for arguments of exactly these types, which it then does not check.

    Numba's own check would take a sixth of a single environment's step.
    """
    compile_for = getattr(kernel, "compile", None)  # A plain Python function has none.
    return kernel if compile_for is None else compile_for(tuple(map(numba.typeof, arguments)))
