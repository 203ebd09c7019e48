"""PPO with a Lagrange multiplier: maximise the return, with a limit on the share of failures.

A failure is a violation, a hard contact, or leaving the range, which would otherwise be a free way
to meet the limit. Each is charged the multiplier, which rises while their share is over the limit
and falls while it is under.
"""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from rtvcbf_gym.constraints.records import DOCKED, RUNNING, TIMEOUT
from rtvcbf_gym.training.environment import PlainEnv


class ConstrainedEnv(PlainEnv):
    multiplier = 0.0

    def act(self, actions: Any) -> Any:
        rewards, outcome = super().act(actions), self.batch.logs["outcome"]
        failed = (outcome != RUNNING) & (outcome != DOCKED) & (outcome != TIMEOUT)
        self.totals["failures"] += int(failed.sum())
        return rewards - self.multiplier * failed


class DualAscent(BaseCallback):
    """Moves the multiplier after each rollout."""

    def __init__(self, env: ConstrainedEnv, limit: float, rate: float) -> None:
        super().__init__()
        self.env, self.limit, self.rate = env, limit, rate

    def _on_rollout_start(self) -> None:
        self.before = self.env.totals.copy()

    def _on_rollout_end(self) -> None:
        since = self.env.totals - self.before
        if since["episodes"]:
            excess = since["failures"] / since["episodes"] - self.limit
            self.env.multiplier = max(0.0, self.env.multiplier + self.rate * excess)

    def _on_step(self) -> bool:
        return True
