"""Batches that step one tick at a time, and their truth as plain arrays."""

import numpy as np

from rtvcbf_gym import Scenario
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.physics.records import OWN
from rtvcbf_gym.sim.episode import START

# So far from the Earth, only the Coriolis term bends a coasting path.
FAR_ORBIT = {"semi_major_axis": 1e9, "eccentricity": 0}
FAR_RATE = np.sqrt(3.986e14 / 1e27)


def scenario_in(n, **fields):
    """In the plane, the keys for z are dropped."""

    def fitted(value):
        if isinstance(value, dict):
            return {k: v for k, v in value.items() if n == 3 or k not in ("z", "vz")}
        return list(map(fitted, value)) if isinstance(value, list) else value

    return Scenario(dimensions=n, **{key: fitted(value) for key, value in fields.items()})


def ticking(scenario, count, states=None, **keywords):
    fleet = Fleet(count, {"scenario": scenario, "policy_period": 0.1, **keywords})
    rng = np.random.default_rng(0)
    values = np.array([fleet.simulation.draw(rng) for _ in range(count)])
    if states is not None:
        values[:, START : START + 2 * scenario.dimensions] = states
    fleet.start_from(values)
    return fleet


def forces(fleet):
    crafts = fleet.simulation.batch.crafts
    own = crafts["pieces"][:, OWN]
    return (own["fired"] + own["w"] + crafts["disturbance"])[:, : fleet.scenario.dimensions]


def size(vectors):
    return np.linalg.norm(vectors, axis=-1)


def unit(vectors):
    return np.divide(vectors, size(vectors)[..., None])


def directions(rng, count, n):
    return unit(rng.normal(size=(count, n)))


def dot(one, other):
    return (one * other).sum(axis=-1)
