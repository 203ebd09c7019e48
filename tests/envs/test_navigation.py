"""What the policy is shown, and the keyword `navigation_error`."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.sb3 import make_vec_env

FIELD = Scenario.load("field")
SCENARIOS = {2: Scenario.load("random").replace(navigation=FIELD.navigation), 3: FIELD}
IDS = {2: "CubeSatDockShielded-v0", 3: "CubeSatDock3DShielded-v0"}


def make(n, **keywords):
    return gym.make(IDS[n], **{"scenario": SCENARIOS[n], "theta": 0.5} | keywords)


def documented(scenario, time, estimate, centres, velocities, radii, growths):
    """The tables of docs/environment.md."""
    n, gamma = scenario.dimensions, np.radians(scenario.cone_half_angle_deg)
    (p, v), port = np.split(estimate, 2), scenario.port
    length, speed = scenario.max_range * 2 / 3, 2 * scenario.docking_speed
    width, cone = port.half_width + np.tan(gamma) * np.array([length / 2, -p[0]])
    off = p[1:] - np.array([port.y + port.vy * time, port.z + port.vz * time])[: n - 1]
    wall = (cone - np.linalg.norm(off)) * np.cos(gamma)
    values = [p[0] / length, *off / width, *v / speed, 1 - time / scenario.horizon, *off / cone]
    values += [wall / width, 1 / (1 - 20 * p[0] / length)]
    gaps = np.linalg.norm(centres - p, axis=1) - radii
    for i in np.argsort(gaps)[: 8 if n == 3 else 3]:
        d = centres[i] - p
        values += [1, 2 * d[0] / length, *d[1:] / width, radii[i] / width]
        values += [1 / (1 + 2 * max(gaps[i], 0) / width), *velocities[i] * 40 / speed]
        values += [growths[i] * 40 / speed]
    return np.pad(values, (0, (91 if n == 3 else 32) - len(values)))


@pytest.mark.parametrize("shield", ["none", "guarded"])
@pytest.mark.parametrize(
    "scenario",
    [*SCENARIOS.values(), FIELD.replace(debris=FIELD.debris * 2, port={"z": 0.1, "vz": 0.002})],
    ids=["plane", "field", "sixteen clusters"],
)
def test_the_observation_is_its_table_of_the_estimates(scenario, shield):
    n = scenario.dimensions
    env = make(n, scenario=scenario, navigation_error="white", shield=shield)
    seen, info = env.reset(seed=1)
    tracks = env.unwrapped._simulation.batch.tracks[0]
    for _ in range(8):
        clusters = tracks["position"][:, :n], tracks["velocity"][:, :n]
        clusters += tracks["radius"], tracks["growth"]
        expected = documented(scenario, info["time"], info["estimate"], *clusters)
        np.testing.assert_allclose(seen, expected, atol=1e-6)
        assert np.linalg.norm(info["estimate"] - info["state"]) > 0.01
        seen, *_, info = env.step([0.2, -0.1, 0.1][:n])


@pytest.mark.parametrize("n", [2, 3])
def test_two_truths_with_one_estimate_look_the_same_and_get_the_same_command(n):
    estimate, results = np.array([-9.0, 1.3, 0.1][:n] + [0.02, 0.06, 0][:n]), []
    for error in (0.05 * np.eye(2 * n)[1], -0.05 * np.eye(2 * n)[1]):
        scenario = SCENARIOS[n].replace(debris=[], thrusters={}, cone_half_angle_deg=10)
        env = make(
            n, scenario=scenario, shield="rtvcbf", policy_period=0.1,
            navigation_error=lambda t, state, error=error: error,
        )  # fmt: skip
        seen, info = env.reset(seed=0, options={"state": estimate - error})
        np.testing.assert_allclose(info["estimate"], estimate)
        results.append((seen, env.step(np.eye(n)[1])[4]))
    (one, first), (other, second) = results
    np.testing.assert_allclose(one, other, atol=1e-6)
    np.testing.assert_allclose(first["shield_action"], second["shield_action"], atol=1e-12)
    assert first["shield_intervened"]
    gap = first["clearance_los"] - second["clearance_los"]
    assert gap == pytest.approx(0.1 * np.cos(np.radians(10)), abs=1e-3)


@pytest.mark.parametrize("n", [2, 3])
def test_with_no_shield_the_sensors_change_nothing_true(n):
    scenario, flights = SCENARIOS[n].replace(disturbance=0), []
    for kind in ("none", "hostile", "white"):
        env = make(n, scenario=scenario, shield="none", navigation_error=kind)
        env.reset(seed=0)
        steps = [env.step([0.1, 0.5, 0.1][:n]) for _ in range(4)]
        exact = [np.array_equal(info.pop("estimate"), info["state"]) for *_, info in steps]
        assert exact == [kind == "none"] * 4
        flights.append([step[1:] for step in steps])
    np.testing.assert_equal(flights[1:], flights[:1] * 2)


def test_the_estimate_is_reported_only_where_it_can_differ():
    for navigation, reported in (({"debris_position": 0.1}, False), ({"velocity": 1e-4}, True)):
        env = make(2, scenario=Scenario(navigation=navigation))
        assert ("estimate" in env.reset()[1], "estimate" in env.step([0, 0])[4]) == (reported,) * 2


@pytest.mark.parametrize("n", [2, 3])
def test_a_callable_gets_each_ticks_time_and_truth_and_may_sit_on_the_bound(n):
    calls = []

    def on_the_bound(t, state):
        calls.append((t, state.copy()))
        reach, way = np.linalg.norm(state[:n]), np.ones(n) / n**0.5
        state[:] = np.nan  # It is the callable's own copy.
        return np.float32([*way * (0.001 + 0.01 * reach), *-way * (0.0005 + 0.0002 * reach)])

    env = make(n, navigation_error=on_the_bound)
    env.reset(seed=0)
    info = env.step(np.ones(n))[4]
    assert [t for t, _ in calls] == [tick / 10 for tick in range(11)] and info["shield_certified"]
    np.testing.assert_array_equal(calls[-1][1], info["state"])
    error = on_the_bound(1.0, info["state"].copy())
    np.testing.assert_allclose(info["estimate"] - info["state"], error, rtol=1e-6)


class Sensor:
    """Exact, except at the time `bad`."""

    def __init__(self, error):
        self.error, self.bad = error, None

    def __call__(self, t, state):
        return self.error if t == self.bad else 0 * state


@pytest.mark.parametrize(
    ("error", "message"),
    [
        ([0.1, 0.1, 0.1, 0, 0, 0], "position is out by 0.173205 m, but navigation.position and"),
        ([0, 0, 0, 0, 0, -0.003], "velocity is out by 0.003 m/s, but navigation.velocity and"),
        ([0, 0, np.nan, 0, 0, 0], "must be finite"),
        ([0, 0, 0], r"must have shape \(6,\)"),
        (None, "real numbers"),
    ],
)
def test_a_callable_outside_its_bound_is_named_and_changes_nothing(error, message):
    env, other = (make(3, navigation_error=Sensor(error)) for _ in range(2))
    env.reset(seed=0), other.reset(seed=0)
    env.step([1, 1, 1]), other.step([1, 1, 1])
    sensor = env.unwrapped.navigation_error
    calls = [(1.5, lambda: env.step([1, 0, 0])), (0, env.reset), (0, lambda: env.reset(seed=5))]
    for sensor.bad, call in calls:
        with pytest.raises(
            ValueError, match=f"navigation_error.* at t = {sensor.bad} s.*{message}"
        ):
            call()
    sensor.bad = None
    np.testing.assert_equal(env.step([0, 1, 0]), other.step([0, 1, 0]))
    np.testing.assert_equal(env.reset(), other.reset())
    assert env.np_random_seed == 0


@pytest.mark.parametrize("kind", ["NextStep", "SameStep", "sb3"])
def test_a_batchs_step_is_undone_if_a_start_that_follows_it_is_refused(kind, tmp_path):
    sensor = Sensor(np.ones(6))
    keywords = {"scenario": "field", "max_episode_steps": 2, "policy_period": 0.3}

    def flight(sensor, folder, refused):
        if kind == "sb3":
            envs = make_vec_env(2, seed=0, navigation_error=sensor, monitor_dir=folder, **keywords)
            envs.reset()
        else:
            envs = gym.make_vec(IDS[3], 2, autoreset_mode=kind, navigation_error=sensor, **keywords)
            envs.reset(seed=0)
            sensor = envs.navigation_error
        results = []
        for step in range(5):
            if step == refused:
                sensor.bad = 0.0
                with pytest.raises(ValueError, match="left its bound at t = 0 s"):
                    envs.step(-np.ones((2, 3)))
                sensor.bad = None
            results.append(envs.step(np.ones((2, 3)))[:-1])
        envs.close()
        return results, [len(path.read_text().splitlines()) for path in folder.glob("*")]

    expected = flight(copy.copy(sensor), tmp_path / "plain", None)
    np.testing.assert_equal(
        flight(sensor, tmp_path / "refused", 1 + (kind == "NextStep")), expected
    )


def test_a_callable_is_refused_where_the_scenario_allows_no_error():
    env = make(2, scenario="random", navigation_error=lambda t, state: [1e-9, 0, 0, 0])
    with pytest.raises(ValueError, match=r"navigation\.position_per_metre allow 0 m"):
        env.reset()
