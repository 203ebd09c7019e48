"""Code that serves one copy and, in the same words, a group of copies side by side.

In a group each number has a lane for each copy (see `groups.py`). Lanes may disagree, so such code
cannot branch on them, and Numba refuses it if it does. It chooses by `where`, and gives rare work
to one copy at a time:

    for lane in lanes_of(is_rare):
        answer = with_lane(answer, lane, work(lane_of(record, lane)))

For one copy, that is `if is_rare: answer = work(record)`.
"""

import math
import operator
from collections.abc import Iterator
from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import RefType, iternext_impl
from numba.extending import lower_builtin, register_model, type_callable

from rtvcbf_gym.support.groups import GroupRecord
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.teaching import WIDTH, Lanes, item_of, joined, parts_of, teach

T = TypeVar("T")
_BITS = ir.IntType(WIDTH)


def where(condition: Any, one: T, other: T) -> T:
    return one if condition else other


def negate(condition: Any) -> bool:
    return not condition


def some(condition: Any) -> bool:
    """Whether it holds in any lane."""
    return bool(condition)


def rarely(condition: bool) -> bool:
    """For an `if`. Without it, the compiler may work out both answers and wait for the slower."""
    return condition


def lanes_of(condition: Any) -> Iterator[Any]:
    """The lanes in which it holds."""
    return iter([None] if condition else [])


def lane_of(value: T, lane: Any) -> T:
    """One copy's part of a number, a record, an array of records, or a tuple of those."""
    return value


def with_lane(value: T, lane: Any, new: T) -> T:
    return new


@inlined
def common(value: T) -> T:
    """A setting that all copies share."""
    return lane_of(value, 0)


@inlined
def spread(value: T) -> T:
    """The same number in every lane."""
    return with_lane(value, 0, value)


def _bits(builder: Any, condition: Any) -> Any:
    convert = builder.bitcast if isinstance(condition.type, ir.VectorType) else builder.zext
    return convert(condition, _BITS)


def _intrinsic(name: str) -> Any:
    def build(builder: Any, *arguments: Any) -> Any:
        kind = arguments[0].type
        shape = ir.FunctionType(kind, [kind] * len(arguments))
        function = cgutils.get_or_insert_function(builder.module, shape, f"llvm.{name}.v{WIDTH}f64")
        return builder.call(function, arguments)

    return build


def _expect(builder: Any) -> Any:
    shape = ir.FunctionType(cgutils.bool_t, [cgutils.bool_t] * 2)
    return cgutils.get_or_insert_function(builder.module, shape, "llvm.expect.i1")


def _compare(symbol: str) -> Any:
    def build(builder: Any, one: Any, other: Any) -> Any:
        if isinstance(one.type.element, ir.IntType):
            return builder.icmp_signed(symbol, one, other)
        compare = builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered
        return compare(symbol, one, other)

    return build


def _extreme(symbol: str) -> Any:
    """As in Python, a comparison with NaN keeps the first."""
    return lambda b, one, other: b.select(_compare(symbol)(b, other, one), other, one)


def _teach_operator(name: str, code: str, instruction: str) -> None:
    def build(builder: Any, one: Any, other: Any) -> Any:
        method = getattr(builder, instruction)
        return list(map(method, one, other)) if code == "v" else method(one, other)

    for variant in (f"__{name}__", f"__i{name}__"):
        teach(getattr(operator, variant), 2 * code, code, build)


for _lesson in (
    "add i add", "add f fadd", "add v fadd", "sub f fsub", "sub v fsub", "mul f fmul",
    "truediv f fdiv", "and b and_", "or b or_",
):  # fmt: skip
    _teach_operator(*_lesson.split())
for _code in "if":
    for _name, _symbol in zip(
        ("lt", "le", "gt", "ge", "eq", "ne"), ["<", "<=", ">", ">=", "==", "!="], strict=True
    ):
        teach(getattr(operator, _name), 2 * _code, "b", _compare(_symbol))
    teach(min, 2 * _code, _code, _extreme("<"))
    teach(max, 2 * _code, _code, _extreme(">"))
for _code in "bif":
    teach(where, "b" + 2 * _code, _code, ir.IRBuilder.select)
