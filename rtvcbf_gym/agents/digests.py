"""Digests of all that defines an agent. They do not depend on where its files lie."""

import ast
import contextlib
import dataclasses
import hashlib
import importlib.util
import os
import re
import site
import sys
import sysconfig
from collections.abc import Callable, Iterable, Iterator
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from typing import Any

PACKAGE = "rtvcbf_gym"
_WRITERS = re.compile(r"save|write|dump|to_csv|touch|FileHandler|basicConfig")
_WRITE_MODE = re.compile(r"[wax][bt+]*")
_NAME = re.compile(r"(?!/+$)[^\n\0]{1,255}")  # of what may be a file
_PIECES = 4  # the most texts that one path is taken to be joined from


def digest(parts: Iterable[Any]) -> str:
    """Of the contents of the paths among the parts, and of how the others print."""
    whole = hashlib.sha256()
    for part in parts:
        if isinstance(part, Path):
            with part.open("rb") as file:
                whole.update(hashlib.file_digest(file, "sha256").digest())
        else:
            whole.update(hashlib.sha256(repr(part).encode()).digest())
    return whole.hexdigest()[:16]


def built_in_parts(agent: Any) -> list[Any]:
    """Its class, its settings, and its code in this folder without comments and layout."""
    modules = _imported(type(agent).__module__, lambda name, _: name.startswith(f"{__package__}."))
    settings = [
        (name, value)
        for name, value in vars(agent).items()
        if isinstance(value, int | float | str)
        or (dataclasses.is_dataclass(value) and "0x" not in repr(value))  # with no address
    ]
    return [type(agent).__name__, settings, *map(_bare_code, modules.values())]


def users_parts(module: str) -> list[Path]:
    """The files of a user's module, of their other modules that it imports, and of their data."""
    top = module.partition(".")[0]
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages()]

    def is_users(name: str, path: Path) -> bool:
        installed = any(path.is_relative_to(folder) for folder in folders)
        return name.partition(".")[0] == top or not (installed or name.split(".")[0] == PACKAGE)

    modules = _imported(module, is_users)
    return [*modules.values(), *_data_files(modules)]


def _imported(start: str, wanted: Callable[[str, Path], bool]) -> dict[str, Path]:
    """Read from the import statements, so that one inside a function counts before it has run."""
    found: dict[str, Path] = {}
    waiting, tried = [start], set()
    while waiting:
        name = waiting.pop()
        if not name or name in tried:
            continue
        tried.add(name)
        spec = _spec(name)
        if spec is None or not spec.has_location or not spec.origin:
            continue
        path = Path(spec.origin)
        if path.is_file() and (name == start or wanted(name, path)):
            found[name] = path
            waiting += [name.rpartition(".")[0], *_import_names(_tree(path), spec.parent or "")]
    return dict(sorted(found.items()))


def _spec(name: str) -> ModuleSpec | None:
    """Where a module is. `importlib.util.find_spec` alone would import its parents."""
    parent = name.rpartition(".")[0]
    try:
        if not parent or name in sys.modules:
            return importlib.util.find_spec(name)
        above = _spec(parent)
        places = above and above.submodule_search_locations
        return PathFinder.find_spec(name, list(places)) if places else None
    except (ImportError, ValueError, KeyError):
        return None


def _tree(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes())
    except (SyntaxError, ValueError):  # It is compiled, or broken; its bytes still count.
        return ast.Module([], [])


def _import_names(tree: ast.Module, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with contextlib.suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Call) and re.search("import", ast.unparse(node.func)):
            yield from (text for text in _texts(node) if re.fullmatch(r"\w[\w.]*", text))


def _bare_code(path: Path) -> str:
    tree = _tree(path)
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):  # a docstring
            node.value = ast.Constant(None)
    return ast.unparse(tree)


def _data_files(modules: dict[str, Path]) -> list[Path]:
    """The files that the modules' texts and constants name, but for those that they write."""
    names: set[str] = set()
    written: set[str] = set()
    for module, path in modules.items():
        tree, constants = _tree(path), _constants(module)
        names.update(_texts(tree), constants.values(), _patterns(tree))
        for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
            if _writes(call):
                used = (node.id for node in ast.walk(call) if isinstance(node, ast.Name))
                written.update(_texts(call), (constants.get(name, "") for name in used))
    files = _named_files(names, {up for path in modules.values() for up in path.parents[:2]})
    files -= {path.resolve() for path in modules.values()}
    outputs = {Path(name).name for name in written}
    kept = [file for file in files if file.name not in outputs and file.suffix != ".log"]
    return sorted(kept, key=lambda file: file.parts[::-1])


def _named_files(texts: set[str], homes: set[Path]) -> set[Path]:
    """The files that these texts lead to, alone or joined, from here or from one of `homes`."""
    names = {text for text in texts if _NAME.fullmatch(text)}
    endings = {".zip", *(name for name in names if re.fullmatch(r"\.\w+", name))}
    # Stable-Baselines3 adds `.zip` by itself.
    names |= {
        name + ending for name in names for ending in endings if Path(name).name[:1].isalnum()
    }
    files: set[Path] = set()
    folders, searched = {Path.cwd(), *homes}, set()
    for _ in range(_PIECES):
        found = [path for folder in folders for path in _matches(folder, names)]
        files.update(path.resolve() for path in found if path.is_file())
        searched |= folders
        folders = {path.resolve() for path in found if path.is_dir()} - searched
    return files


def _matches(folder: Path, names: set[str]) -> Iterator[Path]:
    with contextlib.suppress(OSError):
        yield from (path for path in folder.iterdir() if path.name in names and _readable(path))
    for name in (name for name in names if re.search(r"[/\\*]|^\.\.$", name)):
        with contextlib.suppress(OSError, ValueError, RuntimeError):  # Most texts are no paths.
            path = folder / Path(name).expanduser()
            # A bare `*.csv` would take in files that have nothing to do with the agent.
            is_pattern = "*" in path.name and re.search(r"\w.*\.\w+$", name) and "**" not in name
            yield from filter(_readable, path.parent.glob(path.name) if is_pattern else [path])


def _readable(path: Path) -> bool:
    return os.access(path, os.R_OK)


def _texts(tree: ast.AST) -> list[str]:
    values = (node.value for node in ast.walk(tree) if isinstance(node, ast.Constant))
    return [value for value in values if isinstance(value, str)]


def _patterns(tree: ast.Module) -> Iterator[str]:
    """Each f-string, with `*` for what it fills in, and without a folder that it starts from."""
    for node in ast.walk(tree):
        if isinstance(node, ast.JoinedStr):
            pieces = (str(v.value) if isinstance(v, ast.Constant) else "*" for v in node.values)
            yield re.sub(r"\*+", "*", "".join(pieces)).removeprefix("*/")


def _constants(module: str) -> dict[str, str]:
    """The paths in its global names, however they were computed."""
    values = getattr(sys.modules.get(module), "__dict__", {})
    return {
        name: str(value)
        for name, value in values.items()
        if isinstance(value, str | Path) and not name.startswith("__")
    }


def _writes(call: ast.Call) -> bool:
    name = getattr(call.func, "attr", None) or getattr(call.func, "id", "")
    if name == "open":
        return any(_WRITE_MODE.fullmatch(text) for text in _texts(call))
    return _WRITERS.match(name) is not None
