import pickle

import numpy as np
import pytest

from rtvcbf_gym import OnboardShield
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.support.checks import InputError
from tests.onboard.flying import FIELD, OPEN, Loop

OK = "certified"
AT_REST, NO_THRUST = [-10.0, 0, 0, 0, 0, 0], [0.0, 0, 0]


@pytest.fixture
def loop():
    loop = Loop()
    assert loop.run(100) == [OK] * 100
    return loop


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"command": [0.0, np.nan, 0.0]}, "command must be finite"),
        ({"command": [np.inf, 0.0, 0.0]}, "command must be finite"),
        ({"command": [0.0, 0.0]}, "command must have shape"),
        ({"command": None}, "command must be an array"),
        ({"estimate": np.zeros(4)}, "estimate must be a position and a velocity"),
        ({"estimate": "here"}, "estimate must be an array"),
        ({"debris": np.zeros((2, 6))}, "rows of 8 values"),
        ({"debris": np.zeros(8)}, "rows of 8 values"),
        ({"debris": np.zeros((257, 8))}, "up to 256 rows"),
        ({"time": np.nan}, "time must be"),
        ({"time": -0.1}, "time must be"),
        ({"time": "now"}, "time must be"),
    ],
)
def test_a_refused_call_leaves_the_shield_as_it_was(loop, change, words):
    before = pickle.dumps(loop.shield)
    with pytest.raises(InputError, match=words):
        loop.shield.step(**loop.inputs() | change)
    assert pickle.dumps(loop.shield) == before
    assert loop.tick().certified


def test_bad_settings_are_refused_by_name():
    for name, value in {"theta": 1.0, "mode": "none", "alpha": 0, "forget_after": np.nan}.items():
        with pytest.raises(InputError, match=name):
            OnboardShield(**{name: value})
    with pytest.raises(InputError, match="mean_anomaly"):
        OnboardShield().reset(np.inf)


def test_any_array_of_numbers_will_do_and_is_not_written_to(loop):
    inputs = loop.inputs()
    expected = pickle.loads(pickle.dumps(loop.shield)).step(**inputs | {"command": [1.0, 0, 0]})
    command, estimate = np.array([1e308, 0.0, 0.0]), inputs["estimate"]
    estimate.flags.writeable = False
    verdict = loop.shield.step(
        np.float64(inputs["time"]), estimate, command, np.asfortranarray(inputs["debris"])
    )
    np.testing.assert_allclose(verdict.u, expected.u, atol=1e-12)
    assert verdict.certified
    assert command[0] == 1e308


@pytest.mark.parametrize("delay", [0, 1, 2, 4])
@pytest.mark.parametrize(
    ("gap", "cause"),
    [
        (0.13, "late_tick"),
        (0.2, "missing_tick"),
        (7.0, "missing_tick"),
        (0.0, "repeated_tick"),
        (0.05, "early_tick"),
        (-0.5, "early_tick"),
    ],
)
def test_an_irregular_tick_is_not_certified_until_the_queue_has_turned_over(delay, gap, cause):
    shield = OnboardShield(OPEN.replace(thrusters={"delay": delay / 10}), 0.3)
    times = [*np.arange(10) / 10, *(0.9 + gap + np.arange(8) / 10)]
    found = [shield.step(time, AT_REST, NO_THRUST, []).certificate for time in times]
    unknown = ["unknown_queue"] * (delay - 1)
    assert found == [OK] * 10 + [cause, *unknown] + [OK] * (7 - len(unknown))


def test_a_running_sum_is_on_time_but_a_slow_clock_is_not():
    def certificates(tick):
        shield, times = OnboardShield(OPEN), 123.456 + np.cumsum(np.full(200, tick))
        return {shield.step(time, AT_REST, NO_THRUST, []).certificate for time in times}

    assert certificates(0.1) == {OK}
    assert "late_tick" in certificates(0.1 + 1e-7)


