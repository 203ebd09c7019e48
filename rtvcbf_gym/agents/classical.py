"""Agents that need no training: the paper's LQR, a tuned fast controller, and trivial ones."""

import math
from dataclasses import dataclass

import numpy as np

from rtvcbf_gym.agents.base import BatchAgent, into_unit_ball
from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim import observation as field
from rtvcbf_gym.support.checks import Floats

STATE_WEIGHTS = (10.0, 1e3, 1e8, 1e5)
THRUST_WEIGHT = 1e7
PAPER_MASS = 4.0
CRUISE_SHARE = 0.6  # of the docking speed: the paper's 0.03 m/s
BEST_CONSTANT = (0.032, -0.00748)


def lqr_gain(mass: float, mean_motion: float) -> Floats:
    """K from the Riccati equation of the Clohessy-Wiltshire model, with the paper's Q and R.

    R weighs acceleration as the paper's does, so another mass gives the same closed loop. With
    `mean_motion = 0` this is the double integrator's gain, which the paper prints.
    """
    from scipy.linalg import solve_continuous_are

    n = mean_motion
    a = np.array([[0, 0, 1, 0], [0, 0, 0, 1], [3 * n * n, 0, 0, 2 * n], [0, 0, -2 * n, 0]], float)
    b = np.vstack([np.zeros((2, 2)), np.eye(2) / PAPER_MASS])
    p = solve_continuous_are(a, b, np.diag(STATE_WEIGHTS), THRUST_WEIGHT * np.eye(2))
    return mass / PAPER_MASS * b.T @ p / THRUST_WEIGHT


class LQR(BatchAgent):
    """u = K (r - x), with r = [0, yc(t), 0.03, 0]. It does not see the debris."""

    def __init__(self, scenario: Scenario, gain: Floats | None = None) -> None:
        mean_motion = math.sqrt(MU / scenario.orbit.semi_major_axis**3)
        self.gain = lqr_gain(scenario.mass, mean_motion) if gain is None else gain
        length, width, speed = field.scales(scenario)
        self._units = np.array([length, width, speed, speed])
        self._reference = np.array([0.0, 0.0, CRUISE_SHARE * scenario.docking_speed, 0.0])
        self._max_thrust = scenario.max_thrust

    def act(self, observations: Floats) -> Floats:
        state = observations[:, [field.X, field.OFFSET, field.VX, field.VY]] * self._units
        return into_unit_ball((self._reference - state) @ self.gain.T / self._max_thrust)


@dataclass(frozen=True)
class Profile:
    """The settings of `FastLQR`, in the observation's scales. See agents/lqr-fast."""

    cruise: float = 0.584  # speed far from the port
    arrival: float = 0.428  # speed at the port
    braking: float = 0.924  # growth of the squared speed with the distance to the port
    along_gain: float = 0.671  # 1/s
    across_gain: float = 0.766  # 1/s
    berth: float = 0.181  # how wide of the debris it aims
    lead: float = 0.0358  # the nearest that it aims ahead
    thrust_limit: float = 0.313


class FastLQR(BatchAgent):
    """A linear regulator on velocity, whose reference is a speed profile along a line of aim.

    It aims at the port or, while the nearest cluster is in the way, beside the place where that
    cluster will be, on the side with more room.
    """

    def __init__(self, scenario: Scenario, profile: Profile | None = None) -> None:
        self.scenario, self.profile = scenario, profile or Profile()

    def act(self, observations: Floats) -> Floats:
        scenario, profile = self.scenario, self.profile
        length, _, speed = field.scales(scenario)
        to_port = np.maximum(0.0, -observations[:, field.X])
        pace = speed * np.minimum(
            profile.cruise, np.sqrt(profile.arrival**2 + profile.braking * to_port)
        )
        slope = self._slope(observations, to_port * length, pace)
        wanted = np.column_stack([pace, pace * slope]) / np.hypot(1.0, slope)[:, None]
        wanted[:, 1] += scenario.port.vy
        error = wanted - observations[:, [field.VX, field.VY]] * speed
        thrust = scenario.mass * error * [profile.along_gain, profile.across_gain]
        limit = profile.thrust_limit
        return limit * into_unit_ball(thrust / (limit * scenario.max_thrust))

    def _slope(self, observations: Floats, to_port: Floats, pace: Floats) -> Floats:
        """dy/dx of the line of aim, in the frame of the cone's axis."""
        length, width, speed = field.scales(self.scenario)
        lead = self.profile.lead * length
        offset = observations[:, field.OFFSET] * width
        direct = -offset / np.maximum(to_port, lead)

        cluster = observations[:, field.CRAFT_FIELDS :].T
        slow = field.DEBRIS_SPEED_SHARE * speed
        ahead = cluster[field.DX] * length / 2
        wait = np.maximum(ahead, 0.0) / pace
        beside = cluster[field.DY] * width
        beside += (cluster[field.DEBRIS_VY] * slow - self.scenario.port.vy) * wait
        berth = (cluster[field.RADIUS] + self.profile.berth) * width
        berth += cluster[field.GROWTH] * slow * wait
        side = np.where(offset + beside < 0.0, 1.0, -1.0)
        around = (beside + side * berth) / np.maximum(ahead, lead)
        blocked = (cluster[field.PRESENT] > 0) & (ahead > 0) & (side * (around - direct) > 0)
        return np.where(blocked, around, direct)


class ConstantAgent(BatchAgent):
    """One action, whatever it sees. What it achieves is the shield's work. See agents/constant."""

    def __init__(self, action: tuple[float, float] = BEST_CONSTANT) -> None:
        self.action = action

    def act(self, observations: Floats) -> Floats:
        return np.tile(self.action, (len(observations), 1))


class RandomAgent(BatchAgent):
    """Uniform actions, from its own seed."""

    def __init__(self, seed: int = 0) -> None:
        self._rng = np.random.default_rng(seed)

    def act(self, observations: Floats) -> Floats:
        return self._rng.uniform(-1.0, 1.0, (len(observations), 2))
