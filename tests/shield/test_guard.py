import itertools

import gymnasium as gym
import numpy as np
import pytest

from experiments.missions import audit_imperfect_mission, audit_mission
from rtvcbf_gym import OnboardShield, RTVCBFShield, Scenario, make_agent, project
from rtvcbf_gym.envs.common import id_of
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.sim import kernels
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet
from tests.helpers import acting, column, episode
from tests.shield.rig import attack, case, guarded_fleet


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
@pytest.mark.parametrize("name", ["CubeSatDock-v0", "CubeSatDock3D-v0"])
def test_the_verdict_is_that_of_the_papers_program_and_so_is_an_unguarded_command(mode, name):
    theta = 0.5 if "3D" in name else 0.9
    env = RTVCBFShield(
        gym.make(name, policy_period=0.1, theta=theta, terminate_on_violation=False), mode
    )
    batch, seen = env.unwrapped._simulation.batch, set()
    for seed, action in enumerate([[1, 0.1, 0.1], [0.3, -0.6, 0.2], [0.5, 0.05, 0]]):
        env.reset(seed=seed)
        action = action[: env.action_space.shape[0]]
        for _ in range(900 if mode == "guarded" else 300):
            kernels.pose_rows(0, tuple(batch), env._shield.records)
            c1, c2 = (
                batch.rows["plain_offset"][0].copy(),
                batch.rows["normal"][0, :, : len(action)].copy(),
            )
            u0 = 0.3 * np.array(action) / max(1, np.linalg.norm(action))
            paper = project(u0, c1, c2, 0.0 if mode == "tvcbf" else theta, 0.3)
            _, _, ended, _, info = env.step(action)
            seen.add(info["shield_status"])
            assert info["shield_feasible"] == paper.feasible
            assert info["shield_required_thrust"] == pytest.approx(paper.required_thrust)
            if mode != "guarded":
                assert info["shield_status"] == paper.status
                np.testing.assert_allclose(0.3 * info["shield_action"], paper.u, atol=1e-10)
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
    with pytest.warns(UserWarning, match="no authority 11 m out"):
        env = shielded(theta=0.999)
    assert env.reset(seed=0)[1]["shield_certificate"] == "no_authority"
    assert env.step([0, 0])[4]["shield_certificate"] == "no_authority"


@pytest.mark.filterwarnings("ignore:.*no authority")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("scenario", "theta"),
    [
        (Scenario.load("random"), 0.9999),
        (Scenario.load("field").replace(thrusters={"minimum_impulse": 0.5}), 0.3),
        (Scenario.load("field").replace(disturbance=0.05, thrusters={"delay": 0.2}), 0.5),
    ],
    ids=["theta", "coarse pulses", "disturbance"],
)
def test_with_no_authority_the_guard_flies_as_rtvcbf(scenario, theta, seed):
    name, flown = id_of(scenario.dimensions, True), {}
    for mode in ("rtvcbf", "guarded"):
        env = gym.make(name, scenario=scenario, theta=theta, shield=mode)
        flown[mode] = episode(env, lambda _: [0.3, 0.05, -0.02][: scenario.dimensions], seed)
    assert set(column(flown["guarded"], "shield_certificate")) == {"no_authority"}
    for key in ("state", "shield_status"):
        np.testing.assert_array_equal(column(flown["guarded"], key), column(flown["rtvcbf"], key))


@pytest.mark.filterwarnings("ignore:.*no authority")
def test_with_no_authority_and_fine_pulses_it_sends_rtvcbfs_force_in_whole_pulses():
    scenario = Scenario.load("field").replace(disturbance=0.05)
    env = gym.make("CubeSatDock3DShielded-v0", scenario=scenario, policy_period=0.1).unwrapped
    paper, action = OnboardShield(scenario, env.theta, "rtvcbf"), np.array([0.3, 0.05, -0.02])
    info, ended, statuses = env.reset(seed=0)[1], False, set()
    paper.reset(env.mean_anomaly)
    while not ended:
        expected = paper.step(info["time"], info["estimate"], 0.3 * action, env.known_debris)
        _, _, terminated, truncated, info = env.step(action)
        ended, statuses = terminated or truncated, statuses | {expected.status}
        assert info["shield_certificate"] == "no_authority"
        assert info["shield_status"] == expected.status
        # One pulse may be carried into the tick, and one of the other sign out of it.
        pulses = 0.1 * (0.3 * info["shield_action"] - expected.u)
        assert np.abs(pulses).max() < 2 * scenario.thrusters.minimum_impulse
    assert {"passed", "corrected"} <= statuses


@pytest.mark.parametrize("name", ["field", "noisy-plane", "imperfect-2", "imperfect-7"])
def test_under_the_guard_the_thrusters_never_hold_a_remainder(name):
    scenario, theta = case(name)
    assert scenario.thrusters.minimum_impulse > 0
    fleet = guarded_fleet(scenario, theta, 24, policy_period=0.1)
    hostile, crafts, thrusted = attack(fleet), fleet.simulation.batch.crafts, False
    for tick in range(600):
        fleet.step(hostile() * (0.003 if tick % 200 < 50 else 1))  # Some ask for less than a pulse.
        assert not crafts["unfired"].any()
        thrusted |= fleet.simulation.batch.logs["delta_v"].any()
    assert thrusted