@pytest.mark.parametrize(
    ("change", "stands"),
    [
        ({}, True),
        ({"debris": None}, True),
        ({"estimate": None}, True),
        ({"estimate": lambda x: x + 0.5 * np.eye(6)[1]}, False),
        ({"time": lambda time: time + 0.01}, False),
        ({"time": lambda time: time - 5.0}, False),
    ],
)
def test_a_fault_of_the_clock_or_a_wrong_estimate_leaves_no_plan_to_follow(loop, change, stands):
    loop.tick(**change)
    assert (loop.shield._arrays.memories["certificate"][0] == CERTIFIED) == stands


def test_ticks_that_are_really_skipped_under_full_thrust_raise_no_false_alarm(loop):
    for _ in range(5):
        loop.move([0.0, 0.3, 0.0])
    assert loop.run(4)[:2] == ["missing_tick", "unknown_queue"]
    assert not any(loop.tick().faults for _ in range(100))


@pytest.mark.parametrize(
    "lost", [None, [np.nan] * 6, [0, 0, 0, np.inf, 0, 0], [1e300] * 6, np.ma.masked_all(6)]
)
def test_a_missing_estimate_is_reckoned_and_not_certified(loop, lost):
    error = loop.info["estimate"][0] - loop.info["state"][0]
    assert loop.run(1) == [OK]
    assert loop.run(30, estimate=lambda _: lost) == ["missing_estimate"] * 30
    time, debris = loop.info["time"], loop.env.known_debris
    shown = loop.shield.observation(time, lost, debris)
    assert abs(10.0 * shown[0] - loop.info["state"][0] - error) < 0.02
    assert loop.run(20) == [OK] * 20


def test_blind_it_holds_back_a_policy_that_would_hit_the_wall():
    loop = Loop(OPEN, start=[-5.0, 0.5, 0, 0, 0, 0])
    loop.run(20)
    loop.run(200, estimate=None, command=[0.0, 0.3, 0.0])  # Unfiltered, that is 15 m.
    assert not loop.over


def test_before_any_estimate_it_does_not_thrust():
    shield = OnboardShield()
    assert not shield.observation(0.0, None, []).any()
    verdict = shield.step(0.0, None, [0.1, 0.0, 0.0], [])
    assert verdict.u.tolist() == NO_THRUST
    assert verdict[1:] == (False, "missing_estimate", False, "idle", ("missing_estimate",))
    assert shield.step(0.1, AT_REST, NO_THRUST, []).certified


@pytest.mark.parametrize("error", [[0, 0.5, 0, 0, 0, 0], [0, 0, 0, 0.02, 0, 0]])
def test_an_estimate_that_jumps_is_not_certified_until_it_comes_back(loop, error):
    assert loop.run(5, estimate=lambda x: x + error, command=NO_THRUST) == ["model_mismatch"] * 5
    assert loop.run(5) == [OK] * 5


def test_a_frozen_estimate_is_found_out_though_each_tick_explains_the_next(loop):
    loop.run(100)
    loop.run(5, command=NO_THRUST)
    frozen = loop.inputs()["estimate"]
    found = loop.run(100, estimate=frozen, command=NO_THRUST)
    # At 4 cm/s, less its error, it takes at most 6.5 s to cross twice the position's bound.
    assert set(found[65:]) == {"model_mismatch"}


def test_forget_after_lets_it_believe_a_lasting_jump():
    loop = Loop(OPEN, forget_after=1.05)
    loop.run(10)
    found = loop.run(15, estimate=lambda x: x - np.eye(6)[0])
    assert found == ["model_mismatch"] * 11 + [OK] * 4


@pytest.mark.parametrize(
    ("time", "x", "cause"),
    [
        (599.9, -10.0, OK),
        (599.95, -10.0, "past_horizon"),
        (600.0, -10.0, "past_horizon"),
        (1.8e9, -10.0, "past_horizon"),
        (0.0, 0.002, "past_port"),
        (0.0, -15.2, "out_of_range"),
    ],
)
def test_it_certifies_nothing_beyond_the_proof(time, x, cause):
    verdict = OnboardShield(OPEN).step(time, [x, 0, 0, 0, 0, 0], NO_THRUST, [])
    assert (verdict.certificate, verdict.certified) == (cause, cause == OK)


