"""Says which agent failed, where and when, in one line."""

import contextlib
import inspect
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtvcbf_gym.agents.adapters import LoopAgent
from rtvcbf_gym.agents.base import Agent, BatchAgent, FunctionAgent
from rtvcbf_gym.agents.lidar import LidarAgent
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.common.parallel import leave_trace
from rtvcbf_gym.studies.common.rollout import agent_policy
from rtvcbf_gym.support.checks import InputError, MissingExtraError, as_floats
from rtvcbf_gym.support.user_code import FAILURES, cause_of, definition_of, place_of

# Of this many tosses of a coin, one side leads by so many in 2 of 10 million tries.
ROUNDS, LEAD = 40, 32


class AgentError(InputError):
    """An agent raised, or gave an action that cannot be flown."""


def failure(who: str, seeds: Sequence[int], time: float | None, cause: str) -> AgentError:
    """`seeds` are those that may be to blame."""
    place = f"seed {seeds[0]}" if len(seeds) == 1 else f"seeds {seeds[0]} to {seeds[-1]}"
    when = "" if time is None else f" at t = {time:g} s"
    return AgentError(f"{who} failed on {place}{when}: {cause}")


@contextlib.contextmanager
def loading(agent: str) -> Iterator[None]:
    """Around the import or the construction of an agent, which runs a user's code."""
    try:
        yield
    except (InputError, MissingExtraError, Warning):
        raise
    except FAILURES as error:
        cause = cause_of(error) + place_of(error)
        raise AgentError(f"cannot load the agent {agent!r}: {cause}") from error


class CheckedPolicy:
    """`agent_policy`, which raises `AgentError`. `who` names the agent and its cell.

    Past a violation the episode is over, and an agent need not expect what it sees there. If it
    fails for such a craft alone, that action is NaN, which `fly_on` takes for an unknown depth.
    """

    def __init__(
        self, fleet: Fleet, agent: Agent, who: str, seeds: Sequence[int], memoryless: bool
    ) -> None:
        self.agent, self.who, self.seeds = agent, who, np.array(seeds, object)
        self.adapted: Agent = agent  # as `make_agent` gave it
        self.own: Any = agent.agent if isinstance(agent, LoopAgent) else agent
        self.logs = fleet.simulation.batch.logs
        self.observations = self._shown(fleet)
        self.policy, self.shape = agent_policy(fleet, agent, self.observations), fleet.actions.shape
        if memoryless and type(agent).predict is BatchAgent.predict:
            self.policy = self._running_only
        self.excused = np.zeros(len(seeds), bool)
        self.time = 0.0

    def _shown(self, fleet: Fleet) -> Any:
        return fleet.simulation.batch.observations

    def __call__(self, running: Any) -> Any:
        self.excused |= self.logs["cost"] > 0.0
        self.time = float(self.logs["time"][running.argmax()])
        if isinstance(self.own, FunctionAgent):
            return self._one_by_one(running)
        leave_trace(-1, self.time)
        try:
            actions = as_floats(self.policy(running), "the agent's action")
        except FAILURES as error:
            suspects = self._suspects(running, error)
            raise self._failure(suspects, cause_of(error), place_of(error)) from error
        if actions.shape != self.shape:
            cause = f"the agent's actions must have shape {self.shape}, got shape {actions.shape}"
            raise self._failure(np.flatnonzero(running), cause)
        if np.isfinite(actions).all():
            return actions
        bad = np.flatnonzero(running & ~self.excused & ~np.isfinite(actions).all(axis=1))
        if len(bad):
            cause = f"the agent's action must be finite, got {actions[bad[0]].tolist()}"
            raise self._failure(bad[:1], cause)
        return np.where(running[:, None], actions, 0.0)

    def _running_only(self, running: Any) -> Any:
        actions = np.zeros(self.shape)
        actions[running] = self.agent.predict(self.observations[running])[0]
        return actions

    def _one_by_one(self, running: Any) -> Any:
        actions, seen = np.zeros(self.shape), self.observations.copy()
        for i in np.flatnonzero(running).tolist():
            leave_trace(i, self.time)
            try:
                actions[i] = self.own.act(seen[i], i)
            except FAILURES as error:
                if not self.excused[i]:
                    raise self._failure([i], cause_of(error), place_of(error)) from error
                actions[i] = np.nan
        leave_trace(-1, self.time)
        return self.agent.follow(actions, seen) if isinstance(self.agent, LoopAgent) else actions

    def _suspects(self, running: Any, error: BaseException) -> Any:
        """The first copy whose observation alone raises the same, or else all that are running."""

        def raises(i: int) -> bool:
            try:
                self.agent.predict(
                    self.observations[[i]],
                    state=None,
                    episode_start=np.ones(1, bool),
                    deterministic=True,
                )
            except FAILURES as again:
                return (type(again), place_of(again)) == (type(error), place_of(error))
            return False

        copies = np.flatnonzero(running)
        return next(([i] for i in copies.tolist() if raises(i)), copies)

    def _failure(self, copies: Any, cause: str, place: str = "") -> AgentError:
        """With no `place` from a traceback, it names the function that gave the action."""
        function = getattr(self.own, "function", self.own.predict)
        place = place or definition_of(inspect.unwrap(function))
        return failure(self.who, self.seeds[copies].tolist(), self.time, cause + place)


class LidarPolicy(CheckedPolicy):
    """Flies the episodes of the lidar ids, in the fleet's shorter steps so that counts compare."""

    def __init__(self, fleet: Fleet, agent: LidarAgent, *checks: Any) -> None:
        batch, self.scanner = fleet.simulation.batch, agent.scanner
        self.known, self.held_steps, self.steps = (batch.beliefs, batch.tracks), agent.held_steps, 0
        super().__init__(fleet, agent.agent, *checks)
        self.adapted, fleet.screen.shows_rays = agent, True

    def _shown(self, fleet: Fleet) -> Any:
        return self.scanner.scan(*self.known)

    def __call__(self, running: Any) -> Any:
        if self.steps % self.held_steps == 0:
            self.observations[...] = self.scanner.scan(*self.known)
            self.held, self.earlier = super().__call__(running), self.known[0].copy()
        self.excused |= self.logs["cost"] > 0.0
        self.steps += 1
        thrusts = self.scanner.follow(*self.known, self.earlier, np.nan_to_num(self.held))
        thrusts[running & ~np.isfinite(self.held).all(axis=1)] = np.nan
        return thrusts


def shares_memory(agent: FunctionAgent, one: Any, other: Any) -> bool:
    """Whether its action in an episode depends on which of two observations another has just had.

    The two come in a random order, so that neither its own memory nor its own noise can tell.
    """

    def change(between: Any) -> Any:
        before = agent.act(one.copy(), 0).copy()
        agent.act(between.copy(), 1)
        return agent.act(one.copy(), 0) - before

    if not (change(one).any() or change(other).any()):
        return False
    orders, pair = np.random.default_rng(0).choice([1, -1], ROUNDS), (one, other)
    signs = [order * np.sign(np.subtract(*map(change, pair[::order]))) for order in orders]
    return bool((abs(np.sum(signs, axis=0)) >= LEAD).any())
