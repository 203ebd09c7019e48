"""The batch that a run learns on. It builds no `info` for a running copy, which saves much time."""

from collections import Counter, defaultdict
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv

from rtvcbf_gym.agents.features import LIMIT, PilotInterface
from rtvcbf_gym.constraints.records import DOCKED, HARD_CONTACT, RUNNING, TIMEOUT
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.sim.reward import DEFAULT_WEIGHTS, flight_cost
from rtvcbf_gym.socp.status import GUARDED
from rtvcbf_gym.training.settings import TrainSettings

# The charge for a brisk arrival starts at this share of the docking speed.
GENTLE_SHARE = 0.86


def fleet_for(settings: TrainSettings, count: int, shield: str) -> Fleet:
    """Copies of the run's task, spread evenly over its range of theta."""
    hyper = settings.hyperparameters
    keywords = {
        "interface": settings.interface,
        "shield": shield,
        "scenario": settings.scenario,
        "theta": np.linspace(settings.theta[0], settings.theta[1], count),
        "perturbation": settings.perturbation,
        "navigation_error": settings.navigation_error,
        "policy_period": settings.policy_period,
        "correction_penalty": 0.0 if shield == "none" else hyper["correction_penalty"],
        "reward_weights": {name: hyper[f"reward_{name}"] for name in DEFAULT_WEIGHTS},
    }
    return Fleet(count, keywords)


class TrainingEnv(VecEnv):
    """Counts what happens in `totals`, and keeps each episode's end in `endings`."""

    render_mode = None

    def __init__(self, fleet: Fleet, seen: spaces.Box, limit: float) -> None:
        actions = spaces.Box(-limit, limit, (fleet.scenario.dimensions,), np.float32)
        super().__init__(fleet.simulation.count, seen, actions)
        self.fleet, self.batch = fleet, fleet.simulation.batch
        self.totals: Counter[str] = Counter()
        self.endings: defaultdict[str, list[float]] = defaultdict(list)
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, int)
        self._delta_v = np.zeros(self.num_envs)
        self._actions: Any = None

    def observe(self) -> Any:
        raise NotImplementedError

    def act(self, actions: Any) -> Any:
        """Carry out the learner's actions, and return their rewards."""
        raise NotImplementedError

    def last_info(self, i: int) -> dict[str, Any]:
        """What the learner must know of a copy's end, beside that it ended."""
        return {}

    def reset(self) -> Any:
        self.fleet.restart(list(range(self.num_envs)), self._seeds)
        self._reset_seeds()
        self._returns[:], self._lengths[:], self._delta_v[:] = 0.0, 0, 0.0
        return self.observe()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        rewards, logs = self.act(self._actions), self.batch.logs
        self._returns += rewards
        self._lengths += 1
        done = logs["outcome"] != RUNNING
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        ended = np.flatnonzero(done).tolist()
        for i in ended:
            episode = {"r": float(self._returns[i]), "l": int(self._lengths[i])}
            infos[i] = {"episode": episode} | self.last_info(i)
        if ended:  # In training, a violation ends the episode.
            last = logs[ended]
            self.totals["episodes"] += len(ended)
            self.totals["violations"] += int(last["cost"].sum())
            self.totals["hard_contacts"] += int((last["outcome"] == HARD_CONTACT).sum())
            docked = last["outcome"] == DOCKED
            costs = flight_cost(self.fleet.scenario, last["time"], self._delta_v[ended])
            self.endings["docking_rate"] += docked.tolist()
            self.endings["mean_return"] += self._returns[ended].tolist()
            self.endings["mean_time"] += last["time"].tolist()
            self.endings["flight_cost"] += costs[docked].tolist()
            self.fleet.restart(ended)
            self._returns[ended], self._lengths[ended], self._delta_v[ended] = 0.0, 0, 0.0
        return self.observe(), rewards.astype(np.float32), done, infos

    def fly(self, actions: Any) -> tuple[Any, Any]:
        """One step of the environment: each copy's reward, and whether it was corrected."""
        logs = self.batch.logs
        running = logs["outcome"] == RUNNING
        self.fleet.step(actions)
        self._delta_v += running * logs["delta_v"]
        self.totals["environment_steps"] += int(np.count_nonzero(running))
        corrected = running & (logs["correction"] > 0.0)
        if self.fleet.shield.active:
            for name, flags in (
                ("infeasible_steps", running & (logs["status"] > GUARDED)),
                ("interventions", corrected),
                ("uncertified_steps", running & (logs["certificate"] != CERTIFIED)),
            ):
                self.totals[name] += int(np.count_nonzero(flags))
        return running * logs["reward"], corrected

    def close(self) -> None:
        pass

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise AttributeError("a run's settings are fixed")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise AttributeError("a run's copies have no methods of their own")

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class PlainEnv(TrainingEnv):
    """The environment as it is, but for a `charge` on each step that the shield corrects.

    An action within `limit` is flown times `factor`.
    """

    def __init__(
        self, fleet: Fleet, limit: float = 1.0, factor: float = 1.0, charge: float = 0.0
    ) -> None:
        super().__init__(fleet, fleet.observation_space, limit)
        self.factor, self.charge = factor, charge

    def observe(self) -> Any:
        return self.batch.observations.copy()

    def act(self, actions: Any) -> Any:
        rewards, corrected = self.fly(self.factor * actions)
        return rewards - self.charge * corrected

    def last_info(self, i: int) -> dict[str, Any]:
        return {
            "TimeLimit.truncated": self.batch.logs["outcome"][i] == TIMEOUT,
            "terminal_observation": self.batch.observations[i].copy(),
        }


