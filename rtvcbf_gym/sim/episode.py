"""One copy's episode: its start, and the stages of a step."""

import math

from rtvcbf_gym.physics.barriers import read, remember, survey
from rtvcbf_gym.physics.constants import TICK, TICKS_PER_SECOND
from rtvcbf_gym.physics.dynamics import drift, fly_tick, frame_of, position_at, velocity_at
from rtvcbf_gym.physics.events import contact_time, least_clearance
from rtvcbf_gym.physics.orbit import start_orbit
from rtvcbf_gym.physics.perturbations import PERTURBATION_DRAWS, start_perturbation, thrust_error
from rtvcbf_gym.physics.records import WALLS
from rtvcbf_gym.shield.decision import certify, decide, first_margin, project_command, review
from rtvcbf_gym.shield.guard import Situation
from rtvcbf_gym.shield.rows import write_rows
from rtvcbf_gym.shield.settings import CERTIFIED, GUARDED_MODE, NO_SHIELD
from rtvcbf_gym.sim.observation import observe
from rtvcbf_gym.sim.records import (
    APPLIED_X,
    APPLIED_Y,
    DEBRIS,
    DOCKED,
    HARD_CONTACT,
    LOS,
    OUT_OF_RANGE,
    PX,
    PY,
    RUNNING,
    TIMEOUT,
    VX,
    VY,
    Copy,
)
from rtvcbf_gym.sim.reward import score
from rtvcbf_gym.socp.status import PASSED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, expanded, inlined
from rtvcbf_gym.support.plane import into_ball, norm, scale

# An episode is fixed by one vector: the perturbation's draws, the start, the mean anomaly, and then
# x, y, vx, vy, radius and growth for each cluster.
START = PERTURBATION_DRAWS
MEAN_ANOMALY = START + 4
FIRST_CLUSTER = MEAN_ANOMALY + 1
CLUSTER_VALUES = 6


@expanded
def situation(copy: Copy) -> Situation:
    return Situation(copy.world, copy.shield, copy.craft, copy.barriers, norm(copy.craft.velocity))


@inlined
def _publish(copy: Copy) -> None:
    p, v, vectors = copy.craft.position, copy.craft.velocity, copy.vectors
    vectors[PX], vectors[PY], vectors[VX], vectors[VY] = p.real, p.imag, v.real, v.imag
    copy.log.time = copy.craft.time
    observe(copy)


@compiled
def start_episode(copy: Copy, values: Floats) -> None:
    world, craft = copy.world, copy.craft
    craft.position = complex(values[START], values[START + 1])
    craft.velocity = complex(values[START + 2], values[START + 3])
    craft.time, craft.ticks = 0.0, 0
    start_orbit(world, craft, values[MEAN_ANOMALY])
    start_perturbation(craft, copy.task.perturbation, values)
    craft.drift = drift(frame_of(craft), craft.position, craft.velocity)
    for i in range(WALLS, len(copy.barriers)):
        cluster, first = copy.barriers[i], FIRST_CLUSTER + CLUSTER_VALUES * (i - WALLS)
        cluster.origin = complex(values[first], values[first + 1])
        cluster.velocity = complex(values[first + 2], values[first + 3])
        cluster.first_radius, cluster.growth = values[first + 4], values[first + 5]
    survey(copy.barriers, craft)

    _clear_log(copy)
    copy.log.outcome = RUNNING
    copy.log.reward = copy.log.cost = 0.0
    copy.log.certificate = certify(situation(copy), copy.memory, copy.fan)
    _publish(copy)


@inlined
def _clear_log(copy: Copy) -> None:
    log = copy.log
    log.clearance_debris = log.clearance_los = math.inf
    log.delta_v = log.peak_thrust = log.correction = log.required_thrust = log.duration = 0.0
    log.status, log.certificate = PASSED, CERTIFIED
    copy.vectors[APPLIED_X] = copy.vectors[APPLIED_Y] = 0.0


@inlined
def open_step(copy: Copy, action: Floats) -> None:
    """Take an action: times the full thrust, and scaled into the ball."""
    x, y = action[0], action[1]
    shrink = 1.0 / max(1.0, abs(x), abs(y))  # First, so that a huge action cannot overflow.
    copy.tick.wanted = scale(copy.world.max_thrust, into_ball(complex(x * shrink, y * shrink), 1.0))
    _clear_log(copy)


