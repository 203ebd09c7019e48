"""The action of the lidar ids: a velocity about the line of sight, which a linear loop follows.

Speeds are in the observation's scale. Stored policies depend on every number here.
"""

import math
from typing import Any, NamedTuple

from rtvcbf_gym.observations import lidar
from rtvcbf_gym.observations.lidar import Sight, along, line_of_sight, outward_of
from rtvcbf_gym.observations.scales import Scaling
from rtvcbf_gym.physics.belief import Situation, survey
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import SIMULATION, compiled, inlined, kernel
from rtvcbf_gym.support.vectors import Vector, dot, into_ball, load, read_vector, write_vector

TOP_SPEED, ACROSS_SPEED = 0.8, 0.3
# Within this distance of the port, in lengths, the speed across falls to zero and the top speed to
# `PORT_SPEED`, at which the loop's lag still lets the craft touch gently.
FINAL, PORT_SPEED = 0.22, 0.37
LAG = 3.3  # s: the loop's time constant, unless its delay needs a longer one


class Held(NamedTuple):
    """An action in the box, and the roll of the axes in which it was chosen."""

    action: Vector
    outward: Vector


def loop_strength(scenario: Scenario, period: float) -> float:
    """The force for a velocity error of 1 m/s, in a loop that acts once in this period."""
    lag = max(LAG, 2.0 * scenario.thrusters.delay)
    return -math.expm1(-period / lag) * scenario.mass / period


@inlined
def _reach(sight: Sight, scale: Scaling) -> tuple[float, float]:
    """The top speeds along the line of sight and across it, in m/s."""
    far = min(1.0, sight.distance / (FINAL * scale.length))
    top = PORT_SPEED + (TOP_SPEED - PORT_SPEED) * far
    return scale.speed * top, scale.speed * ACROSS_SPEED * far


@inlined
def into_box(a: Vector) -> Vector:
    return Vector(min(1.0, max(-1.0, a.x)), min(1.0, max(-1.0, a.y)), min(1.0, max(-1.0, a.z)))


@inlined
def _velocity(sight: Sight, scale: Scaling, action: Vector) -> Vector:
    """Against the port. Across, it goes with the action's square, so small noise burns no fuel."""
    top, across = _reach(sight, scale)
    across *= math.hypot(action.y, action.z)
    return along(sight, (0.5 * (1.0 + action.x) * top, across * action.y, across * action.z))


@compiled
def force(known: Situation, scale: Scaling, strength: float, held: Held) -> Vector:
    """What the loop asks for."""
    sight = line_of_sight(known, held.outward)
    wanted = _velocity(sight, scale, held.action) + load(known.world.port_velocity)
    return into_ball(strength * (wanted - load(known.belief.velocity)), known.world.max_thrust)


@compiled
def shifted(known: Situation, scale: Scaling, held: Held, change: Vector) -> Vector:
    """The action, within the box, whose velocity is this action's plus `change`."""
    sight = line_of_sight(known, held.outward)
    (top, across), v = _reach(sight, scale), _velocity(sight, scale, held.action) + change
    y, z = dot(v, sight.outward) / across, dot(v, sight.around) / across
    size = math.sqrt(math.hypot(y, z))
    share = 1.0 / size if size > 0.0 else 0.0
    return into_box(Vector(2.0 * dot(v, sight.ahead) / top - 1.0, share * y, share * z))


@kernel(*SIMULATION)
def scan(world: Any, scales: Any, beliefs: Any, tracks: Any, is_raw: bool, out: Any) -> None:
    """Write the observation of each belief. Raw ones have only positions, velocities and times."""
    for i in range(len(out)):
        known = Situation(world[0], world[0].errors, beliefs[i], tracks[i])
        if is_raw:
            survey(known)
        lidar.write(known, scales[0], out[i])


@kernel(*SIMULATION)
def follow(
    world: Any,
    scales: Any,
    beliefs: Any,
    tracks: Any,
    earlier: Any,
    strength: float,
    actions: Floats,
) -> None:
    """Turn each action, which was chosen on an `earlier` belief, into the loop's thrust action."""
    for i in range(len(actions)):
        known = Situation(world[0], world[0].errors, beliefs[i], tracks[i])
        held = Held(into_box(read_vector(actions[i], 0, 3)), outward_of(world[0], earlier[i]))
        u = force(known, scales[0], strength, held)
        write_vector(actions[i], 0, 3, 1.0 / world[0].max_thrust * u)
