"""The sensors: the only way from the plant to the shield and the policy."""

from collections.abc import Sequence

from rtvcbf_gym.physics.barriers import radius_at
from rtvcbf_gym.physics.noise import GIVEN, HOSTILE, POSITION, TRACKS, VELOCITY, to_safety, wander
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.shield.records import Belief, Track
from rtvcbf_gym.sim.records import Plant
from rtvcbf_gym.support.jit import compiled, inlined
from rtvcbf_gym.support.lanes import lane_of, lanes_of, where
from rtvcbf_gym.support.vectors import norm, scale


@compiled
def _draw_state_error(plant: Plant) -> None:
    """A hostile error shows the craft farther from the nearest danger, and leaving it faster."""
    craft, errors = plant.craft, plant.world.errors
    shape, reach = craft.state_shape, norm(craft.position)
    away = to_safety(craft, plant.barriers) if shape == HOSTILE else craft.position
    position = errors.position + errors.position_per_metre * reach
    velocity = errors.velocity + errors.velocity_per_metre * reach
    off = wander(craft, craft.position_noise, shape, POSITION, away)
    slip = wander(craft, craft.velocity_noise, shape, VELOCITY, away)
    craft.position_error, craft.velocity_error = scale(position, off), scale(velocity, slip)


@compiled
def _blur_tracks(plant: Plant, tracks: Sequence[Track]) -> None:
    """A hostile error of a track shows the cluster farther away, and leaving faster."""
    craft, errors = plant.craft, plant.world.errors
    for i in range(len(tracks)):
        cluster, track = plant.barriers[FIRST_DEBRIS + i], tracks[i]
        if track.known:
            shape, stream, away = craft.track_shape, TRACKS + 2 * i, -cluster.normal
            off = wander(craft, cluster.position_noise, shape, stream, away)
            slip = wander(craft, cluster.velocity_noise, shape, stream + 1, away)
            track.position += scale(errors.debris_position, off)
            track.velocity += scale(errors.debris_velocity, slip)


@inlined
def sense(plant: Plant, belief: Belief, tracks: Sequence[Track]) -> None:
    craft, errors = plant.craft, plant.world.errors
    sizes = (
        errors.position + errors.position_per_metre + errors.velocity + errors.velocity_per_metre
    )
    if sizes > 0.0:
        for lane in lanes_of(plant.live & (craft.state_shape != GIVEN)):
            _draw_state_error(lane_of(plant, lane))
    belief.time, belief.inverse_radius = craft.time, craft.target.inverse_radius
    belief.rate, belief.rate_change = craft.target.rate, craft.target.rate_change
    belief.position = craft.position + craft.position_error
    belief.velocity = craft.velocity + craft.velocity_error
    for i in range(len(tracks)):
        cluster, track = plant.barriers[FIRST_DEBRIS + i], tracks[i]
        known = track.known = cluster.detected
        position = cluster.origin + scale(craft.time, cluster.velocity)
        track.position = where(known, position, track.position)
        track.velocity = where(known, cluster.velocity, track.velocity)
        track.radius = where(known, radius_at(cluster, craft.time), track.radius)
        track.growth = where(known, cluster.growth, track.growth)
    if errors.debris_position + errors.debris_velocity > 0.0:
        for lane in lanes_of(plant.live):
            _blur_tracks(lane_of(plant, lane), lane_of(tracks, lane))
