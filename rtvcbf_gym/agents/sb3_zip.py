"""Models that Stable-Baselines3 saved. Loading one runs pickle, so load only what you trust."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

from rtvcbf_gym.agents.base import Agent
from rtvcbf_gym.sim.observation import OBSERVATION_SIZE
from rtvcbf_gym.support.checks import InputError, require


class NormalisedAgent:
    """A model with the `VecNormalize` statistics that it was trained with."""

    def __init__(self, model: Any, normaliser: Any) -> None:
        self.model, self.normaliser = model, normaliser

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Any, Any]:
        seen = self.normaliser.normalize_obs(observation)
        return self.model.predict(seen, state, episode_start, deterministic)


def load_zip(path: Path) -> Agent:
    sb3 = require("stable_baselines3", "train", "loading a Stable-Baselines3 zip")
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        if "clip_range" in data:
            algorithm = sb3.PPO
        elif "target_entropy" in data:
            algorithm = sb3.SAC
        else:
            algorithm = sb3.TD3 if "policy_delay" in data else sb3.A2C
        model = algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:  # Unpickling can fail in any way.
        raise InputError(
            f"{path} is damaged, or is no PPO, A2C, SAC or TD3 model: {error!r}"
        ) from error
    shapes = (model.observation_space.shape, model.action_space.shape)
    if shapes != ((OBSERVATION_SIZE,), (2,)):
        raise InputError(
            f"{path} maps observations of shape {shapes[0]} to actions of shape {shapes[1]}, but "
            f"this environment needs ({OBSERVATION_SIZE},) and (2,)"
        )
    statistics = normaliser_path(path)
    if statistics is None:
        return model
    try:
        return NormalisedAgent(model, pickle.loads(statistics.read_bytes()))
    except Exception as error:
        raise InputError(f"{statistics} is damaged: {error!r}") from error


def normaliser_path(path: Path) -> Path | None:
    """`vecnormalize.pkl` beside the zip or, as RL Baselines3 Zoo leaves it, a folder down."""
    places = [path.with_name("vecnormalize.pkl"), path.with_suffix("") / "vecnormalize.pkl"]
    places += path.parent.glob("CubeSatDock*/vecnormalize.pkl")
    return next((place for place in places if place.is_file()), None)
