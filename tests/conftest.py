import os
import shutil
import signal
import sys

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from rtvcbf_gym.cli import main
from tests.helpers import ROOT

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def ctrl_c():
    """Lets Ctrl-C through, here and in new processes. A shell's background job ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs `rtvcbf ...` in an empty folder, and returns its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(line, *more):
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return run


@pytest.fixture(autouse=True)
def own_modules(request):
    """Forgets the modules that a test wrote, since another may have one of the same name."""
    folder = request.getfixturevalue("tmp_path") if "tmp_path" in request.fixturenames else None
    yield
    for file in folder.glob("*.py") if folder else ():
        if getattr(sys.modules.get(file.stem), "__file__", None) == str(file):
            del sys.modules[file.stem]


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no compiled code. It is imported in place of the real one."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "rtvcbf_gym", tmp_path / "rtvcbf_gym", ignore=ignore)
    return tmp_path
