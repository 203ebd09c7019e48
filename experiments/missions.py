"""Generated scenarios, and their audit under the guard.

`python -m experiments.missions [planar] [imperfect] [corners] [timed]`. A `planar` mission has
perfect sensors and thrusters. An `imperfect` one is in two or three dimensions, with every bound
varied. In `corners`, some of its keys are then pushed to the ends of their ranges. In `timed`, it
gets another tick, jitter, a slow sensor and a speed limit.

Each finished mission is kept in `--out`, so the same command goes on after a stop. The worst case
of one that fails is saved there too, for `rtvcbf audit --replay`.
"""

import argparse
import hashlib
import itertools
import json
import math
import sys
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from experiments import corners
from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.constants import EARTH_RADIUS
from rtvcbf_gym.scenario.model import APPROACHES
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.studies.audit import hostile
from rtvcbf_gym.studies.audit.attack import (
    COUNTS,
    SEARCH,
    Attack,
    Finding,
    batches,
    merge,
    run_batch,
)
from rtvcbf_gym.studies.audit.store import code_digest
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import THETAS, Setup, started_fleet
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import write_json
from rtvcbf_gym.support.folders import Manifest
from rtvcbf_gym.support.progress import progress_bar

SCENARIOS = {"planar": 250, "imperfect": 250, "corners": 2050, "timed": 400}
EPISODES, CORNER_EPISODES = 8, 2  # for each hostile policy
SEARCHED = 10  # One scenario in this many gets the optimiser too.
TIMED_TICKS = 3000  # the most in an episode of `timed`
TRIED_STARTS = 16  # An imperfect mission's start must be certified under this many sensor errors.
FAULTS = ("violations", "hard_contacts", "lost_certificates")
# The guard was tuned on lower seeds.
FIRST_SEEDS = {
    "planar": 2_000_000,
    "imperfect": 2_000_000,
    "corners": 3_000_000,
    "timed": 4_000_000,
}
RESULTS = {
    "planar": "missions.json",
    "imperfect": "imperfect_missions.json",
    "corners": "corner_missions.json",
    "timed": "timed_missions.json",
}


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


def generate_imperfect(seed: int) -> tuple[Scenario, float]:
    """As `generate`, with errors. It is three-dimensional if the seed is odd."""
    rng = np.random.default_rng([11, seed])
    while True:
        theta = float(rng.choice(THETAS))
        try:
            scenario = _draw(rng, seed % 17)
            scenario = scenario.replace(
                **_errors(rng, scenario), **_space(rng, scenario, 2 + seed % 2)
            )
        except InputError:  # It starts inside debris, or outside the cone.
            continue
        if _is_certified((scenario, theta)):
            return scenario, theta


def _is_certified(mission: tuple[Scenario, float]) -> bool:
    scenario, theta = mission
    fleet = started_fleet([0], scenario=scenario, theta=theta, shield="guarded")
    for seed in range(1, TRIED_STARTS + 1):
        if fleet.simulation.batch.logs["certificate"][0] != CERTIFIED:
            return False
        fleet.restart([0], [seed])
    return True


def _errors(rng: np.random.Generator, scenario: Scenario) -> dict[str, Any]:
    def bound(low: float, high: float) -> float:
        """One in five is zero, since the guard treats an exact sensor or thruster apart."""
        return math.exp(rng.uniform(math.log(low), math.log(high))) * (rng.random() > 0.2)

    speed, reach = scenario.docking_speed, bound(0.05, 1.0) * -scenario.start.x
    return {
        "navigation": {
            "position": bound(0.002, 0.2) * scenario.port.half_width,
            "position_per_metre": bound(0.001, 0.03),
            "velocity": bound(0.001, 0.05) * speed,
            "velocity_per_metre": bound(1e-5, 1e-3),
            "debris_position": bound(0.002, 0.2),
            "debris_velocity": bound(1e-5, 2e-3),
            "detection_range": reach if reach and rng.random() < 0.4 else None,
        },
        "thrusters": {
            "delay": round(bound(0.06, 1.0), 1),
            "minimum_impulse": bound(3e-4, 0.03) * speed * scenario.mass,
        },
        "disturbance": bound(1e-7, 3e-4),
    }


