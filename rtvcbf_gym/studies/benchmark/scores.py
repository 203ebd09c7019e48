"""An agent's score in one cell of the protocol, as it is stored and as two are compared."""

import math
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, model_validator

from rtvcbf_gym.studies.benchmark.protocol import TASKS
from rtvcbf_gym.studies.common.cells import Cell
from rtvcbf_gym.studies.common.rollout import Columns, simulator_digest
from rtvcbf_gym.studies.common.statistics import cost_ratio, costs, summarise

# An agent that docks less often is scored on its easy episodes, so its cost is not shown.
LEAST_DOCKING = 0.9
DIGITS = 7  # that are stored of each number
# The columns that are stored for each episode.
RECORDED = (
    "outcome", "flight_cost", "time", "delta_v", "depth", "steps", "intervened_steps",
    "uncertified_steps",
)  # fmt: skip
_RATES = ("docking", "violation", "hard_contact")
_COUNTED = (
    *(f"{name}_{part}" for name in _RATES for part in ("rate", "low", "high")),
    *("episodes", "lost_rate", "new_debris_rate"),
)
_SHOWN = (
    *_COUNTED,
    *("flight_cost_mean", "flight_cost_low", "flight_cost_high", "deepest", "median_depth"),
    *("intervened_share", "intervened_low", "intervened_high", "uncertified_share"),
)

Number = Annotated[int | float, BeforeValidator(lambda value: math.nan if value is None else value)]
Place = tuple[str, str, float]  # a task, a shield and a theta


class Stored(BaseModel):
    """A number that is unknown is NaN here, and null in a file."""

    model_config = ConfigDict(frozen=True, defer_build=True, ser_json_inf_nan="null")


class Episodes(Stored):
    """A list for each column, in the order of the seeds. Other columns are kept as they are."""

    model_config = ConfigDict(extra="allow")

    outcome: list[str]
    flight_cost: list[Number]


class Score(Stored):
    task: str
    shield: str
    theta: float
    fingerprint: str  # of the agent that flew it
    simulator: str  # a digest of the plant's and the guard's source
    figures: dict[str, Number]
    episodes: Episodes

    @classmethod
    def of(cls, cell: Cell, fingerprint: str, columns: Columns) -> Self:
        episodes = {name: [*map(rounded, columns[name].tolist())] for name in RECORDED}
        return cls(
            task=cell.task,
            shield=cell.shield,
            theta=cell.theta,
            fingerprint=fingerprint,
            simulator=simulator_digest(),
            figures={name: rounded(value) for name, value in summarise(columns).items()},
            episodes=Episodes(**episodes),
        )

    @model_validator(mode="after")
    def _whole(self) -> Self:
        thetas = TASKS[self.task].thetas if self.task in TASKS else ()
        if self.theta not in thetas:
            raise ValueError(f"{self.place} is no cell of the protocol")
        if missing := [name for name in _SHOWN if name not in self.figures]:
            raise ValueError(f"it lacks the figure {missing[0]}")
        if unknown := [name for name in _COUNTED if not math.isfinite(self.figures[name])]:
            raise ValueError(f"its figure {unknown[0]} is no number")
        if not 0 < len(self.episodes.outcome) == len(self.episodes.flight_cost) <= self.count:
            raise ValueError("its lists of episodes have wrong lengths")
        return self

    @property
    def place(self) -> Place:
        return self.task, self.shield, self.theta

    @property
    def count(self) -> int:
        return int(self.figures["episodes"])

    @property
    def columns(self) -> Columns:
        return {name: np.array(getattr(self.episodes, name)) for name in Episodes.model_fields}

    @property
    def docks_enough(self) -> bool:
        return self.figures["docking_rate"] >= LEAST_DOCKING


def rounded(value: Any) -> Any:
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value


def paired_ratio(ours: Score, theirs: Score | None) -> dict[str, float] | None:
    """Of the mean costs, on the seeds where both docked.

    None if either docks too seldom, or if `theirs` lacks some of our seeds.
    """
    if theirs is None or not (ours.docks_enough and theirs.docks_enough):
        return None
    own, other = costs(ours.columns), costs(theirs.columns)
    if len(other) < len(own):
        return None
    pairs = np.array([own, other[: len(own)]])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    return cost_ratio(pairs[:1], pairs[1:]) if pairs.size else None
