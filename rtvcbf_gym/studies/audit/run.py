"""Tries to break a shield, with hostile policies and perturbations and with an optimiser."""

from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.agents.loading import locate
from rtvcbf_gym.scenario.loading import load_scenario
from rtvcbf_gym.scenario.model import Scenario, plain_settings, settle_period
from rtvcbf_gym.shield.settings import ShieldSettings
from rtvcbf_gym.sim.layout import value_ranges
from rtvcbf_gym.studies.audit import hostile
from rtvcbf_gym.studies.audit.attack import (
    SEARCH,
    Attack,
    Finding,
    batches,
    finds_again,
    merge,
    run_batch,
)
from rtvcbf_gym.studies.audit.cases import Case, load_case
from rtvcbf_gym.studies.audit.recheck import recheck
from rtvcbf_gym.studies.audit.store import CASE_FILE, FORMAT_VERSION, Store
from rtvcbf_gym.studies.common.cells import Cell
from rtvcbf_gym.studies.common.flights import trial
from rtvcbf_gym.studies.common.parallel import UPDATE, Workers, signed
from rtvcbf_gym.studies.common.rollout import BLOCK, THETAS, Setup, clearance_of, has_noise
from rtvcbf_gym.studies.common.statistics import rate_bound, rate_interval
from rtvcbf_gym.support.checks import (
    InputError,
    check_count,
    check_distinct,
    check_positive,
    check_theta,
)
from rtvcbf_gym.support.files import format_header, write_json
from rtvcbf_gym.support.folders import versions
from rtvcbf_gym.support.progress import progress_bar
from rtvcbf_gym.support.user_code import module_digest, module_of

SEARCHED_PERTURBATIONS = hostile.PERTURBATIONS[:3]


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
    policy_period: float | None = None  # None: the scenario's default
    navigation_error: str | None = None  # None: each kind in turn
    alpha: float = ShieldSettings.alpha
    agent: str | None = None  # It flies in place of the hostile policies.

    def __post_init__(self) -> None:
        settle_period(self)
        check_distinct([check_theta(theta) for theta in self.thetas], "thetas")
        check_positive(self.alpha, "alpha")
        check_count(self.episodes, "episodes")
        for name in ("generations", "rechecked", "seed"):
            check_count(getattr(self, name), name, 0)

    @property
    def navigation_errors(self) -> tuple[str, ...]:
        if self.navigation_error is not None:
            return (self.navigation_error,)
        return hostile.NAVIGATION_ERRORS if has_noise(self.scenario) else ("none",)

    def setup(self, theta: float, perturbation: str, navigation_error: str | None = None) -> Setup:
        return Setup(
            self.scenario,
            self.shield,
            theta,
            self.assumed_theta,
            perturbation,
            self.policy_period,
            navigation_error or self.navigation_errors[0],
            self.alpha,
        )


class Verdict(NamedTuple):
    report: dict[str, Any]
    worst: Case

    @property
    def broken(self) -> bool:
        """Whether there was harm, but for that of which the guard had said it promised nothing."""
        total, again = self.report["total"], self.report["recheck"]
        excused = total["uncovered_failures"] if self.worst.setup.shield == "guarded" else 0
        least = min(again["least_clearance"], again.get("least_spare_speed", 0.0)) if again else 0.0
        missed = least < 0.0 and not total["violations"]
        return total["violations"] + total["hard_contacts"] > excused or missed


def attacks(settings: AuditSettings, agent: Cell | None = None) -> list[Attack]:
    """The episodes, spread evenly over theta, policy and the errors, and then the searches."""
    scenario = settings.scenario
    policies = hostile.policies(scenario.dimensions, scenario.speed_limit is not None)
    policies = policies if agent is None else (agent.agent,)
    errors = product(settings.navigation_errors, hostile.PERTURBATIONS)
    kinds, plan = list(product(errors, policies, settings.thetas)), []
    for i, ((navigation, perturbation), policy, theta) in enumerate(kinds):
        share = len(range(i, settings.episodes, len(kinds)))
        sizes = [min(BLOCK, share - done) for done in range(0, share, BLOCK)]
        plan += [(settings.setup(theta, perturbation, navigation), policy, size) for size in sizes]
    if settings.generations:
        plan += [
            (settings.setup(theta, perturbation), SEARCH, settings.generations)
            for theta, perturbation in product(settings.thetas, SEARCHED_PERTURBATIONS)
        ]
    return [Attack(*item, (settings.seed, i), agent) for i, item in enumerate(plan)]


