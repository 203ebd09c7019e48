"""What an agent may know of its environment, beyond the observation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rtvcbf_gym.envs.velocity import VelocityBox, VelocityLoop
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR, THRUST
from rtvcbf_gym.support.checks import Floats, InputError


def attribute(env: Any, name: str) -> Any:
    """A setting that all copies share, such as `scenario`, from a single or batched environment."""
    return _values(env, name)[0]


def dimensions_of(env: Any) -> int:
    """Of its scenario. What has none is taken to be planar, unless it takes three values."""
    try:
        return attribute(env, "scenario").dimensions
    except InputError:
        return 3 if getattr(space_of(env, "action_space"), "shape", None) == (3,) else 2


def interface_of(env: Any) -> str:
    """What states none is known by the size of its observation."""
    try:
        return attribute(env, "interface")
    except InputError:
        shape = getattr(space_of(env, "observation_space"), "shape", None)
        return LIDAR if shape == (INTERFACES[LIDAR].size(3),) else THRUST


def assumed_thetas(env: Any, count: int) -> Floats:
    """The theta that is assumed on board now, for each of `count` observations.

    If they are not one for each copy, each gets the largest.
    """
    thetas = np.ravel(_values(env, "shield_theta"))
    return thetas if len(thetas) == count else np.full(count, thetas.max())


def layers(env: Any) -> Iterator[Any]:
    """Each wrapper from the outside in, and the environment; of a list of copies, the first."""
    while hasattr(env, "__dict__"):
        yield env
        inner = vars(env)  # Wrappers pass `getattr` on to what they wrap.
        env = inner.get("env", inner.get("venv", next(iter(inner.get("envs", ())), None)))


def space_of(env: Any, name: str) -> Any:
    """The `action_space` or `observation_space` of one copy, or None if it states none."""
    return getattr(env, f"single_{name}", None) or getattr(env, name, None)


def velocity_loop(env: Any) -> VelocityLoop | None:
    """The loop that follows the actions, if the environment takes velocities."""
    for layer in layers(env):
        space = space_of(layer, "action_space")
        loop = space.loop if isinstance(space, VelocityBox) else vars(layer).get("loop")
        if isinstance(loop, VelocityLoop):
            return loop
    return None


def _values(env: Any, name: str) -> Sequence[Any]:
    """One value for the whole environment, or one for each copy."""
    try:
        if hasattr(env, "get_wrapper_attr"):  # The shield may be one of the wrappers.
            return [env.get_wrapper_attr(name)]
        base = getattr(env, "unwrapped", env)
        return [getattr(base, name)] if hasattr(base, name) else base.get_attr(name)
    except AttributeError as error:
        raise InputError(f"this agent needs a CubeSatDock environment, got {env!r}") from error
