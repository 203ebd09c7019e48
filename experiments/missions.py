"""Generated scenarios, and their audit under the guard: `python -m experiments.missions`."""

import math
import sys
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.constants import EARTH_RADIUS
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.studies.audit import SEARCH, Attack, Finding, hostile, merge, run_attack
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import Setup, started_fleet
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import write_json

SCENARIOS, EPISODES = 1000, 8  # episodes for each hostile policy
SEARCHED = 10  # Every tenth scenario gets the optimiser too.


def generate(seed: int) -> tuple[Scenario, float]:
    """A mission with a certified start, and its theta. It has `seed % 17` clusters."""
    rng = np.random.default_rng([7, seed])
    while True:
        theta = float(rng.choice([0.0, 0.3, 0.5, 0.75, 0.9]))
        try:
            scenario = _draw(rng, seed % 17)
        except InputError:  # It starts inside debris.
            continue
        fleet = started_fleet([0], scenario=scenario, theta=theta, shield="guarded")
        if fleet.simulation.batch.logs["certificate"][0] == CERTIFIED:
            return scenario, theta


def _draw(rng: np.random.Generator, clusters: int) -> Scenario:
    def spread(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    mass, distance, speed = spread(1, 2000), spread(3, 40), spread(0.02, 0.2)
    angle, e = rng.uniform(3, 40), rng.choice([0.0, rng.uniform(0, 0.02), rng.uniform(0, 0.75)])
    slope = math.tan(math.radians(angle))
    return Scenario(
        mass=mass,
        max_thrust=mass * spread(0.01, 0.5),
        docking_speed=speed,
        max_range=1.5 * distance,
        horizon=int(rng.integers(200, 600)),
        cone_half_angle_deg=angle,
        port={
            "half_width": spread(0.03, 0.3),
            "y": rng.normal(0, 0.01),
            "vy": rng.normal(0, 0.02 * speed),
        },
        start={
            "x": -distance,
            "y": rng.uniform(-0.6, 0.6) * slope * distance,
            "vx": rng.uniform(0, speed),
        },
        debris=[
            {
                "x": x,
                "y": rng.uniform(-1, 1) * slope * x,
                "vx": rng.normal(0, 0.04 * speed),
                "vy": rng.normal(0, 0.04 * speed),
                "radius": spread(0.02, 0.4) * slope * -x + 0.001,
                "growth": rng.uniform(0, 0.02 * speed),
            }
            for x in -distance * rng.uniform(0.05, 1.2, clusters)
        ],
        orbit={
            "semi_major_axis": (EARTH_RADIUS + spread(2e5, 3.6e7)) / (1 - e),
            "eccentricity": e,
            "mean_anomaly_deg": rng.normal(0, 60),
        },
    )


def audit_mission(seed: int) -> Finding:
    """The audit's policies on one mission. Its perturbations take turns."""
    scenario, theta = generate(seed)
    plan = [(policy, EPISODES) for policy in hostile.POLICIES]
    plan += [(SEARCH, 3)] * (seed % SEARCHED == 0)
    findings = []
    for i, (policy, size) in enumerate(plan):
        perturbation = hostile.PERTURBATIONS[(seed + i) % len(hostile.PERTURBATIONS)]
        setup = Setup(scenario, "guarded", theta, None, perturbation, 1.0)
        findings.append(run_attack(Attack(setup, policy, size, (seed, i))))
    return merge(findings)


def main() -> int:
    total = merge([finding for _, finding in Workers().run(audit_mission, range(SCENARIOS))])
    result: dict[str, Any] = {"scenarios": SCENARIOS, **total.counts}
    result["least_clearance"] = total.least_clearance
    print(result)
    write_json(Path(__file__).parent / "results" / "missions.json", result)
    return int(total.counts["violations"] + total.counts["hard_contacts"] > 0)


if __name__ == "__main__":
    sys.exit(main())