teach(where, "bvv", "v", lambda b, c, *two: [b.select(c, *pair) for pair in zip(*two, strict=True)])
teach(operator.neg, "f", "f", ir.IRBuilder.fneg)
teach(operator.neg, "v", "v", lambda b, a: list(map(b.fneg, a)))
teach(operator.pow, "ff", "f", _intrinsic("pow"))
teach(abs, "f", "f", _intrinsic("fabs"))
teach(math.sqrt, "f", "f", _intrinsic("sqrt"))
teach(math.copysign, "ff", "f", _intrinsic("copysign"))
teach(negate, "b", "b", ir.IRBuilder.not_)
teach(some, "b", "B", lambda b, condition: b.icmp_unsigned("!=", _bits(b, condition), _BITS(0)))
teach(rarely, "b", "b", lambda b, condition: b.call(_expect(b), [condition, cgutils.false_bit]))


class _LaneIterator(types.SimpleIteratorType):
    """Yields numbers for a group, and None for one copy. Its value points to the bits left."""

    def __init__(self, lane: Any) -> None:
        super().__init__(f"lane_iterator({lane})", lane)


@register_model(_LaneIterator)
class _LaneIteratorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _BITS.as_pointer())


@type_callable(lanes_of)
def _type_lanes_of(context: Any) -> Any:
    return lambda condition: _LaneIterator(
        types.int64 if isinstance(condition, Lanes) else types.none
    )


@lower_builtin(lanes_of, types.Any)
def _lower_lanes_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return cgutils.alloca_once_value(builder, _bits(builder, *arguments))


@lower_builtin("iternext", _LaneIterator)
@iternext_impl(RefType.UNTRACKED)
def _next_lane(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
    bits = builder.load(*arguments)
    builder.store(builder.and_(bits, builder.sub(bits, _BITS(1))), *arguments)
    result.set_valid(builder.icmp_unsigned("!=", bits, _BITS(0)))
    lowest = builder.zext(builder.cttz(bits, cgutils.false_bit), ir.IntType(64))
    is_single = signature.args[0].yield_type == types.none
    result.yield_(context.get_dummy_value() if is_single else lowest)


def _single(kind: Any) -> Any:
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types([_single(part) for part in kind], kind.instance_class)
    if isinstance(kind, types.Array):
        return kind.copy(dtype=_single(kind.dtype))
    return kind.single if isinstance(kind, GroupRecord) else item_of(kind)


def _pick(context: Any, builder: Any, kind: Any, value: Any, lane: Any) -> Any:
    if _single(kind) == types.unliteral(kind):
        return value
    if isinstance(kind, Lanes):
        parts = [builder.extract_element(part, lane) for part in parts_of(builder, kind, value)]
        return joined(context, builder, kind.item, parts)
    if isinstance(kind, types.BaseNamedTuple):
        members = zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        picked = [_pick(context, builder, *member, lane) for member in members]
        return context.make_tuple(builder, _single(kind), picked)
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        array.data = _pick(context, builder, kind.dtype, array.data, lane)
        return array._getvalue()
    word = builder.gep(builder.bitcast(value, ir.IntType(64).as_pointer()), [lane])
    return builder.bitcast(word, value.type)


@type_callable(lane_of)
def _type_lane_of(context: Any) -> Any:
    return lambda value, lane: _single(value)


@lower_builtin(lane_of, types.Any, types.Any)
def _lower_lane_of(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _pick(context, builder, signature.args[0], *arguments)


@type_callable(with_lane)
def _type_with_lane(context: Any) -> Any:
    return lambda value, lane, new: (item_of if lane == types.none else Lanes)(item_of(value))


@lower_builtin(with_lane, types.Any, types.Any, types.Any)
def _lower_with_lane(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (old, lane, new), kind = arguments, signature.return_type
    new = context.cast(builder, new, signature.args[2], item_of(kind))
    if not isinstance(kind, Lanes):
        return new
    old = context.cast(builder, old, signature.args[0], kind)
    new = context.cast(builder, new, kind.item, kind)
    # To insert at a computed place would go through memory, and stall the next read.
    numbers = context.cast(builder, lane, signature.args[1], Lanes(types.int64))
    is_its = builder.icmp_signed("==", numbers, numbers.type(list(range(WIDTH))))
    pairs = zip(parts_of(builder, kind, new), parts_of(builder, kind, old), strict=True)
    return joined(context, builder, kind, [builder.select(is_its, *pair) for pair in pairs])
