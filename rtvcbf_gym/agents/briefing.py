"""What an agent may know of its environment, beyond the observation."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rtvcbf_gym.support.checks import Floats, InputError


def attribute(env: Any, name: str) -> Any:
    """A setting that all copies share, such as `scenario`, from a single or batched environment."""
    return _values(env, name)[0]


def assumed_thetas(env: Any, count: int) -> Floats:
    """The theta that is assumed on board now, for each of `count` observations.

    If they are not one for each copy, each gets the largest.
    """
    thetas = np.ravel(_values(env, "shield_theta"))
    return thetas if len(thetas) == count else np.full(count, thetas.max())


def _values(env: Any, name: str) -> Sequence[Any]:
    """One value for the whole environment, or one for each copy."""
    try:
        if hasattr(env, "get_wrapper_attr"):  # The shield may be one of the wrappers.
            return [env.get_wrapper_attr(name)]
        base = getattr(env, "unwrapped", env)
        return [getattr(base, name)] if hasattr(base, name) else base.get_attr(name)
    except AttributeError as error:
        raise InputError(f"this agent needs a CubeSatDock environment, got {env!r}") from error
