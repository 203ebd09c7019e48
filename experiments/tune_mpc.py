"""Tunes the settings of `mpc` on the tuning seeds: `python -m experiments.tune_mpc [field]`.

In the plane, at each theta of the schedule, each setting in turn climbs or descends its ladder
while the score rises. On `field` it gets the evolution strategy and the tries of `lqr-fast`. The
results are copied into `SCHEDULE` and `SPATIAL`, and tests hold them to the recipes.
"""

import argparse
import functools
from collections.abc import Callable
from typing import Any

from experiments.scoring import ROOT, TUNING_SEED, TUNING_THETAS
from experiments.strategy import search
from rtvcbf_gym.agents.base import Agent
from rtvcbf_gym.agents.planning.mpc import MPC, SpatialMPC
from rtvcbf_gym.agents.planning.settings import Settings, SpatialSettings
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet
from rtvcbf_gym.support.files import write_json

LADDERS = {
    "berth": (0.06, 0.12, 0.17, 0.25, 0.3, 0.4, 0.55),
    "firmness": (0.25, 0.5, 1.0, 2.0, 4.0),
    "narrowing": (0.05, 0.2, 0.3, 0.45, 0.6, 0.75),
    "pace": (0.03, 0.04, 0.05, 0.06, 0.075, 0.09, 0.105, 0.13, 0.16, 0.2, 0.3),
    "arrival": (0.8, 0.85, 0.9, 0.95, 0.98),
    "braking": (0.008, 0.015, 0.03, 0.05, 0.1, 0.15, 0.3),
    "thrust": (0.15, 0.3, 0.45, 0.6, 1.0),
    "deadband": (0.005, 0.01, 0.02, 0.04, 0.08),
    "trust": (0.0, 0.5, 0.75, 0.9, 1.0),
    "yielding": (0.8, 0.9, 1.0, 1.1),
}
# Set by hand on the first tuning seeds.
STARTS = {
    0.0: Settings(0.2, 0.98, 0.6, 0.15, 0.12, 0.2, 1.0, 0.01, 1.0, 1.0),
    0.5: Settings(0.13, 0.95, 0.3, 0.1, 0.17, 0.3, 1.0, 0.02, 0.9, 1.0),
    0.75: Settings(0.09, 0.9, 0.3, 0.05, 0.25, 0.45, 1.0, 0.02, 0.9, 1.0),
    0.9: Settings(0.05, 0.9, 0.3, 0.03, 0.3, 0.45, 1.0, 0.02, 0.9, 0.9),
}
EPISODES = {0.0: 20, 0.5: 36, 0.75: 44, 0.9: 48}  # Their costs spread more as theta grows.
PASSES = 2
LEAST_GAIN = 0.002  # A smaller gain is taken for chance.
# Where the search on `field` starts, and the first spread of each setting's logarithm.
FIELD_START = {
    "cruise": (0.58, 0.08),
    "arrival": (0.75, 0.06),
    "braking": (0.3, 0.4),
    "wariness": (2.7, 0.25),
    "berth": (0.25, 0.3),
    "narrowing": (0.4, 0.2),
    "firmness": (1.0, 0.6),
    "caution": (0.45, 0.6),
    "foresight": (0.8, 0.6),
    "impatience": (6.0, 0.4),
    "patience": (0.25, 0.4),
    "response": (0.5, 0.4),
    "acceleration": (0.15, 0.5),
    "deadband": (0.7, 0.4),
    "along_band": (0.06, 0.5),
    "smoothing": (0.05, 0.5),
    "recovery": (0.3, 0.6),
    "crawl": (0.8, 0.2),
}
FIELD_EPISODES = 72


def mean_return(make: Callable[[Any], Agent], episodes: int, batch: int, **keywords: Any) -> float:
    """A quarter as many episodes have no shield, so that it cannot lean on one.

    Each `batch` has seeds of its own.
    """
    returns: list[float] = []
    for shield, count in (("guarded", episodes), ("none", episodes // 4)):
        first = TUNING_SEED + batch * (episodes + episodes // 4) + len(returns)
        fleet = started_fleet(range(first, first + count), shield=shield, **keywords)
        returns.extend(fly(fleet, agent_policy(fleet, make(fleet))).columns()["return"])
    return float(sum(returns) / len(returns))


@functools.cache
def score(theta: float, settings: Settings) -> float:
    return mean_return(lambda env: MPC(env, {theta: settings}), EPISODES[theta], 0, theta=theta)


def field_score(settings: dict[str, float], batch: int) -> float:
    (theta,) = TUNING_THETAS["field"]
    make = functools.partial(SpatialMPC, settings=SpatialSettings(**settings))
    return mean_return(make, FIELD_EPISODES, batch, scenario="field", theta=theta)


def climb(theta: float, best: Settings, name: str) -> Settings:
    ladder, rung = LADDERS[name], LADDERS[name].index(getattr(best, name))
    for values in (ladder[rung + 1 :], ladder[:rung][::-1]):
        for value in values:
            trial = best._replace(**{name: value})
            if score(theta, trial) < score(theta, best) + LEAST_GAIN:
                break
            best = trial
        if getattr(best, name) != ladder[rung]:
            break
    return best


def tune(theta: float) -> dict[str, Any]:
    best, tried = STARTS[theta], score.cache_info().misses
    for name in [*LADDERS] * PASSES:
        best = climb(theta, best, name)
    result = {
        "theta": theta,
        "settings": best._asdict(),
        "first_score": score(theta, STARTS[theta]),
        "score": score(theta, best),
        "tries": score.cache_info().misses - tried,
    }
    print(result, flush=True)
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", choices=list(TUNING_THETAS), default="random")
    folder = ROOT / "agents" / "mpc"
    if parser.parse_args().scenario == "field":
        result = search(FIELD_START, field_score, "settings")
        print(result)
        write_json(folder / "recipe-field.json", result)
    else:
        write_json(folder / "recipe.json", {"schedule": [*map(tune, STARTS)]})


if __name__ == "__main__":
    main()
