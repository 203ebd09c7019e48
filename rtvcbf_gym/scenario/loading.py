"""The built-in scenarios, and finding a scenario by name or path."""

import os
import tomllib
from pathlib import Path
from typing import Any

from rtvcbf_gym.scenario.model import Scenario, ScenarioSource
from rtvcbf_gym.scenario.text import read_text
from rtvcbf_gym.support.checks import InputError, check_name

FORMAT_VERSION = 1
FILE_MEGABYTES = 1
EXAMPLES = Path(__file__).parent / "examples"

BUILT_IN: dict[str, dict[str, Any]] = {
    "random": {
        "start": {"x": (-11.0, -9.0), "y": (-0.5, 0.5)},
        "debris": [
            {
                "x": (-7.0, -4.0),
                "y": (-0.4, 0.2),
                "vx": (-0.001, 0.001),
                "vy": (-0.002, 0.002),
                "radius": (0.20, 0.35),
                "growth": (0.0, 0.001),
            }
        ],
        "orbit": {"mean_anomaly_deg": (0.0, 360.0)},
    },
    "paper": {
        "debris": [
            {"x": -5.0, "y": -0.1, "vx": 0.001, "vy": -0.002, "radius": 0.30, "growth": 0.001}
        ],
    },
    "paper-text": {
        "cone_half_angle_deg": 5.0,
        "debris": [
            {"x": -5.0, "y": 0.0, "vx": 0.001, "vy": 0.002, "radius": 0.35, "growth": 0.001}
        ],
    },
}


def load_scenario(source: ScenarioSource) -> Scenario:
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"scenario must be a name, a Scenario or a file's path, got {source!r}")
    if isinstance(source, str) and source in BUILT_IN:
        return Scenario(name=source, **BUILT_IN[source])
    examples, path = {file.stem: file for file in sorted(EXAMPLES.glob("*.toml"))}, Path(source)
    if isinstance(source, str) and source in examples:
        return _read(examples[source])
    if isinstance(source, str) and source == path.stem and not path.is_file():
        check_name(source, [*BUILT_IN, *examples, "or a file's path"], "scenario")
    return _read(path.expanduser())


def _read(path: Path) -> Scenario:
    """A scenario file is only ever parsed as TOML data."""
    text = read_text(path, FILE_MEGABYTES)
    try:
        data = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}") from error
    version = data.pop("format_version", 1)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version: this release reads up to {FORMAT_VERSION}, got {version!r}"
        )
    if not data:
        raise InputError(f"{path}: it sets nothing")
    orbit = data.get("orbit")
    if isinstance(orbit, dict) and isinstance(orbit.get("file"), str):
        orbit["file"] = path.parent / Path(orbit["file"]).expanduser()
    try:
        return Scenario(**{"name": path.stem} | data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
