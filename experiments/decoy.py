"""Shows an agent made-up clusters in place of the real ones, to tell whether it looks.

`python -m experiments.decoy` does so on `field`, and flies each agent with the real clusters too.
The planar figures come from `experiments.baselines`.
"""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np

from experiments.scoring import RESULTS
from rtvcbf_gym import make_agent
from rtvcbf_gym.agents.base import Agent
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.sim.episode import START, cluster_place
from rtvcbf_gym.sim.records import places
from rtvcbf_gym.studies.benchmark.protocol import EPISODES, FIRST_SEED, SHIELDS, TASKS
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import Columns, agent_policy, started_fleet
from rtvcbf_gym.studies.common.statistics import summarise
from rtvcbf_gym.support.files import write_csv

FIELD = TASKS["field"]
SEEDS = range(FIRST_SEED, FIRST_SEED + EPISODES)
DECOY_SEEDS = range(SEEDS.stop, SEEDS.stop + EPISODES)


def decoy_policy(fleet: Fleet, agent: Agent, seeds: range) -> Callable[[Any], Any]:
    """Each copy sees the clusters of one of these seeds, which move and grow as real ones do.

    The plant and the shield keep the real ones. The made-up ones are seen from the craft's
    estimate, with no error of their own. The agent must have no memory.
    """
    batch, n = fleet.simulation.batch, fleet.scenario.dimensions
    twin = Fleet(len(seeds), {"scenario": fleet.scenario, "navigation_error": "none"})
    first = np.array([twin.simulation.draw(np.random.default_rng(seed)) for seed in seeds])
    debris = slice(layout(n).craft_fields, None)

    def policy(_: Any) -> Any:
        values, time = first.copy(), batch.logs["time"][:, None, None]
        values[:, START : START + 2 * n] = batch.vectors[:, places(n).estimate]
        clusters = first[:, cluster_place(n, 0) :].reshape(len(first), -1, 2 * n + 2)
        centre, velocity, radius, growth = np.split(clusters, [n, 2 * n, 2 * n + 1], axis=-1)
        now = [centre + velocity * time, velocity, radius + growth * time, growth]
        values[:, cluster_place(n, 0) :] = np.dstack(now).reshape(len(first), -1)
        twin.start_from(values)
        seen = batch.observations.copy()
        seen[:, debris] = twin.simulation.batch.observations[:, debris]
        return agent.predict(seen, deterministic=True)[0]

    return policy


def on_field(name: str, shield: str, shown: str) -> Columns:
    fleet = started_fleet(SEEDS, scenario=FIELD.scenario, shield=shield, theta=FIELD.headline)
    agent = make_agent(name, fleet)
    if shown == "real":
        return fly_on(fleet, agent_policy(fleet, agent))
    return fly_on(fleet, decoy_policy(fleet, agent, DECOY_SEEDS))


def main() -> None:
    rows = [
        {"agent": name, "shield": shield, "theta": FIELD.headline, "shown": shown}
        | summarise(on_field(name, shield, shown))
        for name, shield, shown in product(("ppo", "lqr-fast"), SHIELDS, ("real", "decoy"))
    ]
    write_csv(RESULTS / "field_decoy.csv", rows)


if __name__ == "__main__":
    main()
