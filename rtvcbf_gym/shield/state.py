"""The arrays behind a `ShieldState`."""

from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.constraints.records import Row
from rtvcbf_gym.constraints.table import most_rows
from rtvcbf_gym.physics.belief import Belief, Situation, Track
from rtvcbf_gym.physics.records import Command, World
from rtvcbf_gym.shield.records import Memory, Shield, ShieldState
from rtvcbf_gym.shield.settings import OWN_MODE, SHIELDS, ShieldSettings
from rtvcbf_gym.socp.working_set import buffers
from rtvcbf_gym.support.jit import expanded, fill, records


class ShieldArrays(NamedTuple):
    """In each, a row is a copy."""

    beliefs: Any
    tracks: Any
    memories: Any
    queues: Any
    rows: Any
    numbers: Any
    active: Any


def shield_arrays(world: World, count: int, clusters: int) -> ShieldArrays:
    rows = most_rows(world, clusters)
    numbers, active = buffers(world.dimensions, rows + 1)
    return ShieldArrays(
        beliefs=records(Belief, count),
        tracks=records(Track, count, clusters),
        memories=records(Memory, count),
        queues=records(Command, count, world.errors.delay),
        rows=records(Row, count, rows),
        numbers=np.zeros((count, *numbers.shape)),
        active=np.zeros((count, len(active)), np.int64),
    )


def shield_records(worlds: Any, settings: ShieldSettings, plant_thetas: Any) -> Any:
    """One `Shield` record for each copy. It assumes the scenario's own bounds."""
    return fill(
        records(Shield, len(plant_thetas)),
        mode=OWN_MODE if settings.is_own else SHIELDS.index(settings.mode),
        theta=plant_thetas if settings.theta is None else settings.theta,
        alpha=settings.alpha,
        correction_penalty=settings.correction_penalty,
        errors=worlds["errors"][0],
    )


@expanded
def state_of(
    world: World, settings: Shield, arrays: ShieldArrays, i: int, tracks: int
) -> ShieldState:
    """The shield of copy `i`, with its first `tracks` tracks."""
    known = Situation(world, settings.errors, arrays.beliefs[i], arrays.tracks[i][:tracks])
    return ShieldState(
        known, settings, arrays.memories[i], arrays.queues[i],
        arrays.rows[i], arrays.numbers[i], arrays.active[i],
    )  # fmt: skip
