"""Lemma 7 of docs/proof.md, against dense samples of random legs."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from rtvcbf_gym.constraints import clusters, cone, contact
from rtvcbf_gym.constraints.records import Margin
from rtvcbf_gym.shield.certificate import ENOUGH, leg_margin
from rtvcbf_gym.support.vectors import ZERO
from tests.shield.proof_rig import believe, directions, guard_of, size, unit

ENDLESS = Margin(100.0, 0.0, ZERO, 0)


def random_leg(rng, dimensions):
    """About half of them meet the port's plane, from either side."""
    duration, scale = rng.uniform(0.1, 30.0), np.array([2.0, 0.3, 0.3 * (dimensions == 3)])
    start, end = rng.uniform(-1.0, 1.0, (2, 3)) * scale - [0.7, 0.0, 0.0]
    first, last = rng.uniform(0.0, 0.1, 2)
    return SimpleNamespace(
        time=rng.uniform(0.0, 20.0), duration=duration,
        start=start, velocity=(end - start) / duration,
        radius=rng.uniform(0.0, 0.1), widening=rng.choice([0.0, 0.2]) * rng.random() / duration,
        speed=first, speed_change=(last - first) / duration,
    )  # fmt: skip


def balls(leg, first=0.0, count=2001):
    age = np.linspace(first, leg.duration, count)[:, None]
    return age, leg.start + age * leg.velocity, leg.radius + leg.widening * age


def outside_the_cone(world, leg):
    """How far sideways the leg's part before the plane leaves the cone."""
    age, centre, radius = balls(leg, count=201)
    aside = size((centre - world.port - (leg.time + age) * world.port_velocity)[:, 1:])
    angle = np.linspace(0.0, math.pi, 181)  # round the ball's far side from the axis
    x, y = centre[:, :1] + radius * np.cos(angle), aside + radius * np.sin(angle)
    return np.where(x <= 0.0, y - world.port_half_width + world.cone_slope * x, -math.inf).max()


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("degrees", [0.0, 10.0, 60.0])
def test_lemma_7_keeps_a_leg_in_the_cone(degrees, dimensions):
    port = {"half_width": 0.5, "y": 0.1, "vy": -0.004} | ({"vz": 0.003} if dimensions == 3 else {})
    known = guard_of(0.0, dimensions=dimensions, cone_half_angle_deg=degrees, port=port).known
    rng, exact, crossing = np.random.default_rng(7), 0, 0
    for _ in range(150):
        leg = random_leg(rng, dimensions)
        room = cone.tighten(known, leg, ENDLESS).metres
        assert (cone.tighten(known, leg, ENOUGH).metres > 0.0) == (room > 0.0)
        if leg.radius + room < 0.0:
            continue
        leg.radius += room  # the widest that passes
        assert outside_the_cone(known.world, leg) <= 0.0
        _, centre, radius = balls(leg)
        crossing += centre[0, 0] * centre[-1, 0] < 0.0
        if np.all(centre[:, :1] + radius < 0.0):
            leg.radius, exact = leg.radius + 1e-3, exact + 1
            assert outside_the_cone(known.world, leg) > 0.0
    assert exact >= 5 and crossing >= 20


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("blur", [0.0, 1.0])
def test_lemma_7_keeps_a_leg_off_every_cluster_that_a_track_allows(blur, dimensions):
    navigation = {"debris_position": 0.05 * blur, "debris_velocity": 0.005 * blur}
    known = guard_of(0.0, 2, dimensions=dimensions, navigation=navigation).known
    rng, passed = np.random.default_rng(7), 0
    for _ in range(600):
        leg = random_leg(rng, dimensions)
        # A leg that is yet to begin, or a stored one that is partly flown.
        now = leg.time + rng.choice([-leg.time, leg.duration]) * rng.random()
        age, centre, radius = balls(leg, max(0.0, now - leg.time))
        ahead, least = leg.time + age - now, math.inf
        for track in known.tracks:
            near, (aside, along) = rng.integers(len(age)), directions(rng, 2, dimensions)
            track.known, track.velocity = True, rng.choice([0.0, 0.02, 0.3]) * along
            track.radius, track.growth = rng.uniform(0.01, 0.3), rng.choice([0.0, 0.01, 0.03])
            track.position = centre[near] + rng.uniform(0, 4) * aside - ahead[near] * track.velocity
            # At each instant, the true cluster whose errors lead straight to the leg.
            said = track.position + ahead * track.velocity
            gap = size(centre - said) - blur * (0.05 + 0.005 * ahead)
            least = min(least, (gap - radius - track.radius - track.growth * ahead).min())
        believe(known, now, centre[0] + 0.1 * unit(leg.velocity), leg.velocity)
        room = clusters.tighten(known, leg, ENDLESS).metres
        assert least - 5e-3 < room < least
        for before in (ENOUGH.metres, 0.5, -0.05):  # A smaller margin lets it skip more.
            found = clusters.tighten(known, leg, Margin(before, 0.0, ZERO, 0)).metres
            assert found == pytest.approx(min(room, before), abs=1e-12)
        passed += room > 0.0
    assert 150 < passed < 500


def test_lemma_7_lets_a_leg_reach_the_plane_only_slowly():
    known, rng, verdicts = guard_of(0.0).known, np.random.default_rng(7), []
    for _ in range(2000):
        leg = random_leg(rng, 3)
        age, centre, radius = balls(leg)
        speeds = (leg.speed + leg.speed_change * age)[centre[:, :1] + radius >= 0.0]
        excess = speeds.max(initial=0.0) - known.world.docking_speed
        passes = contact.tighten(known, leg, ENOUGH).metres > 0.0
        assert excess <= 0.0 if passes else excess > -1e-4
        verdicts.append((passes, len(speeds) > 0))
    assert min(verdicts.count(kind) for kind in [(True, False), (True, True), (False, True)]) > 200


@pytest.mark.parametrize(
    "change",
    [{"start": np.array([-60_001.0, 0.0, 0.0])}, {"velocity": np.array([-6000.0, 0.0, 0.0])}]
    + [{key: bad} for key in ("radius", "widening", "duration") for bad in (math.nan, math.inf)]
    + [{key: np.array([-1.0, math.nan, 0.0])} for key in ("start", "velocity")],
)
def test_a_leg_that_is_beyond_lemma_1_or_not_finite_fails(change):
    known = guard_of(0.0).known
    leg = {"time": 0.0, "duration": 10.0, "start": np.array([-10.0, 0.0, 0.0]), "radius": 0.1}
    leg |= {"velocity": np.array([-0.1, 0, 0]), "widening": 0.0, "speed": 0.1, "speed_change": 0.0}
    assert leg_margin(known, SimpleNamespace(**leg), ENOUGH).metres > 0.0
    assert leg_margin(known, SimpleNamespace(**leg | change), ENOUGH).metres == -math.inf
