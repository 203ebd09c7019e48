"""What an assignment to a setting does: `theta` takes effect, and any other raises."""

import inspect
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import gymnasium as gym

T = TypeVar("T")

FIXED_SETTINGS = frozenset({
    "scenario", "perturbation", "policy_period", "terminate_on_violation",
    "reward_weights", "navigation_error",
    "shield", "shield_theta", "alpha", "solver", "correction_penalty",
})  # fmt: skip

# No wrapper of these has an attribute of its own under a setting's name. A user's class may.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "rtvcbf_gym.")


def _is_from_library(thing: Any) -> bool:
    return type(thing).__module__.startswith(_LIBRARIES)


def fixed_error(name: str) -> AttributeError:
    return AttributeError(
        f"cannot set {name!r}: give it when the environment is made; only theta can change "
        "later, with set_theta"
    )


class Fixed(Generic[T]):
    """A property that refuses assignment. A user's subclass may still use its name."""

    def __init__(self, read: Callable[[Any], T]) -> None:
        self._read, self.__doc__ = read, read.__doc__

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: type | None = None) -> T:
        if env is None:
            return self  # type: ignore[return-value]
        if _is_from_library(env) or self._name not in vars(env):
            return self._read(env)
        return vars(env)[self._name]

    def __set__(self, env: Any, value: T) -> None:
        if _is_from_library(env):
            raise fixed_error(self._name)
        vars(env)[self._name] = value


class SettingsWrapper(gym.Wrapper[Any, Any, Any, Any]):
    """Treats an assignment as the environment does. A user's subclass may use the names."""

    def __setattr__(self, name: str, value: Any) -> None:
        if _is_from_library(self):
            if name in FIXED_SETTINGS:
                raise fixed_error(name)
            if name == "theta":
                self.get_wrapper_attr("set_theta")(value)
        super().__setattr__(name, value)


def calling_wrappers(env: Any) -> list[dict[str, Any]]:
    """The attributes of each library's wrapper that is now resetting `env`.

    `wrapper.theta = x`, which is also what Stable-Baselines3's `set_attr` does, tells the
    environment nothing, and it holds no reference to its wrappers. Only the call stack has them.
    """
    frame, found = inspect.currentframe(), []
    while frame := frame and frame.f_back:
        caller = frame.f_locals.get("self") if frame.f_code.co_name in ("reset", "step") else None
        if isinstance(caller, gym.Wrapper) and _is_from_library(caller) and caller.unwrapped is env:
            found.append(vars(caller))
    return found
