"""The `info` dictionary, from the simulation's log: for one copy, and for a batch."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from rtvcbf_gym.shield.settings import CERTIFICATES, CERTIFIED
from rtvcbf_gym.sim.layout import Batch
from rtvcbf_gym.sim.records import APPLIED, DOCKED, OUTCOMES, STATE
from rtvcbf_gym.socp.status import GUARDED, STATUS_NAMES

# What `reset` reports. The last two only under a shield.
RESET_KEYS = ("state", "time", "shield_certified", "shield_certificate")

_OUTCOMES, _STATUSES, _CERTIFICATES = (
    np.array(names, dtype=object) for names in (OUTCOMES, STATUS_NAMES, CERTIFICATES)
)


def step_info(log: Any, state: Any, applied: Any, shielded: bool, batched: bool) -> dict[str, Any]:
    """`log` holds the fields of a `Log` in order: as numbers, or as columns if `batched`."""
    (
        outcome, _, time, cost, clearance_debris, clearance_los, delta_v, peak_thrust,
        progress, fuel, waiting, docking, failure, correction_term,
        status, certificate, correction, required_thrust, _,
    ) = log  # fmt: skip
    info = {
        "state": state,
        "time": time,
        "cost": cost,
        "clearance_debris": clearance_debris,
        "clearance_los": clearance_los,
        "delta_v": delta_v,
        "peak_thrust": peak_thrust,
        "is_success": outcome == DOCKED,
        "outcome": (_OUTCOMES if batched else OUTCOMES)[outcome],
        "reward_progress": progress,
        "reward_fuel": fuel,
        "reward_time": waiting,
        "reward_docking": docking,
        "reward_failure": failure,
    }
    if shielded:
        info["reward_correction"] = correction_term
        info["shield_feasible"] = status <= GUARDED
        info["shield_status"] = (_STATUSES if batched else STATUS_NAMES)[status]
        info["shield_intervened"] = correction > 0.0
        info["shield_correction"] = correction
        info["shield_required_thrust"] = required_thrust
        info["shield_action"] = applied
        info["shield_certified"] = certificate == CERTIFIED
        info["shield_certificate"] = (_CERTIFICATES if batched else CERTIFICATES)[certificate]
    return info


def batch_info(batch: Batch, shielded: bool) -> dict[str, Any]:
    """Every key as an array over the copies. Nothing in it is shared with the simulation."""
    log = [batch.logs[name].copy() for name in batch.logs.dtype.names]
    state, applied = batch.vectors[:, STATE].copy(), batch.vectors[:, APPLIED].copy()
    return step_info(log, state, applied, shielded, batched=True)


def copy_infos(batch: Batch, shielded: bool, indices: Any = slice(None)) -> list[dict[str, Any]]:
    """One dictionary for each of these copies."""
    vectors = batch.vectors[indices].copy()
    return [
        step_info(log, state, applied, shielded, False)
        for log, state, applied in zip(
            batch.logs[indices].tolist(), vectors[:, STATE], vectors[:, APPLIED], strict=True
        )
    ]


def reset_part(info: dict[str, Any]) -> dict[str, Any]:
    return {key: info[key] for key in RESET_KEYS if key in info}


def shield_part(infos: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The shield's report on several steps taken as one: the worst of each verdict."""
    steps = list(infos)
    return {
        "shield_feasible": all(step["shield_feasible"] for step in steps),
        "shield_status": max((step["shield_status"] for step in steps), key=STATUS_NAMES.index),
        "shield_intervened": any(step["shield_intervened"] for step in steps),
        "shield_correction": sum(step["shield_correction"] for step in steps) / len(steps),
        "shield_required_thrust": max(step["shield_required_thrust"] for step in steps),
        "shield_action": sum(step["shield_action"] for step in steps) / len(steps),
        "shield_certified": all(step["shield_certified"] for step in steps),
        "shield_certificate": max(
            (step["shield_certificate"] for step in steps), key=CERTIFICATES.index
        ),
    }
