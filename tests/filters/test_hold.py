"""With dt, a feasible command is safe for the whole hold."""

import runpy

import numpy as np
import pytest
import sympy as sp

from rtvcbf_gym import SafetyFilter
from rtvcbf_gym.filters.intervals import run
from rtvcbf_gym.filters.tape import Recorder
from tests.helpers import ROOT

x, y, t = sp.symbols("x y t", real=True)
WALLS = [1 - x, 1 + x]
# f, g, barriers, settings
SYSTEMS = {
    "speed limit": ([0, 0], sp.eye(2), [0.04 - x**2 - y**2], {"alpha": 1}),
    "pendulum": ([y, 15 * sp.sin(x)], [0, 3], [0.15 + sp.sin(t) / 20 - x, 0.15 + x], {"alpha": 12}),
    "fast actuator": ([y, -40 * y], [0, 40], WALLS, {"alpha": 12, "u_box": (-5, 5)}),
    "friction": ([y, -sp.sign(y) / 3 - y * abs(y) / 9], [0, 1], WALLS, {"alpha": 12}),
    "disturbed": ([y, 0], [0, 1], WALLS, {"alpha": 12, "disturbance": [0.1, 2]}),
}


def least_barrier(name, dt, copies=12):
    """Of copies pushed at random under the worst error, while all their steps were feasible."""
    f, g, barriers, settings = SYSTEMS[name]
    safety = SafetyFilter(f, g, barriers, [x, y], t, theta=0.2, dt=dt, **settings)
    u = sp.symbols(f"u:{safety.inputs}")
    model = sp.lambdify([[x, y], u], list(sp.Matrix(f) + sp.Matrix(g) * sp.Matrix(u)))
    heights, rng = sp.lambdify([[x, y], t], barriers), np.random.default_rng(0)
    now, ok, least, step = np.zeros((2, copies)), np.ones(copies, bool), np.inf, 0.005
    for k in range(400):
        if k % 100 == 0:
            wish = rng.normal(size=(copies, len(u))) * 10.0 ** rng.choice([1, 2], (copies, 1))
            push = np.c_[settings.get("disturbance", [0, 0])] * np.sign(wish[:, 0])
        if k % 20 == 0:
            result = safety(now.T, k * step, wish)
            ok &= result.feasible
        nearest = np.argmin(heights(now, k * step), axis=0)
        c2 = safety.rows(now.T, k * step)[1][range(copies), nearest].T + 1e-30
        acts = result.u.T - 0.2 * np.linalg.norm(result.u, axis=1) * c2 / np.linalg.norm(c2, axis=0)
        middle = now + step / 2 * (np.array(model(now, acts)) + push)
        now = now + step * (np.array(model(middle, acts)) + push)
        least = min(least, np.min(heights(now, (k + 1) * step), axis=0)[ok].min(initial=np.inf))
    return least, ok.mean()


@pytest.mark.parametrize("name", SYSTEMS)
def test_dt_keeps_safe_a_sampled_plant_that_would_leave_with_every_step_feasible(name):
    least, feasible = least_barrier(name, 0.1)
    assert 0 <= least < 0.1 and feasible >= 0.75
    assert least_barrier(name, None)[0] < -0.001


def test_the_correction_is_near_the_largest_command_that_the_hold_allows():
    safety = SafetyFilter([0], [1], [0.04 - x**2], [x], theta=0.2, alpha=1, dt=0.1)
    result = safety([[0.0]] * 3, 0, [0.5, 5, -1e9])
    assert result.status.tolist() == ["passed", "corrected", "corrected"] and result.u[0] == 0.5
    assert (abs(result.u[1:]) * 1.2 * 0.1 < 0.2).all() and (abs(result.u[1:]) > 1.1).all()


def test_a_hold_that_no_command_survives_is_not_feasible():
    safety = SafetyFilter([10 * t], [1], [0.01 - x], [x], t, theta=0, u_box=(-0.1, 1), dt=0.1)
    result = safety([0.0], 0, 1.0)  # The row can be met now, but the drift adds 0.05 in the hold.
    assert (result.feasible, result.status) == (False, "unverified_hold")
    assert result.u == pytest.approx([-0.1])


@pytest.mark.filterwarnings("ignore:barrier 0")
def test_a_hold_that_crosses_a_jump_of_the_barrier_is_not_feasible():
    safety = SafetyFilter([0, -1], [1, 0], [sp.atan2(y, x)], [x, y], theta=0, u_max=1, dt=0.1)
    result = safety([[-1, 0.05], [-1, 0.5]], 0, [0, 0])
    assert result.status.tolist() == ["unverified_hold", "passed"]


def test_intervals_hold_each_functions_values_and_rates():
    names = "sin cos tan cot sec csc exp log tanh sinh cosh atan asin acos asinh acosh atanh erf"
    functions = [getattr(sp, name)(x) for name in [*names.split(), "Abs", "sign", "Heaviside"]]
    functions += [x**p for p in (2, 3, -1, -2, 0.5, -1.5)] + [x * y - x, 2**x, sp.atan2(y, x)]
    functions += [sp.Max(x, y), sp.Min(x, y, 1), sp.Piecewise((x, (x > 0) & (y <= 1)), (y, True))]
    recorder, rng = Recorder([x, y]), np.random.default_rng(0)
    places, exact = recorder.places(functions), sp.lambdify([x, y], functions)
    times, bounded = np.linspace(0, 1, 41), 0
    for _ in range(100):
        start, rate = rng.normal(0, 1.5, 2), rng.normal(size=2) * 10 ** rng.uniform(-2, 0.5)
        registers = recorder.registers()
        registers[:2] = np.c_[np.sort(np.c_[start, start + rate]), rate, rate]
        with np.errstate(all="ignore"):
            run(recorder.tape(), registers)
            values = np.array(exact(*(start + np.outer(times, rate)).T))
            rates = np.diff(values) / times[1]
        for found, (low, high) in (
            (values, registers[places].T[:2]),
            (rates, registers[places].T[2:]),
        ):
            slack = 1e-9 * (1 + abs(found.T))
            assert not ((low - slack > found.T) | (high + slack < found.T)).any()
            assert np.isinf(high - low)[np.isnan(found).any(axis=1)].all()
            bounded += np.isfinite(high - low)
    assert bounded.min() > 20


@pytest.mark.parametrize("name", ["cruise", "unicycle", "spheres"])
@pytest.mark.filterwarnings("error")
def test_an_example_stays_safe_and_reaches_its_goal(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs/examples")
    assert 0 <= runpy.run_path(str(ROOT / f"docs/examples/{name}.py"))["least"] < 0.05
