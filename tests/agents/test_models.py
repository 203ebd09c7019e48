"""Users' models, behind the wrappers and settings that they were trained with."""

import json
import shutil
import sys
import zipfile
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from rtvcbf_gym import VelocityAction, make_agent
from rtvcbf_gym.agents.loading import locate, trained_with
from rtvcbf_gym.sb3 import make_vec_env
from tests.agents.models import (
    BRIEF,
    ID,
    assert_flies_as_trained,
    copies,
    refused,
    rescaled,
    said,
    saved,
    stacked,
    trained,
    zoo_settings,
)
from tests.helpers import ROOT

pytestmark = [
    pytest.mark.usefixtures("empty_folder"),
    pytest.mark.filterwarnings("ignore:Path .* Will create it"),
]


WRAPPED = {
    "wide box": lambda make: make(rescaled(-10, 10)),
    "shifted box": lambda make: make(rescaled(0, 1)),
    "velocities": lambda make: make(lambda env: VelocityAction(env, 2.0, 0.3)),
    "SB3's stack": lambda make: VecFrameStack(make(), 3),
    "Gymnasium's stack": lambda make: make(stacked),
    "normalised, stacked": lambda make: VecFrameStack(VecNormalize(make()), 3),
    "stacked, normalised": lambda make: VecNormalize(VecFrameStack(make(), 3)),
    "zeros, normalised": lambda make: VecNormalize(make(lambda env: stacked(env, "zero"))),
    "flattened": lambda make: make(lambda env: wrappers.FlattenObservation(stacked(env))),
}


@pytest.mark.parametrize("kind", WRAPPED)
def test_a_model_flies_a_plain_environment_as_it_flew_its_wrapped_one(kind):
    env = WRAPPED[kind](lambda *wrap: copies(*wrap, scenario=BRIEF))
    model = trained(env)
    model.save("model")
    if normaliser := model.get_vec_normalize_env():
        normaliser.save("vecnormalize.pkl")
    assert said("model.zip")
    assert_flies_as_trained("model.zip", model, env, copies(scenario=BRIEF))
    seen = env.reset()  # On the wrapped one, nothing is done twice.
    action = make_agent("model.zip", env).predict(seen, deterministic=True)[0]
    np.testing.assert_array_equal(action, model.predict(seen, deterministic=True)[0])


def test_a_stack_takes_single_observations_and_warns_if_its_state_is_dropped():
    env = copies(lambda env: stacked(env, "zero"))
    model = trained(env, steps=0)
    model.save("model")
    assert "assumed" in said("model.zip")
    assert_flies_as_trained("model.zip@padding=zero", model, env)
    single = gym.make(ID)
    agent, seen = make_agent("model.zip", single), single.reset()[0]
    assert agent.predict(seen)[0].shape == (2,)
    with pytest.warns(UserWarning, match="pass on the state"):
        agent.predict(seen)


def test_a_narrow_box_is_refused_until_its_meaning_is_given():
    env = copies(rescaled(-0.5, 0.5))
    model = trained(env)
    model.save("model")
    refused("model.zip", "@actions=rescaled")
    assert_flies_as_trained("model.zip@actions=rescaled", model, env)
    assert isinstance(make_agent("model.zip@actions=thrust", gym.make(ID)), PPO)


def test_the_model_of_a_run_folder_keeps_its_thrust_limit_and_needs_no_statistics():
    env = VecNormalize(copies(rescaled(-0.1, 0.1)), norm_obs=False)
    trained(env, SAC).save("run/model")
    shutil.copy(ROOT / "tests/formats/v1/run/run.json", "run")
    assert isinstance(make_agent("run/model.zip", gym.make(ID)), SAC)
    with pytest.warns(UserWarning, match="policy period of 1 s"):
        make_agent("run/model.zip", gym.make(ID, policy_period=2.0))


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (wrappers.NormalizeObservation, "NormalizeObservation"),
        (lambda env: wrappers.RescaleObservation(env, *np.float32([-1, 1])), "from -1 to 1"),
        (lambda env: wrappers.TransformObservation(env, np.tanh, None), "other than VecNormalize"),
        (lambda env: wrappers.TimeAwareObservation(wrappers.TimeLimit(env, 9)), r"shape \(33,\)"),
    ],
)
def test_observations_that_were_changed_in_another_way_are_refused(wrap, message):
    trained(copies(wrap)).save("model")
    refused("model.zip", message)


