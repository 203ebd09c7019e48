"""An episode: its start, and the stages of a step. `move` and `look` also serve a group.

The stages of the shield take a `Board`, and those of the plant a `Plant`. `look` alone joins them.
"""

import math

from rtvcbf_gym.physics.barriers import read, remember
from rtvcbf_gym.physics.constants import TICK, TICKS_PER_SECOND
from rtvcbf_gym.physics.dynamics import drift, fly_tick, frame_of, position_at, velocity_at
from rtvcbf_gym.physics.events import contact_time, least_clearance
from rtvcbf_gym.physics.noise import DISTURBANCE, HOSTILE, start_noise, to_safety, wander
from rtvcbf_gym.physics.orbit import start_orbit
from rtvcbf_gym.physics.perturbations import PERTURBATION_DRAWS, start_perturbation
from rtvcbf_gym.physics.records import CONE, FIRST_DEBRIS, World
from rtvcbf_gym.shield.belief import survey
from rtvcbf_gym.shield.decision import perceive
from rtvcbf_gym.shield.records import Board
from rtvcbf_gym.shield.settings import CERTIFIED, MODEL_MISMATCH, NEW_DEBRIS
from rtvcbf_gym.sim.records import (
    DEBRIS,
    DOCKED,
    HARD_CONTACT,
    LOS,
    OUT_OF_RANGE,
    RUNNING,
    TIMEOUT,
    Ledger,
    Plant,
)
from rtvcbf_gym.sim.reward import score
from rtvcbf_gym.sim.sensors import sense
from rtvcbf_gym.socp.status import PASSED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import Vector, inlined
from rtvcbf_gym.support.lanes import common, lane_of, lanes_of, negate, some, where, with_lane
from rtvcbf_gym.support.vectors import (
    dimensions_of,
    into_ball,
    lateral,
    load,
    norm,
    scale,
    store,
    x_of,
    y_of,
    z_of,
    zero,
)

# An episode is fixed by one vector: the perturbation's draws, the start's position and velocity,
# the mean anomaly, and then each cluster's position, velocity, radius and growth.
START = PERTURBATION_DRAWS


@inlined
def mean_anomaly_place(n: int) -> int:
    return START + 2 * n


@inlined
def cluster_place(n: int, i: int) -> int:
    return mean_anomaly_place(n) + 1 + i * (2 * n + 2)


@inlined
def start_plant(plant: Plant, ledger: Ledger, values: Floats) -> None:
    world, craft = plant.world, plant.craft
    kind, n = craft.position, dimensions_of(craft.position)
    craft.position, craft.velocity = load(kind, values, START), load(kind, values, START + n)
    craft.time, craft.ticks, craft.unfired = 0.0, 0, zero(kind)
    for command in plant.line:
        command.u = zero(kind)
    start_orbit(world, craft.target, values[mean_anomaly_place(n)])
    start_perturbation(craft, ledger.task.perturbation, values)
    start_noise(craft, plant.barriers, ledger.task.navigation_error)
    craft.drift = drift(world, frame_of(craft.target), craft.position, craft.velocity)
    for i in range(FIRST_DEBRIS, len(plant.barriers)):
        cluster, first = plant.barriers[i], cluster_place(n, i - FIRST_DEBRIS)
        cluster.origin, cluster.velocity = load(kind, values, first), load(kind, values, first + n)
        cluster.first_radius, cluster.growth = values[first + 2 * n], values[first + 2 * n + 1]
    for barrier in plant.barriers:
        barrier.detected = False
        remember(world, barrier, read(world, barrier, craft.position, craft.velocity, 0.0))
    _clear_log(ledger)
    ledger.log.outcome = RUNNING
    ledger.log.reward = ledger.log.cost = 0.0


@inlined
def _clear_log(ledger: Ledger) -> None:
    log = ledger.log
    log.clearance_debris = log.clearance_los = math.inf
    log.delta_v = log.peak_thrust = log.correction = log.required_thrust = log.duration = 0.0
    log.status, log.certificate = PASSED, CERTIFIED
    ledger.tick.applied = zero(ledger.tick.applied)


@inlined
def force_of(world: World, action: Vector) -> Vector:
    """The action times the full thrust, and scaled into the ball."""
    # First into the box, so that a huge action cannot overflow.
    shrink = 1.0 / max(1.0, abs(x_of(action)), abs(y_of(action)), abs(z_of(action)))
    return scale(world.max_thrust, into_ball(scale(shrink, action), 1.0))


@inlined
def open_step(world: World, ledger: Ledger, action: Floats) -> None:
    ledger.tick.wanted = force_of(world, load(world.port, action, 0))
    _clear_log(ledger)


@inlined
def _disturbance(plant: Plant) -> Vector:
    """As a share of its bound."""
    craft, shape = plant.craft, plant.craft.disturbance_shape
    harmful = -to_safety(craft, plant.barriers) if shape == HOSTILE else craft.position
    return wander(craft, craft.disturbance_noise, shape, DISTURBANCE, harmful)


