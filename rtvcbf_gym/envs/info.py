"""The `info` dictionary, from the simulation's log: for one copy, and for a batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from rtvcbf_gym.constraints.records import DOCKED, HARD_CONTACT, LIMITS, OUTCOMES
from rtvcbf_gym.shield.settings import CERTIFICATES, CERTIFIED, CLAIMED
from rtvcbf_gym.sim.simulation import Simulation, log_place
from rtvcbf_gym.socp.status import GUARDED, STATUS_NAMES
from rtvcbf_gym.support.checks import check_name

# What `reset` reports by default: `estimate` only with navigation error, and the last two only
# under a shield.
RESET_KEYS = ("state", "time", "estimate", "shield_certified", "shield_certificate")
SHIELD_KEYS = (
    "shield_feasible", "shield_status", "shield_intervened", "shield_correction",
    "shield_required_thrust", "shield_action", "shield_certified", "shield_certificate",
    "shield_margin", "shield_limit",
)  # fmt: skip


@dataclass(frozen=True, slots=True)
class Style:
    """How codes and flags are written. The tables are indexed by the simulation's codes."""

    flag: Callable[[Any], Any]
    hard_contact: Any
    outcomes: Any
    statuses: Any
    certificates: Any
    limits: Any


_NAMES = (OUTCOMES, STATUS_NAMES, CERTIFICATES, LIMITS)
_HARD_CONTACT = (np.arange(len(OUTCOMES)) == HARD_CONTACT).astype(np.float64)
# Flags stay Python's: `json.dumps` and `is True` do not take NumPy's.
_WORDS = Style(bool, tuple(_HARD_CONTACT), *_NAMES)
_WORD_COLUMNS = Style(np.asarray, _HARD_CONTACT, *(np.array(names, object) for names in _NAMES))
# Flags are integers: Gymnasium would batch NumPy's booleans as objects, and Python's have no dtype.
_NUMBERS = Style(np.int64, _HARD_CONTACT, *(np.arange(len(n), dtype=np.int64) for n in _NAMES))


def is_numeric(info: str) -> bool:
    """What the keyword `info` asks for."""
    return check_name(info, ("default", "numeric"), "info") == "numeric"


_FIGURES = (
    "time", "cost", "clearance_debris", "clearance_los", "delta_v", "peak_thrust",
    "reward_progress", "reward_fuel", "reward_time", "reward_docking", "reward_failure",
    "reward_correction", "correction", "required_thrust", "margin", "spare_speed",
)  # fmt: skip
_CODES = ("outcome", "status", "verdict", "limit")
_figures_in = itemgetter(*map(log_place, _FIGURES))
_codes_in = itemgetter(*map(log_place, _CODES))
_VECTOR_KEYS = {"state", "estimate", "shield_action", "executed_action"}


def _step_info(
    simulation: Simulation, figures: Any, codes: Any, vectors: Any, shielded: bool, style: Style
) -> dict[str, Any]:
    """`figures` and `codes` are the log's `_FIGURES` and `_CODES`, as numbers or as columns.

    `vectors` is a row of `Batch.vectors` or, for columns, the transpose of all.
    """
    (
        time, cost, clearance_debris, clearance_los, delta_v, peak_thrust,
        progress, fuel, waiting, docking, failure,
        correction_term, correction, required_thrust, margin, spare_speed,
    ) = figures  # fmt: skip
    outcome, status, certificate, limit = codes
    flag, places = style.flag, simulation.places
    info = {
        "state": vectors[places.state],
        "time": time,
        "cost": cost,
        "cost_hard_contact": style.hard_contact[outcome],
        "clearance_debris": clearance_debris,
        "clearance_los": clearance_los,
        "delta_v": delta_v,
        "peak_thrust": peak_thrust,
        "is_success": flag(outcome == DOCKED),
        "outcome": style.outcomes[outcome],
        "executed_action": vectors[places.executed].astype(np.float32),
        "reward_progress": progress,
        "reward_fuel": fuel,
        "reward_time": waiting,
        "reward_docking": docking,
        "reward_failure": failure,
    }
    if simulation.has_estimate:
        info["estimate"] = vectors[places.estimate]
    if simulation.has_speed_limit:
        info["spare_speed"] = spare_speed
    if shielded:
        info["reward_correction"] = correction_term
        info["shield_feasible"] = flag(status <= GUARDED)
        info["shield_status"] = style.statuses[status]
        info["shield_intervened"] = flag(correction > 0.0)
        info["shield_correction"] = correction
        info["shield_required_thrust"] = required_thrust
        info["shield_action"] = vectors[places.applied]
        info["shield_certified"] = flag((certificate == CERTIFIED) | (certificate == CLAIMED))
        info["shield_certificate"] = style.certificates[certificate]
        info["shield_margin"] = margin
        info["shield_limit"] = style.limits[limit]
    return info


