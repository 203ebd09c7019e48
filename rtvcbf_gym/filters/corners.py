"""Corners that hide in a smooth-looking barrier, such as that of 1 - sqrt(x² + y²) at the origin.

The theorem needs a barrier's derivatives all over the safe set. This searches, from many seeded
starts, for a safe state at which a root, an inverse cosine or the like has none. It can miss one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.filters.reach import sample_points
from rtvcbf_gym.filters.system import System, evaluate, load_sympy
from rtvcbf_gym.support.checks import Floats

STARTS = 128
# At a double root Newton's method only halves the distance, and a start may be 1e7 away.
STEPS, STEPS_TOWARD_SAFETY = 100, 30
ARRIVED = 1e-9  # a Newton step that is this small, as a share of 1 + |x|
BESIDE = 1e-30  # what a vanishing base is taken to be, with the sign that it had at the start

_ROOT = "Square the root away: write r**2 - x**2 - y**2 for r - sqrt(x**2 + y**2)"
_ANGLE = "Compare sines or cosines in place of angles: write c - cos(limit) for limit - acos(c)"
_POLE = "Multiply the barrier by the denominator"


class Corner(NamedTuple):
    part: Any  # the expression that has it
    zero: Any  # It is where this vanishes,
    provided: list[Any]  # and these are positive.
    there: dict[Any, Any]  # The barrier's parts there, in terms of `side` and `angle`.
    remedy: str


def find_corners(system: System, chain: list[Any], others: list[Any]) -> str | None:
    """Describe the corners of this chain at which it and the `others` are safe, if any is found."""
    sympy = load_sympy()
    side, angle = sympy.Dummy(real=True), sympy.Dummy(real=True)
    # Where the parameters put another barrier is not known, so it cannot be relied on.
    barriers = [chain[0], *(h for h in others if not h.free_symbols & set(system.parameters))]
    seen = set()
    found: dict[Any, str] = {}
    remedies: dict[str, None] = {}
    for order, psi in enumerate(chain):
        for corner in _corners(psi, len(chain) - order, order == 0, side, angle):
            if corner.zero in seen or not system.moves(corner.zero):
                continue
            seen.add(corner.zero)
            positive = [*(h.xreplace(corner.there) for h in barriers), *corner.provided]
            point = _search(system, corner.zero, positive, side, angle)
            if point is not None:
                state = (point[: system.size].round(4) + 0.0).tolist()
                part = system.as_written(corner.part)
                found.setdefault(part, f"{part} has no derivative at the safe state x = {state}")
                remedies[corner.remedy] = None
    if not found:
        return None
    return (
        f"{'; '.join(found.values())}. Near there the filter may fail, or let the state leave the "
        f"safe set with every step feasible. {'. '.join(remedies)}"
    )


def _corners(psi: Any, derivatives: int, poles: bool, side: Any, angle: Any) -> Iterator[Corner]:
    sympy = load_sympy()
    powers = sorted(psi.atoms(sympy.Pow), key=sympy.default_sort_key)
    for power in (p for p in powers if not p.base.is_positive):
        is_pole = bool(power.exp.is_integer)
        smooth = (power.exp - (0 if is_pole else derivatives)).is_nonnegative
        if not smooth and (poles or not is_pole):
            there = {p: side**p.exp for p in powers if p.base == power.base}
            yield Corner(power, power.base, [], there, _POLE if is_pole else _ROOT)
    for part in sorted(psi.atoms(sympy.Function), key=sympy.default_sort_key):
        if part.func in (sympy.acos, sympy.asin, sympy.acosh):
            for end in (1,) if part.func == sympy.acosh else (1, -1):
                yield Corner(part, 1 - end * part.args[0], [], {part: part.func(end)}, _ANGLE)
        elif part.func == sympy.atan2:
            y, x = part.args
            yield Corner(part, x**2 + y**2, [], {part: angle}, _ANGLE)
            for end in (1, -1):  # It jumps by a turn across the negative x axis.
                yield Corner(part, end * y, [-x], {part: end * sympy.pi}, _ANGLE)
        elif part.func == sympy.tan and poles:
            yield Corner(part, sympy.cos(part.args[0]), [], {part: 1 / side}, _POLE)


def _search(system: System, zero: Any, positive: list[Any], *extra: Any) -> Floats | None:
    """A point at which `zero` vanishes and each of `positive` is, by alternating Newton steps."""
    sympy, size = load_sympy(), system.size + 1
    points = sample_points(STARTS, len(system.symbols) + 2)
    # Time runs forward, and a parameter that matters here is a size, such as a radius.
    points[:, size - 1 :] = abs(points[:, size - 1 :])
    points[:, size:-2] = np.clip(points[:, size:-2], 0.1, None)
    points[:, -1] = np.linspace(-np.pi, np.pi, STARTS)

    def with_slopes(expression: Any) -> list[Any]:
        return [expression, *system.gradient(expression), expression.diff(system.time)]

    own = positive[0].subs(extra[0], BESIDE)
    if not own.free_symbols & {*system.state, system.time, *extra}:  # As for a keep-out distance.
        sizes = {symbol: sympy.Dummy(positive=True) for symbol in system.parameters}
        if positive[0].subs(extra[0], 0).xreplace(sizes).is_nonpositive:
            return None
    terms = sum(abs(term) for term in sympy.Add.make_args(zero))
    corner = system.function([terms, *with_slopes(zero)], *extra)
    safety = system.function([e for h in positive for e in with_slopes(h)], *extra)

    def newton(values: Floats) -> Floats:
        step = values[:, :1] * values[:, 1:] / (values[:, 1:] ** 2).sum(axis=1, keepdims=True)
        return np.where(np.isfinite(step), step, 0.0)

    def margins() -> Floats:
        return evaluate(safety, points).reshape(STARTS, -1, size + 1)

    with np.errstate(all="ignore"):
        points[:, -2] = BESIDE * np.sign(evaluate(corner, points)[:, 1])
        for turn in range(STEPS):
            if turn < STEPS_TOWARD_SAFETY:
                values = margins()
                worst = values[np.arange(STARTS), values[..., 0].argmin(axis=1)]
                points[:, :size] -= 1.1 * newton(worst) * (worst[:, :1] < 0.0)
            points[:, :size] -= newton(evaluate(corner, points)[:, 1:])
            points[:, size - 1] = np.maximum(points[:, size - 1], 0.0)
        values = evaluate(corner, points)
        miss, slopes = abs(values[:, 1]), abs(values[:, 2:]) * (1.0 + abs(points[:, :size]))
        arrived = (miss <= ARRIVED * slopes.sum(axis=1)) | (miss <= 1e-14 * values[:, 0])
        found = points[arrived & (margins()[..., 0] > ARRIVED).all(axis=1)]
    return found[abs(found[:, :size]).max(axis=1).argmin()] if len(found) else None
