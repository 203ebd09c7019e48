"""A learner's policy in the forms that fly the environment as it is: for NumPy, and as a model."""

import copy
import io
import math
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.policies import ActorCriticPolicy

from rtvcbf_gym.agents.features import FeatureSpec, PilotInterface, change
from rtvcbf_gym.agents.introspection import assumed_thetas, attribute
from rtvcbf_gym.agents.network import NetworkAgent
from rtvcbf_gym.envs import common
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.interfaces import LIDAR
from rtvcbf_gym.training.settings import TrainSettings

# Of a pilot's exported model, in thrust: a few hundredths of the full thrust fly a whole docking.
PILOT_NOISE = 0.01


def actor_layers(model: Any) -> list[Any]:
    if isinstance(model, SAC):
        modules = [*model.actor.latent_pi, model.actor.mu]
    else:
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def network_of(model: Any, settings: TrainSettings) -> NetworkAgent:
    """The policy for NumPy."""
    weights = [layer.weight.detach().numpy().astype(float) for layer in actor_layers(model)]
    biases = [layer.bias.detach().numpy().astype(float) for layer in actor_layers(model)]
    n, period = settings.scenario.dimensions, settings.policy_period
    network = partial(NetworkAgent, weights, biases, dimensions=n, interface=settings.interface)
    if settings.action == LIDAR:
        return network("relu", "tanh" if isinstance(model, SAC) else "clip", 1.0, period)
    if settings.action == "velocity":
        return network("tanh", "linear", 1.0, period, settings.feature_spec)
    scale = settings.hyperparameters["action_scale"]
    if isinstance(model, SAC):
        return network("relu", "tanh", scale, period)
    weights[-1], biases[-1] = scale * weights[-1], scale * biases[-1]
    return network("tanh", "clip", 1.0, period)


def model_bytes(model: Any) -> bytes:
    buffer = io.BytesIO()
    model.save(buffer)
    return buffer.getvalue()


def plain_model(model: Any, settings: TrainSettings) -> Any:
    """A model from an environment's observations to its actions, which needs no wrapper."""
    if isinstance(model, SAC) or settings.action == LIDAR:
        return model
    plain = copy.copy(model)
    plain.action_space = common.action_space(None, settings.scenario.dimensions)
    if settings.action == "velocity":
        _install_pilot(plain, model.policy, settings)
        return plain
    scale = settings.hyperparameters["action_scale"]
    plain.policy = PPO.load(io.BytesIO(model_bytes(model)), device="cpu").policy
    plain.policy.action_space = plain.action_space
    with torch.no_grad():
        plain.policy.action_net.weight *= scale
        plain.policy.action_net.bias *= scale
        plain.policy.log_std += math.log(scale)
    return plain


def _install_pilot(model: Any, learned: Any, settings: TrainSettings) -> None:
    """Give the model a `PilotPolicy` with the learned weights."""
    flight = {
        "instruments": settings.feature_spec.as_json(),
        "scenario": settings.scenario.model_dump(mode="json"),
        "policy_period": settings.policy_period,
        "theta": settings.usual_theta,
    }
    n = settings.scenario.dimensions
    model.observation_space, model.policy_class = common.observation_space(n), PilotPolicy
    model.policy_kwargs = {"net_arch": learned.net_arch, "flight": flight}
    # These held features. Their being equal tells a loader that nothing was normalised.
    model._last_obs = model._last_original_obs = model.env.unwrapped.batch.observations.copy()
    model.policy = PilotPolicy(
        model.observation_space, model.action_space, model.lr_schedule, **model.policy_kwargs
    )
    policy: Any = model.policy
    policy.value_net.load_state_dict(learned.value_net.state_dict())
    policy.mlp_extractor.hidden.load_state_dict(learned.mlp_extractor.state_dict())
    policy.mlp_extractor.outputs.load_state_dict(learned.action_net.state_dict())
    with torch.no_grad():
        policy.action_net.weight.copy_(torch.eye(n))
        policy.log_std.fill_(math.log(PILOT_NOISE))


class PilotPolicy(ActorCriticPolicy):
    """A pilot with its features and loop inside. It flies as `flight` says, until `bind`.

    Stored models name this class, so it must stay importable from here.
    """

    def __init__(self, *arguments: Any, flight: dict[str, Any], **keywords: Any) -> None:
        self.flight = flight
        super().__init__(*arguments, **keywords)

    def bind(self, env: Any) -> None:
        """Fly this environment's scenario from now on, with the theta that it assumes."""
        layers: Any = self.mlp_extractor
        scenario, period = attribute(env, "scenario"), attribute(env, "policy_period")
        layers.interface = PilotInterface(layers.interface.feature_spec, scenario, period)
        layers.thetas = partial(assumed_thetas, env)

    def _build_mlp_extractor(self) -> None:
        self.features_dim = FeatureSpec(**self.flight["instruments"]).size
        super()._build_mlp_extractor()
        self.mlp_extractor = _PilotLayers(self.mlp_extractor, self.flight)  # type: ignore[assignment]

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"flight": self.flight}


class _PilotLayers(torch.nn.Module):
    """Stands in for the hidden layers. The actor's last is the thrust action itself."""

    def __init__(self, hidden: Any, flight: dict[str, Any]) -> None:
        super().__init__()
        self.hidden, self.latent_dim_vf = hidden, hidden.latent_dim_vf
        scenario, period = Scenario(**flight["scenario"]), flight["policy_period"]
        self.latent_dim_pi = scenario.dimensions
        self.outputs = torch.nn.Linear(hidden.latent_dim_pi, scenario.dimensions)
        self.interface = PilotInterface(FeatureSpec(**flight["instruments"]), scenario, period)
        self.thetas = partial(np.full, fill_value=flight["theta"])  # for a number of observations

    def _features(self, seen: torch.Tensor) -> torch.Tensor:
        thetas = self.thetas(len(seen))
        return seen.new_tensor(self.interface.features(seen.cpu().double().numpy(), thetas))

    def forward_actor(self, seen: torch.Tensor) -> torch.Tensor:
        interface = self.interface
        axes = seen.new_tensor(interface.axes(seen.cpu().double().numpy()))
        outputs = self.outputs(self.hidden.forward_actor(self._features(seen)))
        thrust = interface.loop.strength(interface.scenario, interface.policy_period) * change(
            axes, outputs
        )
        return thrust / thrust.norm(dim=1, keepdim=True).clamp(min=1.0)

    def forward_critic(self, seen: torch.Tensor) -> torch.Tensor:
        return self.hidden.forward_critic(self._features(seen))

    def forward(self, seen: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
        return self.forward_actor(seen), self.forward_critic(seen)
