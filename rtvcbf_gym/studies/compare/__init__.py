"""`rtvcbf compare` and `evaluate`: agents x shields x theta on paired seeds."""

from rtvcbf_gym.physics.constants import PAPER_THETA
from rtvcbf_gym.studies.compare.plan import CompareSettings, Result
from rtvcbf_gym.studies.compare.run import compare

__all__ = ["PAPER_THETA", "CompareSettings", "Result", "compare"]
