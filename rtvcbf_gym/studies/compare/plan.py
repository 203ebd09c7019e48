"""What a comparison flies, and the form of what it finds."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

from rtvcbf_gym.agents.loading import locate
from rtvcbf_gym.scenario.loading import load_scenario
from rtvcbf_gym.scenario.model import Scenario, settle_period
from rtvcbf_gym.shield.settings import SHIELDS, ShieldSettings, check_shield
from rtvcbf_gym.studies.common.cells import Cell
from rtvcbf_gym.studies.common.rollout import THETAS, Columns, Setup, has_noise
from rtvcbf_gym.support.checks import check_count, check_distinct, check_positive, check_theta

DEFAULT_AGENTS = ("constant", "lqr", "lqr-fast", "ppo")
DRAWN_EPISODES = 2
ROBUST_SHIELDS = ("rtvcbf", "guarded")  # the ones that assume a theta
FORMAT_VERSION = 4
VERSION = "format_version"  # the column that says which version of the format stored an episode


@dataclass(frozen=True)
class CompareSettings:
    agents: tuple[str, ...] = DEFAULT_AGENTS
    shields: tuple[str, ...] = SHIELDS
    thetas: tuple[float, ...] = THETAS
    episodes: int = 200
    seed: int = 0
    scenario: Scenario = field(default_factory=lambda: load_scenario("random"))
    perturbation: str = "mixed"
    policy_period: float | None = None  # None: the scenario's default
    mismatch: bool = True  # also fly each robust shield with every other theta assumed
    navigation_error: str = "mixed"
    alpha: float = ShieldSettings.alpha  # of our cone program
    hostile: bool = False  # also audit each shield, for the picture of safety and price

    def __post_init__(self) -> None:
        settle_period(self)
        check_distinct(self.agents, "agents")
        check_distinct([check_shield(name) for name in self.shields], "shields")
        check_distinct([check_theta(theta) for theta in self.thetas], "thetas")
        check_positive(self.alpha, "alpha")
        check_count(self.episodes, "episodes")
        check_count(self.seed, "seed", 0)

    @property
    def shown_theta(self) -> float:
        """The theta of the pictures that show only one."""
        return min(self.thetas, key=lambda theta: abs(theta - self.scenario.default_theta))

    @property
    def errors(self) -> str:
        """The kinds of error that are flown, and an unusual alpha, in words."""
        navigation = f", navigation error {self.navigation_error}"
        alpha = f", α = {self.alpha:g}" if self.alpha != ShieldSettings.alpha else ""
        return f"perturbation {self.perturbation}{navigation * has_noise(self.scenario)}{alpha}"

    def setup(self, shield: str, theta: float) -> Setup:
        return Setup(
            self.scenario,
            shield,
            theta,
            None,
            self.perturbation,
            self.policy_period,
            self.navigation_error,
            self.alpha,
        )

    def cells(self, renamed: Mapping[str, str] | None = None) -> list[Cell]:
        """Stored blocks are numbered in this order. `renamed` gives agents another source."""
        seeds, cells = range(self.seed, self.seed + self.episodes), []
        sources = {agent: locate((renamed or {}).get(agent, agent)) for agent in self.agents}
        for agent, shield, theta in product(self.agents, self.shields, self.thetas):
            drawn = DRAWN_EPISODES if theta == self.shown_theta else 0
            cells.append(Cell(agent, sources[agent], self.setup(shield, theta), seeds, drawn))
        return cells + [
            replace(cell, setup=replace(cell.setup, shield_theta=assumed), drawn=0)
            for cell, assumed in product(cells, self.thetas)
            if self.mismatch and cell.shield in ROBUST_SHIELDS and assumed != cell.theta
        ]


class Result(NamedTuple):
    cell: Cell
    columns: Columns
    summary: dict[str, Any]

    @property
    def matched(self) -> bool:
        return self.cell.assumed_theta == self.cell.theta

    @property
    def earlier(self) -> int:
        """How many of its episodes were stored by an earlier release."""
        return int((self.columns[VERSION] < FORMAT_VERSION).sum())


def label(cell: Cell) -> dict[str, Any]:
    return {"agent": cell.agent, "shield": cell.shield, "theta": cell.theta}
