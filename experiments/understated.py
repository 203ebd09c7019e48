"""Can the audit fail? `python -m experiments.understated` attacks guards that are told too little.

Each flies a world that is worse, in one bound, than the guard assumes. The first row is the
control, in which the guard is told the truth. Exits with 1 unless the audit finds harm in every
other row, and nothing in that one.
"""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

from experiments.scoring import RESULTS, TEST_SEED
from rtvcbf_gym import Scenario
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.studies.audit import AuditSettings
from rtvcbf_gym.studies.audit.attack import batches, merge, run_batch
from rtvcbf_gym.studies.audit.run import attacks
from rtvcbf_gym.studies.common.rollout import Setup
from rtvcbf_gym.support.files import write_csv

FIELD, THETA, EPISODES = Scenario.load("field"), 0.5, 1000


def field_with(table: str, **keys: float) -> Scenario:
    return FIELD.replace(**{table: getattr(FIELD, table).model_dump() | keys})


# The true world and its theta. The guard is always told that it is `field`, at `THETA`.
WORLDS = {
    "nothing": (FIELD, THETA),
    "theta is 0.75": (FIELD, 0.75),
    "the delay is 0.5 s": (field_with("thrusters", delay=0.5), THETA),
    "the position's error is 3% of the range": (
        field_with("navigation", position_per_metre=0.03),
        THETA,
    ),
}


@dataclass(frozen=True)
class Misinformed(Setup):
    """The plant is the setup's, and the shield is that of `field`."""

    def start(self, values: Any, render_mode: str | None = None, name: str = "") -> Fleet:
        true, told = (Fleet(len(values), vars(self) | keys) for keys in ({}, {"scenario": FIELD}))
        simulation, true.shield.records = true.simulation, told.shield.records
        simulation.batch = simulation.batch._replace(queues=told.simulation.batch.queues)
        simulation._make_views()
        true.start_from(values)
        return true


def attack(scenario: Scenario, theta: float, episodes: int) -> dict[str, Any]:
    settings = AuditSettings("guarded", (theta,), THETA, episodes, 0, 0, TEST_SEED, scenario)
    plan = [one._replace(setup=Misinformed(**vars(one.setup))) for one in attacks(settings)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=UserWarning)
        found = merge([finding for batch in batches(plan) for finding in run_batch(batch)])
    return dict(found.counts) | {"deepest": float(found.depths.max(initial=0.0))}


def main() -> int:
    rows = []
    for name, world in WORLDS.items():
        rows.append({"understated": name} | attack(*world, EPISODES))
        print(rows[-1], flush=True)
    write_csv(RESULTS / "understated.csv", rows)
    control, *others = (row["violations"] + row["hard_contacts"] for row in rows)
    return int(control + rows[0]["lost_certificates"] > 0 or not all(others))


if __name__ == "__main__":
    sys.exit(main())
