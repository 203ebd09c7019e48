"""An assignment to a setting takes effect or raises. It never passes unnoticed.

Python puts `env.theta = x`, and Stable-Baselines3's `set_attr`, on the outermost wrapper, and tells
the environment nothing. An environment holds no reference to its wrappers either. But each of them
is on the call stack while it resets or steps the environment, so that is where they are found.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")

SETTINGS = frozenset({
    "scenario", "theta", "perturbation", "policy_period", "terminate_on_violation",
    "reward_weights", "navigation_error",
    "shield", "shield_theta", "alpha", "solver", "correction_penalty",
})  # fmt: skip

# No wrapper of these has an attribute of its own under a setting's name. A user's class may.
_LIBRARIES = ("gymnasium.", "stable_baselines3.", "rtvcbf_gym.")
_CALLS = frozenset({"reset", "step", "step_wait"})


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


def stray_settings(env: Any) -> Iterator[tuple[Any, str]]:
    """Each wrapper or batch that is now calling `env`, with each setting that was put on it."""
    frame, seen = inspect.currentframe(), {id(env)}
    while frame := frame and frame.f_back:
        caller = frame.f_locals.get("self") if frame.f_code.co_name in _CALLS else None
        if caller is None or id(caller) in seen or not _is_from_library(caller):
            continue
        seen.add(id(caller))
        names = SETTINGS.intersection(getattr(caller, "__dict__", ()))
        if names and _holds(caller, env):
            yield from ((caller, name) for name in sorted(names))


def _holds(caller: Any, env: Any) -> bool:
    base = getattr(caller, "unwrapped", None)
    return base is env or any(copy.unwrapped is env for copy in getattr(base, "envs", ()))


def refuse_stray(env: Any, holder: Any, name: str) -> None:
    """Raise, unless the value is what `env` has anyway. It is taken off, so `env` can go on."""
    value, actual = vars(holder)[name], getattr(env, name)
    if name == "scenario" and isinstance(value, str):
        actual = actual.name
    if np.shape(value) in ((), np.shape(actual)) and np.all(value == actual):
        return
    delattr(holder, name)
    remedy = "call set_theta" if name == "theta" else "give it when the environment is made"
    raise AttributeError(
        f"{name} = {value!r:.60} was set on a {type(holder).__name__}, where it does not reach the "
        f"environment: {remedy}"
    )


def refuse_strays(env: Any) -> None:
    for holder, name in stray_settings(env):
        refuse_stray(env, holder, name)
