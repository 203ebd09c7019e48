"""The full audits: `python -m experiments.audits [planar] [field]`.

`planar` audits each shield on `random`, and the guard on the shipped examples. `field` audits the
guard on that scenario, and `rtvcbf` for contrast. A row holds the counts, the depths of the
violations in metres, and the share deeper than 1 mm. Each audit keeps its work in a folder of
`--out`, so the same command goes on after a stop.
"""

import argparse
import sys
from pathlib import Path

from experiments.scoring import RESULTS
from rtvcbf_gym import Scenario
from rtvcbf_gym.scenario.loading import EXAMPLES
from rtvcbf_gym.studies.audit import AuditSettings, audit
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.support.files import write_csv

SEED = 2_000_000  # The guard was tried on lower ones.


def planar() -> list[AuditSettings]:
    plan = [
        AuditSettings("guarded", episodes=105_000, rechecked=32, seed=SEED),
        AuditSettings("rtvcbf", episodes=10_500, generations=0, seed=SEED),
        AuditSettings("tvcbf", episodes=10_500, generations=0, seed=SEED),
    ]
    names = ["paper", "paper-text", *sorted(path.stem for path in EXAMPLES.glob("*.toml"))]
    scenarios = [s for s in map(Scenario.load, names) if s.dimensions == 2]
    return plan + [
        AuditSettings(scenario=s, episodes=2000, generations=1, seed=SEED) for s in scenarios
    ]


def field() -> list[AuditSettings]:
    common = {"seed": SEED, "scenario": Scenario.load("field")}
    return [
        AuditSettings("guarded", episodes=200_000, generations=4, rechecked=32, **common),
        AuditSettings("rtvcbf", episodes=7_200, generations=0, **common),
    ]


SETS = {"planar": (planar, "audits.csv"), "field": (field, "field_audits.csv")}


def run(plan: list[AuditSettings], out: Path, workers: Workers) -> list[dict[str, object]]:
    rows = []
    for settings in plan:
        folder = out / f"{settings.scenario.name}-{settings.shield}"
        report = audit(settings, workers, folder, resume=True).report
        rows.append(
            {"scenario": settings.scenario.name, "shield": settings.shield, **report["total"]}
            | {f"sampled_{key}": value for key, value in report["sampled"].items()}
            | {f"recheck_{key}": value for key, value in (report["recheck"] or {}).items()}
        )
        print(rows[-1], flush=True)
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="planar|field")
    parser.add_argument("--out", type=Path, default=Path("runs/audits"))
    parser.add_argument("--workers", type=int, default=0)
    options, failures = parser.parse_args(), 0
    if unknown := set(options.sets) - SETS.keys():
        parser.error(f"choose from {', '.join(SETS)}, got {', '.join(unknown)}")
    for name in options.sets or SETS:
        plan, table = SETS[name]
        rows = run(plan(), options.out, Workers(options.workers))
        write_csv(RESULTS / table, rows)
        faults = ("violations", "hard_contacts", "lost_certificates")
        failures += any(row[key] for row in rows if row["shield"] == "guarded" for key in faults)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
