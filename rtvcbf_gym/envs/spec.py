"""A Gymnasium spec that can be written as JSON, whatever form its settings were given in."""

import copy
import dataclasses
import enum
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec


class DockSpec(EnvSpec):
    """`kwargs` stay as they were given. In JSON, a `Scenario` is the dictionary of its fields."""

    @classmethod
    def of(cls, spec: EnvSpec) -> "DockSpec":
        return cls(**{f.name: getattr(spec, f.name) for f in dataclasses.fields(spec) if f.init})

    def to_json(self) -> str:
        plain = copy.copy(self)
        plain.kwargs = _plain(self.kwargs)
        plain.additional_wrappers = tuple(  # Other wrappers may not take a list for an array.
            dataclasses.replace(wrapper, kwargs=_plain(wrapper.kwargs))
            if wrapper.entry_point.startswith("rtvcbf_gym.")
            else wrapper
            for wrapper in self.additional_wrappers
        )
        return EnvSpec.to_json(plain)

    def __eq__(self, other: object) -> bool:
        """A dataclass equals only its own class, and `from_json` gives a plain `EnvSpec`."""
        return isinstance(other, EnvSpec) and vars(self) == vars(other)


def _plain(keywords: Any) -> Any:
    return json.loads(json.dumps(keywords, default=_as_json))


def _as_json(value: Any) -> Any:
    if hasattr(value, "model_dump"):  # A `Scenario`, which `import rtvcbf_gym` does not load.
        return value.model_dump(mode="json")
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, type) and hasattr(value, "step"):  # a user's shield
        return f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, enum.Enum):
        return value.value
    raise TypeError(f"the spec holds {value!r}, which JSON cannot store")
