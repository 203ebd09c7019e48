"""`rtvcbf train` with its defaults, on three seeds: `python -m experiments.default_training`.

The first release's default trains beside them, under the same load, as the peer for the time.

With the argument `field`, it times the default for `field` against the planar one instead.
"""

import argparse
import os
import tempfile
import time
from pathlib import Path
from typing import Any

from experiments.released import RELEASE, checkout, seconds_for
from experiments.scoring import RESULTS, TEST_SEED, read_rows
from rtvcbf_gym import cli
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.compare import PAPER_THETA, CompareSettings, compare
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.support.threads import THREADS_VARIABLE

RUNS = ((RELEASE, 0), ("HEAD", 0), ("HEAD", 1), ("HEAD", 2))


def totals_of(run: Path) -> dict[str, Any]:
    last = read_rows(run / "progress.csv")[-1]
    return {f"training_{k}": last[k] for k in ("steps", "episodes", "violations", "hard_contacts")}


def train_and_score(task: tuple[str, int]) -> list[dict[str, Any]]:
    commit, seed = task
    with checkout(commit) as code:
        run = code / "run"
        seconds_for(code, "train --steps 1")  # It compiles.
        seconds = seconds_for(code, f"train --seed {seed} --out run")
        totals = totals_of(run)
        settings = CompareSettings(
            (str(run),), ("guarded", "none"), (PAPER_THETA,), 1000, TEST_SEED
        )
        results = compare(settings, None, Workers(1))
    row = {"code": "first release" if commit == RELEASE else "now", "seed": seed}
    row["training_seconds"] = round(seconds, 1)
    row |= totals
    return [row | {k: v for k, v in r.summary.items() if k != "agent"} for r in results]


def timed(scenario: str) -> dict[str, Any]:
    """In seconds of the processor, which other work on the machine hardly changes."""
    with tempfile.TemporaryDirectory() as folder:
        for name, more in (("compiling", ["--steps", "1"]), ("run", [])):
            run, start = Path(folder, name), time.process_time()
            if status := cli.main(["train", "--scenario", scenario, "--out", str(run), *more]):
                raise SystemExit(status)
        seconds = round(time.process_time() - start, 1)
        return {"scenario": scenario, "processor_seconds": seconds} | totals_of(run)


def time_field() -> None:
    os.environ[THREADS_VARIABLE] = "1"
    rows = [timed("random"), timed("field")]
    for row in rows:
        row["over_planar"] = round(row["processor_seconds"] / rows[0]["processor_seconds"], 2)
    write_csv(RESULTS / "field_default_training.csv", rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="random", choices=("random", "field"))
    if parser.parse_args().scenario == "field":
        time_field()
        return
    rows = dict(Workers().run(train_and_score, RUNS))
    write_csv(RESULTS / "default_training.csv", (row for i in sorted(rows) for row in rows[i]))


if __name__ == "__main__":
    main()
