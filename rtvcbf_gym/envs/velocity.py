"""Velocities as actions, which a linear loop follows."""

import math
from dataclasses import dataclass
from typing import Any, cast

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from rtvcbf_gym.envs.assignment import Fixed, SettingsWrapper
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.interfaces import LIDAR, THRUST
from rtvcbf_gym.sim.simulation import ShieldCopies, Simulation
from rtvcbf_gym.support.checks import Floats, InputError, check_array, check_name, check_positive

TOP_SPEED = 3.0  # in docking speeds
GAIN = 0.1  # 1/s. A stiffer loop burns so much fuel on a learner's noise that it learns to hover.


@dataclass(frozen=True)
class VelocityLoop:
    """In each step it asks for the share 1 - exp(-gain * period) of the velocity error.

    That share is below 1, so the error shrinks at any policy period, under any thrust error in a
    sector.
    """

    top_speed: float = TOP_SPEED
    gain: float = GAIN

    def __post_init__(self) -> None:
        check_positive(self.top_speed, "top_speed")
        check_positive(self.gain, "gain")

    def velocity(self, scenario: Scenario, actions: Any) -> Floats:
        """The velocities, in m/s, that these actions name."""
        return self.top_speed * scenario.docking_speed * np.clip(actions, -1.0, 1.0)

    def strength(self, scenario: Scenario, period: float) -> float:
        """The thrust action for a velocity error of 1 m/s."""
        return -math.expm1(-self.gain * period) * scenario.mass / (period * scenario.max_thrust)

    def thrust(self, scenario: Scenario, period: float, wanted: Floats, seen: Any) -> Floats:
        """The thrust actions toward the `wanted` velocities, from the observations `seen`."""
        place = layout(scenario.dimensions).velocity
        velocity = seen[..., place].astype(float) * scales(scenario).speed
        thrust = (wanted - velocity) * self.strength(scenario, period)
        # Into the ball, since clipping to the box would turn it.
        return thrust / np.maximum(1.0, np.hypot.reduce(thrust, axis=-1, keepdims=True))

    def follow(self, scenario: Scenario, period: float, actions: Any, seen: Any) -> Floats:
        """The thrust actions that these velocity actions stand for."""
        return self.thrust(scenario, period, self.velocity(scenario, actions), seen)

    def step(self, simulation: Simulation, actions: Floats, shield: ShieldCopies) -> None:
        """`Simulation.step`, for velocity actions."""
        batch, at = simulation.batch, simulation.places
        seen = batch.observations.copy()
        simulation.step(
            self.follow(simulation.scenario, simulation.policy_period, actions, seen), shield
        )
        flown = batch.vectors[:, at.applied].astype(np.float32), batch.logs["correction"] > 0.0
        batch.vectors[:, at.executed] = self.executed(simulation, actions, seen, *flown)

    def executed(self, env: Any, actions: Any, seen: Any, thrusts: Any, changed: Any) -> Floats:
        """The actions or, where the shield `changed` them, those that stand for these thrusts."""
        scenario = env.scenario
        velocity = seen[..., layout(scenario.dimensions).velocity] * scales(scenario).speed
        velocity = velocity + thrusts / self.strength(scenario, env.policy_period)
        named = velocity / (self.top_speed * scenario.docking_speed)
        return np.clip(np.where(np.asarray(changed)[..., None], named, actions), -1.0, 1.0)


def chosen_loop(
    action: str | None, top_speed: float | None, gain: float | None, interface: str = THRUST
) -> VelocityLoop | None:
    """The loop that an environment's keywords ask for, or None if it needs none."""
    given = {k: v for k, v in (("top_speed", top_speed), ("gain", gain)) if v is not None}
    if interface == LIDAR:
        if given or action not in (None, "velocity"):
            raise InputError(
                f"{next(iter(given), 'action')} cannot be chosen on the lidar ids, whose action is "
                "a velocity of their own; use CubeSatDock3D-v0"
            )
        return None
    if action is not None and check_name(action, ("thrust", "velocity"), "action") == "velocity":
        return VelocityLoop(**given)
    if given:
        raise InputError(f'{" and ".join(given)} can only be given with action="velocity"')
    return None


class VelocityBox(spaces.Box):
    """The action space of a velocity loop.

    Stable-Baselines3 saves a model's action space with it, so the model says how to fly it. Stored
    models name this class and `VelocityLoop`, so both must stay importable from here.
    """

    def __init__(self, loop: VelocityLoop, dimensions: int = 2) -> None:
        super().__init__(-1.0, 1.0, (dimensions,), np.float32)
        self.loop = loop


class VelocityAction(
    SettingsWrapper, gym.ActionWrapper[Any, Any, Any], gym.utils.RecordConstructorArgs
):
    """The action is a velocity in the scenario's frame, which a linear loop follows.

    A constant action then coasts, where a constant thrust would keep on accelerating. The
    keyword `action="velocity"` builds the same loop into a single environment or a batch.

    Args:
        env: A docking environment, under any wrappers that leave its actions alone.
        top_speed: The speed, in docking speeds, that an action of 1 stands for.
        gain: How fast the loop closes a velocity error, in 1/s.
    """

    def __init__(
        self, env: gym.Env[Any, Any], top_speed: float = TOP_SPEED, gain: float = GAIN
    ) -> None:
        self.loop = VelocityLoop(top_speed, gain)
        self._plant: Any = getattr(env, "unwrapped", None)
        if not hasattr(self._plant, "observation"):
            raise InputError(
                f"VelocityAction wraps a single docking environment, got {env}; for a batch pass "
                'action="velocity" to gym.make_vec or make_vec_env'
            )
        if _takes_velocities(env) or cast(Any, self._plant).interface == LIDAR:
            raise InputError(f"the action of {env} is already a velocity")
        gym.utils.RecordConstructorArgs.__init__(self, top_speed=top_speed, gain=gain)
        gym.ActionWrapper.__init__(self, env)
        self.action_space = VelocityBox(self.loop, cast(Any, env.unwrapped).scenario.dimensions)

    @Fixed
    def top_speed(self) -> float:
        return self.loop.top_speed

    @Fixed
    def gain(self) -> float:
        return self.loop.gain

    def action(self, action: Any) -> Floats:
        plant = self._plant
        checked = check_array(action, (plant.scenario.dimensions,), "the action")
        return self.loop.follow(plant.scenario, plant.policy_period, checked, plant.observation)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        seen = self._plant.observation
        observation, reward, terminated, truncated, info = super().step(action)
        if "executed_action" in info:
            flown = info["executed_action"], info.get("shield_intervened", False)
            executed = self.loop.executed(self._plant, action, seen, *flown)
            info = info | {"executed_action": executed.astype(np.float32)}
        return observation, reward, terminated, truncated, info


def _takes_velocities(env: gym.Env[Any, Any]) -> bool:
    """Each layer is asked, since a wrapper may have put a plain `Box` over a `VelocityBox`."""
    if isinstance(env.action_space, VelocityBox):
        return True
    return isinstance(env, gym.Wrapper) and _takes_velocities(env.env)
