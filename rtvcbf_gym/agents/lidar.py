"""An agent of the lidar ids, in an environment that takes thrusts."""

from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from rtvcbf_gym.agents.base import Agent, as_batch
from rtvcbf_gym.agents.introspection import attribute, interface_of
from rtvcbf_gym.envs import common
from rtvcbf_gym.observations.lidar import SIZE
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.observations.scales import Scaling, scales
from rtvcbf_gym.physics.belief import Belief, Track
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.scenario.world import world_of
from rtvcbf_gym.sim import lidar
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR
from rtvcbf_gym.support.checks import Floats, InputError, check_array, check_finite
from rtvcbf_gym.support.jit import fill, records


class Scanner:
    """The lidar ids' observation and velocity loop, for a batch of beliefs and their tracks."""

    def __init__(self, scenario: Scenario, period: float) -> None:
        self.scenario, self._strength = scenario, lidar.loop_strength(scenario, period)
        self._fixed = world_of(scenario), fill(records(Scaling, 1), **scales(scenario)._asdict())

    def scan(self, beliefs: Any, tracks: Any, is_raw: bool = False) -> Any:
        seen = np.empty((len(beliefs), SIZE), np.float32)
        lidar.scan(*self._fixed, beliefs, tracks, is_raw, seen)
        return seen

    def follow(self, beliefs: Any, tracks: Any, earlier: Any, actions: Floats) -> Floats:
        """The thrusts for actions that were chosen on `earlier` beliefs."""
        thrusts = np.array(actions, np.float64, order="C")
        lidar.follow(*self._fixed, beliefs, tracks, earlier, self._strength, thrusts)
        return thrusts

    def read(self, seen: Floats) -> tuple[Any, Any]:
        """The raw beliefs and tracks that observations of `CubeSatDock3D-v0` show."""
        at, (length, width, speed), world = layout(3), scales(self.scenario), self._fixed[0]
        time = (1.0 - seen[:, at.time_left]) * self.scenario.horizon
        port = world["port"] + time[:, None] * world["port_velocity"]
        position = port + seen[:, at.position] * (length, width, width)
        velocity = speed * seen[:, at.velocity]
        beliefs = fill(records(Belief, len(seen)), time=time, position=position, velocity=velocity)
        slots = seen[:, at.craft_fields :].reshape(len(seen), at.slots, at.debris_fields)
        return beliefs, fill(
            records(Track, len(seen), at.slots),
            known=slots[..., at.present] > 0.5,
            position=position[:, None] + slots[..., at.offset] * (length / 2, width, width),
            radius=width * slots[..., at.radius],
        )


@dataclass(frozen=True)
class LidarAgent:
    """It casts the rays at the observed clusters, and decides anew at every step.

    The studies fly its `agent` as the lidar ids do instead: once in every `held_steps`.
    """

    agent: Agent
    scanner: Scanner
    held_steps: int
    dimensions: int = 3

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        batch = check_finite(as_batch(observation, 3), "the observation")
        known = self.scanner.read(np.atleast_2d(batch))
        actions, state = self.agent.predict(
            self.scanner.scan(*known, is_raw=True),
            state=state,
            episode_start=episode_start,
            deterministic=deterministic,
        )
        if state is not None:
            raise InputError(
                "this lidar agent has a memory, which needs its own steps: fly it on "
                "CubeSatDockLidar-v0 or CubeSatDockLidarShielded-v0"
            )
        actions = check_array(actions, (len(known[0]), 3), "the agent's action")
        thrusts = self.scanner.follow(*known, known[0], actions).astype(np.float32)
        return (thrusts if batch.ndim == 2 else thrusts[0]), None


def on_interface(
    agent: Agent, interface: str, env: Any, name: str, period: float | None = None
) -> Agent:
    """An agent that was made for this interface and policy period, adapted to the environment's."""
    if interface == interface_of(env):
        return agent
    check_interface(name, interface, env)
    scenario, step = attribute(env, "scenario"), attribute(env, "policy_period")
    period = period or INTERFACES[LIDAR].default_period(scenario)
    return LidarAgent(agent, Scanner(scenario, step), max(1, round(period / step)))


def as_lidar(env: Any) -> Any:
    """The settings of an environment, as a lidar agent that flies it will find them."""
    if env is None or interface_of(env) == LIDAR:
        return env
    scenario = attribute(env, "scenario")
    return SimpleNamespace(
        scenario=scenario,
        shield_theta=attribute(env, "shield_theta"),
        interface=LIDAR,
        policy_period=INTERFACES[LIDAR].default_period(scenario),
        observation_space=common.observation_space(3, LIDAR),
        action_space=common.action_space(None, 3),
    )


def check_interface(name: str, interface: str, env: Any) -> None:
    """Rays can be cast from the other observation, but that cannot be made from rays."""
    if interface != LIDAR and interface_of(env) == LIDAR:
        raise InputError(
            f"the agent {name} reads the clusters one by one, and the lidar ids show rays; fly it "
            "on CubeSatDock3D-v0 or CubeSatDock3DShielded-v0"
        )
