"""The one file that a run of the benchmark writes."""

import json
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, model_validator

from rtvcbf_gym.scenario.fields import explain
from rtvcbf_gym.sim.interfaces import THRUST
from rtvcbf_gym.studies.benchmark.entry import UNSTATED
from rtvcbf_gym.studies.benchmark.protocol import (
    EPISODES,
    GUARDED,
    TASKS,
    UNSHIELDED,
    VERSION,
    cell_count,
)
from rtvcbf_gym.studies.benchmark.scores import Score, Stored
from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import format_header, read_versioned, write_text

KIND, FORMAT_VERSION = "benchmark", 2
# `whole` and `part` have the protocol's episodes in each cell. A `quick look` has fewer. With
# `another shield` the guard was replaced.
Scope = Literal["whole", "part", "quick look", "another shield"]


class Flown(Stored):
    """Who flew a task."""

    agent: str
    fingerprint: str
    notes: tuple[str, ...]
    interface: str = THRUST  # Protocol 1 has no other.
    origin: str = UNSTATED


class Result(Stored):
    protocol_version: int
    scope: Scope
    package_version: str
    baselines_digest: str  # of the published figures then, which change with the guard
    agent: str
    shield: str = GUARDED  # Version 1 has no other.
    first_seed: int
    episodes: int = Field(ge=1, le=EPISODES)
    flown: dict[str, Flown]  # by task
    not_flown: dict[str, str]  # by task: the reason
    versions: dict[str, str]
    cells: list[Score] = Field(min_length=1)

    @model_validator(mode="after")
    def _as_stated(self) -> Self:
        if len({score.place for score in self.cells}) < len(self.cells):
            raise ValueError("it has a cell twice")
        for score in self.cells:
            is_later = TASKS[score.task].since > self.protocol_version
            if is_later or score.shield not in (self.shield, UNSHIELDED):
                raise ValueError(f"{score.place} is no cell of the protocol")
        if any({s.count, len(s.episodes.outcome)} != {self.episodes} for s in self.cells):
            raise ValueError(f"a cell does not have its {self.episodes:,} episodes")
        scope = scope_of(len(self.cells), self.episodes, self.shield, self.protocol_version)
        if self.scope != scope:
            raise ValueError(f"its cells make the scope {scope!r}, not {self.scope!r}")
        return self


def scope_of(cells: int, episodes: int, shield: str, version: int = VERSION) -> Scope:
    if episodes < EPISODES:
        return "quick look"
    if shield != GUARDED:
        return "another shield"
    return "part" if cells < cell_count(version) else "whole"


def write_result(path: Path, result: Result) -> None:
    """With a line for each key and each cell, so that the top of the file can be read."""
    data = format_header(KIND, FORMAT_VERSION) | json.loads(result.model_dump_json())
    cells = ",\n".join(f"    {_compact(cell)}" for cell in data.pop("cells"))
    head = "".join(f"  {json.dumps(key)}: {json.dumps(value)},\n" for key, value in data.items())
    write_text(path, f'{{\n{head}  "cells": [\n{cells}\n  ]\n}}\n')


def read_result(path: Path) -> Result:
    data = read_versioned(path, KIND, FORMAT_VERSION)
    if data.get("protocol_version", VERSION) not in range(1, VERSION + 1):
        raise InputError(
            f"{path} is of protocol version {data['protocol_version']!r}, and this release reads "
            f"up to {VERSION}"
        )
    try:
        return Result.model_validate(data)
    except ValidationError as error:
        raise InputError(f"{path} is damaged: {explain(error)}") from error


def _compact(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"))
