import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario
from tests.physics.worlds import (
    FAR_ORBIT,
    FAR_RATE,
    directions,
    dot,
    forces,
    scenario_in,
    size,
    ticking,
    unit,
)


def one_tick(scenario, state, action=(0, 0), **keywords):
    name = "CubeSatDock3D-v0" if scenario.dimensions == 3 else "CubeSatDock-v0"
    env = gym.make(name, scenario=scenario, perturbation="none", policy_period=0.1, **keywords)
    env.reset(options={"state": state})
    return env.step(action)[4]


def test_debris_that_is_passed_through_between_two_ticks_is_a_violation():
    info = one_tick(Scenario(debris=[{"x": -5, "y": 0, "radius": 0.02}]), [-5.05, 0.005, 1, 0])
    assert info["state"][0] > -4.96
    assert (info["outcome"], info["cost"]) == ("debris", 1.0)
    assert info["clearance_debris"] == pytest.approx(-0.015, abs=1e-5)


@pytest.mark.parametrize("n", [2, 3])
def test_the_least_clearance_to_a_tiny_cluster_is_right_at_any_speed(n):
    rng, count = np.random.default_rng(0), 600
    debris = [{"x": -20, "y": 0, "radius": 1e-3}]
    scenario = scenario_in(n, debris=debris, max_range=40, orbit=FAR_ORBIT)
    speed, side = 10 ** rng.uniform(0, 2, count), rng.uniform(0, 2e-3, (count, n - 1))
    lead = speed * rng.uniform(0.02, 0.08, count)
    fleet = ticking(scenario, count, np.column_stack([-20 - lead, side, speed, 0 * side]))
    fleet.step(np.zeros((count, n)))
    side[:, 0] -= FAR_RATE * lead**2 / speed  # Coriolis: n v t², toward -y
    least = fleet.simulation.batch.logs["clearance_debris"]
    np.testing.assert_allclose(least, size(side) - 1e-3, atol=2e-9)


def test_a_wall_that_is_grazed_between_two_ticks_is_a_violation():
    still = Scenario(cone_half_angle_deg=0, port={"half_width": 1, "vy": 0})
    # Full thrust turns it back half way through the tick, after v² / 2a = 94 micrometres.
    info = one_tick(still, [-5, 1 - 5e-5, 0, 0.00375], (0, -1))
    assert info["state"][1] < 1
    assert info["outcome"] == "los"
    assert info["clearance_los"] == pytest.approx(5e-5 - 0.00375**2 / 0.15, abs=1e-8)


def test_a_touch_of_the_port_between_two_ticks_docks():
    info = one_tick(Scenario(), [-5e-5, 0, 0.00375, 0], (-1, 0))
    assert info["outcome"] == "docked"
    assert info["time"] == pytest.approx(
        (0.00375 - (0.00375**2 - 0.15 * 5e-5) ** 0.5) / 0.075, 1e-4
    )


@pytest.mark.parametrize(("speed", "outcome"), [(0.0455, "docked"), (0.0495, "hard_contact")])
def test_the_speed_at_the_instant_of_contact_decides_the_ending(speed, outcome):
    info = one_tick(Scenario(), [-0.001, 0, speed, 0], (1, 0))
    assert info["outcome"] == outcome
    assert info["state"][2] == pytest.approx((speed**2 + 2 * 0.075 * 0.001) ** 0.5, abs=1e-6)
    assert info["state"][0] == 0.0


def test_reaching_the_ports_plane_beside_the_port_is_not_docking():
    info = one_tick(Scenario(), [-0.002, 0.05, 0.03, 0.03], terminate_on_violation=False)
    assert (info["outcome"], info["is_success"]) == ("los", False)


@pytest.mark.filterwarnings("ignore:the port moves at")
@pytest.mark.parametrize(
    ("n", "sideways", "outcome"),
    [(3, 0.04, "docked"), (3, 0, "hard_contact"), (2, 0.04, "hard_contact"), (2, 0, "docked")],
)
def test_contact_speed_is_against_the_moving_port_in_space_and_the_frame_in_the_plane(
    n, sideways, outcome
):
    drift = np.array([1.0] if n == 2 else [0.6, -0.8])
    port = dict(zip(("vy", "vz"), 0.04 * drift, strict=False))
    state = [-0.002, *0 * drift, 0.04, *sideways * drift]
    assert one_tick(Scenario(dimensions=n, port=port), state, np.zeros(n))["outcome"] == outcome


