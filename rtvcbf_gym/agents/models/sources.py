"""What a text such as `model.zip@statistics=stats.pkl` names: a file, options and settings."""

import json
import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtvcbf_gym.agents.models.zoo import ZooRun, final_model, find_run
from rtvcbf_gym.support.checks import InputError, check_name, check_positive

POLICY_FILE = "policy.npz"  # in a run folder
CHOICES = {
    "actions": ("rescaled", "thrust", "velocity"),
    "padding": ("zero", "reset"),
    "wrappers": ("ignore",),
    "zoo": ("ignore",),
}
NUMBERS = ("policy_period", "top_speed", "gain")
OPTIONS = ("statistics", *CHOICES, *NUMBERS)
NO_STATISTICS = "none"
_OPTION = re.compile(r"@(?=\w+=[^/\\]*(?:$|@)|statistics=)")  # not a folder such as `run@lr=3/`


@dataclass(frozen=True)
class Source:
    path: Path
    options: dict[str, str] = field(default_factory=dict)

    def absolute(self) -> str:
        options = dict(self.options)
        if options.get("statistics", NO_STATISTICS) != NO_STATISTICS:
            options["statistics"] = str(Path(options["statistics"]).absolute())
        return "@".join([str(self.path.absolute()), *map("=".join, options.items())])

    def number(self, name: str) -> float | None:
        return float(self.options[name]) if name in self.options else None


def find_source(source: str | os.PathLike[str]) -> Source | None:
    """The file and the options that a text stands for, or None if it names no file.

    The longest start that names a file wins, so a file may have `@` and `=` in its name.
    """
    text = os.fspath(source)
    for cut in [len(text), *reversed([mark.start() for mark in _OPTION.finditer(text)])]:
        if path := _policy_file(Path(text[:cut]).expanduser()):
            parts = _OPTION.split(text[cut:])[1:]
            if parts and path.suffix != ".zip":
                raise InputError(f"only a Stable-Baselines3 zip takes options, got {text!r}")
            return Source(path, _options(parts, path))
    return None


def zoo_run(source: Source) -> ZooRun | None:
    return None if "zoo" in source.options else find_run(source.path)


def trained_settings(source: Source) -> dict[str, Any]:
    """The environment's settings, as far as the zip's folder and options state them."""
    zoo, period = zoo_run(source), trained_period(source)
    return (zoo.settings() if zoo else {}) | ({"policy_period": period} if period else {})


def trained_period(source: Source) -> float | None:
    zoo = zoo_run(source)
    stated = zoo.settings(["policy_period"]) if zoo else own_run(source.path) or {}
    return source.number("policy_period") or stated.get("policy_period")


def own_run(model: Path) -> dict[str, Any] | None:
    """The settings of the `rtvcbf train` run that this is the final model of."""
    try:
        stored = json.loads(model.with_name("run.json").read_bytes())
        ours = model.name == "model.zip" and stored["format"] == "rtvcbf-gym/run"
        return dict(stored["settings"]) if ours else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _policy_file(path: Path) -> Path | None:
    # Unlike Path's, these answer no for a text that is too long to be a name.
    for candidate in (path / POLICY_FILE, path, Path(f"{path}.zip")):
        if os.path.isfile(candidate):  # noqa: PTH113
            return candidate
    if not os.path.isdir(path):  # noqa: PTH112
        return None
    if model := final_model(path):
        return model
    found = sorted([*path.glob("*.zip"), *path.glob("*/CubeSatDock*.zip")])
    raise InputError(
        f"{path} has no {POLICY_FILE}: it is no run folder, or an empty one"
        + (f"; name one model, such as {found[0]}" if found else "")
    )


def _options(parts: list[str], model: Path) -> dict[str, str]:
    options: dict[str, str] = {}
    for name, _, value in (part.partition("=") for part in parts):
        if check_name(name, OPTIONS, "option of a model") in options:
            raise InputError(f"the option {name} of {model} is given twice")
        if name in CHOICES:
            check_name(value, CHOICES[name], f"value of @{name}")
        elif name in NUMBERS:
            value = _number(value, name)
        elif value != NO_STATISTICS:
            value = str(_statistics_file(value, model))
        options[name] = value
    if options.keys() & {"top_speed", "gain"} and options.get("actions") != "velocity":
        raise InputError("@top_speed and @gain can only be given with @actions=velocity")
    return options


def _number(text: str, name: str) -> str:
    try:
        return repr(check_positive(float(text), name))
    except ValueError:
        raise InputError(f"@{name} must be a finite number above 0, got {text!r}") from None


def _statistics_file(text: str, model: Path) -> Path:
    places = [p for p in (Path(text).expanduser(), model.parent / text) if p.is_file()]
    if not places:
        raise InputError(f"the statistics {text!r} are neither here nor beside {model}")
    if not places[0].samefile(places[-1]):
        raise InputError(
            f"the statistics {text!r} are both here and beside {model}; give the full path"
        )
    return places[0]
