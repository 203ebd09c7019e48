"""What the benchmark flies. People cite it, so any change here takes a new `VERSION`."""

from dataclasses import dataclass

from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.shield.settings import MODES, check_shield
from rtvcbf_gym.studies.common.cells import Cell
from rtvcbf_gym.studies.common.rollout import Setup
from rtvcbf_gym.support.checks import InputError, check_count, check_distinct, check_name

VERSION = 2
FIRST_SEED, EPISODES = 2_000_000, 1000
GUARDED, UNSHIELDED = SHIELDS = ("guarded", "none")
PERTURBATION = NAVIGATION_ERROR = "mixed"
POLICY_PERIOD = 1.0  # s


@dataclass(frozen=True)
class Task:
    name: str  # of a built-in scenario
    thetas: tuple[float, ...]
    headline: float  # the theta to quote, if only one is
    since: int = 1  # the first version of the protocol that has it

    @property
    def scenario(self) -> Scenario:
        return Scenario.load(self.name)

    @property
    def dimensions(self) -> int:
        return self.scenario.dimensions

    def cell(self, agent: str, source: str, shield: str, theta: float, episodes: int) -> Cell:
        setup = Setup(
            self.scenario, shield, theta, None, PERTURBATION, POLICY_PERIOD, NAVIGATION_ERROR
        )
        return Cell(agent, source, setup, range(FIRST_SEED, FIRST_SEED + episodes), task=self.name)


TASKS = {
    task.name: task
    for task in (
        Task("random", (0.0, 0.3, 0.5, 0.75, 0.9), headline=0.75),
        Task("field", (0.0, 0.3, 0.5, 0.75), headline=0.5),
        Task("field-late", (0.3, 0.5), headline=0.5),
        Task("field-dense", (0.5,), headline=0.5, since=2),
        Task("field-fast", (0.5,), headline=0.5, since=2),
    )
}


def cell_count(version: int) -> int:
    """A later version only adds cells."""
    return len(SHIELDS) * sum(len(t.thetas) for t in TASKS.values() if t.since <= version)


@dataclass(frozen=True)
class Selection:
    """A part of the protocol. With fewer `episodes` it is a quick look, and not the protocol."""

    tasks: tuple[str, ...] = tuple(TASKS)
    thetas: tuple[float, ...] | None = None  # None: all of each task's
    episodes: int = EPISODES
    shield: str = GUARDED  # Another takes the guard's place, and is not the protocol either.

    def __post_init__(self) -> None:
        check_shield(self.shield, MODES)
        check_distinct([check_name(name, TASKS, "task") for name in self.tasks], "tasks")
        if check_count(self.episodes, "episodes") > EPISODES:
            raise InputError(f"episodes must be at most the protocol's {EPISODES:,}")
        if self.thetas is not None:
            check_distinct(self.thetas, "thetas")
            known = sorted({theta for name in self.tasks for theta in TASKS[name].thetas})
            if unknown := [theta for theta in self.thetas if theta not in known]:
                raise InputError(
                    f"the protocol has no θ = {unknown[0]:g} on {' or '.join(self.tasks)}; choose "
                    f"from {', '.join(f'{theta:g}' for theta in known)}"
                )

    @property
    def conditions(self) -> list[tuple[Task, float]]:
        """Each task with each theta, in the protocol's order."""
        return [
            (task, theta)
            for task in TASKS.values()
            for theta in task.thetas
            if task.name in self.tasks and (self.thetas is None or theta in self.thetas)
        ]
