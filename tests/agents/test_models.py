"""Users' models. The right action is always the one that the real wrappers give."""

import json
import pickle
import shutil
import sys
import zipfile
from collections import OrderedDict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from gymnasium import wrappers
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from rtvcbf_gym import Scenario, VelocityAction, make_agent
from rtvcbf_gym.agents import classical, loading
from rtvcbf_gym.agents.loading import applied, fingerprint, locate, trained_with
from rtvcbf_gym.sb3 import make_vec_env
from tests.helpers import ROOT

ID = "CubeSatDock-v0"
BRIEF = Scenario(horizon=5.0)  # Episodes end within a comparison, which tests the stack's restart.

pytestmark = pytest.mark.filterwarnings("ignore:Path .* Will create it")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")


def copies(wrap=lambda env: env, **keywords):
    return DummyVecEnv([lambda: wrap(gym.make(ID, **keywords))] * 2)


def rescaled(low, high):
    return lambda env: wrappers.RescaleAction(env, np.float32(low), np.float32(high))


def stacked(env, padding="reset"):
    return wrappers.FrameStackObservation(env, 3, padding_type=padding)


def trained(env, algorithm=PPO, steps=32, callback=None, seed=0):
    options = {
        PPO: {"n_steps": 4, "batch_size": 8, "n_epochs": 1},
        A2C: {"n_steps": 4},
    }.get(algorithm, {"buffer_size": 50})
    model = algorithm("MlpPolicy", env, policy_kwargs={"net_arch": [4]}, seed=seed, **options)
    if algorithm in (PPO, A2C):  # They start with actions too near zero to tell anything.
        with torch.no_grad():
            model.policy.action_net.weight *= 40
    return model.learn(steps, callback) if steps else model


def saved(name, statistics=None, **keywords):
    """A normalised model and its environment."""
    env = VecNormalize(copies())
    model = trained(env, **keywords)
    model.save(name)
    if statistics:
        Path(statistics).parent.mkdir(exist_ok=True)
        env.save(statistics)
    return model, env


def assert_flies_as_trained(source, model, env, plain=None):
    """Flown on a plain environment, it passes through the states that it does under `env`."""
    plain = plain or copies()
    agent, state, starts = make_agent(source, plain), None, np.ones(2, bool)
    if normaliser := model.get_vec_normalize_env():
        normaliser.training = False
    env.seed(5), plain.seed(5)
    theirs, ours = env.reset(), plain.reset()
    for _ in range(8):
        action, state = agent.predict(ours, state, starts, deterministic=True)
        theirs, _, _, expected = env.step(model.predict(theirs, deterministic=True)[0])
        ours, _, starts, infos = plain.step(action)
        for info, other in zip(infos, expected, strict=True):
            np.testing.assert_allclose(info["state"], other["state"], rtol=1e-5, atol=1e-7)


def refused(source, message, env=None):
    with pytest.raises(ValueError, match=message):
        make_agent(source, env or gym.make(ID))


def said(source, env=None):
    return "\n".join(applied(source, env or gym.make(ID)))


@pytest.mark.parametrize(
    ("algorithm", "name"),
    [
        (PPO, "logs/vec_normalize.pkl"),
        (A2C, "logs/ppo/vecnormalize.pkl"),
        (SAC, "logs/anything.pkl"),
        (TD3, "one-folder-up"),
    ],
)
def test_statistics_are_found_under_any_name_and_missed_if_absent(algorithm, name):
    model, env = saved("logs/ppo", name, algorithm=algorithm)
    assert_flies_as_trained("logs/ppo.zip", model, env)
    assert said("logs/ppo.zip").endswith(name)
    Path(name).unlink()
    refused("logs/ppo.zip", "statistics are missing")


@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_each_checkpoint_gets_its_own_statistics_even_if_their_names_are_swapped(algorithm):
    saved("final", algorithm=algorithm, callback=CheckpointCallback(5, "c", save_vecnormalize=True))
    names = [f"c/rl_model_vecnormalize_{steps}_steps.pkl" for steps in (10, 20)]
    assert said("c/rl_model_10_steps.zip").endswith(names[0])
    Path(names[0]).replace(names[1])
    assert said("c/rl_model_10_steps.zip").endswith(names[1])
    assert "saved at another step" in said("c/rl_model_20_steps.zip")
    Path(names[1]).unlink()
    refused("c/rl_model_20_steps.zip", "statistics are missing")


def test_the_best_model_takes_the_final_statistics_and_says_so():
    judge = EvalCallback(
        VecNormalize(make_vec_env(1, scenario=BRIEF)), None, None, 1, 9, None, ".", verbose=0
    )
    saved("final", "vec_normalize.pkl", callback=judge)
    assert "vec_normalize.pkl (saved at another step" in said("best_model.zip")
    Path("final.zip").unlink()
    with pytest.warns(UserWarning, match="not known to be its own"):
        make_agent("best_model.zip", gym.make(ID))


def test_frozen_statistics_are_recognised_after_a_test_flight():
    _, env = saved("model")
    env.training = False
    env.reset()
    env.save("vecnormalize.pkl")
    assert said("model.zip").endswith("vecnormalize.pkl")