@pytest.mark.parametrize(("offset", "outcome"), [(0.0352, "docked"), (0.0355, "los")])
def test_the_port_is_a_disc(offset, outcome):
    scenario = Scenario(dimensions=3, port={"y": 1, "z": -2, "vy": 0}, start={"y": 1, "z": -2})
    info = one_tick(
        scenario, [-0.002, 0.999 + offset, -1.999 - offset, 0.04, 0.02, -0.02], (0, 0, 0)
    )
    assert info["outcome"] == outcome  # 0.05 m is 0.03536 m on each axis.


def sampled_tick(scenario, p, v, action):
    """The log of one tick, and 2,001 times and positions of its path in closed form."""
    fleet = ticking(scenario, len(p), np.hstack([p, v]), terminate_on_violation=False)
    fleet.step(action)
    t, a = np.linspace(0, 0.1, 2001)[:, None, None], forces(fleet) / scenario.mass
    path = p + v * t + a * t**2 / 2
    path[..., :2] += FAR_RATE * (v * t**2 + a * t**3 / 3)[..., 1::-1] * (1, -1)
    return fleet.simulation.batch.logs, t, path


def assert_least(found, gaps):
    assert (np.argmin(gaps, axis=0) % 2000 != 0).sum() > 40  # The least lies between the ticks.
    np.testing.assert_allclose(found, gaps.min(axis=0), atol=3e-9, rtol=0)


@pytest.mark.parametrize("n", [2, 3])
def test_the_least_clearance_to_a_cluster_matches_dense_sampling(n):
    rng, count = np.random.default_rng(3), 200
    cluster = {"x": -5, "y": 0, "z": 0.2, "vx": 0.001, "vy": -0.002, "vz": 0.003}
    cluster |= {"radius": 0.1, "growth": 0.001}
    centre, velocity = np.array([[-5, 0, 0.2], [0.001, -0.002, 0.003]])[:, :n]
    side, along = directions(rng, count, n), directions(rng, count, n)
    along = unit(along - side * dot(side, along)[:, None])
    p = centre + side * rng.uniform(0.1001, 0.12, (count, 1))
    v = (along - side * rng.uniform(0, 0.2, (count, 1))) * 10 ** rng.uniform(-2.5, -0.3, (count, 1))
    scenario = scenario_in(n, debris=[cluster], orbit=FAR_ORBIT)
    logs, t, path = sampled_tick(scenario, p, v, rng.uniform(-1, 1, (count, n)))
    gaps = size(path - centre - velocity * t) - 0.1 - 0.001 * t[..., 0]
    assert_least(logs["clearance_debris"], gaps)


@pytest.mark.parametrize("reach", [0.9, 1e-3, 1e-4, 0], ids="{} m off the axis".format)
@pytest.mark.parametrize("n", [2, 3])
def test_the_least_clearance_to_the_cone_matches_dense_sampling(n, reach):
    rng, count, gamma = np.random.default_rng(4), 300, np.radians(10)
    port_velocity = np.array([0, -0.001, 0.002])[:n]
    p = np.column_stack([np.full(count, -5), reach * directions(rng, count, n - 1)])
    action = directions(rng, count, n)
    # Most of them turn back within the tick.
    v = port_velocity - 0.0075 * action * rng.random((count, 1)) + rng.normal(0, 1e-3, (count, n))
    scenario = scenario_in(n, port={"vz": 0.002}, orbit=FAR_ORBIT)
    logs, t, path = sampled_tick(scenario, p, v, action)
    off_axis = size((path - port_velocity * t)[..., 1:])
    gaps = (0.05 - path[..., 0] * np.tan(gamma) - off_axis) * np.cos(gamma)
    assert_least(logs["clearance_los"], gaps)
