"""A trained policy as a small weight file, which runs with NumPy and loads without pickle."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtvcbf_gym.agents.base import KINDS, BatchAgent
from rtvcbf_gym.agents.features import FeatureSpec
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR, THRUST
from rtvcbf_gym.support.checks import Floats, InputError, check_name
from rtvcbf_gym.support.files import atomic_path, check_format, format_header

FORMAT_VERSION = 4
# By dimensions. A policy with no rays holds nothing newer, so earlier releases can read it.
THRUST_VERSIONS = {2: 2, 3: 3}
ACTIVATIONS: dict[str, Any] = {
    "tanh": np.tanh,
    "relu": lambda x: np.maximum(x, 0.0),
    "clip": lambda x: np.clip(x, -1.0, 1.0),
    "linear": lambda x: x,
}


@dataclass(frozen=True, eq=False)
class NetworkAgent(BatchAgent):
    """A multilayer perceptron. It always gives the policy's most likely action.

    Without `feature_spec` it maps observations to actions. With one, it is a `Pilot`'s network.
    """

    weights: list[Any]  # each (outputs, inputs)
    biases: list[Any]
    activation: str  # of the hidden layers
    output: str  # of the last
    action_scale: float
    policy_period: float  # that it was trained with
    feature_spec: FeatureSpec | None = None
    dimensions: int = 2  # in a file, the size of the last layer
    interface: str = THRUST

    def act(self, observations: Floats) -> Floats:
        # In float64, so that the float32 action all but never depends on the size of the batch.
        x = observations
        for weight, bias in zip(self.weights[:-1], self.biases[:-1], strict=True):
            x = ACTIVATIONS[self.activation](x @ weight.T + bias)
        last = ACTIVATIONS[self.output](x @ self.weights[-1].T + self.biases[-1])
        return self.action_scale * last

    def save(self, path: Path) -> None:
        version = FORMAT_VERSION if self.interface == LIDAR else THRUST_VERSIONS[self.dimensions]
        header = format_header("policy", version) | {
            "layers": len(self.weights),
            "activation": self.activation,
            "output": self.output,
            "action_scale": self.action_scale,
            "policy_period": self.policy_period,
            "instruments": self.feature_spec and self.feature_spec.as_json(),
        }
        header |= {"interface": LIDAR} if self.interface == LIDAR else {}
        arrays: dict[str, Any] = {"header": np.array(json.dumps(header))}
        for i, (weight, bias) in enumerate(zip(self.weights, self.biases, strict=True)):
            arrays[f"weight{i}"], arrays[f"bias{i}"] = np.float32(weight), np.float32(bias)
        with atomic_path(path) as scratch:
            np.savez_compressed(scratch, **arrays)


def load_network(path: Path) -> NetworkAgent:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            check_format(header, "policy", FORMAT_VERSION, path)
            agent = NetworkAgent(
                [arrays[f"weight{i}"].astype(float) for i in range(header["layers"])],
                [arrays[f"bias{i}"].astype(float) for i in range(header["layers"])],
                header["activation"],
                header["output"],
                float(header["action_scale"]),
                float(header["policy_period"]),
                FeatureSpec(**header["instruments"]) if header.get("instruments") else None,
                3 if len(arrays[f"bias{header['layers'] - 1}"]) == 3 else 2,
                check_name(header.get("interface", THRUST), INTERFACES, f"interface in {path}"),
            )
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        EOFError,
        RecursionError,
        zipfile.BadZipFile,
        zlib.error,
    ) as e:
        raise InputError(f"{path} is damaged, or is not a policy file: {e!r}") from e
    _check(agent, path)
    return agent


def _check(agent: NetworkAgent, path: Path) -> None:
    spec, own = agent.feature_spec, 3 if agent.interface == LIDAR else agent.dimensions
    n = spec.dimensions if spec else own
    size = inputs = spec.size if spec else INTERFACES[agent.interface].size(n)
    for weight, bias in zip(agent.weights, agent.biases, strict=True):
        size = len(bias) if bias.ndim == 1 and weight.shape == (len(bias), size) else -1
    if size != n:
        raise InputError(
            f"{path} has layers of the shapes {[weight.shape for weight in agent.weights]}, but a "
            f"{KINDS[n]} policy must map {inputs} observations to {n} actions"
        )
    if not all(np.isfinite(array).all() for array in (*agent.weights, *agent.biases)):
        raise InputError(f"{path} has weights that are not finite")
    if not {agent.activation, agent.output} <= ACTIVATIONS.keys():
        raise InputError(f"{path} needs an activation other than {', '.join(ACTIVATIONS)}")
