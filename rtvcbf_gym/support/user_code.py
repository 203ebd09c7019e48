"""Finds a user's code by its name, and says where it failed."""

import contextlib
import importlib
import re
import sys
import sysconfig
import traceback
from pathlib import Path
from typing import Any

from rtvcbf_gym.support.checks import InputError
from rtvcbf_gym.support.files import digest

FAILURES = (Exception, SystemExit)
LONGEST_CAUSE = 300
_IMPORT = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_][\w.]*")
_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]  # with its last separator
_LIBRARIES = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), "<frozen")


def module_of(name: Any) -> str | None:
    """The module of a name that is `module:attribute`."""
    return name.partition(":")[0] if isinstance(name, str) and _IMPORT.fullmatch(name) else None


def imported(name: str, kind: str = "agent") -> Any:
    """What `module:attribute` names."""
    module, _, path = name.partition(":")
    if str(Path.cwd()) not in sys.path:  # The `rtvcbf` script does not put it there itself.
        sys.path.append(str(Path.cwd()))
    try:
        found = importlib.import_module(module)
        for part in path.split("."):
            found = getattr(found, part)
    except (ImportError, AttributeError, SyntaxError) as error:
        own = Path(f"{module.partition('.')[0]}.py")
        taken = getattr(sys.modules.get(own.stem), "__file__", own)
        hidden = own.is_file() and Path(taken).resolve() != own.resolve()
        why = f"your {own} is hidden by {taken}; rename it" if hidden else error
        raise InputError(f"cannot load the {kind} {name!r}: {why}") from error
    return found


def module_digest(name: str) -> str:
    """Of a name, and of its module's file if it has one and that has been imported."""
    file = getattr(sys.modules.get(module_of(name) or ""), "__file__", None) or ""
    return digest([name, *filter(Path.is_file, [Path(file)])])


def cause_of(error: BaseException) -> str:
    kind = "" if isinstance(error, InputError) else f"{type(error).__name__}: "
    return f"{kind}{' '.join(str(error).split())[:LONGEST_CAUSE]}"


def place_of(error: BaseException) -> str:
    """The innermost line of the user's own code, or else the outermost that is not ours."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = (_PACKAGE, contextlib.__file__)
    foreign = [frame for frame in frames if not frame.filename.startswith(ours)]
    own = [frame for frame in foreign if not frame.filename.startswith(_LIBRARIES)]
    for frame in own[-1:] or foreign[:1]:
        return _line(frame.filename, frame.lineno, frame.name)
    return ""


def definition_of(function: Any) -> str:
    """Where a function is defined, if it is the user's own."""
    code = getattr(function, "__code__", None)
    if code is None or code.co_filename.startswith((_PACKAGE, *_LIBRARIES)):
        return ""
    return _line(code.co_filename, code.co_firstlineno, code.co_name)


def _line(filename: str, number: int | None, function: str) -> str:
    path = Path(filename)
    short = path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
    return f" ({short}, line {number}, in {function})"
