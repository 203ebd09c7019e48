"""Whole episodes through other libraries, with `info="numeric"`: `python -m experiments.libraries`.

It needs `pip install torchrl "minari[create,hdf5]" array-api-compat`, which the project does not
depend on. Each trial is checked against the same episode flown with no library in between.
"""

import os
import tempfile
from importlib.metadata import version
from typing import Any

import gymnasium as gym
import minari
import numpy as np
import torch
from torchrl.envs import GymEnv, GymWrapper, SerialEnv

from rtvcbf_gym import RTVCBFShield, Scenario

BARE, SHIELDED = "CubeSatDock-v0", "CubeSatDockShielded-v0"
# With one start and no thrust error, every seed gives the same episode.
KEYWORDS = {"scenario": Scenario.load("paper"), "perturbation": "none"}
NUMERIC = KEYWORDS | {"info": "numeric"}
ACTION = np.float32([0.2, 0.0])


def flown(env: gym.Env[Any, Any], key: str) -> list[float]:
    """One value of `info` at each step of an episode."""
    env.reset(seed=0)
    values, ended = [], False
    while not ended:
        _, _, terminated, truncated, info = env.step(ACTION)
        values.append(info[key])
        ended = terminated or truncated
    return values


def torchrl_costs(env: Any) -> Any:
    """The costs of the first episode of each copy."""
    action = torch.as_tensor(ACTION).expand(*env.batch_size, 2).clone()
    costs = env.rollout(600, lambda tensordict: tensordict.set("action", action))["next", "cost"]
    env.close()
    return costs.numpy()


def numpy_to_torch_costs(envs: Any) -> Any:
    envs = gym.wrappers.vector.NumpyToTorch(envs)
    envs.reset(seed=0)
    costs, ended = [], False
    while not ended:
        _, _, terminated, truncated, info = envs.step(torch.as_tensor(np.tile(ACTION, (2, 1))))
        costs.append(info.get("final_info", info)["cost"])
        ended = (terminated | truncated).all()
    envs.step(torch.zeros(2, 2))  # Into the next episode.
    return torch.stack(costs, dim=1).numpy()


def minari_round_trip() -> None:
    env = minari.DataCollector(RTVCBFShield(gym.make(BARE, **NUMERIC)), record_infos=True)
    flown(env, "cost")
    env.create_dataset("dock/trial-v0", algorithm_name="constant", description="A trial.")
    dataset = minari.load_dataset("dock/trial-v0")
    expected = flown(gym.make(SHIELDED, **KEYWORDS), "shield_correction")
    np.testing.assert_array_equal(dataset[0].infos["shield_correction"], [0, *expected])
    assert flown(dataset.recover_environment(), "shield_correction") == expected
    env.close()
    print(f"Minari, record_infos and recover_environment: {len(expected)} steps")


def main() -> None:
    print(*(f"{name} {version(name)}" for name in ("gymnasium", "torchrl", "minari")), sep=", ")
    expected = flown(gym.make(BARE, **KEYWORDS), "cost")
    assert sum(expected) == 1  # It hits the debris.

    def batch(**keywords: Any) -> Any:
        return gym.make_vec(BARE, 2, **NUMERIC, **keywords)

    def single() -> Any:  # TorchRL reads the `info` of a Gymnasium batch unasked.
        return GymEnv(BARE, **NUMERIC).auto_register_info_dict()

    trials = {
        "TorchRL, single": lambda: torchrl_costs(single()),
        "TorchRL, SerialEnv": lambda: torchrl_costs(SerialEnv(2, single)),
        "TorchRL, native": lambda: torchrl_costs(GymWrapper(batch(autoreset_mode="SameStep"))),
        "NumpyToTorch, native": lambda: numpy_to_torch_costs(batch()),
        "NumpyToTorch, same step": lambda: numpy_to_torch_costs(batch(autoreset_mode="SameStep")),
        "NumpyToTorch, sync": lambda: numpy_to_torch_costs(batch(vectorization_mode="sync")),
    }
    for name, trial in trials.items():
        for costs in np.atleast_2d(trial()):
            np.testing.assert_array_equal(costs, expected, name)
        print(f"{name}: {len(expected)} steps")
    # TorchRL builds this batch to reset on the next step, yet looks for a same-step `final_info`.
    costs = torchrl_costs(GymEnv(BARE, num_envs=2, **NUMERIC))
    print(f"TorchRL, num_envs=2: {costs.shape[1]} steps, last cost {costs[0, -1]:g} (truly 1)")
    with tempfile.TemporaryDirectory() as folder:
        os.environ["MINARI_DATASETS_PATH"] = folder
        minari_round_trip()


if __name__ == "__main__":
    main()
