import copy
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from rtvcbf_gym import Scenario
from tests.helpers import python

SHORT = Scenario.load("random").replace(horizon=12.0)
SHIELDED = "rtvcbf_gym:CubeSatDockShielded-v0"


def assert_same_info(ours, theirs):
    for key, value in theirs.items():
        if key == "final_info":
            assert_same_info(ours[key], value)
        else:
            plain = value.dtype != object
            same = np.testing.assert_array_equal if plain else np.testing.assert_equal
            same(*(found if plain else list(found) for found in (ours[key], value)), key)
    assert not any(ours[key].any() for key in ours.keys() - theirs.keys() if key.startswith("_"))


@pytest.mark.parametrize("mode", list(AutoresetMode))
@pytest.mark.parametrize(
    ("name", "keywords"),
    [("CubeSatDock-v0", {}), (SHIELDED, {}), (SHIELDED, {"max_episode_steps": 7})],
)
def test_it_matches_gymnasiums_own_vector_of_single_environments(mode, name, keywords):
    ours = gym.make_vec(name, 6, scenario=SHORT, autoreset_mode=mode, **keywords)
    theirs = gym.make_vec(name, 6, "sync", {"autoreset_mode": mode}, scenario=SHORT, **keywords)
    assert type(ours).__name__ == "CubeSatDockVectorEnv"
    (seen, info), (expected, their_info) = ours.reset(seed=11), theirs.reset(seed=11)
    rng, endings = np.random.default_rng(0), np.zeros(2)
    for _ in range(40):
        np.testing.assert_array_equal(seen, expected)
        assert_same_info(info, their_info)
        actions = rng.uniform(-1, 1, (6, 2)).astype(np.float32)
        seen, *flags, info = ours.step(actions)
        expected, *their_flags, their_info = theirs.step(actions)
        np.testing.assert_array_equal(flags, their_flags)
        ended = flags[1] | flags[2]
        endings += np.sum(flags[1:], axis=1)
        if mode is AutoresetMode.DISABLED and ended.any():
            assert_same_info(info, their_info)
            seen, info = ours.reset(options={"reset_mask": ended.copy()})
            expected, their_info = theirs.reset(options={"reset_mask": ended.copy()})
    assert endings.sum() >= 18 and endings[1] and (endings[0] or name == SHIELDED)


def test_threads_and_copies_change_no_result(monkeypatch):
    env = gym.make_vec(SHIELDED, 700)
    env.reset(seed=0)
    results = []
    for threads, twin in (("1", copy.deepcopy(env)), ("4", env)):
        monkeypatch.setenv("RTVCBF_THREADS", threads)
        results.append([twin.step(np.full((700, 2), 0.5))[0] for _ in range(30)])
    np.testing.assert_array_equal(*results)


def test_one_bad_action_or_start_leaves_every_copy_as_it_was():
    env = gym.make_vec(SHIELDED, 3)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=r"got nan at index \[2, 1\]"):
        env.step([[1, 0], [1, 0], [0, np.nan]])
    with pytest.raises(ValueError, match=r"shape \(3, 2\)"):
        env.step([1, 0])
    with pytest.raises(ValueError, match="outside the line-of-sight cone"):
        env.reset(options={"state": [[-9, 0, 0, 0], [-9, 0, 0, 0], [-9, 5, 0, 0]]})
    np.testing.assert_array_equal(env.step(np.ones((3, 2)))[0], twin.step(np.ones((3, 2)))[0])
    np.testing.assert_array_equal(env.reset()[0], twin.reset()[0])


def test_each_copy_can_have_its_own_theta():
    env = gym.make_vec(SHIELDED, 2, theta=[0.1, 0.9])
    single = gym.make(SHIELDED, theta=0.9)
    env.reset(seed=4), single.reset(seed=5)
    for _ in range(30):
        np.testing.assert_array_equal(env.step(np.ones((2, 2)))[0][1], single.step([1, 1])[0])


def test_async_vector_env_works_under_spawn():
    env = gym.make_vec(SHIELDED, 1, "async", {"context": "spawn"})
    native = gym.make_vec(SHIELDED, 1)
    env.reset(seed=0), native.reset(seed=0)
    np.testing.assert_array_equal(env.step(np.ones((1, 2)))[0], native.step(np.ones((1, 2)))[0])
    env.close()


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_fork_after_threaded_steps_goes_on_with_threads_of_its_own():
    python(
        """
import os, signal, gymnasium as gym, numpy as np, rtvcbf_gym
os.environ["RTVCBF_THREADS"] = "2"
env = gym.make_vec("CubeSatDockShielded-v0", 600)
env.reset(seed=0)
env.step(np.ones((600, 2)))
if os.fork() == 0:
    signal.alarm(60)
    os._exit(int((env.step(np.ones((600, 2)))[4]["time"] != 2).any()))
assert os.wait()[1] == 0
"""
    )
