import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

from rtvcbf_gym import RTVCBFShield
from tests.helpers import column, episode


class Repeat(gym.Wrapper):
    def step(self, action):
        for _ in range(5):
            result = self.env.step(action)
            if result[2] or result[3]:
                break
        return result


class DropInfo(gym.Wrapper):
    def step(self, action):
        return *self.env.step(action)[:4], {}


def bare(**keywords):
    return gym.make("CubeSatDock-v0", **keywords)


def test_the_wrapper_and_the_shielded_id_fly_the_same_episode_with_the_promised_keys():
    one = episode(RTVCBFShield(bare()), lambda _: [1, 0.2])
    other = episode(gym.make("CubeSatDockShielded-v0"), lambda _: [1, 0.2])
    np.testing.assert_equal(one, other)
    assert {key.removeprefix("shield_") for key in one[0] if key.startswith("shield_")} == {
        "feasible", "status", "intervened", "correction", "required_thrust", "action", "certified",
        "certificate", "margin", "limit",
    }  # fmt: skip
    assert column(one, "shield_certified").all() and "guarded" in column(one, "shield_status")


@pytest.mark.parametrize(
    "between",
    [
        lambda env: wrappers.TransformAction(env, lambda action: np.array([1.0, 1.0]), None),
        lambda env: wrappers.RescaleAction(env, np.float32(-0.1), np.float32(0.1)),
        lambda env: wrappers.FrameStackObservation(wrappers.NormalizeObservation(env), 3),
        Repeat,
        DropInfo,
    ],
)
def test_no_wrapper_underneath_undoes_the_shield(between):
    ram = np.float32([0.1, 0.1])
    assert len(episode(between(bare()), lambda _: ram)) < 40
    env = RTVCBFShield(between(bare()))
    infos = episode(env, lambda _: ram)
    assert column(infos, "shield_certified").all() and column(infos, "shield_intervened").any()
    assert env.unwrapped._simulation.batch.logs["cost"][0] == 0


def test_repeated_steps_underneath_are_reported_by_their_worst():
    def flight(env):
        return episode(env, lambda _: [1, 0.3], 2)

    single = flight(RTVCBFShield(bare(terminate_on_violation=False), "rtvcbf"))
    grouped = flight(RTVCBFShield(Repeat(bare(terminate_on_violation=False)), "rtvcbf"))
    feasible = column(single, "shield_feasible")
    expected = [feasible[i : i + 5].all() for i in range(0, len(single), 5)]
    assert column(grouped, "shield_feasible").tolist() == expected
    assert not all(expected)


def test_an_automatic_reset_underneath_reports_the_new_start():
    env = RTVCBFShield(wrappers.Autoreset(wrappers.TimeLimit(bare(), 1)))
    env.reset(seed=0)
    assert env.step([0, 0])[3]
    info = env.step([0, 0])[4]
    assert info["time"] == 0 and info["shield_certified"]


def test_a_wrapper_that_answers_for_the_environment_is_refused():
    class Frozen(gym.Wrapper):
        def step(self, action):
            return None, 0.0, False, False, {"shield_certified": True}

    env = RTVCBFShield(Frozen(bare()))
    env.reset()
    with pytest.raises(RuntimeError, match="cannot vouch"):
        env.step([0, 0])


def test_the_environment_stepped_directly_is_unshielded_and_says_so():
    inner = bare()
    RTVCBFShield(inner).reset(seed=0)
    last = episode(inner, lambda _: [0, 1])[-1]
    assert last["outcome"] == "los" and "shield_certified" not in last


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: RTVCBFShield(gym.make("CubeSatDockShielded-v0")), "already shielded"),
        (lambda: RTVCBFShield(DropInfo(RTVCBFShield(bare()))), "already shielded"),
        (lambda: RTVCBFShield(gym.make("Pendulum-v1")), "SafetyFilterWrapper"),
        (lambda: RTVCBFShield(gym.make_vec("CubeSatDock-v0", 2)), "make_vec"),
        (lambda: RTVCBFShield(bare(), "none"), "choose from tvcbf, rtvcbf, guarded"),
        (lambda: RTVCBFShield(bare(), correction_penalty=-1), "correction_penalty"),
    ],
)
def test_bad_construction_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_the_correction_penalty_charges_for_each_newton():
    free, charged = (
        episode(RTVCBFShield(bare(), correction_penalty=k), lambda _: [1, 0]) for k in (0, 2)
    )
    corrections = column(free, "shield_correction")
    assert corrections.max() > 0.1
    np.testing.assert_allclose(
        column(free, "reward") - column(charged, "reward"), 2 * corrections, atol=1e-12
    )


@pytest.mark.parametrize("solver", ["clarabel", "cvxpy"])
@pytest.mark.parametrize("mode", ["rtvcbf", "guarded"])
def test_each_solver_flies_the_same_path(solver, mode):
    paths = []
    for name in ("auto", solver):
        env = RTVCBFShield(bare(scenario="paper", perturbation="worst-debris"), mode, solver=name)
        env.reset(seed=0, options={"state": [-5.5, 0, 0.03, 0]})
        paths.append([env.step([0.05, 0])[4] for _ in range(6)])
    assert column(paths[0], "shield_intervened").any()
    np.testing.assert_allclose(column(paths[0], "state"), column(paths[1], "state"), atol=1e-5)
