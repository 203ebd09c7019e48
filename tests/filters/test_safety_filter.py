import copy
import pickle
import sys

import gymnasium as gym
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import minimize

from rtvcbf_gym import Barrier, RTVCBFShield, SafetyFilter, SafetyFilterWrapper, shift_sector

x, y, z, t = sp.symbols("x y z t")
LIMIT = 1 + sp.sin(t) / 4
# f, g, barriers, state, start, desired command, relative degrees
SYSTEMS = {
    "degree 1": ([x / 2], [1], [LIMIT - x], [x], [0], [1.0], (1,)),
    "degree 2": ([y, sp.sin(x)], [0, 1], [LIMIT - x], [x, y], [0, 0], [1.0], (2,)),
    "degree 3": ([y, z, 1 - z], [0, 0, 1], [LIMIT - x], [x, y, z], [0, 0, 0], [1.0], (3,)),
    "mixed": ([y, 1 + t / 9], [0, 1], [LIMIT - x, 0.4 - y], [x, y], [0, 0], [1.0], (2, 1)),
    "three inputs": (
        [x + y, y - x, z], sp.eye(3), [LIMIT**2 - x**2 - y**2 - z**2], [x, y, z], [0.1, 0.2, 0.3],
        [0.5, 0, 0.5], (1,),
    ),
}  # fmt: skip


def double_integrator(**keywords):
    return SafetyFilter([y, 0], [0, 1], [1 - x], [x, y], **{"theta": 0.5} | keywords)


@pytest.mark.parametrize("name", SYSTEMS)
def test_the_robust_filter_stays_safe_under_the_worst_error_where_the_nominal_one_does_not(name):
    f, g, barriers, state, start, u0, degrees = SYSTEMS[name]
    plant = sp.lambdify([state, t], [sp.Matrix(f), sp.Matrix(g), sp.Matrix(barriers)])
    least = {}
    for assumed in (0.5, 0.0):
        safety = SafetyFilter(f, g, barriers, state, t, theta=assumed, alpha=2.0)
        assert safety.relative_degrees == degrees and safety.check_start(start)

        def slope(now, time, safety=safety):
            result, c2 = safety(now, time, u0), safety.rows(now, time)[1][0]
            assert result.feasible
            w = -0.5 * np.linalg.norm(result.u) * c2 / np.linalg.norm(c2)
            drift, inputs, _ = plant(now, time)
            return drift[:, 0] + inputs @ (result.u + w)

        now, heights, dt = np.array(start, float), [], 0.01
        for time in np.arange(0, 5, dt):
            now = now + dt * slope(now + dt / 2 * slope(now, time), time + dt / 2)
            heights.append(plant(now, time + dt)[2].min())
        least[assumed] = min(heights)
    assert 0 <= least[0.5] < 0.02
    assert least[0.0] < -0.02


@pytest.mark.filterwarnings("ignore:an input that acts")
def test_the_docking_problem_gives_the_built_in_commands():
    px, py, vx, vy, r, r_dot = state = sp.symbols("px py vx vy r r_dot")
    env = RTVCBFShield(gym.make("CubeSatDock-v0", scenario="paper", policy_period=0.1), "rtvcbf")
    orbit, mu = env.unwrapped.scenario.orbit, 3.986e14
    a, e = orbit.semi_major_axis, orbit.eccentricity
    momentum = (mu * a * (1 - e * e)) ** 0.5
    om, om_dot = momentum / r**2, -2 * momentum * r_dot / r**3
    far = sp.sqrt((r + px) ** 2 + py**2)
    f = [
        vx,
        vy,
        2 * om * vy + om_dot * py + om**2 * px + mu / r**2 - mu * (r + px) / far**3,
        -2 * om * vx - om_dot * px + om**2 * py - mu * py / far**3,
        r_dot,
        momentum**2 / r**3 - mu / r**2,
    ]
    g = [[0, 0], [0, 0], [0.25, 0], [0, 0.25], [0, 0], [0, 0]]
    cone = 0.05 - np.tan(np.radians(10)) * px
    debris = (px + 5 - 0.001 * t) ** 2 + (py + 0.1 + 0.002 * t) ** 2 - (0.3 + 0.001 * t) ** 2
    barriers = [debris, cone - 0.001 * t - py, cone + 0.001 * t + py]
    safety = SafetyFilter(f, g, barriers, state, t, theta=0.75, alpha=0.5, u_max=0.3)

    rng, seen = np.random.default_rng(0), []
    for seed in range(12):
        start = [-5.8, rng.uniform(-0.7, 0.7), rng.uniform(0, 0.2), rng.uniform(-0.05, 0.05)]
        info, ended = env.reset(seed=seed, options={"state": start})[1], False
        while not ended and info["time"] < 25:
            anomaly = mean = np.radians(orbit.mean_anomaly_deg) + (mu / a**3) ** 0.5 * info["time"]
            for _ in range(6):
                anomaly = mean + e * np.sin(anomaly)
            radius = a * (1 - e * np.cos(anomaly))
            now = [*info["state"], radius, (mu * a) ** 0.5 * e * np.sin(anomaly) / radius]
            action = rng.uniform(-0.5, 0.7, 2)
            ours = safety(now, info["time"], 0.3 * action)
            _, _, ended, _, info = env.step(action)
            if ours.feasible:  # The built-in shield's emergency command is the paper's.
                np.testing.assert_allclose(ours.u, 0.3 * info["shield_action"], atol=1e-8, rtol=0)
            assert ours.status == info["shield_status"]
            seen.append(ours.status)
    assert seen.count("corrected") > 500 and len(set(seen)) == 4


