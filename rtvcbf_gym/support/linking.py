"""The compilers of kernels and of inner functions.

An inner function is compiled only as far as a kernel needs in order to link it in. Numba would
optimise each with all that it calls, and make machine code of it that never runs, which takes
longer than all the rest. That rests on private methods, so a Numba without them does it in full.
"""

import hashlib
from types import FunctionType
from typing import Any

from llvmlite import binding, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_NEEDED = (
    "_optimize_final_module", "_finalize_final_module", "_finalize_dynamic_globals",
    "_get_module_for_linking",
)  # fmt: skip


class _Library(JITCodeLibrary):
    _final_module: Any

    def _optimize_final_module(self) -> None:
        """The kernel does that, once."""

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        whole = self._get_module_for_linking()  # It is kept for the callers.
        # Numba then writes to the function's environment variable, so that much must exist.
        stub = self._codegen._create_empty_module(self.name)
        for variable in whole.global_variables:
            if "NumbaEnv" in variable.name:
                place = ir.GlobalVariable(stub, ir.IntType(64), variable.name)
                place.linkage, place.initializer = "common", ir.Constant(ir.IntType(64), 0)
        self._final_module = binding.parse_assembly(str(stub))
        super()._finalize_final_module()


class KernelCompiler(Compiler):
    """Puts a digest of the arguments' types into a function's symbol.

    Numba names a record type by a number that is unique only within a process. So the planar and
    the 3-D kernel, cached by two processes, could share a symbol in a third.
    """

    def compile_extra(self, function: Any) -> Any:
        code, defaults = function.__code__, function.__defaults__
        named = FunctionType(code, function.__globals__, None, defaults, function.__closure__)
        digest = hashlib.sha256(str(self.state.args).encode()).hexdigest()[:12]
        named.__qualname__ = f"{function.__qualname__}_{digest}"
        return super().compile_extra(named)


class _InnerCompiler(KernelCompiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


_IS_KNOWN = all(hasattr(JITCodeLibrary, name) for name in _NEEDED)
INNER_COMPILER = _InnerCompiler if _IS_KNOWN else KernelCompiler
