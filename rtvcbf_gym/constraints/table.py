"""The table of constraints. docs/development.md says how to add one."""

from collections.abc import Callable
from typing import NamedTuple

from rtvcbf_gym.constraints import clusters, cone, contact, speed
from rtvcbf_gym.constraints.records import Findings, Flight, Leg, Margin, Posing
from rtvcbf_gym.physics.belief import Situation
from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import in_turn


class Constraint(NamedTuple):
    # The plant's side: note a true tick's findings, and return the episode's outcome.
    judge: Callable[[Flight, Findings, int], int]
    # The cone program's: its most rows with this many clusters, and their writer, which is given
    # the number of rows so far and returns the new number.
    most_rows: Callable[[World, int], int]
    write_rows: Callable[[Situation, Posing, int], int]
    # The guard's: the lesser of a margin and that of a leg. It is part of the proof, and
    # must never give NaN.
    tighten: Callable[[Situation, Leg, Margin], Margin]


# Of two outcomes in one tick, the later line's stands.
CONSTRAINTS = tuple(
    Constraint(module.judge, module.most_rows, module.write_rows, module.tighten)
    for module in (contact, speed, cone, clusters)
)

judge = in_turn([constraint.judge for constraint in CONSTRAINTS])
write_rows = in_turn([constraint.write_rows for constraint in CONSTRAINTS])
tighten = in_turn([constraint.tighten for constraint in CONSTRAINTS])


def most_rows(world: World, cluster_count: int) -> int:
    return sum(constraint.most_rows(world, cluster_count) for constraint in CONSTRAINTS)
