"""Lemmas 4 to 6 of docs/proof.md, against a search for the worst errors."""

import math

import numpy as np
import pytest

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.laws import Entry, Law, choose_hold, hold_bounds
from rtvcbf_gym.shield.tube import Prediction, _hold, _trim, rounded
from tests.shield.proof_rig import (
    COARSE,
    ECCENTRIC,
    FINE,
    NOISY,
    directions,
    guard_of,
    size,
    vector,
)


def left_by(look, before, noise):
    """F of Lemma 4."""
    return np.sqrt(look.q * before**2 + look.r * noise**2)


@pytest.mark.parametrize("law", ["trim", "hold"])
@pytest.mark.parametrize("theta", [0.0, 0.2, 0.5, 0.75, 0.95])
def test_lemma_4_is_exact_for_one_look(theta, law):
    look = getattr(guard_of(theta, navigation=NOISY).memory.bounds, law)
    s = np.geomspace(0.01, 100.0, 1000)[:, None]
    noise = np.outer([0.5, 1.0], np.exp(1j * np.linspace(0.0, math.pi, 100))).ravel()
    push, bound = -look.share * (s + noise), left_by(look, s, 1.0)
    used = ((abs(s + push) + theta * abs(push)) / bound).max()
    assert 0.999 < used <= 1.0 + 1e-12
    for part in (0.1, 0.5, 0.9):
        assert np.all(
            abs(s + part * push) + theta * part * abs(push) <= np.maximum(s, bound) + 1e-12
        )


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(
    ("theta", "impulse", "as_error"),
    [(0.0, FINE, False), (0.3, FINE, False), (0.0, COARSE, True), (0.3, COARSE, True),
     (0.0, 0.016, False)],
)  # fmt: skip
def test_lemma_4_counts_the_rounding_to_pulses(theta, impulse, as_error, dimensions):
    guard = guard_of(theta, dimensions=dimensions, thrusters={"minimum_impulse": impulse})
    bounds, look, rng = guard.memory.bounds, guard.memory.bounds.trim, np.random.default_rng(4)
    assert (look.rounding > 0.0, look.rounding_per_tick > 0.0) == (as_error, not as_error)
    # Rounding is worst where an axis of a part is half a pulse. The other axes may be any size.
    count, within = 3000, np.arange(3) < dimensions
    parts = rng.choice([1, 1, 2, 3, 10, 40], (count, 1))
    part = bounds.spare_push * rng.uniform(1 - 1 / parts, 1) * directions(rng, count, dimensions)
    halves = rng.choice([-0.501, -0.499, 0.499, 0.501], (count, 3)) * bounds.pulse * within
    part[::2] = halves[::2]
    part[::4, 0] = np.sqrt(np.maximum(0, bounds.spare_push**2 - size(halves[::4]) ** 2))[:, 0]
    estimate = -parts * part / look.share
    parts = np.floor(look.share * size(estimate) / bounds.spare_push) + 1
    asked = -look.share * estimate / parts
    each = np.array([rounded(bounds, vector(push)) for push in asked])
    assert 0.99 < size(each - asked).max() / bounds.rounding <= 1.0
    assert size(each).max() <= bounds.full_push
    assert np.all((each == 0.0) | (abs(each) > impulse / guard.known.world.mass))

    used, unrounded = [], []
    for noise in (0.0, 0.1 * bounds.pulse, bounds.pulse):
        s = estimate - noise * directions(rng, count, dimensions)
        left = size(s + parts * each) + theta * size(parts * each)
        rounding = look.rounding + parts * look.rounding_per_tick
        used.append((left / left_by(look, size(s), noise + rounding)).max())
        unrounded.append((left / left_by(look, size(s), noise)).max())
    assert 0.7 < max(used) <= 1.0 < max(unrounded)


ANGLES = np.exp(1j * np.arange(12) * math.tau / 12)
MIXES = np.arange(12)[:, None] * math.pi / 12


def in_pulses(values, pulse):
    nearest = np.sign(values) * pulse * (abs(values) >= 0.5 * pulse)
    return np.where(abs(values) >= pulse, values, nearest)


