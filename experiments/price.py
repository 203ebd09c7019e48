"""What the guard costs a good pilot on the missions of real size: `python -m experiments.price`.

`glideslope` flies the same seeds with the guard and with no shield, under each kind of navigation
error. In an abort it turns back at a tenth of the starting range, and retreats for 300 s.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from experiments.scoring import RESULTS, TEST_SEED
from rtvcbf_gym import make_agent
from rtvcbf_gym.agents.base import into_unit_ball
from rtvcbf_gym.agents.glideslope import CRUISE
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.scenario.fields import ends
from rtvcbf_gym.studies.common.rollout import Tally, agent_policy, fly, started_fleet, violated
from rtvcbf_gym.studies.common.statistics import cost_ratio
from rtvcbf_gym.support.files import write_csv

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


def rows(episodes: int) -> Iterator[dict[str, Any]]:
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


def main() -> None:
    table = []
    for row in rows(EPISODES):
        table.append(row)
        print(
            ", ".join(
                f"{k} {v:.4g}" if isinstance(v, float) else f"{k} {v}" for k, v in row.items()
            )
        )
    write_csv(RESULTS / "price.csv", table)


if __name__ == "__main__":
    main()
