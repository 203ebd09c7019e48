"""The graph of imports between files. Those inside functions count too."""

import ast
import importlib
from graphlib import CycleError, TopologicalSorter

import pytest

from rtvcbf_gym.studies.moved import MOVED
from tests.helpers import ROOT


@pytest.fixture(scope="module")
def graph():
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "rtvcbf_gym").rglob("*.py")
    }
    del files["rtvcbf_gym"]  # It names its lazy exports for type checkers only.
    found = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                found[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{name} has a relative import"
                members = (f"{node.module}.{alias.name}" for alias in node.names)
                found[name] |= {m if m in files or m in MOVED else node.module for m in members}
    return found


def test_no_files_import_each_other_in_a_circle(graph):
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        pytest.fail(" <- ".join(error.args[1]))


def test_the_commands_of_studies_share_only_common_but_that_compare_runs_audits(graph):
    for name, used in graph.items():
        assert not used & MOVED.keys(), name
        if name.startswith("rtvcbf_gym.studies."):
            folders = {m.split(".")[2] for m in used if m.startswith("rtvcbf_gym.studies.")}
            own = name.split(".")[2]
            assert folders <= {own, "common", "audit" if own == "compare" else own}, name


def test_a_module_that_has_moved_is_the_same_under_its_released_name():
    for old, new in MOVED.items():
        assert importlib.import_module(old) is importlib.import_module(new)
