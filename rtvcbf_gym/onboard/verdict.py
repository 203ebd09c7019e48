"""What `OnboardShield.step` returns."""

from typing import Any, NamedTuple

from rtvcbf_gym.support.checks import Floats


class _Items(NamedTuple):
    u: Floats  # the force to command (N), never longer than the full thrust
    certified: bool  # The proof covers this tick, and a way on from it.
    certificate: str  # `certified`, or why not
    feasible: bool  # The paper's cone program had a solution.
    status: str
    faults: tuple[str, ...]  # all that was wrong with the inputs


class Verdict(_Items):
    """Programs unpack it into six items, so the fields here are attributes only."""

    margin: float = 0.0  # the metres that the certified plan has to spare; not positive if none
    limit: str = "none"  # what it comes nearest to breaking

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"cannot set {name!r}: a verdict is read-only")

    def __repr__(self) -> str:
        return f"{super().__repr__()[:-1]}, margin={self.margin!r}, limit={self.limit!r})"
