"""From a name, a path or `module:attribute` to an agent."""

import functools
import hashlib
import inspect
import os
import warnings
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtvcbf_gym.agents.adapters import LoopAgent, fitted, loop_of
from rtvcbf_gym.agents.base import Agent, BatchAgent, FunctionAgent, check_dimensions
from rtvcbf_gym.agents.classical import LQR, RandomAgent, best_constant, fast_lqr
from rtvcbf_gym.agents.glideslope import Glideslope
from rtvcbf_gym.agents.introspection import attribute, dimensions_of, interface_of
from rtvcbf_gym.agents.lidar import LidarAgent, as_lidar, check_interface, on_interface
from rtvcbf_gym.agents.models import sources
from rtvcbf_gym.agents.models.flight_plan import FlightPlan, loop_line
from rtvcbf_gym.agents.models.saved import read_saved
from rtvcbf_gym.agents.models.sources import Source, trained_period, trained_settings
from rtvcbf_gym.agents.network import NetworkAgent, load_network
from rtvcbf_gym.agents.pilot import agent_for
from rtvcbf_gym.agents.sb3_zip import load_zip
from rtvcbf_gym.observations.nearest import layout
from rtvcbf_gym.sim.interfaces import INTERFACES, LIDAR, THRUST
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import digest
from rtvcbf_gym.support.user_code import imported, module_digest, module_of

WEIGHTS = Path(__file__).parent / "weights"
POLICY_FILE = sources.POLICY_FILE
_SPACES = ("observation_space", "action_space")

AgentSource = str | os.PathLike[str] | Agent | Callable[[Any], Any]
Factory = Callable[[Any, int], Agent]  # from the environment and a seed


def _mpc(env: Any, seed: int) -> Agent:
    from rtvcbf_gym.agents.planning.mpc import make_mpc  # too slow to import for every agent

    return make_mpc(env)


def weights_file(name: str, dimensions: int = 2) -> Path:
    """Where a shipped policy's version for these dimensions is, if it has one."""
    return WEIGHTS / f"{name}{'-field' if dimensions == 3 else ''}.npz"


def _shipped(name: str) -> Factory:
    return lambda env, seed: _network(weights_file(name, dimensions_of(env)), env, name)


BUILT_IN: dict[str, Factory] = {
    "constant": lambda env, seed: best_constant(dimensions_of(env)),
    "glideslope": lambda env, seed: Glideslope(
        attribute(env, "scenario"), attribute(env, "policy_period")
    ),
    "lqr": lambda env, seed: LQR(attribute(env, "scenario")),
    "lqr-fast": lambda env, seed: fast_lqr(attribute(env, "scenario")),
    "mpc": _mpc,
    "random": lambda env, seed: RandomAgent(seed, dimensions_of(env), interface_of(env)),
    "ppo": _shipped("ppo"),
    "ppo-leaning": _shipped("ppo-leaning"),
    "ppo-rtvcbf": _shipped("ppo-rtvcbf"),
    "ppo-unshielded": _shipped("ppo-unshielded"),
}
AGENTS = tuple(BUILT_IN)
SHIPPED = tuple(name for name in AGENTS if weights_file(name).is_file())
SPATIAL = tuple(name for name in AGENTS if name != "ppo-leaning")  # those with a 3-D version


