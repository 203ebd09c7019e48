"""One attack on a shield, and what it finds."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.constraints.records import MARGIN_SECONDS
from rtvcbf_gym.envs.fleet import Fleet
from rtvcbf_gym.sim.layout import value_ranges
from rtvcbf_gym.studies.audit import hostile
from rtvcbf_gym.studies.audit.cases import Case
from rtvcbf_gym.studies.common.cells import Cell, policy_of
from rtvcbf_gym.studies.common.depth import DEEP, fly_on
from rtvcbf_gym.studies.common.rollout import BLOCK, Columns, Setup, clearance_of, violated

SEARCH = "search"
POPULATION, ELITE, LEAST_SPREAD = 100, 12, 0.02
COUNTS = (
    "episodes", "violations", "hard_contacts", "uncertified_starts", "uncertified_episodes",
    "deep_violations", "lost_certificates", "new_debris_episodes", "uncovered_failures",
    "certified_episodes",
)  # fmt: skip


class Attack(NamedTuple):
    setup: Setup
    policy: str
    size: int  # episodes, or generations of a search
    seed: tuple[int, int]
    agent: Cell | None = None  # If given, its agent flies, and not a hostile policy.


class Finding(NamedTuple):
    counts: Counter[str]
    severity: tuple[int, float]  # of the worst case; the lower, the worse
    least_clearance: float
    worst: Case
    depths: Any  # of its violations of the cone and the debris
    spare_speed: float = math.inf  # the least. After a violation, that of the craft flying on.


def batches(plan: Sequence[Attack]) -> list[list[Attack]]:
    """Neighbours that differ only in policy and theta fly together, and share a step's overhead."""
    found: list[list[Attack]] = []
    for attack in plan:
        last = found[-1] if found else [attack._replace(policy=SEARCH)]
        if (
            attack.agent is None
            and SEARCH not in (attack.policy, last[0].policy)
            and replace(attack.setup, theta=last[0].setup.theta) == last[0].setup
            and attack.size + sum(other.size for other in last) <= 2 * BLOCK
        ):
            last.append(attack)
        else:
            found.append([attack])
    return found


def run_attack(attack: Attack) -> Finding:
    return run_batch([attack])[0]


def run_batch(attacks: Sequence[Attack]) -> list[Finding]:
    """For one of `batches`, what each attack would find alone."""
    if attacks[0].policy == SEARCH:
        return [_search(attacks[0])]
    low, high = value_ranges(attacks[0].setup.scenario)
    groups = [hostile.PolicyGroup(a.policy, a.size, np.random.default_rng(a.seed)) for a in attacks]
    shares = np.concatenate([group.rng.random((group.size, len(low))) for group in groups])
    sizes, values = [attack.size for attack in attacks], low + (high - low) * shares
    thetas = np.repeat([attack.setup.theta for attack in attacks], sizes)
    fleet, agent = _started(attacks[0], thetas, values)
    flight = _Flight(fleet, values, agent or hostile.Hostile(fleet, groups))
    copies = np.split(np.arange(len(values)), np.cumsum(sizes)[:-1])
    return [flight.finding(attack, own) for attack, own in zip(attacks, copies, strict=True)]


def _started(attack: Attack, thetas: Any, values: Any) -> tuple[Fleet, hostile.Policy | None]:
    """The fleet, and the policy of the attack's agent if it has one."""
    seed = attack.seed[0]
    fleet = replace(attack.setup, theta=thetas).start(values, name=f"the audit's seed {seed}")
    if attack.agent is None:
        return fleet, None
    return fleet, policy_of(
        [replace(attack.agent, setup=attack.setup)], fleet, [seed] * len(values)
    )


