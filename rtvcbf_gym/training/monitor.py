"""Logs what happens during training, for TensorBoard, `progress.csv` and the progress bar."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from rtvcbf_gym.agents.network import NetworkAgent
from rtvcbf_gym.agents.pilot import agent_for
from rtvcbf_gym.constraints.records import DOCKED, RUNNING
from rtvcbf_gym.sim.reward import flight_cost
from rtvcbf_gym.training.environment import TrainingEnv, fleet_for
from rtvcbf_gym.training.export import network_of
from rtvcbf_gym.training.lagrangian import ConstrainedEnv
from rtvcbf_gym.training.settings import FIRST_SEED, TrainSettings

# Counted from the start of the run, across resumptions.
TOTALS = (
    "episodes",
    "violations",
    "hard_contacts",
    "infeasible_steps",
    "interventions",
    "uncertified_steps",
    "environment_steps",  # The three above are among these. A pilot's decision lasts several.
)
# Over the episodes since the last row. A cost is over those that docked.
MEANS = ("docking_rate", "mean_return", "mean_time", "flight_cost")
SOLO = ("unshielded_docking_rate", "unshielded_violation_rate", "unshielded_flight_cost")
ROW_STEPS = 16_384  # between two rows of the history
SOLO_FLIGHTS, SOLO_EPISODES = 20, 100  # About this many rows, and the last, fly with no shield.


def solo_flight(network: NetworkAgent, settings: TrainSettings) -> dict[str, float]:
    """How a policy does with the shield off. The learner never sees these episodes."""
    fleet = fleet_for(settings, SOLO_EPISODES, "none")
    fleet.restart(list(range(SOLO_EPISODES)), range(FIRST_SEED - SOLO_EPISODES, FIRST_SEED))
    agent, batch = agent_for(network, fleet), fleet.simulation.batch
    logs, delta_v = batch.logs, np.zeros(SOLO_EPISODES)
    while (running := logs["outcome"] == RUNNING).any():
        fleet.step(agent.predict(batch.observations)[0])
        delta_v += running * logs["delta_v"]
    docked = logs["outcome"] == DOCKED
    costs = flight_cost(settings.scenario, logs["time"], delta_v)[docked]
    return dict(zip(SOLO, map(_mean, (docked, logs["cost"], costs)), strict=True))


def _mean(values: Any) -> float:
    return float(np.mean(values)) if len(values) else math.nan


class SafetyMonitor(BaseCallback):
    """Appends a row to `history` at regular steps, and then calls `on_row`."""

    def __init__(
        self,
        settings: TrainSettings,
        env: TrainingEnv,
        history: list[dict[str, Any]],
        on_row: Callable[[], None],
    ) -> None:
        super().__init__()
        self.settings, self.env, self.history, self.on_row = settings, env, history, on_row
        last = history[-1] if history else {}
        env.totals.update({name: last.get(name, 0) for name in TOTALS})
        if isinstance(env, ConstrainedEnv):
            env.multiplier = last.get("multiplier", 0.0)
        self.started = time.monotonic() - last.get("seconds", 0.0)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        """The model has just been updated, so this is the moment for a checkpoint too."""
        if self.model.num_timesteps - self._logged_steps() >= ROW_STEPS:
            every = max(1, self.settings.steps // (SOLO_FLIGHTS * ROW_STEPS))
            self._add_row(solo=(len(self.history) + 1) % every == 0)

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self._logged_steps():
            self._add_row(solo=True)

    def _logged_steps(self) -> int:
        return self.history[-1]["steps"] if self.history else 0

    def _add_row(self, solo: bool) -> None:
        recent = {name: _mean(self.env.endings.pop(name, ())) for name in MEANS}
        if isinstance(self.env, ConstrainedEnv):
            recent["multiplier"] = self.env.multiplier
        totals = {name: self.env.totals[name] for name in TOTALS}
        alone = dict.fromkeys(SOLO, math.nan)
        if solo:
            alone = solo_flight(network_of(self.model, self.settings), self.settings)
        steps, seconds = self.model.num_timesteps, round(time.monotonic() - self.started, 1)
        row = {"steps": steps, "seconds": seconds, **recent, **totals, **alone}
        columns = self.history[-1] if self.history else row  # A stored run keeps its own.
        self.history.append({name: row[name] for name in columns})
        for name in totals.keys() & columns:
            self.logger.record(f"safety/{name}", row[name])
        for name, value in (recent | alone).items():
            if not math.isnan(value):
                self.logger.record(f"task/{name}", value)
        self.logger.dump(steps)
        self.on_row()
