"""Other people's shields beside ours: `python -m experiments.peers tune|fly|time [NAME ...]`.

`tune` takes scenarios, and needs CBFpy. `fly` and `time` take shields, by default ours. The two
packages need different versions of JAX, so each has an environment of its own:

    pip install . "cbfpy[elastiqp]"      # for: tune, fly cbfpy, time cbfpy
    pip install . run-time-assurance     # for: fly run-time-assurance, time run-time-assurance
"""

import argparse
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from experiments.peers.tasks import OURS, PEERS, PILOT, SCENARIOS, THETAS, recipe
from experiments.scoring import RESULTS, RUNS, TEST_SEED, read_rows
from rtvcbf_gym import OnboardShield, make_agent
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet
from rtvcbf_gym.studies.compare import CompareSettings, compare
from rtvcbf_gym.studies.compare.price import PRICE_FILE
from rtvcbf_gym.support.checks import check_name
from rtvcbf_gym.support.files import write_csv

EPISODES, TIMED_THETA, ROUNDS = 100, 0.5, 7
Row = dict[str, Any]


def _alpha(scenario: str, shield: str) -> dict[str, float]:
    return {"alpha": recipe(scenario)[shield]["alpha"]} if shield in OURS else {}


def flown(shield: str) -> Iterator[Row]:
    """What `rtvcbf compare` finds. Its folders are kept, so a stopped run goes on."""
    for name, scenario in SCENARIOS.items():
        typed, folder = PEERS.get(shield, shield), RUNS / "peers" / f"{name}-{shield}"
        settings = CompareSettings(
            (PILOT,), ("none", typed), THETAS, EPISODES, TEST_SEED, scenario,
            mismatch=False, hostile=True, **_alpha(name, shield),
        )  # fmt: skip
        compare(settings, folder, Workers(1), resume=True)
        for row in read_rows(folder / PRICE_FILE):
            if row["shield"] == typed:
                yield {"scenario": name} | row | {"shield": shield}


def timed(shield: str) -> Iterator[Row]:
    """A call in the good pilot's flights, in turn with our guard's. The first round compiles."""

    def seconds(name: str, which: str, seed: int) -> float:
        ours = functools.partial(OnboardShield, mode=which, **_alpha(name, which))
        fleet = started_fleet(
            [seed], scenario=SCENARIOS[name], theta=TIMED_THETA, shield=PEERS.get(which, ours)
        )
        return fly(fleet, agent_policy(fleet, make_agent(PILOT, fleet))).columns()["call_seconds"][
            0
        ]

    for name in SCENARIOS:
        seeds = range(TEST_SEED, TEST_SEED + 1 + ROUNDS)
        rounds = [[seconds(name, which, seed) for which in (shield, "guarded")] for seed in seeds]
        own, guard = 1e6 * np.median(rounds[1:], axis=0)
        yield {"scenario": name, "shield": shield, "microseconds": own, "over_guard": own / guard}


def _keep(path: Path, shield: str, rows: list[Row]) -> None:
    others = [row for row in read_rows(path) if row["shield"] != shield] if path.exists() else []
    order = [*OURS, *PEERS]
    write_csv(path, sorted(others + rows, key=lambda r: (r["scenario"], order.index(r["shield"]))))
    print(path.read_text("utf-8"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("job", choices=("tune", "fly", "time"))
    parser.add_argument("names", nargs="*")
    options = parser.parse_args()
    if options.job == "tune":
        from experiments.peers.tune import tune

        for name in options.names or SCENARIOS:
            tune(check_name(name, SCENARIOS, "scenario"))
        return
    job, file = (flown, "peers.csv") if options.job == "fly" else (timed, "peers_time.csv")
    for shield in options.names or OURS:
        _keep(RESULTS / file, shield, list(job(check_name(shield, [*OURS, *PEERS], "shield"))))


if __name__ == "__main__":
    main()
