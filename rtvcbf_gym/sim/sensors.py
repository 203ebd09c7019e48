"""The sensors: the only way from the plant to the shield and the policy."""

from collections.abc import Sequence

from rtvcbf_gym.physics.barriers import radius_at
from rtvcbf_gym.physics.belief import Belief, Track, take_estimate
from rtvcbf_gym.physics.noise import GIVEN, HOSTILE, POSITION, TRACKS, VELOCITY, to_safety, wander
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.sim.records import Plant
from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.vectors import ZERO, load, norm, store


@inlined
def _draw_state_error(plant: Plant) -> None:
    """A hostile error shows the craft farther from the nearest danger, and leaving it faster."""
    craft, errors = plant.craft, plant.world.errors
    shape, reach = craft.state_shape, norm(load(craft.position))
    away = to_safety(craft, plant.barriers) if shape == HOSTILE else ZERO
    off = wander(craft, craft.position_noise, shape, POSITION, away)
    slip = wander(craft, craft.velocity_noise, shape, VELOCITY, away)
    store(craft.position_error, (errors.position + errors.position_per_metre * reach) * off)
    store(craft.velocity_error, (errors.velocity + errors.velocity_per_metre * reach) * slip)


@inlined
def _sense_cluster(plant: Plant, i: int, track: Track) -> None:
    """A hostile error of a track shows the cluster farther away, and leaving faster."""
    craft, errors, cluster = plant.craft, plant.world.errors, plant.barriers[FIRST_DEBRIS + i]
    velocity = load(cluster.velocity)
    position = load(cluster.origin) + craft.time * velocity
    if errors.debris_position + errors.debris_velocity > 0.0:
        shape, stream, away = craft.track_shape, TRACKS + 2 * i, -load(cluster.normal)
        off = wander(craft, cluster.position_noise, shape, stream, away)
        slip = wander(craft, cluster.velocity_noise, shape, stream + 1, away)
        position += errors.debris_position * off
        velocity += errors.debris_velocity * slip
    store(track.position, position)
    store(track.velocity, velocity)
    track.radius, track.growth = radius_at(cluster, craft.time), cluster.growth


@inlined
def _sense_craft(plant: Plant, belief: Belief) -> None:
    craft, errors = plant.craft, plant.world.errors
    sizes = (
        errors.position + errors.position_per_metre + errors.velocity + errors.velocity_per_metre
    )
    if sizes > 0.0 and craft.state_shape != GIVEN:
        _draw_state_error(plant)
    position = load(craft.position) + load(craft.position_error)
    take_estimate(belief, craft.time, position, load(craft.velocity) + load(craft.velocity_error))


@inlined
def sense(plant: Plant, belief: Belief, tracks: Sequence[Track]) -> None:
    """The tracks come at every tick, and an estimate once in each period and at a contact."""
    world, craft = plant.world, plant.craft
    has_touched, period = load(craft.position).x >= 0.0, world.errors.period
    if period == 1 or craft.ticks % period == 0 or has_touched:
        _sense_craft(plant, belief)
    else:
        belief.estimate.age += 1
    belief.time = craft.time if has_touched else craft.ticks / world.ticks_per_second
    belief.inverse_radius = craft.target.inverse_radius
    belief.rate, belief.rate_change = craft.target.rate, craft.target.rate_change
    for i in range(len(tracks)):
        tracks[i].known = plant.barriers[FIRST_DEBRIS + i].detected
        if tracks[i].known:
            _sense_cluster(plant, i, tracks[i])
