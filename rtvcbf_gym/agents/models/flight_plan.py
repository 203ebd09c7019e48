"""Works out how a Stable-Baselines3 zip was trained, and so how to fly it; or refuses it."""

import math
import reprlib
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from rtvcbf_gym.agents.adapters import Stack, loop_of, needs_loop
from rtvcbf_gym.agents.base import check_dimensions
from rtvcbf_gym.agents.introspection import dimensions_of, interface_of, layers, space_of
from rtvcbf_gym.agents.lidar import check_interface
from rtvcbf_gym.agents.models import normalisation
from rtvcbf_gym.agents.models.saved import are_raw, frames, read_saved
from rtvcbf_gym.agents.models.sources import NO_STATISTICS, Source, own_run, zoo_run
from rtvcbf_gym.agents.models.zoo import FILES
from rtvcbf_gym.envs import common
from rtvcbf_gym.envs.velocity import VelocityLoop, chosen_loop
from rtvcbf_gym.observations.scales import OBSERVATION_LIMIT
from rtvcbf_gym.sim.interfaces import INTERFACES
from rtvcbf_gym.support.checks import InputError

IGNORE = "if that does not matter, add @wrappers=ignore"


class FlightPlan:
    """What must stand between a model and `env`, or a plain environment if that is None.

    What the wrappers of `env` already do is not done twice.
    """

    def __init__(self, source: Source, env: Any) -> None:
        self.source, self.path, self.options = source, source.path, source.options
        self.saved, self.zoo = read_saved(source.path), zoo_run(source)
        self.dimensions = n = self.saved.dimensions if env is None else dimensions_of(env)
        self.size, interface = INTERFACES[self.saved.interface].size(n), self.saved.interface
        self.wrappers = self.zoo.wrappers if self.zoo else {}
        self.is_ours = own_run(source.path) is not None
        self.lines: list[str] = []  # what is applied
        self.doubts: list[str] = []
        observations, actions = self._spaces()
        check_interface(str(self.path), interface, env)
        self._note_zoo()
        # An environment that changes its observations as the model's did needs no help with them.
        plain = common.observation_space(n, interface_of(env))
        shown = space_of(env, "observation_space") or plain
        changed = shown != plain or any(isinstance(e, gym.ObservationWrapper) for e in layers(env))
        if interface != interface_of(env) and (changed or _normalises(env)):
            raise InputError(
                f"{self.path} needs rays, which cannot be cast from observations that a wrapper "
                "has changed; fly it on the lidar ids"
            )
        if changed and shown.shape != observations.shape:
            raise self._misfit(observations, actions, shown.shape)
        self.stack = None if changed else self._stack(observations, actions)
        if not changed and "wrappers" not in self.options:
            self._check_observations(observations)
        self.statistics = self._statistics(observations, env)
        taken = space_of(env, "action_space")
        shared = taken == actions and actions != common.action_space(None, n)
        self.box = None if shared else self._box(actions, taken)
        self.loop = None if shared else self._loop(actions, env)
        self.acts_as_is = shared

    def parts(self) -> list[Any]:
        """All that defines the agent, for its digest."""
        files = [self.zoo.folder / name for name in FILES] if self.zoo else []
        options = sorted(item for item in self.options.items() if item[0] != "statistics")
        return [self.path, self.statistics, options, *filter(Path.is_file, files)]

    def _spaces(self) -> tuple[spaces.Box, spaces.Box]:
        try:
            observations, actions = map(self.saved.unpickled, ("observation_space", "action_space"))
        except Exception as error:  # Unpickling can fail in any way.
            raise InputError(f"the spaces of {self.path} cannot be loaded: {error!r}") from error
        for name, space in (("observations", observations), ("actions", actions)):
            if not isinstance(space, spaces.Box):
                raise InputError(
                    f"{self.path} has {name} of the kind {type(space).__name__}, but this "
                    "environment's are a Box; fly it as module:attribute, with your own wrappers"
                )
        own = self.saved.dimensions
        if actions.shape == (own,) and math.prod(observations.shape) % self.saved.frame.size == 0:
            check_dimensions(str(self.path), own, self.dimensions)
        if actions.shape != (self.dimensions,):
            raise self._misfit(observations, actions)
        return observations, actions

    def _misfit(self, observations: Any, actions: Any, shape: Any = None) -> InputError:
        return InputError(
            f"{self.path} maps observations of shape {observations.shape} to actions of shape "
            f"{actions.shape}, but this environment needs {shape or (self.size,)} and "
            f"({self.dimensions},)"
        )

    def _note_zoo(self) -> None:
        if self.zoo is None:
            return
        unknown = ", ".join(self.zoo.unknown)
        if unknown and "wrappers" not in self.options:
            raise InputError(
                f"{self.path} was trained under {unknown}, which cannot be applied here; {IGNORE}"
            )
        stated = ", ".join(f"{k}={reprlib.repr(v)}" for k, v in self.zoo.keywords.items())
        self.lines.append(f"trained by the Zoo with {stated or 'defaults'}, says {self.zoo.folder}")
        self.lines += [f"flown without {unknown}, as asked"] if unknown else []

    def _stack(self, observations: spaces.Box, actions: spaces.Box) -> Stack | None:
        shape = observations.shape
        if shape == (self.size,):
            return None
        flat = len(shape) == 1 and shape[0] % self.size == 0
        twice = {"VecFrameStack", "FrameStackObservation"} <= self.wrappers.keys()
        if twice or not (flat or shape[1:] == (self.size,)):
            raise self._misfit(observations, actions)
        known = self.options.get("padding") or self._recorded_padding()
        # These are what `VecFrameStack`, which is flat, and `FrameStackObservation` do by default.
        padding = known or ("zero" if flat else "reset")
        stack = Stack(shape, padding, self.dimensions, self.saved.interface)
        filler = "zeros" if stack.padding == "zero" else "copies of the first"
        self.lines.append(
            f"the last {stack.count} observations are stacked, starting from {filler}"
            + ("" if known else " (assumed; see @padding)")
        )
        return stack

    def _recorded_padding(self) -> str | None:
        if "VecFrameStack" in self.wrappers:
            return "zero"
        if "FrameStackObservation" in self.wrappers:
            padding = self.wrappers["FrameStackObservation"].get("padding_type", "reset")
            if padding not in ("zero", "reset"):
                raise InputError(f"{self.path} has a frame stack with its own padding")
            return padding
        for batch in (self.saved.original, self.saved.seen):  # Some may be from near a start.
            stacks = frames(batch, self.saved.frame) if batch is not None else np.empty((0, 1, 0))
            if stacks.shape[1] > 1 and not stacks[:, 0].any(axis=1).all():
                return "zero"
            if (stacks[:, :1] == stacks[:, 1:2]).all(axis=2).any():  # Else the clock would differ.
                return "reset"
        return None

    def _check_observations(self, space: spaces.Box) -> None:
        low, high = space.low.min(), space.high.max()
        if not ((space.low == -OBSERVATION_LIMIT) & (space.high == OBSERVATION_LIMIT)).all():
            wrapper = "a wrapper such as NormalizeObservation" if math.isinf(high) else "a wrapper"
            raise InputError(
                f"{self.path} was trained on observations from {low:g} to {high:g}, so {wrapper} "
                f"had changed them in a way that is not saved; {IGNORE}"
            )
        saved = self.saved
        records = [batch for batch in (saved.seen, saved.original) if batch is not None]
        if records and not self.is_ours and not any(map(self._are_raw, records)):
            raise InputError(
                f"{self.path} was trained on observations that a wrapper other than VecNormalize "
                f"had changed; {IGNORE}"
            )

    def _are_raw(self, batch: Any) -> bool:
        return are_raw(batch, self.saved.frame)

    def _was_normalised(self) -> bool | None:
        """None if nothing tells. A model that never ran `learn` has no observations on record."""
        saved = self.saved
        if self.is_ours:
            return False
        if saved.seen is not None:
            under = saved.original is not None and self._are_raw(saved.original)
            return under and not self._are_raw(saved.seen)
        return self.zoo.normalised if self.zoo else None

    def _statistics(self, observations: spaces.Box, env: Any) -> Path | None:
        given, normalised = self.options.get("statistics"), self._was_normalised()
        if given == NO_STATISTICS:
            self.lines.append("observations are not normalised, as asked")
            return None
        if _normalises(env):
            if given or (self.saved.seen is not None and self._are_raw(self.saved.seen)):
                raise InputError(f"fly {self.path} on an environment that does not normalise")
            self.lines.append("observations are normalised by the environment")
            return None
        choice = self._named(Path(given)) if given else self._found(normalised)
        if choice is None:
            return None
        statistics, remark, doubtful = choice
        fitting = [observations.shape, *([(self.size,)] if self.stack else [])]
        if statistics.shape not in fitting:
            raise InputError(
                f"{statistics.path} normalises observations of shape {statistics.shape}, but "
                f"{self.path} takes {observations.shape}; {normalisation.ADVICE}"
            )
        order = "after" if statistics.shape == observations.shape else "before"
        line = f"observations are normalised with {statistics.path}"
        line += (f", {order} stacking" if self.stack else "") + (f" ({remark})" if remark else "")
        self.lines.append(line)
        self.doubts += [line] if doubtful else []
        return statistics.path

    def _named(self, path: Path) -> normalisation.Choice | None:
        statistics = normalisation.read_statistics(path)
        if statistics.shape is None:
            self.lines.append(f"observations are not normalised: {path} is only for rewards")
            return None
        differs = self.saved.seen is not None and not statistics.saved_with(self.saved)
        remark = "as asked" + (", though not saved together with the model" if differs else "")
        return normalisation.Choice(statistics, remark)

    def _found(self, normalised: bool | None) -> normalisation.Choice | None:
        if normalised is False:
            return None
        saved, zoo = self.saved, self.zoo.folder if self.zoo else None
        return normalisation.find_statistics(saved, bool(normalised), zoo)

    def _box(self, actions: spaces.Box, taken: Any) -> spaces.Box | None:
        """The model's action box, if it stands for [-1, 1]."""
        unit, asked = common.action_space(None, self.dimensions), self.options.get("actions")
        if isinstance(taken, spaces.Box) and taken.is_bounded() and not _same_box(taken, unit):
            raise InputError(f"{self.path} acts in {actions}, but this environment in {taken}")
        if _same_box(actions, unit):
            return None
        bounds = " to ".join(map(_point, (actions.low, actions.high)))
        # A narrow box about zero may just as well be a limit on the thrust, as in our own SAC.
        narrow = (actions.low == -actions.high).all() and (actions.high <= 1.0).all()
        if asked == "thrust" or (not asked and narrow and self._limits_thrust()):
            self.lines += [f"actions from {bounds} are thrusts, as asked"] if asked else []
            return None
        if narrow and not asked and "RescaleAction" not in self.wrappers:
            raise InputError(
                f"{self.path} acts from {bounds}; add @actions=rescaled if that stands for the "
                "whole range, or @actions=thrust if it is a limit on the thrust"
            )
        self.lines.append(f"actions are rescaled from {bounds} onto [-1, 1]")
        return actions

    def _limits_thrust(self) -> bool:
        """Whether `rtvcbf train` wrote it. Out of its folder, its SAC is known by its settings."""
        saved = self.saved
        only_rewards = saved.seen is not None and np.array_equal(saved.seen, saved.original)
        our_sac = saved.data.get("ent_coef") == "auto_0.01" and only_rewards and not self.zoo
        return self.is_ours or our_sac

    def _loop(self, actions: spaces.Box, env: Any) -> VelocityLoop | None:
        asked, loop = self.options.get("actions"), loop_of(actions)
        keywords = self.zoo.keywords if self.zoo else {}
        if loop is None and ("VelocityAction" in self.wrappers or "action" in keywords):
            stated = self.wrappers.get("VelocityAction", keywords)  # under a `RescaleAction`
            kind = "velocity" if "VelocityAction" in self.wrappers else keywords["action"]
            loop = chosen_loop(kind, stated.get("top_speed"), stated.get("gain"))
        if asked == "velocity":
            loop = loop or VelocityLoop()
            number = self.source.number
            loop = VelocityLoop(number("top_speed") or loop.top_speed, number("gain") or loop.gain)
        elif asked == "thrust" and loop is not None:
            self.lines.append("its velocities are taken for thrusts, as asked")
            loop = None
        if needs_loop(loop, env, str(self.path)) and loop is not None:
            self.lines.append(loop_line(loop))
        return loop


def _normalises(env: Any) -> bool:
    return any("obs_rms" in vars(e) and vars(e).get("norm_obs", True) for e in layers(env))


def loop_line(loop: VelocityLoop) -> str:
    return (
        f"actions are velocities, followed by a loop with top_speed={loop.top_speed:g} and "
        f"gain={loop.gain:g}"
    )


def _point(values: Any) -> str:
    return f"({', '.join(f'{value:g}' for value in values)})"


def _same_box(one: spaces.Box, other: spaces.Box) -> bool:
    """Whatever their number types."""
    return np.array_equal([one.low, one.high], [other.low, other.high])
