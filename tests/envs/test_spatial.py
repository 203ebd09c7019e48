"""The 3-D ids, through everything that takes the planar ones."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as sb3_check_env

from rtvcbf_gym import RTVCBFShield, Scenario, VelocityAction
from rtvcbf_gym.sb3 import make_vec_env
from tests.helpers import column, episode

BARE, SHIELDED = "CubeSatDock3D-v0", "CubeSatDock3DShielded-v0"
FIELD = Scenario.load("field")
SHORT = FIELD.replace(horizon=9.0, navigation=dict(FIELD.navigation) | {"detection_range": 4.0})
ACTIONS = np.random.default_rng(0).uniform(-0.6, 1, (25, 10, 3)).astype(np.float32)


def steps(env, actions=ACTIONS[:12, 0]):
    results = []
    for action in actions:
        results.append(env.step(action))
        if any(results[-1][2:4]):
            results.append(env.reset())
    return results


@pytest.mark.filterwarnings("error:.*WARN")
@pytest.mark.parametrize(("name", "action"), [(BARE, "thrust"), (SHIELDED, "velocity")])
def test_both_libraries_checks_pass_in_three_dimensions(name, action):
    check_env(gym.make(name, action=action).unwrapped, skip_render_check=True)
    sb3_check_env(gym.make(name, action=action))


def test_the_defaults_and_the_keys_are_the_promised_ones():
    for name, shield in ((BARE, "none"), (SHIELDED, "guarded")):
        env, planar = gym.make(name), gym.make(name.replace("3D", ""))
        for holder in (
            env.unwrapped,
            gym.make_vec(name, 1),
            make_vec_env(1, shield, scenario=FIELD),
        ):
            assert (holder.scenario, holder.theta, holder.shield) == (FIELD, 0.5, shield)
            assert holder.navigation_error == "mixed"
        assert (env.action_space.shape, env.observation_space.shape) == ((3,), (91,))
        assert env.reset()[1].keys() == planar.reset()[1].keys() | {"estimate"}
        assert env.step([0, 0, 0])[4].keys() == planar.step([0, 0])[4].keys() | {"estimate"}


def test_the_state_is_the_position_and_then_the_velocity():
    env = gym.make(BARE, scenario=Scenario(dimensions=3), perturbation="none")
    env.reset(options={"state": [-9, 0.1, 0.2, 0.01, 0.02, 0.03]})
    state = env.step([0, 0, -5])[4]["state"]
    np.testing.assert_allclose(state, [-8.99, 0.12, 0.1925, 0.01, 0.02, -0.045], atol=1e-4)


@pytest.mark.parametrize("shield", ["none", "tvcbf", "rtvcbf"])
def test_a_flight_in_the_orbits_plane_is_the_planar_one(shield):
    flights = []
    for n, name in ((2, "CubeSatDockShielded-v0"), (3, SHIELDED)):
        scenario = Scenario.load("paper").replace(dimensions=n, thrusters=FIELD.thrusters)
        env = gym.make(
            name, scenario=scenario, shield=shield, theta=0.5, perturbation="worst-debris"
        )
        start = {"state": [-6.5, 0, 0][:n] + [0.04, 0, 0][:n]}
        env.reset(seed=0, options=start)
        flights.append([env.step([0.02, 0, 0][:n])[4] for _ in range(18)])
    flat, spatial = flights
    assert shield == "none" or column(flat, "shield_intervened").any()
    states = column(spatial, "state")
    np.testing.assert_allclose(states[:, [0, 1, 3, 4]], column(flat, "state"), atol=1e-9)
    for key in ("clearance_debris", "clearance_los", "delta_v"):
        np.testing.assert_allclose(column(spatial, key), column(flat, key), atol=1e-9)


@pytest.mark.parametrize(
    "keywords",
    [{}, {"shield": "none", "info": "numeric"}, {"shield": "rtvcbf", "action": "velocity"}],
)
def test_every_batch_flies_as_single_environments_do_across_resets(keywords):
    keywords, thetas = keywords | {"scenario": SHORT}, np.linspace(0, 0.5, 10)
    native = gym.make_vec(SHIELDED, 10, autoreset_mode="SameStep", theta=thetas, **keywords)
    sb3 = make_vec_env(10, seed=4, theta=thetas, **keywords)
    singles = {i: gym.make(SHIELDED, theta=thetas[i], **keywords) for i in (0, 5, 9)}
    seen, theirs = native.reset(seed=4)[0], sb3.reset()
    for i, env in singles.items():
        np.testing.assert_equal([seen[i], theirs[i]], [env.reset(seed=4 + i)[0]] * 2)
    for actions in ACTIONS:
        (seen, rewards, *_, info), (theirs, _, _, infos) = native.step(actions), sb3.step(actions)
        for i, env in singles.items():
            expected, reward, terminated, truncated, single = env.step(actions[i])
            ended = terminated or truncated
            for key, value in single.items():
                found = (info["final_info"] if ended else info)[key][i]
                np.testing.assert_equal([found, infos[i][key]], [value] * 2, key)
            expected = env.reset()[0] if ended else expected
            np.testing.assert_equal([seen[i], theirs[i], rewards[i]], [expected, expected, reward])


def test_an_episode_owes_nothing_to_the_one_before():
    used, fresh = (gym.make(SHIELDED, scenario=SHORT.replace(horizon=60.0)) for _ in range(2))
    episode(used, lambda _: [1, 0.3, -0.2], seed=8)
    np.testing.assert_equal(used.reset(seed=2), fresh.reset(seed=2))
    np.testing.assert_equal(steps(used), steps(fresh))


def test_the_wrappers_fly_as_the_keywords_do():
    first, *others = (
        episode(env, lambda _: [1, 1, 1])
        for env in (
            gym.make(SHIELDED, scenario=SHORT, action="velocity", gain=2),
            VelocityAction(RTVCBFShield(gym.make(BARE, scenario=SHORT)), gain=2),
            RTVCBFShield(VelocityAction(gym.make(BARE, scenario=SHORT), gain=2)),
        )
    )
    assert column(first, "shield_intervened").any()
    np.testing.assert_equal(others, [first] * 2)


def test_a_velocity_is_reached_to_within_the_error_of_its_estimate():
    env = gym.make(BARE, action="velocity", gain=0.8, navigation_error="bias")
    env.reset(seed=0)
    info = steps(env, [[0.2, -0.1, 0.15]] * 20)[-1][4]
    np.testing.assert_allclose(info["estimate"][3:], [0.03, -0.015, 0.0225], atol=5e-4)
    assert 1e-3 < np.linalg.norm(info["state"][3:] - info["estimate"][3:]) < 3e-3


def test_a_copy_a_pickle_and_a_specs_json_fly_on_alike():
    plant = gym.make(BARE, scenario=SHORT.replace(approach="v-bar"), navigation_error="drifting")
    env = RTVCBFShield(plant, theta=0.5)
    rebuilt = gym.make(EnvSpec.from_json(env.spec.to_json()))
    for each in (env, rebuilt):
        each.reset(seed=3)
        steps(each)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env, 5)), rebuilt]
    np.testing.assert_equal([steps(twin) for twin in twins], [steps(env)] * 3)
    envs = gym.make_vec(SHIELDED, 2, scenario=SHORT)
    other = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    np.testing.assert_equal(envs.reset(seed=0), other.reset(seed=0))


def test_numeric_info_has_the_same_form_at_a_reset_and_a_step():
    env = RTVCBFShield(gym.make(BARE, info="numeric"))
    forms = [
        {key: (value.dtype.name, value.shape) for key, value in info.items()}
        for info in (env.reset(seed=0)[1], env.step([1, 0, 0])[4])
    ]
    assert forms[0] == forms[1] and forms[0]["estimate"] == ("float64", (6,))


def test_set_theta_gives_the_episode_of_an_environment_made_with_it():
    changed, made = gym.make(SHIELDED, theta=0.1), gym.make(SHIELDED, theta=0.4)
    changed.reset(seed=0)
    steps(changed)
    changed.unwrapped.set_theta(0.4)
    assert changed.unwrapped.theta == 0.1
    np.testing.assert_equal(changed.reset(seed=1), made.reset(seed=1))
    np.testing.assert_equal(steps(changed), steps(made))


@pytest.mark.parametrize(
    ("mode", "solver"), [("rtvcbf", "clarabel"), ("guarded", "clarabel"), ("rtvcbf", "cvxpy")]
)
def test_each_solver_flies_the_same_path_in_three_dimensions(mode, solver):
    scenario, paths = FIELD.replace(debris=[{"x": -5, "y": -0.1, "z": 0.2, "radius": 0.3}]), []
    for name in ("auto", solver):
        # With a minimum impulse, a rounding could move a pulse to another tick.
        plant = gym.make(BARE, scenario=scenario.replace(thrusters={"delay": 0.2}))
        env = RTVCBFShield(plant, mode, solver=name)
        env.reset(seed=0, options={"state": [-5.9, 0, 0, 0.03, 0, 0]})
        paths.append([env.step([0.4, 0, 0.1])[4] for _ in range(3)])
    assert column(paths[0], "shield_intervened").any()
    np.testing.assert_allclose(column(paths[0], "state"), column(paths[1], "state"), atol=1e-5)


def started(env, **reset):
    env.reset(**reset)
    return env


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gym.make(BARE, scenario="paper"), "dimensions = 2.*use CubeSatDock-v0 or"),
        (lambda: gym.make("CubeSatDock-v0", scenario="field"), "use CubeSatDock3D-v0 or"),
        (lambda: gym.make_vec(SHIELDED, 2, scenario="random"), "'random' has dimensions = 2"),
        (lambda: gym.make_vec("CubeSatDock-v0", 2, scenario=FIELD), "has dimensions = 3"),
        (lambda: gym.make(BARE, navigation_error="drift"), "navigation_error 'drift' .did you"),
        (lambda: make_vec_env(1, navigation_error=0.01), "navigation_error.*choose from none, b"),
        (lambda: started(gym.make(BARE)).step(np.zeros(2)), r"shape \(3,\), got shape \(2,\)"),
        (lambda: started(VelocityAction(gym.make(BARE))).step([0, 0]), r"must have shape \(3,\)"),
        (lambda: started(gym.make_vec(BARE, 2)).step(np.zeros((2, 2))), r"shape \(2, 3\)"),
        (lambda: started(gym.make(BARE)).step([0, 0, np.nan]), "must be finite, got nan"),
        (lambda: started(gym.make(BARE), options={"state": [-9, 0, 0, 0]}), r"state.*\(6,\)"),
        (lambda: started(gym.make(BARE), options={"state": [-9, 2, 2, 0, 0, 0]}), "outside the"),
        (lambda: started(gym.make(BARE, perturbation=lambda *_: [0, 0])).step([1, 0, 0]), "shape"),
        (lambda: RTVCBFShield(gym.make(SHIELDED)), "wrap a plain CubeSatDock3D-v0"),
    ],
)
def test_what_does_not_fit_three_dimensions_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"navigation": {"velocity": 0.02}}, "cannot certify docking.*fails.*navigation"),
        ({"navigation": {"position": 0.2}}, "cannot certify docking.*navigation.*port.half_width"),
        ({"thrusters": {"minimum_impulse": 0.5}}, "fails.*thrusters.minimum_impulse"),
        ({"disturbance": 0.1}, "no authority.*fails.*max_thrust"),
    ],
)
def test_bounds_that_leave_no_way_to_certify_are_reported_with_the_condition(changes, message):
    with pytest.warns(UserWarning, match=message):
        gym.make(SHIELDED, scenario=Scenario(dimensions=3, **changes))
