"""An episode: its start, and the stages of a step. Only `look` joins the plant to the shield."""

import math

from rtvcbf_gym.constraints.records import HARD_CONTACT, OUT_OF_RANGE, RUNNING, TIMEOUT, Flight
from rtvcbf_gym.constraints.table import judge
from rtvcbf_gym.observations.lidar import outward_of
from rtvcbf_gym.observations.scales import Output
from rtvcbf_gym.observations.table import observe
from rtvcbf_gym.physics.barriers import detect, read, remember
from rtvcbf_gym.physics.dynamics import drift, fly_piece, frame_of
from rtvcbf_gym.physics.events import path_of
from rtvcbf_gym.physics.jitter import call_time, cut_tick
from rtvcbf_gym.physics.noise import DISTURBANCE, HOSTILE, start_noise, to_safety, wander
from rtvcbf_gym.physics.orbit import start_orbit
from rtvcbf_gym.physics.perturbations import PERTURBATION_DRAWS, start_perturbation, thrust_error
from rtvcbf_gym.physics.records import EARLY, FIRST_DEBRIS, LATE, OWN, Piece
from rtvcbf_gym.physics.thrusters import fire
from rtvcbf_gym.shield.decision import locate, perceive
from rtvcbf_gym.shield.program import force_of
from rtvcbf_gym.shield.settings import CERTIFIED, CLAIMED, MODEL_MISMATCH, NEW_DEBRIS, OWN_MODE
from rtvcbf_gym.sim import lidar
from rtvcbf_gym.sim.records import Copy, Plant
from rtvcbf_gym.sim.reward import score
from rtvcbf_gym.sim.sensors import sense
from rtvcbf_gym.socp.status import PASSED
from rtvcbf_gym.support.checks import Floats
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.vectors import ZERO, Vector, load, norm, read_vector, store, write_vector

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
def start_plant(copy: Copy, values: Floats) -> None:
    world, craft, barriers, line = copy.plant
    n = world.dimensions
    p, v = read_vector(values, START, n), read_vector(values, START + n, n)
    store(craft.position, p)
    store(craft.velocity, v)
    store(craft.unfired, ZERO)
    craft.time, craft.ticks, craft.switch, craft.pieces[OWN].span = 0.0, 0, 0.0, world.tick
    for command in line:
        store(command.u, ZERO)
    start_orbit(world, craft.target, values[mean_anomaly_place(n)])
    start_perturbation(craft, copy.task.perturbation, values)
    start_noise(craft, barriers, copy.task.navigation_error)
    store(craft.drift, drift(world, frame_of(craft.target), p, v))
    for i in range(FIRST_DEBRIS, len(barriers)):
        cluster, first = barriers[i], cluster_place(n, i - FIRST_DEBRIS)
        store(cluster.origin, read_vector(values, first, n))
        store(cluster.velocity, read_vector(values, first + n, n))
        cluster.first_radius, cluster.growth = values[first + 2 * n], values[first + 2 * n + 1]
    for barrier in barriers:
        barrier.detected = False
        remember(barrier, read(world, barrier, p, v, 0.0))
    detect(world, barriers)
    clear_log(copy)
    store(copy.tick.action, ZERO)
    copy.log.outcome = RUNNING
    copy.log.reward = copy.log.cost = 0.0


@inlined
def clear_log(copy: Copy) -> None:
    log = copy.log
    log.clearance_debris = log.clearance_los = log.spare_speed = math.inf
    log.delta_v = log.peak_thrust = log.correction = log.required_thrust = log.duration = 0.0
    log.status, log.certificate, log.unseen_hits = PASSED, CERTIFIED, 0
    store(copy.tick.applied, ZERO)
    store(copy.tick.change, ZERO)


@inlined
def take_action(copy: Copy, action: Vector) -> None:
    if copy.task.loop_ticks > 0:
        store(copy.tick.action, lidar.into_box(action))
        store(copy.tick.outward, outward_of(copy.plant.world, copy.shield.known.belief))
        follow_action(copy)
    else:
        largest = max(1.0, abs(action.x), abs(action.y), abs(action.z))
        store(copy.tick.action, 1.0 / largest * action)
        store(copy.tick.wanted, force_of(copy.plant.world, action))


@inlined
def follow_action(copy: Copy) -> None:
    _, shield, task, tick, _ = copy
    held = lidar.Held(load(tick.action), load(tick.outward))
    store(tick.wanted, lidar.force(shield.known, task.scales, task.loop_strength, held))


@inlined
def _executed(copy: Copy, applied: Vector) -> Vector:
    """The action that would have asked for the shield's mean command, which is `applied`."""
    _, shield, task, tick, log = copy
    if log.correction == 0.0:
        return load(tick.action)
    if task.loop_ticks == 0:
        return applied
    change = 1.0 / (log.duration * task.loop_strength) * load(tick.change)
    held = lidar.Held(load(tick.action), load(tick.outward))
    return lidar.shifted(shield.known, task.scales, held, change)


@inlined
def _disturbance(plant: Plant) -> Vector:
    """As a share of its bound."""
    craft, shape = plant.craft, plant.craft.disturbance_shape
    harmful = -to_safety(craft, plant.barriers) if shape == HOSTILE else ZERO
    return wander(craft, craft.disturbance_noise, shape, DISTURBANCE, harmful)


