"""Scores each baseline on the test seeds: `python -m experiments.baselines`."""

from typing import Any

from experiments.scoring import RESULTS, ROOT, TEST_SEED
from rtvcbf_gym.agents.classical import FastLQR, Profile
from rtvcbf_gym.studies.compare import PAPER_THETA, CompareSettings, compare
from rtvcbf_gym.studies.parallel import Workers
from rtvcbf_gym.studies.rollout import agent_policy, fly, started_fleet
from rtvcbf_gym.studies.statistics import mean_interval, summarise
from rtvcbf_gym.support.files import write_csv

AGENTS = ("lqr", "lqr-fast", "ppo", "ppo-rtvcbf", "ppo-unshielded")
CRUISES = (0.7, 0.85, 1.0)  # in 0.1 m/s


def main() -> None:
    settings = CompareSettings(AGENTS, episodes=1000, seed=TEST_SEED, mismatch=False)
    results = compare(settings, None, Workers())
    for agent in AGENTS:
        rows = [result.summary for result in results if result.cell.agent == agent]
        write_csv(ROOT / "agents" / agent / "results.csv", rows)

    # Seeds pair the episodes, so differences have tighter intervals than the means suggest.
    guarded = {(c.agent, c.theta): table for c, table, _ in results if c.shield == "guarded"}
    differences = []
    for theta in (0.0, PAPER_THETA, 0.9):
        ppo, fast = guarded["ppo", theta], guarded["lqr-fast", theta]
        both = (ppo["outcome"] == "docked") & (fast["outcome"] == "docked")
        for key in ("time", "delta_v"):
            row: dict[str, Any] = {"theta": theta, "measure": key, "pairs": int(both.sum())}
            interval = mean_interval((ppo[key] - fast[key])[both])
            differences.append(row | dict(zip(("mean", "low", "high"), interval, strict=True)))
    write_csv(RESULTS / "ppo_minus_lqr_fast.csv", differences)

    # The score that tuned `lqr-fast` favours fuel. These are its other choices.
    sweep = []
    for cruise in CRUISES:
        fleet = started_fleet(range(TEST_SEED, TEST_SEED + 1000), shield="guarded")
        agent = FastLQR(fleet.scenario, Profile(cruise=cruise))
        columns = fly(fleet, agent_policy(fleet, agent)).columns()
        sweep.append({"cruise": cruise, **summarise(columns)})
    write_csv(ROOT / "agents" / "lqr-fast" / "cruise.csv", sweep)


if __name__ == "__main__":
    main()
