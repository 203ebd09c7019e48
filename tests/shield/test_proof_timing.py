"""Plans under jitter and slow sensors, in a plant of their own whose every timing is hostile."""

import numpy as np
import pytest

from experiments.missions import FAULTS, audit_timed_mission
from rtvcbf_gym.physics.belief import take_estimate
from rtvcbf_gym.shield import certificate
from rtvcbf_gym.shield.decision import locate
from rtvcbf_gym.shield.pulses import rounded
from tests.shield.proof_rig import NOISY, frame, guard_of, shares, size, true_drift, unit, vector

CASES = {  # the tick, the jitter, and in ticks the delay and the period
    "1 Hz": (1.0, 0.02, 1, 1),
    "much jitter": (0.5, 0.04, 2, 1),
    "no delay": (0.5, 0.03, 0, 1),
    "a slow sensor": (0.1, 0.0, 3, 10),
    "both": (0.5, 0.02, 1, 4),
}
START, VELOCITY = np.array([-10.0, 0.5, 0.0]), np.array([0.1, -0.03, 0.0])
DISTURBANCE, THETA = 1e-4, 0.1


def flown(case, navigation, way, phase, worse=1.0):
    """The largest shares of a leg's radius and speed that the craft uses, for each leg.

    Every error pushes it along `way`, and the sensors show it the other way. The first estimate is
    `phase` ticks old when the plan is made.
    """
    tick, jitter, delay, period = case
    thrusters = {"delay": delay * tick, "jitter": jitter}
    guard = guard_of(
        THETA, tick=tick, thrusters=thrusters, navigation=navigation | {"period": period * tick},
        disturbance=DISTURBANCE, horizon=20.0,
    )  # fmt: skip
    (world, errors, belief, _), memory = guard.known, guard.memory
    kick = rounded(memory.bounds, vector(0.6 * memory.bounds.spare_push * way))
    # Pushes by the tick in which they act. The commands before the plan's own are all that kick.
    pushes = dict.fromkeys(range(-1, phase + delay + 1), np.array(kick))
    memory.acting = pushes[-1].copy()
    jitter *= worse

    def off(k):
        """Of two pushes in a row, that which is more along `way` lasts longer."""
        return jitter if pushes[k] @ way < pushes[k - 1] @ way else -jitter

    signs = np.random.default_rng(phase).choice([-1.0, 1.0], 2000)
    calls = tick * np.arange(2000) + jitter * signs * (np.arange(2000) > 0)
    time, p, v, acting, path = 0.0, START, VELOCITY, -1, []

    def fly_until(end):
        nonlocal time, p, v
        held = (pushes[acting] + THETA * size(pushes[acting]) * way) / tick + DISTURBANCE * way
        h, at = (end - time) / 2, frame(world, time)
        for _ in range(2):
            middle = true_drift(world, at, p + h / 2 * v, v + h / 2 * held)
            p, v, time = p + h * v + h * h / 2 * (held + middle), v + h * (held + middle), time + h
            path.append((time, p, v))

    for k in range(round(50 / tick)):
        while acting + 1 in pushes:
            begins = (
                calls[acting + 1 - delay] if acting + 1 >= delay else (acting + 1 - delay) * tick
            )
            begins += max(0.0, delay * tick + off(acting + 1))
            if begins > calls[k]:
                break
            fly_until(max(time, begins))
            acting += 1
        fly_until(calls[k])
        belief.time, belief.estimate.age = k * tick, belief.estimate.age + 1
        if k % period == 0:
            far = errors.position + errors.position_per_metre * size(p)
            fast = errors.velocity + errors.velocity_per_metre * size(p)
            take_estimate(belief, calls[k], vector(p - far * way), vector(v - fast * way))
        for i, command in enumerate(guard.queue):
            command.u = pushes[k + i] / world.push_per_newton
        locate(guard)
        if k == phase:
            trial = memory.plans[1 - memory.stored]
            trial.coast, trial.escape = 3, np.array([-0.02, 0.01, 0.0])
            ahead = certificate.forecast(guard.known, memory, guard.queue)
            assert certificate.test(guard.known, memory, ahead, kick, 0.0).metres > 0.0
            certificate.adopt(memory)
        elif k > phase:
            memory.plans[memory.stored].age = k - phase
            push, stands = certificate.follow(guard.known, memory)
            assert stands or worse > 1.0
            pushes[k + delay] = np.array(push)
        memory.acting = pushes[k].copy()
    plan = memory.plans[memory.stored]
    assert plan.looks > plan.trims + 5
    times, p, v = map(np.array, zip(*path, strict=True))
    used = [
        shares(world, leg, times, p[:, None], v[:, None]) for leg in plan.legs[: plan.leg_count]
    ]
    return np.array([[share.max(initial=0.0) for share in pair] for pair in used])


WAYS = unit(np.array([[1.0, 0.0, 0.0], [-1.0, 0.3, 0.0]]))


@pytest.mark.parametrize("navigation", [{}, NOISY], ids=["exact", "noisy"])
@pytest.mark.parametrize("name", CASES)
def test_the_craft_stays_in_its_legs(name, navigation):
    case = CASES[name]
    used = [flown(case, navigation, way, phase) for way in WAYS for phase in (0, case[3] - 1, 4)]
    assert 0.7 < max(flight.max() for flight in used) <= 1.0


def test_an_understated_jitter_lets_the_craft_out_of_its_legs():
    used = [flown(CASES["1 Hz"], {}, way, phase, 8.0) for way in WAYS for phase in (0, 4)]
    assert max(flight[:, 0].max() for flight in used) > 1.0


@pytest.mark.parametrize("seed", range(6))
def test_hostile_pilots_do_no_harm_in_generated_missions_with_real_timing(seed):
    counts = audit_timed_mission(seed).counts
    assert counts["episodes"] >= 28
    assert not any(counts[name] for name in (*FAULTS, "uncertified_episodes"))
