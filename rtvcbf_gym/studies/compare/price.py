"""Each shield's safety against hostile pilots, beside its price to a good one."""

import math
from pathlib import Path

import numpy as np

from rtvcbf_gym.studies.audit import AuditSettings, audit
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.statistics import cost_ratio, costs, rate_interval
from rtvcbf_gym.studies.common.text import Row
from rtvcbf_gym.studies.compare.plan import CompareSettings, Result

PRICE_FILE, AUDITS = "safety-and-price.csv", "audits"


def safety_and_price(
    settings: CompareSettings, results: list[Result], folder: Path, workers: Workers
) -> list[Row]:
    """A row for each shield and theta. Each shield's audit is kept, and resumed, in the folder."""
    against = "none" if "none" in settings.shields else settings.shields[0]
    cells = {(r.cell.agent, r.cell.shield, r.cell.theta): r for r in results if r.matched}
    # The reward's return weighs docking, harm, time and fuel.
    agent = max(
        settings.agents,
        key=lambda a: sum(cells[a, against, t].summary["return_mean"] for t in settings.thetas),
    )
    rows = []
    for number, shield in enumerate(settings.shields):
        attack = AuditSettings(
            shield,
            settings.thetas,
            episodes=settings.episodes * len(settings.thetas),
            generations=0,
            rechecked=0,
            seed=settings.seed,
            scenario=settings.scenario,
            policy_period=settings.policy_period,
            alpha=settings.alpha,
        )
        own = folder / AUDITS / f"{number + 1}-{shield.replace(':', '.')}"
        found = audit(attack, workers, own, resume=True).report["by_theta"]
        for theta in settings.thetas:
            row = {"shield": shield, "theta": theta} | _safety(found[f"{theta:g}"])
            price = _price(cells[agent, shield, theta], cells[agent, against, theta])
            rows.append(row | {"agent": agent, "against": against} | price)
    return rows


def _safety(found: Row) -> Row:
    harmed, count = found["violations"] + found["hard_contacts"], found["episodes"]
    low, high = rate_interval(harmed, count)
    row = {key: found[key] for key in ("episodes", "violations", "hard_contacts", "deepest")}
    return row | {"harm_rate": harmed / count, "harm_low": low, "harm_high": high}


def _price(result: Result, reference: Result) -> Row:
    pairs = np.array([costs(result.columns), costs(reference.columns)])
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    ratio = cost_ratio(pairs[:1], pairs[1:]).values() if pairs.size else [math.nan] * 3
    keys = ("docking_rate", "docking_low", "docking_high", "intervened_share", "correction_mean")
    row = {key: result.summary[key] for key in keys}
    return row | dict(
        zip((f"cost_ratio_{end}" for end in ("mean", "low", "high")), ratio, strict=True)
    )
