import gymnasium as gym
import numpy as np
import pytest
from rtvcbf_gym.studies.inertial import fly_inertial
from rtvcbf_gym.studies.rollout import started_fleet

from rtvcbf_gym import Scenario


def one_tick(scenario, state, action=(0, 0), **keywords):
    env = gym.make(
        "CubeSatDock-v0", scenario=scenario, perturbation="none", policy_period=0.1, **keywords
    )
    env.reset(options={"state": state})
    return env.step(action)[4]


def test_debris_that_is_passed_through_between_two_ticks_is_a_violation():
    info = one_tick(Scenario(debris=[{"x": -5, "y": 0, "radius": 0.02}]), [-5.05, 0.005, 1, 0])
    assert info["state"][0] > -4.96
    assert (info["outcome"], info["cost"]) == ("debris", 1.0)
    assert info["clearance_debris"] == pytest.approx(-0.015, abs=1e-5)


def test_the_least_clearance_to_a_tiny_cluster_is_right_at_any_speed():
    rng, count = np.random.default_rng(0), 600
    # So far from the Earth, only the Coriolis term bends a coasting path.
    scenario = Scenario(
        debris=[{"x": -20, "y": 0, "radius": 1e-3}],
        max_range=40,
        orbit={"semi_major_axis": 1e9, "eccentricity": 0},
    )
    speed, side = 10 ** rng.uniform(0, 2, count), rng.uniform(0, 2e-3, count)
    lead = speed * rng.uniform(0.02, 0.08, count)
    fleet = started_fleet(range(count), scenario=scenario, policy_period=0.1)
    fleet.restart(list(range(count)), states=np.column_stack([-20 - lead, side, speed, 0 * side]))
    fleet.step(np.zeros((count, 2)))
    coriolis = np.sqrt(3.986e14 / 1e27) * lead**2 / speed  # n v t², toward -y
    np.testing.assert_allclose(
        fleet.simulation.batch.logs["clearance_debris"], abs(side - coriolis) - 1e-3, atol=2e-9
    )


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


def test_the_least_clearance_matches_dense_sampling_of_an_independent_integration():
    rng, count = np.random.default_rng(3), 400
    cluster = {"x": -5, "y": 0, "vx": 0.001, "vy": -0.002, "radius": 0.1, "growth": 0.001}
    scenario = Scenario(debris=[cluster])
    side = np.exp(1j * rng.uniform(0, 7, count))
    p = -5 + side * rng.uniform(0.1001, 0.12, count)
    v = side * (1j - rng.uniform(0, 0.2, count)) * 10 ** rng.uniform(-2.5, -0.3, count)
    states = np.column_stack([p.real, p.imag, v.real, v.imag])
    fleet = started_fleet(range(count), scenario=scenario, policy_period=0.1)
    fleet.restart(list(range(count)), states=states)
    fleet.step(rng.uniform(-1, 1, (count, 2)))
    batch = fleet.simulation.batch
    flight = fly_inertial(
        scenario, np.full(count, np.radians(280.5116)), states, batch.crafts["force"][None], 2000
    )
    gaps = [abs(p + 5) - 0.1] + [
        abs(q + 5 - (0.001 - 0.002j) * t) - 0.1 - 0.001 * t for t, q, _ in flight
    ]
    assert (np.argmin(gaps, axis=0) % 2000 != 0).sum() > 100  # The least lies between the ticks.
    np.testing.assert_allclose(
        batch.logs["clearance_debris"], np.min(gaps, axis=0), atol=2e-9, rtol=0
    )
