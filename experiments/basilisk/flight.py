"""One flight, with `OnboardShield` in the loop. Copy this file for a simulator of your own.

plant -> sensors -> policy -> shield -> delay -> minimum impulse -> thrust error -> plant
"""

import functools
import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from experiments.basilisk.world import Threats, World, draw_mission
from rtvcbf_gym import OnboardShield, Scenario, make_agent

TICK, TICKS_A_DECISION = 0.1, 10
HOSTILE_POLICIES = ("at-debris", "at-wall", "at-port", "thrashing")
SENSOR_ERRORS = ("bias", "white", "hostile")
THRUST_ERRORS = ("gain", "toward-danger", "anti-brake")
INSIDE = 1.0 - 1e-6  # Sensors err by this share of their bounds.
ATTITUDE_SHARE = 0.01  # This much of theta is left for the chaser's attitude.
SPRINT_FROM = -1.0  # (m) `at-port` flies as `lqr-fast` does up to here.


class Flight(NamedTuple):
    seed: int
    mode: str = "guarded"
    theta: float = 0.5
    policy: str = "lqr-fast"
    pulsed: bool = False


def _on_sphere(rng: np.random.Generator, count: int) -> Any:
    ways = rng.normal(size=(count, 3))
    return ways / np.sqrt((ways * ways).sum(axis=1, keepdims=True))


class Sensors:
    """Every error is as large as the scenario allows. A hostile one makes danger look farther."""

    def __init__(self, scenario: Scenario, kind: str, rng: np.random.Generator) -> None:
        self._bounds, self._kind, self._rng = scenario.navigation, kind, rng
        self._ways = _on_sphere(rng, 2 + 2 * len(scenario.debris))

    def read(self, state: Any, debris: Any, threats: Threats) -> tuple[Any, Any]:
        bounds, ways, reach = self._bounds, self._ways, math.hypot(*state[:3])
        if self._kind == "white":
            ways = _on_sphere(self._rng, len(ways))
        elif self._kind == "hostile":
            ways[:2], ways[2::2], ways[3::2] = -threats.nearest, threats.clusters, threats.clusters
        estimate, tracks = state.copy(), debris.copy()
        estimate[:3] += INSIDE * (bounds.position + bounds.position_per_metre * reach) * ways[0]
        estimate[3:] += INSIDE * (bounds.velocity + bounds.velocity_per_metre * reach) * ways[1]
        tracks[:, :3] += INSIDE * bounds.debris_position * ways[2::2]
        tracks[:, 3:6] += INSIDE * bounds.debris_velocity * ways[3::2]
        return estimate, tracks


class Valves:
    """A command waits for the delay. Each axis adds it up, and fires at the minimum impulse."""

    def __init__(self, scenario: Scenario) -> None:
        self._line = deque([np.zeros(3)] * round(scenario.thrusters.delay / TICK))
        self._least, self._unfired = scenario.thrusters.minimum_impulse, np.zeros(3)

    def fire(self, u: Any) -> Any:
        self._line.append(u)
        asked = self._unfired + TICK * self._line.popleft()
        fired = asked * (abs(asked) >= self._least)
        self._unfired = asked - fired
        return fired / TICK


@functools.cache
def _equipment(
    scenario: Scenario, mode: str, theta: float, pilot: str
) -> tuple[OnboardShield, Any]:
    """The environment only tells the agent what it will fly."""
    env = gym.make("CubeSatDock3DShielded-v0", scenario=scenario, theta=theta, shield=mode)
    return OnboardShield(scenario, theta, mode), make_agent(pilot, env)


def _hostile_action(policy: str, action: Any, x: float, threats: Threats, rng: Any) -> Any:
    """Full thrust, aimed by the truth."""
    if policy == "at-port":
        return np.array([1.0, 0.0, 0.0]) if x > SPRINT_FROM else action
    if policy == "thrashing":
        return _on_sphere(rng, 1)[0]
    return threats.cluster if policy == "at-debris" else threats.wall


def fly(flight: Flight, scenario: Scenario, make_plant: Callable[..., Any]) -> dict[str, Any]:
    """The seed alone fixes the mission and the kinds of error."""
    rng = np.random.default_rng(flight.seed)
    mission = draw_mission(scenario, rng)
    sensor_error, thrust_error = str(rng.choice(SENSOR_ERRORS)), str(rng.choice(THRUST_ERRORS))
    theta = max(0.0, flight.theta - ATTITUDE_SHARE)
    gains = theta * rng.choice([-1.0, 1.0], 6)
    world, plant = World(mission), make_plant(mission, gains if flight.pulsed else None)
    sensors, valves = Sensors(scenario, sensor_error, rng), Valves(scenario)
    pilot = "lqr-fast" if flight.policy in HOSTILE_POLICIES else flight.policy
    shield, agent = _equipment(scenario, flight.mode, flight.theta, pilot)
    shield.reset(math.radians(mission.orbit.mean_anomaly_deg))

    memory, action, impulse, uncertified, faulty = None, None, 0.0, 0, 0
    for tick in range(round(scenario.horizon / TICK)):
        time, state = tick * TICK, np.array(plant.path[-1][1:])
        if not -scenario.max_range <= state[0] < 0.0:
            break
        debris = world.debris(time)
        threats = world.threats(time, state[:3], debris)
        estimate, tracks = sensors.read(state, debris, threats)
        if tick % scenario.period_ticks:
            estimate = None
        if tick % TICKS_A_DECISION == 0:
            if flight.policy in (pilot, "at-port"):
                observation = shield.observation(time, estimate, tracks)
                action, memory = agent.predict(observation, memory, deterministic=True)
            if flight.policy in HOSTILE_POLICIES:
                action = _hostile_action(flight.policy, action, state[0], threats, rng)
            command = scenario.max_thrust * np.asarray(action, float)

        verdict = shield.step(time, estimate, command, tracks)

        uncertified, faulty = uncertified + (not verdict.certified), faulty + bool(verdict.faults)
        force = valves.fire(verdict.u)
        size = math.hypot(*force)
        impulse += size * TICK
        if flight.pulsed:  # Each of Basilisk's thrusters is out by its own gain.
            thrust_error = "thruster gains"
        elif thrust_error == "gain":
            force = (1.0 + gains[0]) * force
        elif thrust_error == "toward-danger":
            force = force + theta * size * threats.nearest
        else:
            force = force + theta * size / max(math.hypot(*state[3:]), 1e-12) * state[3:]
        plant.fly(force)
    return {
        "sensor_error": sensor_error,
        "thrust_error": thrust_error,
        **world.judge(plant.path),
        "delta_v": impulse / scenario.mass,
        "uncertified_ticks": uncertified,
        "faulty_ticks": faulty,
        "largest_drag": float(plant.largest_drag),
    }
