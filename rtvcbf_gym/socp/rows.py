"""A row of the paper's form, (c1, c2), as the solvers take it, and what it means to meet one."""

import math

from rtvcbf_gym.socp.status import INFEASIBLE_THRUST, SOLVER_FAILED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined

# The solvers form fourth powers. Problems outside this range are first rescaled.
SAFE_MAGNITUDE = 1e30
# A command meets a row if it misses by no more than this share of the row's own terms:
# |c1| + sum |c2[j] u[j]| + theta |c2| |u|. A share of |c2| |u| would not do. With inputs in
# different units that product can dwarf every term.
TOLERANCE = 1e-12


@compiled
def length_of(vector: Floats) -> float:
    """With no overflow, and not finite if any value is not."""
    total = 0.0
    for value in vector:
        total += value * value
    if 1e-280 < total < 1e280:
        return math.sqrt(total)
    factor, total = 2.0**-600 if total > 1.0 else 2.0**600, 0.0
    for value in vector:
        total += (factor * value) * (factor * value)
    return math.sqrt(total) / factor


@inlined
def offset_of(c1: float, length: float) -> float:
    """c1 / |c2|. It is infinite if the input cannot move the row: below zero, if it is broken."""
    return c1 / length if length > 0.0 else (math.inf if c1 >= 0.0 else -math.inf)


@compiled
def normalise(c1: Floats, c2: Floats, offsets: Floats, normals: Floats) -> bool:
    """Divide each row by |c2|, and say whether all were finite."""
    finite = True
    for i in range(len(c1)):
        length = length_of(c2[i])
        finite = finite and math.isfinite(c1[i]) and math.isfinite(length)
        offsets[i] = offset_of(c1[i], length)
        for j in range(c2.shape[1]):
            normals[i, j] = c2[i, j] / length if length > 0.0 else 0.0
    return finite


@inlined
def row_at(offset: float, normal: Floats, spread: float, u: Floats) -> tuple[float, float]:
    """A row's value, and the size of its terms. `spread` is theta |u|."""
    value, terms = offset - spread, abs(offset) + spread
    for j in range(len(u)):
        value += normal[j] * u[j]
        terms += abs(normal[j] * u[j])
    return value, terms


@inlined
def report(answer: Floats, required: float, status: int, hopeless: bool) -> None:
    """`hopeless` says that the input cannot move a row that is broken."""
    answer[len(answer) - 2] = math.inf if hopeless else required
    answer[len(answer) - 1] = INFEASIBLE_THRUST if hopeless and status < SOLVER_FAILED else status
