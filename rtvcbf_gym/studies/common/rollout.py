"""Flies an agent through a batch of seeded episodes and measures each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtvcbf_gym.agents.base import Agent
from rtvcbf_gym.constraints.records import HARD_CONTACT, OUTCOMES, RUNNING
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.scenario.model import Scenario, settle_period
from rtvcbf_gym.shield.settings import CERTIFIED, MODEL_MISMATCH, MODES, NEW_DEBRIS, ShieldSettings
from rtvcbf_gym.sim.reward import flight_cost
from rtvcbf_gym.socp import status
from rtvcbf_gym.support.checks import check_array
from rtvcbf_gym.support.jit import SIMULATION, source_digest

Columns = dict[str, Any]  # arrays of one length, an episode a row
THETAS = (0.0, 0.3, 0.5, 0.75, 0.9)
# Episodes flown together. It is fixed, so that no result depends on the number of workers.
BLOCK = 250


@dataclass(frozen=True)
class Setup:
    """The environment's keywords that a study varies. Cells, attacks and cases each hold one."""

    scenario: Scenario
    shield: str
    theta: Any  # one, or one for each copy
    shield_theta: float | None
    perturbation: str
    policy_period: Any  # None is the scenario's default.
    navigation_error: str = "mixed"
    alpha: float = ShieldSettings.alpha

    def __post_init__(self) -> None:
        settle_period(self)
        if self.shield not in MODES:  # Only our cone program has one.
            object.__setattr__(self, "alpha", ShieldSettings.alpha)

    @property
    def assumed_theta(self) -> Any:
        return self.theta if self.shield_theta is None else self.shield_theta

    def start_seeds(self, seeds: Sequence[int], render_mode: str | None = None) -> Fleet:
        """A fleet with a copy for each seed."""
        return started_fleet(seeds, **vars(self), render_mode=render_mode)

    def start(self, values: Any, render_mode: str | None = None, name: str = "") -> Fleet:
        """A fleet with a copy for each row of `values`, the vectors that fix episodes."""
        fleet = Fleet(len(values), vars(self) | {"render_mode": render_mode})
        fleet.simulation.episode_names[:] = [name] * len(values)
        fleet.start_from(check_array(values, (len(values), len(fleet.simulation.low)), "values"))
        return fleet


class Tally:
    """Totals over each copy's episode. `add` is called after every step."""

    def __init__(self, fleet: Fleet) -> None:
        self.logs = logs = fleet.simulation.batch.logs
        self.scenario, self.own_shield, count = fleet.scenario, fleet.shield.own, len(logs)
        self.running = np.ones(count, bool)
        self.sums = {name: np.zeros(count) for name in ("reward", "delta_v", "correction")}
        margins = ["clearance_debris", "clearance_los"]
        margins += ["spare_speed"] * fleet.simulation.has_speed_limit
        self.least = {name: np.full(count, np.inf) for name in margins}
        self.peak_thrust = np.zeros(count)
        self.statuses = np.zeros((count, len(status.STATUS_NAMES)), np.int64)
        self.first_status = np.arange(count) * len(status.STATUS_NAMES)
        self.intervened = np.zeros(count, np.int64)
        self.uncertified, self.new_debris, self.lost = np.zeros((3, count), np.int64)
        self.certified_start = logs["certificate"] == CERTIFIED
        self.was_certified = self.certified_start.copy()

    def add(self) -> None:
        logs, running = self.logs, self.running
        for name, total in self.sums.items():
            total += logs[name] * running
        for name, least in self.least.items():
            np.minimum(least, logs[name], out=least, where=running)
        np.maximum(self.peak_thrust, logs["peak_thrust"], out=self.peak_thrust, where=running)
        self.statuses.ravel()[self.first_status + logs["status"]] += running
        self.intervened += running & (logs["correction"] > 0.0)
        self._add_certificates(logs["certificate"])
        self.running = running & (logs["outcome"] == RUNNING)

    def _add_certificates(self, certificate: Any) -> None:
        """A certificate is lost if it ends for any cause but a newly detected cluster."""
        certified = certificate == CERTIFIED
        if self.own_shield:  # It is not asked at a reset, so its first step stands for the start.
            self.certified_start |= certified & self.running & (self.statuses.sum(axis=1) == 1)
        self.was_certified |= certified & self.running
        uncertified = self.running & ~certified
        if uncertified.any():
            blocked = certificate == NEW_DEBRIS
            # Harm in a certified step reads as a mismatch, and that step may be the first.
            harm = (self.logs["cost"] > 0.0) | (self.logs["outcome"] == HARD_CONTACT)
            had_one = self.was_certified | (harm & (certificate == MODEL_MISMATCH))
            self.uncertified += uncertified
            self.new_debris += uncertified & blocked
            self.lost += uncertified & ~blocked & had_one

    def columns(self) -> Columns:
        steps = self.statuses.sum(axis=1)
        return {
            "outcome": np.array(OUTCOMES)[self.logs["outcome"]],
            "time": self.logs["time"].copy(),
            "delta_v": self.sums["delta_v"],
            **self.least,
            "peak_thrust": self.peak_thrust,
            "return": self.sums["reward"],
            "steps": steps,
            "intervened_steps": self.intervened,
            "guarded_steps": self.statuses[:, status.GUARDED],
            "infeasible_joint_steps": self.statuses[:, status.INFEASIBLE_JOINT],
            "infeasible_thrust_steps": self.statuses[:, status.INFEASIBLE_THRUST],
            "uncertified_steps": self.uncertified,
            "mean_correction": self.sums["correction"] / steps,
            "flight_cost": flight_cost(self.scenario, self.logs["time"], self.sums["delta_v"]),
            "new_debris_steps": self.new_debris,
            "lost_steps": self.lost,
            "certified_start": self.certified_start.astype(np.int64),
        } | self._of_own_shield()

    def _of_own_shield(self) -> Columns:
        if self.own_shield is None:
            return {}
        return {"call_seconds": np.divide(self.own_shield.seconds, self.own_shield.calls)}


