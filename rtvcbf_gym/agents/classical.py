"""Agents that need no training: the paper's LQR, a tuned fast controller, and trivial ones."""

import math
from dataclasses import dataclass

import numpy as np

from rtvcbf_gym.agents.base import BatchAgent, into_unit_ball
from rtvcbf_gym.agents.corridor_follower import CorridorFollower
from rtvcbf_gym.observations import nearest as field
from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.physics.constants import MU
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.scenario.world import UP
from rtvcbf_gym.sim.interfaces import THRUST
from rtvcbf_gym.support.checks import Floats

STATE_WEIGHTS = (10.0, 1e3, 1e8, 1e5)
THRUST_WEIGHT = 1e7
PAPER_MASS = 4.0
CRUISE_SHARE = 0.6  # of the docking speed: the paper's 0.03 m/s
BEST_CONSTANT = (0.0279, -0.00573)
BEST_SPATIAL_CONSTANT = (0.0168, 0.0, 0.0)


def lqr_gain(
    mass: float, mean_motion: float, dimensions: int = 2, approach: str = "r-bar"
) -> Floats:
    """K from the Riccati equation of the Clohessy-Wiltshire model, with the paper's Q and R.

    R weighs acceleration as the paper's does, so another mass gives the same closed loop, and z is
    weighed as y is. With `mean_motion = 0` this is the double integrator's gain, which the paper
    prints.
    """
    from scipy.linalg import solve_continuous_are

    n, d, up = mean_motion, dimensions, np.array(UP[approach])
    tide = n * n * (3.0 * np.outer(up, up) - np.diag([0.0, 0.0, 1.0]))
    coriolis = 2.0 * n * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])
    a = np.block([[np.zeros((d, d)), np.eye(d)], [tide[:d, :d], coriolis[:d, :d]]])
    b = np.vstack([np.zeros((d, d)), np.eye(d) / PAPER_MASS])
    q = np.diag(np.repeat(STATE_WEIGHTS, [1, d - 1, 1, d - 1]))
    p = solve_continuous_are(a, b, q, THRUST_WEIGHT * np.eye(d))
    return mass / PAPER_MASS * b.T @ p / THRUST_WEIGHT


class LQR(BatchAgent):
    """u = K (r - x), where r is on the cone's axis at 0.03 m/s. It does not see the debris."""

    def __init__(self, scenario: Scenario, gain: Floats | None = None) -> None:
        self.dimensions = d = scenario.dimensions
        mean_motion = math.sqrt(MU / scenario.orbit.semi_major_axis**3)
        if gain is None:
            gain = lqr_gain(scenario.mass, mean_motion, d, scenario.approach)
        self.gain = gain
        self._units = np.repeat(scales(scenario), [1, d - 1, d])
        self._reference = CRUISE_SHARE * scenario.docking_speed * np.eye(2 * d)[d]
        self._max_thrust, self._settable = scenario.max_thrust, ("gain",)

    def act(self, observations: Floats) -> Floats:
        state = observations[:, : len(self._units)] * self._units
        return into_unit_ball((self._reference - state) @ self.gain.T / self._max_thrust)


@dataclass(frozen=True)
class Profile:
    """The settings of `FastLQR`, in the observation's scales. See agents/lqr-fast."""

    cruise: float = 0.599  # speed far from the port
    arrival: float = 0.435  # speed at the port
    braking: float = 0.536  # growth of the squared speed with the distance to the port
    along_gain: float = 0.508  # 1/s
    across_gain: float = 0.771  # 1/s
    berth: float = 0.232  # how wide of the debris it aims
    lead: float = 0.0304  # the nearest that it aims ahead
    thrust_limit: float = 0.311


class FastLQR(BatchAgent):
    """A linear regulator on velocity, whose reference is a speed profile along a line of aim.

    It aims at the port or, while the nearest cluster is in the way, beside the place where that
    cluster will be, on the side with more room.
    """

    def __init__(self, scenario: Scenario, profile: Profile | None = None) -> None:
        self.scenario, self.profile = scenario, profile or Profile()
        self._settable = ("scenario", "profile")

    def act(self, observations: Floats) -> Floats:
        scenario, profile = self.scenario, self.profile
        length, _, speed = scales(scenario)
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
        length, width, speed = scales(self.scenario)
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


def fast_lqr(scenario: Scenario) -> BatchAgent:
    return FastLQR(scenario) if scenario.dimensions == 2 else CorridorFollower(scenario)


class ConstantAgent(BatchAgent):
    """One action, whatever it sees. What it achieves is the shield's work. See agents/constant."""

    def __init__(self, action: tuple[float, ...] = BEST_CONSTANT) -> None:
        self.action, self.dimensions = action, len(action)
        self._settable = ("action",)

    def act(self, observations: Floats) -> Floats:
        return np.tile(self.action, (len(observations), 1))


def best_constant(dimensions: int) -> ConstantAgent:
    return ConstantAgent(BEST_CONSTANT if dimensions == 2 else BEST_SPATIAL_CONSTANT)


class RandomAgent(BatchAgent):
    """Uniform actions, from its own seed."""

    def __init__(self, seed: int = 0, dimensions: int = 2, interface: str = THRUST) -> None:
        self._rng = np.random.default_rng(seed)
        self.dimensions, self.interface = dimensions, interface
        self._settable = ()

    def act(self, observations: Floats) -> Floats:
        return self._rng.uniform(-1.0, 1.0, (len(observations), self.dimensions))
