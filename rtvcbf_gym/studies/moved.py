"""Lets a program import a module of `studies` from where an earlier release had it."""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "common": "cells depth failures parallel rollout statistics style",
    "compare": "curves figures outputs plan report store tables",
    "audit": "cases hostile inertial",
}
MOVED = {
    f"{__package__}.{module}": f"{__package__}.{folder}.{module}"
    for folder, modules in _FOLDERS.items()
    for module in modules.split()
} | {f"{__package__}.compare.cells": f"{__package__}.common.cells"}


class _Forwarder:
    """An import finder and loader. The old name gives the very module that the new one does."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(MOVED[module.__name__])


def keep_importable() -> None:
    sys.meta_path.append(_Forwarder())
