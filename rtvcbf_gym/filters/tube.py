"""Bounds on each row while a command is held, for every input error and disturbance.

The hold is cut into pieces. For each, a box B holds every path from the box X, if
X + [0, step] F(B) lies in B, where F bounds the dynamics (Picard and Lindelöf). Over B, interval
arithmetic bounds R = c1 + c2 . (u + w) and its rate, for each fixed w in the sector.
"""

import math
from typing import Any, NamedTuple

from rtvcbf_gym.filters.intervals import Span, hull, plus, rate_in, run, store, times, value_in
from rtvcbf_gym.socp.rows import TOLERANCE, length_of, row_at
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined, kernel

WIDENINGS = 10  # An error spreads along a chain of integrators by one state at a time.
INFLATION = 0.1  # of a trial box's width
SHORTEST = 2.0**-9  # A piece is halved until it has a box, down to this share of the hold.
VALUE, RATE, PSI = range(3)  # Of a row, the least R, the least rate of R, and the least psi.


class Tapes(NamedTuple):
    """The model as operations, and the registers in which its parts are found."""

    dynamics: Any  # the lines for `drift` and `g`
    everything: Any
    drift: Any  # for each symbol
    g: Any  # states by inputs
    disturbance: Floats  # for each state
    feeds_back: Any  # for each symbol, whether its velocity depends on itself
    rows: Any  # c1 and c2, for each row
    chains: Any  # for each row, padded with its last entry


class Held(NamedTuple):
    """One command under test, and the memory for that."""

    u: Floats
    error: float  # theta |u|
    registers: Floats
    start: Floats  # for each symbol: its bounds as the piece starts, and a register of scratch


@compiled
def _velocity(tapes: Tapes, held: Held, i: int) -> Span:
    """Of symbol i, after the dynamics have been run."""
    total = value_in(held.registers[tapes.drift[i]])
    if i >= len(tapes.g):
        return total
    total, gain = _with_input(total, tapes.g[i], held, 0)
    spread = tapes.disturbance[i] + gain
    return plus(total, Span(-spread, spread))


@compiled
def _with_input(total: Span, places: Any, held: Held, column: int) -> tuple[Span, float]:
    """total + vector . u, and the most that w adds. `column` picks the values or their rates."""
    squares = 0.0
    for j in range(len(places)):
        entry = Span(held.registers[places[j], column], held.registers[places[j], column + 1])
        total = plus(total, times(entry, Span(held.u[j], held.u[j])))
        squares += max(entry.low * entry.low, entry.high * entry.high)
    return total, math.sqrt(squares) * held.error if held.error > 0.0 else 0.0


@compiled
def _enclose(tapes: Tapes, held: Held, step: float) -> bool:
    """Leave in the symbols' registers a box that holds the piece, and the velocities in it."""
    registers, count, still = held.registers, len(held.start), Span(0.0, 0.0)
    for i in range(count):
        store(registers[i], value_in(held.start[i]), still)
    inside = False
    for _ in range(WIDENINGS):
        run(tapes.dynamics, registers)
        was_inside, inside = inside, True
        for i in range(count):
            velocity = _velocity(tapes, held, i)
            reach = plus(value_in(held.start[i]), times(Span(0.0, step), velocity))
            store(held.start[i][2:], reach, velocity)
            box = value_in(registers[i])
            inside = inside and box.low <= reach.low and reach.high <= box.high
            inside = inside and reach.high - reach.low < math.inf
        for i in range(count):
            reach = value_in(held.start[i][2:])
            more = 0.0 if inside or was_inside else INFLATION * (reach.high - reach.low)
            store(
                registers[i], Span(reach.low - more, reach.high + more), rate_in(held.start[i][2:])
            )
        if was_inside:  # That pass only tightened the box.
            return True
    return inside


