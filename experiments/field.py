"""Scores the 3-D baselines on `field`'s test seeds: `python -m experiments.field`.

It writes experiments/results/field.csv, and prints the table of agents/README.md.
"""

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

from experiments.scoring import RESULTS, TEST_SEED
from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.physics.constants import SPATIAL_THETA
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import THETAS, agent_policy, started_fleet
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.support.files import write_csv

AGENTS, SHIELDS = ("lqr-fast", "lqr", "constant"), ("guarded", "none")
LATE_RANGE = 2.0  # m
TASKS = [*((theta, math.inf) for theta in THETAS), (SPATIAL_THETA, LATE_RANGE)]
# `lqr` and `constant` fly long and are often stuck, so away from the default task they fly fewer.
EPISODES, FEWER = 1000, 200
HEADER = (
    "| θ | Agent | `guarded`: docked % | Violations; hard contacts | Cost "
    "| No shield: docked % | Violated % | Median; deepest violation, cm |\n" + "|---" * 8 + "|"
)


def scored(agent: str, shield: str, theta: float, reach: float) -> dict[str, Any]:
    field = Scenario.load("field")
    field = field.replace(navigation=dict(field.navigation) | {"detection_range": reach})
    full = agent == "lqr-fast" or (theta, reach) == (SPATIAL_THETA, math.inf)
    seeds = range(TEST_SEED, TEST_SEED + (EPISODES if full else FEWER))
    fleet = started_fleet(seeds, scenario=field, shield=shield, theta=theta)
    columns = fly_on(fleet, agent_policy(fleet, make_agent(agent, fleet)))
    task = {"agent": agent, "shield": shield, "theta": theta, "detection_range": reach}
    return task | summarise(columns)


def rate(row: dict[str, Any], name: str) -> str:
    value, low, high = (100 * row[f"{name}_{key}"] for key in ("rate", "low", "high"))
    return f"{value:.1f} [{low:.1f}, {high:.1f}]"


def depths(row: dict[str, Any]) -> str:
    if not row["violation_rate"]:
        return ""
    return f"{100 * row['median_depth']:.1f}; {100 * row['deepest']:.1f}"


def cells(guarded: dict[str, Any], bare: dict[str, Any]) -> Iterator[str]:
    late = guarded["detection_range"] < math.inf
    yield f"{guarded['theta']:g}" + (f", detection at {LATE_RANGE:g} m" if late else "")
    yield f"`{guarded['agent']}`"
    yield rate(guarded, "docking")
    violations, hard = (
        round(guarded[f"{name}_rate"] * guarded["episodes"])
        for name in ("violation", "hard_contact")
    )
    deepest = f" (to {100 * guarded['deepest']:.1f} cm)" if violations else ""
    yield f"{violations}{deepest}; {hard}"
    cost, high = guarded["flight_cost_mean"], guarded["flight_cost_high"]
    yield "" if math.isnan(high) else f"{cost:.2f} ± {high - cost:.2f}"
    yield from (rate(bare, "docking"), rate(bare, "violation"), depths(bare))


def main() -> None:
    print(HEADER)
    rows = []
    for (theta, reach), agent in product(TASKS, AGENTS):
        rows += [scored(agent, shield, theta, reach) for shield in SHIELDS]
        print(f"| {' | '.join(cells(*rows[-2:]))} |", flush=True)
    write_csv(RESULTS / "field.csv", rows)


if __name__ == "__main__":
    main()
