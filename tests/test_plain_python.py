"""The compiled core as ordinary Python, which is how it is debugged."""

import json
import os

import gymnasium as gym
import numpy as np

from rtvcbf_gym import OnboardShield
from tests.helpers import ROOT, python


def flight():
    """Full thrust at a wall of `field`: the figures and the verdicts of each tick."""
    env = gym.make("CubeSatDock3DShielded-v0", theta=0.5, policy_period=0.1, alpha=20).unwrapped
    shield, action = OnboardShield("field", 0.5, alpha=20), np.array([0.0, 0.6, 0.7])
    _, info = env.reset(seed=0, options={"state": [-10, 1.0, 1.1, 0, 0.02, 0.02]})
    shield.reset(env.mean_anomaly)
    memory, figures, verdicts = env._simulation.batch.memories[0], [], []
    for _ in range(80):
        verdict = shield.step(info["time"], info["estimate"], 0.3 * action, env.known_debris)
        seen, reward, _, _, info = env.step(action)
        figures.append([*info["state"], *info["shield_action"], *verdict.u, reward, *seen.tolist()])
        plan = memory["plans"][memory["stored"]]
        flies_the_plan = bool(plan["age"] > 1 + plan["coast"])
        said = info["shield_status"], info["shield_certificate"]
        verdicts.append([flies_the_plan, *said, verdict.status, verdict.certificate])
    return figures, verdicts


def test_a_guarded_flight_and_an_onboard_shield_give_the_compiled_result():
    code = """
import inspect, json
from rtvcbf_gym.sim.kernels import step_copies
from tests.test_plain_python import flight
assert inspect.isfunction(step_copies)
print(json.dumps(flight()))
"""
    done = python(code, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    (figures, verdicts), compiled = json.loads(done.stdout), flight()
    assert verdicts == compiled[1]
    assert [True, "guarded", "certified", "guarded", "certified"] in verdicts
    np.testing.assert_allclose(figures, compiled[0], rtol=1e-6, atol=1e-9)
    assert not done.stderr
