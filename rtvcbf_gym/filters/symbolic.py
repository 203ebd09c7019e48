"""From a barrier in SymPy to rows of the cone program.

With D = d/dt + Lf, a barrier of relative degree r and poles a[0..r-1] has the chain

    psi[0] = h,   psi[i + 1] = (D + a[i]) psi[i],   and the row   c1 = psi[r],  c2 = Lg psi[r - 1].

A disturbance |d[j]| <= b[j] takes b[j] |d psi[r - 1] / d x[j]| from c1. Further down the chain that
term would have a corner, so there the chain splits into one for each sign that the slope can have.
"""

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

from rtvcbf_gym.filters.reach import Reach
from rtvcbf_gym.filters.system import System, exact, listed, load_sympy
from rtvcbf_gym.support.checks import InputError, check_positive

MOST_ROWS = 64  # of one barrier


@dataclass(frozen=True)
class Barrier:
    """A barrier with settings of its own, for `SafetyFilter`'s `barriers`.

    Args:
        h: The expression, which is 0 or more where the state is safe.
        poles: The rates, per second, that take the place of `alpha`: one for each order of the
            relative degree, or one for all.
        penalty: Makes the barrier soft. Its row may be missed, which costs `penalty * slack**2`.
    """

    h: Any
    _: KW_ONLY
    poles: float | Sequence[float] | None = None
    penalty: float | None = None


class Derived(NamedTuple):
    """One row's expressions."""

    c1: Any
    c2: list[Any]
    chain: list[Any]  # psi[i] for i < r. The theorem needs each to start at 0 or more.
    pole: float  # the last


def derive(system: System, reach: Reach, barrier: Barrier, name: str) -> list[Derived]:
    """The barrier's rows: one, unless a disturbance acts on it before the input does."""
    poles = [check_positive(pole, f"alpha, or a pole of {name},") for pole in listed(barrier.poles)]
    chains = [[system.expression(barrier.h, name)]]
    name = f"{name}, {barrier.h}"
    for order in range(system.size if poles else 0):
        pole = poles[min(order, len(poles) - 1)]
        steps = [_next(system, reach, chain, pole, name) for chain in chains]
        if any(entry != 0 for row, _ in steps for entry in row.c2):
            if len(poles) not in (1, order + 1):
                break
            return [row._replace(c1=row.c1 - sum(map(abs, pushes))) for row, pushes in steps]
        chains = [
            [*row.chain, row.c1 - sum(signed)]
            for row, pushes in steps
            for signed in itertools.islice(itertools.product(*map(_signs, pushes)), MOST_ROWS + 1)
        ]
        if len(chains) > MOST_ROWS:
            raise InputError(
                f"{name}, needs over {MOST_ROWS} rows, as the disturbance acts on it through too "
                "many states before the input does"
            )
    else:
        if poles:
            raise InputError(f"the input cannot reach {name}: it has no relative degree")
        raise InputError(f"{name}, has an empty list of poles")
    raise InputError(
        f"{name}, has relative degree {order + 1}, so give one pole or {order + 1}; got {poles}"
    )


def _next(
    system: System, reach: Reach, chain: list[Any], pole: float, name: str
) -> tuple[Derived, list[Any]]:
    """The row that would end this chain, and what each part of the disturbance adds to it."""
    sympy, psi = load_sympy(), chain[-1]
    rough = [sympy.Abs, sympy.Max, sympy.Min, sympy.Piecewise, sympy.sign, sympy.Heaviside]
    if any(map(system.moves, psi.atoms(*rough, sympy.floor, sympy.ceiling, sympy.Mod, sympy.frac))):
        raise InputError(
            f"{name}, is not smooth along the system as often as its relative "
            "degree needs; write a limit on |x| or on a minimum as several barriers"
        )
    gradient = system.gradient(psi)
    c1 = system.along_drift(psi, gradient) + exact(pole) * psi
    pushes = [exact(b) * slope for b, slope in zip(system.disturbance, gradient, strict=True)]
    row = Derived(c1, reach.along_inputs(gradient, name), chain, pole)
    return row, [push for push in pushes if push != 0]


def _signs(push: Any) -> list[Any]:
    """Smooth expressions whose largest is |push|."""
    return [abs(push)] if push.is_nonnegative or push.is_nonpositive else [push, -push]
