"""Teaches Numba arithmetic on vectors, and on `Lanes`: one value for each of `WIDTH` copies."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, lower_cast, register_model

from rtvcbf_gym.support.space import SIZES, TRIPLE

WIDTH = 8
_NUMBERS = {"f": types.float64, "i": types.int64, "b": types.boolean}
_PARTS = {types.int64: ir.IntType(64), types.boolean: ir.IntType(1)}


class Lanes(types.Type):
    """The processor works on all lanes at once, and rounds each as it would a single number."""

    def __init__(self, item: Any) -> None:
        self.item = item
        super().__init__(f"lanes({item})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return Conversion.safe if self.item in _holders(other) else None

    def unify(self, context: Any, other: Any) -> Any:
        return self if self.item in _holders(other) else None


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        part = ir.VectorType(_PARTS.get(kind.item, ir.DoubleType()), WIDTH)
        whole = ir.LiteralStructType([part] * SIZES[kind.item]) if kind.item in SIZES else part
        super().__init__(manager, kind, whole)


def item_of(kind: Any) -> Any:
    return kind.item if isinstance(kind, Lanes) else types.unliteral(kind)


def _holders(kind: Any) -> tuple[Any, ...]:
    """The types that can hold a value of this one, or of its lanes."""
    item = item_of(kind)
    if isinstance(item, types.Integer):
        return types.int64, types.float64
    return (item, types.float64) if item == types.boolean else (item,)


def parts_of(builder: Any, kind: Any, value: Any) -> list[Any]:
    size = SIZES.get(item_of(kind))
    return cgutils.unpack_tuple(builder, value, size) if size else [value]


def joined(context: Any, builder: Any, kind: Any, parts: list[Any]) -> Any:
    """The reverse of `parts_of`. It drops parts beyond a vector's size."""
    if item_of(kind) not in SIZES:
        return parts[0]
    vector = context.get_constant_undef(kind)
    for i in range(SIZES[item_of(kind)]):
        vector = builder.insert_value(vector, parts[i], i)
    return vector


def _to_lanes(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    if isinstance(source, Lanes):
        convert = builder.uitofp if source.item == types.boolean else builder.sitofp
        return convert(value, context.get_value_type(target))
    first, parts = ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), None), []
    for part in parts_of(builder, target, context.cast(builder, value, source, target.item)):
        empty = ir.Constant(ir.VectorType(part.type, WIDTH), None)
        one = builder.insert_element(empty, part, ir.IntType(32)(0))
        parts.append(builder.shuffle_vector(one, empty, first))
    return joined(context, builder, target, parts)


for _source in (
    Lanes,
    types.Number,
    types.Boolean,
    types.IntegerLiteral,
    types.BooleanLiteral,
    TRIPLE,
):
    lower_cast(_source, Lanes)(_to_lanes)


def teach(function: Any, takes: str, gives: str, build: Callable[..., Any]) -> None:
    """Compile `function` in place to the instructions that `build(builder, *arguments)` adds.

    In `takes` and `gives`, "v" is a vector, "f" a float, "i" an integer and "b" a boolean. If any
    argument has lanes, all get them, and so does the result unless its letter is a capital. `build`
    gets and returns a vector as the list of its parts. Of two lessons that fit, the first is used.
    """
    is_ours = function.__module__.startswith(__name__.partition(".")[0])

    def signature(vector: Any, has_lanes: bool) -> Any:
        def kind(code: str) -> Any:
            item = vector if code == "v" else _NUMBERS[code.lower()]
            return Lanes(item) if has_lanes and code.islower() else item

        return kind(gives)(*map(kind, takes))

    vectors = list(SIZES) if "v" in takes else [None]
    known = {  # Numba has its own for plain numbers.
        signature(vector, has_lanes): has_lanes
        for vector in vectors
        for has_lanes in (False, True)
        if is_ours or has_lanes or vector == TRIPLE
    }

    class Template(AbstractTemplate):
        key = function

        def generic(self, given: Any, keywords: Any) -> Any:
            for case, has_lanes in known.items():
                if (
                    len(given) == len(takes)
                    and has_lanes == any(isinstance(kind, Lanes) for kind in given)
                    and all(
                        item_of(a) in _holders(b) for a, b in zip(case.args, given, strict=True)
                    )
                ):
                    return case
            return None

    def lower(context: Any, builder: Any, case: Any, arguments: Any) -> Any:
        parts = [
            parts_of(builder, kind, value) if code == "v" else value
            for kind, value, code in zip(case.args, arguments, takes, strict=True)
        ]
        answer = build(builder, *parts)
        return joined(context, builder, case.return_type, answer) if gives == "v" else answer

    infer_global(function, types.Function(Template))
    for case in known:
        lower_builtin(function, *case.args)(lower)
