"""Makes a shield ready for a scenario."""

from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.physics.records import Command
from rtvcbf_gym.shield.guard import escape_fan
from rtvcbf_gym.shield.records import Belief, Memory, Row, Shield, Track
from rtvcbf_gym.shield.rows import walls_of
from rtvcbf_gym.shield.settings import SHIELDS, ShieldSettings
from rtvcbf_gym.socp.working_set import buffers
from rtvcbf_gym.support.jit import fill, records, view
from rtvcbf_gym.support.vectors import dimensions_of


class Avionics(NamedTuple):
    """The arrays behind `Board` and `Kit`. But for `walls` and `fan`, a row is a copy."""

    beliefs: Any
    tracks: Any
    memories: Any
    queues: Any
    walls: Any
    fan: Any
    rows: Any
    numbers: Any
    active: Any


def new_avionics(worlds: Any, count: int, clusters: int) -> Avionics:
    """`worlds` is an array of one `World` record."""
    world = view(worlds[0])
    n, walls = dimensions_of(world.port), walls_of(world)
    numbers, active = buffers(n, len(walls) + clusters + 1) if n == 3 else (np.empty((0, 0)), [])
    return Avionics(
        beliefs=records(Belief, count, dimensions=n),
        tracks=records(Track, count, clusters, dimensions=n),
        memories=records(Memory, count, dimensions=n),
        queues=records(Command, count, world.errors.delay, dimensions=n),
        walls=walls,
        fan=escape_fan(world),
        rows=records(Row, count, len(walls) + clusters, dimensions=n),
        numbers=np.zeros((count, *numbers.shape)),
        active=np.zeros((count, len(active)), np.int64),
    )


def shield_records(worlds: Any, settings: ShieldSettings, plant_thetas: Any) -> Any:
    """One `Shield` record for each copy. It assumes the scenario's own bounds."""
    return fill(
        records(Shield, len(plant_thetas)),
        mode=SHIELDS.index(settings.mode),
        theta=plant_thetas if settings.theta is None else settings.theta,
        alpha=settings.alpha,
        correction_penalty=settings.correction_penalty,
        errors=worlds["errors"][0],
    )
