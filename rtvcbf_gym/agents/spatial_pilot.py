"""What a 3-D pilot is shown of the debris. It is kept for stored pilots and `--action velocity`.

Each feature is a sum or a minimum over the observed clusters, so neither their order nor their
number matters. Stored policies depend on every number here: a change takes a new policy format.
"""

from collections.abc import Iterator

import numpy as np

from rtvcbf_gym.agents import corridors
from rtvcbf_gym.observations.scales import scales
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.support.checks import Floats

PACE = 0.6  # in speed scales: the speed at which the clusters are taken to be passed
# Two ways through the whole field: a thrifty one that passes close, and one with a wide berth.
STEERINGS = (
    corridors.Steering(
        lead=0.03, merge=1.0, spread=0.8, berth=0.18,
        caution=60.0, centring=1.0, loyalty=10.0, steadiness=1.0,
    ),
    corridors.Steering(
        lead=0.03, merge=0.4, spread=0.7, berth=0.35,
        caution=60.0, centring=3.0, loyalty=3.0, steadiness=1.0,
    ),
)  # fmt: skip
PROBE = 0.25  # of the cone's slope: how far from the craft's own corridor the six round it are
PROBE_MERGE = 0.3
NEARNESS = 0.15  # in widths: far from a cluster, the clearance over which its weight falls by e
HORIZONS = (0.15, 0.6)  # in crossing times: how far ahead a coast is looked at
FEATURES = 3 * len(STEERINGS) + 7 + 3 * len(HORIZONS) + 3


def features(scenario: Scenario, seen: Floats) -> Iterator[Floats]:
    """A column at a time."""
    view, (length, width, speed) = corridors.read(scenario, seen), scales(scenario)
    pace, along = PACE * speed, np.maximum(view.along, 0.5 * PACE * speed)[:, None]
    for steering in STEERINGS:  # The change of velocity that its way needs, and how tight that is.
        choice = corridors.choose(scenario, view, steering, pace)
        yield from 8.0 / speed * (choice.slope * along - view.across).T
        yield 2.0 * np.sqrt(choice.danger)

    # How clear the craft's own corridor is, and each of six round it.
    own, probes = corridors.own_corridor(view, STEERINGS[0].lead * length), corridors.fan(3, 1)
    straight = view._replace(  # In a sheared frame, the craft's own corridor is the axis.
        offset=np.zeros_like(own),
        beside=view.beside + own[:, None] * view.ahead[..., None],
    )
    turns = PROBE * corridors.cone_slope(scenario) * probes
    room = corridors.clearances(straight, 0.0 * own, turns, PROBE_MERGE * length, pace).min(axis=1)
    yield from 2.0 * _weight(room / width).T

    # If the craft coasts: how near it comes to a cluster, and on which side those are.
    wait = np.maximum(view.ahead, 0.0) / along
    miss = view.beside + (view.drift - view.across[:, None]) * wait[..., None]
    place = np.dstack([np.minimum(view.ahead, 0.0), miss])
    near, towards = _nearness(view, place, view.radius + view.growth * wait, width)
    for horizon in HORIZONS:
        weights = near * np.exp(-wait * speed / (horizon * length))
        yield 2.0 * weights.max(axis=1)
        yield from 3.0 * np.einsum("os,osk->ko", weights, towards[..., 1:])

    # Where the nearest clusters are now.
    near, towards = _nearness(view, np.dstack([view.ahead, view.beside]), view.radius, width)
    yield from 3.0 * np.einsum("os,osk->ko", near, towards)


def _weight(clearance: Floats) -> Floats:
    """1 at a cluster's surface, 2 deep inside it, and 0 far away. `clearance` is in widths."""
    return 1.0 - np.tanh(clearance / (2.0 * NEARNESS))


def _nearness(
    view: corridors.BatchView, place: Floats, radius: Floats, width: float
) -> tuple[Floats, Floats]:
    """The weight of each cluster at its `place` from the craft, and the direction to it."""
    distance = np.linalg.norm(place, axis=-1)
    towards = place / (distance + NEARNESS * width)[..., None]
    return view.present * _weight((distance - radius) / width), towards
