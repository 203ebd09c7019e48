"""This project's own physics behind `BasiliskPlant`'s interface, so that only the plant differs."""

from typing import Any

import gymnasium as gym

from rtvcbf_gym import Scenario

HEADROOM = 4.0  # The force that it is given has its error in it, and must not be cut.


class OwnPlant:
    largest_drag = 0.0

    def __init__(self, mission: Scenario, gains: None = None) -> None:
        self._full_thrust = HEADROOM * mission.max_thrust
        bare = mission.replace(
            max_thrust=self._full_thrust, navigation={}, thrusters={}, disturbance=0.0, debris=[]
        )
        self._env = gym.make(
            "CubeSatDock3D-v0",
            scenario=bare,
            theta=0.0,
            policy_period=0.1,
            terminate_on_violation=False,
        ).unwrapped
        self.path = [(0.0, *self._env.reset(seed=0)[1]["state"].tolist())]

    def fly(self, force: Any) -> None:
        info = self._env.step(force / self._full_thrust)[-1]
        self.path.append((float(info["time"]), *info["state"].tolist()))
