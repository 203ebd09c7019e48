import itertools

import gymnasium as gym
import numpy as np
import pytest
from rtvcbf_gym.studies.rollout import agent_policy, fly, started_fleet

from experiments.missions import audit_mission
from rtvcbf_gym import RTVCBFShield, Scenario, make_agent, project
from rtvcbf_gym.shield.rows import coefficients
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.sim.layout import view
from tests.helpers import acting, column, episode


def shielded(mode="guarded", assumed=None, **keywords):
    return RTVCBFShield(gym.make("CubeSatDock-v0", **keywords), mode, assumed)


@pytest.mark.parametrize("scenario", ["random", "paper", "paper-text"])
@pytest.mark.parametrize("theta", [0, 0.3, 0.5, 0.75, 0.9])
def test_every_corner_and_sample_of_the_built_in_starts_is_certified(scenario, theta):
    shares = np.random.default_rng(0).random((1256, 14))
    shares[:256, [3, 4, 8, 9, 10, 11, 12, 13]] = list(itertools.product([0, 1], repeat=8))
    fleet = started_fleet(range(1256), scenario=scenario, theta=theta, shield="guarded")
    simulation = fleet.simulation
    fleet.start_from(simulation.low + (simulation.high - simulation.low) * shares)
    assert (simulation.batch.logs["certificate"] == CERTIFIED).all()


@pytest.mark.parametrize("period", [0.1, 1.0])
def test_the_guard_costs_the_lqr_little_on_the_papers_scenario(period):
    flown = {}
    for mode in ("rtvcbf", "guarded"):
        env = shielded(mode, scenario="paper", perturbation="worst-debris", policy_period=period)
        flown[mode] = infos = episode(env, acting(make_agent("lqr", env)))
        assert infos[-1]["outcome"] == "docked"
    assert flown["guarded"][-1]["time"] <= 1.1 * flown["rtvcbf"][-1]["time"]
    assert column(flown["guarded"], "delta_v").sum() <= 2 * column(flown["rtvcbf"], "delta_v").sum()
    assert column(flown["guarded"], "shield_certified").all()
    assert not column(flown["rtvcbf"], "shield_certified").any()


def test_the_guarded_lqr_docks_in_95_percent_of_random_episodes():
    fleet = started_fleet(range(1000), shield="guarded")
    outcomes = fly(fleet, agent_policy(fleet, make_agent("lqr", fleet))).columns()["outcome"]
    assert (outcomes == "docked").mean() >= 0.95


@pytest.mark.parametrize("theta", [0, 0.75, 0.9])
def test_a_command_far_from_danger_passes_unchanged(theta):
    bare = gym.make("CubeSatDock-v0", scenario="paper", theta=theta)
    env = shielded(scenario="paper", theta=theta)
    for action in ([0.3, 0.0], [-0.2, 0.3], [0.0, 0.0], [0.01, -0.4]):
        env.reset(seed=0), bare.reset(seed=0)
        info = env.step(action)[4]
        assert info["shield_status"] == "passed" and not info["shield_intervened"]
        np.testing.assert_array_equal(info["state"], bare.step(action)[4]["state"])


@pytest.mark.parametrize("mode", ["tvcbf", "rtvcbf", "guarded"])
def test_the_verdict_is_that_of_the_papers_program_and_so_is_an_unguarded_command(mode):
    env = shielded(mode, policy_period=0.1, theta=0.9, terminate_on_violation=False)
    batch, seen = env.unwrapped._simulation.batch, set()
    for seed, action in enumerate([[1, 0.1], [0.3, -0.6], [0.5, 0.05]]):
        env.reset(seed=seed)
        for _ in range(2500 if mode == "guarded" else 300):
            barriers = view(batch.barriers)[0]
            c1, gains = np.array([coefficients(b, view(batch.crafts)[0], 0.5) for b in barriers]).T
            c2 = gains[:, None] * np.column_stack([barriers.normal.real, barriers.normal.imag]) / 4
            u0 = 0.3 * np.array(action) / max(1, np.linalg.norm(action))
            paper = project(u0, c1, c2, 0.0 if mode == "tvcbf" else 0.9, 0.3)
            _, _, ended, _, info = env.step(action)
            seen.add(info["shield_status"])
            assert info["shield_feasible"] == paper.feasible
            assert info["shield_required_thrust"] == pytest.approx(paper.required_thrust)
            if mode != "guarded":
                assert info["shield_status"] == paper.status
                np.testing.assert_allclose(0.3 * info["shield_action"], paper.u, atol=1e-12)
            if ended:
                break
    assert {"passed", "corrected", "guarded" if mode == "guarded" else "infeasible_thrust"} <= seen


def test_an_uncertified_start_is_reported_and_then_recovered_from():
    env = shielded(scenario="paper", perturbation="none")
    start = {"state": [-12, 0, 0.45, 0]}
    info = env.reset(seed=0, options=start)[1]
    assert (info["shield_certified"], info["shield_certificate"]) == (False, "no_escape")
    infos = episode(env, lambda _: [1, 0], options=start)
    certified = column(infos, "shield_certified")
    assert not certified[0] and certified[10:].all()
    assert infos[0]["shield_action"][0] < -0.9
    assert infos[-1]["outcome"] == "docked"


def test_a_theta_that_cannot_beat_the_drift_is_reported():
    with pytest.warns(UserWarning, match="no authority anywhere"):
        env = shielded(theta=0.999)
    assert env.reset(seed=0)[1]["shield_certificate"] == "no_authority"
    assert env.step([0, 0])[4]["shield_certificate"] == "no_authority"


def test_debris_that_will_fill_the_cone_leaves_no_certificate():
    doomed = Scenario(debris=[{"x": -5, "y": 0, "radius": 0.3, "growth": 0.2}])
    infos = episode(shielded(scenario=doomed), lambda _: [0, 0])
    assert not column(infos, "shield_certified").any()


def test_a_plant_worse_than_assumed_is_reported_and_certified_again_when_it_coasts():
    env = shielded(assumed=0.2, theta=0.8, perturbation="random")
    env.reset(seed=0)
    assert env.step([0.2, 0])[4]["shield_certificate"] == "model_mismatch"
    assert env.step([0, 0])[4]["shield_certified"]


def test_a_step_that_does_harm_is_never_certified_even_when_theta_is_wrong():
    env, harmed = shielded(assumed=0.0, theta=0.9, perturbation="anti-brake"), 0
    for seed in range(40):
        last = episode(env, lambda _: [1, 0], seed)[-1]
        if last["outcome"] in ("debris", "los", "hard_contact"):
            harmed += 1
            assert not last["shield_certified"]
    assert harmed > 20


@pytest.mark.parametrize("seed", range(1, 35, 3))
def test_generated_missions_hold_under_the_audits_attacks(seed):
    counts = audit_mission(seed).counts
    assert counts["episodes"] >= 56
    assert counts["violations"] == counts["hard_contacts"] == counts["uncertified_episodes"] == 0