def test_a_command_of_less_than_a_pulse_adds_up_and_is_not_counted_as_corrected():
    env = gym.make("CubeSatDock3DShielded-v0", theta=0.3, policy_period=0.1)
    env.reset(seed=0)
    action = np.array([0.005, -0.002, 0.001])
    infos = [env.step(action)[4] for _ in range(60)]
    assert set(column(infos, "shield_status")) == {"passed"}
    assert not column(infos, "shield_intervened").any()
    pulse = env.unwrapped.scenario.thrusters.minimum_impulse / (0.1 * 0.3)  # as an action
    owed = np.cumsum(action - column(infos, "shield_action"), axis=0)
    assert 0.9 * pulse < np.abs(owed).max() < 1.001 * pulse


@pytest.mark.parametrize(("growth", "outcome"), [(0.2, "out_of_range"), (2.0, "debris")])
def test_debris_that_will_fill_the_cone_leaves_a_certificate_only_to_flee_it(growth, outcome):
    filling = Scenario(debris=[{"x": -5, "y": 0, "radius": 0.3, "growth": growth}])
    infos = episode(shielded(scenario=filling), lambda _: [0, 0])
    assert infos[-1]["outcome"] == outcome
    assert set(column(infos, "shield_certified")) == {outcome == "out_of_range"}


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


@pytest.mark.filterwarnings("ignore:.*cannot certify docking")
@pytest.mark.parametrize("theta", [0, 0.3, 0.5, 0.75])
def test_every_start_of_field_is_certified(theta):
    """Half of the values are put at an end of their ranges."""
    rng, count = np.random.default_rng(0), 2000
    fleet = started_fleet(range(count), scenario="field", theta=theta, shield="guarded")
    low, high = fleet.simulation.low, fleet.simulation.high
    shares = rng.random((count, len(low)))
    shares[: count // 2, 3:] = shares[: count // 2, 3:].round()
    fleet.start_from(low + (high - low) * shares)
    assert (fleet.simulation.batch.logs["certificate"] == CERTIFIED).all()


def late_detection(cluster):
    navigation = {"detection_range": 1.0}
    return shielded(scenario=Scenario(debris=[cluster], navigation=navigation), theta=0.3)


def test_a_cluster_that_is_detected_in_time_costs_no_certificate():
    infos = episode(late_detection({"x": -5, "y": 0.3, "radius": 0.3}), lambda _: [0.05, 0])
    assert column(infos, "shield_certified").all() and not column(infos, "cost").any()


def test_a_cluster_that_voids_the_plan_is_reported_in_every_episode_and_never_certified():
    env = late_detection({"x": -10, "y": 8, "vy": -0.4, "radius": 3})  # It sweeps the cone.
    for seed in range(2):
        infos = episode(env, lambda _: [0, 0], seed)
        seen = column(infos, "clearance_debris") < 0.95
        assert set(column(infos, "shield_certificate")[seen]) == {"new_debris"}
        assert column(infos, "shield_certified")[:9].all() and infos[-1]["outcome"] == "debris"


def test_a_plan_is_not_followed_after_a_step_that_went_round_the_shield():
    env = shielded(scenario="paper", theta=0.3)
    env.reset(seed=0, options={"state": [-6, -0.1, 0, 0]})
    assert env.step([0, 0])[4]["shield_certified"]
    for _ in range(3):
        env.unwrapped.step([1, 0])
    assert env.step([0, 0])[4]["shield_certificate"] == "no_escape"


def test_a_step_that_went_round_the_guard_and_may_have_left_a_remainder_lasts_until_a_reset():
    env = shielded(scenario=Scenario(thrusters={"minimum_impulse": 0.00055}), theta=0.3)
    env.reset(seed=0)
    env.unwrapped.step([0.001, 0])
    assert {env.step([0, 0])[4]["shield_certificate"] for _ in range(5)} == {"model_mismatch"}
    assert env.reset(seed=0)[1]["shield_certified"] and env.step([0, 0])[4]["shield_certified"]


@pytest.mark.parametrize("reach", [0.3, 1.0])
def test_the_guard_keeps_a_speed_at_which_it_can_stop_for_what_it_detects(reach):
    wall = {"x": -3, "y": 0, "radius": 1}
    scenario = Scenario(debris=[wall], navigation={"detection_range": reach}, horizon=300)
    env = shielded(scenario=scenario, theta=0.75, perturbation="anti-brake")
    infos = episode(env, lambda _: [1, 0])
    assert 0 < column(infos, "clearance_debris").min() < 0.1


@pytest.mark.parametrize("seed", [177, 353, 438])
def test_with_no_plan_after_a_late_detection_the_guard_still_keeps_clear(seed):
    """In these missions, clusters that are detected late void the plan."""
    counts = audit_imperfect_mission(seed).counts
    assert counts["new_debris_episodes"] > 0
    assert counts["violations"] == counts["hard_contacts"] == counts["lost_certificates"] == 0
