"""Teaches Numba a vector of three floats that, like a complex number, lives in registers.

NumPy stores such a field of a record as three floats in a row, which Numba would read as a small
array. `typed` gives the same memory a record type whose fields are vectors.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import lower_builtin, register_model, type_callable


class _Triple(types.Type):
    def __init__(self) -> None:
        super().__init__("triple")


@register_model(_Triple)
class _TripleModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, [(name, types.float64) for name in "xyz"])


class VectorRecord(types.Record):
    """Numba asks every record type for its NumPy type, which it cannot work out for a triple."""

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype((np.void, self.size))


register_model(VectorRecord)(models.RecordModel)

TRIPLE = _Triple()
SIZES = {types.complex128: 2, TRIPLE: 3}


def retyped(kind: Any) -> Any:
    if isinstance(kind, types.NestedArray):
        return TRIPLE
    if not isinstance(kind, types.Record):
        return kind
    changed = {name: retyped(field.type) for name, field in kind.fields.items()}
    if all(changed[name] == field.type for name, field in kind.fields.items()):
        return kind
    fields = [(name, {"type": changed[name], "offset": kind.offset(name)}) for name in changed]
    return VectorRecord(fields, kind.size, kind.aligned)


def typed(array: Any) -> Any:
    """An array of records, whose vector fields compiled code can then compute with."""
    return array


@type_callable(typed)
def _type_typed(context: Any) -> Any:
    return lambda array: array.copy(dtype=retyped(array.dtype))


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
