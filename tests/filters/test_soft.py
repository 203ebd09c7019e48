"""Soft barriers against closed forms, over many orders of magnitude."""

import numpy as np
import pytest
import sympy as sp

from rtvcbf_gym import Barrier, SafetyFilter
from rtvcbf_gym.filters import soft

COUNT = 40


def with_rows(inputs, penalties, **settings):
    """A call that takes `c1` and `c2` themselves. A row with no penalty is hard."""
    x, g = sp.symbols(f"x:{len(penalties)}"), sp.symarray("g", (len(penalties), inputs))
    barriers = [Barrier(h, penalty=p) for h, p in zip(x, penalties, strict=True)]
    safety = SafetyFilter([0] * len(x), g, barriers, x, alpha=1, parameters=g, **settings)
    return lambda u0, c1, c2: safety(c1, 0, u0, c2)


def decades(rng, low, high):
    return 10.0 ** rng.uniform(low, high, (COUNT, 1))


def directions(rng, inputs):
    ways = rng.normal(size=(COUNT, inputs))
    return ways / np.linalg.norm(ways, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("inputs", "theta", "penalty"), [(1, 0, 1e16), (1, 0.5, 1), (3, 0.3, 1e-4)]
)
def test_a_wish_against_one_row_gives_way_by_the_weighted_mean(inputs, theta, penalty):
    rng = np.random.default_rng(0)
    way, gain, unit = directions(rng, inputs), decades(rng, -6, 6), decades(rng, -8, 8)
    call = with_rows(inputs, [penalty], theta=theta)
    result = call(2 * unit * way, gain * unit * (1 + theta) / 2, -(gain * way)[:, None])
    weight = penalty * (gain * (1 + theta)) ** 2  # The row is |u| <= unit / 2.
    assert result.feasible.all()
    np.testing.assert_allclose(result.u / unit, way * (2 + weight / 2) / (1 + weight), atol=1e-7)


@pytest.mark.parametrize("penalty", [1, 1e6])
def test_a_far_goal_is_flown_to_at_full_speed(penalty):
    rng = np.random.default_rng(0)
    way, distance = directions(rng, 2), decades(rng, 1, 6)
    call = with_rows(2, [penalty], theta=0.1, u_max=1)
    result = call(0 * way, -(distance**2), (2 * distance * way)[:, None])
    assert (result.status == "corrected").all()
    np.testing.assert_allclose(result.u, way, atol=1e-7)


def test_a_far_goal_behind_a_wall_leaves_the_other_input_to_the_wish():
    rng = np.random.default_rng(0)
    distance, u0, c2 = decades(rng, 1, 6), rng.uniform(-1, 1, (COUNT, 2)), np.zeros((COUNT, 2, 2))
    c2[:, :, 0] = distance * [2, -1]
    call = with_rows(2, [1e3, None], theta=0, u_box=(-1, 1))
    result = call(u0, np.hstack([-(distance**2), distance / 4]), c2)
    assert result.feasible.all()
    np.testing.assert_allclose(result.u, u0 * [0, 1] + [0.25, 0], atol=1e-7)


def test_a_command_that_would_cost_more_than_it_gains_is_zero():
    rng = np.random.default_rng(0)
    way, gain = directions(rng, 3), decades(rng, -4, 4)
    # The row pulls by `gain²`, the wish pulls back as hard, and the sector holds the rest.
    u0 = gain**2 * (0.4 * directions(rng, 3) - way)
    result = with_rows(3, [1], theta=0.5)(u0, -gain, (gain * way)[:, None])
    assert result.feasible.all()
    np.testing.assert_allclose(result.u / gain**2, 0, atol=1e-7)


def test_opposed_rows_give_their_mean_or_where_rounding_hides_it_a_failure():
    rng = np.random.default_rng(0)
    way, gain, u0 = directions(rng, 2), decades(rng, -2, 10), rng.uniform(-1, 1, (COUNT, 2))
    call = with_rows(2, [1, 3], theta=0)  # way . u >= 5, and way . u <= -2
    result = call(u0, gain * [-5, -2], np.stack([gain * way, -gain * way], axis=1))
    along, found = (u0 * way).sum(axis=1, keepdims=True), result.feasible
    best = u0 + way * ((along - gain**2) / (1 + 4 * gain**2) - along)
    np.testing.assert_allclose(result.u[found], best[found], atol=1e-4)
    assert found[gain[:, 0] < 1e4].all() and set(result.status[~found]) == {"solver_failed"}


@pytest.mark.parametrize("answer", [[0.0, 0.0], [0.9, 0.9], [np.nan, np.nan]])
def test_a_wrong_optimum_is_a_failure_whose_command_still_meets_the_hard_rows(monkeypatch, answer):
    monkeypatch.setattr(soft, "_step", lambda *given: (np.array(answer), 0 * given[3], 0.0))
    result = with_rows(1, [1, None], theta=0)([3.0], [0.0, 2.0], [[-1.0], [-1.0]])
    assert (result.status, result.feasible) == ("solver_failed", False)
    np.testing.assert_allclose([*result.u, *result.slack], [2, 2, 0])
