"""The full audit of each shield, and of the shipped examples: `python -m experiments.audits`.

A row holds the counts, the depths of the violations in metres, and the share deeper than 1 mm.
"""

from experiments.scoring import RESULTS
from rtvcbf_gym import Scenario
from rtvcbf_gym.scenario.loading import EXAMPLES
from rtvcbf_gym.shield.settings import MODES
from rtvcbf_gym.studies.audit import AuditSettings, audit
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.support.files import write_csv


def main() -> None:
    plan = [AuditSettings(shield, episodes=105_000, rechecked=32) for shield in MODES[::-1]]
    names = ["paper", "paper-text", *sorted(path.stem for path in EXAMPLES.glob("*.toml"))]
    plan += [AuditSettings(scenario=Scenario.load(name), generations=4) for name in names]
    rows = []
    for settings in plan:
        report = audit(settings, Workers()).report
        rows.append(
            {"scenario": settings.scenario.name, "shield": settings.shield, **report["total"]}
            | {f"sampled_{key}": value for key, value in report["sampled"].items()}
            | {f"recheck_{key}": value for key, value in report["recheck"].items()}
        )
        print(rows[-1], flush=True)
    write_csv(RESULTS / "audits.csv", rows)


if __name__ == "__main__":
    main()
