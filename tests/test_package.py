import ast
import inspect
import json
import os
import shutil

import pytest

import rtvcbf_gym
from tests.helpers import ROOT, python

# From the bottom up. A part imports only from its own line and the lines above it.
LAYERS = [
    {"support"},
    {"physics", "socp"},
    {"shield", "scenario", "filters"},
    {"sim"},
    {"onboard"},
    {"envs", "sb3"},
    {"agents", "training"},
    {"studies"},
    {"cli", "__main__", "__init__"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
PROJECT = "import rtvcbf_gym; print(rtvcbf_gym.project([0.0], [-1.0], [[1.0]], 0.5).u[0])"


def test_imports_point_one_way():
    for path in (ROOT / "rtvcbf_gym").rglob("*.py"):
        part = path.relative_to(ROOT / "rtvcbf_gym").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            modules = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            modules += [node.module] if isinstance(node, ast.ImportFrom) else []
            for top, *rest in (module.split(".") for module in modules):
                if top == "rtvcbf_gym" and rest:
                    assert LEVEL[rest[0]] <= LEVEL[part], (path, rest)
                    assert {part, rest[0]} != {"physics", "socp"}, path
                assert top != "gymnasium" or LEVEL[part] >= LEVEL["envs"], path


def test_flying_a_shipped_policy_loads_no_heavy_library():
    code = """
import json, sys, gymnasium as gym
from rtvcbf_gym import *
env = RTVCBFShield(gym.make("CubeSatDock-v0"))
env.step(make_agent("ppo", env).predict(env.reset()[0])[0])
print(json.dumps(list(sys.modules)))
"""
    loaded = set(json.loads(python(code).stdout))
    assert not loaded & {"torch", "cvxpy", "matplotlib", "sympy", "dask", "stable_baselines3"}


def test_the_public_names_and_their_parameters_are_the_released_ones():
    released = {
        "project": "u0 c1 c2 theta u_max solver",
        "RTVCBFShield": "env mode theta alpha solver correction_penalty",
        "OnboardShield": "scenario theta mode alpha forget_after",
        "make_agent": "name_or_path env seed",
        "SafetyFilter": "f g barriers state time theta alpha u_max u_box solver "
        "dt parameters u_scale disturbance",
        "Barrier": "h poles penalty",
        "SafetyFilterWrapper": "env safety_filter read_state dt read_parameters",
        "VectorSafetyFilterWrapper": "env safety_filter read_state dt read_parameters",
        "shift_sector": "low high",
        "VelocityAction": "env top_speed gain",
    }
    assert set(rtvcbf_gym.__all__) == {*released, "Scenario"}
    for name, parameters in released.items():
        assert list(inspect.signature(getattr(rtvcbf_gym, name)).parameters) == parameters.split()


@pytest.fixture
def install(tmp_path):
    """A copy of the package with no compiled code. It is imported in place of the real one."""
    ignore = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "rtvcbf_gym", tmp_path / "rtvcbf_gym", ignore=ignore)
    return tmp_path


def test_the_cache_is_used_survives_damage_and_notices_a_change_in_another_file(install):
    def run():
        done = python(PROJECT, cwd=install)
        return float(done.stdout), "compiling" in done.stderr

    assert [run(), run()] == [(2.0, True), (2.0, False)]
    for path in install.rglob("*.nb[ic]"):
        path.write_bytes(b"damaged")
    assert [run(), run()] == [(2.0, True), (2.0, False)]
    solver = install / "rtvcbf_gym/socp/exact.py"
    source = solver.read_text("utf-8")
    solver.write_text(source.replace("Solution(u, status,", "Solution(u + u, status,"), "utf-8")
    assert run() == (4.0, True)


def test_it_runs_where_no_cache_can_be_written(install):
    # A file where each folder would go stops even the administrator.
    (install / "rtvcbf_gym/socp/__pycache__").touch()
    (install / "home").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(install / "home"))
    assert float(python(PROJECT, cwd=install, env=os.environ | homes).stdout) == 2.0
    assert not list(install.rglob("*.nbi"))
