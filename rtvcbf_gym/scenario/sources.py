"""Where a scenario's fields come from: the built-in ones, the examples, or a user's file."""

import math
import os
from pathlib import Path
from typing import Any

from rtvcbf_gym.scenario.text import decode, read_bytes, user_path
from rtvcbf_gym.scenario.toml import parse_toml
from rtvcbf_gym.support.checks import InputError, check_name

FORMAT_VERSION = 1
FILE_MEGABYTES = 1
EXAMPLES = Path(__file__).parent / "examples"


def _field_cluster(station: float, speed: float) -> dict[str, Any]:
    width = -station * math.tan(math.radians(15.0))
    return {
        "x": (station - 0.3, station + 0.3),
        **dict.fromkeys(("y", "z"), (-0.75 * width, 0.75 * width)),
        **dict.fromkeys(("vx", "vy", "vz"), (-speed, speed)),
        "radius": (0.3 * width, 0.4 * width),
        "growth": (0.0, 0.0003),
    }


def _field(count: int = 8, speed: float = 0.002, **navigation: float) -> dict[str, Any]:
    """With this many clusters, which move at up to this speed along each axis."""
    return {
        "dimensions": 3,
        "cone_half_angle_deg": 15.0,
        "start": {"x": (-12.0, -10.5), "y": (-1.0, 1.0), "z": (-1.0, 1.0)},
        "debris": [_field_cluster(-8.0 + 5.0 * i / (count - 1), speed) for i in range(count)],
        "orbit": {"mean_anomaly_deg": (0.0, 360.0)},
        "navigation": {
            "position": 0.001,
            "position_per_metre": 0.01,
            "velocity": 0.0005,
            "velocity_per_metre": 0.0002,
            "debris_position": 0.02,
            "debris_velocity": 0.0001,
            **navigation,
        },
        "thrusters": {"delay": 0.2, "minimum_impulse": 0.00055},
        "disturbance": 1e-5,
    }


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
    "field": _field(),
    "field-late": _field(detection_range=2.0),
    "field-dense": _field(count=16),
    "field-fast": _field(speed=0.008),
}


def find_file(source: str | os.PathLike[str]) -> Path:
    """The example of this name, or else the file at this path."""
    examples, path = {file.stem: file for file in sorted(EXAMPLES.glob("*.toml"))}, Path(source)
    if isinstance(source, str) and source in examples:
        return examples[source]
    if isinstance(source, str) and source == path.stem and not os.path.isfile(path):  # noqa: PTH113
        check_name(source, [*BUILT_IN, *examples, "or a file's path"], "scenario")
    return user_path(path)


def read_fields(path: Path) -> dict[str, Any]:
    """A scenario file is only ever parsed as TOML data."""
    data = parse_toml(decode(read_bytes(path, FILE_MEGABYTES)))
    version = data.pop("format_version", 1)
    if type(version) is not int or not 1 <= version <= FORMAT_VERSION:
        known = f"this release reads up to {FORMAT_VERSION}"
        wrong = known if type(version) is int else "must be a whole number, without quotes"
        raise InputError(f"format_version: {wrong}, got {version!r:.60}")
    if not data:
        raise InputError("it sets nothing")
    orbit = data.get("orbit")
    if isinstance(orbit, dict) and isinstance(orbit.get("file"), str):
        orbit["file"] = path.parent / user_path(orbit["file"])
    return {"name": path.stem} | data