@pytest.mark.parametrize("solver", ["auto", "clarabel"])
def test_a_box_gives_what_a_general_optimiser_gives(solver):
    rng, compared = np.random.default_rng(0), 0
    low, high = np.array([-0.3, -1]), np.array([0.6, 0.4])
    safety = SafetyFilter(
        [x, y],
        sp.eye(2),
        [1 - x - y, 1 + x - 2 * y],
        [x, y],
        theta=0.3,
        u_box=(low, high),
        solver=solver,
    )
    states, wishes = rng.normal(0, 0.5, (60, 2)), rng.normal(0, 1, (60, 2))
    results = safety(states, 0.0, wishes)
    assert ((low <= results.u) & (results.u <= high)).all()
    for c1, c2, u0, u, feasible in zip(*safety.rows(states), wishes, *results[:2], strict=True):

        def rows(v, c1=c1, c2=c2):
            return c1 + c2 @ v - 0.3 * np.linalg.norm(c2, axis=1) * np.linalg.norm(v)

        best = minimize(
            lambda v, u0=u0: (v - u0) @ (v - u0), [0.01, 0.01], bounds=np.array([low, high]).T,
            constraints={"type": "ineq", "fun": rows}, tol=1e-12,
        )  # fmt: skip
        assert feasible == (rows(best.x).min() > -1e-7)
        if feasible:
            np.testing.assert_allclose(u, best.x, atol=1e-5)
            compared += 1
    assert 20 < compared < 60


def test_a_box_that_is_too_small_is_a_lack_of_thrust_and_gives_full_effort():
    result = double_integrator(u_box=(-0.2, 5))([0, 1], 0, 0.0)
    assert (result.status, result.u.tolist()) == ("infeasible_thrust", [-0.2])
    assert result.required_thrust == pytest.approx(0.75 / 0.5)
    assert double_integrator()([0, 1], 0, [0]).u == pytest.approx([-1.5])


def test_the_start_check_covers_each_derivative_below_the_relative_degree():
    safety = double_integrator()
    assert safety.check_start([0, 0.5]).values == ((1.0, 0.0),)
    assert safety.check_start([0, 0.5]) and not safety.check_start([0, 0.51])
    assert not safety.check_start([1.1, -5])