def worst_looks(bounds, start, share, gain, ticks_of_looks):
    """A beam search in the plane, in complex numbers, with each error and the drift at its bound.

    At each look it tries all pairs of directions for the noise and for the forces, and keeps the
    states that are farthest out in each mix of the offset and the slip. Returns the times of all
    half ticks, the largest offset and slip at each, and the largest share of a look's thrust used.
    """
    errors, time, anchor, escape = bounds.errors, 0.0, *(complex(*a[:2]) for a in start[1:3])
    z, u = np.full(12, start.position_error + 0j), start.velocity_error * ANGLES
    weight, history, thrust = gain or 1e-3, [(0.0, abs(z[0]), abs(u[0]))], 0.0
    for ticks in ticks_of_looks:
        heading = np.exp(1j * np.angle(u + weight * z))[:, None, None]
        z, u, noise, force = (
            each.ravel()
            for each in np.broadcast_arrays(
                z[:, None, None], u[:, None, None], heading * ANGLES[:, None], heading * ANGLES
            )
        )
        reach = abs(anchor + time * escape + z)
        noise = noise * (
            errors.velocity + errors.velocity_per_metre * reach
            + gain * (errors.position + errors.position_per_metre * reach)
        )  # fmt: skip
        push = -share * (u + gain * z + noise)
        parts = np.floor(abs(push) / bounds.spare_push) + 1
        thrust = max(thrust, abs(push).max() / (ticks * bounds.spare_push))
        part = in_pulses((push / parts).view(float), bounds.pulse).view(complex)
        acting = (part + bounds.theta * abs(part) * force) / TICK
        for half in range(2 * (ticks + errors.delay)):
            drift = bounds.disturbance + bounds.drift_per_metre * abs(anchor + time * escape + z)
            drift += bounds.drift_per_speed * abs(escape + u)
            sent = half // 2 - errors.delay  # the part that acts now
            a = drift * force + acting * ((sent >= 0) & (sent < parts))
            z, u, time = z + TICK / 2 * (u + TICK / 4 * a), u + TICK / 2 * a, time + TICK / 2
            history.append((time, abs(z).max(), abs(u).max()))
        kept = abs(np.cos(MIXES) * weight * z + np.sin(MIXES) * u).argmax(axis=1)
        z, u = z[kept], u[kept]
    return *np.transpose(history), thrust


def pulsed(impulse, delay=0.0):
    return {"thrusters": {"minimum_impulse": impulse, "delay": delay}}


# theta, the scenario's fields, and the range, the escape speed, Z and U at the first look
LOOKS = {
    "exact": (0.0, {}, 10.0, 0.02, 1e-4, 0.01),
    "thrust error": (0.75, {}, 10.0, 0.05, 0.02, 0.05),
    "noise": (0.0, {"navigation": NOISY}, 10.0, 0.05, 0.03, 0.05),
    "noise and thrust error": (0.5, {"navigation": NOISY}, 10.0, 0.3, 0.03, 0.1),
    "disturbance": (0.3, {"disturbance": 2e-3, **pulsed(0.0, 0.3)}, 10.0, 0.0, 1e-3, 0.05),
    "fine pulses": (0.3, pulsed(FINE, 0.2), 10.0, 0.02, 1e-3, 0.05),
    "coarse pulses": (0.3, {"navigation": NOISY, **pulsed(COARSE, 0.2)}, 10.0, 0.02, 0.03, 0.1),
    "far and eccentric": (0.2, {"orbit": ECCENTRIC, **pulsed(0.0, 0.5)}, 500.0, 1.0, 1e-3, 0.2),
}


def entering(case, **changes):
    theta, fields, reach, speed, offset, slip = LOOKS[case]
    guard = guard_of(theta, **{"horizon": 10.0} | fields | changes)
    return guard, Prediction(0.0, vector([-reach, 0, 0]), vector([-speed, 0, 0]), offset, slip)


@pytest.mark.parametrize("case", LOOKS)
def test_lemma_5_holds_a_trim(case):
    guard, start = entering(case)
    bounds, plan, speed = guard.memory.bounds, guard.memory.plans[0], -start.velocity.x
    end, leg = _trim(guard.known.world, bounds, plan, start), plan.legs[0]
    assert plan.trims > 0
    looks = plan.trim_ticks[: plan.trims]
    times, offset, slip, thrust = worst_looks(bounds, start, bounds.trim.share, 0.0, looks)
    assert times[-1] == pytest.approx(leg.duration) == end.time
    used = (
        offset.max() / leg.radius,
        slip.max() / (leg.speed - speed),
        slip[-1] / end.velocity_error,
    )
    assert max(*used, thrust) <= 1.0 + 1e-12
    assert min(used[0], thrust) > 0.5 and used[1] > 0.9
    assert used[2] > (0.35 if case != "exact" else 0.0)  # With no error, beta < 1 costs the most.
    assert end.position_error == leg.radius


