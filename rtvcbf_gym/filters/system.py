"""A user's plant in SymPy, checked: x' = f(x, t, p) + g(x, t, p) (u + w) + d."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rtvcbf_gym.filters.limits import one_or_each
from rtvcbf_gym.support.checks import Floats, InputError, require


def load_sympy() -> Any:
    return require("sympy", "symbolic", "SafetyFilter")


class System:
    """Its expressions are in stand-ins, which are real and cannot clash in generated code.

    Time and the parameters are states that no input moves: `symbols` is the state, the time and the
    parameters, and `rates` has the drift of each.
    """

    def __init__(self, f: Any, g: Any, state: Any, time: Any, parameters: Any = None) -> None:
        sympy = load_sympy()
        state, (names, rates, self.parameter_shape) = listed(state), _parameters(parameters)
        given = [*state, sympy.Dummy("t") if time is None else time, *names]
        if not all(isinstance(s, sympy.Symbol) for s in given) or len(set(given)) < len(given):
            raise InputError(
                "state, time and parameters must be different SymPy symbols, got "
                f"{[*state, *([] if time is None else [time]), *names]}"
            )
        self._stand_ins = {symbol: sympy.Dummy(real=True) for symbol in given}
        self._known = [s for s in given if s is not given[len(state)] or time is not None]
        self.size = size = len(state)
        self.symbols = list(self._stand_ins.values())
        self.state, self.time = self.symbols[:size], self.symbols[size]
        self.parameters = self.symbols[size + 1 :]

        drift = [self.expression(item, "f") for item in listed(f)]
        self.g = [
            [self.expression(item, "g") for item in listed(row)]
            for row in (g.tolist() if hasattr(g, "tolist") else listed(g))
        ]
        if size == 0 or len(drift) != size:
            raise InputError(f"f must have an entry for each of {size} states, got {len(drift)}")
        widths = [len(row) for row in self.g]
        if len(self.g) != size or len(set(widths)) != 1 or widths[0] == 0:
            raise InputError(
                f"g must have a row for each of {size} states and a column for each input, got "
                f"rows of the lengths {widths}"
            )
        self.inputs = widths[0]
        drift += [sympy.S.One, *(self.expression(rate, "a parameter's rate") for rate in rates)]
        self.rates = dict(zip(self.symbols, drift, strict=True))
        self.disturbance = np.zeros(size)

    def scale_inputs(self, scale: Floats) -> None:
        self.g = [[entry * exact(s) for entry, s in zip(row, scale, strict=True)] for row in self.g]

    def disturb(self, bounds: Any) -> None:
        self.disturbance = one_or_each(bounds, self.size, "disturbance")

    def expression(self, value: Any, where: str) -> Any:
        sympy = load_sympy()
        try:
            expression = sympy.sympify(value, strict=True)  # Strict: text is never evaluated.
        except sympy.SympifyError:
            expression = None
        if not isinstance(expression, sympy.Expr):
            raise InputError(f"{where} must be a SymPy expression or a number, got {value!r}")
        unknown = (expression.free_symbols - set(self._stand_ins)) | expression.atoms(
            sympy.core.function.AppliedUndef
        )
        if unknown:
            raise InputError(
                f"{where} has the unknown symbol {', '.join(sorted(map(str, unknown)))}; it may "
                f"use only the state, time and parameters, {self._known}"
            )
        if expression.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo, sympy.I):
            raise InputError(f"{where} must be real and finite, got {value}")
        constants = {x: exact(x) for x in expression.atoms(sympy.Float)}
        return expression.xreplace(constants | self._stand_ins)

    def as_written(self, expression: Any) -> Any:
        """In the user's own symbols, for a message."""
        return expression.xreplace({new: old for old, new in self._stand_ins.items()})

    def moves(self, expression: Any) -> bool:
        return any(s in self.state or self.rates[s] != 0 for s in expression.free_symbols)

    def drivers(self, symbol: Any) -> set[Any]:
        """The symbols on which this one's velocity depends."""
        row = self.g[self.state.index(symbol)] if symbol in self.state else []
        return set().union(*(entry.free_symbols for entry in (self.rates[symbol], *row)))

    def gradient(self, expression: Any) -> list[Any]:
        """Along the state."""
        used, zero = expression.free_symbols, load_sympy().S.Zero
        return [expression.diff(x) if x in used else zero for x in self.state]

    def along_drift(self, expression: Any, gradient: list[Any]) -> Any:
        """D = d/dt + Lf, with the parameters' rates."""
        used = expression.free_symbols
        terms = [slope * self.rates[x] for slope, x in zip(gradient, self.state, strict=True)]
        for symbol in (self.time, *self.parameters):
            if symbol in used and self.rates[symbol] != 0:
                terms.append(expression.diff(symbol) * self.rates[symbol])
        return load_sympy().Add(*terms)

    def function(self, expressions: list[Any], *more: Any) -> Any:
        """A NumPy function of `symbols`, and of any more."""
        sympy = load_sympy()
        # As floats: NumPy's functions refuse integers beyond 64 bits.
        floats = [sympy.nfloat(expression, 20) for expression in expressions]
        # Plain names spare `lambdify` a slow substitution of its own.
        names = {s: sympy.Symbol(f"z{i}", real=True) for i, s in enumerate([*self.symbols, *more])}
        named = [expression.xreplace(names) for expression in floats]
        return sympy.lambdify(list(names.values()), named, cse=True, docstring_limit=0)


def evaluate(function: Any, points: Floats) -> Floats:
    """A `System.function` at points of shape (n, symbols). Where it is undefined, not finite."""
    with np.errstate(all="ignore"):
        if len(points) == 1:
            try:  # Python's own floats are faster, but raise or turn complex where NumPy's do not.
                values = np.array([function(*points[0].tolist())])
                if values.dtype == np.float64:
                    return values
            except (ArithmeticError, TypeError):
                pass
        entries = function(*np.ascontiguousarray(points.T))
    values = np.empty((len(entries), len(points)))
    for i, entry in enumerate(entries):
        values[i] = entry
    return values.T


def exact(number: Any) -> Any:
    """Exact constants let terms cancel exactly, and keep all digits in the generated code."""
    return load_sympy().Rational(repr(float(number)))


def listed(value: Any) -> list[Any]:
    """The entries of a sequence, array or matrix; or the one value."""
    is_many = isinstance(value, Sequence) or getattr(value, "shape", ()) != ()
    return list(value) if is_many and not isinstance(value, str) else [value]


def _parameters(parameters: Any) -> tuple[list[Any], list[Any], tuple[int, ...]]:
    """The symbols, their rates, and the shape in which their values are given."""
    if isinstance(parameters, Mapping):
        return list(parameters), list(parameters.values()), (len(parameters),)
    table = np.atleast_1d(np.array([] if parameters is None else parameters, dtype=object))
    return list(table.flat), [0] * table.size, table.shape
