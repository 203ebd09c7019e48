"""`rtvcbf train` with its defaults, on three seeds: `python -m experiments.default_training`.

The first release's default trains beside them, under the same load, as the peer for the time.
"""

from typing import Any

from experiments.released import RELEASE, checkout, seconds_for
from experiments.scoring import RESULTS, TEST_SEED, read_rows
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.compare import PAPER_THETA, CompareSettings, compare
from rtvcbf_gym.support.files import write_csv

RUNS = ((RELEASE, 0), ("HEAD", 0), ("HEAD", 1), ("HEAD", 2))


def train_and_score(task: tuple[str, int]) -> list[dict[str, Any]]:
    commit, seed = task
    with checkout(commit) as code:
        run = code / "run"
        seconds_for(code, "train --steps 1")  # It compiles.
        seconds = seconds_for(code, f"train --seed {seed} --out run")
        last = read_rows(run / "progress.csv")[-1]
        settings = CompareSettings(
            (str(run),), ("guarded", "none"), (PAPER_THETA,), 1000, TEST_SEED
        )
        results = compare(settings, None, Workers(1))
    row = {"code": "first release" if commit == RELEASE else "now", "seed": seed}
    row["training_seconds"] = round(seconds, 1)
    row |= {f"training_{k}": last[k] for k in ("steps", "episodes", "violations", "hard_contacts")}
    return [row | {k: v for k, v in r.summary.items() if k != "agent"} for r in results]


def main() -> None:
    rows = dict(Workers().run(train_and_score, RUNS))
    write_csv(RESULTS / "default_training.csv", (row for i in sorted(rows) for row in rows[i]))


if __name__ == "__main__":
    main()
