import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3.common import env_checker

from rtvcbf_gym import OnboardShield, RTVCBFShield, Scenario, VelocityAction
from rtvcbf_gym.sb3 import make_vec_env
from tests.envs.test_vector import assert_same_info
from tests.helpers import column, episode

BARE, SHIELDED = IDS = "CubeSatDockLidar-v0", "CubeSatDockLidarShielded-v0"
FIELD = Scenario.load("field")
EXACT = FIELD.replace(navigation={}, thrusters={}, disturbance=0.0, debris=[])
ACROSS = st.floats(-0.9, 0.9)


def among(*spheres):
    return EXACT.replace(debris=[dict(zip((*"xyz", "radius"), s, strict=True)) for s in spheres])


def seen_from(place, scenario, **keywords):
    env = gym.make(BARE, scenario=scenario, **keywords)
    return env.reset(seed=0, options={"state": [*place, 0, 0, 0]})[0]


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize("name", IDS)
def test_both_libraries_checkers_pass(name):
    check_env(gym.make(name).unwrapped)
    env_checker.check_env(gym.make(name))


@pytest.mark.parametrize("name", IDS)
def test_a_batch_agrees_with_single_environments(name):
    brief = FIELD.replace(horizon=153.0)
    ours, theirs = (gym.make_vec(name, 4, mode, scenario=brief) for mode in (None, "sync"))
    assert type(ours).__name__ == "CubeSatDockLidarVectorEnv"
    np.testing.assert_array_equal(ours.reset(seed=3)[0], theirs.reset(seed=3)[0])
    endings = 0
    for actions in np.random.default_rng(0).uniform(-1.2, 1.2, (70, 4, 3)):
        (*got, info), (*expected, their_info) = ours.step(actions), theirs.step(actions)
        np.testing.assert_equal(got, expected)
        assert_same_info(info, their_info)
        endings += np.sum(got[2] | got[3])
    assert endings >= 8


def test_every_way_to_add_the_guard_flies_the_same_episode():
    own = functools.partial(OnboardShield, mode="guarded")
    envs = gym.make(SHIELDED), RTVCBFShield(gym.make(BARE)), gym.make(SHIELDED, shield=own)
    first, wrapped, plugged = (episode(env, lambda _: [1.0, 0.3, 0.0], seed=2) for env in envs)
    assert column(first, "reward_correction").min() < 0 and not column(first, "cost").any()
    for key in ("state", "reward", "executed_action"):
        np.testing.assert_array_equal(column(first, key), column(wrapped, key), key)
    np.testing.assert_array_equal(column(first, "state"), column(plugged, "state"))
    batch = make_vec_env(1, seed=2, scenario="field", interface="lidar")
    batch.reset()
    for info in first:
        np.testing.assert_array_equal(
            batch.step(np.array([[1.0, 0.3, 0.0]]))[3][0]["state"], info["state"]
        )


def test_it_has_the_3d_ids_info_keys_and_episodes():
    envs = gym.make(SHIELDED), gym.make("CubeSatDock3DShielded-v0")
    ours, theirs = (env.reset(seed=5)[1] for env in envs)
    np.testing.assert_equal(ours, theirs)
    np.testing.assert_array_equal(*(env.unwrapped.known_debris for env in envs))
    ours, theirs = (env.step([0.0, 0.0, 0.0])[4] for env in envs)
    assert ours.keys() == theirs.keys() and (ours["time"], theirs["time"]) == (5.0, 1.0)


@settings(max_examples=20)
@given(y=ACROSS, z=ACROSS, sphere=st.tuples(st.floats(-7.0, -3.0), ACROSS, ACROSS))
def test_each_ray_has_the_range_that_stepping_along_it_finds(y, z, sphere):
    craft, spheres = np.array([-9.0, y, z]), [(*sphere, 0.7), (-5.0, 0.0, 0.0, 0.4)]
    ahead = np.array([EXACT.port.half_width, 0.0, 0.0]) - craft
    ahead /= np.linalg.norm(ahead)
    around = np.cross(ahead, [0.0, y, z] if np.hypot(y, z) > 1e-100 else [0.0, 1.0, 0.0])
    around /= np.linalg.norm(around)
    outward, ranges = np.cross(around, ahead), np.arange(0.0, 9.0, 0.001)
    expected = []
    for slope, count in ((0, 1), (0.09, 6), (0.22, 12), (0.45, 12), (1.1, 12)):
        for angle in np.arange(count) * 2 * np.pi / count:
            ray = ahead + slope * (np.cos(angle) * outward + np.sin(angle) * around)
            points = craft + np.outer(ranges, ray / np.linalg.norm(ray))
            hit = sum(np.linalg.norm(points - s[:3], axis=1) < s[3] for s in spheres) > 0
            expected.append(np.exp(-ranges[hit][0] / 4.0) if hit.any() else 0.0)
    np.testing.assert_allclose(seen_from(craft, among(*spheres))[10:], expected, atol=5e-4)


