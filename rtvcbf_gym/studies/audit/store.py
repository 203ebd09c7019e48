"""An audit's folder: the findings so far while it runs, and then its report and worst case."""

import shutil
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym.shield.settings import ShieldSettings
from rtvcbf_gym.studies.audit.attack import COUNTS, Attack, Finding
from rtvcbf_gym.studies.audit.cases import Case
from rtvcbf_gym.studies.common.blocks import load_block, save_block
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import read_versioned
from rtvcbf_gym.support.folders import Manifest, set_aside, versions
from rtvcbf_gym.support.jit import SIMULATION, source_digest

FORMAT_VERSION = 4
ADDED = {"alpha": ShieldSettings.alpha}  # the settings that version 3 lacks
CASE_FILE = "worst-case.json"
REPORT = ("total", "sampled", "by_theta", "by_policy", "by_navigation_error", "worst", "recheck")


def code_digest() -> str:
    """An audit speaks of one shield, so findings from two versions of the code are never mixed."""
    return source_digest((*SIMULATION, "studies/common", "studies/audit"))


class Store(Manifest):
    """To write in the folder, enter it with `with`."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, "audit", FORMAT_VERSION)
        self.findings = folder / "findings"

    def read(self) -> dict[str, Any]:
        stored = read_versioned(self.path, self.kind, self.version)
        if stored["format_version"] < 3:
            raise InputError(f"{self.folder} is an earlier release's audit, and is finished")
        return super().read()

    def start(
        self, settings: dict[str, Any], resume: bool, own: list[str]
    ) -> dict[str, Any] | None:
        """Start or resume. Returns the report, if the audit is finished already.

        `own` are the digests of the user's agent and shield.
        """
        finished = self.open(settings, resume, lambda old: ADDED | old["settings"])
        stored, code = self.read(), "-".join([code_digest(), *own])
        is_other = stored.get("code_digest", code) != code
        why = f"{self.folder} was flown by another version of the shield, the agent or the audit"
        if finished:
            if is_other:
                warnings.warn(f"{why}; a new --out audits this one", stacklevel=1)
            if missing := [key for key in REPORT if key not in stored]:
                raise InputError(f"{self.path} is damaged: it lacks {', '.join(missing)}")
            return {key: stored[key] for key in REPORT}
        if is_other:
            self.restart(why)
        now = {"format_version": FORMAT_VERSION, "settings": settings, "versions": versions()}
        self.update(code_digest=code, **now)
        return None

    def restart(self, why: str) -> None:
        set_aside(self.folder, [self.findings], f"{why}, and starts again")

    def save(self, number: int, findings: Sequence[Finding]) -> None:
        arrays: dict[str, Any] = {}
        for i, (counts, severity, least, case, depths, spare) in enumerate(findings):
            figures = [*severity, least, spare]
            parts = ([counts[n] for n in COUNTS], figures, case.values, case.actions)
            arrays |= dict(zip(_keys(i), map(np.asarray, (*parts, depths)), strict=True))
        save_block(self._path(number), arrays)

    def load(self, number: int, attacks: Sequence[Attack]) -> list[Finding] | None:
        """None if the batch is missing or damaged: it is then flown again."""
        arrays, findings = load_block(self._path(number)) or {}, []
        for i, attack in enumerate(attacks):
            if not arrays.keys() >= set(_keys(i)):
                return None
            counts, figures, values, actions, depths = (arrays[key] for key in _keys(i))
            rank, margin, least, spare = figures.tolist()
            named = Counter(dict(zip(COUNTS, counts.tolist(), strict=True)))
            case = Case(attack.setup, attack.policy, values, actions, flies_on=True)
            findings.append(Finding(named, (int(rank), margin), least, case, depths, spare))
        return findings

    def conclude(self, report: dict[str, Any], worst: Case) -> None:
        worst.save(self.folder / CASE_FILE)
        self.update(finished=True, **report)
        shutil.rmtree(self.findings, ignore_errors=True)

    def _path(self, number: int) -> Path:
        return self.findings / f"{number:05d}.npz"


def _keys(i: int) -> list[str]:
    return [f"{name}_{i}" for name in ("counts", "figures", "values", "actions", "depths")]