def single_info(simulation: Simulation, shielded: bool, numeric: bool) -> dict[str, Any]:
    """The first copy's dictionary, as `copy_infos` gives it but several times faster."""
    codes, vectors = _codes_in(simulation.log_integers), simulation.first_vectors.copy()
    figures, style = _figures_in(simulation.log_floats), _NUMBERS if numeric else _WORDS
    return _step_info(simulation, figures, codes, vectors, shielded, style)


def batch_info(simulation: Simulation, shielded: bool, numeric: bool = False) -> dict[str, Any]:
    """Every key as an array over the copies. Nothing in it is shared with the simulation."""
    logs = simulation.log_floats.reshape(simulation.count, -1).T.copy()
    figures, codes = _figures_in(logs), _codes_in(logs.view(np.int64))
    style = _NUMBERS if numeric else _WORD_COLUMNS
    info = _step_info(simulation, figures, codes, simulation.batch.vectors.T, shielded, style)
    for key in _VECTOR_KEYS & info.keys():
        info[key] = info[key].T.copy()
    return info


def copy_infos(
    simulation: Simulation, shielded: bool, indices: Any = slice(None), numeric: bool = False
) -> list[dict[str, Any]]:
    """One dictionary for each of these copies."""
    logs, vectors = simulation.batch.logs[indices], simulation.batch.vectors[indices].copy()
    style = _NUMBERS if numeric else _WORDS
    return [
        _step_info(simulation, figures, codes, row, shielded, style)
        for figures, codes, row in zip(
            zip(*(logs[name] for name in _FIGURES), strict=True),
            zip(*(logs[name].tolist() for name in _CODES), strict=True),
            vectors,
            strict=True,
        )
    ]


def reset_part(info: dict[str, Any], numeric: bool = False) -> dict[str, Any]:
    return info if numeric else {key: info[key] for key in RESET_KEYS if key in info}


def shield_part(steps: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """The shield's report on several steps taken as one: the worst of each verdict."""

    def each(key: str) -> list[Any]:
        return [step[key] for step in steps]

    def worst(key: str, names: Sequence[str]) -> Any:
        # A claim, which is last among the certificates, is as good as the first.
        return max(each(key), key=lambda v: (names.index(v) if isinstance(v, str) else v) % CLAIMED)

    tightest = min(steps, key=itemgetter("shield_margin"))
    return {
        "shield_feasible": min(each("shield_feasible")),
        "shield_status": worst("shield_status", STATUS_NAMES),
        "shield_intervened": max(each("shield_intervened")),
        "shield_correction": sum(each("shield_correction")) / len(steps),
        "shield_required_thrust": max(each("shield_required_thrust")),
        "shield_action": sum(each("shield_action")) / len(steps),
        "shield_certified": min(each("shield_certified")),
        "shield_certificate": worst("shield_certificate", CERTIFICATES),
        "shield_margin": tightest["shield_margin"],
        "shield_limit": tightest["shield_limit"],
    }
