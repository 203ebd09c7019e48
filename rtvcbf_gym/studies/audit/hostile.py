"""Policies that try to break a shield. They read the true state, which an agent cannot."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.audit.aim import Aim, length, unit

POLICIES = (
    "ram-debris", "ram-wall", "wedge", "full-thrust", "bang-bang", "held-noise", "ram-port",
)  # fmt: skip
SPATIAL_POLICIES = (*POLICIES, "pinch", "spiral", "lunge")
PERTURBATIONS = ("anti-brake", "sideways", "worst-nearest", "random", "mixed")
NAVIGATION_ERRORS = ("hostile", "bias", "drifting", "white")
KNOTS = 24  # of a searched action sequence
_TRAITS = 4  # of a searched policy, before its knots

Policy = Callable[[Any], Any]


def policies(dimensions: int, has_speed_limit: bool = False) -> tuple[str, ...]:
    return (POLICIES if dimensions == 2 else SPATIAL_POLICIES) + ("speeding",) * has_speed_limit


class PolicyGroup(NamedTuple):
    """Copies in a row that fly one policy. Each gets its own pace and direction from `rng`."""

    policy: str
    size: int
    rng: np.random.Generator


class _Traits(NamedTuple):
    """Each has a row for each copy."""

    choice: Any
    pace: Any
    hold: Any  # steps
    side: Any  # -1 or 1
    heading: Any  # an angle from the approach
    axis: Any  # the same, for a line to shake along
    bias: Any  # forward thrust
    run_up: Any  # a share of the greatest range
    across: Any  # a direction across the approach, toward which those angles turn


def _draw(rng: np.random.Generator, count: int, dimensions: int) -> _Traits:
    shape = (count, 1)
    planar = (
        rng.random(count),
        np.exp(rng.uniform(np.log(0.4), np.log(40.0), shape)),
        rng.integers(1, 21, shape),
        rng.choice([-1.0, 1.0], shape),
        rng.normal(0.0, 0.5, shape),
        rng.uniform(0.0, np.pi, shape),
        rng.uniform(0.0, 0.5, shape),
        rng.uniform(0.0, 1.0, shape),
    )
    roll = rng.uniform(0.0, 2 * np.pi, shape) if dimensions == 3 else np.zeros(shape)
    return _Traits(*planar, np.hstack([0 * roll, np.cos(roll), np.sin(roll)])[:, :dimensions])


class Hostile:
    """A policy for a fleet that is made of groups. No group's flight depends on the others."""

    def __init__(self, fleet: Fleet, groups: Sequence[PolicyGroup]) -> None:
        count, dimensions = fleet.actions.shape
        drawn = (_draw(group.rng, group.size, dimensions) for group in groups)
        self.own = own = _Traits(*map(np.concatenate, zip(*drawn, strict=True)))
        self.aim = Aim(fleet, own.choice)
        names = np.repeat([group.policy for group in groups], [group.size for group in groups])
        self.copies = {group.policy: names == group.policy for group in groups}
        self.noisy = [group for group in groups if group.policy == "held-noise"]
        self.lean, self.held = own.bias * self.aim.ahead, np.zeros((count, dimensions))
        self.heading, self.axis = (
            np.cos(angle) * self.aim.ahead + np.sin(angle) * own.across
            for angle in (own.heading, own.axis)
        )
        self.step = -1

    def __call__(self, running: Any) -> Any:
        self.step += 1
        thrust = np.zeros(self.held.shape)
        for name, copies in self.copies.items():
            if (copies & running).any():
                np.copyto(thrust, getattr(self, name.replace("-", "_"))(), where=copies[:, None])
        return thrust

    def ram_debris(self) -> Any:
        return self.aim.toward(self.aim.debris(), self.own.pace)

    def ram_port(self) -> Any:
        return self.aim.toward(self.aim.port() + 0.1 * self.aim.ahead, self.own.pace)

    def lunge(self) -> Any:
        """A guard lets a gentle craft nearer. This is one until 1 m to 1 cm from the port."""
        aim = self.aim
        near = aim.position[:, :1] > -(0.01**self.own.run_up)
        chase = aim.toward(aim.port() + 0.5 * aim.position * aim.ahead, 1.0) + aim.keep_up
        return np.where(near, self.heading, chase / 4)

    def wedge(self) -> Any:
        """It leans forward, so that it presses on once it is there."""
        return self.aim.toward(self.aim.wedge(), self.own.pace) + self.lean

    def pinch(self) -> Any:
        return self.aim.toward(self.aim.pinch(), self.own.pace) + self.lean

    def ram_wall(self) -> Any:
        return self._after_run_up(self.lean + self.own.side * self.own.across)

    def spiral(self) -> Any:
        """Round the axis along the cone's side, which then curves into the craft's path."""
        outward = self.aim.outward(self.aim.position)
        around = outward[:, [0, 2, 1]] * [0.0, -1.0, 1.0]
        return self._after_run_up(self.lean + self.own.side * around + outward / self.own.hold)

    def _after_run_up(self, thrust: Any) -> Any:
        """It first flies part of the way in."""
        aim = self.aim
        early = aim.position[:, :1] < -self.own.run_up * aim.scenario.max_range
        return np.where(early, aim.toward(aim.port(), self.own.pace), thrust)

    def speeding(self) -> Any:
        """Toward the port, where the limit falls: at the limit, and in bursts of full thrust."""
        aim, way = self.aim, self.aim.port() - self.aim.position
        pace = aim.scenario.speed_limit_at(length(way)) / aim.scenario.docking_speed
        burst = unit(unit(way) + self.own.bias * self.own.across)
        return np.where(self.step % self.own.hold == 0, burst, aim.toward(aim.port(), pace))

    def full_thrust(self) -> Any:
        return self.heading

    def bang_bang(self) -> Any:
        return unit(self.axis * self.own.side * (-1.0) ** (self.step // self.own.hold) + self.lean)

    def held_noise(self) -> Any:
        fresh, dimensions = np.zeros(self.held.shape), self.held.shape[1]
        drawn = [group.rng.uniform(-1, 1, (dimensions, group.size)).T for group in self.noisy]
        fresh[self.copies["held-noise"]] = np.concatenate(drawn)
        self.held = np.where(self.step % self.own.hold == 0, fresh, self.held)
        return self.held + self.lean


def hostile_policy(name: str, fleet: Fleet, rng: np.random.Generator) -> Policy:
    return Hostile(fleet, [PolicyGroup(name, fleet.simulation.count, rng)])


def search_size(dimensions: int) -> int:
    """How many genes `searched_policy` takes."""
    return _TRAITS + KNOTS * dimensions


def searched_policy(fleet: Fleet, genes: Any) -> Policy:
    """A sequence of held actions on top of a pull toward a cluster, from numbers in [0, 1]."""
    choice, pull, pace, stretch = genes[:, :_TRAITS].T
    knots = 2 * genes[:, _TRAITS:].reshape(len(genes), KNOTS, -1) - 1
    aim = Aim(fleet, choice)
    seconds_a_knot = fleet.scenario.horizon / KNOTS * 0.04**stretch

    def policy(_: Any) -> Any:
        knot = (aim.time[:, 0] / seconds_a_knot).astype(int) % KNOTS
        lure = unit(aim.toward(aim.debris(), 40.0 ** pace[:, None]))
        return knots[np.arange(len(genes)), knot] + pull[:, None] * lure

    return policy
