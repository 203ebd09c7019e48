"""CubeSat docking under a robust time-varying control barrier function shield.

Importing the package registers ``CubeSatDock-v0``, ``CubeSatDock3D-v0`` and ``CubeSatDockLidar-v0``
with Gymnasium, and each with a shield, as in ``CubeSatDockShielded-v0``. Everything else is loaded
on first use.
"""

import importlib as _importlib
import typing as _typing

import gymnasium as _gymnasium

from rtvcbf_gym.envs.spec import DockSpec as _DockSpec

if _typing.TYPE_CHECKING:
    from rtvcbf_gym.agents.loading import make_agent
    from rtvcbf_gym.envs.filter_vector import VectorSafetyFilterWrapper
    from rtvcbf_gym.envs.filter_wrapper import SafetyFilterWrapper
    from rtvcbf_gym.envs.velocity import VelocityAction
    from rtvcbf_gym.envs.wrapper import RTVCBFShield
    from rtvcbf_gym.filters.safety_filter import SafetyFilter, shift_sector
    from rtvcbf_gym.filters.symbolic import Barrier
    from rtvcbf_gym.onboard.shield import OnboardShield
    from rtvcbf_gym.scenario.model import Scenario
    from rtvcbf_gym.socp.projection import project

__version__ = "0.3.0"
__all__ = [
    "Barrier",
    "OnboardShield",
    "RTVCBFShield",
    "SafetyFilter",
    "SafetyFilterWrapper",
    "Scenario",
    "VectorSafetyFilterWrapper",
    "VelocityAction",
    "make_agent",
    "project",
    "shift_sector",
]

_HOMES = {
    "Barrier": "filters.symbolic",
    "OnboardShield": "onboard.shield",
    "RTVCBFShield": "envs.wrapper",
    "SafetyFilter": "filters.safety_filter",
    "SafetyFilterWrapper": "envs.filter_wrapper",
    "Scenario": "scenario.model",
    "VectorSafetyFilterWrapper": "envs.filter_vector",
    "VelocityAction": "envs.velocity",
    "make_agent": "agents.loading",
    "project": "socp.projection",
    "shift_sector": "filters.safety_filter",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


for _space in ("", "3D", "Lidar"):
    for _id, _single, _keywords in (
        (f"CubeSatDock{_space}-v0", f"CubeSatDock{_space}Env", {}),
        (f"CubeSatDock{_space}Shielded-v0", f"ShieldedDock{_space}Env", {"shield": "guarded"}),
    ):
        _gymnasium.register(
            _id,
            entry_point=f"rtvcbf_gym.envs.dock:{_single}",
            vector_entry_point=f"rtvcbf_gym.envs.vector:CubeSatDock{_space}VectorEnv",
            kwargs=_keywords,
        )
        # `gym.make_vec` gives each kind of batch a copy of the registered spec.
        _gymnasium.registry[_id] = _DockSpec.of(_gymnasium.registry[_id])
