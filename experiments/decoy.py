"""Shows an agent made-up clusters in place of the real ones, to tell whether it looks."""

from collections.abc import Callable
from typing import Any

import numpy as np

from rtvcbf_gym.agents.base import Agent
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.sim.episode import START, cluster_place
from rtvcbf_gym.sim.observation import CRAFT_FIELDS
from rtvcbf_gym.sim.records import places


def decoy_policy(fleet: Fleet, agent: Agent, seeds: range) -> Callable[[Any], Any]:
    """Each copy sees the clusters of one of these seeds, which move and grow as real ones do.

    The plant and the shield keep the real ones. The agent must have no memory.
    """
    batch, twin = fleet.simulation.batch, Fleet(len(seeds), {"scenario": fleet.scenario})
    first = np.array([twin.simulation.draw(np.random.default_rng(seed)) for seed in seeds])

    def policy(_: Any) -> Any:
        values, time = first.copy(), batch.logs["time"][:, None]
        values[:, START : START + 4] = batch.vectors[:, places(2).state]
        clusters = first[:, cluster_place(2, 0) :].reshape(len(first), -1, 6)
        x, y, vx, vy, radius, growth = clusters.transpose(2, 0, 1)
        now = [x + vx * time, y + vy * time, vx, vy, radius + growth * time, growth]
        values[:, cluster_place(2, 0) :] = np.stack(now, axis=-1).reshape(len(first), -1)
        twin.start_from(values)
        seen = batch.observations.copy()
        seen[:, CRAFT_FIELDS:] = twin.simulation.batch.observations[:, CRAFT_FIELDS:]
        return agent.predict(seen, deterministic=True)[0]

    return policy
