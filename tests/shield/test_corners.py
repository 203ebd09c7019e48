"""The guard far from the built-in scenarios: far ranges, late debris, huge numbers, weak craft."""

import math
import re

import gymnasium as gym
import pytest

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.studies.common.rollout import started_fleet
from tests.helpers import acting, column, episode

STILL = {"vy": 0}
WEAK = {"mass": 24, "max_thrust": 0.02, "port": STILL}
# The radial drift of the default orbit is 3 n² for each metre, at 15.28 turns a day.
TIDE = 3 * (15.2828 * math.tau / 86_400) ** 2
CORIOLIS = 1e-4  # 2 n V (m/s²)


def guarded(theta, policy_period=1.0, alpha=0.5, **fields):
    keywords = {"theta": theta, "policy_period": policy_period, "alpha": alpha}
    return gym.make("CubeSatDockShielded-v0", scenario=Scenario(**fields), **keywords)


def docking_time(env):
    infos = episode(env, lambda _: [1, 0])
    assert infos[-1]["outcome"] == "docked"
    assert column(infos, "shield_certified").all()
    return infos[-1]["time"]


@pytest.mark.parametrize(
    "disc", [{"x": 0, "y": 0.6, "radius": 0.5}, {"x": 1.1, "y": 0, "radius": 1}]
)
def test_a_disc_near_the_port_delays_docking_no_more_at_a_far_max_range(disc):
    near, far = (
        docking_time(guarded(0.1, mass=24, max_thrust=1, max_range=reach, debris=[disc]))
        for reach in (15, 10_000)
    )
    assert far == pytest.approx(near, rel=0.02)


@pytest.mark.filterwarnings("error:.*no authority")
def test_a_weak_craft_flies_the_same_certified_approach_at_every_max_range():
    times = [
        docking_time(guarded(0.1, 20, horizon=6000, max_range=reach, start={"x": -100}, **WEAK))
        for reach in (120, 1200, 10_000)
    ]
    assert times == pytest.approx([times[0]] * 3, rel=0.01)


def test_a_weak_craft_is_kept_where_its_thrust_beats_the_drift():
    env = guarded(0.1, 20, horizon=4000, max_range=1200, start={"x": -100}, **WEAK)
    infos = episode(env, lambda _: [-1, 0])
    assert column(infos, "shield_certified").all() and not column(infos, "cost").any()
    assert 150 < -column(infos, "state")[:, 0].min() < 0.9 * 0.02 / 24 / TIDE


@pytest.mark.parametrize(
    "debris",
    [
        {"x": 12, "y": 0, "vx": -0.03, "radius": 4},  # The craft could flee it, out of range.
        {"x": 100, "y": 0, "vx": -0.5, "radius": 4},  # Only the fastest escape docks before it.
        {"x": 60, "y": 0, "radius": 1, "growth": 0.3},
    ],
)
def test_debris_that_arrives_after_docking_does_not_prevent_it(debris):
    env = guarded(0.5, start={"x": -8}, debris=[debris], horizon=1500, port=STILL)
    assert docking_time(env) < 190


def test_a_craft_that_dawdles_is_docked_before_debris_sweeps_the_cone():
    sweep = {"x": 100, "y": 0, "vx": -0.5, "radius": 4}  # It covers the port at 192 s.
    infos = episode(guarded(0.5, start={"x": -4}, debris=[sweep], port=STILL), lambda _: [-1, 0])
    assert column(infos, "shield_certified").all()
    assert infos[-1]["outcome"] == "docked" and infos[-1]["time"] < 192


@pytest.mark.parametrize("rate", [99, 61.7])
def test_pressing_on_a_cluster_of_millions_of_metres_stays_certified_for_a_day(rate):
    env = guarded(
        0,
        policy_period=3600,
        alpha=100,
        horizon=86_400,
        max_range=1,
        port={"vy": 0, "half_width": 1},
        start={"x": -0.5},
        debris=[{"x": 1, "y": 0, "radius": 1.4, "growth": rate, "vx": rate}],  # Its edge stands.
        orbit={"semi_major_axis": 1e9, "eccentricity": 0},
    )
    infos = episode(env, lambda _: [1, 0])
    assert column(infos, "shield_certified").all()
    assert infos[-1]["outcome"] == "timeout"
    assert 0 < column(infos, "clearance_debris").min() < 1e-4


