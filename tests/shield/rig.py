"""Scenarios and hostile flights that the guard's tests share."""

import functools
import warnings

import numpy as np

from experiments.missions import generate, generate_imperfect
from rtvcbf_gym import Scenario
from rtvcbf_gym.constraints.records import RUNNING
from rtvcbf_gym.studies.audit.hostile import Hostile, PolicyGroup, policies
from rtvcbf_gym.studies.common.rollout import started_fleet

DT = 0.1
FIELD = Scenario.load("field")
ERRORS = {key: getattr(FIELD, key) for key in ("navigation", "thrusters", "disturbance")}
NAMED = {
    "random": (Scenario.load("random"), 0.9),
    "eccentric": (Scenario.load("eccentric-orbit"), 0.75),
    "noisy-plane": (Scenario.load("random").replace(**ERRORS), 0.3),
    "field": (FIELD, 0.5),
    "field-0": (FIELD, 0.0),
    "v-bar": (Scenario.load("v-bar"), 0.75),
}
CASES = [*NAMED, "planar-3", "imperfect-2", "imperfect-5", "imperfect-7", "imperfect-12"]


@functools.cache
def case(name):
    """A scenario and its theta."""
    if name in NAMED:
        return NAMED[name]
    kind, seed = name.split("-")
    with warnings.catch_warnings(action="ignore"):
        scenario, theta = (generate if kind == "planar" else generate_imperfect)(int(seed))
    return scenario.replace(
        navigation={**dict(scenario.navigation), "detection_range": None}
    ), theta


def guarded_fleet(scenario, theta, count, told=None, **keywords):
    """`told` replaces bounds that the guard assumes, while the plant keeps the scenario's."""
    with warnings.catch_warnings(action="ignore"):
        fleet = started_fleet(
            range(count), scenario=scenario, theta=theta, shield="guarded", **keywords
        )
    for name, value in (told or {}).items():
        fleet.shield.records["errors"][name] = value
    fleet.restart(list(range(count)), range(count))
    return fleet


def attack(fleet, seed=0):
    """Every hostile policy, each on its share of the copies."""
    names, rng = policies(fleet.scenario.dimensions), np.random.default_rng(seed)
    parts = np.array_split(np.arange(fleet.simulation.count), len(names))
    bands = [PolicyGroup(name, len(part), rng) for name, part in zip(names, parts, strict=True)]
    policy = Hostile(fleet, bands)
    return lambda: policy(fleet.simulation.batch.logs["outcome"] == RUNNING)


def size(vectors):
    return np.linalg.norm(vectors, axis=-1)


def unit(vectors):
    return vectors / np.maximum(size(vectors), 1e-300)[..., None]


def into_ball(vectors, radius):
    return unit(vectors) * np.minimum(size(vectors), radius)[..., None]


def directions(rng, *shape):
    return unit(rng.normal(size=shape))
