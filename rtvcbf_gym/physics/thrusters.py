"""From a command to what fires: the minimum impulse, and the delay."""

from collections.abc import Sequence

from rtvcbf_gym.physics.records import Command, Craft, World
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import Vector, load, store


@inlined
def pass_through(line: Sequence[Command], u: Vector) -> Vector:
    """Put `u` at the end of a delay line, and return the command that leaves its front."""
    for i in range(len(line) - 1, -1, -1):
        earlier = load(line[i].u)
        store(line[i].u, u)
        u = earlier
    return u


@inlined
def whole_pulses(a: Vector, least: float) -> Vector:
    """`a`, with zero on each axis on which it is smaller than `least`."""
    return Vector(a.x * (abs(a.x) >= least), a.y * (abs(a.y) >= least), a.z * (abs(a.z) >= least))


@inlined
def fire(world: World, craft: Craft, line: Sequence[Command], u: Vector) -> Vector:
    """The force that fires in this tick, without its error, after the command `u`."""
    if world.errors.minimum_impulse > 0.0:
        asked = load(craft.unfired) + world.tick * u
        fired = whole_pulses(asked, world.errors.minimum_impulse)
        store(craft.unfired, asked - fired)
        u = world.ticks_per_second * fired
    return pass_through(line, u)
