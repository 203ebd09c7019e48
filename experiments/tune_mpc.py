"""Tunes the settings of `mpc` on the tuning seeds: `python -m experiments.tune_mpc`.

At each theta of the schedule, each setting in turn climbs or descends its ladder while the score
rises. The result is copied into `SCHEDULE`, and a test holds the two together.
"""

import functools
from typing import Any

from experiments.scoring import ROOT, TUNING_SEED
from rtvcbf_gym.agents.planning.mpc import MPC
from rtvcbf_gym.agents.planning.settings import Settings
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


@functools.cache
def score(theta: float, settings: Settings) -> float:
    """The mean return. A quarter as many episodes have no shield, so that it cannot lean on one."""
    returns: list[float] = []
    for shield, count in (("guarded", EPISODES[theta]), ("none", EPISODES[theta] // 4)):
        first = TUNING_SEED + len(returns)
        fleet = started_fleet(range(first, first + count), shield=shield, theta=theta)
        policy = agent_policy(fleet, MPC(fleet, {theta: settings}))
        returns.extend(fly(fleet, policy).columns()["return"])
    return float(sum(returns) / len(returns))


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
    write_json(ROOT / "agents" / "mpc" / "recipe.json", {"schedule": [*map(tune, STARTS)]})


if __name__ == "__main__":
    main()
