"""Builds the environment and the model of a run."""

import inspect
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from rtvcbf_gym.agents.features import PilotInterface
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.sim.interfaces import LIDAR
from rtvcbf_gym.training.environment import PilotEnv, PlainEnv, TrainingEnv, fleet_for
from rtvcbf_gym.training.export import actor_layers
from rtvcbf_gym.training.lagrangian import ConstrainedEnv, DualAscent
from rtvcbf_gym.training.settings import FIRST_SEED, LAGRANGIAN, TrainSettings

ALGORITHMS: dict[str, Any] = {"ppo": PPO, "sac": SAC, LAGRANGIAN: PPO}
FINAL_RATE = 0.05  # of PPO's first learning rate


def make_env(settings: TrainSettings) -> VecNormalize:
    """The training environment. Only rewards are normalised: what it shows is of order 1."""
    hyper, on_policy = settings.hyperparameters, settings.algorithm != "sac"
    fleet = fleet_for(settings, hyper["n_envs"], settings.shield)
    env: TrainingEnv
    if settings.action == LIDAR:
        kind = ConstrainedEnv if settings.algorithm == LAGRANGIAN else PlainEnv
        env = kind(fleet, charge=hyper["corrected_step_penalty"])
    elif settings.action == "velocity":
        interface = PilotInterface(settings.feature_spec, settings.scenario, settings.policy_period)
        env = PilotEnv(fleet, interface, hyper)
    elif on_policy:  # `plain_model` folds the scale in.
        env = PlainEnv(fleet, 1 / hyper["action_scale"], hyper["action_scale"])
    else:  # SAC stretches its output over the box by itself.
        env = PlainEnv(fleet, hyper["action_scale"], 1.0)
    return VecNormalize(env, norm_obs=False, norm_reward=on_policy, gamma=hyper["gamma"])


def seed_run(model: Any, seed: int) -> None:
    """Seed a run, or its continuation."""
    learner, episodes = np.random.SeedSequence([seed, model.num_timesteps]).generate_state(2)
    model.set_random_seed(int(learner))
    model.env.seed(FIRST_SEED + (int(episodes) << 24))


def make_model(settings: TrainSettings, env: VecEnv) -> Any:
    hyper, algorithm = settings.hyperparameters, ALGORITHMS[settings.algorithm]
    keywords = {k: v for k, v in hyper.items() if k in inspect.signature(algorithm).parameters}
    policy: dict[str, Any] = {"net_arch": [hyper["width"]] * 2}
    if algorithm is PPO:
        policy["log_std_init"] = hyper["log_std_init"]
        rate = hyper["learning_rate"]
        keywords["learning_rate"] = LinearSchedule(rate, FINAL_RATE * rate, 1.0)
    else:
        keywords["ent_coef"] = "auto_0.01"
    if algorithm is PPO and settings.action == LIDAR:
        policy["activation_fn"] = torch.nn.ReLU
    if algorithm is PPO and settings.action != "thrust":
        policy["optimizer_kwargs"] = {"eps": 1e-5, "fused": True}  # The usual eps, but quicker.
    model = algorithm(
        "MlpPolicy", env, policy_kwargs=policy, seed=settings.seed, device="cpu", **keywords
    )
    if settings.action == "thrust":
        # Debris slots that this scenario never fills get no gradient. Random weights there would
        # throw the policy off in a scenario with more clusters.
        with torch.no_grad():
            at = layout(settings.scenario.dimensions)
            used = at.craft_fields + at.debris_fields * len(settings.scenario.debris)
            actor_layers(model)[0].weight[:, used:] = 0.0
    return model


def schedules(settings: TrainSettings, env: Any) -> list[BaseCallback]:
    hyper = settings.hyperparameters
    found: list[BaseCallback] = [NoiseSchedule(settings)] if "log_std_final" in hyper else []
    if settings.algorithm == LAGRANGIAN:
        found.append(DualAscent(env, hyper["failure_limit"], hyper["multiplier_rate"]))
    return found


class NoiseSchedule(BaseCallback):
    """Lowers the exploration noise evenly over the run.

    Noise burns fuel, so a learner that sets its own gives it up before it has found a good speed.
    """

    def __init__(self, settings: TrainSettings) -> None:
        super().__init__()
        self.steps, self.hyper = settings.steps, settings.hyperparameters

    def _on_rollout_start(self) -> None:
        first, last = self.hyper["log_std_init"], self.hyper["log_std_final"]
        log_std: Any = self.model.policy.log_std
        log_std.requires_grad_(False).fill_(
            first + (last - first) * self.model.num_timesteps / self.steps
        )

    def _on_step(self) -> bool:
        return True
