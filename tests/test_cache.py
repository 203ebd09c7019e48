"""Whatever goes wrong with the cache of compiled code costs a compilation, and nothing else."""

import os

import pytest

from tests.helpers import python

PROJECT = "import rtvcbf_gym; print(rtvcbf_gym.project([0.0], [-1.0], [[1.0]], 0.5).u[0])"
COMPILED, LOADED = (2.0, True), (2.0, False)
OTHER_NUMBAS = {
    "missing": """
del caching.NullCache, caching.FunctionCache, cpu.CPUTargetOptions
""",
    "another way to store": """
caching.CompileResultCacheImpl.reduce = caching.CompileResultCacheImpl.rebuild = lambda self: None
""",
    "another interface": """
caching.NullCache.open = lambda self: None
compile = dispatcher.Dispatcher.compile
dispatcher.Dispatcher.compile = lambda self, types: self._cache.open() or compile(self, types)
""",
}


def run(install, before="", **keywords):
    """The result of `project`, and whether it said that it compiles. It may say nothing else."""
    done = python(f"{before}\n{PROJECT}", cwd=install, **keywords)
    said = done.stderr.splitlines()
    assert len(said) <= 1 and all("compiling" in line for line in said), done.stderr
    return float(done.stdout), bool(said)


def cached(install):
    return [path for path in install.rglob("__pycache__/*") if path.suffix != ".pyc"]


def test_the_cache_is_used_survives_damage_and_notices_a_change_in_another_file(install):
    assert [run(install), run(install)] == [COMPILED, LOADED]
    (path,) = cached(install)
    assert path.suffix == ".nbc"
    whole = path.read_bytes()
    flipped, middle = bytearray(whole), len(whole) // 2
    flipped[middle] ^= 1
    for damaged in (whole[:middle], flipped):
        path.write_bytes(damaged)
        assert [run(install), run(install)] == [COMPILED, LOADED]
    solver = install / "rtvcbf_gym/socp/exact.py"
    source = solver.read_text("utf-8")
    solver.write_text(source.replace("Solution(u, status,", "Solution(u + u, status,"), "utf-8")
    assert run(install) == (4.0, True)


def test_a_write_that_fails_leaves_nothing_behind(install):
    pytest.importorskip("resource")
    # Python's own bytecode would be cut short too, and some versions do not notice.
    limit = """
import resource, sys
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
"""
    assert run(install, limit) == COMPILED
    assert not cached(install)


def test_it_runs_where_no_cache_can_be_written(install):
    # A file where each folder would go stops even the administrator.
    (install / "rtvcbf_gym/socp/__pycache__").touch()
    (install / "home").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(install / "home"))
    assert run(install, env=os.environ | homes) == COMPILED
    assert not list(install.rglob("*.nbc"))


@pytest.mark.parametrize("internals", OTHER_NUMBAS)
def test_it_runs_with_no_cache_when_numbas_internals_differ(install, internals):
    # Numba's own modules import these names, so they are all loaded first.
    loaded = """
import numba
from numba.core import caching, cpu, dispatcher
numba.njit(lambda: 0)()
"""
    assert run(install, loaded + OTHER_NUMBAS[internals])[0] == 2.0
    assert not cached(install)
