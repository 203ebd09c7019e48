"""Scores each baseline on the test seeds: `python -m experiments.baselines`.

Finished flights are kept in runs/baselines, so it can be stopped and started again. Give agents'
names to fly only those.
"""

import sys
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from experiments.decoy import decoy_policy
from experiments.scoring import RESULTS, ROOT, RUNS, TEST_SEED, read_rows
from rtvcbf_gym import make_agent
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import THETAS, Columns, started_fleet
from rtvcbf_gym.studies.common.statistics import mean_interval, summarise
from rtvcbf_gym.studies.compare import PAPER_THETA, CompareSettings, compare
from rtvcbf_gym.support.files import write_csv

AGENTS = (
    "constant", "lqr", "lqr-fast", "mpc", "ppo", "ppo-rtvcbf", "ppo-unshielded", "ppo-leaning",
)  # fmt: skip
EPISODES = 1000
SEEDS = range(TEST_SEED, TEST_SEED + EPISODES)
DECOY_SEEDS = range(SEEDS.stop, SEEDS.stop + EPISODES)
RIVALS = (("ppo", "lqr-fast"), ("mpc", "lqr-fast"), ("ppo", "mpc"))


def fly_agent(agent: str) -> dict[float, Columns]:
    """Write the agent's results, and return its flights under the guard."""
    grids: dict[str, dict[str, Any]] = {agent: {}}
    if agent == "mpc":  # It is a hundred times slower than the others.
        grids = {
            "mpc": {"shields": ("guarded",)},
            "mpc-alone": {"shields": ("none", "rtvcbf"), "thetas": (PAPER_THETA,)},
        }
    results = []
    for name, grid in grids.items():
        settings = CompareSettings(
            (agent,), episodes=EPISODES, seed=TEST_SEED, mismatch=False, **grid
        )
        results += compare(settings, RUNS / "baselines" / name, Workers(), resume=True)
    write_csv(ROOT / "agents" / agent / "results.csv", (result.summary for result in results))
    return {r.cell.theta: r.columns for r in results if r.cell.shield == "guarded"}


def costs(columns: Columns) -> Any:
    """Each seed's cost, or NaN where it did not dock."""
    return np.where(columns["outcome"] == "docked", columns["flight_cost"], np.nan)


def cost_ratio(ours: Any, theirs: Any) -> dict[str, float]:
    """The ratio of two mean costs, each averaged over the rows, which are thetas.

    The columns are paired seeds, and the interval is the delta method's over those.
    """

    def shares(table: Any) -> Any:
        """Each seed's first-order effect on the mean, as a share of it."""
        means = np.nanmean(table, axis=1, keepdims=True)
        effects = np.nan_to_num(table - means) / np.isfinite(table).mean(axis=1, keepdims=True)
        return effects.mean(axis=0) / means.mean()

    ratio = np.nanmean(ours, axis=1).mean() / np.nanmean(theirs, axis=1).mean()
    interval = mean_interval(ratio * (1.0 + shares(ours) - shares(theirs)))
    return dict(zip(("ratio", "low", "high"), interval, strict=True))


def ratios(flights: dict[str, dict[float, Columns]]) -> Iterator[dict[str, Any]]:
    tables = {name: np.array([costs(by[t]) for t in THETAS]) for name, by in flights.items()}
    for agent, rival in RIVALS:
        for label, rows in [*((f"{t:g}", [i]) for i, t in enumerate(THETAS)), ("all", ...)]:
            ratio = cost_ratio(tables[agent][rows], tables[rival][rows])
            yield {"agent": agent, "over": rival, "theta": label} | ratio
    optimum = np.array([[float(row["flight_cost"]) for row in read_rows(RESULTS / "optimum.csv")]])
    for agent, table in tables.items():
        ratio = cost_ratio(table[[THETAS.index(0.0)]], optimum)
        yield {"agent": agent, "over": "optimum", "theta": "0"} | ratio


def decoyed() -> Iterator[dict[str, Any]]:
    for agent, shield in product(("ppo", "ppo-leaning", "lqr-fast"), ("guarded", "none")):
        fleet = started_fleet(SEEDS, shield=shield, theta=PAPER_THETA)
        columns = fly_on(fleet, decoy_policy(fleet, make_agent(agent, fleet), DECOY_SEEDS))
        yield {"agent": agent, "shield": shield, "theta": PAPER_THETA} | summarise(columns)


def main() -> None:
    flights = {agent: fly_agent(agent) for agent in sys.argv[1:] or AGENTS}
    if not sys.argv[1:]:
        write_csv(RESULTS / "cost_ratios.csv", ratios(flights))
        write_csv(RESULTS / "decoy.csv", decoyed())


if __name__ == "__main__":
    main()
