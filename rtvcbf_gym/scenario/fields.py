"""The kinds of number in a scenario, and plain messages for what is wrong with one."""

import difflib
import math
from collections.abc import Callable
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    ValidationError,
    model_serializer,
    model_validator,
)

from rtvcbf_gym.support.checks import is_number

# A fixed value, or (low, high) to draw it uniformly at each reset.
Span = float | tuple[float, float]


def ends(span: Span) -> tuple[float, float]:
    return span if isinstance(span, tuple) else (span, span)


def _bounded(low: float, high: float, unit: str) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        if not is_number(value) or not -math.inf < value < math.inf:
            raise ValueError(f"must be a finite number, got {value!r:.60}")
        if not low <= value <= high:
            sign = "must be positive: " if value <= 0 < low else "must be "
            raise ValueError(f"{sign}from {low:g} to {high:g} {unit}".strip() + f", got {value!r}")
        return float(value)

    return check


def number(low: float, high: float, unit: str = "") -> Any:
    return BeforeValidator(_bounded(low, high, unit))


def span(low: float, high: float, unit: str) -> Any:
    one = _bounded(low, high, unit)

    def check(value: Any) -> Span:
        value = value.tolist() if isinstance(value, np.ndarray) else value
        if not isinstance(value, list | tuple):
            return one(value)
        if len(value) != 2 or one(value[0]) > one(value[1]):
            raise ValueError(f"a range must be [low, high], got {list(value)!r:.60}")
        return one(value[0]), one(value[1])

    return BeforeValidator(check)


Length = Annotated[Span, span(-1e5, 1e5, "m")]
Speed = Annotated[Span, span(-100, 100, "m/s")]
Angle = Annotated[float, number(-720, 720, "degrees")]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    # Keys that a dump leaves out at their defaults. Stored runs and comparisons are recognised by
    # their scenario's dump, so that of a planar, perfect world must never change.
    _optional: ClassVar[tuple[str, ...]] = ()

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return {
            key: cls.model_fields[key].get_default(call_default_factory=True)
            for key in cls._optional
        }

    @model_serializer(mode="wrap")
    def _without_defaults(self, dump: Callable[[Any], Any]) -> Any:
        unused = {key for key, value in self._defaults().items() if getattr(self, key) == value}
        return {key: value for key, value in dump(self).items() if key not in unused}

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """An earlier release's pickle lacks the optional keys."""
        super().__setstate__(state | {"__dict__": self._defaults() | state["__dict__"]})

    @classmethod
    def _resolve(cls, data: dict[str, Any]) -> dict[str, Any]:
        """Turn other ways of writing the table into its fields."""
        return data

    @classmethod
    def _keys(cls) -> list[str]:
        return list(cls.model_fields)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        for key in data:
            if key not in cls._keys():
                raise ValueError(f"unknown key {key!r}; {cls._hint(key)}")
        return cls._resolve(data)

    @classmethod
    def _hint(cls, key: Any) -> str:
        close = difflib.get_close_matches(str(key), cls._keys(), n=1)
        return f"did you mean {close[0]!r}?" if close else f"use {', '.join(cls._keys())}"


_PLAIN = {
    "missing": "is missing",
    "model_type": "must be a table of keys and values",
    "tuple_type": "must be a list of tables, each written [[debris]] in a file",
    "string_type": "must be text",
}


def explain(error: ValidationError) -> str:
    """The first fault, as `field: cause`."""
    fault = error.errors()[0]
    field = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])
    cause = _PLAIN.get(fault["type"], fault["msg"].removeprefix("Value error, "))
    return f"{field.lstrip('.')}: {cause}" if field else cause
