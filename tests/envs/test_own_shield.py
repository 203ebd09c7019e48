"""A user's shield in the environments."""

import functools
import pickle
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import OnboardShield, RTVCBFShield, Scenario, make_agent
from rtvcbf_gym.envs.common import id_of
from rtvcbf_gym.sb3 import make_vec_env
from rtvcbf_gym.studies.common.depth import fly_on
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet

SHIELDED, FIELD = "CubeSatDockShielded-v0", Scenario.load("field").replace(horizon=150.0)
SLOW_SENSOR = FIELD.replace(navigation=dict(FIELD.navigation) | {"period": 0.5})
NEAR_SIGHTED = FIELD.replace(navigation=dict(FIELD.navigation) | {"detection_range": 1.0})


class Passing:
    def __init__(self, scenario, theta):
        self.theta, self.calls = theta, None

    def reset(self):
        self.calls = []

    def step(self, time, estimate, command, debris):
        self.calls.append((time, estimate, command, debris))
        return command


def answering(answer):
    class Answering(Passing):
        def step(self, time, estimate, command, debris):
            return answer(time, estimate, command, debris)

    return Answering


def own(env, i=0):
    return env.unwrapped._shield.own.instances[i]


@pytest.mark.parametrize("mode", ["tvcbf", "rtvcbf", "guarded"])
@pytest.mark.parametrize(
    ("scenario", "agent"),
    [("random", "lqr"), (FIELD, "lqr-fast"), (NEAR_SIGHTED, "random"), (SLOW_SENSOR, "lqr")],
    ids=["random", "field", "late detection", "slow sensor"],
)
def test_onboard_shield_flies_the_built_in_shields_episodes(mode, scenario, agent):
    def flown(shield):
        fleet = started_fleet(range(3), scenario=scenario, shield=shield, theta=0.5)
        return fly_on(fleet, agent_policy(fleet, make_agent(agent, fleet)))

    ours, plugged = flown(mode), flown(functools.partial(OnboardShield, mode=mode))
    for key in ("outcome", "time", "delta_v", "clearance_debris", "clearance_los", "depth"):
        np.testing.assert_array_equal(ours[key], plugged[key], err_msg=key)
    np.testing.assert_array_equal(ours["uncertified_steps"], plugged["uncertified_steps"])


def test_it_is_called_at_every_tick_with_what_ours_is_given():
    jittery = SLOW_SENSOR.replace(thrusters={"jitter": 0.01})
    env = gym.make(id_of(3, True), scenario=jittery, shield=Passing, shield_theta=0.2).unwrapped
    _, start = env.reset(seed=0)
    rows, info = env.known_debris, env.step([2.0, 0.0, 0.0])[4]
    times, estimates, commands, debris = zip(*own(env).calls, strict=True)
    assert own(env).theta == 0.2 and 0.005 < abs(times - np.arange(10) / 10).max() < 0.0101
    assert [estimate is None for estimate in estimates] == [False, True, True, True, True] * 2
    np.testing.assert_array_equal(estimates[0], start["estimate"])
    np.testing.assert_array_equal(debris[0], rows)
    assert np.array(commands).tolist() == [[0.3, 0.0, 0.0]] * 10
    verdict = [
        info[f"shield_{key}"] for key in ("status", "intervened", "certified", "certificate")
    ]
    assert verdict == ["passed", False, False, "no_guard"]


def test_each_episode_of_a_batch_has_its_own_instance_and_theta():
    envs = gym.make_vec(SHIELDED, 2, shield=Passing, theta=[0.1, 0.2], max_episode_steps=1)
    envs.reset(seed=0)
    envs.step(np.zeros((2, 2)))
    first = own(envs, 0), own(envs, 1)
    envs.set_theta(0.7)
    envs.step(np.zeros((2, 2)))
    assert [(shield.theta, len(shield.calls)) for shield in first] == [(0.1, 10), (0.2, 10)]
    assert (own(envs).theta, own(envs).calls) == (0.7, [])


def test_the_wrapper_an_id_and_both_batches_agree_and_no_array_leads_back():
    def spoil(time, estimate, command, debris):
        u = 0.5 * command
        estimate[:], command[:], debris[:] = np.nan, np.nan, np.nan
        return u

    def ends(env, action, seed=lambda env: env.reset(seed=4)):
        seed(env)
        return np.ravel([env.step(action)[0] for _ in range(3)][-1])

    shield, action = answering(spoil), np.array([0.2, 0.1])
    expected = ends(gym.make("CubeSatDock-v0"), 0.5 * action)
    for found in (
        ends(RTVCBFShield(gym.make("CubeSatDock-v0"), mode=shield), action),
        ends(gym.make(SHIELDED, shield=shield), action),
        ends(gym.make_vec(SHIELDED, 1, shield=shield), action[None]),
        ends(make_vec_env(1, seed=4, shield=shield), action[None], lambda env: env.reset()),
    ):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("force", [[3.0, 4.0], np.array([3e300, 4e300]), np.array([3, 4])])
