"""What a saved Stable-Baselines3 model records of its training, read without PyTorch."""

import base64
import io
import json
import math
import pickle
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rtvcbf_gym.observations import lidar
from rtvcbf_gym.observations.nearest import X, layout
from rtvcbf_gym.sim.interfaces import LIDAR, THRUST
from rtvcbf_gym.support.checks import Floats, InputError

ROUNDING = 2.0**-23  # twice the most that float32 rounds by
_NUMPY = {"dtype", "ndarray", "_reconstruct", "_frombuffer", "scalar"}


class Frame(NamedTuple):
    """One observation: its size, and the places of the values that show it to be unchanged."""

    size: int
    near_port: int
    flags: slice  # each 0 or 1


def frame_of(dimensions: int, interface: str) -> Frame:
    if interface == LIDAR:
        return Frame(lidar.SIZE, lidar.NEAR_PORT, slice(0))
    at = layout(dimensions)
    return Frame(at.size, at.near_port, slice(at.craft_fields + at.present, None, at.debris_fields))


@dataclass(frozen=True, eq=False)
class Saved:
    path: Path
    data: dict[str, Any]  # the zip's JSON, in which pickled values are still text
    seen: Any  # the last observations that the model was given, a row for each copy, or None
    original: Any  # observations from under a `VecNormalize`, or None
    dimensions: int  # 3 if its action has three values
    interface: str  # by the size of its observation

    @property
    def frame(self) -> Frame:
        return frame_of(self.dimensions, self.interface)

    @property
    def on_policy(self) -> bool:
        return "buffer_size" not in self.data

    def unpickled(self, name: str) -> Any:
        return _unpickled(self.data, name, pickle.loads)

    def same_run(self, other: "Saved") -> bool:
        """`learn` notes when it began, to the nanosecond."""
        started = self.data.get("start_time")
        return bool(started) and started == other.data.get("start_time")


def read_saved(path: Path) -> Saved:
    """It runs none of the file's code, so it is safe on a neighbour that nobody named."""
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        data["policy_class"]
        n = 3 if data["action_space"].get("_shape") == [3] else 2
        size = math.prod(data["observation_space"].get("_shape") or [1])
        arrays = [_unpickled(data, key, inert) for key in ("_last_obs", "_last_original_obs")]
    except Exception as error:  # Unpickling can fail in any way.
        raise InputError(
            f"{path} is damaged, or is no Stable-Baselines3 model: {error!r}"
        ) from error
    interface = LIDAR if n == 3 and size % lidar.SIZE == 0 and size % layout(n).size else THRUST
    seen, original = (a if _has_frames(a, frame_of(n, interface)) else None for a in arrays)
    return Saved(path, data, seen, original, n, interface)


def _has_frames(array: Any, frame: Frame) -> bool:
    is_batch = isinstance(array, np.ndarray) and array.ndim > 1 and array.size > 0
    return is_batch and array.shape[-1] % frame.size == 0


def frames(batch: Any, frame: Frame) -> Floats:
    """Observations, stacked or not, as (copy, frame, field), newest last."""
    return np.reshape(batch, (len(batch), -1, frame.size)).astype(float)


def are_raw(batch: Any, at: Frame, errors: Any = None) -> bool:
    """Whether the newest frames are as the environment gives them, in whatever scenario.

    One field is a fixed function of another, and shifting or scaling either breaks that. `errors`
    bound what each value has suffered, beyond one rounding.
    """
    newest = frames(batch, at)[:, -1]
    slack = ROUNDING * abs(newest) + (0.0 if errors is None else frames(errors, at)[:, -1])
    near_port = 1.0 / (1.0 + 20.0 * np.maximum(0.0, -newest[:, X]))
    allowed = slack[:, at.near_port] + 20.0 * near_port**2 * slack[:, X]
    flags = newest[:, at.flags]
    fits = abs(newest[:, at.near_port] - near_port) <= allowed
    return bool(fits.all() and (abs(flags - (flags > 0.5)) <= ROUNDING).all())


def _unpickled(data: dict[str, Any], name: str, loads: Callable[[bytes], Any]) -> Any:
    value = data.get(name)
    return loads(base64.b64decode(value[":serialized:"])) if isinstance(value, dict) else value


def inert(pickled: bytes) -> Any:
    """A pickle's numbers and arrays. Any other object becomes a bare holder of its attributes."""
    return _InertUnpickler(io.BytesIO(pickled)).load()


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if module.partition(".")[0] == "numpy" and name in _NUMPY:
            return super().find_class(module, name)
        return _Holder


class _Holder:
    def __init__(self, *arguments: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        vars(self).update(state if isinstance(state, dict) else {})

    def __setitem__(self, key: Any, value: Any) -> None:
        pass

    def extend(self, values: Any) -> None:
        pass
