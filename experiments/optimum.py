"""The cheapest flight for each test seed at theta = 0: `python -m experiments.optimum`.

It is the planner of `mpc`, given the true start and clusters, full thrust and no margins. The
result is a local optimum in the Clohessy-Wiltshire model, and no proved bound: see docs/planner.md.
"""

from typing import Any

import numpy as np

from experiments.scoring import RESULTS, TEST_SEED
from rtvcbf_gym.agents.planning import planner
from rtvcbf_gym.agents.planning.problem import Clusters, Cone, Plan, Problem, hill_drift
from rtvcbf_gym.agents.planning.view import Mission
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.studies.common.rollout import started_fleet
from rtvcbf_gym.support.files import write_csv

EPISODES = 1000
EFFORT = planner.Effort(intervals=40, rounds=12, settled=1e-3)
INTRUSION_PRICE = 1e3  # so high that no plan pays it, which `optimum` checks


def pairs(vectors: Any) -> Any:
    return vectors[..., :2].copy()


def true_problem(fleet: Fleet, copy: int) -> Problem:
    """The problem of a copy that has just started."""
    mission, batch = Mission.of(fleet.scenario), fleet.simulation.batch
    craft, debris = batch.crafts[copy], batch.barriers[copy, FIRST_DEBRIS:]
    axis, slide = np.array([mission.port_y]), np.array([mission.port_vy])
    return Problem(
        position=pairs(craft["position"]),
        velocity=pairs(craft["velocity"]),
        drift=hill_drift(craft["target"]["rate"], 2),
        cone=Cone(axis, slide, mission.half_width, mission.slope),
        clusters=Clusters(
            pairs(debris["origin"]),
            pairs(debris["velocity"]),
            debris["first_radius"].copy(),
            debris["growth"].copy(),
        ),
        acceleration=mission.acceleration,
        arrival_speed=mission.docking_speed,
        time_left=mission.horizon,
        time_price=mission.time_price,
        fuel_price=mission.fuel_price,
        intrusion_price=INTRUSION_PRICE,
        # Neither of these limits is ever reached.
        top_speed=10.0 * mission.docking_speed,
        braking=2.0 * mission.acceleration,
    )


def optimum(problem: Problem) -> Plan:
    plan = planner.plan(problem, EFFORT)
    if plan is None or plan.intrusion > 1e-6:
        raise RuntimeError(f"no clear flight was found for {problem}")
    return plan


def main() -> None:
    seeds = range(TEST_SEED, TEST_SEED + EPISODES)
    fleet, rows = started_fleet(seeds, theta=0.0), []
    for copy, seed in enumerate(seeds):
        problem = true_problem(fleet, copy)
        plan = optimum(problem)
        cost = problem.time_price * plan.duration + problem.fuel_price * plan.delta_v
        rows.append(
            {"seed": seed, "time": plan.duration, "delta_v": plan.delta_v, "flight_cost": cost}
        )
    write_csv(RESULTS / "optimum.csv", rows)
    print({key: float(np.mean([row[key] for row in rows])) for key in list(rows[0])[1:]})


if __name__ == "__main__":
    main()