def test_the_observation_is_made_from_the_estimate_and_the_detected_clusters():
    world = among((-6.0, 0.2, 0.0, 0.5)).replace(navigation={"position": 0.2})

    def seen(y, error, scenario=world):
        return seen_from([-9, y, 0], scenario, navigation_error=lambda *_: [0, error, 0, 0, 0, 0])

    np.testing.assert_allclose(seen(0.3, 0.1), seen(0.5, -0.1), atol=1e-6)
    assert abs(seen(0.3, 0.1) - seen(0.3, -0.1))[10:].max() > 0.1
    unseen = world.replace(navigation={"position": 0.2, "detection_range": 1.0})
    assert not seen(0.3, 0.1, unseen)[10:].any()


@pytest.mark.parametrize(
    ("action", "velocity"),
    [([1, 0, 0], [0.08, 0, 0]), ([-1, 0, 0], [0, 0, 0]), ([0, 0.5, 0], [0.04, 0.0075, 0])],
)
def test_the_craft_takes_on_the_velocity_that_the_action_names(action, velocity):
    env = gym.make(BARE, scenario=EXACT, theta=0.0)
    env.reset(seed=0, options={"state": [-12, 0.01, 0, 0.02, 0, 0]})
    states = [env.step(action)[4]["state"] for _ in range(4)]
    np.testing.assert_allclose(states[-1][3:], velocity, atol=2e-3)  # The drift leaves that.


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        (SHIELDED, {}),
        ("CubeSatDock3DShielded-v0", {}),
        ("CubeSatDockShielded-v0", {"action": "velocity"}),
    ],
)
def test_the_executed_action_is_the_action_unless_the_shield_changed_it(name, keywords):
    env, bare = (gym.make(name, shield=shield, **keywords) for shield in ("guarded", "none"))
    action = np.float32([0.9, 0.3, -0.2][: env.action_space.shape[0]])
    infos = episode(env, lambda _: action, seed=1)
    executed, changed = column(infos, "executed_action"), column(infos, "shield_intervened")
    assert changed.any() and not changed.all() and all(a in env.action_space for a in executed)
    assert (executed[~changed] == action).all()
    assert np.median(abs(executed[changed] - action).max(axis=1)) > 0.05
    assert (column(episode(bare, lambda _: action), "executed_action") == action).all()


def test_with_no_shield_the_executed_actions_follow_the_shielded_flight():
    world = among((-6.0, 0.0, 0.0, 0.5))
    start = {"options": {"state": [-8, 0.05, 0, 0, 0, 0]}}
    infos = episode(gym.make(SHIELDED, scenario=world, theta=0.0), lambda _: [1, 0, 0], **start)

    def miss(actions):
        env = gym.make(BARE, scenario=world, theta=0.0, terminate_on_violation=False)
        env.reset(seed=0, **start)
        states = [env.step(action)[4]["state"] for action in actions]
        return np.linalg.norm(states[-1] - infos[len(actions) - 1]["state"])

    assert miss(column(infos, "executed_action")[:9]) < 0.2 * miss([[1, 0, 0]] * 9)


def test_pictures_show_the_rays():
    envs = [gym.make(name, render_mode="rgb_array") for name in (BARE, "CubeSatDock3D-v0")]
    for env in envs:
        env.reset(seed=0)
    assert (envs[0].render() != envs[1].render()).any(axis=2).sum() > 2000


def test_what_the_lidar_ids_cannot_take_is_refused():
    with pytest.raises(ValueError, match="dimensions = 2"):
        gym.make(BARE, scenario="random")
    with pytest.raises(ValueError, match="needs a 3-D scenario"):
        make_vec_env(2, interface="lidar", scenario="random")
    with pytest.raises(ValueError, match="top_speed cannot be chosen"):
        gym.make(BARE, top_speed=2)
    with pytest.raises(ValueError, match="already a velocity"):
        VelocityAction(gym.make(BARE))
    env = gym.make(SHIELDED)
    env.reset(seed=0)
    with pytest.raises(ValueError, match="nan"):
        env.step([0.0, np.nan, 0.0])
    assert env.step([0.0, 0.0, 0.0])[4]["time"] == 5.0
