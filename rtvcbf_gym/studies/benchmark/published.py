"""The shipped baselines' scores, which `python -m experiments.baselines` writes.

Each agent has a file for each task, so that those flown apart never collide.
"""

import gzip
import json
import zlib
from collections.abc import Iterable
from itertools import product
from pathlib import Path

from rtvcbf_gym.agents.loading import SHIPPED
from rtvcbf_gym.sim.interfaces import LIDAR, THRUST
from rtvcbf_gym.studies.benchmark.entry import BOTH, BY_HAND, LEARNED
from rtvcbf_gym.studies.benchmark.protocol import GUARDED, TASKS
from rtvcbf_gym.studies.benchmark.scores import Episodes, Place, Score
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import atomic_path, digest

FOLDER = Path(__file__).with_name("baselines")
BASELINES = ("constant", "lqr", "lqr-fast", "mpc", "ppo", "ppo-rtvcbf", "ppo-unshielded")
REFERENCE = "lqr-fast"  # Costs are given over its cost.
# To keep the files small, costs are rounded, and few episodes are kept where no ratio needs them.
COST_DECIMALS, UNSHIELDED_EPISODES = 3, 25

Scores = dict[Place, Score]


def kind_of(baseline: str, dimensions: int) -> tuple[str, str]:
    """Its interface, and how it was made."""
    if baseline not in SHIPPED:
        return THRUST, BY_HAND
    return (LIDAR, LEARNED) if dimensions == 3 else (THRUST, BOTH)


def by_place(scores: Iterable[Score]) -> Scores:
    return {score.place: score for score in scores}


def read_published() -> dict[str, Scores]:
    """By baseline. One that has not been flown has no scores."""
    return {
        agent: by_place(score for task in TASKS for score in read_task(agent, task))
        for agent in BASELINES
    }


def read_task(agent: str, task: str) -> list[Score]:
    path = _file(agent, task)
    try:
        return list(map(Score.model_validate, json.loads(gzip.decompress(path.read_bytes()))))
    except FileNotFoundError:
        return []
    except (OSError, EOFError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"{path} is damaged; install rtvcbf-gym again") from error


def published_digest() -> str:
    return digest(filter(Path.exists, (_file(*names) for names in product(BASELINES, TASKS))))


def publish(agent: str, task: str, scores: Iterable[Score]) -> None:
    text = f"[{','.join(_shortened(score).model_dump_json() for score in scores)}]"
    with atomic_path(_file(agent, task)) as scratch:
        scratch.write_bytes(gzip.compress(text.encode(), mtime=0))


def _file(agent: str, task: str) -> Path:
    return FOLDER / f"{agent}_{task}.json.gz"


def _shortened(score: Score) -> Score:
    kept = slice(None if score.shield == GUARDED else UNSHIELDED_EPISODES)
    episodes = Episodes(
        outcome=score.episodes.outcome[kept],
        flight_cost=[round(cost, COST_DECIMALS) for cost in score.episodes.flight_cost[kept]],
    )
    return score.model_copy(update={"episodes": episodes})
