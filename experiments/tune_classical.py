"""Tunes `constant` or `lqr-fast`: `python -m experiments.tune_classical NAME [field]`.

In the plane, each gets the same number of tries of differential evolution. A flight of `field`
costs far more, so there an evolution strategy takes fewer tries, with new seeds in each generation.
The result is copied into rtvcbf_gym/agents, and a test holds the two together.
"""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from experiments.scoring import ROOT, tuning_score
from experiments.strategy import rounded, search
from rtvcbf_gym import Scenario
from rtvcbf_gym.agents.classical import ConstantAgent, FastLQR, Profile
from rtvcbf_gym.agents.corridor_follower import CorridorFollower, CorridorProfile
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
# Where the search on `field` starts, and the first spread of each setting's logarithm.
CORRIDOR_START = {
    "lead": (0.03, 0.5),
    "merge": (0.6, 0.5),
    "spread": (0.75, 0.1),
    "berth": (0.3, 0.25),
    "caution": (60.0, 0.6),
    "centring": (2.0, 0.7),
    "loyalty": (3.0, 0.8),
    "steadiness": (1.0, 0.8),
    "cruise": (0.55, 0.1),
    "arrival": (0.38, 0.1),
    "braking": (0.6, 0.5),
    "along_gain": (0.15, 0.5),
    "across_gain": (0.2, 0.4),
    "acceleration": (0.04, 0.5),
}
FIELD_EPISODES = 100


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


def corridor_score(profile: dict[str, float], batch: int) -> float:
    agent = CorridorFollower(Scenario.load("field"), CorridorProfile(**profile))
    return 0.5 * sum(
        tuning_score(agent, shield, FIELD_EPISODES, scenario="field", batch=batch)
        for shield in ("guarded", "none")
    )


def tune_corridors() -> dict[str, Any]:
    return search(CORRIDOR_START, corridor_score, "profile")


def tune_push() -> dict[str, Any]:
    """`field` has no side that is better than another, so only the push along x is chosen.

    A coarse grid is followed by a fine one, between the neighbours of its best.
    """
    low, high, tries = 0.005, 1.0, 0
    for count, episodes in ((9, FIELD_EPISODES), (13, 5 * FIELD_EPISODES)):
        sizes = [rounded(size) for size in np.geomspace(low, high, count)]
        agents = (ConstantAgent((size, 0.0, 0.0)) for size in sizes)
        scores = [tuning_score(agent, "guarded", episodes, scenario="field") for agent in agents]
        best, tries = int(np.argmax(scores)), tries + count
        low, high = sizes[max(0, best - 1)], sizes[min(count - 1, best + 1)]
    return {"action": (sizes[best], 0.0, 0.0), "score": scores[best], "tries": tries}


FIELD_SEARCHES = {"constant": tune_push, "lqr-fast": tune_corridors}


def main() -> None:
    names = [*SEARCHES, *(f"{name} field" for name in FIELD_SEARCHES)]
    name, _, in_field = check_name(" ".join(sys.argv[1:]), names, "agent").partition(" ")
    result = FIELD_SEARCHES[name]() if in_field else evolve(*SEARCHES[name])
    print(result)
    write_json(
        ROOT / "agents" / name / ("recipe-field.json" if in_field else "recipe.json"), result
    )


if __name__ == "__main__":
    main()
