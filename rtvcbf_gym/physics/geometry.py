"""The safe set: how a point stands to the cone and to a cluster. Clearances are in metres."""

import math
from typing import NamedTuple

from rtvcbf_gym.physics.records import World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector, cross, dot, lateral, load, norm, off_axis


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
    return p - load(world.port) - time * load(world.port_velocity)


@inlined
def read_cone(world: World, p: Vector, v: Vector, time: float) -> Reading:
    """The distance to the cone's side. On the axis, the side toward +y counts as the nearest."""
    across = lateral(from_port(world, p, time))
    distance, outward = off_axis(across), Vector(0.0, -1.0 if across.y < 0.0 else 1.0, 0.0)
    if across.z != 0.0 and distance > 0.0:
        outward = (1.0 / distance) * across
    normal = Vector(-world.cone_sine, 0.0, 0.0) - world.cone_cosine * outward
    clearance = world.cone_cosine * (world.port_half_width - distance) - world.cone_sine * p.x
    return Reading(normal, distance, clearance, dot(normal, v - load(world.port_velocity)))


@inlined
def read_cluster(offset: Vector, relative: Vector, radius: float, growth: float) -> Reading:
    """For a position and a velocity relative to the cluster's centre."""
    distance = norm(offset)
    normal = (1.0 / distance) * offset if distance > 0.0 else Vector(-1.0, 0.0, 0.0)
    return Reading(normal, distance, distance - radius, dot(normal, relative) - growth)


@inlined
def tightest(offset: Vector, rate: Vector, growth: float, span: float) -> float:
    """The s from 0 to `span` at which |offset + rate s| - growth s, which is convex, is least."""
    squared = dot(rate, rate)
    if squared <= growth * growth:
        return span if growth > 0.0 else 0.0
    aside = norm(cross(offset, rate)) / math.sqrt(squared - growth * growth)
    return max(0.0, min(span, (growth * aside - dot(offset, rate)) / squared))