@inlined
def move(plant: Plant, ledger: Ledger) -> None:
    """Fly one tick under what fired and its error, log it, and end the episode if it is over."""
    world, craft, log, tick = plant.world, plant.craft, ledger.log, ledger.tick
    force = tick.fired + tick.w
    if world.errors.disturbance > 0.0:
        shove = zero(force)
        for lane in lanes_of(plant.live):
            shove = with_lane(shove, lane, _disturbance(lane_of(plant, lane)))
        force += scale(world.errors.disturbance * world.mass, shove)
    arc = fly_tick(world, craft, force)
    contact = contact_time(arc, plant.live)
    span, touched = min(contact, TICK), contact <= TICK
    craft.ticks += 1
    craft.time = craft.ticks / TICKS_PER_SECOND
    if some(touched):
        craft.position = where(touched, lateral(position_at(arc, span)), craft.position)
        craft.velocity = where(touched, velocity_at(arc, span), craft.velocity)
        craft.time = where(touched, min(craft.time, arc.time + span), craft.time)
    log.status, log.certificate = (
        max(log.status, tick.status),
        max(log.certificate, tick.certificate),
    )
    for barrier in plant.barriers:
        end = read(world, barrier, craft.position, craft.velocity, craft.time)
        is_cone = common(barrier.is_cone)
        floor = log.clearance_los if is_cone else log.clearance_debris
        least = least_clearance(world, barrier, arc, span, end, floor, plant.live)
        if is_cone:
            log.clearance_los = least
        else:
            log.clearance_debris = least
            is_hit_unseen = (least < min(0.0, floor)) & negate(barrier.detected)
            log.certificate = where(
                is_hit_unseen & (log.certificate == CERTIFIED), NEW_DEBRIS, log.certificate
            )
        remember(world, barrier, end)

    size = norm(tick.fired)
    log.duration += span
    log.delta_v += size * span  # An impulse, until `close_step`; so are the next two.
    log.correction += norm(tick.u - tick.wanted) * span
    tick.applied += scale(span, tick.u)
    log.peak_thrust = max(log.peak_thrust, size)
    log.outcome = _ending(plant, ledger, touched)


@inlined
def _ending(plant: Plant, ledger: Ledger, touched: bool) -> int:
    craft, log, world = plant.craft, ledger.log, plant.world
    # Each ending overrules those before it.
    outcome = where(craft.ticks >= world.horizon_ticks, TIMEOUT, RUNNING)
    outcome = where(x_of(craft.position) < -world.max_range, OUT_OF_RANGE, outcome)
    if some(touched):
        is_gentle = norm(craft.velocity - world.resting_velocity) <= world.docking_speed
        outcome = where(touched, where(is_gentle, DOCKED, HARD_CONTACT), outcome)
        outcome = where(touched & (plant.barriers[CONE].clearance < 0.0), LOS, outcome)
    if ledger.task.terminate_on_violation:
        outcome = where(log.clearance_los < 0.0, LOS, outcome)
        outcome = where(log.clearance_debris < 0.0, DEBRIS, outcome)
    return outcome


@inlined
def look(plant: Plant, on: Board, ledger: Ledger) -> None:
    """Give the shield a new belief. It reports a tick that did not end as its bounds allow."""
    sense(plant, on.belief, on.tracks)
    survey(on.world, on.belief, on.tracks)
    whole_tick, log = x_of(plant.craft.position) < 0.0, ledger.log
    is_mismatch = whole_tick & negate(perceive(on))
    log.certificate = where(is_mismatch, max(log.certificate, MODEL_MISMATCH), log.certificate)


@inlined
def publish(plant: Plant, on: Board, ledger: Ledger, vectors: Floats) -> None:
    """Write `Batch.vectors`, in the order of `records.Places`."""
    craft, log, n = plant.craft, ledger.log, dimensions_of(plant.craft.position)
    share = 1.0 / (log.duration * plant.world.max_thrust) if log.duration > 0.0 else 0.0
    store(craft.position, vectors, 0)
    store(craft.velocity, vectors, n)
    store(scale(share, ledger.tick.applied), vectors, 2 * n)
    store(on.belief.position, vectors, 3 * n)
    store(on.belief.velocity, vectors, 4 * n)
    log.time = craft.time


@inlined
def close_step(plant: Plant, ledger: Ledger, last_x: float, correction_penalty: float) -> None:
    log = ledger.log
    log.delta_v /= plant.world.mass
    log.correction *= 1.0 / log.duration
    log.cost = 1.0 if min(log.clearance_debris, log.clearance_los) < 0.0 else 0.0
    if log.certificate == CERTIFIED and (log.cost > 0.0 or log.outcome == HARD_CONTACT):
        log.certificate = MODEL_MISMATCH  # An assumption failed, by less than the sensors show.
    advance = x_of(plant.craft.position) - last_x
    score(plant.world, ledger, advance, correction_penalty)
