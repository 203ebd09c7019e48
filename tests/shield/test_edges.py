"""Where the promise ends: past the horizon, and at a start that has no certificate."""

import gymnasium as gym
import numpy as np
import pytest

from experiments import understated
from experiments.missions import audit_corner_mission
from rtvcbf_gym import RTVCBFShield, Scenario, make_agent
from rtvcbf_gym.constraints.records import RUNNING, TIMEOUT
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.studies.common.depth import DEEP
from rtvcbf_gym.studies.common.rollout import (
    agent_policy,
    clearance_of,
    fly,
    started_fleet,
    violated,
)
from tests.shield.rig import DT, FIELD, attack, case, directions, guarded_fleet

HORIZON, OVERTIME = 20.0, 30.0


def harmed(columns):
    return violated(columns) | (columns["outcome"] == "hard_contact")


@pytest.mark.parametrize(("arrives", "certified"), [(OVERTIME - 1, False), (OVERTIME + 1, True)])
def test_debris_that_nothing_escapes_counts_until_30_s_past_the_horizon(arrives, certified):
    """The port and the end of the range are too far to be reached before it."""
    front = {"x": -500 + 100 * (HORIZON + arrives) + 5000, "y": 0, "vx": -100, "radius": 5000}
    scenario = Scenario(horizon=HORIZON, max_range=1000, start={"x": -500}, debris=[front])
    env = gym.make("CubeSatDockShielded-v0", scenario=scenario, theta=0.3)
    assert env.reset(seed=0)[1]["shield_certified"] == certified


def flown_past_the_horizon(name, plans_end=None):
    """Hostile flights that go on for 30 s after their timeout. The guard is not told of it."""
    scenario, theta = case(name)
    fleet = guarded_fleet(scenario.replace(horizon=HORIZON), theta, 100)
    batch, hostile = fleet.simulation.batch, attack(fleet)
    if plans_end is not None:
        batch.memories["end"] = plans_end
    assert not harmed(fly(fleet, lambda _: hostile()).columns()).any()
    late = batch.logs["outcome"] == TIMEOUT
    assert late.sum() >= 50
    batch.logs["outcome"][late] = RUNNING
    batch.world["horizon_ticks"] += round(OVERTIME / DT)
    columns = fly(fleet, lambda _: hostile()).columns()
    assert columns["time"].max() == HORIZON + OVERTIME
    return {key: values[late] for key, values in columns.items()}


@pytest.mark.parametrize("name", ["random", "noisy-plane", "field", "field-0"])
def test_a_craft_that_flies_on_past_the_horizon_is_safe_for_30_s(name):
    columns = flown_past_the_horizon(name)
    assert not harmed(columns).any() and not columns["uncertified_steps"].any()


def test_with_plans_that_end_at_the_horizon_it_is_not():
    assert harmed(flown_past_the_horizon("field-0", HORIZON)).any()


# A scenario, its theta, and the most speed that is given to its starts.
UNCERTIFIED = {
    "fast, planar": (Scenario.load("random"), 0.75, 0.6),
    "fast, in field": (FIELD, 0.5, 0.6),
    "no room": (FIELD.replace(navigation=dict(FIELD.navigation) | {"position": 0.8}), 0.75, 0.1),
    "theta near 1": (FIELD, 0.95, 0.1),
}


def from_moving_starts(name, shield, policy, count=120):
    """Which starts are certified, and the first minute of flight, on through violations."""
    (scenario, theta, speed), rng = UNCERTIFIED[name], np.random.default_rng(0)
    keywords = {"theta": theta, "shield": shield, "terminate_on_violation": False}
    fleet = started_fleet(range(count), scenario=scenario.replace(horizon=60), **keywords)
    batch, n = fleet.simulation.batch, scenario.dimensions
    velocities = speed * directions(rng, count, n) * rng.uniform(0.3, 1.0, (count, 1))
    velocities[:, 0] = np.abs(velocities[:, 0])
    fleet.restart(range(count), range(count), np.hstack([batch.vectors[:, :n], velocities]))
    certified = batch.logs["certificate"] == CERTIFIED
    if policy == "hostile":
        hostile = attack(fleet)
        return certified, fly(fleet, lambda _: hostile()).columns()
    return certified, fly(fleet, agent_policy(fleet, make_agent(policy, fleet))).columns()


@pytest.mark.filterwarnings("ignore:.*condition fails")
@pytest.mark.parametrize("policy", ["lqr-fast", "hostile"])
@pytest.mark.parametrize("name", UNCERTIFIED)
def test_with_no_certificate_the_guard_harms_no_more_often_than_rtvcbf(name, policy):
    certified, guarded = from_moving_starts(name, "guarded", policy)
    _, paper = from_moving_starts(name, "rtvcbf", policy)
    assert (~certified).sum() >= 40 and not harmed(guarded)[certified].any()
    assert harmed(guarded).sum() <= harmed(paper)[~certified].sum()
    # Also without grazes, and without hard contacts, which `rtvcbf` has no row for.
    ours, theirs = (clearance_of(columns)[~certified] < -DEEP for columns in (guarded, paper))
    assert ours.sum() <= theirs.sum()


@pytest.mark.filterwarnings("ignore:at theta")
def test_a_guard_that_could_not_send_whole_pulses_leaves_no_other_a_certificate():
    """Its command is too small to fire, and would swallow the other's brake."""
    scenario = Scenario(
        thrusters={"minimum_impulse": 0.012},
        port={"half_width": 1.0, "vy": 0.0},
        navigation={"velocity": 0.002},
    )
    env = gym.make("CubeSatDock-v0", scenario=scenario, theta=0.0, policy_period=0.1)
    wary, guard = RTVCBFShield(env, theta=0.8), RTVCBFShield(env)
    assert guard.reset(seed=0)[1]["shield_certified"]
    assert wary.step([0.39, 0])[4]["shield_certificate"] == "no_authority"
    assert guard.step([-0.5, 0])[4]["shield_certificate"] == "model_mismatch"


@pytest.mark.parametrize("name", understated.WORLDS)
def test_the_audit_catches_a_guard_that_is_told_too_little(name):
    found = understated.attack(*understated.WORLDS[name], 10)
    assert (found["violations"] + found["hard_contacts"] > 0) == (name != "nothing")


@pytest.mark.parametrize("seed", range(1, 7))
def test_scenarios_at_the_corners_of_the_ranges_hold_under_the_audits_attacks(seed):
    counts = audit_corner_mission(seed).counts
    assert counts["episodes"] >= 14
    assert counts["violations"] + counts["hard_contacts"] + counts["uncertified_episodes"] == 0


def test_a_certificate_that_comes_only_after_the_violation_is_not_counted_as_lost():
    """This mission starts with none, and the audit flies on to measure each violation's depth."""
    counts = audit_corner_mission(3_001_060).counts
    assert counts["uncovered_failures"] == counts["violations"] > 0 == counts["lost_certificates"]