class PilotEnv(TrainingEnv):
    """The learner sees a pilot's features, and the velocity it names is held for several steps."""

    def __init__(self, fleet: Fleet, interface: PilotInterface, hyper: dict[str, Any]) -> None:
        seen = spaces.Box(-LIMIT, LIMIT, (interface.feature_spec.size,), np.float32)
        super().__init__(fleet, seen, LIMIT)
        self.interface, self.hyper = interface, hyper
        self.held_steps = max(
            1, round(hyper["hold"] * interface.crossing_time / fleet.policy_period)
        )

    def observe(self) -> Any:
        seen = self.batch.observations.astype(float)
        return self.interface.features(seen, self.fleet.shield_theta).astype(np.float32, order="C")

    def act(self, actions: Any) -> Any:
        hyper, seen = self.hyper, self.batch.observations
        wanted = self.interface.velocity(seen.astype(float), actions)
        rewards = np.zeros(self.num_envs)
        for _ in range(self.held_steps):
            reward, corrected = self.fly(self.interface.thrust(seen, wanted))
            rewards += reward - hyper["corrected_step_penalty"] * corrected

        # The guard trims a fast arrival with a tiny correction, so that charge teaches no margin.
        outcome, resting = self.batch.logs["outcome"], self.batch.world["resting_velocity"]
        velocity = (self.batch.crafts["velocity"] - resting)[:, : self.fleet.scenario.dimensions]
        share = np.hypot.reduce(velocity, axis=1) / self.fleet.scenario.docking_speed
        brisk = np.clip((share - GENTLE_SHARE) / (1.0 - GENTLE_SHARE), 0.0, 1.0)
        rewards -= hyper["arrival_penalty"] * brisk**2 * (outcome == DOCKED)
        # A flat charge for a crash gives no slope toward braking. Under the guard there is none.
        crashed = (outcome == HARD_CONTACT) | (self.batch.logs["cost"] > 0.0)
        rewards -= hyper["impact_penalty"] * np.maximum(0.0, share - 1.0) * crashed
        return rewards - hyper["reward_failure"] * (outcome == TIMEOUT)
