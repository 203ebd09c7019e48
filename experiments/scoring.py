"""How every baseline is scored while it is tuned, and where the seeds of each purpose lie."""

import csv
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym import make_agent
from rtvcbf_gym.studies.benchmark.protocol import FIRST_SEED
from rtvcbf_gym.studies.common.rollout import Columns, agent_policy, fly, started_fleet

ROOT = Path(__file__).parent.parent
RESULTS = ROOT / "experiments" / "results"
RUNS = ROOT / "runs"

# Training draws its episodes from seeds above 2**62.
TUNING_SEED = 1_000_000
TEST_SEED = FIRST_SEED  # Nothing is chosen on these.
TUNING_THETAS = {"random": (0.3, 0.75, 0.9), "field": (0.5,)}


def read_rows(path: Path) -> list[dict[str, str]]:
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


def tuning_flight(
    agent: Any, shield: str, episodes: int, scenario: str = "random", batch: int = 0
) -> Columns:
    """Episodes on the tuning seeds, spread evenly over the tuning thetas.

    Each `batch` has seeds of its own.
    """
    first = TUNING_SEED + batch * episodes
    fleet = started_fleet(
        range(first, first + episodes),
        scenario=scenario,
        shield=shield,
        theta=np.resize(TUNING_THETAS[scenario], episodes),
    )
    return fly(fleet, agent_policy(fleet, make_agent(agent, fleet))).columns()


def tuning_score(agent: Any, shield: str, episodes: int = 900, **where: Any) -> float:
    """The mean return under the default reward, whatever reward the agent was trained on."""
    return float(tuning_flight(agent, shield, episodes, **where)["return"].mean())