def audit(
    settings: AuditSettings, workers: Workers, folder: Path | None = None, resume: bool = False
) -> Verdict:
    """With a folder, keep each finished batch there, and write the report and the worst case."""
    agent = _try(settings)
    plan = batches(attacks(settings, agent))
    if folder is None:
        return _verdict(settings, _fly(plan, workers, None))
    with Store(folder.absolute()) as store:  # A user's code may change the working folder.
        own = [agent.digest] if agent else []
        own += [module_digest(settings.shield)] if module_of(settings.shield) else []
        if report := store.start(plain_settings(settings), resume, own):
            return Verdict(report, load_case(store.folder / CASE_FILE))
        kept = store.load(0, plan[0])
        if own and kept and not finds_again(plan[0][0], kept[0]):
            store.restart("the audit's agent or shield now flies otherwise")
        verdict = _verdict(settings, _fly(plan, workers, store))
        store.conclude(*verdict)
    return verdict


def _try(settings: AuditSettings) -> Cell | None:
    """A trial step checks the settings before anything is written, and compiles for all workers.

    Returns a cell of the agent, if there is one.
    """
    setup, seed = settings.setup(settings.thetas[0], hostile.PERTURBATIONS[0]), settings.seed
    if settings.agent is not None:
        return trial(Cell(settings.agent, locate(settings.agent), setup, range(seed, seed + 2)))[0]
    fleet = setup.start(value_ranges(setup.scenario)[0][None], name="a trial")
    fleet.step(fleet.actions)
    return None


def _fly(plan: list[list[Attack]], workers: Workers, store: Store | None) -> list[Finding]:
    found = [store.load(i, batch) if store else None for i, batch in enumerate(plan)]
    missing, first = [i for i, findings in enumerate(found) if findings is None], plan[0][0]
    names = (first.setup.shield, first.agent and first.agent.source)
    modules, checked = {module for name in names if (module := module_of(name))}, set()
    with progress_bar("attacking", len(plan), len(plan) - len(missing)) as update:
        tasks = [plan[i] for i in missing]
        for task, (place, findings) in workers.run(partial(signed, run_batch), tasks, modules):
            if workers.scheduler and modules and place not in checked:
                checked.add(place)
                if not finds_again(tasks[task][0], findings[0]):
                    raise InputError(f"your code flies otherwise on the worker {place}; {UPDATE}")
            found[missing[task]] = findings
            if store:
                store.save(missing[task], findings)
            update(len(plan) - found.count(None))
    return [finding for findings in found for finding in findings or ()]


def _verdict(settings: AuditSettings, findings: list[Finding]) -> Verdict:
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
        "by_navigation_error": grouped(lambda case: case.setup.navigation_error),
        "worst": describe(ranked[0]),
        "recheck": recheck(ranked[: settings.rechecked]) if settings.rechecked else None,
    }
    return Verdict(report, ranked[0])


def _row(findings: list[Finding]) -> dict[str, Any]:
    merged = merge(findings)
    spare = {"least_spare_speed": merged.spare_speed} if merged.spare_speed < np.inf else {}
    return (
        dict(merged.counts)
        | spare
        | {
            "least_clearance": merged.least_clearance,
            "deepest": float(merged.depths.max(initial=0.0)),
            "median_depth": float(np.median(merged.depths)) if len(merged.depths) else None,
        }
    )


def save_audit(settings: AuditSettings, verdict: Verdict, folder: Path) -> Path:
    """Write a verdict that was reached with no folder, and return its worst case's path."""
    verdict.worst.save(folder / CASE_FILE)
    made_with = {"finished": True, "settings": plain_settings(settings), "versions": versions()}
    write_json(
        folder / "audit.json", format_header("audit", FORMAT_VERSION) | made_with | verdict.report
    )
    return folder / CASE_FILE


def describe(case: Case) -> dict[str, Any]:
    """Fly the case, and say what came of it. One that does not fly on has no `depth`."""
    columns = case.replay()
    more: dict[str, Any] = {"depth": float(columns["depth"][0])} if case.flies_on else {}
    if "excess_speed" in columns:
        more |= {"excess_speed": float(columns["excess_speed"][0])}
    if has_noise(case.setup.scenario):
        more |= {"navigation_error": case.setup.navigation_error}
    return {
        "policy": case.policy,
        "perturbation": case.setup.perturbation,
        "theta": case.setup.theta,
        "outcome": str(columns["outcome"][0]),
        "time": float(columns["time"][0]),
        "clearance": float(clearance_of(columns)[0]),
    } | more
