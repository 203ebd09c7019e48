"""An environment's keywords as its attributes, the same on a single one and on each batch."""

from collections.abc import Mapping
from typing import Any

from rtvcbf_gym.envs.assignment import Fixed, HasSettings
from rtvcbf_gym.scenario.model import Scenario
from rtvcbf_gym.sim.hooks import NavigationError, Perturbation
from rtvcbf_gym.sim.simulation import ShieldCopies, Simulation


class ShieldAttributes(HasSettings):
    _shield: ShieldCopies

    @Fixed
    def shield(self) -> Any:
        return self._shield.settings.mode

    @Fixed
    def shield_theta(self) -> Any:
        """The theta assumed in the running episode: the plant's, unless the shield has its own."""
        return self._by_copy(self._shield.records["theta"])

    @Fixed
    def alpha(self) -> float:
        return self._shield.settings.alpha

    @Fixed
    def solver(self) -> str:
        return self._shield.settings.solver

    @Fixed
    def correction_penalty(self) -> float:
        return self._shield.settings.correction_penalty

    def _by_copy(self, values: Any) -> Any:
        return float(values[0])


class DockAttributes(ShieldAttributes):
    _simulation: Simulation

    def set_theta(self, value: Any) -> None:
        """Change theta from the next reset on, and the shield's too unless it was given its own.

        A batch takes one value, or one for each copy.
        """
        self._simulation.set_theta(value)

    @property
    def theta(self) -> Any:
        """The plant's theta in the running episode. To assign it is to call `set_theta`."""
        return self._by_copy(self._simulation.batch.crafts["theta"])

    @theta.setter
    def theta(self, value: Any) -> None:
        self.set_theta(value)

    @Fixed
    def scenario(self) -> Scenario:
        return self._simulation.scenario

    @Fixed
    def interface(self) -> str:
        """`lidar` on the lidar ids, and `thrust` on the others."""
        return self._simulation.interface

    @Fixed
    def perturbation(self) -> str | Perturbation:
        return self._simulation.perturbation

    @Fixed
    def navigation_error(self) -> str | NavigationError:
        return self._simulation.navigation_error

    @Fixed
    def policy_period(self) -> float:
        return self._simulation.policy_period

    @Fixed
    def terminate_on_violation(self) -> bool:
        return bool(self._simulation.batch.task["terminate_on_violation"][0])

    @Fixed
    def reward_weights(self) -> Mapping[str, float]:
        return _Weights(self._simulation.reward_weights)


class BatchAttributes(DockAttributes):
    """`theta` and `shield_theta` have a value for each copy."""

    def _by_copy(self, values: Any) -> Any:
        values = values.copy()
        values.flags.writeable = False  # Or `envs.theta[0] = x` would do nothing.
        return values

    def _of_each_copy(self, name: str) -> list[Any]:
        value = getattr(self, name)
        if name in ("theta", "shield_theta"):
            return value.tolist()
        return [value] * self._simulation.count


class _Weights(Mapping[str, float]):
    """Read-only, as a `MappingProxyType` is, but it can be sent back from a worker process."""

    def __init__(self, weights: dict[str, float]) -> None:
        self._weights = weights

    def __getitem__(self, name: str) -> float:
        return self._weights[name]

    def __iter__(self) -> Any:
        return iter(self._weights)

    def __len__(self) -> int:
        return len(self._weights)

    def __repr__(self) -> str:
        return repr(self._weights)
