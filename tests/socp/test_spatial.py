"""The exact solver for three inputs and more."""

import math
from collections import Counter

import numpy as np
import pytest
from scipy.optimize import nnls

from experiments.solver_agreement import judge, make_problem, make_spatial_problem
from rtvcbf_gym import project
from rtvcbf_gym.filters.limits import make_limits
from rtvcbf_gym.filters.program import solve_limited
from rtvcbf_gym.socp import projection
from rtvcbf_gym.socp.spatial_batch import Rows
from rtvcbf_gym.socp.status import CORRECTED, SOLVER_FAILED


@pytest.fixture
def no_clarabel(monkeypatch):
    monkeypatch.setattr(projection, "solve_clarabel", lambda _: pytest.fail("it fell back"))


def test_it_agrees_with_clarabel():
    verdicts = Counter(judge(make_spatial_problem(seed)) for seed in range(680))
    assert not [verdict for verdict in verdicts if verdict.startswith("DISAGREE")]
    assert verdicts["same u"] > 400 and verdicts["both infeasible"] > 150


def test_an_answer_meets_the_optimality_conditions_to_rounding(no_clarabel):
    checked = 0
    for problem in map(make_spatial_problem, range(1700)):
        u, _, status, _ = project(**problem)
        size, lengths = np.linalg.norm(u), np.linalg.norm(problem["c2"], axis=1)
        if status != "corrected" or size < 1e-4:  # At the origin a row has no gradient.
            continue
        normals = problem["c2"] / lengths[:, None]
        slack = problem["c1"] / lengths + normals @ u - problem["theta"] * size
        assert slack.min() > -1e-12 * (1 + size)
        pushes = list((normals - problem["theta"] * u / size)[slack < 1e-12 * (1 + size)])
        pushes += [-u / size] * bool(size > (problem["u_max"] or math.inf) * (1 - 1e-12))
        assert nnls(np.transpose(pushes), u - problem["u0"])[1] < 1e-8 * (1 + size)
        checked += 1
    assert checked > 900


def test_a_planar_problem_in_space_has_the_planar_solvers_answer(no_clarabel):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    for problem in map(make_problem, range(2400)):
        flat, into = project(**problem), turn[: len(problem["u0"])]
        found = project(**problem | {"u0": problem["u0"] @ into, "c2": problem["c2"] @ into})
        assert found.status == flat.status
        assert found.required_thrust == pytest.approx(flat.required_thrust)
        np.testing.assert_allclose(found.u, flat.u @ into, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize("inputs", [3, 7])
def test_with_a_box_it_agrees_with_clarabel(inputs):
    rng = np.random.default_rng(inputs)
    limits = make_limits(inputs, 1.2, (rng.uniform(-1, 0.1, inputs), rng.uniform(0.3, 1, inputs)))
    u0, c1, c2 = (rng.normal(size=(120, *shape)) for shape in ([inputs], [3], [3, inputs]))
    problems = u0, Rows(c1, c2, np.full(3, 0.4)), limits.bounds
    ours, theirs = (solve_limited(*problems, name) for name in ("auto", "clarabel"))
    assert 20 < (ours[:, -1] == CORRECTED).sum() < 110
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("unit", [2.0**-600, 1e-9, 1e9, 2.0**600])
def test_the_answer_does_not_depend_on_units(unit, no_clarabel):
    for problem in map(make_spatial_problem, range(0, 1700, 17)):
        plain, limit = project(**problem), problem["u_max"] and problem["u_max"] * unit
        scaled = project(
            **problem | {k: problem[k] * unit for k in ("u0", "c1")} | {"u_max": limit}
        )
        assert scaled.status == plain.status
        np.testing.assert_allclose(scaled.u / unit, plain.u, atol=1e-10)


@pytest.mark.parametrize("size", [1.0, 1e12, 1e100, 1e300])
def test_a_command_far_outside_the_ball_still_meets_the_sector(size, no_clarabel):
    np.testing.assert_allclose(
        project([size, 0, 0], [0.0], [[0, 1, 0]], 0.6, 0.5).u, [0.4, 0.3, 0], atol=1e-12
    )


def test_corner_cases_are_those_of_the_plane(no_clarabel):
    assert project([1, 2, 2], [], [], 0.5).status == "passed"
    np.testing.assert_allclose(project([1, 2, 2], [], [], 0.5, 1.5).u, [0.5, 1, 1])
    assert project([0, 0, 0], [0.0], [[0, 0, 0]], 0.5).status == "passed"
    hopeless = project([1, 0, 0], [-1e-9], [[0, 0, 0]], 0.5)
    assert (hopeless.status, hopeless.required_thrust) == ("infeasible_thrust", math.inf)
    only_rest = project([1, 2, 3], [0, 0], [[1, 1, 0], [-1, -1, 0]], 0.5)
    assert only_rest.feasible and np.abs(only_rest.u).max() < 1e-12
    weak = project([0, 0, 0], [-0.2, -0.5], [[1, 0, 0], [0, 0, -2]], 0.5, 0.3)
    assert weak.status == "infeasible_thrust" and weak.u.tolist() == [0, 0, -0.3]
    for change in ({"u0": [0, math.nan, 0]}, {"c1": [math.inf]}, {"c2": [[0, 1, math.nan]]}):
        with pytest.raises(ValueError, match="must be finite"):
            project(**{"u0": [0, 0, 0], "c1": [1], "c2": [[1, 0, 0]], "theta": 0.5} | change)


def test_a_batch_equals_its_problems_one_by_one_on_any_number_of_threads(monkeypatch):
    rng = np.random.default_rng(0)
    u0, c1, c2 = (rng.normal(size=(5000, *shape)) for shape in ([4], [5], [5, 4]))
    for threads in "13":
        monkeypatch.setenv("RTVCBF_THREADS", threads)
        batch = project(u0, c1, c2, 0.3, 2.0)
        for i in range(0, 5000, 50):
            np.testing.assert_array_equal(project(u0[i], c1[i], c2[i], 0.3, 2.0).u, batch.u[i])


def test_a_problem_that_it_gives_up_on_goes_to_clarabel(monkeypatch):
    def give_up(first, last, *arguments):
        arguments[-1][first:last] = SOLVER_FAILED

    monkeypatch.setattr(projection, "solve_spatial", give_up)
    np.testing.assert_allclose(
        project([0, 0, 0], [-0.1], [[0, 0, 1]], 0.5).u, [0, 0, 0.2], atol=1e-7
    )