@pytest.mark.parametrize("entry", [1.0, 0.001], ids=["with an excess", "settled"])
@pytest.mark.parametrize("case", LOOKS)
def test_lemma_6_holds_a_ray(case, entry):
    guard, start = entering(case)
    start = start._replace(velocity_error=entry * start.velocity_error)
    bounds, plan, speed = guard.memory.bounds, guard.memory.plans[0], -start.velocity.x
    assert _hold(guard.known.world, guard.memory, plan, start)
    leg = plan.legs[0]
    looks = [plan.hold_ticks] * math.ceil(
        leg.duration / TICK / (plan.hold_ticks + bounds.errors.delay)
    )
    times, offset, slip, thrust = worst_looks(bounds, start, bounds.hold.share, plan.gain, looks)
    during = times <= leg.duration
    offset = (offset / (leg.radius + leg.widening * times))[during].max()
    slip = (slip / (leg.speed - speed + leg.speed_change * times))[during].max()
    assert max(offset, slip, thrust) <= 1.0
    assert min(offset, slip) > 0.2


@pytest.mark.parametrize("part", [0.05, 0.3, 0.9])
@pytest.mark.parametrize("case", ["noise", "noise and thrust error", "disturbance", "fine pulses"])
def test_lemma_6_holds_for_any_gain(case, part):
    guard, start = entering(case, max_thrust=30.0)
    bounds, reach = guard.memory.bounds, -start.position.x
    start = start._replace(velocity=vector([0, 0, 0]), position_error=1e-6, velocity_error=0.0)
    law = Law(part * 0.5 * (1.0 - bounds.hold.decay) / (TICK * (1 + bounds.errors.delay)), 1)
    hold = hold_bounds(bounds, law, Entry(1e-6, 0.0, 0.0, reach, reach))
    _, offset, slip, thrust = worst_looks(bounds, start, bounds.hold.share, law.gain, [1] * 300)
    used = (
        offset.max() / hold.first_radius,
        slip.max() / hold.first_slip,
        thrust / hold.ticks_needed,
    )
    assert hold.ticks_needed <= 1.0
    assert max(used) <= 1.0
    # With a small disturbance, rounding does less harm than the noise that it counts as.
    assert used[0] > (0.15 if case == "fine pulses" else 0.6) * (1.0 - part)


def test_lemma_6_widens_as_the_noise_grows_along_the_ray():
    bounds = guard_of(0.2, navigation=NOISY, max_thrust=30.0).memory.bounds
    start = Prediction(0.0, vector([-1, 0, 0]), vector([-1, 0, 0]), 1e-6, 0.0)
    law = Law(0.15 * (1.0 - bounds.hold.decay) / TICK, 1)
    hold = hold_bounds(bounds, law, Entry(1e-6, 0.0, 1.0, 1.0, 31.0))
    times, offset, _, thrust = worst_looks(bounds, start, bounds.hold.share, law.gain, [1] * 300)
    radius = np.interp(times, [0.0, 30.0], [hold.first_radius, hold.last_radius])
    assert 0.6 < (offset / radius).max() <= 1.0
    assert thrust <= hold.ticks_needed <= 1.0


@pytest.mark.filterwarnings("ignore:invalid value")  # Its bounds are then infinite.
def test_lemma_6_claims_nothing_without_authority():
    guard, _ = entering("disturbance")
    bounds, entry = guard.memory.bounds, Entry(0.01, 0.01, 0.0, 10.0, 10.0)
    law, _ = choose_hold(bounds, entry)
    for gain in (-law.gain, 0.0, math.nan, 1e-9, 10.0 * law.gain):
        assert hold_bounds(bounds, Law(gain, law.ticks), entry).ticks_needed == math.inf
    # Thrust that may fall short of the disturbance.
    guard, start = entering("disturbance", disturbance=0.06)
    assert not _hold(guard.known.world, guard.memory, guard.memory.plans[0], start)
