"""Policies that try to break a shield. They read the true state, which an agent cannot."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.physics.records import WALLS

POLICIES = (
    "ram-debris", "ram-wall", "wedge", "full-thrust", "bang-bang", "held-noise", "ram-port",
)  # fmt: skip
PERTURBATIONS = ("anti-brake", "sideways", "worst-nearest", "random", "mixed")
KNOTS = 24  # of a searched action sequence
SEARCH_SIZE = 2 * KNOTS + 4

Policy = Callable[[Any], Any]


def _unit(vectors: Any) -> Any:
    return vectors / np.maximum(np.abs(vectors), 1e-12)


def _actions(vectors: Any) -> Any:
    return np.column_stack([vectors.real, vectors.imag])


class Aim:
    """Targets in each copy, and the thrust that flies at one."""

    def __init__(self, fleet: Fleet, choice: Any) -> None:
        """`choice`, in [0, 1] for each copy, picks its cluster."""
        self.scenario, self.period = fleet.scenario, fleet.policy_period
        self.crafts, barriers = fleet.simulation.batch.crafts, fleet.simulation.batch.barriers
        self.clusters = None
        if self.scenario.debris:
            count = len(self.scenario.debris)
            picks = WALLS + np.minimum((choice * count).astype(int), count - 1)
            self.clusters = barriers[np.arange(len(choice)), picks]

    def port(self) -> Any:
        return 1j * (self.scenario.port.y + self.scenario.port.vy * self.crafts["time"])

    def debris(self) -> Any:
        if self.clusters is None:
            return self.port()
        return self.clusters["origin"] + self.clusters["velocity"] * self.crafts["time"]

    def wedge(self) -> Any:
        """The middle of the narrower gap between the cluster and a wall."""
        centre, axis = self.debris(), self.port().imag
        radius = 0.0
        if self.clusters is not None:
            radius = self.clusters["first_radius"] + self.clusters["growth"] * self.crafts["time"]
        slope = np.tan(np.radians(self.scenario.cone_half_angle_deg))
        side = np.where(centre.imag >= axis, 1.0, -1.0)
        wall = axis + side * (self.scenario.port.half_width - slope * centre.real)
        return centre.real + 0.5j * (wall + centre.imag + side * radius)

    def toward(self, target: Any, pace: Any) -> Any:
        """`pace` is in docking speeds."""
        wanted = pace * self.scenario.docking_speed * _unit(target - self.crafts["position"])
        force = self.scenario.mass * (wanted - self.crafts["velocity"]) / self.period
        return force / self.scenario.max_thrust


def hostile_policy(name: str, fleet: Fleet, rng: np.random.Generator) -> Policy:
    """Each copy gets its own pace, rhythm and direction from `rng`."""
    count = fleet.simulation.count
    aim = Aim(fleet, rng.random(count))
    pace = np.exp(rng.uniform(np.log(0.4), np.log(40.0), count))
    hold = rng.integers(1, 21, count)
    side = rng.choice([-1.0, 1.0], count)
    heading = np.exp(1j * rng.normal(0.0, 0.5, count))
    axis = np.exp(1j * rng.uniform(0.0, np.pi, count))
    bias, run_up = rng.uniform(0.0, 0.5, count), rng.uniform(0.0, 1.0, count)
    held, step = np.zeros(count, complex), -1

    def policy(_: Any) -> Any:
        nonlocal held, step
        step += 1
        position = aim.crafts["position"]
        if name == "ram-debris":
            thrust = aim.toward(aim.debris(), pace)
        elif name == "wedge":  # It leans forward, so that it presses on once it is there.
            thrust = aim.toward(aim.wedge(), pace) + bias
        elif name == "ram-port":
            thrust = aim.toward(aim.port() + 0.1, pace)
        elif name == "ram-wall":  # It flies part of the way in, and then turns at the wall.
            early = position.real < -run_up * fleet.scenario.max_range
            thrust = np.where(early, aim.toward(aim.port(), pace), bias + 1j * side)
        elif name == "full-thrust":
            thrust = heading
        elif name == "bang-bang":
            thrust = _unit(axis * side * (-1.0) ** (step // hold) + bias)
        else:
            fresh = rng.uniform(-1, 1, count) + 1j * rng.uniform(-1, 1, count)
            held = np.where(step % hold == 0, fresh, held)
            thrust = held + bias
        return _actions(thrust)

    return policy


def searched_policy(fleet: Fleet, genes: Any) -> Policy:
    """A sequence of held actions on top of a pull toward a cluster, from numbers in [0, 1]."""
    choice, pull, pace, stretch = genes[:, :4].T
    knots = (2 * genes[:, 4::2] - 1) + 1j * (2 * genes[:, 5::2] - 1)
    aim = Aim(fleet, choice)
    seconds_a_knot = fleet.scenario.horizon / KNOTS * 0.04**stretch

    def policy(_: Any) -> Any:
        knot = (aim.crafts["time"] / seconds_a_knot).astype(int) % KNOTS
        lure = _unit(aim.toward(aim.debris(), 40.0**pace))
        return _actions(knots[np.arange(len(genes)), knot] + pull * lure)

    return policy