@compiled
def _edge_speed(tapes: Tapes, held: Held, i: int, end: int, step: float) -> float:
    """A speed for one end of symbol i's interval, such that no path can cross that end.

    The box's extreme velocity will do. So will a speed that no path exceeds anywhere on the end's
    own way, and with that the interval of a fast, stable state shrinks where it would grow.
    """
    register, at = held.registers[i], held.start[i, end]
    box, velocity = value_in(register), rate_in(register)
    speed = velocity.high if end else velocity.low
    if tapes.feeds_back[i]:
        found, way = 0.0, Span(0.0, 0.0)
        for _ in range(2):
            way = Span(min(0.0, found), max(0.0, found))
            store(register, Span(at + step * way.low, at + step * way.high), velocity)
            run(tapes.dynamics, held.registers)
            there = _velocity(tapes, held, i)
            found = there.high if end else there.low
        store(register, box, velocity)
        if way.low <= found <= way.high:
            return found
    return speed


@compiled
def _bound_rows(tapes: Tapes, held: Held, out: Floats) -> None:
    """Lower each row's bounds to those over the box."""
    registers = held.registers
    run(tapes.everything, registers)
    for k in range(len(tapes.rows)):
        rates = Span(0.0, 0.0)
        for place in tapes.chains[k]:
            rates = hull(rates, rate_in(registers[place]))
        smooth, c1 = rates.high - rates.low < math.inf, registers[tapes.rows[k, 0]]
        for kind in (VALUE, RATE, PSI):
            least = value_in(registers[tapes.chains[k, -1]]).low
            if kind != PSI:
                alone = rate_in(c1) if kind == RATE else value_in(c1)
                total, spread = _with_input(alone, tapes.rows[k, 1:], held, 2 * kind)
                least = total.low - spread
            out[k, kind] = min(out[k, kind], least) if smooth and least < math.inf else -math.inf


@inlined
def _fill(bounds: Floats, value: float) -> None:
    for k in range(len(bounds)):
        bounds[k, VALUE] = bounds[k, RATE] = bounds[k, PSI] = value


@compiled
def _bound_hold(tapes: Tapes, held: Held, dt: float, longest: float, least: Floats) -> None:
    """Set each row's bounds. A piece is at most `longest` of the hold."""
    _fill(least, math.inf)
    left, share = 1.0, longest  # Powers of two, so that the pieces add up exactly.
    while left > 0.0 and share >= SHORTEST:
        if not _enclose(tapes, held, share * dt):
            share /= 2.0
            continue
        _bound_rows(tapes, held, least)
        left -= share
        for i in range(len(held.start) if left > 0.0 else 0):
            for end in range(2):
                held.start[i, end] += share * dt * _edge_speed(tapes, held, i, end, share * dt)
    if left > 0.0:
        _fill(least, -math.inf)


@kernel("filters", "socp")
def find_reserves(model: Any, case: Any, u: Floats, memory: Any, out: Floats) -> None:
    """Set out[i, c, k] to row k's reserve, as `hold` defines it, from points[i] under u[i, c].

    `rounding` is the share by which the command may yet be rounded.
    """
    parts, dt, levers, allowances, floors = model
    points, c1, c2, theta, psi, rounding, longest = case
    tapes, (registers, start, least) = Tapes(*parts), memory
    for i in range(u.shape[0]):
        for c in range(u.shape[1]):
            size = length_of(u[i, c])
            for j in range(len(start)):
                start[j, 0] = start[j, 1] = points[i, j]
            held = Held(u[i, c], (theta + 2.0 * rounding) * size, registers, start)
            _bound_hold(tapes, held, dt, longest, least)
            for k in range(len(least)):
                row, terms = row_at(c1[i, k], c2[i, k], theta * length_of(c2[i, k]) * size, u[i, c])
                row += (TOLERANCE - rounding) * terms
                reserve = max(least[k, VALUE], row + levers[k] * least[k, RATE])
                if psi[i, k] > 0.0:
                    direct = (least[k, PSI] - floors[k] * psi[i, k]) / dt
                    reserve = max(reserve + allowances[k] * psi[i, k], direct)
                out[i, c, k] = reserve
