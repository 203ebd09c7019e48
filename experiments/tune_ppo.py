"""Gives PPO the same tries under each shield: `python -m experiments.tune_ppo`."""

from itertools import product
from typing import Any

from experiments.scoring import RESULTS, RUNS, tuning_flight
from rtvcbf_gym.shield.settings import SHIELDS
from rtvcbf_gym.studies.parallel import Workers
from rtvcbf_gym.studies.rollout import violated
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.training.run import train
from rtvcbf_gym.training.settings import TrainSettings

THETA_RANGE = (0.3, 0.95)
STEPS, SEED = 1_500_000, 100
CANDIDATES: dict[str, dict[str, Any]] = {
    "default": {},
    "thrifty": {"reward_fuel": 8.0, "correction_penalty": 0.5, "gamma": 0.998, "gae_lambda": 0.98},
    "patient": {
        "action_scale": 0.04,
        "reward_progress": 20.0,
        "reward_fuel": 6.0,
        "correction_penalty": 0.5,
        "gamma": 0.999,
        "gae_lambda": 0.98,
    },
    "gentle": {
        "action_scale": 0.02,
        "reward_progress": 10.0,
        "reward_time": 3.0,
        "reward_docking": 20.0,
        "reward_failure": 3.0,
        "gamma": 0.998,
        "n_steps": 256,
    },
}


def settings_for(shield: str, candidate: str, steps: int, seed: int) -> TrainSettings:
    return TrainSettings("ppo", shield, THETA_RANGE, steps, seed, overrides=CANDIDATES[candidate])


def try_candidate(task: tuple[str, str]) -> dict[str, Any]:
    shield, candidate = task
    folder = RUNS / "tuning" / f"{shield}-{candidate}"
    train(settings_for(shield, candidate, STEPS, SEED), folder, resume=True)
    columns = tuning_flight(folder, shield, 900)
    return {
        "shield": shield,
        "candidate": candidate,
        "score": float(columns["return"].mean()),
        "docking_rate": float((columns["outcome"] == "docked").mean()),
        "violation_rate": float(violated(columns).mean()),
    }


def main() -> None:
    rows = dict(Workers().run(try_candidate, list(product(SHIELDS[::-1], CANDIDATES))))
    write_csv(RESULTS / "tuning.csv", (rows[i] for i in sorted(rows)))


if __name__ == "__main__":
    main()
