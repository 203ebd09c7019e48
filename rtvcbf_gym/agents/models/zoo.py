"""The settings that RL Baselines3 Zoo stores with a run. Its YAML is read as data, never run."""

import re
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtvcbf_gym.scenario.sources import BUILT_IN
from rtvcbf_gym.support.checks import InputError, require

FILES = ("config.yml", "args.yml")
SETTINGS = ("scenario", "shield", "theta", "perturbation", "policy_period")
# What each id takes for a keyword that is not given.
DEFAULTS: dict[str, dict[str, Any]] = {
    "CubeSatDock-v0": {"shield": "none"},
    "CubeSatDockShielded-v0": {"shield": "guarded"},
    "CubeSatDock3D-v0": {"shield": "none", "scenario": "field"},
    "CubeSatDock3DShielded-v0": {"shield": "guarded", "scenario": "field"},
    "CubeSatDockLidar-v0": {"shield": "none", "scenario": "field", "policy_period": 5.0},
    "CubeSatDockLidarShielded-v0": {"shield": "guarded", "scenario": "field", "policy_period": 5.0},
}
DEFAULT_PERIOD = 1.0
# By the package that defines them, since a user's wrapper of the same name may do anything.
KNOWN_WRAPPERS = {
    "gymnasium": (
        *("FrameStackObservation", "FlattenObservation", "RescaleAction", "ClipAction"),
        *("ClipReward", "NormalizeReward", "TransformReward", "TimeLimit"),
        *("RecordEpisodeStatistics", "RecordVideo", "OrderEnforcing", "PassiveEnvChecker"),
    ),
    "stable_baselines3": ("VecFrameStack", "VecNormalize", "Monitor", "VecMonitor", "VecCheckNan"),
    "rl_zoo3": ("DelayedRewardWrapper", "TruncatedOnSuccessWrapper"),
    "rtvcbf_gym": ("RTVCBFShield", "VelocityAction"),
}
_NO_NORM_OBS = re.compile(r"""norm_obs["']?\s*[=:]\s*(False|0)\b""")
_PYTHON_TAG = "tag:yaml.org,2002:python/"


@dataclass(frozen=True)
class Unread:
    """Stands for a Python object that only running the file would give."""

    kind: str


@dataclass
class ZooRun:
    folder: Path  # of the settings and the statistics
    keywords: dict[str, Any]  # of the environment
    normalised: bool | None  # its observations; None if the settings do not say
    wrappers: dict[str, dict[str, Any]] = field(default_factory=dict)  # known ones, with keywords
    unknown: list[str] = field(default_factory=list)  # the other wrappers

    def settings(self, names: Sequence[str] = SETTINGS) -> dict[str, Any]:
        """Those of the environment's settings that it states."""
        found = {name: self.keywords[name] for name in names if name in self.keywords}
        for name, value in found.items():
            if not isinstance(value, int | float if name in ("theta", "policy_period") else str):
                raise InputError(
                    f"the {name} in the settings in {self.folder} cannot be read, as it is "
                    f"{reprlib.repr(value)}; add @zoo=ignore, and give the settings yourself"
                )
        scenario = found.get("scenario")
        if isinstance(scenario, str) and scenario not in BUILT_IN:
            # Its path starts where the Zoo was run, which is usually above the logs.
            places = (base / scenario for base in (*self.folder.absolute().parents, Path()))
            found["scenario"] = str(next(filter(Path.is_file, places), scenario))
        return found


def final_model(folder: Path) -> Path | None:
    """The model that a Zoo run saved at its end, which has its environment's name."""
    models = [folder / f"{inner.name}.zip" for inner in _settings_folders(folder)]
    models += [folder / f"{name}.zip" for name in DEFAULTS]
    found = set(filter(Path.is_file, models)) or set(folder.glob("*-CubeSatDock*.zip"))
    return found.pop() if len(found) == 1 else None


