"""A system with its barriers: derived and warned about once, then evaluated on batches."""

import functools
import math
from typing import Any

import numpy as np

from rtvcbf_gym.filters.corners import find_corners
from rtvcbf_gym.filters.reach import Reach
from rtvcbf_gym.filters.symbolic import Barrier, derive
from rtvcbf_gym.filters.system import System, evaluate
from rtvcbf_gym.socp.spatial_batch import Rows
from rtvcbf_gym.support.checks import Floats, InputError, as_floats, check_positive


class Model:
    """A point is the state, the time and the parameters. Rows are in the order of the barriers."""

    def __init__(self, system: System, barriers: list[Barrier], theta: float) -> None:
        reach = Reach(system)
        derived = [derive(system, reach, b, f"barrier {i}") for i, b in enumerate(barriers)]
        self.system, self.derived = system, [row for rows in derived for row in rows]
        self.degrees = tuple(len(rows[0].chain) for rows in derived)
        counts = [len(rows) for rows in derived]
        self.first_rows = np.cumsum([0, *counts[:-1]])  # of each barrier
        penalties = [
            np.inf if b.penalty is None else check_positive(b.penalty, f"barrier {i}'s penalty")
            for i, b in enumerate(barriers)
        ]
        self.penalties = np.repeat(penalties, counts)
        self.hard = np.isinf(self.penalties)
        self.has_soft = not self.hard.all()
        self.theta = np.full(len(self.derived), theta)
        lengths = [len(row.chain) for row in self.derived]
        self.chain_starts = np.cumsum(lengths) - lengths
        self.hard_ends = (np.cumsum(lengths) - 1)[self.hard]
        self.hard_links = np.repeat(self.hard, lengths)
        self.uses_time = any(e.has(system.time) for r in self.derived for e in (r.c1, *r.c2))
        self.warnings = [*dict.fromkeys(reach.doubtful), *self._doubts(barriers, reach)]

    def points(self, x: Any, t: Any, parameters: Any) -> tuple[Floats, bool]:
        """A batch of points, and whether `x` was a single state."""
        state, time, size = as_floats(x, "x"), as_floats(t, "t"), self.system.size
        batch = state.shape[:-1]
        if state.ndim > 2 or state.shape[-1:] != (size,) or time.shape not in ((), batch):
            raise InputError(
                f"x must have shape ({size},) or (n, {size}), and t be one time or n; got shapes "
                f"{state.shape} and {time.shape}"
            )
        points = np.empty((len(state) if batch else 1, len(self.system.symbols)))
        points[:, :size], points[:, size] = state, time
        if parameters is not None or self.system.parameters:
            points[:, size + 1 :] = self._parameters(parameters, batch)
        return points, not batch

    def rows(self, points: Floats) -> Rows:
        values, count = evaluate(self._rows, points), len(self.derived)
        c1, c2 = np.ascontiguousarray(values[:, :count]), np.ascontiguousarray(values[:, count:])
        return Rows(c1, c2.reshape(len(points), count, self.system.inputs), self.theta)

    def chains(self, points: Floats) -> Floats:
        """Each row's chain, one after another."""
        return evaluate(self._chains, points)

    def start_ok(self, points: Floats) -> Any:
        """Where each hard chain is 0 or more, and the filter is defined."""
        ok = (self.chains(points)[:, self.hard_links] >= 0.0).all(axis=1)
        undefined = undefined_rows(points, self.rows(points))
        return ok if undefined is None else ok & ~undefined.any(axis=1)

    def _parameters(self, parameters: Any, batch: tuple[int, ...]) -> Floats:
        shape, count = self.system.parameter_shape, len(self.system.parameters)
        values = None if parameters is None else as_floats(parameters, "parameters")
        plain = tuple(length for length in shape if length != 1)  # A column may come as a list.
        if values is not None and values.shape in (shape, plain, batch + shape, batch + plain):
            return values.reshape(-1, count) if count else np.empty((1, 0))
        raise InputError(
            f"the filter was built with {count} parameters, so their values must have shape "
            f"{shape}, or one such for each state; got {None if values is None else values.shape}"
        )

    def _doubts(self, barriers: list[Barrier], reach: Reach) -> list[str]:
        found, late = [], []
        firsts = [self.derived[k] for k in self.first_rows]
        hard = [row.chain[0] for row, b in zip(firsts, barriers, strict=True) if b.penalty is None]
        for i, (barrier, row) in enumerate(zip(barriers, firsts, strict=True)):
            others = [h for h in hard if h is not row.chain[0]]
            if corner := find_corners(self.system, row.chain, others):
                found.append(f"barrier {i}, {barrier.h}, is not smooth: {corner}")
            late += [f"input {j} from barrier {i}" for j in reach.late_inputs(row.c1, row.c2)]
        if late:
            found.append(
                f"an input that acts at a higher degree than the others is missing from the row: "
                f"{', '.join(late)}. The filter cannot use it there, so a unicycle would brake and "
                "never steer. Put the barrier on a point ahead of the vehicle, or make the faster "
                "input a state; see docs/own-system.md"
            )
        return found

    @functools.cached_property
    def _rows(self) -> Any:
        c2 = [entry for row in self.derived for entry in row.c2]
        return self.system.function([row.c1 for row in self.derived] + c2)

    @functools.cached_property
    def _chains(self) -> Any:
        return self.system.function([psi for row in self.derived for psi in row.chain])

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key not in ("_rows", "_chains")}


def undefined_rows(points: Floats, rows: Rows) -> Any:
    """Which rows are not finite, or belong to a point that is not. None if there is no such row."""
    # A sum of squares is the quickest test, and also fails where a row's length would overflow.
    if math.isfinite(
        np.vdot(points, points) + np.vdot(rows.c1, rows.c1) + np.vdot(rows.c2, rows.c2)
    ):
        return None
    with np.errstate(over="ignore"):
        finite = np.isfinite(rows.c1) & np.isfinite(rows.lengths())
    finite &= np.isfinite(points).all(axis=1, keepdims=True)
    return None if finite.all() else ~finite