def test_a_force_above_the_limit_is_scaled_down(force):
    env = gym.make(SHIELDED, shield=answering(lambda *_: force), correction_penalty=2.0)
    env.reset(seed=0)
    info = env.step([0.0, 0.0])[4]
    np.testing.assert_allclose(info["shield_action"], [0.6, 0.8])
    assert (info["shield_status"], info["reward_correction"]) == ("corrected", pytest.approx(-0.6))


def test_single_precision_is_no_correction():
    env = gym.make(SHIELDED, shield=answering(lambda t, x, u, rows: u.astype(np.float32)))
    env.reset(seed=0)
    assert not env.step([0.1, 0.3])[4]["shield_intervened"]


def test_a_claim_is_reported_as_one_and_never_with_harm():
    claims = answering(
        lambda t, x, u, rows: SimpleNamespace(u=u, certified=np.True_, feasible=t < 1)
    )
    env = gym.make(SHIELDED, shield=claims)
    infos = [env.reset(seed=0)[1]]
    while infos[-1].get("outcome", "running") == "running":
        infos.append(env.step([0.0, 1.0])[4])
    verdicts = [(info["shield_certified"], info["shield_certificate"]) for info in infos]
    assert verdicts[0] == (False, "no_guard") and set(verdicts[1:-1]) == {(True, "claimed")}
    assert verdicts[-1] == (False, "model_mismatch") and infos[-1]["outcome"] == "los"
    assert [info["shield_feasible"] for info in infos[1:3]] == [True, False]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda u: 1 / 0, r"ZeroDivisionError.*test_own_shield.py, line"),
        (lambda u: exit(3), "SystemExit"),
        (lambda u: u[:1], r"its force must have shape \(2,\)"),
        (lambda u: None, "its force must be an array"),
        (lambda u: u * np.nan, "its force must be finite"),
        (lambda u: np.ma.masked_all(2), "its force must be finite"),
        (lambda u: SimpleNamespace(u=u, certified="no"), "its certified must be True or False"),
    ],
)
def test_a_failure_names_the_shield_the_seed_and_the_time_and_moves_nothing(answer, cause):
    shield = answering(lambda t, x, u, rows: answer(u) if t > 1.25 and u[0] > 0 else u)
    envs = gym.make_vec(SHIELDED, 2, shield=shield)
    envs.reset(seed=7)
    before = envs.step(np.zeros((2, 2)))[4]["state"]
    with pytest.raises(ValueError, match=f"Answering' failed on seed 8 at t = 1.3 s: {cause}"):
        envs.step(np.array([[0.0, 0.0], [0.1, 0.0]]))
    np.testing.assert_array_equal(envs.unwrapped._simulation.batch.vectors[:, :4], before)


@pytest.mark.parametrize(
    ("shield", "words"),
    [
        (Passing(None, 0.0), "must be a class, not an instance"),
        ("os:getcwd", "must be a class"),
        ("nowhere:Slow", "cannot load the shield 'nowhere:Slow'"),
        ("mine.py", "your own as module:Class"),
    ],
)
def test_what_is_no_shield_is_refused(shield, words):
    with pytest.raises(ValueError, match=words):
        gym.make(SHIELDED, shield=shield)


def test_a_pickle_flies_on_and_the_spec_names_the_class():
    env = gym.make(SHIELDED, shield=OnboardShield).unwrapped
    env.reset(seed=0)
    env.step([1.0, 0.0])
    twin = pickle.loads(pickle.dumps(env))
    np.testing.assert_array_equal(twin.step([1.0, 0.2])[0], env.step([1.0, 0.2])[0])
    assert '"rtvcbf_gym.onboard.shield:OnboardShield"' in env.spec.to_json()
    with pytest.warns(UserWarning, match="alpha has no effect on a shield of your own"):
        gym.make(SHIELDED, shield=Passing, alpha=2.0)


def test_flying_on_gives_the_columns_of_a_flight_that_ends_though_the_shield_has_a_memory():
    class Fading(Passing):
        def step(self, time, estimate, command, debris):
            self.calls.append(time)
            return command * (1.0 + np.sin(len(self.calls)))

    def flown(how):
        fleet = started_fleet(range(4), shield=Fading)
        return how(fleet, lambda _: np.tile([0.02, 0.01], (4, 1)))

    ended, on = flown(fly).columns(), flown(fly_on)
    assert (on["depth"] > 0.01).all()
    for key in ended.keys() - {"call_seconds"}:
        np.testing.assert_array_equal(ended[key], on[key], err_msg=key)