def _space(rng: np.random.Generator, scenario: Scenario, dimensions: int) -> dict[str, Any]:
    """The approach and, in three dimensions, each part turned by an angle of its own about x."""

    def turned(part: Any) -> dict[str, Any]:
        keys = part.model_dump()
        for y, z in (("y", "z"), ("vy", "vz")):
            angle = rng.uniform(0.0, math.tau)
            keys[y], keys[z] = keys[y] * math.cos(angle), keys[y] * math.sin(angle)
        return keys

    changes: dict[str, Any] = {"dimensions": dimensions, "approach": str(rng.choice(APPROACHES))}
    if dimensions == 3:
        changes |= {"start": turned(scenario.start), "port": turned(scenario.port)}
        changes["debris"] = [turned(cluster) for cluster in scenario.debris]
    return changes


def audit_mission(seed: int) -> Finding:
    """The audit's policies on one planar mission. Its perturbations take turns."""
    scenario, theta = generate(seed)
    plan = [(policy, EPISODES) for policy in hostile.POLICIES]
    plan += [(SEARCH, 3)] * (seed % SEARCHED == 0)
    attacks = []
    for i, (policy, size) in enumerate(plan):
        setup = Setup(scenario, "guarded", theta, None, _perturbation(seed + i), 1.0)
        attacks.append(Attack(setup, policy, size, (seed, i)))
    return _fly(attacks)


def generate_corner(seed: int) -> tuple[Scenario, float]:
    return corners.cornered(seed, generate_imperfect(seed), _is_certified)


def generate_timed(seed: int) -> tuple[Scenario, float]:
    """Each of the jitter, the period and the limit is left out of one mission in four."""
    rng, (base, most) = np.random.default_rng([23, seed]), generate_imperfect(seed)
    speed = math.hypot(*(getattr(base.start, key) for key in base.state_keys[base.dimensions :]))
    for attempt in itertools.count():
        tick, has = float(rng.choice([0.02, 0.05, 0.1, 0.3, 0.5, 1.0, 2.0])), rng.random(3) > 0.25
        ease = 0.9**attempt  # The longer the search for a certified start, the milder the timing.
        delay, period = rng.integers(4), 1 + int(has[0] * ease * rng.integers(1, 12))
        jitter = has[1] * ease * tick * 0.2 * rng.random() ** 2
        limit = {"at_port": speed + base.docking_speed * rng.uniform(0.2, 2.0)}
        limit["per_metre"] = rng.choice([0.0, rng.uniform(0.0, 0.03)])
        scenario = base.replace(
            tick=tick,
            horizon=tick * min(round(base.horizon / tick), TIMED_TICKS),
            navigation=dict(base.navigation) | {"period": period * tick, "detection_range": None},
            thrusters=dict(base.thrusters) | {"delay": delay * tick, "jitter": jitter},
            speed_limit=limit if has[2] else None,
        )
        mission = scenario, float(rng.choice([theta for theta in THETAS if theta <= most]))
        if _is_certified(mission):
            break
    return mission


def audit_timed_mission(seed: int) -> Finding:
    return _audit_with_errors(generate_timed, seed, CORNER_EPISODES * 2, False)


def audit_imperfect_mission(seed: int) -> Finding:
    return _audit_with_errors(generate_imperfect, seed, EPISODES, _searched(seed))


def audit_corner_mission(seed: int) -> Finding:
    return _audit_with_errors(generate_corner, seed, CORNER_EPISODES, False)