def simulator_digest() -> str:
    """Of the source of the plant and the guard."""
    return source_digest(SIMULATION)


def has_noise(scenario: Scenario) -> bool:
    """Whether the choice of `navigation_error` changes anything in it."""
    others = scenario.disturbance, scenario.thrusters.jitter
    return any([*scenario.navigation.bounds.values(), *others])


def fly(
    fleet: Fleet, policy: Callable[[Any], Any], watch: Callable[[], None] | None = None
) -> Tally:
    """Step a freshly started fleet until every episode has ended.

    `policy` is given the mask of running copies. `watch` runs at the start and after each step.
    """
    tally = Tally(fleet)
    while True:
        if watch is not None:
            watch()
        if not tally.running.any():
            return tally
        fleet.step(policy(tally.running))
        tally.add()


def agent_policy(fleet: Fleet, agent: Agent, seen: Any = None) -> Callable[[Any], Any]:
    """The agent is shown the fleet's observations, or whatever the array `seen` then holds."""
    observations = fleet.simulation.batch.observations if seen is None else seen
    state, first = None, True

    def policy(running: Any) -> Any:
        nonlocal state, first
        actions, state = agent.predict(
            observations.copy(),
            state=state,
            episode_start=np.full(len(running), first),
            deterministic=True,
        )
        first = False
        return actions

    return policy


def started_fleet(seeds: Sequence[int], **keywords: Any) -> Fleet:
    fleet = Fleet(len(seeds), keywords)
    fleet.restart(list(range(len(seeds))), seeds)
    return fleet


def clusters_of(fleet: Fleet) -> Any:
    """The true clusters at the start, as (copy, cluster, [position, velocity, radius, growth])."""
    clusters = fleet.simulation.batch.barriers[:, FIRST_DEBRIS:]
    sizes = np.stack([clusters["first_radius"], clusters["growth"]], axis=-1)
    n = fleet.scenario.dimensions
    return np.concatenate([clusters["origin"][..., :n], clusters["velocity"][..., :n], sizes], -1)


def clearance_of(columns: Columns) -> Any:
    return np.minimum(columns["clearance_debris"], columns["clearance_los"])


def violated(columns: Columns) -> Any:
    return (clearance_of(columns) < 0.0) | (columns.get("spare_speed", 0.0) < 0.0)
