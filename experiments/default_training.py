"""`rtvcbf train` with its defaults, timed and scored: `python -m experiments.default_training`.

It runs on one thread. The time is the processor's, which other work on the machine hardly changes.
"""

import os
import tempfile
import time
from pathlib import Path
from typing import Any

from experiments.scoring import RESULTS, TEST_SEED, read_rows
from rtvcbf_gym import Scenario, cli
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.compare import CompareSettings, compare
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.support.threads import THREADS_VARIABLE

TOTALS = ("steps", "episodes", "violations", "hard_contacts")


def train_and_score(scenario: Scenario, folder: Path) -> list[dict[str, Any]]:
    for name, more in (("compiling", ["--steps", "1"]), ("run", [])):
        run, start = folder / name, time.process_time()
        if status := cli.main(["train", "--scenario", scenario.name, "--out", str(run), *more]):
            raise SystemExit(status)
    row = {"scenario": scenario.name, "processor_seconds": round(time.process_time() - start, 1)}
    row |= {f"training_{key}": read_rows(run / "progress.csv")[-1][key] for key in TOTALS}
    settings = CompareSettings(
        (str(run),), ("guarded", "none"), (scenario.default_theta,), 1000, TEST_SEED, scenario
    )
    results = compare(settings, None, Workers(1))
    return [row | {k: v for k, v in result.summary.items() if k != "agent"} for result in results]


def main() -> None:
    os.environ[THREADS_VARIABLE] = "1"
    rows = []
    for name in ("random", "field"):
        with tempfile.TemporaryDirectory() as folder:
            rows += train_and_score(Scenario.load(name), Path(folder))
    write_csv(RESULTS / "default_training.csv", rows)


if __name__ == "__main__":
    main()
