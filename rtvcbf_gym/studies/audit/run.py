"""Tries to break a shield, with hostile policies and perturbations and with an optimiser."""

from collections import Counter
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.scenario.loading import load_scenario
from rtvcbf_gym.scenario.model import Scenario, plain_settings
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.sim.layout import value_ranges
from rtvcbf_gym.studies.audit import hostile
from rtvcbf_gym.studies.audit.cases import Case, recheck
from rtvcbf_gym.studies.common.depth import DEEP, fly_on
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import BLOCK, THETAS, Setup, clearance_of, violated
from rtvcbf_gym.studies.common.statistics import rate_bound, rate_interval
from rtvcbf_gym.support.checks import check_count, check_distinct, check_theta
from rtvcbf_gym.support.files import format_header, write_json
from rtvcbf_gym.support.folders import versions
from rtvcbf_gym.support.progress import progress_bar

FORMAT_VERSION = 2
SEARCH = "search"
SEARCHED_PERTURBATIONS = hostile.PERTURBATIONS[:3]
POPULATION, ELITE, LEAST_SPREAD = 100, 12, 0.02
COUNTS = (
    "episodes", "violations", "hard_contacts", "uncertified_starts", "uncertified_episodes",
    "deep_violations",
)  # fmt: skip


@dataclass(frozen=True)
class AuditSettings:
    shield: str = "guarded"
    thetas: tuple[float, ...] = THETAS
    assumed_theta: float | None = None
    episodes: int = 5000  # under the hostile policies, over all thetas
    generations: int = 8  # of each search
    rechecked: int = 8
    seed: int = 0
    scenario: Scenario = field(default_factory=lambda: load_scenario("random"))
    policy_period: float = 1.0

    def __post_init__(self) -> None:
        check_distinct([check_theta(theta) for theta in self.thetas], "thetas")
        check_count(self.episodes, "episodes")
        for name in ("generations", "rechecked", "seed"):
            check_count(getattr(self, name), name, 0)

    def setup(self, theta: float, perturbation: str) -> Setup:
        return Setup(
            self.scenario, self.shield, theta, self.assumed_theta, perturbation, self.policy_period
        )


class Attack(NamedTuple):
    setup: Setup
    policy: str
    size: int  # episodes, or generations of a search
    seed: tuple[int, int]


class Finding(NamedTuple):
    counts: Counter[str]
    severity: tuple[int, float]  # of the worst case; the lower, the worse
    least_clearance: float
    worst: Case
    depths: Any  # of its violations


class Verdict(NamedTuple):
    report: dict[str, Any]
    worst: Case

    @property
    def broken(self) -> bool:
        total, again = self.report["total"], self.report["recheck"]
        failures = total["violations"] + total["hard_contacts"]
        return failures > 0 or (again is not None and again["least_clearance"] < 0.0)


def attacks(settings: AuditSettings) -> list[Attack]:
    """The episodes, spread evenly over theta, policy and perturbation, and then the searches."""
    kinds = list(product(hostile.PERTURBATIONS, hostile.POLICIES, settings.thetas))
    plan = []
    for i, (perturbation, policy, theta) in enumerate(kinds):
        share = len(range(i, settings.episodes, len(kinds)))
        sizes = [min(BLOCK, share - done) for done in range(0, share, BLOCK)]
        plan += [(settings.setup(theta, perturbation), policy, size) for size in sizes]
    if settings.generations:
        plan += [
            (settings.setup(theta, perturbation), SEARCH, settings.generations)
            for theta, perturbation in product(settings.thetas, SEARCHED_PERTURBATIONS)
        ]
    return [Attack(*item, (settings.seed, i)) for i, item in enumerate(plan)]


def run_attack(attack: Attack) -> Finding:
    rng = np.random.default_rng(attack.seed)
    low, high = value_ranges(attack.setup.scenario)
    if attack.policy != SEARCH:
        values = low + (high - low) * rng.random((attack.size, len(low)))
        fleet = attack.setup.start(values)
        return _flight(attack, fleet, values, hostile.hostile_policy(attack.policy, fleet, rng))[0]

    # The cross-entropy method, over the scenario's ranges and an action sequence.
    findings, genes = [], rng.random((POPULATION, len(low) + hostile.SEARCH_SIZE))
    for _ in range(attack.size):
        values = low + (high - low) * genes[:, : len(low)]
        fleet = attack.setup.start(values)
        policy = hostile.searched_policy(fleet, genes[:, len(low) :])
        finding, order = _flight(attack, fleet, values, policy)
        findings.append(finding)
        elite = genes[order[:ELITE]]
        spread = elite.std(axis=0) + LEAST_SPREAD
        genes = np.clip(rng.normal(elite.mean(axis=0), spread, genes.shape), 0.0, 1.0)
    return merge(findings)


