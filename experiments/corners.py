"""Pushes a scenario to the corners of the allowed ranges, as far as its start stays certified."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.constants import EARTH_RADIUS
from rtvcbf_gym.scenario.model import MAX_ACCELERATION, MAX_CLUSTERS, MAX_HORIZON, TABLES
from rtvcbf_gym.support.checks import InputError

PUSHED = 5  # keys of each scenario
# If a key's end is refused or not certified, these shares of the way there are tried.
SHARES = (1.0, 0.7, 0.5, 0.35, 0.2, 0.1)
# The longest horizon takes a thousand times as long to fly, so it is tried in few scenarios.
LONGEST_EVERY = 200
# The ends of docs/scenarios.md. A key of `debris` changes the first cluster.
ENDS: dict[str, tuple[float, float]] = {
    "theta": (0.0, 0.999),
    "mass": (1e-3, 1e7),
    "acceleration": (1e-6, MAX_ACCELERATION),
    "docking_speed": (1e-4, 10.0),
    "horizon": (0.1, 0.1),
    "max_range": (0.1, 1e4),
    "cone_half_angle_deg": (0.0, 80.0),
    "disturbance": (0.0, 1.0),
    "clusters": (0, MAX_CLUSTERS),
    "perigee": (EARTH_RADIUS + 1.0, 1e9),
    "orbit.eccentricity": (0.0, 0.99),
    "port.half_width": (1e-3, 1e3),
    "port.vy": (-1.0, 1.0),
    "start.vx": (-100.0, 100.0),
    "start.vy": (-100.0, 100.0),
    "debris.radius": (1e-3, 1e5),
    "debris.growth": (0.0, 100.0),
    "debris.vx": (-100.0, 100.0),
    "debris.vy": (-100.0, 100.0),
    "navigation.position": (0.0, 1e3),
    "navigation.position_per_metre": (0.0, 0.5),
    "navigation.velocity": (0.0, 10.0),
    "navigation.velocity_per_metre": (0.0, 1.0),
    "navigation.debris_position": (0.0, 1e3),
    "navigation.debris_velocity": (0.0, 10.0),
    "thrusters.delay": (0.0, 10.0),
    "thrusters.minimum_impulse": (0.0, 1e6),
}
Mission = tuple[Scenario, float]  # and its theta


def cornered(seed: int, mission: Mission, is_certified: Callable[[Mission], bool]) -> Mission:
    """The mission with no limit on its detection range, and with `PUSHED` keys pushed in turn."""
    rng, (scenario, theta) = np.random.default_rng([13, seed]), mission
    navigation = scenario.navigation.model_dump() | {"detection_range": None}
    mission = scenario.replace(navigation=navigation), theta
    moves = [(key, ENDS[key][rng.integers(2)]) for key in rng.permutation(list(ENDS))[:PUSHED]]
    for key, end in [("horizon", MAX_HORIZON)] * (seed % LONGEST_EVERY == 0) + moves:
        for share in SHARES:
            try:
                pushed = _pushed(mission, str(key), end, share, rng)
            except InputError:
                continue
            if is_certified(pushed):
                mission = pushed
                break
    return mission


def _between(value: float, end: float, share: float) -> float:
    """On a scale that is linear near zero, and logarithmic from a millionth up."""
    if share == 1.0:
        return end
    return float(
        1e-6 * np.sinh((1 - share) * np.arcsinh(1e6 * value) + share * np.arcsinh(1e6 * end))
    )


def _pushed(
    mission: Mission, key: str, end: float, share: float, rng: np.random.Generator
) -> Mission:
    """Keys that belong together move together: the thrust with the mass, places with the range."""
    scenario, theta = mission
    keys: dict[str, Any] = {k: dict(table) for k in TABLES if (table := getattr(scenario, k))}
    keys |= scenario.model_dump()  # It leaves out the tables that hold only their defaults.
    orbit, debris = keys["orbit"], list(keys["debris"])
    perigee = orbit["semi_major_axis"] * (1.0 - orbit["eccentricity"])
    if key == "theta":
        theta += share * (end - theta)
    elif key == "acceleration":
        keys["max_thrust"] = scenario.mass * _between(
            scenario.max_thrust / scenario.mass, end, share
        )
    elif key == "perigee":
        perigee = _between(perigee, end * (1.0 - orbit["eccentricity"] * (end > perigee)), share)
    elif key == "clusters":
        count = round(len(debris) + share * (end - len(debris))) if debris else 0
        debris = debris[:count] + [_small_one(debris, rng) for _ in range(count - len(debris))]
    else:
        name, _, field = key.rpartition(".")
        table = (debris or [{}])[0] if name == "debris" else keys[name] if name else keys
        table[field] = _between(table.get(field, 0.0), end, share)
    keys["max_thrust"] *= keys["mass"] / scenario.mass
    keys["thrusters"]["minimum_impulse"] *= keys["mass"] / scenario.mass
    for place in (keys["start"], keys["port"], *debris):
        for length in {"x", "y", "z", "radius"} & place.keys():
            place[length] *= keys["max_range"] / scenario.max_range
    for cluster in debris:
        cluster["radius"] = max(cluster["radius"], ENDS["debris.radius"][0])
    keys["horizon"] = round(keys["horizon"], 1)
    keys["thrusters"]["delay"] = round(keys["thrusters"]["delay"], 1)
    orbit["semi_major_axis"] = perigee / (1.0 - orbit["eccentricity"])
    return Scenario(**keys | {"debris": debris}), theta


def _small_one(debris: list[dict[str, float]], rng: np.random.Generator) -> dict[str, float]:
    like = debris[rng.integers(len(debris))]
    moved = {axis: like[axis] * rng.uniform(0.3, 1.5) for axis in "xyz" if axis in like}
    return like | moved | {"radius": 0.2 * like["radius"], "growth": 0.0}
