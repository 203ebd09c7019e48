"""Keeps a sampled plant safe: verify a command over the whole hold, and correct it until it passes.

For a row with last pole a, psi' + a psi >= R(s) at time s into the hold. `tube` bounds R from below
by a constant, and by the row's present value plus s times a least rate. Integrating either gives

    psi(s) >= exp(-a dt) (1 - SPEND) psi(0)   for all s <= dt,
    if   SPEND psi(0) / W + max(least R, row + K least rate) >= 0,

where W is the integral of exp(a s) over the hold, and K the mean of s with that weight. `tube` also
bounds psi itself. The row's reserve is the larger of the two conditions' margins. The proof is in
docs/own-system-guarantee.md. The search for a command is a heuristic: only the check is trusted.
"""

from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.filters.program import least_violation, nearest, nearest_inside
from rtvcbf_gym.filters.symbolic import Derived
from rtvcbf_gym.filters.system import System
from rtvcbf_gym.filters.tape import Recorder
from rtvcbf_gym.filters.tube import Tapes, find_reserves
from rtvcbf_gym.socp.spatial_batch import Bounds, Rows
from rtvcbf_gym.socp.status import CORRECTED
from rtvcbf_gym.support.checks import Floats

# The share of psi that one hold may use up. It leaves the paper's command alone far from the edge.
SPEND = 0.5
PIECES = (1 / 2, 1 / 16)  # of the hold: the finer is tried where the coarser verifies nothing
ROUNDS = 10
ROUNDS_FROM_THE_WISH = 3  # Later rounds start from the last command, which converges sooner.
OVERSHOOT = 0.02  # of a shortfall, so that Newton's method ends on the safe side
PROBE = 1e-3  # the step of a finite difference, as a share of the input
RETREAT = 8.0  # A command with no bounds at all is brought this much nearer to rest.


class Case(NamedTuple):
    """A batch of states, each with its rows."""

    points: Floats
    rows: Rows
    psi: Floats  # the last of each row's chain
    bounds: Bounds
    piece: float = PIECES[0]

    def of(self, some: Any) -> "Case":
        return Case(self.points[some], self.rows.of(some), self.psi[some], self.bounds, self.piece)


