"""For the tests of docs/proof.md: a guard in plain Python, and an independent plant."""

import math
from types import SimpleNamespace

import numpy as np

from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.belief import Belief, Situation, Track, survey, take_estimate
from rtvcbf_gym.physics.constants import MU, TICK
from rtvcbf_gym.scenario.world import world_of
from rtvcbf_gym.shield.decision import begin, prepare
from rtvcbf_gym.shield.records import Memory, Shield, ShieldState
from rtvcbf_gym.support.jit import records
from rtvcbf_gym.support.vectors import Vector

NOISY = {
    "position": 0.01,
    "position_per_metre": 0.002,
    "velocity": 0.001,
    "velocity_per_metre": 1e-4,
}
ECCENTRIC = {"semi_major_axis": 2.4e7, "eccentricity": 0.7, "mean_anomaly_deg": 5.0}
# Minimum impulses. A tick of the default craft's full thrust is 30, 7.5 and 2.5 of them.
FINE, COARSE, COARSEST = 0.001, 0.004, 0.012
# The craft of `far-approach`. At 100 m the drift takes half of its thrust.
WEAK = {
    "mass": 24.0,
    "max_thrust": 0.02,
    "disturbance": 1e-5,
    "navigation": {"position": 0.001, "position_per_metre": 0.01, "velocity": 1e-4},
    "thrusters": {"delay": 0.2, "minimum_impulse": 0.00055},
}


def plain(value):
    """A record as Python objects, whose fields are many times faster to read."""
    if value.dtype.names is None:
        return value.copy()
    if value.ndim:
        return [plain(item) for item in value]
    return SimpleNamespace(**{name: plain(value[name]) for name in value.dtype.names})


def guard_of(theta, tracks=0, **fields):
    """A guard at the start of an episode. Its cone is wide, unless the fields say otherwise."""
    scenario = Scenario(**{"horizon": 60.0, "cone_half_angle_deg": 80.0, "max_range": 1e4} | fields)
    world = plain(world_of(scenario)[0])
    settings, belief, memory = (plain(records(kind, 1)[0]) for kind in (Shield, Belief, Memory))
    settings.theta, settings.errors = theta, world.errors
    world.anomaly = scenario.orbit.fixed_anomaly  # for the plant
    known = Situation(world, world.errors, belief, plain(records(Track, tracks)))
    queue = [SimpleNamespace(u=np.zeros(3)) for _ in range(world.errors.delay)]
    guard = ShieldState(known, settings, memory, queue, [], None, None)
    begin(guard, world.anomaly)
    prepare(guard)
    return guard


def believe(known, time, position, velocity):
    known.belief.time = time
    take_estimate(known.belief, time, vector(position), vector(velocity))
    survey(known)


def vector(values):
    return Vector(*np.asarray(values, float))


def size(vectors):
    return np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True))


def unit(vectors):
    return vectors / np.maximum(size(vectors), 1e-300)


def directions(rng, count, dimensions=3):
    return unit(rng.normal(size=(count, 3)) * (np.arange(3) < dimensions))


def spread(push, parts, i, pulse):
    """Part `i` of each axis of a push, as the page words it."""
    if pulse == 0.0:
        return push / parts
    count = np.floor(abs(push) / pulse + 0.5)
    fired = np.floor((i + 1) * count / parts + 0.5) - np.floor(i * count / parts + 0.5)
    return np.where(abs(push) >= parts * pulse, push / parts, np.sign(push) * fired * pulse)


def frame(world, times):
    """The target's radius, and its frame's rate and change of rate, by Kepler's laws."""
    a, e = world.semi_major_axis, world.eccentricity
    mean = (world.anomaly + math.sqrt(MU / a**3) * np.asarray(times)) % math.tau
    anomaly = np.full_like(mean, math.pi)
    for _ in range(30):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1.0 - e * np.cos(anomaly))
    radius = a * (1.0 - e * np.cos(anomaly))
    climb = math.sqrt(MU * a) * e * np.sin(anomaly) / radius
    rate = math.sqrt(MU * a * (1.0 - e * e)) / radius**2
    return np.stack([radius, rate, -2.0 * rate * climb / radius], axis=-1)


TURN = np.array([[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])  # a @ TURN is z × a


def true_drift(world, frame, p, v):
    """Newton's gravity on the craft less that on the target, and the forces of a turning frame."""
    radius, rate, change = frame
    there = radius * world.up + p
    gravity = MU * (world.up / radius**2 - there / size(there) ** 3)
    return gravity - (2.0 * rate * v + change * p + rate**2 * (p @ TURN)) @ TURN


def fly(world, start, p, v, ticks, accelerate):
    """Fly many craft, with `accelerate(tick, p, v)` held over each tick, by Runge-Kutta.

    Returns the times, positions and velocities at every quarter of a tick.
    """
    frames = frame(world, start + 0.5 * TICK * np.arange(2 * ticks + 1))
    states = [(p, v)]
    for tick in range(ticks):
        held, (first, middle, last) = accelerate(tick, p, v), frames[2 * tick : 2 * tick + 3]
        a1 = held + true_drift(world, first, p, v)
        a2 = held + true_drift(world, middle, p + TICK / 2 * v, v + TICK / 2 * a1)
        a3 = held + true_drift(world, middle, p + TICK / 2 * (v + TICK / 2 * a1), v + TICK / 2 * a2)
        a4 = held + true_drift(world, last, p + TICK * (v + TICK / 2 * a2), v + TICK * a3)
        p, v = p + TICK * (v + TICK / 6 * (a1 + a2 + a3)), v + TICK / 6 * (a1 + 2 * (a2 + a3) + a4)
        states.append((p, v))
    p, v = np.array(states).swapaxes(0, 1)
    # Between ticks, the cubic that matches both ends.
    s, mean = (np.arange(1, 5) / 4)[:, None, None, None], np.diff(p, axis=0) / TICK
    bend, twist = 3.0 * mean - 2.0 * v[:-1] - v[1:], v[:-1] + v[1:] - 2.0 * mean
    between = (
        p[:-1] + TICK * s * (v[:-1] + s * (bend + s * twist)),
        v[:-1] + s * (2.0 * bend + 3.0 * s * twist),
    )
    p, v = (
        np.concatenate([ends[:1], *inner.swapaxes(0, 1)])
        for ends, inner in zip((p, v), between, strict=True)
    )
    return start + TICK / 4 * np.arange(len(p)), p, v


def shares(world, leg, times, p, v):
    """The shares of the leg's radius and speed that each craft uses, at each of its times."""
    during = (times >= leg.time - 1e-9) & (times <= leg.time + leg.duration + 1e-9)
    age = (times[during] - leg.time)[:, None, None]
    # The allowances are for this module's own rounding.
    off = size(p[during] - leg.start - age * leg.velocity) - 1e-10
    speed = size(v[during] - world.resting_velocity) - 1e-10
    radius = np.maximum(leg.radius + leg.widening * age, 1e-300)
    return off / radius, speed / np.maximum(leg.speed + leg.speed_change * age, 1e-300)
