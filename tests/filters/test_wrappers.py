import pickle

import gymnasium as gym
import numpy as np
import pytest
import sympy as sp
from gymnasium.vector import AutoresetMode, SyncVectorEnv

from rtvcbf_gym import Barrier, SafetyFilter, SafetyFilterWrapper, VectorSafetyFilterWrapper

pytestmark = pytest.mark.filterwarnings("error")
x, t, wall = sp.symbols("x t wall")


class Line(gym.Env):
    """x' = u. An episode lasts `steps`."""

    dt = 0.1
    action_space = gym.spaces.Box(-5, 5, (1,))
    observation_space = gym.spaces.Box(-99, 99, (1,), np.float64)

    def __init__(self, steps=1000):
        self.steps = steps

    def reset(self, seed=None, options=None):
        self.x, self.count = 0.0, 0
        return np.zeros(1), {}

    def step(self, u):
        self.x, self.count = self.x + self.dt * float(u[0]), self.count + 1
        return np.array([self.x]), 0.0, False, self.count == self.steps, {}


class Thrice(gym.Wrapper):
    def step(self, action):
        return [self.env.step(action) for _ in range(3)][-1]


def observed(env, observation):
    return observation


def moving_wall(**settings):
    return SafetyFilter([0], [1], [1 - t / 2 - x], [x], t, theta=0.2, alpha=2, **settings)


@pytest.mark.parametrize(
    "stack",
    [
        lambda: Thrice(Line()),
        lambda: Thrice(Thrice(Line())),
        lambda: gym.wrappers.Autoreset(Line(4)),
    ],
)
def test_the_clock_is_the_plants_own_under_any_wrapper(stack):
    env = SafetyFilterWrapper(stack(), moving_wall(), observed)
    env.reset()
    for _ in range(12):
        least, line = env.step([-0.5])[4]["shield_least_h"], env.unwrapped
        assert least == pytest.approx(1 - line.count * 0.05 - line.x)
    assert "step" not in vars(line)


def test_a_step_that_is_longer_than_the_hold_is_refused():
    with pytest.raises(ValueError, match=r"a step lasts 0\.1 s.* dt = 0\.05"):
        SafetyFilterWrapper(Line(), moving_wall(dt=0.05), observed)
    env = SafetyFilterWrapper(Thrice(Line()), moving_wall(), observed, dt=0.1)
    env.reset()
    with pytest.raises(ValueError, match=r"a step lasts 0\.3 s"):
        env.step([0.0])


def test_a_violation_is_reported_and_warned_of_once_and_with_dt_prevented():
    def fly(dt):
        safety = SafetyFilter([0], [1], [0.04 - x**2], [x], theta=0.2, alpha=1)
        env = SafetyFilterWrapper(Line(), safety, observed, dt)
        env.reset()
        return [env.step([5.0])[4]["shield_least_h"] for _ in range(20)]

    with pytest.warns(UserWarning, match="outside the safe set.*Give dt") as warned:
        assert fly(None)[0] == pytest.approx(0.04 - 0.5**2)
    assert len(warned) == 1 and 0 <= min(fly(0.1)) < 0.01


def test_the_action_meets_its_rows_and_limits_after_rounding_to_single_precision():
    barriers = [wall - x, Barrier(x - 9, penalty=1e-3)]
    safety = SafetyFilter([0], [1], barriers, [x], theta=0.3, u_box=(-1, 0.3), parameters=[wall])
    env = SafetyFilterWrapper(Line(), safety, observed, read_parameters=lambda env, obs: 1.0)
    env.reset()
    for _ in range(30):
        room, info = 0.5 * (1 - env.unwrapped.x), env.step([5.0])[4]
        assert float(info["shield_action"][0]) <= min(0.3, room / 1.3) and info["shield_feasible"]
        assert info["shield_slack"][0] == 0 < info["shield_slack"][1]


@pytest.mark.parametrize("mode", AutoresetMode)
def test_each_copy_of_a_vector_environment_flies_as_a_single_one_does(mode):
    safety, lengths = moving_wall(dt=0.1), (3, 5)
    lines = SyncVectorEnv([lambda n=n: Line(n) for n in lengths], autoreset_mode=mode)
    batch = VectorSafetyFilterWrapper(lines, safety, observed)
    singles = [SafetyFilterWrapper(Line(n), safety, observed) for n in lengths]
    assert batch.reset()[1]["shield_start_ok"].all()
    ended, compared = np.ones(2, bool), 0
    for _ in range(12):
        *_, truncated, info = batch.step([[3.0], [1.0]])
        for i in np.flatnonzero(info["_shield_action"]):
            if ended[i]:
                singles[i].reset()
            *_, ended[i], alone = singles[i].step([[3.0], [1.0]][i])
            np.testing.assert_equal({key: info[key][i] for key in alone}, alone)
            compared += 1
            if ended[i] and mode == AutoresetMode.SAME_STEP:
                final = info["final_info"]
                np.testing.assert_equal({key: final[key][i] for key in alone}, alone)
                assert all((final[f"_{key}"] == truncated).all() for key in alone)
        if mode == AutoresetMode.DISABLED and truncated.any():
            batch.reset(options={"reset_mask": truncated})
    assert compared == (19 if mode == AutoresetMode.NEXT_STEP else 24)


def test_a_filter_and_its_vector_wrapper_work_when_unpickled_from_read_only_buffers():
    safety, buffers, lines = moving_wall(), [], SyncVectorEnv([Line] * 2)
    batch = VectorSafetyFilterWrapper(lines, safety, observed, 0.1)
    data = pickle.dumps((safety, batch), 5, buffer_callback=buffers.append)
    safety, batch = pickle.loads(data, buffers=map(bytes, buffers))
    safety.theta, batch.env = 0.5, lines  # Gymnasium's own batch does not survive this.
    assert batch.reset()[1]["shield_start_ok"].all() and safety.theta == 0.5


def test_a_start_at_which_the_row_is_undefined_is_not_ok():
    with pytest.warns(UserWarning, match="not smooth"):
        safety = SafetyFilter([0], [1], [1 - sp.sqrt(x)], [x], theta=0.2)
    assert safety.check_start([0.25]) and not safety.check_start([0.0])
    with pytest.warns(UserWarning, match="starts outside"):
        assert not SafetyFilterWrapper(Line(), safety, observed).reset()[1]["shield_start_ok"]


def test_the_vector_wrapper_names_what_it_lacks():
    lines = SyncVectorEnv([Line] * 2)
    with pytest.raises(ValueError, match="uses time, so give dt"):
        VectorSafetyFilterWrapper(lines, moving_wall(), observed)
    with pytest.raises(ValueError, match="use SafetyFilterWrapper"):
        VectorSafetyFilterWrapper(Line(), moving_wall(), observed)
    with pytest.raises(ValueError, match="a line for each of 2 copies"):
        VectorSafetyFilterWrapper(lines, moving_wall(), lambda env, obs: obs[0], 0.1).reset()
