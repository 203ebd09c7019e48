"""From a command to what fires: the delay, and then the minimum impulse."""

from collections.abc import Sequence

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.physics.records import Command, Craft, World
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.vectors import like, scale, x_of, y_of, z_of


@inlined
def pass_through(line: Sequence[Command], length: int, u: Vector) -> Vector:
    """Put `u` at the end of a delay line, and return the command that leaves its front."""
    for i in range(length - 1, -1, -1):
        u, line[i].u = line[i].u, u
    return u


@inlined
def fire(world: World, craft: Craft, line: Sequence[Command], u: Vector) -> Vector:
    """The force that fires in this tick, without its error, after the command `u`."""
    u, least = pass_through(line, len(line), u), world.errors.minimum_impulse
    if least == 0.0:
        return u
    asked = craft.unfired + scale(TICK, u)
    x, y, z = x_of(asked), y_of(asked), z_of(asked)
    fired = like(u, x * (abs(x) >= least), y * (abs(y) >= least), z * (abs(z) >= least))
    craft.unfired = asked - fired
    return scale(1 / TICK, fired)
