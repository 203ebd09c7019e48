"""The evolution strategy that tunes `lqr-fast` and `mpc` on `field`, with the same tries."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

CHILDREN, PARENTS, GENERATIONS, NARROWING = 14, 5, 16, 0.95


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def search(
    start: Mapping[str, tuple[float, float]],
    score: Callable[[dict[str, float], int], float],
    key: str,
) -> dict[str, Any]:
    """A recipe, with the settings under `key`.

    `start` has each setting's first value, and the first spread of its logarithm. `score` takes
    settings and the number of a batch of seeds, which is new in each generation and for the last
    score. The mean of the best children is the next centre, so no lucky try is kept.
    """
    rng, (values, spread) = np.random.default_rng(0), np.transpose(list(start.values()))
    centre = np.log(values)

    def decode(genes: Any) -> dict[str, float]:
        return dict(zip(start, map(rounded, np.exp(genes)), strict=True))

    for batch in range(GENERATIONS):
        steps = NARROWING**batch * spread * rng.standard_normal((CHILDREN // 2, len(centre)))
        children = centre + np.vstack([steps, -steps])
        scores = np.array([score(decode(child), batch) for child in children])
        centre = children[np.argsort(-scores)[:PARENTS]].mean(axis=0)
        print(f"generation {batch}: median score {np.median(scores):.2f}", flush=True)
    best = decode(centre)
    return {key: best, "score": score(best, GENERATIONS), "tries": CHILDREN * GENERATIONS}