def test_other_actions_and_algorithms_are_refused(monkeypatch):
    DQN("MlpPolicy", "CartPole-v1", buffer_size=1).save("discrete")
    refused("discrete.zip", "actions of the kind Discrete")
    trained(copies(), A2C, steps=0).save("model")
    with zipfile.ZipFile("model.zip") as archive:
        data = json.loads(archive.read("data"))
    del data["vf_coef"]
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    policy = {"__module__": "sb3_contrib.common.recurrent.policies"}
    recurrent = {"clip_range": 0.2, "policy_class": policy}
    for more, message in [({}, "not known here"), (recurrent, "RecurrentPPO .* sb3-contrib")]:
        with zipfile.ZipFile("other.zip", "w") as archive:
            archive.writestr("data", json.dumps(data | more))
        refused("other.zip", message)


def test_actions_of_the_wrong_kind_never_reach_an_environment_that_takes_velocities():
    trained(copies(), steps=0).save("thrusts")
    model = trained(copies(VelocityAction), steps=0)
    model.save("velocities")
    for env in (
        rescaled(-1, 1)(VelocityAction(gym.make(ID))),
        make_vec_env(2, action="velocity"),
        gym.make_vec(ID, 2, action="velocity"),
    ):
        assert isinstance(make_agent("velocities.zip", env), PPO)
        for source in ("lqr", "lqr-fast", "thrusts.zip"):
            refused(source, "gives thrusts, but this environment takes velocities", env)
    refused("velocities.zip", "top_speed=3.0.*top_speed=1.0", VelocityAction(gym.make(ID), 1.0))
    assert_flies_as_trained(model, model, model.env)


def test_a_zoo_folder_is_flown_with_its_settings():
    wrap = rescaled(-0.5, 0.5)
    normaliser = VecNormalize(copies(lambda env: wrap(VelocityAction(env, 2.0)), policy_period=2.0))
    model = trained(VecFrameStack(normaliser, 2))
    model.save(f"logs/{ID}")
    listed = [{"rtvcbf_gym.VelocityAction": {"top_speed": 2.0}}, wrappers.RescaleAction]
    config = {"normalize": True, "frame_stack": 2, "env_wrapper": listed}
    zoo_settings(config | {"env_kwargs": {"theta": 0.1}}, {"policy_period": 2.0})
    normaliser.save(f"logs/{ID}/vecnormalize.pkl")
    assert_flies_as_trained("logs", model, model.env, copies(policy_period=2.0))
    for source in ("logs", f"logs/{ID}", f"logs/{ID}.zip"):
        assert trained_with(source) == {"shield": "none", "policy_period": 2.0}
    assert "policy period of 2 s, and this environment has 1 s" in said("logs")
    with pytest.warns(UserWarning, match="policy period of 2 s"):
        make_agent("logs", gym.make(ID))


def test_a_zoos_settings_are_never_run_and_what_cannot_be_applied_is_refused():
    trained(copies(), steps=0).save(f"logs/{ID}")
    zoo_settings({"normalize": "dict(norm_obs=False, x=open('ran', 'w'))"})
    with Path(f"logs/{ID}/args.yml").open("w") as file:
        file.write("env_kwargs: {scenario: !!python/object/apply:os.mkdir [ran]}")
    with pytest.raises(ValueError, match=r"scenario .* cannot be read"):
        trained_with("logs")
    assert isinstance(make_agent("logs", gym.make(ID)), PPO) and not Path("ran").exists()
    for config, message in [
        ({"normalize": True}, "statistics are missing"),
        ({"env_wrapper": "rl_zoo3.wrappers.FrameSkip"}, "trained under rl_zoo3.wrappers.FrameSkip"),
    ]:
        zoo_settings(config)
        refused("logs", message)
    assert "flown without rl_zoo3.wrappers.FrameSkip" in said("logs@wrappers=ignore")
    Path(f"logs/{ID}/config.yml").write_text("a: [")
    refused("logs", "config.yml is damaged")
    assert not said("logs@zoo=ignore")


def test_options_survive_a_change_of_folder_and_leave_odd_file_names_alone(monkeypatch):
    model, env = saved("lr@a=1/m@padding=zero.zip", "far@b=2/s.pkl")
    source = "lr@a=1/m@padding=zero.zip@statistics=far@b=2/s.pkl@policy_period=1"
    located = locate(source)
    for option, message in [
        ("statistic=none", "did you mean 'statistics'"),
        ("statistics=absent.pkl", "neither here nor beside"),
        ("padding=1", "choose from zero, reset"),
        ("policy_period=-1", "above 0"),
        ("gain=1", "only be given with @actions=velocity"),
    ]:
        refused(f"lr@a=1/m@padding=zero.zip@{option}", message)
    monkeypatch.chdir("..")
    assert_flies_as_trained(located, model, env)
    assert trained_with(located) == {"policy_period": 1.0}
