import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from rtvcbf_gym import RTVCBFShield, Scenario, make_agent
from tests.helpers import acting, column, episode

IDS = ["CubeSatDock-v0", "CubeSatDockShielded-v0"]
BUILDERS = {
    "bare": lambda: gym.make(IDS[0], perturbation="random"),
    "id": lambda: gym.make(IDS[1], perturbation="random", shield="rtvcbf", shield_theta=0.5),
    "wrapper": lambda: RTVCBFShield(gym.make(IDS[0], scenario=Scenario.load("random")), theta=0.8),
}


def hover(seen):
    return [-seen[2], -0.01 - seen[3] - seen[1]]


def steps(env, count=40):
    rng, out = np.random.default_rng(5), []
    for _ in range(count):
        observation, reward, terminated, truncated, _ = env.step(rng.uniform(-0.5, 1, 2))
        out.append([*observation, reward])
        if terminated or truncated:
            env.reset()
    return out


@pytest.mark.filterwarnings("ignore:.*non-interactive", "error:.*WARN")
@pytest.mark.parametrize("name", IDS)
def test_both_libraries_checks_pass(name):
    check_env(gym.make(name).unwrapped)
    sb3_check_env(gym.make(name))


@pytest.mark.parametrize("build", BUILDERS)
def test_a_seed_fixes_the_episode_and_the_spec_rebuilds_the_environment(build):
    env, other = BUILDERS[build](), gym.make(BUILDERS[build]().spec)
    env.reset(seed=1), other.reset(seed=1)
    first = steps(env)
    assert steps(other) == first
    env.reset(seed=1), other.reset(seed=2)
    assert steps(env) == first != steps(other)


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env, 5))])
def test_a_copy_made_in_mid_episode_flies_on_alone(build, clone):
    env = BUILDERS[build]()
    env.reset(seed=3)
    steps(env, 7)
    other = clone(env)
    assert steps(other, 300) == steps(env, 300)


def test_seeds_pair_across_theta_perturbation_and_shield():
    first = gym.make(IDS[0], theta=0.1, perturbation="none").reset(seed=9)[0]
    np.testing.assert_array_equal(gym.make(IDS[1]).reset(seed=9)[0], first)


def test_the_observation_holds_what_its_table_says():
    clusters = [
        {"x": -2, "y": 0, "radius": 0.1},
        {"x": -8, "y": 0.2, "radius": 0.3, "vx": 0.001, "vy": -0.002, "growth": 0.0005},
        {"x": -1, "y": 0, "radius": 0.1},
        {"x": -2, "y": 0, "radius": 0.1},
    ]
    env = gym.make(IDS[0], scenario=Scenario(debris=clusters))
    seen = env.reset(options={"state": [-10, 0.5, 0.02, -0.01]})[0]
    slope = np.tan(np.radians(10))
    width, cone = 0.05 + 5 * slope, 0.05 + 10 * slope
    wall, gap = (cone - 0.5) * np.cos(np.radians(10)), np.hypot(2, 0.3) - 0.3
    craft = [-1, 0.5 / width, 0.2, -0.1, 1, 0.5 / cone, wall / width, 1 / 21]
    nearest = [1, 0.4, -0.3 / width, 0.3 / width, 1 / (1 + 2 * gap / width), 0.4, -0.8, 0.2]
    np.testing.assert_allclose(seen[:16], craft + nearest, rtol=1e-6)
    np.testing.assert_allclose(seen[[17, 25]], 1.6)
    assert not gym.make(IDS[0]).reset(seed=0)[0][16:].any()


@pytest.mark.parametrize(
    ("action", "outcome"),
    [(None, "timeout"), ([-1, 0], "out_of_range"), ([0, 1], "los"), ([0.1, 0], "debris")],
)
def test_each_ending_has_its_name_and_only_the_timeout_truncates(action, outcome):
    env = gym.make(IDS[0], scenario="paper", perturbation="none")
    *before, last = episode(
        env, lambda seen: action or hover(seen), options={"state": [-7, -0.1, 0, 0]}
    )
    assert last["outcome"] == outcome and {info["outcome"] for info in before} == {"running"}
    assert last["truncated"] == (outcome == "timeout") == (not last["terminated"])
    assert last["cost"] == (outcome in ("los", "debris")) and not column(before, "cost").any()
    assert (last["time"] == 600) == (outcome == "timeout")
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0, 0])


def test_without_termination_each_step_in_the_debris_costs():
    env = gym.make(IDS[0], scenario="paper", perturbation="none", terminate_on_violation=False)
    infos = episode(env, acting(make_agent("lqr", env)))
    assert infos[-1]["outcome"] == "docked"
    assert column(infos, "cost").sum() == (column(infos, "clearance_debris") < 0).sum() > 10


