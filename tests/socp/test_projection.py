import math
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.solver_agreement import judge, make_problem, worst_miss
from rtvcbf_gym import project
from rtvcbf_gym.socp import projection
from rtvcbf_gym.socp.status import INFEASIBLE_JOINT, SOLVER_FAILED

every_solver = pytest.mark.parametrize("solver", ["auto", "clarabel", "cvxpy"])


def test_the_exact_solver_agrees_with_clarabel():
    verdicts = Counter(judge(make_problem(seed)) for seed in range(1800))
    assert not [verdict for verdict in verdicts if verdict.startswith("DISAGREE")]
    assert verdicts["same u"] > 1100
    assert verdicts["both infeasible"] > 400


def test_the_papers_rotated_cone_form_gives_the_exact_answer():
    for seed in range(0, 720, 12):
        problem = make_problem(seed)
        exact, reference = project(**problem), project(**problem, solver="cvxpy")
        assert reference.status == exact.status
        np.testing.assert_allclose(reference.u, exact.u, atol=2e-5)


@every_solver
@pytest.mark.parametrize("inputs", [1, 2, 3])
def test_from_rest_one_row_gives_the_command_of_theorem_2(solver, inputs):
    c2 = np.array([3.0, -4.0, 12.0])[:inputs]
    result = project(np.zeros(inputs), [-0.1], [c2], 0.75, 0.3, solver)
    np.testing.assert_allclose(result.u, 0.1 * c2 / (0.25 * c2 @ c2), atol=1e-7)
    assert result.required_thrust == pytest.approx(0.4 / np.linalg.norm(c2))
    assert (result.feasible, result.status) == (True, "corrected")


@every_solver
def test_rows_that_each_pass_theorem_3_can_be_jointly_infeasible(solver):
    for u_max in (0.3, None):
        result = project([0, 0], [-0.01, -0.01], np.eye(2), 0.75, u_max, solver)
        assert (result.feasible, result.status) == (False, "infeasible_joint")
        assert result.required_thrust == pytest.approx(0.04)


@every_solver
def test_a_lack_of_thrust_gives_full_thrust_along_the_neediest_row(solver):
    result = project([0.1, 0.1], [-0.2, -0.5], [[1, 0], [0, -2]], 0.5, 0.3, solver)
    assert (result.feasible, result.status) == (False, "infeasible_thrust")
    assert result.required_thrust == pytest.approx(0.5)
    np.testing.assert_allclose(result.u, [0, -0.3])


@every_solver
def test_no_rows_leave_only_the_ball(solver):
    assert project([3, 4], [], [], 0.5, None, solver).status == "passed"
    result = project([3, 4], [], np.zeros((0, 2)), 0.5, 1.0, solver)
    np.testing.assert_allclose(result.u, [0.6, 0.8])
    assert (result.status, result.required_thrust) == ("corrected", 0.0)


@every_solver
def test_a_row_that_the_input_cannot_move_is_met_or_hopeless(solver):
    for c1 in (0.0, 1.0):
        assert project([0.1, 0], [c1], [[0, 0]], 0.5, 0.3, solver).status == "passed"
    for u_max in (0.3, None):
        result = project([0.1, 0], [-1e-9], [[0, 0]], 0.5, u_max, solver)
        assert (result.status, result.required_thrust) == ("infeasible_thrust", math.inf)
        assert np.isfinite(result.u).all()


@pytest.mark.parametrize("theta", [0.0, 0.5])
@pytest.mark.parametrize("factor", [1.0, 3.0, 1e-8])
def test_opposed_rows_with_no_room_between_them_are_infeasible_without_a_limit(theta, factor):
    for angle in np.linspace(0, 6, 50):
        n = np.array([np.cos(angle), np.sin(angle)])
        result = project([0.1, 0.2], [-0.01, 0.005 * factor], [n, -factor * n], theta)
        assert result.status == "infeasible_joint"


def test_opposed_rows_through_the_origin_leave_only_the_origin():
    result = project([0.1, 0.2], [0, 0], [[1, 1], [-1, -1]], 0.5)
    assert result.feasible
    np.testing.assert_allclose(result.u, 0, atol=1e-15)


@given(st.integers(0, 10**6), st.floats(-8, 8), st.sampled_from([-200, -40, 0, 40, 200]))
def test_the_answer_does_not_depend_on_row_scale_order_repeats_or_units(seed, exponent, unit):
    problem, unit = make_problem(12 * seed), 2.0**unit
    plain = project(**problem)
    order = [*reversed(range(len(problem["c1"]))), 0]
    factors = np.where(np.arange(len(order)) % 2, 10.0**exponent, 10.0**-exponent)
    other = project(
        problem["u0"] * unit,
        problem["c1"][order] * factors * unit,
        problem["c2"][order] * factors[:, None],
        problem["theta"],
        problem["u_max"] and problem["u_max"] * unit,
    )
    assert other.status == plain.status
    np.testing.assert_allclose(other.u / unit, plain.u, rtol=1e-8, atol=1e-12)
    if plain.feasible:
        assert worst_miss(problem, plain.u) < 1e-12 * (1 + np.abs(plain.u).max())


