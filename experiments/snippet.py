"""Runs the training snippet of docs/training.md, and scores it: `python -m experiments.snippet`.

Finished models are kept in runs/snippet.
"""

import contextlib
import re
from itertools import product
from typing import Any

from experiments.scoring import RESULTS, ROOT, RUNS, TEST_SEED, TUNING_SEED
from rtvcbf_gym.agents.classical import ConstantAgent
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import Columns, agent_policy, started_fleet
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.studies.compare import PAPER_THETA, CompareSettings, compare
from rtvcbf_gym.support.files import write_csv

SEEDS = (0, 1, 2)
VELOCITIES = list(product((0.35, 0.5, 0.65, 0.8), (-0.1, -0.01, 0.08)))


def score(agent: str) -> list[dict[str, Any]]:
    settings = CompareSettings((agent,), ("guarded", "none"), (PAPER_THETA,), 1000, TEST_SEED)
    return [result.summary for result in compare(settings, None, Workers(1))]


def train_and_score(seed: int) -> list[dict[str, Any]]:
    page = (ROOT / "docs" / "training.md").read_text("utf-8")
    (code,) = (c for c in re.findall(r"```python\n(.*?)```", page, re.DOTALL) if "300_000" in c)
    folder = RUNS / "snippet" / str(seed)
    folder.mkdir(parents=True, exist_ok=True)
    if not any(folder.glob("*.zip")):
        with contextlib.chdir(folder):
            exec(code.replace("seed=0", f"seed={100 * seed}"), {})
    return [row | {"agent": f"snippet-{seed}"} for row in score(str(next(folder.glob("*.zip"))))]


def constant_velocity() -> dict[str, Any]:
    """The trivial policy of the snippet's own action space: the best of a grid."""

    def flown(action: tuple[float, float], first: int, count: int) -> Columns:
        fleet = started_fleet(range(first, first + count), shield="guarded", action="velocity")
        return fly_on(fleet, agent_policy(fleet, ConstantAgent(action)))

    best = max(VELOCITIES, key=lambda action: flown(action, TUNING_SEED, 150)["return"].mean())
    label = {"agent": f"constant velocity {best}", "shield": "guarded", "theta": PAPER_THETA}
    return label | summarise(flown(best, TEST_SEED, 1000))


def main() -> None:
    trained = dict(Workers().run(train_and_score, SEEDS))
    rows = [*score("constant"), constant_velocity()]
    write_csv(RESULTS / "snippet.csv", rows + [row for i in sorted(trained) for row in trained[i]])


if __name__ == "__main__":
    main()