def _audit_with_errors(
    make: Callable[[int], tuple[Scenario, float]], seed: int, episodes: int, is_searched: bool
) -> Finding:
    """Half of each policy's episodes have hostile errors, and half one of the other kinds."""
    with warnings.catch_warnings():  # The advice is for a user who wrote the scenario.
        warnings.filterwarnings("ignore", category=UserWarning)
        scenario, theta = make(seed)
        first, *others = hostile.NAVIGATION_ERRORS
        setups = [
            Setup(scenario, "guarded", theta, None, _perturbation(seed + i), None, kind)
            for i, kind in enumerate((first, others[seed % len(others)]))
        ]
        policies = hostile.policies(scenario.dimensions, scenario.speed_limit is not None)
        plan = [(setup, policy, episodes // 2) for setup in setups for policy in policies]
        plan += [(setups[0], SEARCH, 2)] * is_searched
        return _fly([Attack(*item, (seed, i)) for i, item in enumerate(plan)])


def _searched(seed: int) -> bool:
    """Two neighbours at a time, one in each number of dimensions, and with changing errors."""
    return seed % (2 * SEARCHED + 1) < 2


def _perturbation(turn: int) -> str:
    return hostile.PERTURBATIONS[turn % len(hostile.PERTURBATIONS)]


def _fly(attacks: list[Attack]) -> Finding:
    return merge([finding for batch in batches(attacks) for finding in run_batch(batch)])


def run(family: str, count: int, folder: Path, workers: Workers) -> dict[str, Any]:
    """Audit the missions that the folder lacks, and sum up the first `count`."""
    source = b"".join(Path(path).read_bytes() for path in (__file__, corners.__file__))
    own = hashlib.sha256(source).hexdigest()[:16]
    first = FIRST_SEEDS[family]
    paths = {seed: folder / f"{seed:04d}.json" for seed in range(first, first + count)}
    with Manifest(folder, "missions", 1) as manifest:
        manifest.open({"family": family, "code": code_digest(), "generator": own}, resume=True)
        seeds = [seed for seed, path in paths.items() if not path.exists()]
        task = {
            "planar": audit_mission,
            "imperfect": audit_imperfect_mission,
            "corners": audit_corner_mission,
            "timed": audit_timed_mission,
        }[family]
        with progress_bar(family, count, count - len(seeds)) as update:
            for done, (i, finding) in enumerate(workers.run(task, seeds), count - len(seeds) + 1):
                if any(finding.counts[name] for name in FAULTS):
                    finding.worst.save(folder / f"case-{seeds[i]:04d}.json")
                write_json(paths[seeds[i]], _row(finding))
                update(done)
    rows = [json.loads(path.read_bytes()) for path in paths.values()]
    kinds = Counter(kind for row in rows for kind in row["kinds"])
    groups = {kind: _total([r for r in rows if kind in r["kinds"]]) for kind in sorted(kinds)}
    return _total(rows) | {"by_kind": groups}


def _row(finding: Finding) -> dict[str, Any]:
    setup = finding.worst.setup
    sight = "unlimited" if setup.scenario.navigation.detection_range is None else "limited"
    kinds = [f"{setup.scenario.dimensions} dimensions", setup.scenario.approach]
    kinds += [
        f"theta {setup.theta:g}" if setup.theta in THETAS else "another theta",
        f"detection {sight}",
    ]
    return {**finding.counts, "least_clearance": finding.least_clearance, "kinds": kinds}


def _total(rows: list[dict[str, Any]]) -> dict[str, Any]:
    counts = {name: sum(row[name] for row in rows) for name in COUNTS}
    least = min(row["least_clearance"] for row in rows)
    return {"scenarios": len(rows), **counts, "least_clearance": least}


def main() -> int:
    """Exits with 1 if the guard broke its promise: harm under it shows as a lost certificate."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", metavar="|".join(RESULTS))
    parser.add_argument("--scenarios", type=int, help="a number of your own records no result")
    parser.add_argument("--out", type=Path, default=Path("runs/missions"))
    parser.add_argument("--workers", type=int, default=0)
    options, broken = parser.parse_args(), 0
    if unknown := set(options.families) - RESULTS.keys():
        parser.error(f"choose from {', '.join(RESULTS)}, got {', '.join(unknown)}")
    if options.scenarios is not None and options.scenarios < 1:
        parser.error("--scenarios must be 1 or more")
    for family in options.families or RESULTS:
        count = options.scenarios or SCENARIOS[family]
        result = run(family, count, options.out / family, Workers(options.workers))
        print(family, json.dumps({key: v for key, v in result.items() if key != "by_kind"}))
        if count == SCENARIOS[family]:
            write_json(Path(__file__).parent / "results" / RESULTS[family], result)
        broken += sum(result[name] for name in FAULTS) - result["uncovered_failures"]
    return int(broken > 0)


if __name__ == "__main__":
    sys.exit(main())
