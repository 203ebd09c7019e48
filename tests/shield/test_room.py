"""The room that a cluster leaves a tube, against a dense sampling of it."""

import numpy as np
import pytest
from rtvcbf_gym.shield.room import Passage, surely_leaves, tightest


def rooms(way, seconds):
    gaps = np.linalg.norm(way.d + np.outer(seconds, way.z), axis=1)
    return gaps - way.r - way.g * np.asarray(seconds)


def passages(count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        d, z = rng.normal(size=(2, 3))
        z = (z - d * rng.choice([0, 1, 30])) * 10.0 ** rng.uniform(-4, -1)
        growth = rng.normal() * 10.0 ** rng.uniform(-5, -2)
        yield Passage(d, z, rng.uniform(0, 1), growth, 10.0 ** rng.uniform(0, 3))


def test_the_tightest_moment_has_the_least_room():
    for way in passages(500):
        assert 0 <= tightest(way) <= way.left
        assert (
            rooms(way, [tightest(way)]) <= rooms(way, np.linspace(0, way.left, 300)).min() + 1e-12
        )


@pytest.mark.parametrize(("more", "least", "most"), [(1e-9, 0, 0), (0.3, 0, 0), (-0.01, 0.8, 1)])
def test_a_cluster_is_skipped_only_if_it_leaves_the_room_and_then_nearly_always(more, least, most):
    skipped = [surely_leaves(way, rooms(way, [tightest(way)])[0] + more) for way in passages(2000)]
    assert least <= np.mean(skipped) <= most
