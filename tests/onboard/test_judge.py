"""The verdict on a Basilisk flight, for paths whose answer is known in closed form."""

import math

import pytest

from experiments.basilisk.world import World
from tests.onboard.flying import OPEN

WORLD = World(OPEN.replace(port={"vy": 0.0}, debris=[{"x": -5.0, "y": 0.0, "radius": 0.5}]))


def straight(y, speed, *xs):
    return [((x - xs[0]) / speed, x, y, 0.0, speed, 0.0, 0.0) for x in xs]


def test_a_cluster_that_is_crossed_between_two_nodes_is_a_violation():
    found = WORLD.judge(straight(0.3, 0.04, -6.0, -4.0))
    assert found["violation"]
    assert found["clearance"] == pytest.approx(-0.2)


@pytest.mark.parametrize(
    ("y", "speed", "verdict"),
    [(0.04, 0.049, "docked"), (0.04, 0.051, "hard_contact"), (0.06, 0.049, "violation")],
)
def test_a_contact_is_judged_at_the_ports_plane(y, speed, verdict):
    found = WORLD.judge(straight(y, speed, -1.0, 0.3))
    assert [name for name in ("docked", "hard_contact", "violation") if found[name]] == [verdict]
    assert found["time"] == pytest.approx(1.0 / speed)
    assert found["clearance"] == pytest.approx((0.05 - y) * math.cos(math.radians(15)))
