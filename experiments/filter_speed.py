"""`SafetyFilter` against Clarabel in the same run: `python -m experiments.filter_speed`.

A point mass with m inputs in a box keeps out of m + 2 spheres. Every problem is feasible, and a row
changes its command. Our times include forming the rows from the state. Clarabel gets its matrices
ready made, and runs at its default tolerances.
"""

import itertools
import time
from collections.abc import Iterator
from typing import Any

import clarabel
import numpy as np
import sympy as sp

from experiments.benchmark import BATCH, Contender, Row, row
from experiments.scoring import RESULTS
from rtvcbf_gym import SafetyFilter
from rtvcbf_gym.socp.general import Problem, clarabel_form
from rtvcbf_gym.support.files import write_csv

THETA, LIMIT = 0.3, 2.0


def race(rounds: int, *contenders: Contender) -> Any:
    """Each contender's mean microseconds for a call, in each round after a warm-up.

    In processor time: on a busy machine a long batch is interrupted, and a short call is not.
    """
    times = np.empty((len(contenders), rounds + 1))
    for turn, (i, (call, repeats)) in itertools.product(range(rounds + 1), enumerate(contenders)):
        start = time.process_time()
        for _ in range(repeats):
            call()
        times[i, turn] = 1e6 * (time.process_time() - start) / repeats
    return times[:, 1:]


def point_mass(centres: Any, **settings: Any) -> SafetyFilter:
    m = centres.shape[1]
    p, v = sp.symbols(f"p:{m}"), sp.symbols(f"v:{m}")
    barriers = [sum((x - c) ** 2 for x, c in zip(p, each, strict=True)) - 1 for each in centres]
    g, box = np.eye(2 * m, m, -m), (-LIMIT, LIMIT)
    return SafetyFilter([*v, *[0] * m], g, barriers, p + v, theta=THETA, u_box=box, **settings)


def as_clarabel(u0: Any, c1: Any, c2: Any) -> tuple[Any, ...]:
    m, lengths = len(u0), np.linalg.norm(c2, axis=1)
    offsets = np.append(c1 / lengths, np.full(2 * m, LIMIT))
    normals = np.vstack([c2 / lengths[:, None], np.eye(m), -np.eye(m)])
    thetas = np.append(np.full(len(c1), THETA), np.zeros(2 * m))
    return clarabel_form(Problem(u0, offsets, normals, thetas, np.inf))


def measure(m: int) -> Iterator[Row]:
    rng, settings = np.random.default_rng(m), clarabel.DefaultSettings()
    settings.verbose = False
    centres = rng.normal(size=(m + 2, m))
    centres *= 3 / np.linalg.norm(centres, axis=1, keepdims=True)
    safety, sampled = point_mass(centres, alpha=1), point_mass(centres, alpha=1, dt=0.1)
    x, u0 = rng.uniform(-0.6, 0.6, (4 * BATCH, 2 * m)), rng.normal(0, 1.5, (4 * BATCH, m))
    boxed = u0.clip(-LIMIT, LIMIT)
    result = safety(x, 0.0, u0)
    active = np.flatnonzero(result.feasible & (abs(result.u - boxed).max(axis=1) > 1e-3))[:BATCH]
    x, u0 = x[active], u0[active]
    forms = list(map(as_clarabel, u0, *safety.rows(x)))
    for form, u in zip(forms[:200], result.u[active], strict=False):  # The same problems.
        np.testing.assert_allclose(
            clarabel.DefaultSolver(*form, settings).solve().x[:m], u, 0, 2e-3
        )
    calls, waiting = itertools.cycle(zip(x, [0.0] * BATCH, u0, strict=True)), itertools.cycle(forms)
    direct, *ours = race(
        20,
        (lambda: clarabel.DefaultSolver(*next(waiting), settings).solve(), 500),
        (lambda: safety(*next(calls)), 1000),
        (lambda: safety(x, 0.0, u0), 5),
        (lambda: sampled(*next(calls)), 500),
        (lambda: sampled(x, 0.0, u0), 1),
    )
    names = ("one call", "a solve in a batch", "one call with dt", "a solve in a batch with dt")
    for name, times, count in zip(names, ours, (1, BATCH, 1, BATCH), strict=True):
        yield row(f"{m} inputs, {name}", times / count, "Clarabel directly", direct)


def main() -> None:
    rows = [found for inputs in (3, 7) for found in measure(inputs)]
    for found in rows:
        print(*found.values(), sep="\t")
    write_csv(RESULTS / "filter_speed.csv", rows)


if __name__ == "__main__":
    main()
