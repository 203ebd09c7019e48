"""Interval arithmetic on a tape of operations, with each value's rate of change.

A register holds bounds on a value over a set of states, and on its rate along any path through
them. Where a value is undefined or jumps, the bounds are infinite. Rounding is not directed.
"""

import math
from typing import Any, NamedTuple

from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined

ADD, MULTIPLY, MAXIMUM, ATAN2, POWER, SIN, EXP, LOG, TANH, ATAN, ASIN, ERF, ABS, SIGN = range(14)


class Span(NamedTuple):
    low: float
    high: float


@inlined
def span(low: float, high: float) -> Span:
    """Everything, if either end is NaN."""
    return Span(low, high) if low <= high else Span(-math.inf, math.inf)


@inlined
def plus(a: Span, b: Span) -> Span:
    return span(a.low + b.low, a.high + b.high)


@inlined
def _product(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@compiled
def times(a: Span, b: Span) -> Span:
    p, q = _product(a.low, b.low), _product(a.low, b.high)
    r, s = _product(a.high, b.low), _product(a.high, b.high)
    return Span(min(min(p, q), min(r, s)), max(max(p, q), max(r, s)))


@inlined
def hull(a: Span, b: Span) -> Span:
    return Span(min(a.low, b.low), max(a.high, b.high))


@inlined
def value_in(register: Floats) -> Span:
    return Span(register[0], register[1])


@inlined
def rate_in(register: Floats) -> Span:
    return Span(register[2], register[3])


@inlined
def store(register: Floats, value: Span, rate: Span) -> None:
    register[0], register[1], register[2], register[3] = value.low, value.high, rate.low, rate.high


@compiled
def _power(a: Span, p: float) -> Span:
    if p == 0.0 or p == 1.0:
        return a if p == 1.0 else Span(1.0, 1.0)
    through_zero = a.low <= 0.0 <= a.high
    if (p < 0.0 and through_zero) or (a.low < 0.0 and p != math.floor(p)):
        return Span(-math.inf, math.inf)
    one, other = (a.low * a.low, a.high * a.high) if p == 2.0 else (a.low**p, a.high**p)
    low, high = min(one, other), max(one, other)
    return Span(min(low, 0.0) if through_zero else low, high)


@compiled
def _sin(a: Span) -> Span:
    if not a.high - a.low < math.tau:
        return Span(-1.0, 1.0)
    one, other = math.sin(a.low), math.sin(a.high)
    to_crest, to_trough = (math.pi / 2 - a.low) % math.tau, (-math.pi / 2 - a.low) % math.tau
    return Span(
        -1.0 if a.low + to_trough <= a.high else min(one, other),
        1.0 if a.low + to_crest <= a.high else max(one, other),
    )


@inlined
def _affine(offset: float, factor: float, a: Span) -> Span:
    return plus(Span(offset, offset), times(Span(factor, factor), a))


@inlined
def _exp(a: Span) -> Span:
    return Span(math.exp(a.low), math.exp(a.high))


@inlined
def _sign(a: Span) -> Span:
    return Span(1.0 if a.low > 0.0 else -1.0, -1.0 if a.high < 0.0 else 1.0)


@compiled
def _function(operation: int, a: Span, constant: float) -> tuple[Span, Span]:
    """A function of one argument, and its slope."""
    everything = Span(-math.inf, math.inf)
    if operation == POWER:
        return _power(a, constant), _affine(0.0, constant, _power(a, constant - 1.0))
    if operation == SIN:  # `constant` is a phase.
        return _sin(_affine(constant, 1.0, a)), _sin(_affine(constant + math.pi / 2, 1.0, a))
    if operation == EXP:
        return _exp(a), _exp(a)
    if operation == LOG and a.low > 0.0:
        return Span(math.log(a.low), math.log(a.high)), _power(a, -1.0)
    if operation == TANH:
        value = Span(math.tanh(a.low), math.tanh(a.high))
        return value, _affine(1.0, -1.0, _power(value, 2.0))
    square = _power(a, 2.0)
    if operation == ATAN:
        return Span(math.atan(a.low), math.atan(a.high)), _power(_affine(1.0, 1.0, square), -1.0)
    if operation == ASIN and square.high <= 1.0:
        return Span(math.asin(a.low), math.asin(a.high)), _power(_affine(1.0, -1.0, square), -0.5)
    if operation == ERF:
        slope = _affine(0.0, 2.0 / math.sqrt(math.pi), _exp(Span(-square.high, -square.low)))
        return Span(math.erf(a.low), math.erf(a.high)), slope
    if operation == ABS:
        return Span(max(0.0, max(a.low, -a.high)), max(-a.low, a.high)), _sign(a)
    if operation == SIGN:
        return _sign(a), everything if a.low <= 0.0 <= a.high else Span(0.0, 0.0)
    return everything, everything


@compiled
def _atan2(y: Span, dy: Span, x: Span, dx: Span) -> tuple[Span, Span]:
    if y.low <= 0.0 <= y.high and x.low <= 0.0:  # the origin, or the jump beside it
        return Span(-math.pi, math.pi), Span(-math.inf, math.inf)
    p, q = math.atan2(y.low, x.low), math.atan2(y.low, x.high)
    r, s = math.atan2(y.high, x.low), math.atan2(y.high, x.high)
    turn = plus(times(x, dy), _affine(0.0, -1.0, times(y, dx)))
    rate = times(turn, _power(plus(_power(x, 2.0), _power(y, 2.0)), -1.0))
    return Span(min(min(p, q), min(r, s)), max(max(p, q), max(r, s))), rate


@compiled
def run(tape: Any, registers: Floats) -> None:
    """Each line of `tape` is an operation, its result's register, and its two arguments'."""
    for line in tape:
        operation, one, other = line[0], registers[line[2]], registers[line[3]]
        a, da, b, db = value_in(one), rate_in(one), value_in(other), rate_in(other)
        if operation == ADD:
            value, rate = plus(a, b), plus(da, db)
        elif operation == MULTIPLY:
            value, rate = times(a, b), plus(times(a, db), times(da, b))
        elif operation == MAXIMUM:
            value = Span(max(a.low, b.low), max(a.high, b.high))
            rate = da if a.low > b.high else db if b.low > a.high else hull(da, db)
        elif operation == ATAN2:
            value, rate = _atan2(a, da, b, db)
        else:
            value, slope = _function(operation, a, b.low)
            rate = times(slope, da)
        store(registers[line[1]], span(value.low, value.high), span(rate.low, rate.high))
