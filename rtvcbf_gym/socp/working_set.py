"""The rows that the solver for any number of inputs holds as equalities, and their best point.

A point is x = (u, s), with |u| <= s. A row is g . x + offset >= 0, with g = (normal, -theta).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.socp.exact import PARALLEL
from rtvcbf_gym.socp.section import Section, best_point
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined

# Of u0's size. A part of it that is smaller is rounding, and has no direction.
NOISE = 1e-15
_VECTORS = 7


class Work(NamedTuple):
    """All that one solve writes. With m inputs, a point has n = m + 1 values."""

    rows: Floats  # each is g, and then the offset
    active: Any  # the indices of the working rows
    basis: Floats  # n orthonormal vectors; the first k span the first k working rows
    factors: Floats  # [i, j] is working row i along basis vector j, for j <= i
    weights: Floats  # the working rows' multipliers
    target: Floats  # the multipliers at the best point or, if there is none, a direction for them
    wanted: Floats  # (u0, 0)
    x: Floats
    rise: Floats  # the direction of tau
    side: Floats  # the direction of t
    scratch: Floats


def buffers(inputs: int, rows: int) -> tuple[Floats, Any]:
    """The memory for a `Work`."""
    n = inputs + 1
    return np.empty((rows + 2 * n + _VECTORS, n + 1)), np.empty(n + 1, np.int64)


@inlined
def work_in(numbers: Floats, active: Any) -> Work:
    n = len(active) - 1
    v = numbers[2 * n :]
    return Work(
        v[_VECTORS:], active, numbers[:n], numbers[n : 2 * n],
        v[0], v[1], v[2], v[3], v[4], v[5], v[6],
    )  # fmt: skip


@inlined
def inner(one: Floats, other: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += one[i] * other[i]
    return total


@inlined
def add_to(total: Floats, factor: float, part: Floats, count: int) -> None:
    for i in range(count):
        total[i] += factor * part[i]


@inlined
def clear(vector: Floats, count: int) -> None:
    for i in range(count):
        vector[i] = 0.0


@compiled
def factor_row(work: Work, k: int) -> bool:
    """Turn the basis from k on, by a reflection, so that vector k takes up working row k.

    Returns False if that row depends on the earlier ones. `target` is then the dependence.
    """
    basis, row, mirror = work.basis, work.rows[work.active[k]], work.scratch
    n, length = len(basis), 0.0
    for j in range(k, n):
        mirror[j] = inner(basis[j], row, n)
        length += mirror[j] * mirror[j]
    length = math.sqrt(length)
    if length <= PARALLEL:
        _express(work, k, row, -1.0)
        work.target[k] = 1.0
        return False
    for j in range(k):
        work.factors[k, j] = inner(basis[j], row, n)
    diagonal = work.factors[k, k] = -math.copysign(length, mirror[k])
    mirror[k] -= diagonal
    clear(work.side, n)
    for j in range(k, n):
        add_to(work.side, mirror[j], basis[j], n)
    for j in range(k, n):
        add_to(basis[j], mirror[j] / (diagonal * mirror[k]), work.side, n)
    return True


@compiled
def _express(work: Work, count: int, vector: Floats, factor: float) -> None:
    """Set `target` to the mix of the first `count` working rows that gives `factor * vector`."""
    n = len(work.basis)
    for j in range(count - 1, -1, -1):
        rest = factor * inner(work.basis[j], vector, n)
        for i in range(j + 1, count):
            rest -= work.factors[i, j] * work.target[i]
        work.target[j] = rest / work.factors[j, j]


@inlined
def _section(work: Work, count: int) -> Section:
    """Where `count` working rows are equalities. It leaves `x`, `rise` and `side` to match."""
    basis, x, share, n = work.basis, work.x, work.scratch, len(work.basis)
    m = n - 1
    clear(x, n)
    for i in range(count):
        rest = -work.rows[work.active[i], n] - inner(work.factors[i], share, i)
        share[i] = rest / work.factors[i, i]
        add_to(x, share[i], basis[i], n)

    sigma = 0.0
    for j in range(count, n):
        sigma += basis[j, m] * basis[j, m]
    sigma = math.sqrt(sigma)
    clear(work.rise, n)
    clear(work.side, n)
    for j in range(count, n):
        tilt = basis[j, m] / sigma if sigma > 0.0 else (1.0 if j == count else 0.0)
        add_to(work.rise, tilt, basis[j], n)
        add_to(work.side, inner(basis[j], work.wanted, m), basis[j], n)
    c, whole = 0.0, math.sqrt(inner(work.side, work.side, n))
    for _ in range(2):  # Twice, so that even a small remainder is square to `rise`.
        part = inner(work.side, work.rise, n)
        add_to(work.side, -part, work.rise, n)
        c += part
    zeta = math.sqrt(inner(work.side, work.side, n))
    if zeta < math.sqrt(PARALLEL) * whole:  # Its rounding errors may point out of the section.
        for j in range(count):
            add_to(work.side, -inner(work.side, basis[j], n), basis[j], n)
        zeta = math.sqrt(inner(work.side, work.side, n))
    if count >= m or zeta <= NOISE * whole:
        zeta = 0.0
    return Section(x[m], inner(x, x, m), sigma, c, zeta)


@compiled
def solve_equalities(work: Work, count: int) -> bool:
    """Set `x` to the best point of the cone on these rows, and `target` to their multipliers.

    If there is no such point, return False, with a `target` that proves it.
    """
    x, gradient, n = work.x, work.scratch, len(work.basis)
    m = n - 1
    section = _section(work, count)
    point = best_point(section)
    if not point.found:
        _separate(work, section)
        _express(work, count, gradient, 1.0)
        return False
    add_to(x, point.tau, work.rise, n)
    if point.t > 0.0:
        add_to(x, point.t / section.zeta, work.side, n)
    pull = point.pull if count < n else 0.0
    for i in range(m):
        gradient[i] = pull * x[i] - work.wanted[i]
    gradient[m] = (1.0 - pull) * x[m]
    _express(work, count, gradient, 1.0)
    return True


@inlined
def _separate(work: Work, section: Section) -> None:
    """Set `scratch` to the normal (d, -1) of a plane that touches the cone and bars the section."""
    x, normal, m = work.x, work.scratch, len(work.basis) - 1
    sigma, size = section.sigma, math.sqrt(section.p_squared + section.s0 * section.s0)
    lean = sigma / (1.0 - sigma * sigma)
    add_to(x, section.s0 * lean, work.rise, m)  # What is left of p is square to `rise`.
    apart = math.sqrt(inner(x, x, m))
    clear(normal, m)
    add_to(normal, lean, work.rise, m)
    if apart > PARALLEL * size:
        add_to(normal, math.sqrt(max(0.0, 1.0 - sigma * lean)) / apart, x, m)
    normal[m] = -1.0
