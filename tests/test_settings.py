"""Nothing that a user gives to a public class is accepted and then ignored."""

import copy
import inspect
import pickle

import gymnasium as gym
import numpy as np
import pytest
import sympy as sp

import rtvcbf_gym as public
from rtvcbf_gym.agents.adapters import ModelAgent
from rtvcbf_gym.agents.loading import AGENTS, SPATIAL
from rtvcbf_gym.envs.dock import CubeSatDockEnv
from rtvcbf_gym.sb3 import make_vec_env

BARE, SHIELDED = "CubeSatDock-v0", "CubeSatDockShielded-v0"
IDS = [name for name in gym.registry if name.startswith("CubeSatDock")]
KEYWORDS = {*inspect.signature(CubeSatDockEnv).parameters, "shield", "shield_theta", "alpha"}
KEYWORDS |= {"solver", "correction_penalty"}
x, wall = sp.symbols("x wall")


def safety():
    return public.SafetyFilter([0], [1], [wall - x], [x], theta=0.0, parameters=[wall])


def filtering(wrapper, env):
    return wrapper(env, safety(), lambda env, obs: obs[..., :1], None, lambda env, obs: 9.0)


def agent(name, env=BARE):
    return lambda: public.make_agent(name, gym.make(env))


OBJECTS = {
    "Barrier": lambda: public.Barrier(x),
    "OnboardShield": public.OnboardShield,
    "RTVCBFShield": lambda: public.RTVCBFShield(gym.make(BARE)),
    "SafetyFilter": safety,
    "SafetyFilterWrapper": lambda: filtering(public.SafetyFilterWrapper, gym.make("Pendulum-v1")),
    "Scenario": public.Scenario,
    "VectorSafetyFilterWrapper": lambda: filtering(
        public.VectorSafetyFilterWrapper, gym.make_vec("Pendulum-v1")
    ),
    "VelocityAction": lambda: public.VelocityAction(gym.make(BARE)),
    "make_vec_env": lambda: make_vec_env(2),
    "a filter's result": lambda: safety()([0], 0, 1, [1]),
    "a start's check": lambda: safety().check_start([0], 0, [1]),
    "a projection": lambda: public.project([0], [1], [[1]], 0.5),
    "a verdict": lambda: public.OnboardShield().step(0, None, [0, 0, 0], []),
    "a function": agent(lambda observation: [0, 0]),
    "a model": lambda: ModelAgent(None),
    **{name: lambda name=name: gym.make(name).unwrapped for name in IDS},
    **{f"{name}, batch": lambda name=name: gym.make_vec(name, 2) for name in IDS},
    **{name: agent(name) for name in AGENTS},
    **{f"{name}, 3-D": agent(name, "CubeSatDock3D-v0") for name in SPATIAL},
}
# Each of these is read anew at each use, so to assign it does act.
ACTING = {
    "SafetyFilter": {"theta"},
    "LQR": {"gain"},
    "FastLQR": {"scenario", "profile"},
    "CorridorFollower": {"scenario", "profile"},
    "ConstantAgent": {"action"},
    "Pilot": {"network", "features", "env"},
    "FunctionAgent": {"function", "dimensions"},
    "ModelAgent": {"model", "normaliser", "stack", "box", "stateless_calls"},
}


def test_each_public_class_is_among_the_objects():
    classes = {name for name in public.__all__ if inspect.isclass(getattr(public, name))}
    assert classes <= OBJECTS.keys()


@pytest.mark.parametrize("kind", OBJECTS)
def test_a_setting_that_would_not_act_or_a_misspelt_one_is_refused(kind):
    thing = OBJECTS[kind]()
    names = {*inspect.signature(type(thing)).parameters, "thetta", "alhpa", "senario"}
    if hasattr(thing, "unwrapped"):
        names = (names | KEYWORDS) - {"keywords", "env", "fleet", "step_limit", "episodes"}
        names -= {"render_mode", "theta"}
        if "Filter" in kind:
            names |= {"theta", "u_max", "u_box", "umax", "disturbance"}
    else:
        names |= {"anything", *(n for n in getattr(thing, "__dict__", ()) if n[0] != "_")}
    for name in names - ACTING.get(type(thing).__name__, set()):
        with pytest.raises((AttributeError, ValueError), match=f"{name}|can't set"):
            setattr(thing, name, "other")


def test_a_copy_of_a_filter_refuses_as_it_does_and_takes_a_theta():
    for twin in (copy.deepcopy(safety()), pickle.loads(pickle.dumps(safety()))):
        with pytest.raises(AttributeError, match="cannot set 'u_max'"):
            twin.u_max = 0.01
        twin.theta = 0.25
        assert twin([0], 0, 9, [1]).u == pytest.approx(0.5 / 1.25)


@pytest.mark.parametrize("name", ["thetta", "action"])
def test_what_is_left_on_gymnasiums_wrapper_is_refused_at_the_next_reset(name):
    env = gym.make(BARE)
    setattr(env, name, "velocity")
    with pytest.raises(AttributeError, match=f"cannot set '{name}'"):
        env.reset()


def test_programs_may_keep_their_own_data_on_environments_and_subclasses():
    class Named(public.SafetyFilter):
        pass

    named = Named([0], [1], [1 - x], [x], theta=0.0)
    named.u_max, env, envs = "mine", gym.make(BARE), gym.make_vec(BARE, 2)
    data = {"label": 1, "infos": [], "action": np.zeros(2), "scenario_id": 3, "num_envs": 2}
    for thing in (env, env.unwrapped, public.RTVCBFShield(env), envs):
        for name, value in data.items():
            setattr(thing, name, value)
        thing.reset()
        assert all(getattr(thing, name) is value for name, value in data.items())
    assert named.u_max == "mine"


def test_an_assigned_render_mode_acts():
    env, envs, vec_env = gym.make(BARE).unwrapped, gym.make_vec(BARE, 1), make_vec_env(1)
    for thing in (env, envs, vec_env):
        thing.reset()
        thing.render_mode = "rgb_array"
    assert env.render().shape == envs.render()[0].shape == vec_env.render().shape == (320, 800, 3)


@pytest.mark.parametrize(("name", "value"), [("correction_penalty", 1), ("alpha", 2)])
def test_a_shields_setting_with_no_shield_is_warned_of(name, value):
    with pytest.warns(UserWarning, match=f"{name} has no effect with no shield"):
        gym.make(SHIELDED, shield="none", **{name: value})
    with pytest.warns(UserWarning, match=f"{name} has no effect"):
        gym.make_vec(BARE, 2, **{name: value})


def test_what_a_mask_hides_is_never_used():
    env, envs = gym.make(BARE).unwrapped, gym.make_vec(BARE, 2)
    env.reset(), envs.reset()
    one, two = np.ma.array([0.5], mask=True), np.ma.array([0.5, 0.5], mask=[0, 1])
    for use in (
        lambda: env.step(two),
        lambda: envs.step([two, two]),
        lambda: envs.set_theta(two),
        lambda: public.OnboardShield("random").step(0, None, two, []),
        lambda: public.project(one, [1], [[1]], 0.5),
        lambda: safety()([0], 0, one, [1]),
        lambda: safety()([0], 0, 1, one),
    ):
        with pytest.raises(ValueError, match=r"must be finite.*masked"):
            use()
    with pytest.raises(ValueError, match="theta must be a number"):
        env.set_theta(np.ma.masked)
    assert safety()([0], 0, np.ma.array([0.25]), [1]).u == 0.25
