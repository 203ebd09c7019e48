"""From a system and its barriers in SymPy to the rows of the cone program.

For a barrier of relative degree r, with D = d/dt + Lf:

    c1 = (D + alpha)^r h,    c2 = Lg D^(r-1) h
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rtvcbf_gym.support.checks import InputError, require


class Derived(NamedTuple):
    """One barrier's expressions."""

    c1: Any
    c2: list[Any]
    chain: list[Any]  # (D + alpha)^i h for i < r. The theorem needs each to start at 0 or more.


class System:
    """x' = f(x, t) + g(x, t) (u + w), checked."""

    def __init__(self, f: Any, g: Any, state: Any, time: Any) -> None:
        self.sympy = sympy = require("sympy", "symbolic", "SafetyFilter")
        given = listed(state) + ([] if time is None else [time])
        if not all(isinstance(s, sympy.Symbol) for s in given) or len(set(given)) < len(given):
            raise InputError(f"state and time must be different SymPy symbols, got {given}")
        # The stand-ins are known to be real, and their names cannot clash in generated code.
        self.stand_ins = {symbol: sympy.Dummy(real=True) for symbol in given}
        self.state = [self.stand_ins[symbol] for symbol in listed(state)]
        self.time = sympy.Dummy(real=True) if time is None else self.stand_ins[time]

        size = len(self.state)
        self.f = [self.expression(item, "f") for item in listed(f)]
        self.g = [
            [self.expression(item, "g") for item in listed(row)]
            for row in (g.tolist() if hasattr(g, "tolist") else listed(g))
        ]
        if size == 0 or len(self.f) != size:
            raise InputError(f"f must have an entry for each of {size} states, got {len(self.f)}")
        widths = [len(row) for row in self.g]
        if len(self.g) != size or len(set(widths)) != 1 or widths[0] == 0:
            raise InputError(
                f"g must have a row for each of {size} states and a column for each input, got "
                f"rows of the lengths {widths}"
            )
        self.inputs = widths[0]

    def expression(self, value: Any, where: str) -> Any:
        sympy = self.sympy
        try:
            expression = sympy.sympify(value, strict=True)  # Strict: text is never evaluated.
        except sympy.SympifyError:
            expression = None
        if not isinstance(expression, sympy.Expr):
            raise InputError(f"{where} must be a SymPy expression or a number, got {value!r}")
        unknown = (expression.free_symbols - set(self.stand_ins)) | expression.atoms(
            sympy.core.function.AppliedUndef
        )
        if unknown:
            raise InputError(
                f"{where} has the unknown symbol {', '.join(sorted(map(str, unknown)))}; it may "
                f"use only the state and time, {list(self.stand_ins)}"
            )
        if expression.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo, sympy.I):
            raise InputError(f"{where} must be real and finite, got {value}")
        # Exact constants let terms cancel exactly, and keep all digits in the generated code.
        exact = {x: sympy.Rational(repr(float(x))) for x in expression.atoms(sympy.Float)}
        return expression.xreplace(exact | self.stand_ins)

    def derive(self, barrier: Any, alpha: float, name: str) -> Derived:
        sympy = self.sympy
        rough = [sympy.Abs, sympy.Max, sympy.Min, sympy.Piecewise, sympy.sign, sympy.Heaviside]
        rough += [sympy.floor, sympy.ceiling, sympy.Mod]
        pole, chain = sympy.Rational(repr(alpha)), [self.expression(barrier, name)]
        for _ in self.state:
            if chain[-1].has(*rough):
                raise InputError(
                    f"{name}, {barrier}, is not smooth along the system as often as its relative "
                    "degree needs; write a limit on |x| or on a minimum as several barriers"
                )
            gradient = sympy.Matrix([[chain[-1].diff(x) for x in self.state]])
            along_f = chain[-1].diff(self.time) + (gradient * sympy.Matrix(self.f))[0]
            c1, c2 = along_f + pole * chain[-1], list(gradient * sympy.Matrix(self.g))
            if not all(entry == 0 or entry.equals(0) for entry in c2):
                return Derived(c1, c2, chain)
            chain.append(c1)
        raise InputError(f"the input cannot reach {name}, {barrier}: it has no relative degree")


def listed(value: Any) -> list[Any]:
    """The entries of a sequence, array or matrix; or the one value."""
    is_many = isinstance(value, Sequence) or getattr(value, "shape", ()) != ()
    return list(value) if is_many and not isinstance(value, str) else [value]