def make_agent(name_or_path: AgentSource, env: Any, seed: int = 0) -> Agent:
    """Return an object with Stable-Baselines3's `predict`.

    Args:
        name_or_path: A built-in agent's name, such as `lqr` or `ppo`; a run folder or a policy
            `.npz`; a Stable-Baselines3 `.zip` or an RL Baselines3 Zoo folder, with any options as
            in `model.zip@statistics=stats.pkl`; `module:attribute`; or an agent or a callable
            `observation -> action`. One that names velocities says so by its `action_space`, and
            one for the lidar ids by `interface = "lidar"`.
        env: The environment that it will fly, single or batched. A built-in name gives the
            version for its dimensions; a policy for the other number of dimensions is refused.
            One for the lidar ids is adapted to the other 3-D ids, and the reverse is refused.
        seed: The seed of the `random` agent.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        return _users(name_or_path, env, repr(name_or_path))
    name = str(name_or_path)
    if name_or_path in BUILT_IN:
        if name not in SPATIAL and dimensions_of(env) == 3:
            raise InputError(
                f"the agent {name} is planar and has no 3-D version; in a 3-D environment give one "
                f"of {', '.join(SPATIAL)}, or a policy of your own"
            )
        if name not in (*SHIPPED, "random"):
            check_interface(name, THRUST, env)
        return fitted(BUILT_IN[name](env, seed), None, env, name)
    source = _source(name_or_path)
    if source is None:
        return _users(imported(name), env, name)
    if source.path.suffix != ".zip":
        return fitted(_network(source.path, env, name), None, env, name)
    plan, period = FlightPlan(source, env), trained_period(source)
    agent = load_zip(plan, env)
    if plan.saved.interface == interface_of(env):
        _warn_of_period(name, period, env)
    return on_interface(agent, plan.saved.interface, env, name, period)


def _users(thing: Any, env: Any, name: str) -> Agent:
    """An agent that states no `action_space` is taken to give what the environment takes."""
    agent, space, interface = _adapt(thing, env, name)
    own = 3 if interface == LIDAR else _stated_dimensions(agent)
    if own is not None and env is not None:
        check_dimensions(name, own, dimensions_of(env))
        if interface not in (None, interface_of(env)):
            period = agent.policy_period if isinstance(agent, NetworkAgent) else None
            return fitted(on_interface(agent, str(interface), env, name, period), None, env, name)
    stated = loop_of(space) or hasattr(agent, "action_space")
    return fitted(agent, loop_of(space), env, name) if stated else agent


def _stated_dimensions(agent: Any) -> int | None:
    if isinstance(agent, BatchAgent | FunctionAgent):
        return agent.dimensions
    # A model may have actions of its own kind, which a wrapper of the environment turns to thrust.
    shapes = [getattr(getattr(agent, name, None), "shape", None) for name in _SPACES]
    return next((n for n in (2, 3) if shapes == [(layout(n).size,), (n,)]), None)


def _stated_interface(thing: Any) -> str | None:
    """By name, or by the size of its `observation_space`."""
    stated = getattr(thing, "interface", None)
    if isinstance(stated, str):
        return stated if stated in INTERFACES else None
    shape = getattr(getattr(thing, "observation_space", None), "shape", None)
    return next((name for name, known in INTERFACES.items() if shape == (known.size(3),)), None)


def _network(path: Path, env: Any, name: str) -> Agent:
    agent = load_network(path)
    check_dimensions(name, agent.dimensions, dimensions_of(env))
    if agent.interface == interface_of(env):
        _warn_of_period(name, agent.policy_period, env)
    return on_interface(agent_for(agent, env), agent.interface, env, name, agent.policy_period)


def _warn_of_period(name: str, trained: float | None, env: Any) -> None:
    for line in _other_period(trained, env):
        warnings.warn(f"{name} was {line}", stacklevel=3)


def _other_period(trained: float | None, env: Any) -> list[str]:
    if trained is None or trained == (period := attribute(env, "policy_period")):
        return []
    return [f"trained with a policy period of {trained:g} s, and this environment has {period:g} s"]


def applied(source: str, env: Any, agent: Agent | None = None) -> list[str]:
    """Short lines that say what stands between this agent and the environment; none if nothing."""
    found = _source(source)
    lines = FlightPlan(found, env).lines if found and found.path.suffix == ".zip" else []
    if isinstance(agent, LidarAgent):
        held = agent.held_steps * attribute(env, "policy_period")
        note = f"it flies the lidar interface, and decides every {held:g} s"
        return lines + [note] * (source not in SHIPPED)
    if found is None:
        return [loop_line(agent.loop)] if isinstance(agent, LoopAgent) else []
    return lines + _other_period(trained_with(source).get("policy_period"), env)


def trained_with(source: str) -> dict[str, Any]:
    """The settings that a user's model is known to have been trained with, for a study.

    A study's steps stay short for a lidar model, which is held to its own period.
    """
    found = _source(source)
    if found is None:
        return {}
    if found.path.suffix == ".zip":
        settings, interface = trained_settings(found), read_saved(found.path).interface
    else:
        network = load_network(found.path)
        settings, interface = {"policy_period": network.policy_period}, network.interface
    if interface == LIDAR:
        settings = {"scenario": "field"} | {
            k: v for k, v in settings.items() if k != "policy_period"
        }
    return settings


def locate(source: str) -> str:
    """The source in a form that does not depend on the working folder, for another machine."""
    found = _source(source)
    return source if found is None else found.absolute()


def fingerprint(source: str, dimensions: int = 2) -> str:
    """A digest of the files that a source names; of a shipped policy, for these `dimensions`.

    Code must have been imported. It may depend on anything else too, which only a flight tells.
    """
    found = Source(weights_file(source, dimensions)) if source in SHIPPED else _source(source)
    if found is None:
        return module_digest(source)
    if found.path.suffix == ".zip":
        return digest([*FlightPlan(found, None).parts(), trained_period(found)])
    return hashlib.sha256(found.path.read_bytes()).hexdigest()[:16]


def _source(source: str | os.PathLike[str]) -> Source | None:
    """The file that a source stands for, or None for a built-in name or `module:attribute`."""
    if source in AGENTS:
        return None
    found = sources.find_source(source)
    if found and found.path.suffix not in (".npz", ".zip") and not zipfile.is_zipfile(found.path):
        raise InputError(
            f"{source} is no .npz or .zip policy; name your own code as module:attribute, such as "
            "entrant:fly for the function fly in entrant.py"
        )
    if found or module_of(source):
        return found
    raise InputError(
        f"unknown agent {str(source)!r}; give one of {', '.join(AGENTS)}, or an existing run "
        "folder, .npz or .zip file, or module:attribute"
    )


def _adapt(thing: Any, env: Any, name: str) -> tuple[Agent, Any, str | None]:
    """The agent, and the `action_space` and the interface that it or its maker states.

    A class or function whose first parameter is `env` is called with it; a class, without.
    """
    is_class = inspect.isclass(thing)
    names = (
        list(inspect.signature(thing).parameters) if is_class or inspect.isfunction(thing) else []
    )
    shown = as_lidar(env) if _stated_interface(thing) == LIDAR else env
    build = functools.partial(thing, shown) if names[:1] == ["env"] else thing if is_class else None
    made = build() if build else thing
    space = getattr(made, "action_space", getattr(thing, "action_space", None))
    interface = _stated_interface(made) or _stated_interface(thing)
    if hasattr(made, "predict"):
        return made, space, interface
    if callable(made):
        return FunctionAgent(made, dimensions_of(env), build), space, interface
    raise InputError(f"the agent {name} has no predict method and is not callable")
