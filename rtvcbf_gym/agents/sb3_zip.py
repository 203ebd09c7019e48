"""Models that Stable-Baselines3 saved. Loading one runs pickle, so load only what you trust."""

import importlib
import pickle
import warnings
from typing import Any

from rtvcbf_gym.agents.adapters import ModelAgent, fitted
from rtvcbf_gym.agents.base import Agent
from rtvcbf_gym.agents.models.flight_plan import FlightPlan
from rtvcbf_gym.agents.models.saved import Saved
from rtvcbf_gym.support.checks import InputError, require

# A zip does not name its algorithm. It is the first here whose settings the zip has.
ALGORITHMS = {
    "sb3_contrib.TQC": {"top_quantiles_to_drop_per_net"},
    "sb3_contrib.TRPO": {"cg_max_steps"},
    "sb3_contrib.ARS": {"n_delta"},
    "sb3_contrib.CrossQ": {"target_entropy", "policy_delay"},
    "stable_baselines3.PPO": {"clip_range"},
    "stable_baselines3.SAC": {"target_entropy"},
    "stable_baselines3.TD3": {"policy_delay"},  # and DDPG
    "stable_baselines3.A2C": {"vf_coef"},
}


def load_zip(plan: FlightPlan, env: Any) -> Agent:
    agent = model = _model(plan.saved)
    if hasattr(model.policy, "bind"):  # A pilot from `rtvcbf train`.
        model.policy.bind(env)
    normaliser = None
    if plan.statistics is not None:
        try:
            normaliser = pickle.loads(plan.statistics.read_bytes())
        except Exception as error:  # Unpickling can fail in any way.
            raise InputError(f"{plan.statistics} is damaged: {error!r}") from error
    recurrent = hasattr(model.policy, "lstm_actor")
    if normaliser or plan.stack or plan.box or recurrent:
        agent = ModelAgent(model, normaliser, plan.stack, plan.box)
    for doubt in plan.doubts:
        warnings.warn(f"{plan.path}: {doubt}", stacklevel=3)
    return agent if plan.acts_as_is else fitted(agent, plan.loop, env, str(plan.path))


def _model(saved: Saved) -> Any:
    require("stable_baselines3", "train", "loading a Stable-Baselines3 zip")
    found = next((name for name, keys in ALGORITHMS.items() if keys <= saved.data.keys()), None)
    if found is None:
        raise InputError(
            f"{saved.path} is from an algorithm that is not known here; load it yourself, and "
            "name it as module:attribute"
        )
    if "sb3_contrib.common.recurrent" in str(saved.data["policy_class"]):  # It has PPO's settings.
        found = "sb3_contrib.RecurrentPPO"
    package, _, name = found.partition(".")
    try:
        algorithm = getattr(importlib.import_module(package), name)
    except ImportError as error:
        raise InputError(
            f"{saved.path} is a {name} model, which needs: pip install sb3-contrib"
        ) from error
    try:
        return algorithm.load(saved.path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:
        raise InputError(f"{saved.path} is damaged, or is no {name} model: {error!r}") from error
