"""Tunes `constant` or `lqr-fast`: `python -m experiments.tune_classical NAME`.

Each gets the same number of tries of differential evolution. The result is copied into
agents/classical.py, and a test holds the two together.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from experiments.scoring import ROOT, tuning_score
from rtvcbf_gym import Scenario
from rtvcbf_gym.agents.classical import ConstantAgent, FastLQR, Profile
from rtvcbf_gym.support.checks import check_name
from rtvcbf_gym.support.files import write_json

PROFILE_BOUNDS = {
    "cruise": (0.4, 2.0),
    "arrival": (0.1, 0.5),
    "braking": (0.5, 30.0),
    "along_gain": (0.02, 0.8),
    "across_gain": (0.02, 0.8),
    "berth": (0.03, 0.8),
    "lead": (0.01, 0.3),
    "thrust_limit": (0.03, 1.0),
}
POPULATION, GENERATIONS, EPISODES = 24, 20, 240


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def profile_of(logarithms: Any) -> dict[str, float]:
    return dict(zip(PROFILE_BOUNDS, map(rounded, np.exp(logarithms)), strict=True))


def profile_score(profile: dict[str, float]) -> float:
    agent = FastLQR(Scenario.load("random"), Profile(**profile))
    # Scored under the guard alone, it learns to leave the last braking to the guard.
    return 0.5 * sum(tuning_score(agent, shield, EPISODES) for shield in ("guarded", "none"))


def action_of(genes: Any) -> tuple[float, float]:
    size, angle = math.exp(genes[0]), genes[1]
    return rounded(size * math.cos(angle)), rounded(size * math.sin(angle))


def action_score(action: tuple[float, float]) -> float:
    """Under the guard alone: what the guard does by itself is what `constant` is there to show."""
    return tuning_score(ConstantAgent(action), "guarded", EPISODES)


def evolve(
    key: str, bounds: Any, decode: Callable[[Any], Any], score: Callable[[Any], float]
) -> dict[str, Any]:
    best = differential_evolution(
        lambda genes: -score(decode(genes)),
        bounds,
        popsize=POPULATION // len(bounds),
        maxiter=GENERATIONS,
        tol=0,
        seed=0,
        polish=False,
    )
    return {key: decode(best.x), "score": -float(best.fun), "tries": int(best.nfev)}


SEARCHES = {
    "constant": ("action", [(math.log(1e-3), 0.0), (-1.5, 1.5)], action_of, action_score),
    "lqr-fast": ("profile", np.log(list(PROFILE_BOUNDS.values())), profile_of, profile_score),
}


def main() -> None:
    name = check_name(" ".join(sys.argv[1:]), SEARCHES, "agent")
    result = evolve(*SEARCHES[name])
    print(result)
    write_json(ROOT / "agents" / name / "recipe.json", result)


if __name__ == "__main__":
    main()
