"""Finds the `VecNormalize` statistics that a model was trained with, by content before name."""

import contextlib
import math
import pickle
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np

from rtvcbf_gym.agents.models.saved import (
    ROUNDING,
    Frame,
    Saved,
    are_raw,
    frames,
    inert,
    read_saved,
)
from rtvcbf_gym.observations.nearest import X
from rtvcbf_gym.support.checks import Floats, InputError

_SAYS_STATISTICS = re.compile(r"vec[\W_]*norm[a-z]*|normali[sz][a-z]*|statistics|stats")
_FILLERS = {"model", "env", "vec", "obs", "norm"}
_HEAD = 200  # bytes, within which a pickle names its class
_CLOSE = 1e-5  # of two normalised observations: float32 rounding, at up to 10 deviations
ADVICE = "name its statistics with @statistics=FILE, or add @statistics=none"


class Choice(NamedTuple):
    statistics: "Statistics"
    remark: str = ""  # on how well they are known to be this model's
    doubtful: bool = False


@dataclass(frozen=True, eq=False)
class Statistics:
    path: Path
    state: Any  # the attributes of the `VecNormalize`

    @property
    def shape(self) -> tuple[int, ...] | None:
        """Of what they normalise; None if that is only rewards."""
        return np.shape(self.state.obs_rms.mean) if self.state.norm_obs else None

    @property
    def steps(self) -> int:
        """How many they have seen, beyond the first reset."""
        return round(self.state.obs_rms.count) - self.state.num_envs

    def saved_with(self, model: Saved) -> bool:
        """Whether they are the very statistics that gave the model its last observations."""
        state = self.state
        if self.shape is None or model.seen is None:
            return False
        seen = model.seen[..., -self.shape[-1] :]  # the newest frame, if stacking came after them
        if seen.shape[1:] != self.shape:
            return False
        now = state.obs_rms.mean, state.obs_rms.var
        if self._give(now, state.old_obs, seen) or self._give(now, model.original, seen):
            return True
        if not state.training:  # They were frozen, and have perhaps been flown since.
            return self._undo(now, seen, model.frame)
        # A callback saves after the environment's step, but before the model has seen its result.
        if np.shape(state.old_obs) != seen.shape or state.obs_rms.count < 2 * len(seen):
            return False
        if model.on_policy:
            return self._undo(self._before(), seen, model.frame)
        return self._give(self._before(), model.original, seen)

    def _give(self, moments: tuple[Floats, Floats], raw: Any, seen: Any) -> bool:
        if np.shape(raw) != seen.shape:
            return False
        (mean, variance), limit = moments, self.state.clip_obs
        scaled = np.clip((raw - mean) / np.sqrt(variance + self.state.epsilon), -limit, limit)
        return np.allclose(scaled, seen, 0.0, _CLOSE)

    def _undo(self, moments: tuple[Floats, Floats], seen: Any, at: Frame) -> bool:
        """Whether undoing them turns what the model saw into observations that can occur."""
        mean, variance = moments
        spread = seen * np.sqrt(variance + self.state.epsilon)
        compared = frames(seen, at)[:, -1, [X, at.near_port]]
        unclipped = (abs(compared) < self.state.clip_obs).all(axis=1)
        spread = spread[unclipped]
        return bool(unclipped.any()) and are_raw(spread + mean, at, ROUNDING * abs(spread))

    def _before(self) -> tuple[Floats, Floats]:
        """The mean and variance before their last batch was merged in."""
        moments, batch = self.state.obs_rms, self.state.old_obs
        total, added = moments.count, len(batch)
        earlier = total - added
        mean = (moments.mean * total - batch.mean(axis=0).astype(float) * added) / earlier
        between = (batch.mean(axis=0) - mean) ** 2 * earlier * added / total
        variance = (moments.var * total - batch.var(axis=0) * added - between) / earlier
        return mean, np.maximum(variance, 0.0)

    def could_follow(self, model: Saved) -> bool:
        """Whether they may be from later in the model's run, or from a test flight after it."""
        if not self.state.training or "n_delta" in model.data:  # ARS counts its steps otherwise.
            return True
        copies, steps = model.data["n_envs"], model.data["num_timesteps"]
        rollout = copies * model.data.get("n_steps", 1)
        planned = rollout * math.ceil(model.data["_total_timesteps"] / rollout)
        other_run = self.steps > planned and self.steps % rollout == 0
        return self.state.num_envs == copies and self.steps > steps and not other_run


def read_statistics(path: Path) -> Statistics:
    try:
        statistics = Statistics(path, inert(path.read_bytes()))
        if statistics.shape is not None:
            moments = statistics.state.obs_rms
            if not (np.isfinite([moments.mean, moments.var]).all() and moments.var.min() >= 0):
                raise ValueError("a mean or a variance is not a valid number")
    except Exception as error:  # Unpickling can fail in any way.
        raise InputError(f"{path} is damaged, or is no saved VecNormalize: {error!r}") from error
    return statistics


