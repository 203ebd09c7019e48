"""Tunes the profile of `lqr-fast` on PPO's score: `python -m experiments.tune_lqr_fast`.

The result is copied into the defaults of `Profile`, and a test holds the two together.
"""

from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from experiments.scoring import ROOT, tuning_score
from rtvcbf_gym import Scenario
from rtvcbf_gym.agents.classical import FastLQR, Profile
from rtvcbf_gym.support.files import write_json

BOUNDS = {
    "cruise": (0.4, 2.0),
    "arrival": (0.1, 0.5),
    "braking": (0.5, 30.0),
    "along_gain": (0.02, 0.8),
    "across_gain": (0.02, 0.8),
    "berth": (0.03, 0.8),
    "lead": (0.01, 0.3),
    "thrust_limit": (0.03, 1.0),
}
EPISODES = 240


def profile_of(logarithms: Any) -> dict[str, float]:
    return {name: float(f"{x:.3g}") for name, x in zip(BOUNDS, np.exp(logarithms), strict=True)}


def loss(logarithms: Any) -> float:
    agent = FastLQR(Scenario.load("random"), Profile(**profile_of(logarithms)))
    # Scored under the guard alone, it learns to leave the last braking to the guard.
    return -0.5 * sum(tuning_score(agent, shield, EPISODES) for shield in ("guarded", "none"))


def main() -> None:
    bounds = np.log(list(BOUNDS.values()))
    best = differential_evolution(loss, bounds, popsize=3, maxiter=20, tol=0, seed=0, polish=False)
    result = {"profile": profile_of(best.x), "score": -float(best.fun), "tries": int(best.nfev)}
    print(result)
    write_json(ROOT / "agents" / "lqr-fast" / "recipe.json", result)


if __name__ == "__main__":
    main()
