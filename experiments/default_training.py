"""`rtvcbf train` with its defaults, on three seeds: `python -m experiments.default_training`."""

from typing import Any

from experiments.scoring import RESULTS, RUNS, TEST_SEED, read_rows
from rtvcbf_gym.studies.compare import CompareSettings, compare
from rtvcbf_gym.studies.parallel import Workers
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.training.run import train
from rtvcbf_gym.training.settings import TrainSettings


def train_and_score(seed: int) -> dict[str, Any]:
    folder = RUNS / "default" / str(seed)
    train(TrainSettings(seed=seed), folder, resume=True)
    last = read_rows(folder / "progress.csv")[-1]
    keys = ("steps", "seconds", "episodes", "violations", "hard_contacts")
    settings = CompareSettings((str(folder),), ("guarded",), (0.75,), 1000, TEST_SEED)
    summary = compare(settings, None, Workers(1))[0].summary
    return {
        "seed": seed,
        **{f"training_{key}": last[key] for key in keys},
        **summary,
        "agent": "ppo",
    }


def main() -> None:
    rows = dict(Workers().run(train_and_score, [0, 1, 2]))
    write_csv(RESULTS / "default_training.csv", (rows[i] for i in sorted(rows)))


if __name__ == "__main__":
    main()
