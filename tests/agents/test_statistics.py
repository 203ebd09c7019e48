"""Finding the `VecNormalize` statistics of a user's model."""

import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import pytest
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback, EvalCallback
from stable_baselines3.common.vec_env import VecNormalize

from rtvcbf_gym import make_agent
from rtvcbf_gym.sb3 import make_vec_env
from tests.agents.models import (
    BRIEF,
    ID,
    assert_flies_as_trained,
    copies,
    refused,
    said,
    saved,
    trained,
)

pytestmark = [
    pytest.mark.usefixtures("empty_folder"),
    pytest.mark.filterwarnings("ignore:Path .* Will create it"),
]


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