def find_statistics(model: Saved, needed: bool, zoo: Path | None) -> Choice | None:
    """The model's statistics. `needed` says that it is known to have had some.

    `zoo` is the folder of the settings, if the model is part of a Zoo run.
    """
    places = [zoo] if zoo else list(model.path.parent.glob("CubeSatDock*/"))
    places = [model.path.parent, model.path.with_suffix(""), *places]
    near = _gather(places, model)
    for statistics in _to_check(model, near):
        if statistics.saved_with(model):
            return Choice(statistics)

    def own(statistics: Statistics) -> bool:
        inside = statistics.path.parent in (zoo, places[1]) and not _label(statistics.path)
        return inside or _named_for(statistics.path, model.path)

    usable = [statistics for statistics in near if statistics.shape or not needed]
    named = [s for s in usable if _named_for(s.path, model.path)] or list(filter(own, usable))
    candidates = named or [s for s in usable if not _label(s.path)]
    if not candidates:
        return _without(model, needed, usable)
    if len({s.path.read_bytes() if s.shape else b"" for s in candidates}) > 1:
        _refuse(model, f"may belong with {candidates[0].path} or with {candidates[1].path}")
    chosen = candidates[0]
    if chosen.shape is None:
        return None
    return _unconfirmed(model, chosen, bool(named), chosen.path.parent == zoo)


def _to_check(model: Saved, near: list[Statistics]) -> Iterator[Statistics]:
    """Those near it, then a folder up or down, as callbacks usually have a folder of their own."""
    if model.seen is not None:
        yield from sorted(near, key=lambda statistics: not _named_for(statistics.path, model.path))
        folder = model.path.absolute().parent
        yield from _gather([folder.parent, *folder.glob("*/")], None)


def _without(model: Saved, needed: bool, others: list[Statistics]) -> Choice | None:
    if needed:
        found = f" ({others[0].path} is not known to be its own)" if others else ""
        _refuse(model, f"was trained under VecNormalize, and its statistics are missing{found}")
    if model.on_policy and model.original is not None and all(other.shape for other in others):
        # It was loaded and saved again, which drops the record of what was normalised.
        _refuse(model, "was trained under VecNormalize, perhaps only for its rewards")
    models = list(model.path.parent.glob("*.zip"))
    for other in others:
        if other.shape and not any(_named_for(other.path, path) for path in models):
            _refuse(model, f"does not record whether it was trained with {other.path}")
    return None


def _unconfirmed(model: Saved, statistics: Statistics, named: bool, in_zoo: bool) -> Choice:
    """Statistics in a usual place, which were not saved together with this model."""
    others = _neighbours(model)
    owners = [other for other in others if statistics.saved_with(other)]
    another_step = "saved at another step of its training"
    if any(model.same_run(owner) for owner in owners):
        return Choice(statistics, another_step)
    if owners:
        _refuse(model, f"has no statistics: {statistics.path} belongs to {owners[0].path.name}")
    for other in [] if named else others:
        could_own = other.seen is None or not are_raw(other.seen, other.frame)
        if could_own and not model.same_run(other) and (model.seen is None or other.seen is None):
            _refuse(model, f"or {other.path.name} may be the one that {statistics.path} is for")
    if model.seen is None:
        return Choice(statistics, "chosen by name, as the model has no record to check")
    if in_zoo and model.path.stem != statistics.path.parent.name:  # It keeps one file for all.
        return Choice(statistics, another_step)
    if not statistics.could_follow(model):
        _refuse(model, f"was trained with other statistics than those in {statistics.path}")
    return Choice(statistics, "not saved together with the model, so not known to be its own", True)


def _refuse(model: Saved, reason: str) -> NoReturn:
    raise InputError(f"{model.path} {reason}; {ADVICE}")


def _neighbours(model: Saved) -> list[Saved]:
    others = []
    for path in sorted(set(model.path.parent.glob("*.zip")) - {model.path}):
        with contextlib.suppress(InputError):  # It is some other archive.
            others.append(read_saved(path))
    return others


def _gather(folders: list[Path], model: Saved | None) -> list[Statistics]:
    """The statistics in these folders. A damaged file is an error if it may be this model's."""
    found = []
    for path in (p for folder in dict.fromkeys(folders) for p in sorted(folder.glob("*"))):
        named = _SAYS_STATISTICS.search(path.name.lower()) and path.suffix in (".pkl", ".pickle")
        try:
            if named or (path.suffix in (".pkl", ".pickle", "") and _names_the_class(path)):
                found.append(read_statistics(path))
        except InputError:
            expected = model and (not _label(path) or _named_for(path, model.path))
            if expected and ("norm" in path.name.lower() or _names_the_class(path)):
                raise
    return found


def _names_the_class(path: Path) -> bool:
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(_HEAD)
            return head.startswith(pickle.PROTO) and b"VecNormalize" in head
    return False


def _label(path: Path) -> list[str]:
    """The words of a name that tell one model from another: none for `vec_normalize.pkl`."""
    words = re.findall(r"[^\W_]+", _SAYS_STATISTICS.sub(" ", path.stem.lower()))
    return [word for word in words if word not in _FILLERS]


def _named_for(statistics: Path, model: Path) -> bool:
    """As `rl_model_vecnormalize_500_steps.pkl` is for `rl_model_500_steps.zip`."""
    if _label(model):
        return _label(statistics) == _label(model)
    return not _label(statistics) and model.stem in statistics.stem
