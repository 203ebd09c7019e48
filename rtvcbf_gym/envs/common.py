"""What the single and the batched adapters share: spaces, options and rendering."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from rtvcbf_gym.envs.velocity import VelocityBox, VelocityLoop
from rtvcbf_gym.observations.scales import OBSERVATION_LIMIT
from rtvcbf_gym.scenario.model import Scenario, scenario_of
from rtvcbf_gym.shield.settings import MODES, ShieldSettings
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR, THRUST
from rtvcbf_gym.support.checks import InputError, check_count, check_name

RENDER_MODES = ["human", "rgb_array"]
RENDER_FPS = 20


def action_space(loop: VelocityLoop | None = None, dimensions: int = 2) -> spaces.Box:
    if loop is None:
        return spaces.Box(-1.0, 1.0, (dimensions,), np.float32)
    return VelocityBox(loop, dimensions)


def observation_space(dimensions: int = 2, interface: str = THRUST) -> spaces.Box:
    size = INTERFACES[interface].size(dimensions)
    return spaces.Box(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, (size,), np.float32)


def id_of(dimensions: int, shielded: bool, interface: str = THRUST) -> str:
    kind = "Lidar" if interface == LIDAR else "3D" * (dimensions == 3)
    return f"CubeSatDock{kind}{'Shielded' * shielded}-v0"


def scenario_for(dimensions: int, source: Any) -> Scenario:
    """The scenario, if it is one for the ids with this number of dimensions."""
    scenario = scenario_of(source)
    if scenario.dimensions != dimensions:
        n = scenario.dimensions
        raise InputError(
            f"scenario {scenario.name!r} has dimensions = {n}, and this environment has "
            f"{dimensions}; use {id_of(n, False)} or {id_of(n, True)}"
        )
    return scenario


def start_state(options: Mapping[str, Any] | None) -> Any:
    """The start that `reset(options=...)` asks for, if any."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dictionary with the key 'state', got {options!r}")
    for key in options:
        check_name(key, ("state",), "reset option")
    return options.get("state")


def take_shield(keywords: dict[str, Any], default: str, interface: str) -> ShieldSettings:
    """Remove the shield's keywords from an environment's, and return them as settings."""
    mode = keywords.pop("shield", default)
    names = {"shield_theta": "theta"} | {n: n for n in ("alpha", "solver", "correction_penalty")}
    given = {field: keywords.pop(key) for key, field in names.items() if key in keywords}
    settings = ShieldSettings("none" if mode is None else mode, **given)
    warn_of_unused(settings)
    if "correction_penalty" in given or settings.mode == "none":
        return settings
    return replace(settings, correction_penalty=INTERFACES[interface].correction_penalty)


def warn_of_unused(settings: ShieldSettings) -> None:
    unused = ["alpha", "solver"] * (settings.mode not in MODES)
    for name in unused + ["correction_penalty"] * (settings.mode == "none"):
        if getattr(settings, name) != getattr(ShieldSettings, name):
            why = "on a shield of your own" if settings.is_own else "with no shield"
            warnings.warn(f"{name} has no effect {why}", stacklevel=4)


def restore(thing: Any, state: dict[str, Any]) -> None:
    """A `__setstate__`. An array that was unpickled may be a read-only view of a buffer."""
    vars(thing).update({k: v.copy() if isinstance(v, np.ndarray) else v for k, v in state.items()})


def take_step_limit(keywords: dict[str, Any]) -> float:
    """Remove the keywords that `gym.make` keeps for itself, and return `max_episode_steps`."""
    keywords.pop("disable_env_checker", None)  # A batch has no checker to leave out.
    limit = keywords.pop("max_episode_steps", None)
    return np.inf if limit in (None, -1) else check_count(limit, "max_episode_steps")


class Screen:
    """Draws an environment's frames. Matplotlib is loaded with the first, and is not pickled."""

    def __init__(self, mode: str | None) -> None:
        self.mode: str | None = None
        self._painter: Any = None
        self.shows_rays = False  # On the lidar ids it always does.
        self.use(mode)

    def use(self, mode: str | None) -> None:
        if mode != self.mode:
            self.close()
            self.mode = None if mode is None else check_name(mode, RENDER_MODES, "render_mode")

    def __reduce__(self) -> tuple[Any, ...]:
        return Screen, (self.mode,)

    def draw(self, simulation: Any, index: int, desired: Any, trail: Any = ()) -> Any:
        if self.mode is None:
            return None
        if self._painter is None:
            from rtvcbf_gym.envs.rendering import Painter

            pause = 1 / RENDER_FPS if self.mode == "human" else None
            rays = self.shows_rays or simulation.interface == LIDAR
            self._painter = Painter(simulation.scenario, pause, rays)
        return self._painter.paint(simulation.batch, index, desired, trail)

    def close(self) -> None:
        if self._painter is not None:
            self._painter.close()
            self._painter = None