@pytest.mark.parametrize("size", [1e12, 1e100, 1e300])
def test_a_command_far_outside_the_ball_still_meets_the_sector(size):
    result = project([size, 0], [0.0], [[0, 1]], 0.6, 0.5)
    np.testing.assert_allclose(result.u, [0.4, 0.3])


def test_a_batch_equals_its_problems_one_by_one_on_any_number_of_threads(monkeypatch):
    rng = np.random.default_rng(0)
    u0, c1, c2 = (
        rng.normal(size=(5000, 2)),
        rng.normal(size=(5000, 3)),
        rng.normal(size=(5000, 3, 2)),
    )
    batches = []
    for threads in "13":
        monkeypatch.setenv("RTVCBF_THREADS", threads)
        batches.append(project(u0, c1, c2, 0.3, 2.0))
    np.testing.assert_array_equal(batches[0].u, batches[1].u)
    assert len(set(batches[0].status)) == 4
    for i in range(0, 5000, 50):
        one = project(u0[i], c1[i], c2[i], 0.3, 2.0)
        np.testing.assert_array_equal(one.u, batches[0].u[i])
        assert one[1:] == tuple(field[i] for field in batches[0][1:])


def test_shared_rows_float32_and_read_only_arrays_work():
    u0 = np.array([[-1, 0], [1, 0]], np.float32)
    c2 = np.broadcast_to(np.array([1.0, 0.0]), (1, 2))
    np.testing.assert_allclose(project(u0, [0.0], c2, 0.0).u, [[0, 0], [1, 0]])
    assert project(np.zeros((0, 2)), np.zeros((0, 1)), np.zeros((0, 1, 2)), 0.5).u.shape == (0, 2)


@pytest.mark.parametrize("answer", [SOLVER_FAILED, np.array([-5.0, 0.0]), np.full(2, np.nan)])
def test_a_solvers_failure_or_wrong_answer_is_never_feasible(monkeypatch, answer):
    monkeypatch.setattr(projection, "solve_clarabel", lambda _: answer)
    result = project([0, 0], [-0.01], [[1, 0]], 0.5, 0.3, "clarabel")
    assert (result.feasible, result.status) == (False, "solver_failed")
    np.testing.assert_allclose(result.u, [0.3, 0])


def test_a_false_claim_of_infeasibility_is_called_a_failure(monkeypatch):
    monkeypatch.setattr(projection, "solve_clarabel", lambda _: INFEASIBLE_JOINT)
    assert project([-1, 0], [0.01], [[1, 0]], 0.5, 0.3, "clarabel").status == "solver_failed"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"theta": 1.0}, r"theta must be a number in \[0, 1\), got 1.0"),
        ({"theta": math.nan}, "theta"),
        ({"u_max": 0}, "u_max"),
        ({"u0": [math.nan, 0]}, "u0 must be finite, got nan"),
        ({"c1": [math.inf]}, "c1 must be finite"),
        ({"c2": [[0, math.nan]], "solver": "clarabel"}, "c2 must be finite"),
        ({"c2": [[1, 0, 0]]}, r"shapes .* got \(2,\), \(1,\) and \(1, 3\)"),
        ({"u0": np.zeros((2, 2)), "c1": np.zeros((3, 1))}, "same leading batch axis"),
        ({"u0": "ab"}, "real numbers"),
        ({"solver": "ecos"}, "unknown solver 'ecos'; choose from auto, clarabel, cvxpy"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        project(**{"u0": [0, 0], "c1": [1], "c2": [[1, 0]], "theta": 0.5} | change)


def test_threads_that_share_cvxpy_get_the_serial_answers():
    def one(i):
        return project([-1.0, 0.1 * i - 1], [0.1], [[1.0, 0.0]], 0.3, 2.0, "cvxpy").u

    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_array_equal(list(pool.map(one, range(40))), list(map(one, range(40))))


@every_solver
def test_a_feasible_command_meets_a_row_whose_terms_are_far_smaller_than_the_command(solver):
    rng = np.random.default_rng(0)
    for inputs in [2, 3] * 10:
        units = np.array([1e6, 1e-2, 1.0])[:inputs]
        c1, c2 = rng.uniform(0, 1, 3), rng.normal(size=(3, inputs)) / units
        result = project(3 * rng.normal(size=inputs) * units, c1, c2, 0.0, None, solver)
        assert result.feasible or solver != "auto"
        assert not result.feasible or (c1 + c2 @ result.u).min() > -1e-7
