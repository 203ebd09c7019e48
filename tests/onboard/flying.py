"""An environment with no shield, a tick at a time, as the plant of a user's own loop."""

import gymnasium as gym
import numpy as np

from rtvcbf_gym import OnboardShield, Scenario

FIELD = Scenario.load("field")
OPEN = FIELD.replace(debris=[])


def cruise(estimate, speed=0.04, mass=4.0):
    """A gentle force toward the port's centre. It does not see the debris."""
    position, velocity = np.split(np.asarray(estimate), 2)
    return 0.2 * mass * (-speed * position / np.linalg.norm(position) - velocity)


class Loop:
    def __init__(self, scenario=FIELD, seed=0, start=None, noise="white", **shield):
        self.env = gym.make(
            "CubeSatDock3D-v0", scenario=scenario, policy_period=0.1, navigation_error=noise
        ).unwrapped
        self.shield = OnboardShield(scenario, **shield)
        _, self.info = self.env.reset(seed=seed, options=start and {"state": start})
        self.over = False

    def inputs(self):
        estimate = self.info.get("estimate", self.info["state"]).copy()
        return {
            "time": self.info["time"],
            "estimate": estimate,
            "command": cruise(estimate),
            "debris": self.env.known_debris,
        }

    def move(self, u):
        _, _, ended, cut, self.info = self.env.step(np.asarray(u) / self.env.scenario.max_thrust)
        self.over = ended or cut

    def tick(self, **changes):
        """Each change is a value, or a function of the true one."""
        inputs = self.inputs()
        for name, change in changes.items():
            inputs[name] = change(inputs[name]) if callable(change) else change
        verdict = self.shield.step(**inputs)
        self.move(verdict.u)
        return verdict

    def run(self, ticks, **changes):
        """The certificates of this many ticks, or of those that the episode has left."""
        return [self.tick(**changes).certificate for _ in range(ticks) if not self.over]
