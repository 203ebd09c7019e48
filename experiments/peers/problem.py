"""What both packages are given: the dynamics, our constraints, and the settings that are tuned.

The state is the position, the velocity and the time, then each cluster's row, and then the
settings, which never change. The control is the force as a share of the full thrust.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from experiments.peers.tasks import recipe
from rtvcbf_gym import Scenario
from rtvcbf_gym.scenario.world import world_of

MARGINS = ("debris_margin", "cone_margin", "margin_per_metre", "speed_margin")
SMOOTH = 1e-4  # (m or m/s) rounds off a norm's corner at zero


class Settings(NamedTuple):
    """Rates are in 1/s, and margins in metres."""

    first_rate: float  # of a barrier of position
    second_rate: float
    speed_rate: float
    debris_margin: float
    cone_margin: float
    margin_per_metre: float  # of depth, added to both
    speed_margin: float  # as a share of the limit
    caution: float  # the first rate is multiplied by 1 - theta to this power
    margin_growth: float  # the margins are multiplied by 1 + this times theta


class Problem:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.n, world = scenario, scenario.dimensions, world_of(scenario)[0]
        self.clusters, self.push = len(scenario.debris), scenario.max_thrust / scenario.mass
        self.port, self.slide = world["port"][: self.n], world["port_velocity"][: self.n]
        self.walls = world["wall_normals"][: world["walls"], : self.n]
        self.wall_clearance = world["wall_clearance"]
        self.size = 2 * self.n + 1 + self.clusters * (2 * self.n + 2) + len(Settings._fields)
        # Clohessy and Wiltshire's acceleration, from the position and from the velocity.
        rate, up = world["mean_motion"], world["up"]
        tide = rate**2 * (3.0 * np.outer(up, up) - np.diag([0.0, 0.0, 1.0]))
        turn = 2.0 * rate * np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
        self.drift = np.hstack([tide[: self.n, : self.n], turn[: self.n, : self.n]])
        self.thrust = self.push * np.eye(self.size)[:, self.n : 2 * self.n]

    def parts(self, z: Any) -> tuple[Any, Any, Any, Any, Settings]:
        n, count = self.n, len(Settings._fields)
        rows = z[2 * n + 1 : -count].reshape(self.clusters, 2 * n + 2)
        return z[:n], z[n : 2 * n], z[2 * n], rows, Settings(*z[-count:])

    def motion(self, z: Any) -> Any:
        """The state's rate with no thrust."""
        (_, v, _, rows, settings), n = self.parts(z), self.n
        moving = jnp.zeros_like(rows).at[:, :n].set(rows[:, n:-2]).at[:, -2].set(rows[:, -1])
        rates = v, self.drift @ z[: 2 * n], jnp.ones(1), moving.ravel(), jnp.zeros(len(settings))
        return jnp.concatenate(rates)

    def clearances(self, z: Any) -> Any:
        """Of the walls and the clusters, less the margins, in units that suit the control."""
        p, _, time, rows, settings = self.parts(z)
        walls = self.wall_clearance + self.walls @ (p - self.port - time * self.slide)
        clusters = jnp.linalg.norm(p - rows[:, : self.n], axis=1) - rows[:, -2]
        both = jnp.concatenate([walls - settings.cone_margin, clusters - settings.debris_margin])
        return (both + settings.margin_per_metre * p[0]) / self.push

    def spare_speed(self, z: Any) -> Any:
        p, v, time, _, settings = self.parts(z)
        distance, speed = (
            jnp.sqrt(a @ a + SMOOTH**2) for a in (p - self.port - time * self.slide, v - self.slide)
        )
        limit = (1.0 - settings.speed_margin) * self.scenario.speed_limit_at(distance)
        return (limit - speed) / self.push


class Peer:
    """For a scenario with a speed limit, an estimate at each tick and every cluster known."""

    def __init__(
        self, scenario: Scenario, theta: float, settings: Mapping[str, float] | None = None
    ) -> None:
        given = Settings(**settings or recipe(scenario.name)["peers"]["settings"])
        first_rate = given.first_rate * (1.0 - theta) ** given.caution
        factor = 1.0 + given.margin_growth * theta
        margins = {name: factor * getattr(given, name) for name in MARGINS}
        self.scenario, self.settings = scenario, given._replace(first_rate=first_rate, **margins)

    def filter(self, z: Any, u: Any) -> Any:
        raise NotImplementedError

    def step(self, time: float, estimate: Any, command: Any, debris: Any) -> Any:
        z = np.concatenate([estimate, [time], debris.ravel(), self.settings])
        most = self.scenario.max_thrust
        return most * np.asarray(self.filter(z, command / most))