def test_past_the_horizon_it_still_guards():
    loop = Loop(OPEN, start=[-3.0, 0, 0, 0, 0, 0])
    loop.shield = OnboardShield(OPEN.replace(horizon=5.0))
    found = loop.run(300, command=[0.0, 0.3, 0.0])
    assert found == [OK] * 50 + ["past_horizon"] * 250


def test_the_papers_filters_report_faults_and_certify_nothing():
    loop = Loop(mode="rtvcbf")
    assert loop.tick()[1:3] == (False, "no_guard")
    verdict = loop.tick(estimate=None, debris=None)
    assert verdict.certificate == "no_guard"
    assert verdict.faults == ("missing_estimate", "missing_track")


@pytest.mark.parametrize("mode", ["guarded", "rtvcbf"])
def test_nonsense_gives_a_finite_force_within_the_limit_and_no_certificate(mode):
    rng, shield = np.random.default_rng(0), OnboardShield(FIELD, mode=mode)
    values = [0.0, 0.0, 1e-300, 0.01, 1.0, 10.0, 1e3, 1e6]

    def wild(*shape):
        return rng.choice(values, shape) * rng.choice([-1, 1], shape)

    for turn in range(1500):
        if turn % 300 == 0:
            shield.reset()
        debris = wild(rng.integers(6), 8)
        debris[:, 6:] = abs(debris[:, 6:])
        time = rng.choice([turn / 10, 0.0, 1e12], p=[0.9, 0.05, 0.05])
        estimate = wild(6) if rng.random() < 0.7 else None
        verdict = shield.step(time, estimate, wild(3), debris)
        assert np.linalg.norm(verdict.u) <= 0.3 * (1 + 1e-9)
        assert not (verdict.certified and verdict.faults)
        assert np.isfinite(shield.observation(time, estimate, debris)).all()


def fly_through_faults(seed):
    """A policy rams the debris, while ticks and readings are really lost for the first 40 s.

    Returns the certificates after that, the clearance since the first `certified` among them, and
    all the faults that were named.
    """
    rng = np.random.default_rng(seed)
    loop, named = Loop(seed=seed, start=[-9.5, 0, 0, 0.05, 0, 0], noise="mixed"), set()
    after, clearance = [], np.inf
    while not loop.over and loop.info["time"] < 80.0:
        ways = loop.env.known_debris[:, :3] - loop.info["state"][:3]
        changes = {"command": ways[np.linalg.norm(ways, axis=1).argmin()]}
        draw = rng.integers(60) if loop.info["time"] < 40.0 else None
        if draw == 0:
            loop.move(rng.uniform(-0.1, 0.1, 3))
            continue
        if draw == 1:
            loop.shield.step(**loop.inputs() | changes)
        changes |= {2: {"estimate": None}, 3: {"debris": None}, 4: {"debris": []}}.get(draw, {})
        verdict = loop.tick(**changes)
        named.update(verdict.faults)
        if loop.info["time"] > 40.5 and (after or verdict.certified):
            after.append(verdict.certificate)
            clearance = min(clearance, loop.info["clearance_debris"], loop.info["clearance_los"])
    return after, clearance, named


@pytest.mark.parametrize("seed", range(5))
def test_a_certificate_after_real_faults_is_kept_and_true(seed):
    after, clearance, named = fly_through_faults(seed)
    assert set(after) == {OK}
    assert clearance > 0.0
    assert named == {
        "missing_tick", "repeated_tick", "unknown_queue", "missing_estimate", "missing_track",
    }  # fmt: skip


def test_with_no_estimates_the_craft_stops_closing():
    loop = Loop(OPEN, start=[-3.0, 0, 0, 0.04, 0, 0], theta=0.5)
    loop.run(10)
    lost_at = loop.info["state"][0]
    assert set(loop.run(600, estimate=None, command=[0.01, 0.0, 0.0])) == {"missing_estimate"}
    assert loop.info["state"][0] < lost_at + 0.1 + 0.5 * 0.045 * 60  # Blind, theta's share stays.
