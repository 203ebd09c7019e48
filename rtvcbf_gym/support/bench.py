"""Moves copies to the bench, where their records lie side by side (see `groups.py`), and back.

`arrays` is a tuple of arrays of records, in each of which a row is a copy. If the last field of a
row is named `scratch`, it has room on the bench but is never moved.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from rtvcbf_gym.support.groups import WORD, on_bench
from rtvcbf_gym.support.jit import compiled, expanded, inlined
from rtvcbf_gym.support.lanes import lane_of, lanes_of, negate, some
from rtvcbf_gym.support.space import retyped
from rtvcbf_gym.support.teaching import WIDTH

CACHE_LINE = 64  # bytes
_INTEGER = ir.IntType(64)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """A C-ordered array, of one or two axes, that does not own its memory."""
    array = context.make_array(kind)(context, builder)
    size = _INTEGER(getattr(kind.dtype, "size", WORD))
    strides = [*(builder.mul(size, length) for length in shape[1:]), size]
    populate_array(array, builder.bitcast(data, array.data.type), shape, strides, size, None)
    return array._getvalue()


def _rows(context: Any, builder: Any, kinds: Any, arrays: Any) -> Any:
    """For each array: its memory, its number of copies, and one copy's records and words."""
    for kind, value in zip(kinds, cgutils.unpack_tuple(builder, arrays), strict=True):
        array = context.make_array(kind)(context, builder, value)
        copies, each = [*cgutils.unpack_tuple(builder, array.shape), _INTEGER(1)][:2]
        yield array.data, copies, each, builder.mul(each, _INTEGER(kind.dtype.size // WORD))


@intrinsic
def _as_words(typing: Any, arrays: Any) -> Any:
    table = types.Array(types.int64, 2, "C")

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = _rows(context, builder, arrays, *arguments)
        tables = [_array(context, builder, table, data, [n, words]) for data, n, _, words in rows]
        return context.make_tuple(builder, signature.return_type, tables)

    is_dense = all(array.layout == "C" for array in arrays)
    return (types.UniTuple(table, len(arrays))(arrays), lower) if is_dense else None


@intrinsic
def _scratch_words(typing: Any, arrays: Any) -> Any:
    sizes = [
        kind.size - kind.offset("scratch") if "scratch" in kind.fields else 0
        for kind in (array.dtype for array in arrays)
    ]

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        words = [_INTEGER(size // WORD) for size in sizes]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.int64, len(arrays))(arrays), lower


@intrinsic
def side_by_side(typing: Any, arrays: Any, bench: Any) -> Any:
    """For each of the arrays, the group's records: as many as one copy has."""
    kinds = [types.Array(on_bench(retyped(array.dtype)), 1, "C") for array in arrays]

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place, views = context.make_array(bench)(context, builder, arguments[1]).data, []
        rows = _rows(context, builder, arrays, arguments[0])
        for kind, (*_, each, words) in zip(kinds, rows, strict=True):
            views.append(_array(context, builder, kind, place, [each]))
            place = builder.gep(place, [builder.mul(words, _INTEGER(WIDTH))])
        return context.make_tuple(builder, signature.return_type, views)

    return types.Tuple(kinds)(arrays, bench), lower


def new_benches(arrays: tuple[Any, ...], count: int) -> Any:
    """A row for each thread."""
    words = sum(array[0].nbytes // WORD for array in arrays)
    return np.zeros((count, WIDTH * (words + 1)), np.int64)


@expanded
def aligned(bench: Any) -> Any:
    """From where a field's lanes share a cache line."""
    return bench[-(np.int64(bench.ctypes.data) // WORD) % WIDTH :]


def _each_way(builder: Any, is_back: Any) -> Iterator[int]:
    """Opens a branch for each way, and yields the step that makes (stored, benched) (from, to)."""
    with builder.if_else(is_back) as branches:
        for branch, step in zip(branches, (-1, 1), strict=True):
            with branch:
                yield step


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    """A square of words, by swapping blocks of 4, 2 and 1. Narrow registers do that cheaply too."""
    index, size = ir.VectorType(ir.IntType(32), WIDTH), WIDTH
    while size := size // 2:
        upper = [WIDTH + i - size if i & size else i for i in range(WIDTH)]
        masks = index(upper), index([i + size for i in upper])
        rows = [
            builder.shuffle_vector(rows[i & ~size], rows[i | size], masks[bool(i & size)])
            for i in range(WIDTH)
        ]
    return rows


@intrinsic
def _move_square(typing: Any, table: Any, copies: Any, word: Any, bench: Any, is_back: Any) -> Any:
    """`WIDTH` words of each copy's row, from `word` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows = context.make_array(table)(context, builder, arguments[0])
        lanes = context.make_array(bench)(context, builder, arguments[3])
        first, length = arguments[2], builder.extract_value(rows.shape, 1)

        def run(data: Any, start: Any) -> Any:
            kind = ir.VectorType(_INTEGER, WIDTH).as_pointer()
            return builder.bitcast(builder.gep(data, [start]), kind)

        stored, benched = [], []
        for i in map(_INTEGER, range(WIDTH)):
            row = builder.mul(builder.extract_element(arguments[1], i), length)
            stored.append(run(rows.data, builder.add(row, first)))
            benched.append(run(lanes.data, builder.mul(builder.add(first, i), _INTEGER(WIDTH))))
        for step in _each_way(builder, arguments[4]):
            sources, targets = (stored, benched)[::step]
            square = _transposed(builder, [builder.load(place, align=WORD) for place in sources])
            for value, place in zip(square, targets, strict=True):
                builder.store(value, place, align=WORD)
        return context.get_dummy_value()

    return types.none(table, copies, types.int64, bench, types.boolean), lower


@intrinsic
def _move_lane(typing: Any, row: Any, column: Any, is_back: Any) -> Any:
    """All the words of one copy's row."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = context.make_array(row)(context, builder, arguments[0])
        benched = context.make_array(column)(context, builder, arguments[1])
        for step in _each_way(builder, arguments[2]):
            with cgutils.for_range(builder, stored.nitems) as loop:
                word = builder.gep(benched.data, [builder.mul(loop.index, _INTEGER(WIDTH))])
                source, target = (builder.gep(stored.data, [loop.index]), word)[::step]
                # A loop of plain loads would be vectorised, and slower.
                builder.store(builder.load_atomic(source, "unordered", WORD), target)
        return context.get_dummy_value()

    return types.none(row, column, types.boolean), lower


@compiled
def _move(tables: Any, scratch: Any, bench: Any, copies: Any, wanted: bool, is_back: bool) -> None:
    at = 0
    for i, table in enumerate(tables):
        words, part = table.shape[1] - scratch[i], bench[at:]
        at += WIDTH * table.shape[1]
        if words >= WIDTH and not some(negate(wanted)):
            for word in range(0, words, WIDTH):  # The last square overlaps the one before.
                _move_square(table, copies, min(word, words - WIDTH), part, is_back)
        elif words:
            for lane in lanes_of(wanted):
                _move_lane(table[lane_of(copies, lane)][:words], part[lane:], is_back)


@inlined
def gather(arrays: Any, bench: Any, copies: Any, wanted: bool) -> None:
    """`copies` has an index in each wanted lane. The other lanes keep what they hold."""
    _move(_as_words(arrays), _scratch_words(arrays), bench, copies, wanted, False)


@inlined
def put_back(arrays: Any, bench: Any, copies: Any, wanted: bool) -> None:
    _move(_as_words(arrays), _scratch_words(arrays), bench, copies, wanted, True)


@intrinsic
def _fetch(typing: Any, address: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer, number = builder.inttoptr(*arguments, cgutils.voidptr_t), ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [pointer.type, number, number, number])
        prefetch = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        builder.call(prefetch, [pointer, number(0), number(2), number(1)])  # to read, as data
        return context.get_dummy_value()

    return types.none(types.int64), lower


@inlined
def expect(arrays: Any, copy: int) -> None:
    """Have the processor fetch a copy's records into its cache, while it does other work."""
    for i, table in enumerate(_as_words(arrays)):
        size = table.shape[1] * WORD
        for offset in range(0, size - _scratch_words(arrays)[i] * WORD, CACHE_LINE):
            _fetch(np.int64(table.ctypes.data) + copy * size + offset)
