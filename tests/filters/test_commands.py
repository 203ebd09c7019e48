"""The command that one call returns."""

import pickle
from collections import Counter

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog, minimize

from experiments.filter_agreement import build, draw, judge, meets
from rtvcbf_gym import Barrier, SafetyFilter

x, y, vx, vy, wall, speed = sp.symbols("x y vx vy wall speed")


def test_no_verdict_is_wrong_on_badly_scaled_problems():
    verdicts = Counter(verdict for seed in range(16) for verdict in judge(seed, 25))
    assert not [verdict for verdict in verdicts if verdict.startswith("WRONG")]
    assert 300 < verdicts["feasible, and met"] < 390


@pytest.mark.parametrize("seed", [1_000_259, 1_000_475])
def test_a_sliver_between_nearly_opposed_rows_is_found(seed):
    (settings, _, u0, _, c2, planted), rng = draw(seed, 400), np.random.default_rng(seed)
    tilt = 10.0 ** rng.uniform(-9, 0, (134, 1)) * rng.normal(size=c2[::3, 0].shape)
    c2[::3, 1], scale = -c2[::3, 0] * (1 + tilt), settings.get("u_scale", 1.0)
    spread = settings["theta"] * np.linalg.norm(c2 * scale, axis=2)
    spread *= np.linalg.norm(planted / scale, axis=1, keepdims=True)
    terms = c2 * planted[:, None]
    room = 10.0 ** rng.choice([0, -2, -5, -9], (400, 1)) * (abs(terms).sum(axis=2) + spread)
    c1 = spread - terms.sum(axis=2) + room
    result = build(u0.shape[1], c1.shape[1], **settings)(c1, 0, u0, c2.reshape(400, -1))
    assert result.feasible.all()
    assert all(meets(settings, *each) for each in zip(c1, c2, result.u, strict=True))


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_thrust_beside_two_gimbal_angles_gets_the_linear_programs_thrust(solver):
    rng, top = np.random.default_rng(0), np.array([1e6, 0.1, 0.1])
    safety = build(3, 2, theta=0.0, u_box=(-top, top), solver=solver)
    for _ in range(10):
        c1, c2 = rng.uniform(0.1, 0.5, 2), rng.uniform([-3, -1, -1], [-2, 1, 1], (2, 3)) / top
        result = safety(c1, 0, [1e6, 0.1, -0.07], c2.ravel())
        assert result.feasible and (c1 + c2 @ result.u >= 0).all() and (abs(result.u) <= top).all()
        most = linprog([-1, 0, 0], -c2 * top, c1, bounds=(-1, 1)).x[0] * top[0]
        assert result.u[0] == pytest.approx(most, rel=1e-6) or solver != "auto"


@pytest.mark.parametrize("limit", [{"u_box": ([-3, 0], [3, 20])}, {"u_max": 5.0}])
def test_the_emergency_command_brakes_for_the_wall_and_keeps_the_floor(limit):
    result = build(2, 2, theta=0.0, **limit)([-9, -4], 0, [0, 0], [-1, 0, 0, 1])
    assert result.status == "infeasible_thrust"
    np.testing.assert_allclose(result.u, [-3, 4], atol=1e-4)
    np.testing.assert_allclose(result.slack, [6, 0], atol=1e-4)


def test_rows_in_conflict_share_the_miss_and_the_others_are_kept():
    c2 = [1, 0, -1, 0, 0, 1]  # u[0] >= 1, u[0] <= -3 and u[1] >= 9, before the sector
    result = build(2, 3, theta=0.1, u_box=(-20, 20))([-1, -3, -9], 0, [5, 0], c2)
    assert result.status == "infeasible_joint" and result.u[0] == pytest.approx(-1, abs=1e-4)
    assert result.u[1] - 0.1 * np.linalg.norm(result.u) == pytest.approx(9)


def test_no_command_within_the_limits_misses_less_than_the_emergency_command():
    rng = np.random.default_rng(0)
    c1, c2 = rng.normal(-0.5, 1, (40, 5)), rng.normal(size=(40, 5, 3))
    result = build(3, 5, theta=0.0, u_box=(-1, 1))(c1, 0, np.ones((40, 3)), c2.reshape(40, -1))
    assert (~result.feasible).sum() > 25 and (abs(result.u) <= 1).all()
    for c, normals, slack in zip(c1, c2, result.slack, strict=True):
        # The least total miss, of those commands that miss no row by more than ours does.
        bounds = [(-1, 1)] * 3 + [(0, each + 1e-10) for each in slack]
        best = linprog([0] * 3 + [1] * 5, -np.hstack([normals, np.eye(5)]), c, bounds=bounds)
        assert slack.sum() == pytest.approx(best.fun, abs=1e-5)


