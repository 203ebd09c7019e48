import numpy as np
import pytest

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet, violated

# Theta, and the seconds and delta-v of another glideslope pilot under drifting errors.
MISSIONS = {
    "cubesat": (0.15, 832, 0.356),
    "servicer": (0.1, 614, 0.551),
    "capsule": (0.1, 710, 1.44),
}


def flown(seeds, stateless=False, **keywords):
    fleet = started_fleet(seeds, **keywords)
    agent = make_agent("glideslope", fleet)
    if stateless:
        seen = fleet.simulation.batch.observations
        return fly(fleet, lambda _: agent.predict(seen)[0]).columns()
    return fly(fleet, agent_policy(fleet, agent)).columns()


@pytest.mark.parametrize("errors", ["bias", "drifting", "white", "hostile"])
@pytest.mark.parametrize("mission", MISSIONS)
def test_it_docks_each_mission_unshielded_in_an_ordinary_time_and_delta_v(mission, errors):
    theta, seconds, delta_v = MISSIONS[mission]
    columns = flown(range(8), scenario=mission, theta=theta, shield="none", navigation_error=errors)
    assert (columns["outcome"] == "docked").all()
    assert columns["time"].mean() < 1.1 * seconds and columns["delta_v"].mean() < 1.1 * delta_v


@pytest.mark.parametrize("errors", ["bias", "drifting", "white", "hostile"])
@pytest.mark.parametrize("mission", MISSIONS)
def test_the_guard_costs_it_little_time_and_delta_v_on_each_mission(mission, errors):
    keywords = {"scenario": mission, "theta": MISSIONS[mission][0], "navigation_error": errors}
    bare, guarded = (flown(range(4), shield=shield, **keywords) for shield in ("none", "guarded"))
    assert (guarded["outcome"] == "docked").all() and not guarded["uncertified_steps"].any()
    assert guarded["time"].mean() <= 1.05 * bare["time"].mean()
    assert guarded["delta_v"].mean() <= 1.15 * bare["delta_v"].mean()


@pytest.mark.parametrize("name", ["random", "large-craft", "eccentric-orbit", "field", "v-bar"])
@pytest.mark.parametrize(("theta", "period"), [(0.75, 1.0), (0.3, 2.0)])
def test_it_docks_in_other_scenarios_that_have_no_debris(name, theta, period):
    scenario = Scenario.load(name).replace(debris=[])
    columns = flown(range(8), scenario=scenario, theta=theta, shield="none", policy_period=period)
    assert (columns["outcome"] == "docked").all()


def test_it_cruises_at_four_docking_speeds_and_touches_at_seventy_percent_of_one():
    scenario = Scenario(max_range=60.0, start={"x": -50.0}, horizon=1500.0)
    fleet, speeds = started_fleet([0], scenario=scenario, theta=0.0, shield="none"), []
    seen = fleet.simulation.batch.observations
    policy = agent_policy(fleet, make_agent("glideslope", fleet))
    fly(fleet, policy, lambda: speeds.append(2.0 * seen[0, 2]))  # The scale is two docking speeds.
    assert (max(speeds), speeds[-1]) == pytest.approx((4.0, 0.7), rel=0.03)


def test_it_docks_when_a_shield_steers_it_round_the_debris():
    assert violated(flown(range(12), shield="none", theta=0.3)).any()
    columns = flown(range(12), shield="rtvcbf", theta=0.3)
    assert (columns["outcome"] == "docked").all() and not violated(columns).any()


def test_it_goes_on_after_its_commands_were_overruled_for_a_minute():
    fleet = started_fleet(range(4), scenario="cubesat", theta=0.15, shield="none")
    policy, steps = agent_policy(fleet, make_agent("glideslope", fleet)), iter(range(3600))

    def overruled(running):
        actions = policy(running)
        return np.tile([-0.2, 0.0, 0.0], (4, 1)) if 600 <= next(steps) < 660 else actions

    assert (fly(fleet, overruled).columns()["outcome"] == "docked").all()


def test_its_filter_saves_fuel_under_white_errors():
    keywords = {"scenario": "servicer", "theta": 0.1, "shield": "none", "navigation_error": "white"}
    filtered, raw = (flown(range(2), stateless, **keywords) for stateless in (False, True))
    assert filtered["delta_v"].mean() < 0.7 * raw["delta_v"].mean()


def test_a_copy_flies_the_same_alone_as_in_a_batch():
    keywords = {"scenario": "v-bar", "theta": 0.3, "shield": "none"}
    alone = [flown([seed], **keywords)["return"][0] for seed in range(3)]
    assert flown(range(3), **keywords)["return"].tolist() == alone