def find_run(model: Path) -> ZooRun | None:
    """The run that a zip lies in. One that was packed for sharing has its settings beside it."""
    folders = _settings_folders(model.parent)
    folders = [folder for folder in folders if folder.name == model.stem] or folders
    if len(folders) > 1:
        raise InputError(
            f"{model} may have the settings in {folders[0]} or in {folders[1]}; move one away, or "
            "add @zoo=ignore"
        )
    if not folders and all((model.parent / name).is_file() for name in FILES):
        folders = [model.parent] if "algo" in _read(model.parent / "args.yml") else []
    return _run(folders[0]) if folders else None


def _settings_folders(run: Path) -> list[Path]:
    def is_zoos(folder: Path) -> bool:
        files = [(folder / name).is_file() for name in FILES]
        if folder.name.startswith("CubeSatDock"):
            return any(files)
        return all(files) and re.search(r"-v\d+$", folder.name) is not None  # a user's own id

    return sorted(filter(is_zoos, run.glob("*-v*")))


def _run(folder: Path) -> ZooRun:
    config, arguments = (_read(folder / name) for name in FILES)
    try:
        # As in the Zoo, the command line's keywords replace the file's, all together.
        keywords = dict(arguments.get("env_kwargs") or config.get("env_kwargs") or {})
        name = str(arguments.get("env", folder.name)).rpartition(":")[2]
        if name in DEFAULTS:
            keywords = {"policy_period": DEFAULT_PERIOD} | DEFAULTS[name] | keywords
        if keywords.get("shield", "") is None:
            keywords["shield"] = "none"
        run = ZooRun(folder, keywords, _normalised(config) if config else None)
        for key in ("env_wrapper", "vec_env_wrapper"):
            entries = config.get(key) or []
            for entry in entries if isinstance(entries, list) else [entries]:
                _add_wrapper(run, entry)
        if config.get("frame_stack"):
            run.wrappers["VecFrameStack"] = {"n_stack": int(config["frame_stack"])}
    except (TypeError, ValueError) as error:
        raise InputError(f"the Zoo's settings in {folder} are damaged: {error}") from error
    if "VecNormalize" in run.wrappers:
        run.normalised = bool(run.wrappers["VecNormalize"].get("norm_obs", True))
    if "RTVCBFShield" in run.wrappers:
        keywords["shield"] = run.wrappers["RTVCBFShield"].get("mode", "guarded")
    return run


def _normalised(config: dict[str, Any]) -> bool:
    value = config.get("normalize", False)
    if isinstance(value, str):  # Python code, such as "dict(norm_obs=False)"
        return not _NO_NORM_OBS.search(value)
    return bool(value.get("norm_obs", True) if isinstance(value, dict) else value)


def _add_wrapper(run: ZooRun, entry: Any) -> None:
    ((path, keywords),) = entry.items() if isinstance(entry, dict) else [(entry, None)]
    parts = str(path).split(".")
    if parts[-1] in KNOWN_WRAPPERS.get(parts[0], ()):
        run.wrappers[parts[-1]] = dict(keywords or {})
    else:
        run.unknown.append(str(path))


def _read(path: Path) -> dict[str, Any]:
    if not path.is_file():
        return {}
    yaml = require("yaml", "train", "reading the settings of an RL Baselines3 Zoo run")
    loader: Any = type("Loader", (yaml.SafeLoader,), {})
    loader.add_multi_constructor(_PYTHON_TAG, _python_value)
    try:
        return dict(yaml.load(path.read_bytes(), loader))
    except (yaml.YAMLError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged: {error}") from error


def _python_value(loader: Any, kind: str, node: Any) -> Any:
    """The plain value for a tag that Python's YAML writer uses."""
    if kind == "object/apply:collections.OrderedDict":
        return dict(*loader.construct_sequence(node, deep=True))
    if kind == "tuple":
        return loader.construct_sequence(node, deep=True)
    return kind.removeprefix("name:") if kind.startswith("name:") else Unread(kind)
