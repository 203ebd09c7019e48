"""Flights of `field` in Basilisk: `python -m experiments.basilisk`, with the extra `bsk`.

Each flight is kept in runs/basilisk as it ends, so the command goes on where it was stopped, unless
the source has changed. `lqr-fast` also flies the same missions in our own physics.
"""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from experiments.basilisk.flight import HOSTILE_POLICIES, Flight, fly
from experiments.basilisk.plant import BasiliskPlant
from experiments.basilisk.twin import OwnPlant
from experiments.basilisk.world import draw_mission
from experiments.scoring import RESULTS, ROOT, RUNS, TEST_SEED
from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.studies.common.statistics import mean_interval, rate_interval
from rtvcbf_gym.support.files import write_csv, write_json
from rtvcbf_gym.support.progress import progress_bar

FIELD = Scenario.load("field")
THETAS = (0.1, 0.3, 0.5)
Row = dict[str, Any]


def in_the_environment(flight: Flight) -> Row:
    """The same mission under the environment's own default errors and its own shield."""
    mission = draw_mission(FIELD, np.random.default_rng(flight.seed))
    env = gym.make("CubeSatDock3DShielded-v0", scenario=mission, theta=flight.theta)
    agent, (observation, _) = make_agent(flight.policy, env), env.reset(seed=flight.seed)
    memory, infos = None, []
    while not infos or infos[-1]["outcome"] == "running":
        action, memory = agent.predict(observation, memory, deterministic=True)
        observation, *_, info = env.step(action)
        infos.append(info)
    return {
        "docked": info["outcome"] == "docked",
        "violation": any(step["cost"] for step in infos),
        "hard_contact": info["outcome"] == "hard_contact",
        "time": float(info["time"]),
        "delta_v": float(sum(step["delta_v"] for step in infos)),
    }


PLANTS: dict[str, Callable[[Flight], Row]] = {
    "basilisk": lambda flight: fly(flight, FIELD, BasiliskPlant),
    "own physics": lambda flight: fly(flight, FIELD, OwnPlant),
    "environment": in_the_environment,
}


def hostile(count: int, mode: str, pulsed: bool = False) -> Iterator[Flight]:
    kinds = itertools.cycle(itertools.product(THETAS, HOSTILE_POLICIES))
    for seed, (theta, policy) in zip(range(TEST_SEED, TEST_SEED + count), kinds, strict=False):
        yield Flight(seed, mode, theta, policy, pulsed)


def programme() -> Iterator[tuple[str, Flight]]:
    seeds = range(TEST_SEED, TEST_SEED + 100)
    yield from itertools.product(PLANTS, map(Flight, seeds))
    others = [
        *(Flight(seed, pulsed=True) for seed in seeds[:24]),
        *hostile(24, "guarded", pulsed=True),
        *hostile(192, "guarded"),
        *(Flight(seed, "rtvcbf") for seed in seeds[:24]),
        *hostile(48, "rtvcbf"),
    ]
    yield from (("basilisk", flight) for flight in others)


def source_digest() -> str:
    digest = hashlib.sha256()
    for folder in ("rtvcbf_gym", "experiments/basilisk"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def flown() -> list[Row]:
    folder, flights, rows = RUNS / "basilisk" / source_digest(), list(programme()), []
    with progress_bar("Flying", len(flights)) as update:
        for number, (plant, flight) in enumerate(flights):
            path = folder / f"{number:04}.json"
            if not path.exists():
                write_json(path, {"plant": plant, **flight._asdict(), **PLANTS[plant](flight)})
            rows.append(json.loads(path.read_text("utf-8")))
            update(number + 1)
    return [dict.fromkeys(rows[0], "") | row for row in rows]


def summary(rows: list[Row]) -> Iterator[Row]:
    """Intervals are at 95%. Delta-v is of the flights that docked, and counts no thrust error."""

    def group_of(row: Row) -> tuple[str, ...]:
        policy = "hostile" if row["policy"] in HOSTILE_POLICIES else row["policy"]
        return row["plant"], row["mode"], policy, "pulsed" if row["pulsed"] else "held"

    held = {row["seed"]: row for row in rows if group_of(row) == group_of(rows[0])}
    groups = {(*key, "all"): list(members) for key, members in itertools.groupby(rows, group_of)}
    for row in sorted(held.values(), key=lambda row: row["sensor_error"]):
        groups.setdefault((*group_of(row), row["sensor_error"]), []).append(row)
    for key, group in groups.items():
        docked = [row for row in group if row["docked"]]
        found: Row = dict(zip(("plant", "shield", "policy", "thrust", "sensors"), key, strict=True))
        found["flights"] = len(group)
        for name in ("docked", "violation", "hard_contact"):
            found[name] = sum(row[name] for row in group)
        found["docked_low"], found["docked_high"] = rate_interval(len(docked), len(group))
        for name, pick in (
            ("clearance", min),
            ("contact_speed", max),
            ("largest_drag", max),
            ("uncertified_ticks", sum),
            ("faulty_ticks", sum),
        ):
            found[name] = "" if group[0][name] == "" else pick(row[name] for row in group)
        # Against the same mission in Basilisk, guarded and with a held force, where both docked.
        pairs = [row for row in docked if key[2] != "hostile" and held[row["seed"]]["docked"]]
        for name, values in (
            ("delta_v", [row["delta_v"] for row in docked]),
            ("more_delta_v", [row["delta_v"] - held[row["seed"]]["delta_v"] for row in pairs]),
        ):
            found[name], found[f"{name}_low"], found[f"{name}_high"] = mean_interval(values)
        yield {k: float(f"{v:.4g}") if isinstance(v, float) else v for k, v in found.items()}


def main() -> None:
    rows = flown()
    table = list(summary(rows))
    write_csv(RESULTS / "basilisk_flights.csv", rows)
    write_csv(RESULTS / "basilisk.csv", table)
    for found in table:
        print(*found.values(), sep="\t")


if __name__ == "__main__":
    main()
