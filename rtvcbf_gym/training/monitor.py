"""Counts what happens during training, for TensorBoard, `progress.csv` and the progress bar."""

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

# Counted from the start of the run, across resumptions.
TOTALS = (
    "episodes",
    "violations",
    "hard_contacts",
    "infeasible_steps",
    "interventions",
    "uncertified_steps",
)
ROW_STEPS = 16_384  # between two rows of the history


class SafetyMonitor(BaseCallback):
    """Appends a row to `history` at regular steps, and then calls `on_row`."""

    def __init__(self, history: list[dict[str, Any]], on_row: Callable[[], None]) -> None:
        super().__init__()
        self.history, self.on_row = history, on_row
        last = history[-1] if history else {}
        self.totals = Counter({name: last.get(name, 0) for name in TOTALS})
        self.started = time.monotonic() - last.get("seconds", 0.0)
        self.endings: list[dict[str, Any]] = []

    def _on_step(self) -> bool:
        infos, totals = self.locals["infos"], self.totals
        if "shield_status" in infos[0]:
            totals["infeasible_steps"] += sum(not info["shield_feasible"] for info in infos)
            totals["interventions"] += sum(info["shield_intervened"] for info in infos)
            totals["uncertified_steps"] += sum(not info["shield_certified"] for info in infos)
        for i in self.locals["dones"].nonzero()[0]:  # In training, a violation ends the episode.
            info = infos[i]
            totals["episodes"] += 1
            totals["violations"] += int(info["cost"])
            totals["hard_contacts"] += info["outcome"] == "hard_contact"
            self.endings.append(info)
        return True

    def _on_rollout_start(self) -> None:
        """The model has just been updated, so this is the moment for a checkpoint too."""
        if self.model.num_timesteps - self._logged_steps() >= ROW_STEPS:
            self._add_row()

    def _on_training_end(self) -> None:
        if self.model.num_timesteps > self._logged_steps():
            self._add_row()

    def _logged_steps(self) -> int:
        return self.history[-1]["steps"] if self.history else 0

    def _add_row(self) -> None:
        def mean(value: Callable[[dict[str, Any]], float]) -> float:
            values = [value(info) for info in self.endings]
            return sum(values) / len(values) if values else math.nan

        recent = {
            "docking_rate": mean(lambda info: info["is_success"]),
            "mean_return": mean(lambda info: info["episode"]["r"]),
            "mean_time": mean(lambda info: info["time"]),
        }
        self.endings = []
        steps, seconds = self.model.num_timesteps, round(time.monotonic() - self.started, 1)
        self.history.append({"steps": steps, "seconds": seconds, **recent, **self.totals})
        for name, count in self.totals.items():
            self.logger.record(f"safety/{name}", count)
        for name, value in recent.items():
            if not math.isnan(value):
                self.logger.record(f"task/{name}", value)
        self.logger.dump(steps)
        self.on_row()
