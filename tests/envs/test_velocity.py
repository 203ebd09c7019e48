import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from rtvcbf_gym import RTVCBFShield, Scenario, VelocityAction
from rtvcbf_gym.envs.velocity import VelocityBox, VelocityLoop
from rtvcbf_gym.sb3 import make_vec_env
from tests.helpers import column, episode

BARE, SHIELDED = "CubeSatDock-v0", "CubeSatDockShielded-v0"
SHORT = Scenario.load("random").replace(horizon=12.0)
LOOP = {"top_speed": 2.0, "gain": 0.8}


@pytest.mark.parametrize("period", [0.1, 2.0])
def test_the_velocity_error_decays_at_the_gain(period):
    env = gym.make(BARE, theta=0, policy_period=period, action="velocity", **LOOP)
    env.reset(seed=0)
    for _ in range(round(2 / period)):
        state = env.step([0.4, -0.2])[4]["state"]
    # The docking speed is 0.05 m/s. The orbit's Coriolis term adds up to 2e-4 m/s in that time.
    expected = np.array([0.04, -0.02]) * (1 - np.exp(-0.8 * 2))
    np.testing.assert_allclose(state[2:], expected, atol=2e-4)


def test_every_batch_flies_as_the_wrapper_does_across_resets():
    keywords = {"scenario": SHORT, "action": "velocity", **LOOP}
    same_step = {"autoreset_mode": "SameStep"}
    native = gym.make_vec(SHIELDED, 3, **same_step, **keywords)
    sync = gym.make_vec(SHIELDED, 3, "sync", same_step, **keywords)
    sb3 = make_vec_env(3, seed=7, **keywords)
    for space in (native.single_action_space, sync.single_action_space, sb3.action_space):
        assert isinstance(space, VelocityBox) and space.loop == VelocityLoop(**LOOP)
    single = VelocityAction(gym.make(SHIELDED, scenario=SHORT), **LOOP)
    native.reset(seed=7), sync.reset(seed=7), sb3.reset(), single.reset(seed=9)
    for actions in np.random.default_rng(0).uniform(-1.5, 1.5, (30, 3, 2)).astype(np.float32):
        expected, _, terminated, truncated, _ = single.step(actions[2])
        if terminated or truncated:
            expected, _ = single.reset()
        for batch in (native, sync, sb3):
            np.testing.assert_array_equal(batch.step(actions)[0][2], expected)


def test_the_order_of_the_loop_and_the_shield_does_not_matter():
    first, *others = (
        episode(env, lambda _: [1, 0.4])
        for env in (
            VelocityAction(RTVCBFShield(gym.make(BARE))),
            RTVCBFShield(VelocityAction(gym.make(BARE))),
            RTVCBFShield(gym.make(BARE, action="velocity")),
            gym.make(SHIELDED, action="velocity"),
        )
    )
    assert column(first, "shield_intervened").any()
    np.testing.assert_equal(others, [first] * 3)


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
@pytest.mark.parametrize(
    "make",
    [lambda: VelocityAction(gym.make(BARE)), lambda: gym.make(SHIELDED, action="velocity")],
)
def test_both_libraries_checks_pass_with_velocities(make):
    check_env(make(), skip_render_check=True)
    sb3_check_env(make())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: VelocityAction(gym.make_vec(BARE, 2)), 'action="velocity"'),
        (lambda: VelocityAction(make_vec_env(2)), 'action="velocity"'),
        (lambda: VelocityAction(gym.make(BARE, action="velocity")), "already a velocity"),
        (lambda: VelocityAction(gym.wrappers.ClipAction(VelocityAction(gym.make(BARE)))), "alread"),
        (lambda: gym.make_vec(BARE, 2, action="speed"), "choose from thrust, velocity"),
        (lambda: gym.make(BARE, gain=1), 'gain can only be given with action="velocity"'),
        (lambda: make_vec_env(2, action="velocity", top_speed=0), "top_speed"),
    ],
)
def test_a_bad_loop_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_an_infinite_velocity_is_refused_and_not_clipped():
    single, batch = gym.make(BARE, action="velocity"), gym.make_vec(BARE, 1, action="velocity")
    for env, action in ((single, np.array([np.inf, 0])), (batch, [[np.inf, 0]])):
        env.reset(seed=0)
        with pytest.raises(ValueError, match="must be finite"):
            env.step(action)
