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
    if not isinstance(kind, types.Record):
        return Lanes(kind)
    both = [(name, on_bench(kind.typeof(name)), WIDTH * kind.offset(name)) for name in kind.fields]
    group = GroupRecord(
        [(n, {"type": k, "offset": at}) for n, k, at in both], WIDTH * kind.size, True
    )
    single = [(n, {"type": getattr(k, "single", item_of(k)), "offset": at}) for n, k, at in both]
    group.single = LaneRecord(single, WIDTH * kind.size, True)
    return group


def _words(builder: Any, kind: Any, record: Any, name: str) -> list[Any]:
    """Pointers to a field's parts. A boolean takes a word, of which it uses the lowest bit."""
    field = kind.typeof(name)
    word = _INTEGER if item_of(field) in (types.int64, types.boolean) else ir.DoubleType()
    word = ir.VectorType(word, WIDTH) if isinstance(field, Lanes) else word
    return [
        cgutils.get_record_member(builder, record, kind.offset(name) + i * WIDTH * WORD, word)
        for i in range(SIZES.get(item_of(field), 1))
    ]


@lower_getattr_generic(LaneRecord)
def _read(context: Any, builder: Any, kind: Any, record: Any, name: str) -> Any:
    field, words = kind.typeof(name), _words(builder, kind, record, name)
    if isinstance(field, types.Record):
        return builder.bitcast(words[0], context.get_value_type(field))
    value = joined(context, builder, field, [builder.load(word, align=WORD) for word in words])
    return (
        builder.trunc(value, context.get_value_type(field))
        if item_of(field) == types.boolean
        else value
    )


@lower_setattr_generic(LaneRecord)
def _write(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    (kind, given), (record, value) = signature.args, arguments
    field, words = kind.typeof(name), _words(builder, kind, record, name)
    value = context.cast(builder, value, given, field)
    if item_of(field) == types.boolean:
        value = builder.zext(
            value, ir.VectorType(_INTEGER, WIDTH) if isinstance(field, Lanes) else _INTEGER
        )
    for part, word in zip(parts_of(builder, field, value), words, strict=True):
        builder.store(part, word, align=WORD)


@lower_builtin(copy_record, LaneRecord, LaneRecord)
def _copy(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind = signature.args[0]
    for offset in range(0, kind.size, WORD if isinstance(kind, GroupRecord) else WIDTH * WORD):
        target, source = (
            cgutils.get_record_member(builder, r, offset, _INTEGER) for r in arguments
        )
        builder.store(builder.load(source), target)
    return context.get_dummy_value()
