"""Runs the training snippet of docs/training.md, and scores it: `python -m experiments.snippet`."""

import contextlib
import re
from typing import Any

from experiments.scoring import RESULTS, ROOT, RUNS, TEST_SEED
from rtvcbf_gym.studies.compare import PAPER_THETA, CompareSettings, compare
from rtvcbf_gym.studies.parallel import Workers
from rtvcbf_gym.support.files import write_csv

SEEDS = (0, 1, 2)


def score(agent: str) -> list[dict[str, Any]]:
    settings = CompareSettings((agent,), ("guarded", "none"), (PAPER_THETA,), 1000, TEST_SEED)
    return [result.summary for result in compare(settings, None, Workers(1))]


def train_and_score(seed: int) -> list[dict[str, Any]]:
    page = (ROOT / "docs" / "training.md").read_text("utf-8")
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "300_000" in c)
    folder = RUNS / "snippet" / str(seed)
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        exec(code.replace("seed=0", f"seed={100 * seed}"), {})
    return [row | {"agent": f"snippet-{seed}"} for row in score(str(next(folder.glob("*.zip"))))]


def main() -> None:
    rows = dict(Workers().run(train_and_score, SEEDS))
    write_csv(
        RESULTS / "snippet.csv", score("constant") + [row for i in sorted(rows) for row in rows[i]]
    )


if __name__ == "__main__":
    main()
