import ast
import inspect
import json

import rtvcbf_gym
from tests.helpers import ROOT, python

# From the bottom up. A part imports only from its own line and the lines above it.
LAYERS = [
    {"support"},
    {"physics", "socp"},
    {"scenario", "filters"},
    {"constraints", "observations"},
    {"shield"},
    {"sim", "onboard"},
    {"envs", "sb3"},
    {"agents", "training"},
    {"studies"},
    {"cli", "__main__", "__init__"},
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts}
EXPORTS = {*rtvcbf_gym.__all__, "__version__"}
STRANGERS = [{"physics", "socp"}, {"sim", "onboard"}]


def imports():
    """Each file of the package, with the dotted name of each thing that it imports."""
    for path in (ROOT / "rtvcbf_gym").rglob("*.py"):
        file = path.relative_to(ROOT / "rtvcbf_gym").as_posix()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((file, start + alias.name) for alias in node.names)


def test_imports_point_one_way():
    for file, name in imports():
        part, (top, *rest) = file.split("/")[0].removesuffix(".py"), name.split(".")
        if top == "rtvcbf_gym" and rest and rest[0] not in EXPORTS:
            assert LEVEL[rest[0]] <= LEVEL[part], (file, name)
            assert {part, rest[0]} not in STRANGERS, (file, name)
        assert top != "gymnasium" or LEVEL[part] >= LEVEL["envs"], file


def test_only_the_cache_imports_numbas_internals_and_nothing_imports_llvmlite():
    found = [(file, name.split(".")) for file, name in imports()]
    assert not [file for file, parts in found if parts[0] == "llvmlite"]
    public = ["numba"], ["numba", "extending"]
    inside = {file for file, parts in found if parts[0] == "numba" and parts[:2] not in public}
    assert inside == {"support/cache.py"}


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
