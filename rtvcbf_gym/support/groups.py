"""The records of `WIDTH` copies, side by side on a bench.

A record is a run of 8-byte words. On the bench each word is followed by the same word of the other
copies, so one instruction reads a field of them all.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    register_model,
)

from rtvcbf_gym.support.space import SIZES, VectorRecord, copy_record
from rtvcbf_gym.support.teaching import WIDTH, Lanes, item_of, joined, parts_of

WORD = 8  # bytes
_INTEGER = ir.IntType(64)


class LaneRecord(VectorRecord):
    """One copy's record on the bench."""


class GroupRecord(LaneRecord):
    """All the copies' records. Each field has lanes."""

    single: LaneRecord


register_model(LaneRecord)(models.RecordModel)
register_model(GroupRecord)(models.RecordModel)


def on_bench(kind: Any) -> Any:
    """The type that a record or a field has in a group."""
    if not isinstance(kind, types.Record):
        return Lanes(kind)
    together, alone = [], []
    for name in kind.fields:
        field, offset = on_bench(kind.typeof(name)), WIDTH * kind.offset(name)
        single = field.single if isinstance(field, GroupRecord) else field.item
        together.append((name, {"type": field, "offset": offset}))
        alone.append((name, {"type": single, "offset": offset}))
    group = GroupRecord(together, WIDTH * kind.size, True)
    group.single = LaneRecord(alone, WIDTH * kind.size, True)
    return group


def _word(field: Any) -> Any:
    """How each part of a field is stored. A boolean uses the lowest bit of an integer."""
    word = _INTEGER if item_of(field) in (types.int64, types.boolean) else ir.DoubleType()
    return ir.VectorType(word, WIDTH) if isinstance(field, Lanes) else word


def _places(builder: Any, kind: Any, record: Any, name: str) -> list[Any]:
    field, offset = kind.typeof(name), kind.offset(name)
    return [
        cgutils.get_record_member(builder, record, offset + i * WIDTH * WORD, _word(field))
        for i in range(SIZES.get(item_of(field), 1))
    ]


@lower_getattr_generic(LaneRecord)
def _read(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    field, places = kind.typeof(name), _places(builder, kind, record, name)
    if isinstance(field, types.Record):
        return builder.bitcast(places[0], context.get_value_type(field))
    parts = [builder.load(place, align=WORD) for place in places]
    if item_of(field) == types.boolean:
        return builder.trunc(*parts, context.get_value_type(field))
    return joined(context, builder, field, parts)


@lower_setattr_generic(LaneRecord)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (record, value) = signature.args, arguments
    field, places = kind.typeof(name), _places(builder, kind, record, name)
    value = context.cast(builder, value, given, field)
    if item_of(field) == types.boolean:
        value = builder.zext(value, _word(field))
    for part, place in zip(parts_of(builder, field, value), places, strict=True):
        builder.store(part, place, align=WORD)


@lower_builtin(copy_record, LaneRecord, LaneRecord)
def _copy(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    for at in range(0, kind.size, WORD if isinstance(kind, GroupRecord) else WIDTH * WORD):
        target, source = (cgutils.get_record_member(builder, r, at, _INTEGER) for r in arguments)
        builder.store(builder.load(source), target)
    return context.get_dummy_value()
