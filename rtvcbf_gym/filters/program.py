"""The filter's cone program on a batch, and the emergency command where it has no solution.

An answer is a line `[u, required thrust, status]`.
"""

from typing import Any

import numpy as np

from rtvcbf_gym.socp.projection import GRAIN, solve
from rtvcbf_gym.socp.rows import TOLERANCE
from rtvcbf_gym.socp.spatial_batch import Bounds, Rows, solve_spatial
from rtvcbf_gym.socp.status import CORRECTED, INFEASIBLE_JOINT, INFEASIBLE_THRUST
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.threads import run_split

HALVINGS = 36  # The least violation is found to 1.5e-11 of the first one tried.
SNAP = 1e-7  # An emergency command that is this near a face of the box, as a share, goes onto it.


def nearest(u0: Floats, rows: Rows, bounds: Bounds, solver: str = "auto") -> Floats:
    """Whichever solver answers, the compiled one verifies. Only a feasible line has a usable u."""
    count, inputs = u0.shape
    guessed = solver != "auto"
    out = _by_peer(u0, rows, bounds, solver) if guessed else np.empty((count, inputs + 2))
    run_split(solve_spatial, count, GRAIN, u0, rows, bounds, guessed, out)
    return out


def all_feasible(out: Floats) -> bool:
    return bool(out.item(-1) <= CORRECTED if len(out) == 1 else (out[:, -1] <= CORRECTED).all())


def nearest_inside(u0: Floats, rows: Rows, bounds: Bounds, solver: str = "auto") -> Floats:
    """Like `nearest`, but inside each row by more than rounding, wherever there is room."""
    inside = Bounds(bounds.radius, bounds.low, bounds.high, max(bounds.margin, 2.0 * TOLERANCE))
    out = nearest(u0, rows, inside, solver)
    if not all_feasible(out):
        failed = np.flatnonzero(out[:, -1] > CORRECTED)
        out[failed] = nearest(u0[failed], rows.of(failed), bounds)
        edge = failed[out[failed, -1] <= CORRECTED]
        again = nearest(out[edge, :-2], rows.of(edge), inside)  # From so near, it may find room.
        moved = again[:, -1] == CORRECTED
        out[edge[moved]] = again[moved]
    return out


def solve_limited(u0: Floats, rows: Rows, bounds: Bounds, solver: str = "auto") -> Floats:
    """Like `nearest_inside`, with the emergency command and the kind of infeasibility."""
    out = nearest_inside(u0, rows, bounds, solver)
    if all_feasible(out):
        return out
    failed = np.flatnonzero(out[:, -1] > CORRECTED)
    u0, rows = u0[failed], rows.of(failed)
    alone = _can_be_met_alone(rows, bounds)
    # Theorem 3 knows nothing of the box.
    out[failed[(out[failed, -1] == INFEASIBLE_JOINT) & ~alone.all(axis=1)], -1] = INFEASIBLE_THRUST
    out[failed, :-2] = least_violation(u0, rows, bounds, _rows_to_keep(rows, bounds, alone))
    # In a sliver between rows the solver can fail from afar, and succeed from beside it.
    again = nearest_inside(out[failed, :-2], rows, bounds)
    found = again[:, -1] <= CORRECTED
    out[failed[found], :-2], out[failed[found], -1] = again[found, :-2], CORRECTED
    return out


def least_violation(u0: Floats, rows: Rows, bounds: Bounds, kept: Any) -> Floats:
    """Meet the rows `kept`, and miss the others by as little as the limits allow.

    A miss is measured as a distance in the input. The largest is made least, and then each in turn.
    """
    missed = ~kept & (rows.lengths() > 0.0)
    given, held = rows.only(kept | missed), rows.only(kept)
    rest = np.clip(np.zeros_like(u0), bounds.low, bounds.high)
    rows, u = _ease(given, bounds, missed, _answer_or(rest, rest, held, bounds))
    several = missed & (missed.sum(axis=1, keepdims=True) > 1)
    for k in np.flatnonzero(several.any(axis=0)):
        some, only = np.flatnonzero(several[:, k]), np.arange(missed.shape[1]) == k
        rows.c1[some, k] = given.c1[some, k]
        tighter, u[some] = _ease(rows.of(some), bounds, only, u[some])
        rows.c1[some] = tighter.c1
    u = _answer_or(u, u0, rows, bounds)
    snapped = u
    for face in (bounds.low, bounds.high):
        snapped = np.where(np.isclose(u, face, rtol=SNAP, atol=0.0), face, snapped)
    return _answer_or(u, snapped, held, bounds)