def _flight(
    attack: Attack, fleet: Fleet, values: Any, policy: hostile.Policy
) -> tuple[Finding, Any]:
    """What one batch found, and its episodes from worst to best."""
    steps = []

    def recorded(running: Any) -> Any:
        steps.append((policy(running), running))
        return steps[-1][0]

    uncertified = fleet.simulation.batch.logs["certificate"] != CERTIFIED
    columns = fly_on(fleet, recorded)
    clearance = clearance_of(columns)
    hard = columns["outcome"] == "hard_contact"
    rank = np.where(violated(columns), 0, np.where(hard, 1, 2))
    order = np.lexsort((clearance, rank))
    worst = order[0]
    counts = Counter(
        episodes=len(values),
        violations=int(violated(columns).sum()),
        hard_contacts=int(hard.sum()),
        uncertified_starts=int(uncertified.sum()),
        uncertified_episodes=int((columns["uncertified_steps"] > 0).sum()),
        deep_violations=int((columns["depth"] > DEEP).sum()),
    )
    taken = np.array([actions[worst] for actions, flying in steps if flying[worst]])
    case = Case(attack.setup, attack.policy, values[worst].copy(), taken, flies_on=True)
    severity = (int(rank[worst]), float(clearance[worst]))
    depths = columns["depth"][violated(columns)]
    return Finding(counts, severity, float(clearance.min()), case, depths), order


def merge(findings: list[Finding]) -> Finding:
    counts = Counter({name: sum(finding.counts[name] for finding in findings) for name in COUNTS})
    least = min(finding.least_clearance for finding in findings)
    worst = min(findings, key=lambda finding: finding.severity)
    depths = np.concatenate([finding.depths for finding in findings])
    return worst._replace(counts=counts, least_clearance=least, depths=depths)


def audit(settings: AuditSettings, workers: Workers) -> Verdict:
    plan = attacks(settings)
    # A trial step checks the settings, and compiles once for all workers.
    plan[0].setup.start(value_ranges(settings.scenario)[0][None]).step([[0.0, 0.0]])
    found: dict[int, Finding] = {}
    with progress_bar("attacking", len(plan)) as update:
        for i, finding in workers.run(run_attack, plan):
            found[i] = finding
            update(len(found))
    findings = [found[i] for i in range(len(plan))]

    def grouped(key: Any) -> dict[str, Any]:
        names = dict.fromkeys(key(finding.worst) for finding in findings)
        return {name: _row([f for f in findings if key(f.worst) == name]) for name in names}

    # The optimiser's episodes depend on each other, so they stay out of the bound.
    sampled = _row([finding for finding in findings if finding.worst.policy != SEARCH])
    failures = sampled["violations"] + sampled["hard_contacts"]
    deep, count = sampled["deep_violations"], sampled["episodes"]
    low, high = rate_interval(deep, count)
    sampled |= {"deep_rate": deep / count, "deep_low": low, "deep_high": high}
    ranked = [finding.worst for finding in sorted(findings, key=lambda f: f.severity)]
    report = {
        "total": _row(findings),
        "sampled": sampled | {"failure_rate_bound": rate_bound(failures, count)},
        "by_theta": grouped(lambda case: f"{case.setup.theta:g}"),
        "by_policy": grouped(lambda case: case.policy),
        "worst": describe(ranked[0]),
        "recheck": recheck(ranked[: settings.rechecked]) if settings.rechecked else None,
    }
    return Verdict(report, ranked[0])


def _row(findings: list[Finding]) -> dict[str, Any]:
    merged = merge(findings)
    return dict(merged.counts) | {
        "least_clearance": merged.least_clearance,
        "deepest": float(merged.depths.max(initial=0.0)),
        "median_depth": float(np.median(merged.depths)) if len(merged.depths) else None,
    }


def save_audit(settings: AuditSettings, verdict: Verdict, folder: Path) -> Path:
    """Write the report and the worst case, and return the case's path."""
    case_file = folder / "worst-case.json"
    verdict.worst.save(case_file)
    made_with = {"settings": plain_settings(settings), "versions": versions()}
    header = format_header("audit", FORMAT_VERSION)
    write_json(folder / "audit.json", header | made_with | verdict.report)
    return case_file


def describe(case: Case) -> dict[str, Any]:
    """Fly the case, and say what came of it. One that does not fly on has no `depth`."""
    columns = case.replay()
    depth = {"depth": float(columns["depth"][0])} if case.flies_on else {}
    return {
        "policy": case.policy,
        "perturbation": case.setup.perturbation,
        "theta": case.setup.theta,
        "outcome": str(columns["outcome"][0]),
        "time": float(columns["time"][0]),
        "clearance": float(clearance_of(columns)[0]),
    } | depth
