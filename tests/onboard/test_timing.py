"""`OnboardShield` in loops that are slow and uneven, and that lose their estimates."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

from experiments.timing import SLOW_CAPSULE
from rtvcbf_gym import OnboardShield, Scenario, make_agent
from tests.onboard.flying import FIELD, OPEN, Loop

AT_REST, NO_THRUST = [-10.0, 0, 0, 0, 0, 0], [0.0, 0, 0]
UNEVEN = FIELD.replace(
    tick=0.2,
    horizon=100.0,
    thrusters=dict(FIELD.thrusters) | {"jitter": 0.004},
    navigation=dict(FIELD.navigation) | {"period": 0.6},
)


def test_a_capsule_docks_at_1_hz_with_every_call_off_its_tick_and_certified():
    env = gym.make("CubeSatDock3D-v0", scenario=SLOW_CAPSULE, theta=0.1)
    shield, pilot = OnboardShield(SLOW_CAPSULE, 0.1), make_agent("glideslope", env)
    (_, info), state, off = env.reset(seed=0), None, []
    while info.get("outcome", "running") == "running":
        action, state = pilot.predict(shield.observation(info["time"], info["estimate"], []), state)
        verdict = shield.step(info["time"], info["estimate"], 400.0 * action, [])
        assert verdict.certified and verdict.margin > 0.0
        off.append(abs(info["time"] - round(info["time"])))
        info = env.step(verdict.u / 400.0)[4]
    assert info["outcome"] == "docked" and max(off) == pytest.approx(0.02)


@pytest.mark.parametrize(("rows_wait", "ids"), [(False, None), (True, None), (True, range(8))])
def test_no_estimate_within_the_period_is_no_fault(rows_wait, ids):
    env = gym.make("CubeSatDock3D-v0", scenario=UNEVEN, theta=0.2, policy_period=0.2).unwrapped
    shield, (_, info) = OnboardShield(UNEVEN, 0.2), env.reset(seed=3)
    for tick in range(500):
        estimate = None if tick % 3 else info["estimate"]
        rows = None if rows_wait and tick % 3 else env.known_debris
        ram = env.known_debris[0, :3] - info["state"][:3]
        verdict = shield.step(info["time"], estimate, ram, rows, None if rows is None else ids)
        assert verdict.certified, (tick, verdict)
        info = env.step(verdict.u / 0.3)[4]
        assert info["cost"] == 0.0
    assert verdict.limit == "cluster" and shield._arrays.history["clusters"][0] == 8


def test_an_estimate_may_come_early_but_not_late():
    shield = OnboardShield(UNEVEN, 0.2)
    given = [1, 0, 1, 1, 0, 0, 0, 0, 1]
    found = [
        shield.step(0.2 * i, AT_REST if g else None, NO_THRUST, []) for i, g in enumerate(given)
    ]
    assert [verdict.faults for verdict in found] == [()] * 6 + [("missing_estimate",)] * 2 + [()]
    assert [verdict.certified for verdict in found] == [True] * 6 + [False] * 2 + [True]


@pytest.mark.parametrize(
    ("off", "cause"),
    [(0.004, "certified"), (-0.004, "certified"), (0.0041, "late_tick"), (-0.0041, "early_tick")],
)
def test_a_call_outside_the_jitter_is_a_named_fault(off, cause):
    shield = OnboardShield(UNEVEN, 0.2)
    assert shield.step(0.003, AT_REST, NO_THRUST, []).certified
    assert shield.step(0.197, AT_REST, NO_THRUST, []).certified
    assert shield.step(0.4 + off, AT_REST, NO_THRUST, []).certificate == cause


def test_a_belief_is_not_carried_across_a_fault_of_the_clock():
    shield = OnboardShield(UNEVEN.replace(thrusters={}), 0.2)
    shield.step(0.0, AT_REST, NO_THRUST, [])
    assert shield.step(0.6, None, NO_THRUST, []).certificate == "missing_tick"
    assert shield.step(0.8, None, NO_THRUST, []).certificate == "missing_estimate"
    assert shield.step(1.0, AT_REST, NO_THRUST, []).certified


def test_when_the_estimates_stop_it_flies_its_plan_and_not_the_command():
    """The plan is a coast through the port, which needs no estimate."""
    loop = Loop(OPEN, start=[-0.1, 0, 0, 0.04, -0.001, 0], theta=0.5)
    loop.run(15, command=NO_THRUST)
    verdicts = []
    while not loop.over:
        verdicts.append(loop.tick(estimate=None, command=[0.3, 0.0, 0.0]))
    assert {verdict.certificate for verdict in verdicts} == {"missing_estimate"}
    assert not np.any([verdict.u for verdict in verdicts]) and loop.info["outcome"] == "docked"


@pytest.mark.parametrize(
    ("scenario", "state", "rows", "limit", "nearest"),
    [
        (OPEN, [-10, 2.0, 0, 0, 0, 0], [], "cone", 0.705),
        (OPEN, AT_REST, [[-10, 1.5, 0, 0, 0, 0, 0.5, 0]], "cluster", 1.0),
        (OPEN.replace(speed_limit={"at_port": 0.1}), AT_REST, [], "speed_limit", 1.0),
    ],
)
def test_the_margin_is_what_the_tube_leaves_of_the_nearest_limit(
    scenario, state, rows, limit, nearest
):
    verdict = OnboardShield(scenario.replace(port={"vy": 0}), 0.1).step(0, state, NO_THRUST, rows)
    assert verdict.limit == limit and 0.3 * nearest < verdict.margin < nearest


@pytest.mark.filterwarnings("ignore:at theta")
def test_with_no_certificate_the_margin_is_not_positive_and_the_limit_says_why():
    def first(state, scenario=OPEN, rows=(), **keywords):
        verdict = OnboardShield(scenario, **keywords).step(0.0, state, NO_THRUST, rows)
        assert not verdict.certified and verdict.margin <= 0.0
        return verdict.limit

    assert first([-0.02, 0, 0, 0.2, 0, 0]) == "port"
    assert first([-10, 2.8, 0, 0, 0.1, 0]) == "cone"
    assert first(AT_REST, OPEN.replace(disturbance=0.1)) == "thrust"
    assert first(AT_REST, mode="rtvcbf") == "none"
    assert first(AT_REST, rows=None) == "cone"  # It has a plan, but the tracker is lost.


def test_a_verdict_still_unpacks_into_six_and_keeps_its_margin_in_a_pickle():
    verdict = OnboardShield(OPEN).step(0.0, AT_REST, NO_THRUST, [])
    assert len(verdict) == 6 and "limit='cone'" in repr(verdict)
    assert pickle.loads(pickle.dumps(verdict)).margin == verdict.margin > 0.0


@pytest.mark.filterwarnings("ignore:at theta")
@pytest.mark.parametrize("depth", [0.005, -0.1])
def test_an_early_call_is_not_certified_inside_a_cluster_that_is_left_by_its_tick(depth):
    scenario = Scenario(tick=1.0, thrusters={"jitter": 0.05}, navigation={"period": 2.0})
    shield, state = OnboardShield(scenario.replace(max_thrust=0.05), 0.0), [-5.0, 0.0, -0.3, 0.0]
    assert shield.step(0.0, state, [0, 0], []).certified
    behind = [[-5.0 - 0.3 * 0.95 + 0.2 - depth, 0.0, 0.0, 0.0, 0.2, 0.0]]
    assert shield.step(0.95, None, [0, 0], behind).certified == (depth < 0.0)


def test_an_early_call_just_before_the_contact_is_no_fault():
    scenario = Scenario(tick=1.0, thrusters={"jitter": 0.05}, navigation={"period": 2.0})
    shield = OnboardShield(scenario.replace(max_thrust=0.05), 0.0)
    assert shield.step(0.0, [-0.0388, 0.0, 0.04, 0.0], [0, 0], []).certified
    assert shield.step(0.95, None, [0, 0], []).certified
