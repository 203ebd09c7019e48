import pickle

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env as sb3_make_vec_env

from rtvcbf_gym import RTVCBFShield, Scenario, VelocityAction
from rtvcbf_gym.agents.introspection import assumed_thetas
from rtvcbf_gym.sb3 import make_vec_env
from tests.helpers import column, episode

BARE, SHIELDED = "CubeSatDock-v0", "CubeSatDockShielded-v0"
SHORT = {"scenario": Scenario.load("random").replace(horizon=25.0), "perturbation": "gain"}
RAM = np.float32([1, 0.3])
SINGLES = {
    "bare": lambda theta: gym.make(BARE, theta=theta, **SHORT),
    "id": lambda theta: gym.make(SHIELDED, theta=theta, **SHORT),
    "id, apart": lambda theta: gym.make(SHIELDED, theta=theta, shield_theta=0.8, **SHORT),
    "wrapper": lambda theta: RTVCBFShield(gym.make(BARE, theta=theta, **SHORT)),
    "wrapper, apart": lambda theta: RTVCBFShield(gym.make(BARE, theta=theta, **SHORT), theta=0.8),
}


def flight(env):
    return episode(env, lambda _: RAM)


@pytest.mark.parametrize("kind", SINGLES)
def test_the_running_episode_keeps_its_theta_and_the_next_flies_as_if_made_with_the_new(kind):
    env, old, new = (SINGLES[kind](theta) for theta in (0.2, 0.2, 0.7))
    env.reset(seed=0), old.reset(seed=0)
    env.unwrapped.set_theta(0.7)
    env = pickle.loads(pickle.dumps(env, 5))
    for _ in range(3):
        np.testing.assert_equal(env.step(RAM), old.step(RAM))
    assert assumed_thetas(env, 1) == (0.8 if "apart" in kind else 0.2)
    np.testing.assert_equal(flight(env), flight(new))
    assert assumed_thetas(env, 1) == (0.8 if "apart" in kind else 0.7)
    assert env.get_wrapper_attr("theta") == 0.7
    assert flight(old)[-1]["state"][0] != flight(new)[-1]["state"][0]


def test_a_wrappers_shield_follows_a_reset_that_it_did_not_see():
    env = SINGLES["wrapper"](0.2)
    env.reset(seed=0)
    env.unwrapped.set_theta(0.7)
    env.unwrapped.reset(seed=0)
    assert env.shield_theta == 0.7


def native(**keywords):
    return gym.make_vec(SHIELDED, 2, **SHORT, **keywords)


def sync(mode="sync", **keywords):
    return gym.make_vec(SHIELDED, 2, mode, **SHORT, **keywords)


def ours(**keywords):
    return make_vec_env(2, **SHORT, **keywords)


def dummy(**keywords):
    return sb3_make_vec_env(SHIELDED, 2, env_kwargs=SHORT | keywords)


def restart(envs):
    if isinstance(envs, gym.vector.VectorEnv):
        return envs.reset(seed=0)
    envs.seed(0)
    return envs.reset()


def each(envs, thetas):
    for i, theta in enumerate(thetas):
        envs.set_attr("theta", theta, i)


@pytest.mark.parametrize(
    ("make", "change", "thetas"),
    [
        (native, lambda envs: envs.set_theta(np.float32(0.5)), [0.5, 0.5]),
        (native, lambda envs: envs.set_theta([0.5, 0]), [0.5, 0]),
        (native, lambda envs: setattr(envs, "theta", np.array(0.5)), [0.5, 0.5]),
        (native, lambda envs: envs.call("set_theta", 0.5), [0.5, 0.5]),
        (native, lambda envs: envs.set_attr("theta", [0.5, 0]), [0.5, 0]),
        (sync, lambda envs: envs.call("set_theta", 0.5), [0.5, 0.5]),
        (sync, lambda envs: envs.set_attr("theta", [0.5, 0]), [0.5, 0]),
        (lambda: sync("async"), lambda envs: envs.call("set_theta", 0.5), [0.5, 0.5]),
        (ours, lambda envs: envs.env_method("set_theta", 0.5, indices=1), [0.75, 0.5]),
        (ours, lambda envs: envs.env_method("set_theta", value=[0.5, 0]), [0.5, 0]),
        (ours, lambda envs: envs.env_method("set_wrapper_attr", "theta", 0.5), [0.5, 0.5]),
        (ours, lambda envs: each(envs, [0.5, 0]), [0.5, 0]),
        (dummy, lambda envs: envs.env_method("set_theta", 0.5, indices=1), [0.75, 0.5]),
        (dummy, lambda envs: each(envs, [0.5, 0]), [0.5, 0]),
    ],
)
def test_each_way_to_change_a_batchs_theta_reaches_plant_and_shield(make, change, thetas):
    envs, expected, actions = make(), native(theta=thetas), np.tile(RAM, (2, 1))
    restart(envs)
    change(envs)
    assert assumed_thetas(envs, 2).tolist() == [0.75, 0.75]
    restart(envs), restart(expected)
    assert list(envs.get_attr("theta")) == list(envs.get_attr("shield_theta")) == thetas
    for _ in range(12):
        np.testing.assert_array_equal(envs.step(actions)[0], expected.step(actions)[0])
    envs.close()


def test_each_copy_changes_at_its_own_automatic_reset():
    envs = gym.make_vec(SHIELDED, 2, theta=0.1, autoreset_mode="SameStep")
    envs.reset(seed=0, options={"state": [[-14.999, 0, -0.5, 0], [-9, 0, 0, 0]]})
    envs.set_theta(0.6)
    assert envs.step(np.zeros((2, 2)))[2].tolist() == [True, False]
    assert envs.theta.tolist() == envs.shield_theta.tolist() == [0.6, 0.1]