class Hold:
    def __init__(self, system: System, rows: list[Derived], dt: float) -> None:
        recorder, depth = Recorder(system.symbols), max(len(row.chain) for row in rows)
        drift, g = recorder.places(list(system.rates.values())), recorder.places(system.g)
        dynamics = recorder.tape()
        entries = recorder.places([[row.c1, *row.c2] for row in rows])
        chains = recorder.places([(row.chain + row.chain[-1:] * depth)[:depth] for row in rows])
        feeds_back = np.array([x in system.drivers(x) for x in system.symbols])
        tapes = Tapes(
            dynamics, recorder.tape(), drift, g, system.disturbance, feeds_back, entries, chains
        )
        poles = np.array([row.pole for row in rows])
        decay = poles * dt
        with np.errstate(over="ignore"):
            allowances = SPEND * poles / np.expm1(decay)
        # Where the closed form would cancel, the series cut here is a little too large.
        mean = np.where(decay < 1e-3, 0.5 + decay / 12, -1 / np.expm1(-decay) - 1 / decay)
        self._model = (tuple(tapes), dt, dt * mean, allowances, (1.0 - SPEND) * np.exp(-decay))
        self._registers = recorder.registers()

    def reserves(self, case: Case, u: Floats) -> Floats:
        """For commands of shape (n, c, inputs), each row's reserve. All must be 0 or more."""
        points, (c1, c2, theta), psi, bounds, piece = case
        out = np.empty((*u.shape[:2], len(theta)))
        memory = self._registers.copy(), np.empty((points.shape[1], 6)), np.empty((len(theta), 3))
        data = (points, c1, c2, theta.item(0), psi, bounds.margin, piece)
        find_reserves(self._model, data, np.ascontiguousarray(u), memory, out)
        return out

    def correct(self, case: Case, wish: Floats, u: Floats) -> tuple[Floats, Any]:
        """From commands `u` that meet the rows: the commands to apply, and which are verified."""
        worst, best = self.reserves(case, u[:, None])[:, 0].min(axis=1), u.copy()
        for piece in PIECES:
            for from_rest in (False, True):
                left = np.flatnonzero(~(worst >= 0.0))
                if not len(left):
                    return best, worst >= 0.0
                part = case.of(left)._replace(piece=piece)
                rest = nearest_inside(np.zeros_like(u[left]), part.rows, case.bounds)
                rest = np.where(rest[:, -1:] <= CORRECTED, rest[:, :-2], u[left])
                aim, first = (rest, rest) if from_rest else (wish[left], u[left])
                found, reserve = self._search(part, aim, first, rest)
                if from_rest and (passed := reserve >= 0.0).any():
                    found[passed] = self._toward(part.of(passed), found[passed], u[left[passed]])
                better = reserve > worst[left]
                best[left[better]], worst[left[better]] = found[better], reserve[better]
        return best, worst >= 0.0

    def _search(self, case: Case, aim: Floats, u: Floats, rest: Floats) -> tuple[Floats, Floats]:
        """Add each failing reserve, linearised, as a row. Returns the best command and reserve."""
        best, worst, left = u.copy(), np.full(len(u), -np.inf), np.arange(len(u))
        rows, barriers = case.rows, len(case.rows.theta)
        for turn in range(ROUNDS):
            reserves = self.reserves(case, u[:, None])[:, 0]
            least = reserves.min(axis=1)
            better = least > worst[left]
            best[left[better]], worst[left[better]] = u[better], least[better]
            going = ~(least >= 0.0)
            if not going.any() or turn == ROUNDS - 1:
                break
            case, rows, left = case.of(going), rows.of(going), left[going]
            u, reserves, better = u[going], reserves[going], better[going]
            rows, blind = self._cut(case, rows, u, reserves)
            target = aim[left] if turn < ROUNDS_FROM_THE_WISH else u
            out = nearest(target, rows, case.bounds)
            following, stuck = out[:, :-2], out[:, -1] > CORRECTED
            if stuck.any():
                kept = np.tile(np.arange(len(rows.theta)) < barriers, (stuck.sum(), 1))
                following[stuck] = least_violation(target[stuck], rows.of(stuck), case.bounds, kept)
            following[blind] = (rest[left] + (u - rest[left]) / RETREAT)[blind]
            # Only a command that meets the barriers' own rows may be checked.
            out = nearest_inside(np.ascontiguousarray(following), case.rows, case.bounds)
            going = (out[:, -1] <= CORRECTED) & (out[:, :-2] != u).any(axis=1)
            going &= better | ~stuck
            if not going.any():
                break
            case, rows, left, u = case.of(going), rows.of(going), left[going], out[going, :-2]
        return best, worst

    def _cut(self, case: Case, rows: Rows, u: Floats, reserves: Floats) -> tuple[Rows, Any]:
        """`rows` with the new ones, and where a failing reserve could not be linearised."""
        inputs, size = u.shape[1], np.linalg.norm(u, axis=1, keepdims=True)
        typical = np.minimum(case.bounds.high - case.bounds.low, np.where(size > 0.0, size, 1.0))
        steps = PROBE * (abs(u) + 0.1 * typical)
        probes = np.vstack([np.eye(inputs), -np.eye(inputs)]) * steps[:, None]
        around = self.reserves(case, u[:, None] + probes)
        with np.errstate(all="ignore"):
            slopes = (around[:, :inputs] - around[:, inputs:]) / (2.0 * steps[..., None])
            offsets = (1.0 + OVERSHOOT) * reserves - np.einsum("nmk,nm->nk", slopes, u)
        failing = ~(reserves >= 0.0)
        usable, any_ = failing & np.isfinite(offsets), failing.any(axis=0)
        cuts = Rows(offsets, slopes.transpose(0, 2, 1), rows.theta).only(usable)
        c1, c2 = np.hstack([rows.c1, cuts.c1[:, any_]]), np.hstack([rows.c2, cuts.c2[:, any_]])
        more = Rows(*map(np.ascontiguousarray, (c1, c2, np.pad(rows.theta, (0, any_.sum())))))
        return more, (failing & ~usable).any(axis=1)

    def _toward(self, case: Case, safe: Floats, u: Floats) -> Floats:
        """The farthest verified command of some on the line to `u`. Both ends meet the rows."""
        for shares in (np.append(0.0, 4.0 ** np.arange(-15, 1)), np.linspace(0.0, 1.0, 17)):
            line = safe[:, None] + shares[:, None] * (u - safe)[:, None]
            line = np.clip(line, case.bounds.low, case.bounds.high)
            passed = (self.reserves(case, line) >= 0.0).all(axis=2)
            last, each = (passed * np.arange(len(shares))).max(axis=1), np.arange(len(u))
            safe, u = line[each, last], line[each, np.minimum(last + 1, len(shares) - 1)]
        return safe
