"""SymPy expressions written out as a tape for `intervals.run`."""

import functools
import math
from typing import Any

import numpy as np

from rtvcbf_gym.filters import intervals as op
from rtvcbf_gym.filters.system import load_sympy
from rtvcbf_gym.support.checks import Floats, InputError

_DIRECT = {
    "exp": op.EXP, "log": op.LOG, "tanh": op.TANH, "atan": op.ATAN, "asin": op.ASIN, "erf": op.ERF,
    "Abs": op.ABS, "sign": op.SIGN,
}  # fmt: skip
_FOLDED = {"Add": op.ADD, "Mul": op.MULTIPLY, "Max": op.MAXIMUM, "atan2": op.ATAN2}


class NoIntervalsError(InputError):
    """An expression uses a function for which there are no bounds here."""


class Recorder:
    """The first registers are the symbols'. A shared part of the expressions is recorded once."""

    def __init__(self, symbols: list[Any]) -> None:
        self._places = {symbol: i for i, symbol in enumerate(symbols)}
        self._constants = [0.0] * len(symbols)
        self._lines: list[tuple[int, int, int, int]] = []

    def places(self, expressions: Any) -> Any:
        """Record an array of expressions, and return their registers in its shape."""
        table = np.array(expressions, dtype=object)
        return np.array([self._place(e) for e in table.flat], np.int64).reshape(table.shape)

    def tape(self) -> Any:
        """All the lines so far."""
        return np.array(self._lines, np.int64).reshape(-1, 4)

    def registers(self) -> Floats:
        return np.outer(self._constants, [1.0, 1.0, 0.0, 0.0])

    def _place(self, expression: Any) -> int:
        if expression not in self._places:
            self._places[expression] = self._record(expression)
        return self._places[expression]

    def _constant(self, value: float) -> int:
        self._constants.append(value)
        return len(self._constants) - 1

    def _line(self, operation: int, one: int, other: int) -> int:
        self._lines.append((operation, self._constant(0.0), one, other))
        return self._lines[-1][1]

    def _record(self, expression: Any) -> int:
        name, arguments = type(expression).__name__, expression.args
        if expression.is_number:
            return self._constant(float(expression))
        if name in _FOLDED:
            line = functools.partial(self._line, _FOLDED[name])
            return functools.reduce(line, map(self._place, arguments))
        if name in _DIRECT:
            return self._line(_DIRECT[name], self._place(arguments[0]), 0)
        if name in ("sin", "cos"):
            phase = self._constant(0.0 if name == "sin" else math.pi / 2)
            return self._line(op.SIN, self._place(arguments[0]), phase)
        if name == "Pow" and arguments[1].is_number:
            return self._line(op.POWER, *map(self._place, arguments))
        return self._place(_in_simpler_terms(name, arguments))


def _in_simpler_terms(name: str, arguments: Any) -> Any:
    sympy, a = load_sympy(), arguments[0]
    if name == "Piecewise":
        return _piecewise(arguments)
    forms = {
        "Pow": lambda: sympy.exp(arguments[1] * sympy.log(a), evaluate=False),
        "Min": lambda: -sympy.Max(*(-each for each in arguments), evaluate=False),
        "Heaviside": lambda: (1 + sympy.sign(a)) / 2,
        "tan": lambda: sympy.sin(a) / sympy.cos(a),
        "cot": lambda: sympy.cos(a) / sympy.sin(a),
        "sec": lambda: 1 / sympy.cos(a),
        "csc": lambda: 1 / sympy.sin(a),
        "acos": lambda: sympy.pi / 2 - sympy.asin(a),
        "sinh": lambda: (sympy.exp(a) - sympy.exp(-a)) / 2,
        "cosh": lambda: (sympy.exp(a) + sympy.exp(-a)) / 2,
        "asinh": lambda: sympy.log(a + sympy.sqrt(a**2 + 1)),
        "acosh": lambda: sympy.log(a + sympy.sqrt(a**2 - 1)),
        "atanh": lambda: (sympy.log(1 + a) - sympy.log(1 - a)) / 2,
    }
    if name not in forms:
        raise NoIntervalsError(
            f"with dt the filter bounds the model over the hold, and it has no bounds for {name}; "
            "write that with powers, exp, log, trigonometric functions, Abs, Max or Piecewise"
        )
    return forms[name]()


def _piecewise(pieces: Any) -> Any:
    (value, condition), *others = pieces
    if not others:
        return value
    holds = _indicator(condition)
    return holds * value + (1 - holds) * _piecewise(others)


def _indicator(condition: Any) -> Any:
    """1 where it holds and 0 elsewhere. On its edge, the bounds on `sign` cover both."""
    sympy = load_sympy()
    if isinstance(condition, sympy.And):
        return sympy.Mul(*map(_indicator, condition.args))
    if isinstance(condition, sympy.Or):
        return 1 - sympy.Mul(*(1 - _indicator(each) for each in condition.args))
    if not hasattr(condition, "gts"):
        raise NoIntervalsError(f"with dt, a Piecewise may use only <, <=, > and >=: {condition}")
    return (1 + sympy.sign(condition.gts - condition.lts, evaluate=False)) / 2
