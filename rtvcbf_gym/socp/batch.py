"""The planar solver on a batch of problems in the paper's form, (c1, c2)."""

import math
from typing import Any

from rtvcbf_gym.socp.exact import solve_rows
from rtvcbf_gym.socp.plane import norm, scale
from rtvcbf_gym.socp.rows import SAFE_MAGNITUDE, TOLERANCE, offset_of, report
from rtvcbf_gym.socp.status import CORRECTED, SOLVER_FAILED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined, kernel


@inlined
def _vector(values: Floats) -> complex:
    """One input is the plane's x axis: by symmetry the solution stays on it."""
    return complex(values[0], values[1] if len(values) == 2 else 0.0)


@compiled
def _load_rows(rows: Any, c1: Floats, c2: Floats, theta: Floats) -> tuple[int, bool, bool]:
    """Normalise the rows that can bind: their count, whether one is hopeless, and all finite."""
    count, hopeless, finite = 0, False, True
    for i in range(len(c1)):
        direction = _vector(c2[i])
        length = abs(direction)
        finite = finite and math.isfinite(c1[i]) and math.isfinite(length)
        offset = offset_of(c1[i], length)
        if math.isfinite(offset):
            row = rows[count]
            row.offset, row.theta = offset, theta[i]
            row.normal = complex(direction.real / length, direction.imag / length)
            count += 1
        elif offset < 0.0:
            hopeless = True
    return count, hopeless, finite


@compiled
def _rescale(rows: Any, u0: complex) -> float:
    size = max(abs(u0.real), abs(u0.imag))
    for row in rows:
        size = max(size, -row.offset)
    if size == 0.0 or 1.0 / SAFE_MAGNITUDE < size < SAFE_MAGNITUDE:
        return 1.0
    factor = 2.0 ** max(-1000.0, min(1000.0, -float(math.floor(math.log2(size)))))
    for row in rows:
        row.offset *= factor
    return factor


@inlined
def _breaks_a_row(rows: Any, u: complex) -> bool:
    size = norm(u)
    for row in rows:
        x, y, spread = row.normal.real * u.real, row.normal.imag * u.imag, row.theta * size
        if row.offset + x + y - spread < -TOLERANCE * (abs(row.offset) + abs(x) + abs(y) + spread):
            return True
    return False


@kernel("socp")
def solve_batch(
    first: int,
    last: int,
    u0: Floats,
    c1: Floats,
    c2: Floats,
    theta: Floats,
    u_max: float,
    scratch: Any,
    out: Floats,
) -> None:
    """Write `[u, required thrust, status]` to `out`: SOLVER_FAILED if no answer is verified."""
    inputs = u0.shape[1]
    for i in range(first, last):
        wanted = _vector(u0[i])
        count, hopeless, finite = _load_rows(scratch[i], c1[i], c2[i], theta)
        if not (finite and math.isfinite(wanted.real) and math.isfinite(wanted.imag)):
            out[i, inputs + 1] = SOLVER_FAILED
            continue
        rows, size = scratch[i][:count], max(abs(wanted.real), abs(wanted.imag))
        if size > SAFE_MAGNITUDE * u_max:  # So far outside the ball, only its direction counts.
            wanted = scale(SAFE_MAGNITUDE * u_max, complex(wanted.real / size, wanted.imag / size))
        factor = _rescale(rows, wanted)
        u, status, required = solve_rows(rows, scale(factor, wanted), factor * u_max)
        if status <= CORRECTED and _breaks_a_row(rows, u):
            status = SOLVER_FAILED
        out[i, 0] = u.real / factor
        if inputs == 2:
            out[i, 1] = u.imag / factor
        report(out[i], required / factor, status, hopeless)
