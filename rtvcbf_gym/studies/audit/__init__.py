"""`rtvcbf audit`: tries to break a shield."""

from rtvcbf_gym.studies.audit.run import (
    SEARCH,
    Attack,
    AuditSettings,
    Finding,
    Verdict,
    attacks,
    audit,
    describe,
    merge,
    run_attack,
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