def warning_of(**keywords):
    with pytest.warns(UserWarning, match="no authority") as caught:
        info = guarded(**keywords).reset(seed=0)[1]
    assert info["shield_certificate"] == "no_authority"
    return str(caught[0].message)


def needed(message, key):
    return float(re.search(rf"{key} above (\S+)", message)[1])


def test_a_creep_that_is_fast_beside_the_docking_speed_costs_no_authority_far_out():
    far = {"mass": 24, "max_thrust": 2400, "max_range": 3000, "start": {"x": -2000}}
    assert guarded(0.9, **far).reset(seed=0)[1]["shield_certified"]


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        (
            {"navigation": {"position": 3}},
            r"no start 10 m out.*room condition fails: theta, navigation",
        ),
        ({"navigation": {"position": 0.2}}, r"cannot certify docking.*port\.half_width"),
        (
            {"thrusters": {"minimum_impulse": 0.5}},
            r"thrust condition fails.*thrusters\.minimum_impulse",
        ),
        ({"disturbance": 0.05}, "thrust condition fails.*disturbance"),
        (
            {"navigation": {"velocity": 0.002}, "docking_speed": 0.001, "port": STILL},
            "contact condition fails.*docking_speed",
        ),
    ],
)
def test_bounds_that_leave_no_way_to_certify_name_the_condition_that_fails(fields, said):
    with pytest.warns(UserWarning, match=said):
        env = guarded(0.5, policy_period=10, **fields)
    infos = episode(env, lambda _: [1, 0])
    assert not (infos[-1]["outcome"] == "docked" and column(infos, "shield_certified").all())


@pytest.mark.parametrize("max_range", [120, 1200])
def test_the_example_from_100_m_is_certified_and_docks_at_any_max_range(max_range):
    scenario = Scenario.load("far-approach").replace(max_range=max_range)
    env = gym.make("CubeSatDock3DShielded-v0", scenario=scenario, theta=0.1, policy_period=5)
    assert env.reset(seed=0)[1]["shield_certified"]
    infos = episode(env, acting(make_agent("lqr-fast", env)))
    assert column(infos, "shield_certified").all() and infos[-1]["outcome"] == "docked"


def test_no_authority_names_the_thrust_that_cures_it():
    far = WEAK | {"theta": 0.1, "max_range": 400, "start": {"x": -300}}
    message = warning_of(**far)
    assert "docking_speed" not in message
    thrust = needed(message, "max_thrust")
    assert thrust == pytest.approx(24 * (TIDE * 300 + CORIOLIS) / 0.9, rel=0.05)
    assert guarded(**far | {"max_thrust": 1.05 * thrust}).reset(seed=0)[1]["shield_certified"]


def test_no_authority_names_theta_when_braking_need_not_slow_the_craft():
    assert "only a smaller theta" in warning_of(theta=0.9999)


def test_a_reset_to_a_state_without_authority_warns_too():
    env = guarded(0.1, max_range=400, **WEAK)
    with pytest.warns(UserWarning, match="300 m out.*max_thrust"):
        info = env.reset(options={"state": [-300, 0, 0, 0]})[1]
    assert info["shield_certificate"] == "no_authority"


@pytest.mark.parametrize("name", ["CubeSatDock-v0", "CubeSatDockShielded-v0"])
def test_a_fast_port_warns_of_the_speed_at_which_it_may_be_touched(name):
    with pytest.warns(UserWarning, match=r"port\.vy.* 1\.05 m/s relative to the port"):
        gym.make(name, scenario=Scenario(port={"vy": -1}))


MEANT_FOR = {"far-approach": 0.1, "cubesat": 0.15, "servicer": 0.1, "capsule": 0.1}


@pytest.mark.parametrize(
    "scenario", ["random", "paper", "large-craft", "eccentric-orbit", "field", "v-bar", *MEANT_FOR]
)
def test_the_shipped_scenarios_warn_of_nothing_and_start_certified(scenario, recwarn):
    theta = MEANT_FOR.get(scenario, Scenario.load(scenario).default_theta)
    fleet = started_fleet([0], scenario=scenario, theta=theta, shield="guarded")
    assert not [str(warning.message) for warning in recwarn]
    assert fleet.simulation.batch.logs["certificate"][0] == CERTIFIED