def test_a_shifted_sector_has_the_same_edges():
    gain, theta = shift_sector(0.5, 1.2)
    assert (gain * (1 - theta), gain * (1 + theta)) == pytest.approx((0.5, 1.2))
    for low, high in ((0, 1), (2, 1), (1, np.inf)):
        with pytest.raises(ValueError, match=r"sector|high end"):
            shift_sector(low, high)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": [-x, y]}, "the input cannot reach barrier 0, 1 - x"),
        ({"f": [y * (sp.sin(x) ** 2 + sp.cos(x) ** 2 - 1), 0]}, "cannot reach"),
        ({"barriers": [1 - x, 3]}, "cannot reach barrier 1"),
        ({"barriers": [z - x]}, "barrier 0 has the unknown symbol z"),
        ({"barriers": [t - x]}, "unknown symbol t"),
        ({"f": [sp.Function("k")(y), 0]}, r"f has the unknown symbol k\(y\)"),
        ({"barriers": ["1 - x"]}, "must be a SymPy expression"),
        ({"barriers": [x < 1]}, "must be a SymPy expression"),
        ({"barriers": [1 - abs(x)]}, "not smooth"),
        ({"barriers": []}, "one or more barriers"),
        ({"f": [y]}, "f must have an entry for each of 2 states"),
        ({"g": [[0, 1]]}, "g must have a row for each of 2 states"),
        ({"state": [x, x]}, "different SymPy symbols"),
        ({"theta": 1}, "theta"),
        ({"u_box": (1, -1)}, "leave no room"),
        ({"u_box": 2}, r"u_box must be \(low, high\)"),
        ({"alpha": [1, 2]}, r"For distinct poles, write Barrier"),
        ({"barriers": [Barrier(1 - x, poles=[1, 2, 3])]}, "degree 2, so give one pole or 2"),
        ({"barriers": [Barrier(1 - x, poles=[1, -2])]}, "pole of barrier 0"),
        ({"barriers": [Barrier(1 - x, poles=[])]}, "empty list of poles"),
        ({"barriers": [Barrier(1 - x, penalty=0)]}, "barrier 0's penalty"),
        ({"parameters": [x]}, "different SymPy symbols"),
        ({"parameters": {z: t}}, "a parameter's rate has the unknown symbol t"),
        ({"u_scale": 0}, "u_scale must be above 0"),
        ({"g": sp.eye(2), "u_scale": [1, 2], "u_max": 1}, "u_max is a ball"),
        ({"disturbance": [1, 2, 3]}, "disturbance must be one number or 2"),
        ({"disturbance": -1}, "not negative"),
        ({"dt": 0}, "dt must be"),
        ({"f": [y, sp.floor(x)], "dt": 0.1}, "no bounds for floor"),
    ],
)
def test_a_bad_system_is_refused_when_it_is_built(change, message):
    arguments = {"f": [y, 0], "g": [0, 1], "barriers": [1 - x], "state": [x, y], "theta": 0.5}
    with pytest.raises(ValueError, match=message):
        SafetyFilter(**arguments | change)


def test_a_state_where_the_barrier_is_undefined_is_refused():
    with pytest.raises(ValueError, match="not finite"):
        SafetyFilter([0], [1], [sp.log(x)], [x], theta=0.1)([-1], 0, [0])


def test_without_sympy_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sympy", None)
    with pytest.raises(ImportError, match=r"pip install .rtvcbf-gym\[symbolic\]"):
        double_integrator()


def pendulum_state(env, observation):
    return env.state


def filtered_pendulum():
    safety = SafetyFilter([y, 15 * sp.sin(x)], [0, 3], [0.2 - x], [x, y], theta=0.2, alpha=4)
    return SafetyFilterWrapper(gym.make("Pendulum-v1"), safety, pendulum_state)


def test_the_wrapper_reports_the_shields_keys_and_survives_copying():
    env, dock = filtered_pendulum(), gym.make("CubeSatDockShielded-v0")
    upright = {"x_init": 0.01, "y_init": 0.01}
    assert env.reset(seed=0, options=upright)[1]["shield_start_ok"]
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env)), gym.make(env.spec)]
    twins[2].reset(seed=0, options=upright)
    info = env.step([2.0])[4]
    dock.reset()
    keys = {key for key in dock.step([0, 0])[4] if key.startswith("shield_")}
    assert set(info) == keys - {"shield_margin", "shield_limit"} | {"shield_least_h"}
    assert info["shield_status"] == "corrected" and not info["shield_certified"]
    assert env.unwrapped.last_u == info["shield_action"][0] < 1
    for twin in twins:
        np.testing.assert_equal(twin.step([2.0])[4], info)


def test_the_wrapper_never_calls_feasible_a_command_that_the_environment_would_clip():
    env = filtered_pendulum()
    with pytest.warns(UserWarning, match="starts outside"):
        assert not env.reset(seed=0)[1]["shield_start_ok"]
    with pytest.warns(UserWarning, match="outside the safe set"):
        info = env.step([0.0])[4]
    assert info["shield_required_thrust"] > 2
    assert (info["shield_status"], info["shield_action"][0]) == ("infeasible_thrust", -2)
    with pytest.raises(ValueError, match="must be a Box of 1 floats"):
        SafetyFilterWrapper(gym.make("CartPole-v1"), double_integrator(), pendulum_state, 0.02)