def test_scales_make_the_command_independent_of_the_inputs_units():
    def command(unit):
        f, g = [vx * sp.sin(x), 0, 0], [[0, 0], [0, vx / 2.5], [unit / 1650, 0]]
        scale = np.array([5000 / unit, 0.5])
        safety = SafetyFilter(
            f, g, [1 - y], [y, x, vx], theta=0.05, alpha=2, u_box=(-scale, scale), u_scale=scale
        )
        assert safety.rows([0, 0, 20])[1].tolist() == [[0, -160]]
        return safety([0.5, 0.02, 20], 0, [2000 / unit, 0]).u * [unit, 1]

    assert command(1)[0] > 1990 and command(1)[1] < 0
    np.testing.assert_allclose(command(1), command(1e5))


def test_parameters_take_their_values_and_rates_at_each_call():
    safety = SafetyFilter([0], [1], [wall - x], [x], theta=0.5, parameters={wall: speed, speed: 0})
    assert safety([0], 0, 9, [3, 0]).u == pytest.approx([1])
    batch = safety([[0], [1]], 0, [9, 9], [[3, -2], [3, 2]])
    np.testing.assert_allclose(batch.u, [[-1], [2]])
    assert not safety.check_start([1], 0, [0.5, 0])
    for wrong in (None, [1], [[1, 2]] * 3):
        with pytest.raises(ValueError, match=r"2 parameters, so .* shape \(2,\)"):
            safety([0], 0, 9, wrong)
    with pytest.raises(ValueError, match="parameters must be finite"):
        safety([0], 0, 9, [np.nan, 0])


def test_a_table_of_parameters_with_one_line_takes_a_table_or_a_list():
    safety = SafetyFilter([0], [1], [wall - speed - x], [x], theta=0, parameters=[[wall, speed]])
    assert safety.rows([0], 0, [[3, 1]])[0] == safety.rows([0], 0, [3, 1])[0] == [1]


@pytest.mark.parametrize("theta", [0.0, 0.3])
def test_soft_barriers_give_what_a_general_optimiser_gives(theta):
    rng, penalty = np.random.default_rng(0), np.array([3.0, 50.0])
    barriers = [Barrier(x - y, penalty=3), 1 - x - y, Barrier(2 * y - 1, penalty=50)]
    safety = SafetyFilter([0, 0], sp.eye(2), barriers, [x, y], theta=theta, u_box=(-0.7, 0.7))
    assert safety.check_start([0, 0]) and not safety.check_start([1, 1])
    states, wishes = rng.uniform(-1, 0.5, (12, 2)), rng.normal(size=(12, 2))
    result = safety(states, 0, wishes)
    assert result.feasible.all() and (result.slack[:, 1] == 0).all() and result.slack.max() > 0.3
    for i, (c1, c2) in enumerate(zip(*safety.rows(states), strict=True)):

        def rows(u, c1=c1, c2=c2):
            return c1 + c2 @ u - theta * np.linalg.norm(c2, axis=1) * np.linalg.norm(u)

        best = minimize(
            lambda u, i=i: sum((u - wishes[i]) ** 2) + penalty @ np.minimum(0, rows(u)[::2]) ** 2,
            [0.01, 0.01], bounds=[(-0.7, 0.7)] * 2, tol=1e-12,
            constraints={"type": "ineq", "fun": lambda u: rows(u)[1]},
        )  # fmt: skip
        np.testing.assert_allclose(result.u[i], best.x, atol=1e-4)
        np.testing.assert_allclose(result.slack[i], np.maximum(0, -rows(best.x)), atol=1e-4)


def test_a_result_unpacks_as_projects_does_and_keeps_its_slack_when_pickled():
    safety = SafetyFilter([0], [1], [Barrier(-x, penalty=1)], [x], theta=0, alpha=1)
    u, feasible, status, _ = result = pickle.loads(pickle.dumps(safety([0], 0, 2)))
    assert (feasible, status) == (True, "corrected")
    np.testing.assert_allclose([u, result.slack], 1, atol=1e-6)


def test_distinct_poles_give_the_product_of_their_factors():
    safety = SafetyFilter([vx, 0], [0, 1], [Barrier(1 - x, poles=(2, 5))], [x, vx], theta=0)
    assert safety.rows([0.5, 0.25])[0] == pytest.approx([-(2 + 5) * 0.25 + 2 * 5 * 0.5])
    assert safety.check_start([0.5, 0.25]).values == ((0.5, 0.75),)


def test_a_disturbance_takes_its_worst_case_from_each_link_of_the_chain():
    def rows(h):
        safety = SafetyFilter([vx, 0], [0, 1], [h], [x, vx], theta=0, alpha=2, disturbance=[1, 3])
        return sorted(safety.rows([0.5, 0])[0]), safety.check_start([0.5, 0]).values

    assert rows(1 - x) == ([2 * 0 - 2 * 1 - 3], ((0.5, 0.0),))
    # psi = 2 (1 - x²) - 2 x (vx + d), for d = 1 and for d = -1
    assert rows(1 - x**2) == ([2 * 0.5 - 4 - 3, 2 * 2.5 - 0 - 3], ((0.75, 0.5),))
