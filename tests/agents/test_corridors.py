"""`lqr-fast` in three dimensions, and what a 3-D pilot is shown."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from experiments.scoring import TEST_SEED
from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.agents import corridors
from rtvcbf_gym.agents.classical import BEST_SPATIAL_CONSTANT, lqr_gain
from rtvcbf_gym.agents.corridor_follower import TUNED, CorridorFollower
from rtvcbf_gym.agents.features import FeatureSpec, PilotInterface
from rtvcbf_gym.physics.records import FIRST_DEBRIS
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated
from tests.helpers import ROOT

FIELD = Scenario.load("field")
COCKPIT = PilotInterface(FeatureSpec(0, (0.5, 0.5), 3), FIELD, 1.0)


def flown(agent, count, scenario="field", shield="guarded", **keywords):
    seeds = range(TEST_SEED, TEST_SEED + count)
    fleet = started_fleet(seeds, scenario=scenario, shield=shield, **keywords)
    return fly(fleet, agent_policy(fleet, make_agent(agent, fleet))).columns()


def docked(columns):
    return (columns["outcome"] == "docked").mean()


@pytest.fixture(scope="module")
def among_debris():
    fleet = started_fleet(range(20), scenario="field", terminate_on_violation=False)
    agent, seen = CorridorFollower(FIELD), fleet.simulation.batch.observations
    for _ in range(90):
        fleet.step(agent.predict(seen)[0])
    return seen.astype(float)


def test_the_3d_agents_ship_with_their_tuned_settings():
    fast, constant = (
        json.loads((ROOT / "agents" / name / "recipe-field.json").read_text())
        for name in ("lqr-fast", "constant")
    )
    assert vars(TUNED) == fast["profile"] and list(BEST_SPATIAL_CONSTANT) == constant["action"]


def test_lqr_fast_docks_in_the_field_under_the_guard():
    columns = flown("lqr-fast", 60)
    assert docked(columns) >= 0.95 and not violated(columns).any()


def test_with_no_shield_lqr_fast_steers_clear_where_lqr_does_not():
    assert docked(flown("lqr-fast", 40, shield="none")) >= 0.9
    assert docked(flown("lqr", 40, shield="none")) <= 0.5


@pytest.mark.parametrize("agent", ["lqr", "lqr-fast"])
@pytest.mark.parametrize("approach", ["r-bar", "v-bar"])
def test_both_regulators_dock_at_a_port_that_moves_along_z(agent, approach):
    port = {"vy": 0.0, "vz": 0.001, "half_width": 0.1}  # `lqr` lags by 3 cm.
    scenario = FIELD.replace(debris=[], approach=approach, port=port)
    assert docked(flown(agent, 2, scenario, "none", theta=0.3)) == 1.0


def test_lqr_fast_brakes_in_time_with_a_weak_craft():
    weak = FIELD.replace(debris=[], mass=24.0, max_thrust=0.006, start={"x": -12.0})
    assert docked(flown("lqr-fast", 8, weak, "none", theta=0.1)) == 1.0


def test_the_3d_gain_is_the_planar_one_with_z_apart():
    plane, space = (lqr_gain(4.0, 1.1e-3, n) for n in (2, 3))
    np.testing.assert_allclose(space[:2, [0, 1, 3, 4]], plane, atol=1e-7)
    # The Riccati equation of z'' = -n² z + u / m, in closed form.
    spring = 4.0 * 1.1e-3**2
    stiffness = np.sqrt(spring**2 + 1e3 / 1e7) - spring
    damping = np.sqrt(8.0 * stiffness + 1e5 / 1e7)
    np.testing.assert_allclose(space[2], [0, 0, stiffness, 0, 0, damping], atol=1e-7)


def test_a_ways_clearance_is_that_of_flying_its_slope_past_the_true_clusters():
    scenario = FIELD.replace(navigation={}, port={"vy": -0.001, "vz": 0.002})
    batch = started_fleet([3], scenario=scenario).simulation.batch
    view, corridor = (
        corridors.read(scenario, batch.observations.astype(float)),
        np.array([0.1, -0.05]),
    )
    start, pace, merge = batch.crafts["position"][0], 0.05, 3.0

    def slope(x, offset):
        own = offset / -x
        return (corridor - own) * (1.0 - x / merge) - own

    way = solve_ivp(slope, (start[0], -1.0), start[1:], dense_output=True, rtol=1e-9).sol
    expected = []
    for cluster in batch.barriers[0, FIRST_DEBRIS:]:
        time = (cluster["origin"][0] - start[0]) / (pace - cluster["velocity"][0])
        centre = cluster["origin"] + (cluster["velocity"] - [0.0, -0.001, 0.002]) * time
        radius = cluster["first_radius"] + cluster["growth"] * time
        expected.append(np.linalg.norm(way(centre[0]) - centre[1:]) - radius)
    found = corridors.clearances(
        view, corridors.own_corridor(view, 0.1), corridor[None], merge, pace
    )
    np.testing.assert_allclose(np.sort(found.ravel()), np.sort(expected), atol=1e-5)


@pytest.mark.parametrize(
    "look",
    [CorridorFollower(FIELD).act, lambda seen: COCKPIT.features(seen, np.full(len(seen), 0.5))],
)
def test_neither_the_order_of_the_clusters_nor_a_far_one_matters(look, among_debris):
    craft, slots = among_debris[:, :11], among_debris[:, 11:].reshape(-1, 8, 10).copy()

    def shown(slots):
        return look(np.hstack([craft, slots.reshape(len(craft), -1)]))

    shuffled = slots[:, np.random.default_rng(0).permutation(8)]
    np.testing.assert_allclose(shown(shuffled), shown(slots), atol=1e-9)
    slots[:, -1] = 0.0
    seven = shown(slots)
    slots[:, -1] = [1.0, 0.5, 15.0, 0.0, 0.3, 0.0, 0.0, 0.0, 0.0, 0.0]
    np.testing.assert_allclose(shown(slots), seven, atol=1e-9)
    assert np.isfinite(shown(0.0 * slots)).all() and not np.allclose(shown(0.0 * slots), seven)
