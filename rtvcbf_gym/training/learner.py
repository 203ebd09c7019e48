"""Builds the environment and the model of a run, and exports what it has learned."""

import copy
import io
import math
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper, VecNormalize

from rtvcbf_gym.agents.network import NetworkAgent
from rtvcbf_gym.envs import common
from rtvcbf_gym.sb3 import make_vec_env
from rtvcbf_gym.sim.observation import CRAFT_FIELDS, DEBRIS_FIELDS
from rtvcbf_gym.sim.reward import DEFAULT_WEIGHTS
from rtvcbf_gym.training.settings import TrainSettings

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC}
FINAL_RATE = 0.05  # of PPO's first learning rate


class ScaledActions(VecEnvWrapper):
    """Shows the learner a box of half-width `limit`, and multiplies its actions by `factor`."""

    def __init__(self, venv: VecEnv, limit: float, factor: float) -> None:
        super().__init__(venv, action_space=spaces.Box(-limit, limit, (2,), np.float32))
        self.factor = factor

    def reset(self) -> Any:
        return self.venv.reset()

    def step_async(self, actions: Any) -> None:
        self.venv.step_async(self.factor * actions)

    def step_wait(self) -> Any:
        return self.venv.step_wait()


def make_env(settings: TrainSettings) -> VecNormalize:
    """The training environment. Only rewards are normalised: observations are of order 1."""
    hyper = settings.hyperparameters
    env = make_vec_env(
        hyper["n_envs"],
        settings.shield,
        scenario=settings.scenario,
        theta=np.linspace(*settings.theta, hyper["n_envs"]),
        perturbation=settings.perturbation,
        policy_period=settings.policy_period,
        correction_penalty=hyper["correction_penalty"],
        reward_weights={name: hyper[f"reward_{name}"] for name in DEFAULT_WEIGHTS},
    )
    scale, on_policy = hyper["action_scale"], settings.algorithm == "ppo"
    # SAC stretches its output over the box by itself. PPO's scale is folded in by `plain_model`.
    scaled = ScaledActions(env, 1 / scale, scale) if on_policy else ScaledActions(env, scale, 1.0)
    return VecNormalize(scaled, norm_obs=False, norm_reward=on_policy, gamma=hyper["gamma"])


def seed_run(model: Any, seed: int) -> None:
    """Seed a run, or its continuation.

    Episode seeds start above 2**62, where no evaluation seed will meet them.
    """
    learner, episodes = np.random.SeedSequence([seed, model.num_timesteps]).generate_state(2)
    model.set_random_seed(int(learner))
    model.env.seed(2**62 + (int(episodes) << 24))


def make_model(settings: TrainSettings, env: VecEnv) -> Any:
    hyper = settings.hyperparameters
    own = {"action_scale", "correction_penalty", "n_envs", "width", "log_std_init"}
    keywords = {k: v for k, v in hyper.items() if k not in own and not k.startswith("reward_")}
    policy: dict[str, Any] = {"net_arch": [hyper["width"]] * 2}
    if settings.algorithm == "ppo":
        policy["log_std_init"] = hyper["log_std_init"]
        rate = hyper["learning_rate"]
        keywords["learning_rate"] = LinearSchedule(rate, FINAL_RATE * rate, 1.0)
    else:
        keywords["ent_coef"] = "auto_0.01"
    model = ALGORITHMS[settings.algorithm](
        "MlpPolicy", env, policy_kwargs=policy, seed=settings.seed, device="cpu", **keywords
    )
    # Debris slots that this scenario never fills get no gradient. Random weights there would throw
    # the policy off in a scenario with more clusters.
    with torch.no_grad():
        used = CRAFT_FIELDS + DEBRIS_FIELDS * len(settings.scenario.debris)
        _layers(model)[0].weight[:, used:] = 0.0
    return model


def _layers(model: Any) -> list[Any]:
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def network_of(model: Any, settings: TrainSettings) -> NetworkAgent:
    """The policy for NumPy, in the environment's own action units."""
    weights = [layer.weight.detach().numpy().astype(float) for layer in _layers(model)]
    biases = [layer.bias.detach().numpy().astype(float) for layer in _layers(model)]
    scale = settings.hyperparameters["action_scale"]
    if isinstance(model, SAC):
        return NetworkAgent(weights, biases, "relu", "tanh", scale, settings.policy_period)
    weights[-1], biases[-1] = scale * weights[-1], scale * biases[-1]
    return NetworkAgent(weights, biases, "tanh", "clip", 1.0, settings.policy_period)


def model_bytes(model: Any) -> bytes:
    buffer = io.BytesIO()
    model.save(buffer)
    return buffer.getvalue()


def plain_model(model: Any, settings: TrainSettings) -> Any:
    """A model that acts on the environment as it is, with no wrapper."""
    if isinstance(model, SAC):
        return model
    scale = settings.hyperparameters["action_scale"]
    plain = copy.copy(model)
    plain.policy = PPO.load(io.BytesIO(model_bytes(model)), device="cpu").policy
    plain.action_space = plain.policy.action_space = common.action_space()
    with torch.no_grad():
        plain.policy.action_net.weight *= scale
        plain.policy.action_net.bias *= scale
        plain.policy.log_std += math.log(scale)
    return plain
