"""The shield as a Gymnasium wrapper."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym

from rtvcbf_gym.envs.dock import CubeSatDockEnv
from rtvcbf_gym.envs.info import shield_part
from rtvcbf_gym.shield.settings import MODES, ShieldSettings
from rtvcbf_gym.support.checks import InputError, check_name


class RTVCBFShield(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Project every command through the robust time-varying control barrier function program.

    The shield acts inside the simulation, at each 0.1 s tick, on the command that reaches the
    plant. So a wrapper between it and the environment may rescale, delay or repeat actions and the
    result is still shielded. If that wrapper takes several steps, `info` reports the worst.

    It adds to `info`: `shield_feasible`, `shield_status`, `shield_intervened`, `shield_correction`,
    `shield_required_thrust`, `shield_action`, `shield_certified` and `shield_certificate`.

    Args:
        env: `CubeSatDock-v0`, under any wrappers.
        mode: `tvcbf` or `rtvcbf` (the paper's two filters), or `guarded` (`rtvcbf` and the guard).
        theta: The thrust error that the shield assumes. By default, the plant's.
        alpha: The barriers' repeated pole is at -alpha, in 1/s.
        solver: `auto` (the compiled exact solver), `clarabel` or `cvxpy`.
        correction_penalty: Reward lost in a step for each newton of `shield_correction`.
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        mode: str = "guarded",
        theta: float | None = None,
        alpha: float = 0.5,
        solver: str = "auto",
        correction_penalty: float = 0.0,
    ) -> None:
        settings = ShieldSettings(
            check_name(mode, MODES, "shield mode"), theta, alpha, solver, correction_penalty
        )
        gym.utils.RecordConstructorArgs.__init__(self, **vars(settings))
        self._plant = _unshielded_plant(env)
        gym.Wrapper.__init__(self, env)
        self._armed = self._plant._simulation.arm(settings)

    @property
    def shield_theta(self) -> float:
        return float(self._armed.records["theta"][0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        (observation, info), report = self._shielded(self.env.reset, seed=seed, options=options)
        return observation, {**info, **report}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        (observation, reward, terminated, truncated, info), report = self._shielded(
            self.env.step, action
        )
        return observation, reward, terminated, truncated, {**info, **report}

    def _shielded(
        self, call: Callable[..., Any], *arguments: Any, **keywords: Any
    ) -> tuple[Any, dict[str, Any]]:
        """Make the call with the shield in the plant, and return its result and the report."""
        plant = self._plant
        reports: list[dict[str, Any]] = []
        if self.env.unwrapped is not plant:
            raise RuntimeError("a wrapper under RTVCBFShield replaced the environment it shields")
        own = plant._shield
        plant._shield, plant._reports = self._armed, reports
        try:
            result = call(*arguments, **keywords)
        finally:
            plant._shield, plant._reports = own, None
        if not reports:
            raise RuntimeError(
                "a wrapper under RTVCBFShield answered without calling the environment, so the "
                "shield cannot vouch for the result; put that wrapper outside the shield"
            )
        steps = [report for report in reports if "shield_status" in report]
        if len(steps) > 1:
            return result, shield_part(steps)
        report = steps[0] if steps else reports[-1]
        return result, {key: value for key, value in report.items() if key.startswith("shield_")}


def _unshielded_plant(env: Any) -> CubeSatDockEnv:
    plant = getattr(env, "unwrapped", None)
    if not isinstance(plant, CubeSatDockEnv):
        raise InputError(
            f"RTVCBFShield wraps a single CubeSatDock-v0, got {env}; for a batch use "
            'gym.make_vec("CubeSatDockShielded-v0"), and for your own system SafetyFilterWrapper'
        )
    layer = env
    while isinstance(layer, gym.Wrapper) and not isinstance(layer, RTVCBFShield):
        layer = layer.env
    if layer is not plant or plant._shield.active:
        raise InputError(f"{env} is already shielded; wrap a plain CubeSatDock-v0 instead")
    return plant