def test_docking_pays_more_than_hovering_or_crashing_at_any_point():
    env = gym.make(IDS[0], scenario=Scenario(), perturbation="none")
    lqr = acting(make_agent("lqr", env))

    def total(policy):
        infos = episode(env, policy)
        terms = sum(column(infos, key) for key in infos[0] if key.startswith("reward_"))
        np.testing.assert_allclose(terms, column(infos, "reward"))
        return terms.sum(), infos[-1]["outcome"]

    docking, outcome = total(lqr)
    assert outcome == "docked"
    for x in (-2.0, -0.5, -0.03):
        for then in (hover, lambda _: [0, 1], lambda _: [1, 0], lambda _: [-1, 0]):
            switched = []

            def policy(seen, x=x, then=then, switched=switched):
                switched += [True] * bool(seen[0] > x)
                return then(seen) if switched else lqr(seen)

            other, outcome = total(policy)
            assert outcome != "docked" and other < docking - 5


def test_reward_weights_replace_the_defaults_by_name():
    env = gym.make(IDS[0], reward_weights={"fuel": 1, "time": 0, "progress": 0})
    env.reset(seed=0)
    _, reward, _, _, info = env.step([1, 0])
    assert reward == pytest.approx(-0.075) == -info["delta_v"]


@pytest.mark.parametrize(
    "action", [[3, 4], (0.6, 0.8), np.array([6e307, 8e307]), np.float32([1.5, 2]), np.array([3, 4])]
)
def test_a_finite_action_outside_the_ball_is_scaled_in(action):
    env = gym.make(IDS[1], disable_env_checker=True)
    env.reset(seed=0)
    np.testing.assert_allclose(env.step(action)[4]["shield_action"], [0.6, 0.8])


@pytest.mark.parametrize("build", BUILDERS)
@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([np.nan, 0], "the action must be finite, got nan"),
        (np.float32([0, np.inf]), "the action must be finite, got inf"),
        (np.zeros((1, 2)), r"must have shape \(2,\), got shape \(1, 2\)"),
        (0.5, r"must have shape \(2,\)"),
        (["1", "0"], "real numbers"),
        (None, "real numbers"),
    ],
)
def test_a_bad_action_is_named_and_changes_nothing(build, action, message):
    env, other = BUILDERS[build](), BUILDERS[build]()
    env.reset(seed=0), other.reset(seed=0)
    steps(env, 2), steps(other, 2)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert steps(env) == steps(other)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"theta": 1}, r"theta must be a number in \[0, 1\), got 1"),
        ({"theta": -0.1}, "got -0.1"),
        ({"shield_theta": "0.5"}, "the shield's theta"),
        ({"scenario": "papr"}, "unknown scenario 'papr' .did you mean 'paper'"),
        ({"perturbation": "worst"}, "unknown perturbation 'worst'.*choose from none, worst-debris"),
        ({"policy_period": 0.25}, "whole multiple of the 0.1 s tick, got 0.25"),
        ({"policy_period": 0}, "policy_period"),
        ({"shield": "cbf"}, "unknown shield 'cbf'"),
        ({"alpha": 0}, "alpha"),
        ({"reward_weights": {"fule": 1}}, "unknown reward term 'fule'"),
        ({"terminate_on_violation": "no"}, "True or False"),
    ],
)
def test_bad_keywords_are_named(keywords, message):
    with pytest.raises(ValueError, match=message):
        gym.make(IDS[1], **keywords)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"state": [-5, -0.1, 0, 0]}, r"inside debris\[0\]"),
        ({"state": [-1, 1, 0, 0]}, "outside the line-of-sight cone"),
        ({"state": [1, 0, 0, 0]}, "below 0"),
        ({"state": [-9, 0]}, "shape"),
        ({"stat": [-9, 0, 0, 0]}, "unknown reset option 'stat'"),
    ],
)
def test_a_refused_start_changes_nothing(options, message):
    env, other = (gym.make(IDS[0], scenario="paper") for _ in range(2))
    env.reset(seed=0), other.reset(seed=0)
    for seed in (None, 4):
        with pytest.raises(ValueError, match=message):
            env.reset(seed=seed, options=options)
    assert steps(env, 100) == steps(other, 100)


@pytest.mark.parametrize("name", IDS)
def test_a_callable_perturbation_flies_as_the_named_one_that_it_copies(name):
    def anti_brake(u, t, state):
        return 0.75 * np.linalg.norm(u) * state[2:] / max(np.linalg.norm(state[2:]), 1e-300)

    env, other = (gym.make(name, perturbation=phi) for phi in (anti_brake, "anti-brake"))
    env.reset(seed=0), other.reset(seed=0)
    np.testing.assert_allclose(steps(env, 25), steps(other, 25), atol=1e-6)


@pytest.mark.parametrize(
    ("late", "message"),
    [([0.1, 0], "left the sector at t = 0.5 s: .w. = 0.1 N.*0.0225 N"), ([np.nan, 0], "finite")],
)
def test_a_callable_that_leaves_the_sector_in_mid_step_changes_nothing(late, message):
    broken = [True]
    env = gym.make(IDS[1], perturbation=lambda u, t, _: late if t > 0.45 and broken else [0, 0])
    other = gym.make(IDS[1], perturbation="none")
    env.reset(seed=0), other.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.step([0.1, 0])
    broken.clear()
    assert steps(env, 5) == steps(other, 5)
