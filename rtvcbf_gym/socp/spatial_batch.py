"""The solver for any number of inputs, on a batch of problems in the paper's form, (c1, c2)."""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.exact import ROUNDING
from rtvcbf_gym.socp.rows import length_of, normalise, report
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_THRUST, SOLVER_FAILED
from rtvcbf_gym.socp.verified import Program, memory_for, solve_verified
from rtvcbf_gym.socp.working_set import work_in
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import kernel


class Rows(NamedTuple):
    """theta |c2| |u| <= c1 + c2 . u, for n problems of k rows and m inputs."""

    c1: Floats  # (n, k)
    c2: Floats  # (n, k, m)
    theta: Floats  # (k,)

    def of(self, problems: Any) -> "Rows":
        return Rows(self.c1[problems], self.c2[problems], self.theta)

    def only(self, wanted: Any) -> "Rows":
        """Each row that is not `wanted` becomes 0 <= 0."""
        c1, c2 = np.where(wanted, self.c1, 0.0), np.where(wanted[..., None], self.c2, 0.0)
        return Rows(c1, c2, self.theta)

    def lengths(self) -> Floats:
        return np.hypot.reduce(self.c2, axis=2, initial=0.0)

    def at(self, u: Floats) -> Floats:
        """By how much each row is met."""
        spread = self.theta * self.lengths() * np.hypot.reduce(u, axis=1, initial=0.0)[:, None]
        return self.c1 + np.einsum("nkm,nm->nk", self.c2, u) - spread


class Bounds(NamedTuple):
    """|u| <= radius and low <= u <= high. Any of these may be infinite."""

    radius: float
    low: Floats
    high: Floats
    margin: float = 0.0  # the share of its terms by which each row must be exceeded

    @staticmethod
    def ball(inputs: int, radius: float) -> "Bounds":
        high = np.full(inputs, math.inf)
        return Bounds(float(radius), -high, high)


@kernel("socp")
def _solve_part(u0: Floats, rows: Any, bounds: Any, guessed: bool, memory: Any, out: Any) -> None:
    c1, c2, theta = rows
    u_max, low, high, margin = bounds
    numbers, active, offsets, normals, units = memory
    work, m = work_in(numbers, active), u0.shape[1]
    for i in range(len(u0)):
        if not (normalise(c1[i], c2[i], offsets, normals) and math.isfinite(length_of(u0[i]))):
            out[i, m + 1] = SOLVER_FAILED
            continue
        required, neediest, hopeless = 0.0, -1, False
        for k in range(len(offsets)):
            if offsets[k] == -math.inf:
                hopeless = True
            elif -offsets[k] > required * (1.0 - theta[k]):  # Theorem 3
                required, neediest = -offsets[k] / (1.0 - theta[k]), k
        status = INFEASIBLE_THRUST
        if required <= u_max * (1.0 + ROUNDING):
            program = Program(u0[i], offsets, normals, theta, low, high, u_max, margin, units)
            has_guess = guessed and out[i, m + 1] <= CORRECTED
            status = solve_verified(work, program, out[i, :m], has_guess)
        if status > CORRECTED:
            effort = u_max if u_max < math.inf else required
            for j in range(m):
                out[i, j] = effort * normals[neediest, j] if neediest >= 0 else 0.0
        report(out[i], required, status, hopeless)


def solve_spatial(
    first: int, last: int, u0: Floats, rows: Rows, bounds: Bounds, guessed: bool, out: Floats
) -> None:
    """Write `[u, required thrust, status]` to `out`, with the paper's emergency command.

    With `guessed`, `out` holds another solver's answers, which are verified and repaired. A problem
    that is not finite gets SOLVER_FAILED, and the rest of its line means nothing.
    """
    if last - first < len(u0):
        part = slice(first, last)
        u0, rows, out = u0[part], rows.of(part), out[part]
    memory = memory_for(u0.shape[1], len(rows.theta))
    _solve_part(u0, tuple(rows), tuple(bounds), guessed, memory, out)
