"""The shield as a Gymnasium wrapper."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym

from rtvcbf_gym.envs.assignment import FIXED_SETTINGS, Fixed, SettingsWrapper
from rtvcbf_gym.envs.common import id_of, warn_of_unused
from rtvcbf_gym.envs.dock import CubeSatDockEnv
from rtvcbf_gym.envs.info import SHIELD_KEYS, shield_part
from rtvcbf_gym.envs.settings import ShieldAttributes
from rtvcbf_gym.shield.settings import MODES, ShieldSettings, check_shield
from rtvcbf_gym.sim.interfaces import INTERFACES
from rtvcbf_gym.support.checks import InputError


class RTVCBFShield(ShieldAttributes, SettingsWrapper, gym.utils.RecordConstructorArgs):
    """Project every command through the robust time-varying control barrier function program.

    The shield acts inside the simulation, at each tick, on the command that reaches the
    plant. So a wrapper between it and the environment may rescale, delay or repeat actions and the
    result is still shielded. If that wrapper takes several steps, `info` reports the worst.

    It adds to `info`: `shield_feasible`, `shield_status`, `shield_intervened`, `shield_correction`,
    `shield_required_thrust`, `shield_action`, `shield_certified`, `shield_certificate`,
    `shield_margin` and `shield_limit`.

    Args:
        env: `CubeSatDock-v0`, `CubeSatDock3D-v0` or `CubeSatDockLidar-v0`, under any wrappers.
        mode: `tvcbf` or `rtvcbf` (the paper's two filters), or `guarded` (`rtvcbf` and the guard).
            Or a shield of your own, as a class or as `module:Class` (docs/own-shield.md).
        theta: The thrust error that the shield assumes. By default the plant's, also after
            `set_theta`.
        alpha: The barriers' repeated pole is at -alpha, in 1/s.
        solver: `auto` (the compiled exact solver), `clarabel` or `cvxpy`.
        correction_penalty: Reward lost in a step for each newton of `shield_correction`. By
            default none, but on the lidar id.
    """

    _fixed = FIXED_SETTINGS | {"mode"}

    def __init__(
        self,
        env: gym.Env[Any, Any],
        mode: str | type = "guarded",
        theta: float | None = None,
        alpha: float = 0.5,
        solver: str = "auto",
        correction_penalty: float | None = None,
    ) -> None:
        self._plant = _unshielded_plant(env)
        if correction_penalty is None:
            correction_penalty = INTERFACES[self._plant.interface].correction_penalty
        settings = ShieldSettings(
            check_shield(mode, MODES, "shield mode"), theta, alpha, solver, correction_penalty
        )
        gym.utils.RecordConstructorArgs.__init__(self, **vars(settings))
        warn_of_unused(settings)
        gym.Wrapper.__init__(self, env)
        self._shield = self._plant.add_shield(settings)

    @Fixed
    def mode(self) -> Any:
        return self._shield.settings.mode

    def _assigning(self, name: str, value: Any) -> None:
        if name == "theta" and self._shield.settings.theta is not None:
            raise AttributeError(
                "cannot set 'theta' on a shield that was given its own, which stays fixed; "
                "env.unwrapped.set_theta changes the plant's"
            )
        super()._assigning(name, value)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        reset = partial(self.env.reset, seed=seed, options=options)
        (observation, info), report = self._shielded(reset)
        return observation, {**info, **report}

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        (observation, reward, terminated, truncated, info), report = self._shielded(
            self.env.step, action
        )
        return observation, reward, terminated, truncated, {**info, **report}

    def _shielded(self, call: Callable[..., Any], *arguments: Any) -> tuple[Any, dict[str, Any]]:
        """Make the call with the shield in the plant, and return its result and the report."""
        if self.env.unwrapped is not self._plant:
            raise RuntimeError("a wrapper under RTVCBFShield replaced the environment it shields")
        result, reports = self._plant.under_shield(self._shield, call, *arguments)
        if not reports:
            raise RuntimeError(
                "a wrapper under RTVCBFShield answered without calling the environment, so the "
                "shield cannot vouch for the result; put that wrapper outside the shield"
            )
        steps = [report for report in reports if report["time"] > 0.0]
        if len(steps) > 1:
            return result, shield_part(steps)
        report = steps[0] if steps else reports[-1]
        return result, {key: report[key] for key in SHIELD_KEYS if key in report}


def _unshielded_plant(env: Any) -> CubeSatDockEnv:
    plant = getattr(env, "unwrapped", None)
    if not isinstance(plant, CubeSatDockEnv):
        raise InputError(
            f"RTVCBFShield wraps a single CubeSatDock-v0 or CubeSatDock3D-v0, got {env}; for a "
            "batch give a shielded id to gym.make_vec, and for your own system use "
            "SafetyFilterWrapper"
        )
    layer = env
    while isinstance(layer, gym.Wrapper) and not isinstance(layer, RTVCBFShield):
        layer = layer.env
    if layer is not plant or plant.shield != "none":
        plain = id_of(plant.scenario.dimensions, False, plant.interface)
        raise InputError(f"{env} is already shielded; wrap a plain {plain} instead")
    return plant
