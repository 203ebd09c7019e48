"""The robust time-varying barrier filter for any system x' = f(x, t) + g(x, t) (u + w) + d.

minimise    |u - u0|
subject to  theta |c2| |u| <= c1 + c2 . u   for each barrier,   u within its limits
"""

import copy
import dataclasses
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtvcbf_gym.filters.hold import Case, Hold
from rtvcbf_gym.filters.limits import make_limits
from rtvcbf_gym.filters.model import Model, undefined_rows
from rtvcbf_gym.filters.program import all_feasible, solve_limited
from rtvcbf_gym.filters.results import UNDEFINED, UNVERIFIED_HOLD, Filtered, StartCheck, filtered
from rtvcbf_gym.filters.soft import compromise
from rtvcbf_gym.filters.symbolic import Barrier
from rtvcbf_gym.filters.system import System, listed
from rtvcbf_gym.socp.projection import SOLVERS
from rtvcbf_gym.socp.spatial_batch import Rows
from rtvcbf_gym.socp.status import CORRECTED, PASSED, SOLVER_FAILED
from rtvcbf_gym.support.checks import (
    Floats,
    InputError,
    Sealed,
    as_floats,
    check_finite,
    check_name,
    check_positive,
    check_theta,
)


class SafetyFilter(Sealed):
    """The paper's filter on your own system. It needs the extra `symbolic`.

    From a start that passes `check_start`, the state stays safe for as long as every call is
    feasible: in continuous time or, with `dt`, under a hold of that length. It has no guard, so
    nothing promises that the next call will be feasible.

    Args:
        f: The drift: one SymPy expression for each state.
        g: The input matrix, states by inputs; or a column, for one input.
        barriers: Expressions h(x, t), or `Barrier`s. The safe set is where all are 0 or more.
        state: The state's symbols, in order.
        time: The symbol for time, if any expression uses it.
        theta: The input error obeys |w| <= theta |u|, with theta in [0, 1).
        alpha: The repeated pole is at -alpha: one value, or one for each barrier.
        u_max: The radius of a ball on the input.
        u_box: `(low, high)`, a box on the input.
        solver: As for `project`.
        dt: The time for which each command is held.
        parameters: Symbols whose values are given at each call, as a list or a table. For those
            that move between calls, a dict from each symbol to its rate.
        u_scale: A typical size for each input. The cost and the sector then measure u / u_scale.
        disturbance: Bounds on |d|, one for each state.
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
        dt: float | None = None,
        parameters: Any = None,
        u_scale: ArrayLike | None = None,
        disturbance: ArrayLike | None = None,
    ) -> None:
        self._solver = check_name(solver, SOLVERS, "solver")
        system = System(f, g, state, time, parameters)
        self._limits = make_limits(system.inputs, u_max, u_box, u_scale)
        if self._limits.scale is not None:
            system.scale_inputs(self._limits.scale)
        if disturbance is not None:
            system.disturb(disturbance)
        self._model = Model(system, _with_poles(barriers, alpha), check_theta(theta))
        self.inputs: int = system.inputs
        self.relative_degrees = self._model.degrees
        self._set_hold(None if dt is None else check_positive(dt, "dt"))
        self._settable = ("theta",)
        for message in self._model.warnings:
            warnings.warn(message, stacklevel=2)

    @property
    def theta(self) -> float:
        return float(self._model.theta[0])

    @theta.setter
    def theta(self, value: float) -> None:
        self._model.theta = np.full_like(self._model.theta, check_theta(value))

    @property
    def dt(self) -> float | None:
        return self._dt

    def __call__(
        self, x: ArrayLike, t: ArrayLike, u0: ArrayLike, parameters: ArrayLike | None = None
    ) -> Filtered:
        """The safe command nearest to `u0` at state `x` and time `t`.

        `x` and `u0` may have a leading batch axis, and then `t` and `parameters` may too. A state
        at which a barrier is undefined raises, or in a batch gets the status `undefined`.
        """
        points, single = self._model.points(x, t, parameters)
        wanted = check_finite(as_floats(u0, "u0"), "u0")
        shape = (self.inputs,) if single else (len(points), self.inputs)
        if wanted.shape != shape and not (self.inputs == 1 and wanted.shape == shape[:-1]):
            raise InputError(f"u0 must have shape {shape}, got shape {wanted.shape}")
        result = filtered(*self._filter(points, wanted.reshape(-1, self.inputs).copy()), single)
        if single and result.status == "undefined":
            raise self._undefined(points[0])
        return result

    def rows(
        self, x: ArrayLike, t: ArrayLike = 0.0, parameters: ArrayLike | None = None
    ) -> tuple[Floats, Floats]:
        """`c1` and `c2` for `project`. In a batch, those of a bad state are not finite."""
        points, single = self._model.points(x, t, parameters)
        c1, c2, _ = rows = self._model.rows(points)
        if single and undefined_rows(points, rows) is not None:
            raise self._undefined(points[0])
        c2 = c2 if self._limits.scale is None else c2 / self._limits.scale
        return (c1[0], c2[0]) if single else (c1, c2)

    def check_start(
        self, x: ArrayLike, t: float = 0.0, parameters: ArrayLike | None = None
    ) -> StartCheck:
        """Check the starting conditions of the paper's Theorem 1 at one state."""
        model = self._model
        points, single = model.points(x, t, parameters)
        if not single:
            raise InputError(f"check_start takes one state, got shape {np.shape(x)}")
        links = model.chains(points)[0]
        if not (np.isfinite(links).all() and np.isfinite(points).all()):
            raise self._undefined(points[0])
        parts = np.split(links, model.chain_starts[model.first_rows[1:]])
        values = (p.reshape(-1, r).min(axis=0) for p, r in zip(parts, model.degrees, strict=True))
        return StartCheck(model.start_ok(points).item(), tuple(tuple(v.tolist()) for v in values))

    def _filter(self, points: Floats, wanted: Floats) -> tuple[Floats, Floats]:
        """Lines of `[u, required thrust, status]`, and each barrier's slack."""
        model, (bounds, low, high, scale) = self._model, self._limits
        hard = rows = model.rows(points)
        undefined = undefined_rows(points, rows)
        if undefined is not None:
            hard = rows = rows.only(~undefined)
        if model.has_soft:
            c1, c2, theta = rows
            hard = Rows(c1.compress(model.hard, 1), c2.compress(model.hard, 1), theta[model.hard])
        wish = u0 = wanted if scale is None else wanted / scale
        out = solve_limited(u0, hard, bounds, self._solver)
        if model.has_soft:
            wish, unsolved = compromise(u0, out, rows, model.penalties, bounds)
            if (some := (wish != u0).any(axis=1)).any():
                out[some] = solve_limited(wish[some], hard.of(some), bounds, self._solver)
        if undefined is not None:
            out[undefined.any(axis=1), -1] = UNDEFINED
        if self._hold is not None:
            self._look_ahead(self._hold, points, hard, wish, out)
        if wish is not u0 or self._hold is not None:
            out[(out[:, -1] == PASSED) & (out[:, :-2] != u0).any(axis=1), -1] = CORRECTED
        slack = self._slack(rows, out, undefined)
        if model.has_soft:
            out[unsolved & (out[:, -1] <= CORRECTED), -1] = SOLVER_FAILED
        if scale is not None:
            out[:, :-2] = np.where(out[:, :-2] == u0, wanted, out[:, :-2] * scale).clip(low, high)
        return out, slack

    def _look_ahead(self, hold: Hold, points: Floats, rows: Rows, wish: Floats, out: Any) -> None:
        some = slice(None) if all_feasible(out) else out[:, -1] <= CORRECTED
        psi = self._model.chains(points).take(self._model.hard_ends, axis=1)
        case = Case(points, rows, psi, self._limits.bounds).of(some)
        u, verified = hold.correct(case, wish[some], out[some, :-2])
        out[some, :-2], out[some, -1] = u, np.where(verified, out[some, -1], UNVERIFIED_HOLD)

    def _slack(self, rows: Rows, out: Floats, undefined: Any) -> Floats:
        model = self._model
        if not model.has_soft and all_feasible(out):
            return np.zeros((len(out), len(model.degrees)))
        slack = np.maximum(0.0, -rows.at(out[:, :-2]))
        slack[(out[:, -1:] <= CORRECTED) & model.hard] = 0.0
        if undefined is not None:
            slack[undefined] = math.nan
        return np.maximum.reduceat(slack, model.first_rows, axis=1)

    def _set_hold(self, dt: float | None) -> None:
        model = self._model
        hard = [row for row, is_hard in zip(model.derived, model.hard, strict=True) if is_hard]
        self._hold = Hold(model.system, hard, dt) if dt is not None and hard else None
        self._dt = dt

    def _for_actions(self, low: Any, high: Any, dt: float | None) -> "SafetyFilter":
        """A copy for an environment whose actions have these ends, and their type."""
        other = copy.copy(self)
        other._limits = self._limits.within(low, high, low.dtype)
        if dt is not None and self._dt is None:
            other._set_hold(dt)
        return other

    def _undefined(self, point: Floats) -> InputError:
        x, t, parameters = np.split(point, self._model.system.size + np.arange(2))
        for values, name in ((x, "x"), (t[0], "t"), (parameters, "parameters")):
            check_finite(values, name)
        return InputError(f"a barrier or its derivatives are not finite at x = {x}, t = {t[0]}")


def _with_poles(barriers: Any, alpha: Any) -> list[Barrier]:
    given = [b if isinstance(b, Barrier) else Barrier(b) for b in listed(barriers)]
    alphas = [check_positive(value, "alpha") for value in listed(alpha)]
    if not given or len(alphas) not in (1, len(given)):
        raise InputError(
            f"give one or more barriers, and one alpha or one for each; got {len(given)} and "
            f"{len(alphas)}. For distinct poles, write Barrier(h, poles=...)"
        )
    return [
        b if b.poles is not None else dataclasses.replace(b, poles=alphas[i % len(alphas)])
        for i, b in enumerate(given)
    ]


def shift_sector(low: float, high: float) -> tuple[float, float]:
    """Put an actuator in the sector [low, high] into the paper's form, and return (gain, theta).

    Its output v obeys (v - low u) . (v - high u) <= 0. That is the same as v = gain (u + w) with
    |w| <= theta |u|, so build the filter with `gain * g` and `theta`.
    """
    low, high = check_positive(low, "the sector's low end"), check_positive(high, "its high end")
    if low > high:
        raise InputError(f"a sector goes from low to high, got [{low:g}, {high:g}]")
    return (low + high) / 2, (high - low) / (high + low)
