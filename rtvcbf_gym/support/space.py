"""Teaches Numba a vector of three floats that, like a complex number, lives in registers.

NumPy stores such a field of a record as three floats in a row, which Numba would read as a small
array. `typed` gives the same memory a record type whose fields are vectors.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, register_model, type_callable


class _Triple(types.Type):
    def __init__(self) -> None:
        super().__init__("triple")


@register_model(_Triple)
class _TripleModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [(name, types.float64) for name in "xyz"])


class _Record(types.Record):
    """Numba asks every record type for its NumPy type, which it cannot work out for a triple."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype((np.void, self.size))


register_model(_Record)(models.RecordModel)

TRIPLE = _Triple()
_SIZES = {types.complex128: 2, TRIPLE: 3}


def _retyped(kind: Any) -> Any:
    if isinstance(kind, types.NestedArray):
        return TRIPLE
    if not isinstance(kind, types.Record):
        return kind
    changed = {name: _retyped(field.type) for name, field in kind.fields.items()}
    if all(changed[name] == field.type for name, field in kind.fields.items()):
        return kind
    fields = [(name, {"type": changed[name], "offset": kind.offset(name)}) for name in changed]
    return _Record(fields, kind.size, kind.aligned)


def typed(array: Any) -> Any:
    """An array of records, whose vector fields compiled code can then compute with."""
    return array


@type_callable(typed)
def _type_typed(context: Any) -> Any:
    return lambda array: array.copy(dtype=_retyped(array.dtype))


@lower_builtin(typed, types.Array)
def _lower_typed(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]


def copy_record(target: Any, source: Any) -> None:
    """Numba would compile an assignment of a record to one move for each byte."""
    for name, value in vars(source).items():
        setattr(target, name, value)


@type_callable(copy_record)
def _type_copy_record(context: Any) -> Any:
    return lambda target, source: types.none if target == source else None


@lower_builtin(copy_record, types.Record, types.Record)
def _lower_copy_record(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    size = context.get_constant(types.intp, signature.args[0].size)
    cgutils.raw_memmove(builder, *arguments, size, 1)
    return context.get_dummy_value()


def constant(value: float) -> Any:
    return ir.Constant(ir.DoubleType(), value)


def teach(function: Any, takes: str, gives: str, build: Callable[..., Any]) -> None:
    """Compile `function` in place to the instructions that `build(builder, *arguments)` adds.

    In `takes` and `gives`, "v" is a vector, "f" a float and "i" an integer. `build` gets and
    returns a vector as the list of its parts. An operator is taught for triples alone, since Numba
    has it for complex numbers.
    """
    kinds = [TRIPLE] if function.__module__ == "_operator" else list(_SIZES)

    def typer(*given: Any) -> Any:
        vectors = {kind for kind, code in zip(given, takes, strict=False) if code == "v"}
        if len(given) != len(takes) or len(vectors) != 1 or not vectors <= set(kinds):
            return None
        named = {"v": vectors.pop(), "f": types.float64, "i": types.int64}
        return named[gives](*(named[code] for code in takes))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = signature.args[takes.index("v")]
        parts = [
            cgutils.unpack_tuple(builder, value, _SIZES[kind]) if code == "v" else value
            for value, code in zip(arguments, takes, strict=True)
        ]
        answer = build(builder, *parts)
        if gives != "v":
            return answer
        vector = context.get_constant_undef(kind)
        for i in range(_SIZES[kind]):
            vector = builder.insert_value(vector, answer[i], i)
        return vector

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: Any, keywords: Any) -> Any:
            return typer(*given)

    infer_global(function, types.Function(Template))
    for kind in kinds:
        lower_builtin(function, *(kind if code == "v" else types.Any for code in takes))(lower)


teach(operator.add, "vv", "v", lambda b, one, other: list(map(b.fadd, one, other)))
teach(operator.iadd, "vv", "v", lambda b, one, other: list(map(b.fadd, one, other)))
teach(operator.sub, "vv", "v", lambda b, one, other: list(map(b.fsub, one, other)))
teach(operator.isub, "vv", "v", lambda b, one, other: list(map(b.fsub, one, other)))
teach(operator.neg, "v", "v", lambda b, one: list(map(b.fneg, one)))
