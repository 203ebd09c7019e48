"""A learned pilot: a network names a change of velocity, and a linear loop turns it into thrust."""

from typing import Any

from rtvcbf_gym.agents.base import BatchAgent
from rtvcbf_gym.agents.features import PilotInterface
from rtvcbf_gym.agents.introspection import assumed_thetas, attribute
from rtvcbf_gym.agents.network import NetworkAgent
from rtvcbf_gym.support.checks import Floats


class Pilot(BatchAgent):
    """It has no memory. At each step it reads the theta that `env` assumes on board."""

    def __init__(self, network: NetworkAgent, interface: PilotInterface, env: Any) -> None:
        self.network, self.features, self.env = network, interface, env
        self.policy_period, self.dimensions = network.policy_period, network.dimensions
        self._settable = ("network", "features", "env")
        assumed_thetas(env, 1)  # An environment that cannot tell is refused now.

    def act(self, observations: Floats) -> Floats:
        interface, thetas = self.features, assumed_thetas(self.env, len(observations))
        outputs = self.network.act(interface.features(observations, thetas))
        return interface.thrust(observations, interface.velocity(observations, outputs))


def agent_for(network: NetworkAgent, env: Any) -> BatchAgent:
    """The agent that flies `env` with this network."""
    if network.feature_spec is None:
        return network
    scenario, period = attribute(env, "scenario"), attribute(env, "policy_period")
    return Pilot(network, PilotInterface(network.feature_spec, scenario, period), env)
