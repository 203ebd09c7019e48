"""Which inputs act on an expression, when the user's constants carry rounding errors.

A model that went through NumPy, such as T A inv(T), has terms that should cancel and leave 1e-16.
Taken at its word, that remainder would set the relative degree and ask for commands of 1e16.
"""

import functools
from typing import Any

import numpy as np

from rtvcbf_gym.filters.system import System, evaluate, load_sympy
from rtvcbf_gym.support.checks import Floats

# Terms that cancel to this share are rounding, even after a poorly conditioned change of basis.
CANCELLED = 1e-10
# Without cancellation, such as cos(pi / 2) written as 6e-17, only a far smaller share is.
NEGLIGIBLE = 1e-14
# Up to here it may be the rounding of single precision, or real. The user is asked.
DOUBTFUL = 1e-5
FURTHER_DEGREES = 3  # How far past a row to look for an input that is missing from it.


def sample_points(count: int, symbols: int, seed: int = 0) -> Floats:
    """Seeded points of many sizes, since nothing is known of the user's units."""
    rng = np.random.default_rng(seed)
    sizes = np.where(rng.random((count, 1)) < 0.5, 1.0, 10.0 ** rng.uniform(-3, 7, (count, 1)))
    points = rng.normal(size=(count, symbols)) * sizes
    points *= 10.0 ** (rng.uniform(-3, 0, points.shape) * (rng.random((count, 1)) < 0.5))
    return np.where(rng.random((count, 1)) < 0.25, abs(points), points)


class Reach:
    def __init__(self, system: System) -> None:
        self._system = system
        points = sample_points(64, len(system.symbols))
        self._points = np.vstack([points, points * (1.0 + 1e-12)])
        self.doubtful: list[str] = []

    @functools.cached_property
    def _g(self) -> Floats:
        entries = [entry for row in self._system.g for entry in row]
        values = evaluate(self._system.function(entries), self._points)
        return values.reshape(len(values), -1, self._system.inputs)

    def along_inputs(self, gradient: list[Any], name: str | None = None) -> list[Any]:
        """gradient . g, with 0 for an entry that is only rounding."""
        sympy, columns = load_sympy(), list(zip(*self._system.g, strict=True))
        terms = [[a * b for a, b in zip(gradient, column, strict=True)] for column in columns]
        entries = [sympy.Add(*products) for products in terms]
        if not any(entry != 0 for entry in entries):
            return entries
        slopes = evaluate(self._system.function(gradient), self._points)
        for j in (j for j, entry in enumerate(entries) if entry != 0):
            of_terms, of_norms = _shares(slopes, self._g[..., j])
            # Samples can miss where an entry is large, so they only rule out. Its constants decide.
            if of_terms > DOUBTFUL and of_norms > NEGLIGIBLE:
                continue
            left = min(_largest([entries[j]]), _largest([sympy.simplify(entries[j])]))
            share = max(of_terms, left / _largest(terms[j]) if left else 0.0)
            negligible = left <= NEGLIGIBLE * _largest(gradient) * _largest(columns[j])
            if not left or share <= CANCELLED or (negligible and of_norms <= NEGLIGIBLE):
                entries[j] = sympy.S.Zero
            elif share <= DOUBTFUL and name is not None:
                self.doubtful.append(
                    f"the terms by which input {j} acts on {name}, cancel to {share:.0e} of their "
                    "size. If that is rounding, the relative degree is wrong and the filter "
                    "unsafe: give the model in double precision, or exactly"
                )
        return entries

    def late_inputs(self, c1: Any, c2: list[Any]) -> list[int]:
        """The inputs that are missing from a row, and act on one of its derivatives."""
        system = self._system
        frontier = [entry for entry in (*c2, c1) if entry != 0]
        upstream = self._upstream(set().union(*(entry.free_symbols for entry in frontier)))
        drives = [row for x, row in zip(system.state, system.g, strict=True) if x in upstream]
        open_ = {j for j, entry in enumerate(c2) if entry == 0 and any(r[j] != 0 for r in drives)}
        late: set[int] = set()
        for _ in range(FURTHER_DEGREES):
            following = []
            for expression in frontier:
                if late == open_:
                    return sorted(late)
                gradient = system.gradient(expression)
                acting = self.along_inputs(gradient)
                late |= {j for j in open_ if acting[j] != 0}
                following.append(system.along_drift(expression, gradient))
            frontier = following
        return sorted(late)

    def _upstream(self, symbols: set[Any]) -> set[Any]:
        """These symbols, and all on which their rates depend."""
        while (more := symbols.union(*map(self._system.drivers, symbols))) != symbols:
            symbols = more
        return symbols


def _shares(slopes: Floats, column: Floats) -> tuple[float, float]:
    """The most that slopes . column is of its terms, and of the two vectors' sizes."""
    with np.errstate(all="ignore"):
        products = np.where((slopes == 0.0) | (column == 0.0), 0.0, slopes * column)
        total, nearby = np.split(products.sum(axis=1), 2)
        # An expression that is zero by an identity gives noise, which a tiny move changes.
        total = np.tile(np.where(abs(total - nearby) > 0.1 * abs(total), 0.0, abs(total)), 2)
        norms = np.fmax.reduce(abs(slopes), axis=1) * np.fmax.reduce(abs(column), axis=1)
        shares = np.array([total / abs(products).sum(axis=1), total / norms])
    of_terms, of_norms = np.where(np.isfinite(shares), shares, 0.0).max(axis=1)
    return float(of_terms), float(of_norms)


def _largest(expressions: Any) -> float:
    """The largest constant factor of any term."""
    sympy = load_sympy()
    terms = [term for each in expressions for term in sympy.Add.make_args(each.expand())]
    return max(abs(float(term.as_coeff_Mul()[0])) for term in terms)