def _search(attack: Attack) -> Finding:
    """The cross-entropy method, over the scenario's ranges and an action sequence."""
    rng, scenario = np.random.default_rng(attack.seed), attack.setup.scenario
    low, high = value_ranges(scenario)
    findings, copies = [], np.arange(POPULATION)
    genes = rng.random((POPULATION, len(low) + hostile.search_size(scenario.dimensions)))
    for _ in range(attack.size):
        values = low + (high - low) * genes[:, : len(low)]
        fleet, agent = _started(attack, attack.setup.theta, values)
        policy = agent or hostile.searched_policy(fleet, genes[:, len(low) :])
        flight = _Flight(fleet, values, policy)
        findings.append(flight.finding(attack, copies))
        elite = genes[flight.worst_first(copies)[:ELITE]]
        spread = elite.std(axis=0) + LEAST_SPREAD
        genes = np.clip(rng.normal(elite.mean(axis=0), spread, genes.shape), 0.0, 1.0)
    return merge(findings)


class _Flight:
    """A started fleet, flown to its end, with every action kept."""

    def __init__(self, fleet: Fleet, values: Any, policy: hostile.Policy) -> None:
        steps = []

        def recorded(running: Any) -> Any:
            actions = policy(running)
            steps.append((np.nan_to_num(actions), running))  # An agent may fail past a violation.
            return actions

        self.values, self.columns = values, fly_on(fleet, recorded)
        self.actions, self.flying = map(np.array, zip(*steps, strict=True))
        self.events = _events(self.columns)
        self.clearance = clearance_of(self.columns)
        excess = self.columns.get("excess_speed", np.zeros(len(values)))
        self.spare = np.where(excess > 0.0, -excess, self.columns.get("spare_speed", np.inf))
        self.margin = np.minimum(self.clearance, MARGIN_SECONDS * self.spare)
        harms = [self.events[name] for name in ("violations", "hard_contacts")]
        lost = self.events["lost_certificates"]
        self.rank = np.select(
            [*(harm & lost for harm in harms), *harms, lost], [-2, -1, 0, 1, 2], 3
        )

    def worst_first(self, copies: Any) -> Any:
        """Harm that the guard had promised against, other harm, a lost certificate, close calls."""
        return copies[np.lexsort((self.margin[copies], self.rank[copies]))]

    def finding(self, attack: Attack, copies: Any) -> Finding:
        worst = self.worst_first(copies)[0]
        taken = self.actions[self.flying[:, worst], worst]
        return Finding(
            Counter({name: int(self.events[name][copies].sum()) for name in COUNTS}),
            (int(self.rank[worst]), float(self.margin[worst])),
            float(self.clearance[copies].min()),
            Case(attack.setup, attack.policy, self.values[worst].copy(), taken, flies_on=True),
            self.columns["depth"][copies[self.columns["depth"][copies] != 0.0]],
            float(self.spare[copies].min()),
        )


def _events(columns: Columns) -> Columns:
    """For each of `COUNTS`, which episodes it counts."""
    hard, lost = columns["outcome"] == "hard_contact", columns["lost_steps"] > 0
    uncertified = columns["uncertified_steps"] > 0
    return {
        "episodes": np.ones(len(hard), bool),
        "violations": violated(columns),
        "hard_contacts": hard,
        "uncertified_starts": columns["certified_start"] == 0,
        "uncertified_episodes": uncertified,
        "deep_violations": columns["depth"] > DEEP,
        "lost_certificates": lost,
        "new_debris_episodes": columns["new_debris_steps"] > 0,
        "certified_episodes": lost | (columns["uncertified_steps"] < columns["steps"]),
        # After a start that was not certified, or a cluster that was detected too late.
        "uncovered_failures": (violated(columns) | hard) & uncertified & ~lost,
    }


def finds_again(attack: Attack, finding: Finding) -> bool:
    """Whether the attack, flown here and now, comes to what it did earlier or elsewhere."""
    again = run_attack(attack)
    now, then = ((f.least_clearance, f.spare_speed, len(f.worst.actions)) for f in (again, finding))
    return again.counts == finding.counts and np.allclose(now, then, rtol=1e-3, atol=1e-6)


def merge(findings: list[Finding]) -> Finding:
    counts = Counter({name: sum(finding.counts[name] for finding in findings) for name in COUNTS})
    least = min(finding.least_clearance for finding in findings)
    worst = min(findings, key=lambda finding: finding.severity)
    depths = np.concatenate([finding.depths for finding in findings])
    spare = min(finding.spare_speed for finding in findings)
    return Finding(counts, worst.severity, least, worst.worst, depths, spare)
