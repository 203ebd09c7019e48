"""The table of observations. docs/development.md says how to add one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

from rtvcbf_gym.observations import lidar, nearest
from rtvcbf_gym.observations.scales import Output, Scaling
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.support.jit import inlined

Writer = Callable[[Situation, Scaling, Output], None]
Chooser = Callable[[int, Situation, Scaling, Output], None]


class Observation(NamedTuple):
    size: Callable[[int], int]  # in this many dimensions
    write: Writer


OBSERVATIONS = {
    "nearest": Observation(nearest.size, nearest.write),
    "lidar": Observation(lidar.size, lidar.write),
}


def _by_number(writers: Sequence[Writer]) -> Chooser:
    """One function that calls the writer with the given place in the table."""
    first, others = writers[0], writers[1:]

    def last(number: int, known: Situation, unit: Scaling, out: Output) -> None:
        first(known, unit, out)

    def choose(number: int, known: Situation, unit: Scaling, out: Output) -> None:
        if number == 0:
            first(known, unit, out)
        else:
            rest(number - 1, known, unit, out)

    rest = _by_number(others) if others else last
    return cast(Chooser, inlined(choose if others else last))


observe = _by_number([observation.write for observation in OBSERVATIONS.values()])