def _answer_or(otherwise: Floats, u0: Floats, rows: Rows, bounds: Bounds) -> Floats:
    out = nearest(u0, rows, bounds)
    return np.where(out[:, -1:] <= CORRECTED, out[:, :-2], otherwise)


def _ease(rows: Rows, bounds: Bounds, eased: Any, u: Floats) -> tuple[Rows, Floats]:
    """Move the rows `eased` by the least common distance that leaves a command, by bisection.

    `u` meets the other rows.
    """
    steps, rest = np.where(eased, rows.lengths(), 0.0), np.zeros_like(u)
    with np.errstate(divide="ignore", invalid="ignore"):
        enough = np.where(eased, -rows.at(u) / steps, 0.0).max(axis=1, initial=0.0)
    short = np.zeros_like(enough)
    for _ in range(HALVINGS if enough.any() else 0):
        middle = (short + enough) / 2
        out = nearest(rest, Rows(rows.c1 + middle[:, None] * steps, rows.c2, rows.theta), bounds)
        found = out[:, -1] <= CORRECTED
        u[found], enough[found], short[~found] = out[found, :-2], middle[found], middle[~found]
    return Rows(rows.c1 + enough[:, None] * steps, rows.c2, rows.theta), u


def _has_solution(rows: Rows, bounds: Bounds) -> Any:
    rest = np.zeros((len(rows.c1), len(bounds.low)))
    return nearest(rest, rows, bounds)[:, -1] <= CORRECTED


def _can_be_met_alone(rows: Rows, bounds: Bounds) -> Any:
    """The barriers' rows all have one theta."""
    each = Rows(rows.c1.reshape(-1, 1), rows.c2.reshape(-1, 1, len(bounds.low)), rows.theta[:1])
    return _has_solution(each, bounds).reshape(rows.c1.shape)


def _rows_to_keep(rows: Rows, bounds: Bounds, alone: Any) -> Any:
    """Those that can be met, but for the ones that are in conflict with each other."""
    kept = alone.copy()
    for i in np.flatnonzero(~_has_solution(rows.only(alone), bounds)):
        one, each = rows.of([i]), np.eye(alone.shape[1], dtype=bool)
        chosen = np.zeros_like(alone[i])
        with np.errstate(divide="ignore", invalid="ignore"):
            easiest_first = np.argsort(-one.c1[0] / one.lengths()[0])
        for k in easiest_first:
            chosen[k] = alone[i, k] and _has_solution(one.only((chosen | each[k])[None]), bounds)[0]
        kept[i] = chosen
        for k in np.flatnonzero(alone[i] & ~chosen):  # A row that bars it shares its miss.
            kept[i] &= ~_has_solution(one.only((chosen | each[k]) & ~each), bounds)
    return kept


def _by_peer(u0: Floats, rows: Rows, bounds: Bounds, solver: str) -> Floats:
    """The box's faces are rows with no sector."""
    count, inputs = u0.shape
    offsets = np.concatenate([-bounds.low, bounds.high])
    faces = np.vstack([np.eye(inputs), -np.eye(inputs)])[np.isfinite(offsets)]
    c1 = np.hstack([rows.c1, np.tile(offsets[np.isfinite(offsets)], (count, 1))])
    c2 = np.hstack([rows.c2, np.tile(faces, (count, 1, 1))])
    return solve(u0, c1, c2, np.append(rows.theta, np.zeros(len(faces))), bounds.radius, solver)
