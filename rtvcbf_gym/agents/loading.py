"""From a name, a path or `module:attribute` to an agent."""

import hashlib
import importlib
import inspect
import os
import re
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rtvcbf_gym.agents.base import Agent, FunctionAgent
from rtvcbf_gym.agents.briefing import attribute
from rtvcbf_gym.agents.classical import LQR, ConstantAgent, FastLQR, RandomAgent
from rtvcbf_gym.agents.network import load_network
from rtvcbf_gym.agents.sb3_zip import load_zip, normaliser_path
from rtvcbf_gym.support.checks import InputError

WEIGHTS = Path(__file__).parent / "weights"
POLICY_FILE = "policy.npz"  # in a run folder
_IMPORT = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")

AgentSource = str | os.PathLike[str] | Agent | Callable[[Any], Any]
Factory = Callable[[Any, int], Agent]  # from the environment and a seed


def _lazy(module: str) -> Any:
    """A module of this package that is too slow to import for every agent."""
    return importlib.import_module(f"{__package__}.{module}")


def _shipped(name: str) -> Factory:
    return lambda env, seed: _network(WEIGHTS / f"{name}.npz", env, name)


BUILT_IN: dict[str, Factory] = {
    "constant": lambda env, seed: ConstantAgent(),
    "lqr": lambda env, seed: LQR(attribute(env, "scenario")),
    "lqr-fast": lambda env, seed: FastLQR(attribute(env, "scenario")),
    "mpc": lambda env, seed: _lazy("mpc").MPC(env),
    "random": lambda env, seed: RandomAgent(seed),
    "ppo": _shipped("ppo"),
    "ppo-leaning": _shipped("ppo-leaning"),
    "ppo-rtvcbf": _shipped("ppo-rtvcbf"),
    "ppo-unshielded": _shipped("ppo-unshielded"),
}
AGENTS = tuple(BUILT_IN)
SHIPPED = tuple(name for name in AGENTS if (WEIGHTS / f"{name}.npz").is_file())


def make_agent(name_or_path: AgentSource, env: Any, seed: int = 0) -> Agent:
    """Return an object with Stable-Baselines3's `predict`.

    Args:
        name_or_path: `lqr`, `lqr-fast`, `random`, `ppo`, `ppo-rtvcbf` or `ppo-unshielded`; a run
            folder, a policy `.npz` or a Stable-Baselines3 `.zip`; `module:attribute`; or an agent
            or a callable `observation -> action`.
        env: The environment that it will fly, single or batched.
        seed: The seed of the `random` agent.
    """
    if not isinstance(name_or_path, str | os.PathLike):
        return _adapt(name_or_path, env, repr(name_or_path))
    if name_or_path in BUILT_IN:
        return BUILT_IN[str(name_or_path)](env, seed)
    path = _policy_file(name_or_path)
    if path is None:
        return _adapt(_import(str(name_or_path)), env, str(name_or_path))
    return load_zip(path) if path.suffix == ".zip" else _network(path, env, str(name_or_path))


def _network(path: Path, env: Any, name: str) -> Agent:
    agent = load_network(path)
    if agent.policy_period != attribute(env, "policy_period"):
        warnings.warn(
            f"{name} was trained with a policy period of {agent.policy_period:g} s, and "
            f"this environment has {attribute(env, 'policy_period'):g} s",
            stacklevel=2,
        )
    return agent


def applied(source: str, env: Any) -> list[str]:
    """Short lines that say what stands between this agent and the environment; none if nothing."""
    path = None if source in AGENTS else _policy_file(source)
    statistics = normaliser_path(path) if path and path.suffix == ".zip" else None
    return [f"observations are normalised with {statistics}"] if statistics else []


def trained_with(source: str) -> dict[str, Any]:
    """The environment's settings that a user's model is known to have been trained with."""
    path = None if source in AGENTS else _policy_file(source)
    if path is None or path.suffix == ".zip":
        return {}
    return {"policy_period": load_network(path).policy_period}


def locate(source: str) -> str:
    """The source in a form that does not depend on the working folder, for another machine."""
    path = None if source in AGENTS else _policy_file(source)
    return source if path is None else str(path.absolute())


def fingerprint(source: str) -> str:
    """A digest of what defines an agent, to tell whether it has changed."""
    return released_fingerprint(source)


def released_fingerprint(source: str) -> str:
    """The digest that version 1 comparisons store: of the agent's one file, or empty for none."""
    if source in AGENTS and source not in SHIPPED:
        return ""
    path = _policy_file(source)
    if path is None:
        _import(source)
        module = getattr(sys.modules[source.partition(":")[0]], "__file__", None)
        path = Path(module) if module else None
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16] if path else ""


def _policy_file(source: str | os.PathLike[str]) -> Path | None:
    """The file that a source stands for, or None if it is `module:attribute`."""
    if source in SHIPPED:
        return WEIGHTS / f"{source}.npz"
    path = Path(source).expanduser()
    if path.is_dir():
        if not (path / POLICY_FILE).is_file():
            raise InputError(f"{path} has no {POLICY_FILE}: it is no run folder, or an empty one")
        return path / POLICY_FILE
    for candidate in (path, Path(f"{path}.zip")):
        if candidate.is_file():
            return candidate
    if isinstance(source, str) and _IMPORT.fullmatch(source):
        return None
    raise InputError(
        f"unknown agent {str(source)!r}; give one of {', '.join(AGENTS)}, or an existing run "
        "folder, .npz or .zip file, or module:attribute"
    )


def _import(source: str) -> Any:
    module, _, path = source.partition(":")
    if str(Path.cwd()) not in sys.path:  # The `rtvcbf` script does not put it there itself.
        sys.path.append(str(Path.cwd()))
    try:
        found = importlib.import_module(module)
        for name in path.split("."):
            found = getattr(found, name)
    except (ImportError, AttributeError, SyntaxError) as error:
        raise InputError(f"cannot load the agent {source!r}: {error}") from error
    return found


def _adapt(thing: Any, env: Any, name: str) -> Agent:
    """A class or function whose first parameter is `env` is called with it; a class, without."""
    if inspect.isclass(thing) or inspect.isfunction(thing):
        build: Any = thing
        if list(inspect.signature(thing).parameters)[:1] == ["env"]:
            thing = build(env)
        elif inspect.isclass(thing):
            thing = build()
    if hasattr(thing, "predict"):
        return thing
    if callable(thing):
        return FunctionAgent(thing)
    raise InputError(f"the agent {name} has no predict method and is not callable")
