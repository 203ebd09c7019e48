"""Small models of a user's. The right action is always the one that the real wrappers give."""

from collections import OrderedDict
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from gymnasium import wrappers
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.agents.loading import applied

ID = "CubeSatDock-v0"
BRIEF = Scenario(horizon=5.0)  # Episodes end within a comparison, which tests the stack's restart.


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


def zoo_settings(config, keywords=None, folder=f"logs/{ID}"):
    Path(folder).mkdir(parents=True, exist_ok=True)
    arguments = {"algo": "ppo", "env": ID, "env_kwargs": keywords}
    for name, values in (("config.yml", config), ("args.yml", arguments)):
        Path(folder, name).write_text(yaml.dump(OrderedDict(values)))