@inlined
def _fly(copy: Copy, piece: Piece, is_last: bool) -> None:
    """Fly one piece of a tick, log it, and end the episode if it is over."""
    (world, craft, barriers, _), _, task, tick, log = copy
    fired, outcome = load(piece.fired), RUNNING
    arc = fly_piece(world, craft, fired + load(piece.w) + load(craft.disturbance), piece.span)
    craft.time = call_time(world, craft, craft.ticks) if is_last else craft.time + piece.span
    path = path_of(arc, craft)
    if path.touched:
        craft.time = path.time
        store(craft.position, path.position)
        store(craft.velocity, path.velocity)
    if is_last and path.position.x < -world.max_range:
        outcome = OUT_OF_RANGE
    elif is_last and craft.ticks >= world.horizon_ticks:
        outcome = TIMEOUT
    log.outcome = judge(Flight(world, barriers, path, task.terminate_on_violation), log, outcome)

    size, span, change = norm(fired), path.span, load(tick.meant) - load(tick.wanted)
    log.duration += span
    log.delta_v += size * span  # An impulse, until `close_step`; so are the next three.
    log.correction += norm(change) * span
    store(tick.change, load(tick.change) + span * change)
    store(tick.applied, load(tick.applied) + span * load(tick.u))
    log.peak_thrust = max(log.peak_thrust, size)


@inlined
def move(copy: Copy) -> None:
    """Fly up to the next call, under what fired and its error."""
    (world, craft, barriers, line), _, _, tick, log = copy
    if world.errors.disturbance > 0.0:
        store(craft.disturbance, world.errors.disturbance * world.mass * _disturbance(copy.plant))
    first = last = OWN
    if world.errors.jitter > 0.0:
        cut_tick(world, craft, barriers, line)
        first = LATE if craft.pieces[LATE].span > 0.0 else OWN
        last = EARLY if craft.pieces[EARLY].span > 0.0 else OWN
    craft.ticks += 1
    for i in range(first, last + 1):
        _fly(copy, craft.pieces[i], i == last)
        if log.outcome != RUNNING:
            break
    if world.detection_range < math.inf:
        detect(world, barriers)
    log.status = max(log.status, tick.status)
    log.certificate = max(log.certificate, tick.certificate)
    if log.unseen_hits > 0 and log.certificate == CERTIFIED:
        log.certificate = NEW_DEBRIS


@inlined
def actuate(plant: Plant, u: Vector) -> None:
    """Send a command, and work out what fires in this tick."""
    world, craft, barriers, line = plant
    late, own = craft.pieces[LATE], craft.pieces[OWN]
    if world.errors.jitter > 0.0:
        store(late.fired, load(own.fired))
        store(late.w, load(own.w))
    fired = fire(world, craft, line, u)
    store(own.fired, fired)
    store(own.w, thrust_error(world, craft, barriers, fired))


@inlined
def look(copy: Copy) -> None:
    """Give the shield a new belief. It reports a tick that did not end as its bounds allow."""
    known, log = copy.shield.known, copy.log
    sense(copy.plant, known.belief, known.tracks)
    locate(copy.shield)
    was_whole_tick = load(copy.plant.craft.position).x < 0.0
    if not perceive(copy.shield) and was_whole_tick:
        log.certificate = max(log.certificate, MODEL_MISMATCH)


@inlined
def close_step(copy: Copy, last_x: float) -> None:
    (world, craft, _, _), shield, task, _, log = copy
    log.delta_v /= world.mass
    log.correction *= 1.0 / log.duration
    log.cost = 1.0 if min(log.clearance_debris, log.clearance_los, log.spare_speed) < 0.0 else 0.0
    if log.certificate == CERTIFIED and (log.cost > 0.0 or log.outcome == HARD_CONTACT):
        log.certificate = MODEL_MISMATCH  # An assumption failed, by less than the sensors show.
    if log.certificate != CERTIFIED:
        log.margin = min(log.margin, 0.0)
    advance = load(craft.position).x - last_x
    score(world, task, log, advance, shield.settings.correction_penalty)


@compiled
def report(copy: Copy, vectors: Floats, observation: Output) -> None:
    """Write the observation, and `Batch.vectors` in the order of `records.Places`."""
    (world, craft, _, _), shield, task, tick, log = copy
    n, belief = world.dimensions, shield.known.belief
    share = 1.0 / (log.duration * world.max_thrust) if log.duration > 0.0 else 0.0
    write_vector(vectors, 0, n, load(craft.position))
    write_vector(vectors, n, n, load(craft.velocity))
    write_vector(vectors, 2 * n, n, share * load(tick.applied))
    write_vector(vectors, 3 * n, n, load(belief.position))
    write_vector(vectors, 4 * n, n, load(belief.velocity))
    write_vector(vectors, 5 * n, n, _executed(copy, share * load(tick.applied)))
    is_claim = log.certificate == CERTIFIED and shield.settings.mode == OWN_MODE
    log.time, log.verdict = craft.time, CLAIMED if is_claim else log.certificate
    observe(task.observation, shield.known, task.scales, observation)