@pytest.mark.parametrize("steps", [16, 32, 64])
def test_another_models_statistics_are_not_applied(steps):
    model, env = saved("mine", "../far/own.pkl")
    saved("other", "vecnormalize.pkl", seed=1, steps=steps)
    refused("mine.zip", "belongs to other.zip")
    Path("other.zip").unlink()
    refused("mine.zip", "trained with other statistics")
    assert_flies_as_trained("mine.zip@statistics=../far/own.pkl", model, env)
    assert isinstance(make_agent("mine.zip@statistics=none", gym.make(ID)), PPO)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("only_rewards", [False, True])
def test_a_model_of_raw_observations_ignores_statistics_beside_it(algorithm, only_rewards):
    saved("other", "vecnormalize.pkl")
    env = VecNormalize(copies(), norm_obs=False) if only_rewards else copies()
    trained(env, algorithm).save("raw")
    assert isinstance(make_agent("raw.zip", gym.make(ID)), algorithm) and not said("raw.zip")


def test_a_model_with_no_record_goes_by_names_and_is_refused_where_they_are_unclear():
    _, env = saved("a", "vec_normalize.pkl", steps=0)
    assert "vec_normalize.pkl (chosen by name" in said("a.zip")
    shutil.copy("a.zip", "b.zip")
    refused("a.zip", "or b.zip may be the one")
    Path("vec_normalize.pkl").rename("a_vecnormalize.pkl")
    assert "a_vecnormalize.pkl" in said("a.zip") and not said("b.zip")
    env.reset()
    env.save("vecnormalize_a.pkl")
    refused("a.zip", "may belong with")
    Path("a_vecnormalize.pkl").write_bytes(b"cut")
    refused("a.zip", "a_vecnormalize.pkl is damaged")


def test_looking_at_the_neighbours_runs_none_of_their_code():
    class Trap:
        def __reduce__(self):
            return Path.touch, (Path("ran"),)

    Path("other_vecnormalize.pkl").write_bytes(pickle.dumps(Trap()))
    saved("model", "vecnormalize.pkl")
    make_agent("model.zip", gym.make(ID))
    assert not Path("ran").exists()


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


def zoo_settings(config, keywords=None, folder=f"logs/{ID}"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    arguments = {"algo": "ppo", "env": ID, "env_kwargs": keywords}
    for name, values in (("config.yml", config), ("args.yml", arguments)):
        Path(folder, name).write_text(yaml.dump(OrderedDict(values)))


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


def test_a_zips_digest_follows_its_statistics_settings_and_options_but_not_its_place():
    zoo_settings({"normalize": True})
    _, env = saved(f"logs/{ID}", f"logs/{ID}/vecnormalize.pkl", steps=0)
    digests, released = [fingerprint("logs")], loading.released_fingerprint("logs")
    shutil.copytree("logs", "moved")
    assert fingerprint("moved") == digests[0]
    env.reset()
    env.save(f"logs/{ID}/vecnormalize.pkl")
    digests.append(fingerprint("logs"))
    zoo_settings({"normalize": True}, {"policy_period": 2.0})
    digests += map(fingerprint, ("logs", "logs@statistics=none", "logs@actions=velocity"))
    assert len(set(digests)) == 5 and loading.released_fingerprint("logs") == released


def test_a_modules_digest_follows_its_own_imports_and_data_but_not_its_output(monkeypatch):
    files = {
        "craft/__init__.py": "",
        "craft/pilot.py": (
            "import numpy, pathlib\nfrom . import gains\nTRACE = 'trace.txt'\n"
            "def act(obs, n=1):\n"
            "    import craft_helper\n"
            "    open(TRACE, 'a').write('step')\n"
            "    return numpy.load(f'table_{n}.npy')\n"
        ),
        "craft/gains.py": "import os\ndef read(): return open(os.path.join('data', 'k.json'))\n",
        "craft_helper.py": "",
        "data/k.json": "",
        "table_1.npy": "",
    }
    unrelated = dict.fromkeys(("trace.txt", "notes.txt", "craft/unused.py"), "")
    for name, text in (files | unrelated).items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.syspath_prepend(Path.cwd())
    for name, text in (files | unrelated).items():
        before = fingerprint("craft.pilot:act")
        Path(name).write_text(text + "changed = 1\n")
        assert (fingerprint("craft.pilot:act") != before) == (name in files), name


def test_a_built_in_agents_digest_follows_its_settings(monkeypatch):
    names = [name for name in loading.AGENTS if name not in loading.SHIPPED]
    digests = [fingerprint(name) for name in names]
    assert len(set(digests)) == len(digests)
    assert [fingerprint(name) for name in names] == digests

    def slower(env, seed):
        return classical.FastLQR(env.scenario, classical.Profile(cruise=0.1))

    monkeypatch.setitem(loading.BUILT_IN, "lqr-fast", slower)
    assert fingerprint("lqr-fast") not in digests
    assert loading.released_fingerprint("lqr-fast") == ""
