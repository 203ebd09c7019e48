"""The guard's price to a good pilot: `python -m experiments.price [field] [missions]`.

The pilot flies the same seeds with the guard and with no shield: `lqr-fast` on `field` across
theta, and `glideslope` on the missions under each kind of navigation error. In an abort it turns
back at a tenth of the starting range, and retreats for 300 s.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.scoring import RESULTS, TEST_SEED
from rtvcbf_gym import make_agent
from rtvcbf_gym.agents.base import into_unit_ball
from rtvcbf_gym.agents.glideslope import CRUISE
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import Tally, agent_policy, fly, started_fleet, violated
from rtvcbf_gym.studies.common.statistics import cost_ratio, costs, summarise
from rtvcbf_gym.support.checks import check_name
from rtvcbf_gym.support.files import write_csv

FIELD_THETAS, FIELD_EPISODES = (0.0, 0.5, 0.75, 0.9), 1000
MISSIONS = {"cubesat": 0.15, "servicer": 0.1, "capsule": 0.1}  # and their thetas
ERRORS = ("white", "bias", "drifting", "hostile", "mixed")
SHIELDS, EPISODES = ("guarded", "none"), 20
ABORT_SHARE, ABORT_SECONDS = 0.1, 300.0
RETREAT_RATE = 0.1  # 1/s, of the velocity loop in an abort


def fleet_of(mission: str, shield: str, errors: str, episodes: int) -> Fleet:
    seeds, theta = range(TEST_SEED, TEST_SEED + episodes), MISSIONS[mission]
    return started_fleet(
        seeds, scenario=mission, theta=theta, shield=shield, navigation_error=errors
    )


def approach(fleet: Fleet) -> dict[str, Any]:
    return fly(fleet, agent_policy(fleet, make_agent("glideslope", fleet))).columns()


def abort(fleet: Fleet) -> Any:
    """The range that each copy gains. It retreats at the pilot's cruising speed."""
    scenario, simulation = fleet.scenario, fleet.simulation
    pilot, tally = agent_policy(fleet, make_agent("glideslope", fleet)), Tally(fleet)
    turn = -ABORT_SHARE * np.mean(ends(scenario.start.x))
    retreat = np.array([-CRUISE * scenario.docking_speed, 0.0, 0.0])
    began, gained = np.full(simulation.count, np.inf), np.zeros(simulation.count)
    while (live := tally.running & (tally.logs["time"] <= began + ABORT_SECONDS)).any():
        depth, time = -simulation.batch.vectors[:, 0], tally.logs["time"]
        began = np.where(depth < turn, np.minimum(began, time), began)
        gained[live] = depth[live] - turn
        error = retreat - simulation.batch.beliefs["velocity"]
        back = into_unit_ball(RETREAT_RATE * error * scenario.mass / scenario.max_thrust)
        fleet.step(np.where((began <= time)[:, None], back, pilot(tally.running)))
        tally.add()
    return gained


def compared(name: str, guarded: Any, unshielded: Any) -> dict[str, float]:
    ratio = cost_ratio(guarded[None], unshielded[None])
    means = {f"{name}_guarded": guarded.mean(), f"{name}_none": unshielded.mean()}
    return means | {f"{name}_{key}": value for key, value in ratio.items()}


def mission_rows(episodes: int = EPISODES) -> Iterator[dict[str, Any]]:
    for mission in MISSIONS:
        for errors in ERRORS:
            row: dict[str, Any] = {"mission": mission, "errors": errors, "episodes": episodes}
            flights = [approach(fleet_of(mission, shield, errors, episodes)) for shield in SHIELDS]
            for shield, columns in zip(SHIELDS, flights, strict=True):
                row[f"docked_{shield}"] = int((columns["outcome"] == "docked").sum())
                row[f"violations_{shield}"] = int(violated(columns).sum())
            for name in ("time", "delta_v"):
                row |= compared(name, *(columns[name] for columns in flights))
            gains = [abort(fleet_of(mission, shield, errors, episodes)) for shield in SHIELDS]
            yield row | compared("abort", *gains)


def field_rows() -> Iterator[dict[str, Any]]:
    """The cost's ratio is on the seeds where both docked."""
    seeds = range(TEST_SEED, TEST_SEED + FIELD_EPISODES)
    for theta in FIELD_THETAS:
        unshielded = None
        for shield in ("none", "rtvcbf", "guarded"):
            fleet = started_fleet(seeds, scenario="field", theta=theta, shield=shield)
            certified = float(np.mean(fleet.simulation.batch.logs["certificate"] == CERTIFIED))
            columns = fly_on(fleet, agent_policy(fleet, make_agent("lqr-fast", fleet)))
            own = costs(columns)
            unshielded = own if unshielded is None else unshielded
            both = np.isfinite(own + unshielded)
            ratio = cost_ratio(own[None, both], unshielded[None, both]) if both.sum() > 1 else {}
            row = {"theta": theta, "shield": shield, "certified_starts": certified}
            yield row | dict.fromkeys(("ratio", "low", "high"), np.nan) | ratio | summarise(columns)


PARTS = {"field": (field_rows, "field_price.csv"), "missions": (mission_rows, "price.csv")}


def main() -> None:
    for part in sys.argv[1:] or PARTS:
        rows, name = PARTS[check_name(part, PARTS, "part")]
        write_csv(RESULTS / name, list(rows()))
        print((RESULTS / name).read_text("utf-8"))


if __name__ == "__main__":
    main()
