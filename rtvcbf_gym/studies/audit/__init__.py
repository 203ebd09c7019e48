"""`rtvcbf audit`: tries to break a shield."""

from rtvcbf_gym.studies.audit.attack import SEARCH, Attack, Finding, merge, run_attack
from rtvcbf_gym.studies.audit.run import (
    AuditSettings,
    Verdict,
    attacks,
    audit,
    describe,
    save_audit,
)

__all__ = [
    "SEARCH",
    "Attack",
    "AuditSettings",
    "Finding",
    "Verdict",
    "attacks",
    "audit",
    "describe",
    "merge",
    "run_attack",
    "save_audit",
]