def test_set_attr_and_set_theta_can_take_turns_and_get_attr_stays_true():
    envs = dummy()
    for theta, by_attribute in ((0.1, True), (0.2, False), (0.1, True), (0.3, True), (0, False)):
        envs.set_attr("theta", theta) if by_attribute else envs.env_method("set_theta", theta)
        for _ in range(2):
            envs.reset()
            assert envs.get_attr("theta") == [theta] * 2 == [e.unwrapped.theta for e in envs.envs]


@pytest.mark.parametrize("kind", ["bare", "id", "wrapper"])
def test_theta_assigned_to_the_outermost_wrapper_takes_effect(kind):
    env = SINGLES[kind](0.2)
    env.theta = 0.7
    np.testing.assert_equal(flight(env), flight(SINGLES[kind](0.7)))


def test_our_wrappers_pass_theta_on_as_it_is_assigned():
    for env in (SINGLES["wrapper"](0.2), VelocityAction(SINGLES["id"](0.2))):
        with pytest.raises(ValueError, match="theta"):
            env.theta = 1.5
        env.theta = 0.7
        env.unwrapped.reset()
        assert env.unwrapped.theta == 0.7


def test_a_users_own_attributes_are_left_alone():
    class Noise(gym.Wrapper):
        theta = alpha = None

        def reset(self, **keywords):
            self.theta, self.alpha = 0.15, 3
            return super().reset(**keywords)

    class Labelled(RTVCBFShield):
        def __init__(self, env):
            self.mode = self.theta = self.alpha = "mine"
            super().__init__(env)

    env = Labelled(Noise(gym.make(BARE)))
    assert column(flight(env), "shield_certified").all()
    assert (env.unwrapped.theta, env.env.theta, env.mode) == (0.75, 0.15, "mine")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("scenario", "paper"),
        ("perturbation", "none"),
        ("navigation_error", "none"),
        ("policy_period", 2.0),
        ("terminate_on_violation", False),
        ("reward_weights", {"fuel": 0}),
        ("shield", "tvcbf"),
        ("shield_theta", 0.1),
        ("alpha", 2.0),
        ("solver", "clarabel"),
        ("correction_penalty", 1.0),
    ],
)
def test_our_environments_and_wrappers_refuse_any_other_setting(name, value):
    single, batch, vec_env = gym.make(SHIELDED), native(), ours()
    for assign in (
        lambda: setattr(single.unwrapped, name, value),
        lambda: single.set_wrapper_attr(name, value),
        lambda: RTVCBFShield(gym.make(BARE)).set_wrapper_attr(name, value),
        lambda: setattr(RTVCBFShield(gym.make(BARE)), name, value),
        lambda: setattr(VelocityAction(gym.make(BARE)), name, value),
        lambda: setattr(batch, name, value),
        lambda: batch.set_attr(name, value),
        lambda: setattr(vec_env, name, value),
        lambda: vec_env.set_attr(name, value),
    ):
        with pytest.raises(AttributeError, match=f"cannot set '{name}'"):
            assign()


@pytest.mark.parametrize(("name", "value"), [("scenario", "paper"), ("shield", "tvcbf")])
def test_a_setting_left_on_a_librarys_wrapper_is_refused_at_the_next_reset(name, value):
    single, envs = gym.make(SHIELDED), dummy()
    setattr(single, name, value)
    envs.set_attr(name, value, 1)
    for env in (single, envs):
        with pytest.raises(AttributeError, match=f"cannot set '{name}'"):
            env.reset()
        env.reset()
    assert envs.get_attr(name, 1) == envs.get_attr(name, 0)
    assert single.get_wrapper_attr(name) == getattr(single.unwrapped, name)


def test_a_librarys_wrapper_may_be_given_the_value_that_a_setting_has():
    env = gym.make(SHIELDED)
    env.scenario, env.shield, env.policy_period = "random", "guarded", 1
    assert env.reset(seed=0)[1]["shield_certified"]


def test_a_shields_setting_on_the_wrapper_of_a_bare_environment_is_refused_by_name():
    env = gym.make(BARE)
    env.alpha = 2.0
    with pytest.raises(AttributeError, match="cannot set 'alpha'"):
        env.reset()


def test_other_assignments_that_would_do_nothing_raise():
    with pytest.raises(AttributeError, match="given its own"):
        SINGLES["wrapper, apart"](0.2).theta = 0.9
    with pytest.raises(AttributeError, match="cannot set 'mode'"):
        SINGLES["wrapper"](0.2).mode = "tvcbf"
    with pytest.raises(AttributeError, match="cannot set 'gain'"):
        VelocityAction(gym.make(BARE)).gain = 1.0
    with pytest.raises(ValueError, match="read-only"):
        native().theta[0] = 0.1
    with pytest.raises(TypeError, match="item assignment"):
        native().reward_weights["fuel"] = 0.0


@pytest.mark.parametrize("value", [1.0, np.nan, "0.5", None, True, [0.1, 1.5], [0.1] * 3])
def test_a_bad_theta_is_named_and_changes_nothing(value):
    for env in (gym.make(SHIELDED).unwrapped, native()):
        with pytest.raises(ValueError, match="theta"):
            env.set_theta(value)
        env.reset()
        assert np.all(env.theta == 0.75)
