import copy

import gymnasium as gym
import numpy as np
import pytest
from matplotlib.colors import to_rgb

from rtvcbf_gym import Scenario
from rtvcbf_gym.envs.rendering import APPLIED_COLOUR, DESIRED_COLOUR, ESTIMATE_COLOUR


def filmed(scenario, **keywords):
    name = "CubeSatDock3DShielded-v0" if scenario.dimensions == 3 else "CubeSatDockShielded-v0"
    env = gym.make(name, scenario=scenario, render_mode="rgb_array", **keywords)
    env.reset(seed=0)
    return env


def panels(env):
    return env.unwrapped._screen._painter.panels


def middle_of(colour, frame, panel):
    """The middle of the pixels of this colour in a panel, in the units of its axes."""
    axes = panel.craft.axes
    rows, across = np.nonzero(np.abs(frame / 255 - to_rgb(colour)).max(axis=-1) < 0.15)
    pixels = np.column_stack([across + 0.5, len(frame) - rows - 0.5])
    inside = pixels[((pixels > axes.bbox.min + 2) & (pixels < axes.bbox.max - 2)).all(axis=1)]
    return axes.transData.inverted().transform((inside.min(axis=0) + inside.max(axis=0)) / 2)


@pytest.mark.parametrize(("name", "shape"), [("random", (320, 800, 3)), ("field", (608, 960, 3))])
def test_frames_show_the_motion_and_survive_a_copy(name, shape):
    env = filmed(Scenario.load(name))
    first = env.render()
    for _ in range(10):
        env.step(np.ones(env.action_space.shape))
    assert first.shape == shape and first.dtype == np.uint8
    assert (env.render() != first).any()
    np.testing.assert_array_equal(copy.deepcopy(env).render(), env.render())


@pytest.mark.parametrize("n", [2, 3])
def test_truth_estimate_and_thrust_are_drawn_where_they_are(n):
    start = dict(zip("xyz", [-8.0, 0.5, -0.7][:n], strict=False))
    scenario = Scenario(dimensions=n, approach="v-bar", start=start, navigation={"position": 2.0})
    error = np.array([1.0, -0.6, 0.9])[:n]
    env = filmed(scenario, shield="none", navigation_error=lambda *_: [*error, *0 * error])
    state = env.step(-np.eye(n)[0])[4]["state"]
    frame = env.render()
    for axis, panel in zip(range(1, n), panels(env), strict=False):
        place = state[[0, axis]]
        np.testing.assert_allclose(middle_of("black", frame, panel), place, atol=0.06)
        seen = middle_of(ESTIMATE_COLOUR, frame, panel)
        np.testing.assert_allclose(seen, place + error[[0, axis]], atol=0.06)
        for colour in (DESIRED_COLOUR, APPLIED_COLOUR):
            x, across = middle_of(colour, frame, panel) - place
            assert x < -0.5 and abs(across) < 0.06
    axes = panels(env)[0].craft.axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x, along track (m)", "y, toward Earth (m)")
    if n == 3:  # Facing along x with z up, y is to the left.
        radius = 0.05 - state[0] * np.tan(np.radians(10))
        ahead = middle_of(ESTIMATE_COLOUR, frame, panels(env)[3]) * radius
        np.testing.assert_allclose(ahead, (state[1:3] + error[1:]) * (-1, 1), atol=0.03)


def test_an_undetected_cluster_is_an_outline_and_one_behind_is_not_ahead():
    debris = [{"x": x, "y": 0.5, "radius": 0.2} for x in (-11, -9, -4)]
    scenario = Scenario(dimensions=3, debris=debris, navigation={"detection_range": 2})
    env = filmed(scenario)
    env.render()
    counts = [(len(p.clusters.get_paths()), len(p.unseen.get_paths())) for p in panels(env)]
    assert counts == [(2, 1), (2, 1), (2, 1), (1, 1)]
