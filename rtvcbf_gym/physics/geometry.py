"""The safe set: how a point stands to the cone and to a cluster. Clearances are in metres."""

from typing import NamedTuple

from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.lanes import where
from rtvcbf_gym.support.vectors import (
    dimensions_of,
    dot,
    lateral,
    like,
    norm,
    off_axis,
    scale,
    x_of,
    y_of,
)


class Reading(NamedTuple):
    normal: Vector  # the direction in which the clearance grows
    distance: float  # from the cluster's centre, or the cone's axis
    clearance: float
    opening_rate: float  # the clearance's time derivative


@inlined
def half_width(world: World, depth: float) -> float:
    """The cone's half-width at `depth` metres before the port's plane."""
    return world.port_half_width + world.cone_slope * depth


@inlined
def from_port(world: World, p: Vector, time: float) -> Vector:
    return p - world.port - scale(time, world.port_velocity)


@inlined
def read_cone(world: World, p: Vector, v: Vector, time: float) -> Reading:
    """The distance to the cone's side. On the axis, the side toward +y counts as the nearest."""
    across = lateral(from_port(world, p, time))
    distance, outward = off_axis(across), like(p, 0.0, where(y_of(across) < 0.0, -1.0, 1.0), 0.0)
    if dimensions_of(p) == 3:
        outward = where(distance > 0.0, scale(1.0 / distance, across), outward)
    normal = like(p, -world.cone_sine, 0.0, 0.0) - scale(world.cone_cosine, outward)
    clearance = world.cone_cosine * (world.port_half_width - distance) - world.cone_sine * x_of(p)
    return Reading(normal, distance, clearance, dot(normal, v - world.port_velocity))


@inlined
def read_cluster(offset: Vector, relative: Vector, radius: float, growth: float) -> Reading:
    """For a position and a velocity relative to the cluster's centre."""
    distance = norm(offset)
    normal = where(distance > 0.0, scale(1.0 / distance, offset), like(offset, -1.0, 0.0, 0.0))
    return Reading(normal, distance, distance - radius, dot(normal, relative) - growth)
