"""An assignment to an environment: `theta` acts, and any other setting or a misspelt one raises.

Other names stay free, since Gymnasium lets programs keep data of their own on an environment.
"""

import difflib
import functools
import inspect
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import gymnasium as gym

from rtvcbf_gym.support.checks import Sealed, fixed_error

T = TypeVar("T")

FIXED_SETTINGS = frozenset({
    "scenario", "perturbation", "policy_period", "terminate_on_violation",
    "reward_weights", "navigation_error", "action", "top_speed", "gain", "info", "autoreset_mode",
    "shield", "shield_theta", "alpha", "solver", "correction_penalty", "interface",
})  # fmt: skip

# No wrapper of these has an attribute of its own under a setting's name. A user's class may.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "rtvcbf_gym.")


@functools.cache
def _nearest(name: str, fixed: frozenset[str]) -> str | None:
    settings = fixed | {"theta", "render_mode"}
    alike = [word for word in settings if abs(len(word) - len(name)) <= 1 and name[:1] != "_"]
    return next(iter(difflib.get_close_matches(name, alike, 1, 0.8)), None)


def refused_as(name: str, value: Any, fixed: frozenset[str] = FIXED_SETTINGS) -> str | None:
    """The fixed setting that this name is, or any setting that it misspells."""
    meant = _nearest(name, fixed)
    is_data = meant in ("action", "info", "interface", "mode") and not isinstance(value, str)
    return None if is_data or (meant == name and name not in fixed) else meant


class Fixed(Generic[T]):
    """A setting to be read. Unlike a property, it lets a user's subclass use its name."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __get__(self, env: Any, owner: type | None = None) -> T:
        return self if env is None else self._read(env)  # type: ignore[return-value]


class HasSettings(Sealed):
    _fixed = FIXED_SETTINGS

    def _assigning(self, name: str, value: Any) -> None:
        meant = refused_as(name, value, self._fixed)
        if meant or (name == "num_envs" and value != vars(self).get(name, value)):
            raise fixed_error(name, meant)


class SettingsWrapper(HasSettings, gym.Wrapper[Any, Any, Any, Any]):
    def _assigning(self, name: str, value: Any) -> None:
        if name == "theta" and self.has_wrapper_attr("set_theta"):
            self.get_wrapper_attr("set_theta")(value)
        else:
            super()._assigning(name, value)


def calling_wrappers(env: Any) -> list[dict[str, Any]]:
    """The attributes of each library's wrapper that is now resetting `env`.

    `wrapper.theta = x`, which is also what Stable-Baselines3's `set_attr` does, tells the
    environment nothing, and it holds no reference to its wrappers. Only the call stack has them.
    """
    frame, found = inspect.currentframe(), []
    while frame := frame and frame.f_back:
        caller = frame.f_locals.get("self") if frame.f_code.co_name in ("reset", "step") else None
        from_library = type(caller).__module__.startswith(_LIBRARIES)
        if from_library and isinstance(caller, gym.Wrapper) and caller.unwrapped is env:
            found.append(vars(caller))
    return found
