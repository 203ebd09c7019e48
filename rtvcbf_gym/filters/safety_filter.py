"""The robust time-varying barrier filter for any system x' = f(x, t) + g(x, t) (u + w).

minimise    |u - u0|
subject to  theta |c2| |u| <= c1 + c2 . u   for each barrier,   u within its limits
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.filters.limits import Limits, make_limits, solve_limited
from rtvcbf_gym.filters.symbolic import System, listed
from rtvcbf_gym.socp.projection import SOLVERS, Projection, unpack
from rtvcbf_gym.support.checks import (
    Floats,
    InputError,
    as_floats,
    check_finite,
    check_name,
    check_positive,
    check_theta,
    require,
)


class StartCheck(NamedTuple):
    """Whether a state meets the theorem's starting conditions. It is true if it does."""

    ok: bool
    values: tuple[tuple[float, ...], ...]
    """For each barrier: h, h' + alpha h, ... below its relative degree. None may be negative."""

    def __bool__(self) -> bool:
        return self.ok


class SafetyFilter:
    """The paper's filter on your own system. It needs the extra `symbolic`.

    It carries the paper's guarantee: in continuous time, from a start that passes `check_start`,
    for as long as the program stays feasible. It has no guard.

    Args:
        f: The drift: one SymPy expression for each state.
        g: The input matrix, states by inputs; or a column, for one input.
        barriers: Expressions h(x, t). The safe set is where all are 0 or more.
        state: The state's symbols, in order.
        time: The symbol for time, if any expression uses it.
        theta: The input error obeys |w| <= theta |u|, with theta in [0, 1).
        alpha: The repeated pole is at -alpha: one value, or one for each barrier.
        u_max: The radius of a ball on the input.
        u_box: `(low, high)`, a box on the input.
        solver: As for `project`.
    """

    def __init__(
        self,
        f: Any,
        g: Any,
        barriers: Any,
        state: Any,
        time: Any = None,
        *,
        theta: float,
        alpha: float | Sequence[float] = 0.5,
        u_max: float | None = None,
        u_box: tuple[ArrayLike, ArrayLike] | None = None,
        solver: str = "auto",
    ) -> None:
        self.theta = check_theta(theta)
        self._solver = check_name(solver, SOLVERS, "solver")
        system, barriers, alphas = System(f, g, state, time), listed(barriers), listed(alpha)
        if not barriers or len(alphas) not in (1, len(barriers)):
            raise InputError(
                "give one or more barriers, and one alpha or one for each; got "
                f"{len(barriers)} and {len(alphas)}"
            )
        self._limits = make_limits(system.inputs, u_max, u_box)
        self._derived = [
            system.derive(barrier, check_positive(alphas[i % len(alphas)], "alpha"), f"barrier {i}")
            for i, barrier in enumerate(barriers)
        ]
        self._symbols = [*system.state, system.time]
        self.inputs: int = system.inputs
        self.relative_degrees = tuple(len(derived.chain) for derived in self._derived)
        self._compile()

    def __call__(self, x: ArrayLike, t: ArrayLike, u0: ArrayLike) -> Projection:
        """The safe command nearest to `u0` at state `x` and time `t`, as `project` returns it.

        `x` and `u0` may have a leading batch axis, and then `t` is one time or one for each.
        """
        return self._project(x, t, u0, self._limits)

    def rows(self, x: ArrayLike, t: ArrayLike = 0.0) -> tuple[Floats, Floats]:
        """`c1` and `c2` for `project`."""
        values = self._evaluate(self._rows, x, t)
        values = values.reshape(*values.shape[:-1], len(self._derived), 1 + self.inputs)
        return values[..., 0].copy(), values[..., 1:].copy()

    def check_start(self, x: ArrayLike, t: float = 0.0) -> StartCheck:
        """Check the starting conditions of the paper's Theorem 1 at one state."""
        values = self._evaluate(self._chains, x, t)
        if values.ndim != 1:
            raise InputError(f"check_start takes one state, got shape {np.shape(x)}")
        parts = np.split(values, np.cumsum(self.relative_degrees)[:-1])
        return StartCheck(bool((values >= 0.0).all()), tuple(tuple(p.tolist()) for p in parts))

    def _project(self, x: ArrayLike, t: ArrayLike, u0: ArrayLike, limits: Limits) -> Projection:
        c1, c2 = self.rows(x, t)
        wanted, shape = check_finite(as_floats(u0, "u0"), "u0"), (*c1.shape[:-1], self.inputs)
        if self.inputs == 1 and wanted.shape == shape[:-1]:
            wanted = wanted[..., None]
        if wanted.shape != shape:
            raise InputError(f"u0 must have shape {shape}, got shape {wanted.shape}")
        single = c1.ndim == 1
        if single:
            wanted, c1, c2 = wanted[None], c1[None], c2[None]
        return unpack(solve_limited(wanted, c1, c2, self.theta, limits, self._solver), single)

    def _evaluate(self, function: Any, x: ArrayLike, t: ArrayLike) -> Floats:
        state, time = check_finite(as_floats(x, "x"), "x"), check_finite(as_floats(t, "t"), "t")
        size = len(self._symbols) - 1
        if (
            state.ndim > 2
            or state.shape[-1:] != (size,)
            or time.shape not in ((), state.shape[:-1])
        ):
            raise InputError(
                f"x must have shape ({size},) or (n, {size}), and t be one time or n; got shapes "
                f"{state.shape} and {time.shape}"
            )
        with np.errstate(all="ignore"):
            entries = function(*state.T, time)
        values = np.empty((*state.shape[:-1], len(entries)))
        for i, entry in enumerate(entries):
            values[..., i] = entry
        if not np.isfinite(values).all():
            raise InputError(
                f"a barrier or its derivatives are not finite at x = {state}, t = {time}"
            )
        return values

    def _compile(self) -> None:
        sympy = require("sympy", "symbolic", "SafetyFilter")
        rows = [entry for derived in self._derived for entry in (derived.c1, *derived.c2)]
        chains = [entry for derived in self._derived for entry in derived.chain]
        self._rows, self._chains = (
            # As floats: NumPy's functions refuse integers beyond 64 bits.
            sympy.lambdify(self._symbols, [sympy.nfloat(e, 20) for e in part], cse=True)
            for part in (rows, chains)
        )

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_rows", "_chains")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()


def shift_sector(low: float, high: float) -> tuple[float, float]:
    """Put an actuator in the sector [low, high] into the paper's form, and return (gain, theta).

    Its output v obeys (v - low u) . (v - high u) <= 0. That is the same as v = gain (u + w) with
    |w| <= theta |u|, so build the filter with `gain * g` and `theta`.
    """
    low, high = check_positive(low, "the sector's low end"), check_positive(high, "its high end")
    if low > high:
        raise InputError(f"a sector goes from low to high, got [{low:g}, {high:g}]")
    return (low + high) / 2, (high - low) / (high + low)