@inlined
def project(copy: Copy) -> None:
    tick = copy.tick
    if copy.shield.mode == NO_SHIELD:
        tick.u, tick.status = tick.wanted, PASSED
    else:
        tick.u, tick.status, required = project_command(situation(copy), copy.rows, tick.wanted)
        copy.log.required_thrust = max(copy.log.required_thrust, required)


@inlined
def pose_rows(copy: Copy, with_margin: bool) -> None:
    """The part of `project` that an outside solver needs."""
    margin = first_margin(situation(copy)) if with_margin else 0.0
    required = write_rows(copy.world, copy.shield, copy.craft, copy.barriers, margin, copy.rows)
    copy.log.required_thrust = max(copy.log.required_thrust, required)


@inlined
def guard(copy: Copy) -> None:
    tick = copy.tick
    tick.u, tick.status, tick.certificate = decide(
        situation(copy), copy.memory, copy.fan, copy.rows, tick.u, tick.status
    )


@inlined
def perturb(copy: Copy) -> None:
    copy.tick.w = thrust_error(copy.world, copy.craft, copy.barriers, copy.tick.u)


@inlined
def move(copy: Copy) -> None:
    """Fly one tick under the command and its error, log it, and end the episode if it is over."""
    world, craft, log, u = copy.world, copy.craft, copy.log, copy.tick.u
    arc = fly_tick(world, craft, u + copy.tick.w)
    log.status = max(log.status, copy.tick.status)
    certificate = copy.tick.certificate
    if copy.shield.mode == GUARDED_MODE:
        push = scale(TICK / world.mass, u)
        certificate = review(copy.shield, copy.memory, certificate, arc, craft.velocity, push)
    log.certificate = max(log.certificate, certificate)

    contact = contact_time(arc)
    span = min(contact, TICK)
    craft.ticks += 1
    craft.time = craft.ticks / TICKS_PER_SECOND
    if contact <= TICK:
        craft.position = complex(0.0, position_at(arc, span).imag)
        craft.velocity = velocity_at(arc, span)
        craft.time = min(craft.time, arc.time + span)
    for barrier in copy.barriers:
        end = read(barrier, craft.position, craft.velocity, craft.time)
        if barrier.is_wall:
            log.clearance_los = least_clearance(barrier, arc, span, end, log.clearance_los)
        else:
            log.clearance_debris = least_clearance(barrier, arc, span, end, log.clearance_debris)
        remember(barrier, end)

    size = norm(u)
    log.duration += span
    log.delta_v += size * span  # An impulse, until `close_step`; so are the next three.
    log.correction += norm(u - copy.tick.wanted) * span
    copy.vectors[APPLIED_X] += u.real * span
    copy.vectors[APPLIED_Y] += u.imag * span
    log.peak_thrust = max(log.peak_thrust, size)
    log.outcome = _ending(copy, contact <= TICK)


@inlined
def _ending(copy: Copy, touched: bool) -> int:
    craft, log, world = copy.craft, copy.log, copy.world
    if copy.task.terminate_on_violation:
        if log.clearance_debris < 0.0:
            return DEBRIS
        if log.clearance_los < 0.0:
            return LOS
    if touched:
        if min(copy.barriers[0].clearance, copy.barriers[1].clearance) < 0.0:
            return LOS
        return DOCKED if norm(craft.velocity) <= world.docking_speed else HARD_CONTACT
    if craft.position.real < -world.max_range:
        return OUT_OF_RANGE
    return TIMEOUT if craft.ticks >= world.horizon_ticks else RUNNING


@inlined
def close_step(copy: Copy) -> None:
    log, per_second = copy.log, 1.0 / copy.log.duration
    log.delta_v /= copy.world.mass
    log.correction *= per_second
    copy.vectors[APPLIED_X] *= per_second / copy.world.max_thrust
    copy.vectors[APPLIED_Y] *= per_second / copy.world.max_thrust
    log.cost = 1.0 if min(log.clearance_debris, log.clearance_los) < 0.0 else 0.0
    score(copy, copy.craft.position.real - copy.vectors[PX])
    _publish(copy)
