"""CubeSat docking under a robust time-varying control barrier function shield.

Importing the package registers ``CubeSatDock-v0`` and ``CubeSatDockShielded-v0`` with Gymnasium.
Everything else is loaded on first use.
"""

import importlib as _importlib
import typing as _typing

import gymnasium as _gymnasium

if _typing.TYPE_CHECKING:
    from rtvcbf_gym.agents.loading import make_agent
    from rtvcbf_gym.envs.wrapper import RTVCBFShield
    from rtvcbf_gym.scenario.model import Scenario
    from rtvcbf_gym.socp.projection import project

__version__ = "0.1.0"
__all__ = [
    "RTVCBFShield",
    "Scenario",
    "make_agent",
    "project",
]

_HOMES = {
    "RTVCBFShield": "envs.wrapper",
    "Scenario": "scenario.model",
    "make_agent": "agents.loading",
    "project": "socp.projection",
}


def __getattr__(name: str) -> _typing.Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = getattr(_importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


_gymnasium.register(
    "CubeSatDock-v0",
    entry_point="rtvcbf_gym.envs.dock:CubeSatDockEnv",
    vector_entry_point="rtvcbf_gym.envs.vector:CubeSatDockVectorEnv",
)
_gymnasium.register(
    "CubeSatDockShielded-v0",
    entry_point="rtvcbf_gym.envs.dock:ShieldedDockEnv",
    vector_entry_point="rtvcbf_gym.envs.vector:CubeSatDockVectorEnv",
    kwargs={"shield": "guarded"},
)
