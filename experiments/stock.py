"""Stable-Baselines3 with its defaults on the lidar ids: `python -m experiments.stock`.

Each model is flown under the guard, with no shield, and with no shield and its rays blanked. So is
the best constant action. Finished models are kept in runs/stock.
"""

import json
from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
import stable_baselines3
import torch

from experiments.scoring import RESULTS, RUNS, TEST_SEED, TUNING_SEED
from rtvcbf_gym.observations.lidar import CRAFT_FIELDS
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import started_fleet
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.support.files import write_csv, write_json

Row = dict[str, Any]
SHIELDED, BARE = "CubeSatDockLidarShielded-v0", "CubeSatDockLidar-v0"
CONSTANTS = list(
    product((-0.3, 0.2, 0.6, 1.0), np.linspace(-0.8, 0.8, 9), (-0.6, -0.3, 0, 0.3, 0.6))
)


class Run(NamedTuple):
    algorithm: str
    env: str
    steps: int
    seed: int


RUNS_MADE = [
    Run("SAC", SHIELDED, 50_000, 0),
    *(Run("PPO", SHIELDED, 300_000, seed) for seed in range(5)),
    Run("PPO", BARE, 300_000, 0),
]


class Harm(gym.Wrapper[Any, Any, Any, Any]):
    """Counts what happens in training, and changes nothing."""

    violations = hard_contacts = 0

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.violations += int(result[4]["cost"])
        self.hard_contacts += int(result[4]["cost_hard_contact"])
        return result


def flown(
    policy: Callable[[Any], Any], shield: str, first: int = TEST_SEED, count: int = 1000
) -> Row:
    fleet = started_fleet(range(first, first + count), interface="lidar", shield=shield)
    return summarise(fly_on(fleet, lambda _: policy(fleet.simulation.batch.observations)))


def trained(run: Run) -> list[Row]:
    torch.set_num_threads(1)
    algorithm = getattr(stable_baselines3, run.algorithm)
    stem = RUNS / "stock" / "-".join(map(str, run))
    record = stem.with_suffix(".json")
    if not record.exists():
        env = Harm(gym.make(run.env))
        algorithm("MlpPolicy", env, seed=run.seed).learn(run.steps).save(stem)
        counts = {
            "training_violations": env.violations,
            "training_hard_contacts": env.hard_contacts,
        }
        write_json(record, counts)
    model, label = algorithm.load(stem), run._asdict() | json.loads(record.read_text("utf-8"))

    def seeing(seen: Any) -> Any:
        return model.predict(seen, deterministic=True)[0]

    def blind(seen: Any) -> Any:
        return seeing(seen * (np.arange(seen.shape[1]) < CRAFT_FIELDS))

    flights = (seeing, "guarded"), (seeing, "none"), (blind, "none")
    return [
        label | {"shield": shield, "blanked": policy is blind} | flown(policy, shield)
        for policy, shield in flights
    ]


def best_constant() -> list[Row]:
    """The action of a grid that docks most often with no shield, on the tuning seeds."""

    def holding(action: Any) -> Callable[[Any], Any]:
        return lambda seen: np.tile(action, (len(seen), 1))

    best = max(CONSTANTS, key=lambda a: flown(holding(a), "none", TUNING_SEED, 200)["docking_rate"])
    label = {"algorithm": f"constant {np.round(best, 2).tolist()}"}
    return [label | {"shield": s} | flown(holding(best), s) for s in ("guarded", "none")]


def main() -> None:
    done = dict(Workers().run(trained, RUNS_MADE))
    rows = [row for i in sorted(done) for row in done[i]]
    write_csv(RESULTS / "stock.csv", rows + best_constant())


if __name__ == "__main__":
    main()
