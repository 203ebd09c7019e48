"""What `rtvcbf check` predicts, beside what flights do: `python -m experiments.forecasts`.

For each built-in and example scenario: whether the starts are certified and `glideslope` docks,
some way below and above the largest theta that the check finds; and how fast a pilot that rushes
along the axis gets, over the speed that the check allows there.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.price import MISSIONS
from experiments.scoring import RESULTS, TEST_SEED
from experiments.timing import rushing
from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.scenario.sources import BUILT_IN, EXAMPLES
from rtvcbf_gym.studies.check.probe import Axis
from rtvcbf_gym.studies.check.run import largest_theta
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet
from rtvcbf_gym.support.files import write_csv

SEEDS = range(TEST_SEED, TEST_SEED + 20)
BELOW, ABOVE = 0.15, 0.05  # the largest theta
HELD_FROM = 0.3  # of the start's range. A rushing craft is up to speed by then.


def flown(scenario: Scenario, theta: float) -> dict[str, Any]:
    fleet = started_fleet(SEEDS, scenario=scenario, theta=theta, shield="guarded")
    found = fly(fleet, agent_policy(fleet, make_agent("glideslope", fleet))).columns()
    certified, docked = found["certified_start"] == 1, found["outcome"] == "docked"
    return {"certified": certified.sum(), "docked": (certified & docked).sum()}


def speed_shares(scenario: Scenario, theta: float) -> Any:
    """At each of the check's distances, the fastest craft's closing speed over the check's."""
    axis, scenario = Axis(scenario, theta), scenario.replace(debris=[])
    # The cone program is made lax, so that only the guard holds the craft back.
    fleet = started_fleet(SEEDS, scenario=scenario, theta=theta, shield="guarded", alpha=100.0)
    states, n, path = fleet.simulation.batch.vectors, scenario.dimensions, []
    fly(fleet, rushing(fleet), lambda: path.append(states[:, [0, n]] * (-1.0, 1.0)))
    depth, speed = np.transpose(path)
    shares = []
    for there in axis.depths:
        passing = (depth[:, :-1] > there) & (depth[:, 1:] <= there)
        if passing.any() and there < HELD_FROM * axis.depths[0]:
            fastest = np.minimum(speed[:, :-1], speed[:, 1:])[passing].max()
            shares.append(fastest / axis.fastest(there)[0])
    return np.array(shares)


def rows() -> Iterator[dict[str, Any]]:
    for name in (*BUILT_IN, *sorted(path.stem for path in EXAMPLES.glob("*.toml"))):
        scenario = Scenario.load(name)
        largest = largest_theta(scenario) or 0.0
        below, above = max(0.0, largest - BELOW), min(largest + ABOVE, 0.999)
        row: dict[str, Any] = {"scenario": name, "episodes": len(SEEDS), "largest_theta": largest}
        for label, world, theta in (
            ("below", scenario.replace(debris=[]), below),
            ("below_with_debris", scenario, below),
            ("above", scenario, above),
        ):
            row |= {f"{key}_{label}": count for key, count in flown(world, theta).items()}
        row["speed_theta"] = theta = MISSIONS.get(name, min(below, scenario.default_theta))
        shares = np.percentile(speed_shares(scenario, theta), [0, 50, 100])
        yield row | dict(zip(("speed_least", "speed_median", "speed_most"), shares, strict=True))


def main() -> None:
    table = []
    with warnings.catch_warnings(action="ignore"):  # Above the largest theta, the guard warns.
        for row in rows():
            print(*row.values(), sep="\t", flush=True)
            table.append(row)
    write_csv(RESULTS / "forecasts.csv", table)


if __name__ == "__main__":
    main()
