"""Lemmas 4 to 6 of docs/proof.md, against a search for the worst errors.

The guard's own shares and laws must be sound. How much of a bound the errors can use is asked only
of shares and laws that the tests choose, so the guard's can be tuned.
"""

import itertools
import math

import numpy as np
import pytest

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield.laws import Entry, Law, has_authority, hold_bounds
from rtvcbf_gym.shield.pulses import part_of, rounded
from rtvcbf_gym.shield.tube import Prediction, _hold, _trim
from tests.shield.proof_rig import (
    COARSE,
    COARSEST,
    ECCENTRIC,
    FINE,
    NOISY,
    WEAK,
    directions,
    guard_of,
    size,
    spread,
    vector,
)


def pulsed(impulse, delay=0.0):
    return {"thrusters": {"minimum_impulse": impulse, "delay": delay}}


def awkward_pushes(bounds, dimensions, parts):
    """Pushes that take this many ticks. Most have axes that are halfway between two roundings."""
    rng, most = np.random.default_rng(parts), parts * bounds.spare_push
    lengths = most - bounds.spare_push * rng.choice([0.0, 0.5, 1.0], (300, 1))
    pushes = lengths * directions(rng, 300, dimensions)
    halves = rng.integers(-parts, parts, (300, 3)) + rng.choice([0.499, 0.501], (300, 3))
    halves *= bounds.pulse * (np.arange(3) < dimensions)
    pushes[:100] = halves[:100]
    pushes[100:200, 1:] = halves[100:200, 1:]
    rest = lengths[100:200] ** 2 - size(halves[100:200, 1:]) ** 2
    pushes[100:200, :1] = np.sqrt(np.maximum(0.0, rest))
    slack = (most - size(pushes)[:, 0]) / bounds.spare_push
    return pushes[(slack >= -1e-12) & (slack <= 1.0 + 1e-12)]


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize(("theta", "impulse"), [(0.7, FINE), (0.5, COARSE), (0.3, COARSEST)])
def test_lemma_4a_bounds_a_push_that_is_sent_in_pulses(theta, impulse, dimensions):
    guard = guard_of(theta, dimensions=dimensions, **pulsed(impulse))
    bounds, used, uneven = guard.memory.bounds, [], 0.0
    for parts in (1, 2, 3, 4, 7, 20):
        pushes = awkward_pushes(bounds, dimensions, parts)
        each = np.array(
            [[part_of(bounds, vector(push), parts, i) for push in pushes] for i in range(parts)]
        )
        worded = [spread(pushes, parts, i, bounds.pulse) for i in range(parts)]
        np.testing.assert_allclose(each, worded, atol=1e-15)
        burns = np.array([[rounded(bounds, vector(push / parts)) for push in pushes]])
        sent = np.concatenate([each, burns])
        assert np.all((sent == 0.0) | (abs(sent) > impulse / guard.known.world.mass))

        # At every half tick, the worst thrust errors all point along what is uneven.
        halves, total = np.repeat(0.5 * each, 2, axis=0), each.sum(axis=0)
        acted = np.arange(1, 2 * parts + 1)[:, None, None] / (2 * parts)
        off = size(halves.cumsum(axis=0) - acted * total) + theta * size(halves).cumsum(axis=0)
        ripple = off - bounds.uneven_theta * acted * size(total)
        assert ripple[-1 if parts > 1 else 0 :].max() <= 1e-15
        uneven = max(uneven, (off[-1] - theta * size(total)).max())
        used.append([
            size(sent).max() / bounds.full_push,
            size(total - pushes).max() / bounds.rounding,
            ripple.max() / bounds.ripple,
        ])  # fmt: skip
    assert np.max(used) <= 1.0 + 1e-12
    assert np.all(np.max(used, axis=0) > [0.8, 0.99, 0.4])
    assert uneven > 0.0  # So theta itself would not do.


@pytest.mark.parametrize(
    ("theta", "dimensions", "least"),
    [(0.0, 2, 1.58), (0.0, 3, 1.94), (0.5, 2, 2.08), (0.5, 3, 2.55)],
)
def test_a_tick_of_full_thrust_must_be_enough_pulses(theta, dimensions, least):
    for pulses in (0.9, least - 0.01, least + 0.01):
        fields = {"dimensions": dimensions, "max_thrust": 1.0, **pulsed(TICK / pulses)}
        bounds = guard_of(theta, **fields).memory.bounds
        assert (bounds.spare_push > 0.0) == (pulses > least)
        assert pulses > least or not has_authority(bounds, 1.0)


@pytest.mark.parametrize("law", ["trim", "hold"])
@pytest.mark.parametrize(
    ("theta", "impulse"), [(0.0, 0.0), (0.2, 0.0), (0.5, COARSEST), (0.75, 0.0), (0.95, 0.0)]
)
def test_lemma_4b_is_exact_for_one_look(theta, impulse, law):
    bounds = guard_of(theta, navigation=NOISY, **pulsed(impulse)).memory.bounds
    look, s = getattr(bounds, law), np.geomspace(0.001, 1000.0, 1500)[:, None]
    assert 0.0 < look.share < 1.0 and look.decay == math.sqrt(look.q)
    noise = np.outer([0.5, 1.0], np.exp(1j * np.linspace(0.0, math.pi, 100))).ravel()
    push, bound = -look.share * (s + noise), np.sqrt(look.q * s**2 + look.r)
    error = bounds.uneven_theta * abs(push)
    assert 0.999 < ((abs(s + push) + error) / bound).max() <= 1.0 + 1e-12
    for part in (0.1, 0.5, 0.9):
        assert np.all(abs(s + part * push) + part * error <= np.maximum(s, bound) + 1e-12)


def set_share(bounds, share):
    """Give both laws this beta, in place of the guard's."""
    for look in (bounds.trim, bounds.hold):
        look.share, look.q = share, 1.0 - share * (1.0 - bounds.uneven_theta**2)
        look.r, look.decay = look.q * share / (1.0 - share), math.sqrt(look.q)


ANGLES = np.exp(1j * np.arange(12) * math.tau / 12)
MIXES = np.arange(12)[:, None] * math.pi / 12


def worst_looks(guard, start, gain, ticks_of_looks):
    """A beam search in the plane, in complex numbers, with each error at its bound.

    With no gain the law is the trim's, and otherwise the hold's. At each look it tries all pairs of
    directions for the noise and for the forces, and keeps the states that are farthest out in each
    mix of the offset and the slip. Returns the times of all half ticks, the largest offset and slip
    at each, and the largest share of a look's thrust used.
    """
    bounds, time = guard.memory.bounds, 0.0
    errors, share = bounds.errors, (bounds.hold if gain else bounds.trim).share
    up, anchor, escape = (complex(*a[:2]) for a in (guard.known.world.up, *start[1:3]))

    def modelled(p, v):
        return 3.0 * bounds.rate**2 * (p / up).real * up - 2j * bounds.rate * v

    z, u = np.full(12, start.position_error + 0j), start.velocity_error * ANGLES
    if gain:  # An offset along the drift, too.
        z[6:] *= np.exp(1j * np.angle(modelled(anchor, escape)))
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
        if gain:
            push -= (ticks + errors.delay) * TICK * modelled(anchor + time * escape, escape)
        parts = np.floor(abs(push) / bounds.spare_push) + 1
        thrust = max(thrust, abs(push).max() / (ticks * bounds.spare_push))
        for sent in range(-errors.delay, ticks):  # the part that acts now
            part = 0.0
            if 0 <= sent < parts.max():
                part = spread(push.view(float), parts.repeat(2), sent, bounds.pulse).view(complex)
                part = (part + bounds.theta * abs(part) * force) * (sent < parts) / TICK
            for _ in range(2):
                p, v = anchor + time * escape + z, escape + u
                misfit = bounds.misfit_per_metre * abs(p) + bounds.misfit_per_speed * abs(v)
                a = part + modelled(p, v) + (bounds.disturbance + misfit) * force
                z, u, time = z + TICK / 2 * (u + TICK / 4 * a), u + TICK / 2 * a, time + TICK / 2
                history.append((time, abs(z).max(), abs(u).max()))
        kept = abs(np.cos(MIXES) * weight * z + np.sin(MIXES) * u).argmax(axis=1)
        z, u = z[kept], u[kept]
    return *np.transpose(history), thrust


CIRCULAR = {"orbit": {"eccentricity": 0.0}}
# theta, the scenario's fields, and the range, the escape speed, Z and U at the first look
LOOKS = {
    "exact": (0.0, {}, 10.0, 0.02, 1e-4, 0.01),
    "thrust error": (0.75, {}, 10.0, 0.05, 0.02, 0.05),
    "noise": (0.0, {"navigation": NOISY}, 10.0, 0.05, 0.03, 0.05),
    "noise and thrust error": (0.5, {"navigation": NOISY}, 10.0, 0.3, 0.03, 0.1),
    "disturbance": (0.3, {"disturbance": 2e-3, **pulsed(0.0, 0.3)}, 10.0, 0.0, 1e-3, 0.05),
    "fine pulses": (0.3, pulsed(FINE, 0.2), 10.0, 0.02, 1e-3, 0.05),
    "coarse pulses": (0.3, {"navigation": NOISY, **pulsed(COARSE, 0.2)}, 10.0, 0.02, 0.03, 0.1),
    "the coarsest pulses": (0.3, pulsed(COARSEST), 10.0, 0.02, 1e-3, 0.03),
    "pulses alone": (0.0, pulsed(COARSE), 10.0, 0.02, 1e-4, 0.0121),
    "far and eccentric": (0.2, {"orbit": ECCENTRIC, **pulsed(0.0, 0.5)}, 500.0, 1.0, 1e-3, 0.2),
    "drift and delay": (0.0, CIRCULAR | pulsed(0.0, 1.0), 100.0, 0.0, 1e-3, 0.01),
    "drift and thrust error": (0.6, CIRCULAR, 1000.0, 0.0, 1e-3, 0.05),
    "Coriolis": (0.5, CIRCULAR | pulsed(0.0, 0.3), 1.0, 2.0, 1e-3, 0.05),
    "weak thrust": (0.1, WEAK | {"horizon": 90.0}, 80.0, -0.01, 1.0, 1e-3),
}


def entering(case, **changes):
    theta, fields, reach, speed, offset, slip = LOOKS[case]
    guard = guard_of(theta, **{"horizon": 5.0} | fields | changes)
    return guard, Prediction(0.0, vector([-reach, 0, 0]), vector([-speed, 0, 0]), offset, slip)


@pytest.mark.parametrize("share", [None, 0.8], ids=["the guard's share", "a set share"])
@pytest.mark.parametrize("case", [case for case in LOOKS if case != "weak thrust"])
def test_lemma_5_holds_a_trim(case, share):
    guard, start = entering(case)
    bounds, plan, speed = guard.memory.bounds, guard.memory.plans[0], abs(start.velocity.x)
    if share:
        set_share(bounds, share)
    end, leg = _trim(guard.known.world, bounds, plan, start), plan.legs[0]
    times, offset, slip, thrust = worst_looks(guard, start, 0.0, plan.trim_ticks[: plan.trims])
    assert times[-1] == pytest.approx(leg.duration) == end.time
    assert end.position_error == leg.radius
    used = (
        offset.max() / leg.radius,
        slip.max() / (leg.speed - speed),
        slip[-1] / end.velocity_error,
        thrust,
    )
    assert max(used) <= 1.0 + 1e-12
    if share:
        left = 0.2 if case != "exact" else 0.0  # With no error, beta < 1 costs the most.
        assert plan.trims > 0 and np.all(np.array(used) > [0.4, 0.9, left, 0.5])


@pytest.mark.parametrize("case", ["coarse pulses", "the coarsest pulses", "far and eccentric"])
def test_lemma_5_is_what_the_code_works_out(case):
    """No search can use all of each term at once, so a small one could be lost unseen."""
    guard, start = entering(case)
    bounds, plan = guard.memory.bounds, guard.memory.plans[0]
    set_share(bounds, 0.8)
    end = _trim(guard.known.world, bounds, plan, start)
    errors, look, b0 = bounds.errors, bounds.trim, (1.0 + bounds.theta) * bounds.rounding
    c, e = -start.position.x, -start.velocity.x
    z, u, most = start.position_error, start.velocity_error, 0.0
    per_metre, per_speed = bounds.drift_per_metre, bounds.drift_per_speed
    for m in plan.trim_ticks[: plan.trims]:
        t, noise = (m + errors.delay) * TICK, errors.velocity + errors.velocity_per_metre * (c + z)
        assert m > look.share * (u + noise) / bounds.spare_push
        j = bounds.disturbance + per_metre * (c + z + t * (e + u + b0)) + per_speed * (e + u + b0)
        j *= t * (1.0 + 2.0 * t * (per_speed + t * per_metre))
        left = math.sqrt(look.q * u**2 + look.r * (noise + bounds.rounding / look.share) ** 2)
        assert left <= u
        c, z, u, most = c + e * t, z + t * (u + b0 + j), left + j, max(most, u + b0 + j)
    assert (*end[3:], plan.legs[0].speed) == pytest.approx((z, u, e + most), rel=1e-9)


@pytest.mark.parametrize("entry", [1.0, 0.001], ids=["with an excess", "settled"])
@pytest.mark.parametrize("case", LOOKS)
def test_lemma_6_holds_a_ray_with_the_guards_law(case, entry):
    guard, start = entering(case)
    start = start._replace(velocity_error=entry * start.velocity_error)
    plan, speed = guard.memory.plans[0], abs(start.velocity.x)
    assert _hold(guard.known.world, guard.memory, plan, start)
    leg, period = plan.legs[0], (plan.hold_ticks + guard.known.errors.delay) * TICK
    looks = [plan.hold_ticks] * math.ceil(leg.duration / period)
    times, offset, slip, thrust = worst_looks(guard, start, plan.gain, looks)
    during = times <= leg.duration
    offset = (offset / (leg.radius + leg.widening * times))[during].max()
    slip = (slip / (leg.speed - speed + leg.speed_change * times))[during].max()
    assert max(offset, slip, thrust) <= 1.0


def law_of(bounds, part, ticks):
    """Its gain is this part of the most that Lemma 6 allows."""
    period = (ticks + bounds.errors.delay) * TICK
    return Law(part * 0.5 * (1.0 - bounds.hold.decay) / period, ticks)


@pytest.mark.parametrize("part", [0.05, 0.3, 0.9])
@pytest.mark.parametrize(
    ("case", "least"),
    [
        ("noise", 0.9),
        ("noise and thrust error", 0.75),
        ("disturbance", 0.6),
        ("fine pulses", 0.25),  # Rounding does less harm than the noise that it counts as.
        ("drift and delay", 0.55),
        ("drift and thrust error", 0.45),
    ],
)
def test_lemma_6_holds_for_any_gain(case, least, part):
    guard, start = entering(case, max_thrust=30.0)
    bounds, reach = guard.memory.bounds, -start.position.x
    set_share(bounds, 0.7)
    start = start._replace(velocity=vector([0, 0, 0]), position_error=1e-6, velocity_error=0.0)
    law = law_of(bounds, part, 1)
    hold = hold_bounds(bounds, law, Entry(1e-6, 0.0, 0.0, reach, reach))
    looks = [1] * (100 if bounds.errors.delay > 3 else 250)
    _, offset, slip, thrust = worst_looks(guard, start, law.gain, looks)
    used = (
        offset.max() / hold.first_radius,
        slip.max() / hold.first_slip,
        thrust / hold.ticks_needed,
    )
    assert hold.ticks_needed <= 1.0
    assert max(used) <= 1.0
    assert used[0] > least * (1.0 - part)


def test_lemma_6_widens_as_the_noise_grows_along_the_ray():
    guard = guard_of(0.2, navigation=NOISY, max_thrust=30.0)
    bounds, start = guard.memory.bounds, Prediction(0.0, *[vector([-1, 0, 0])] * 2, 1e-6, 0.0)
    set_share(bounds, 0.88)
    law = law_of(bounds, 0.3, 1)
    hold = hold_bounds(bounds, law, Entry(1e-6, 0.0, 1.0, 1.0, 31.0))
    times, offset, _, thrust = worst_looks(guard, start, law.gain, [1] * 300)
    radius = np.interp(times, [0.0, 30.0], [hold.first_radius, hold.last_radius])
    assert 0.6 < (offset / radius).max() <= 1.0
    assert thrust <= hold.ticks_needed <= 1.0


def hold_of_the_page(bounds, law, entry):
    """Lemma 6 at the hold's two ends, in the page's symbols, with its level found by iteration."""
    errors, look, (k, m), e = bounds.errors, bounds.hold, law, entry.speed
    t, omega, root = (m + errors.delay) * TICK, bounds.rate, math.sqrt(look.q)
    kappa, lag = k * t, t / (1.0 - root)
    gamma = 1.0 - 2.0 * kappa - root
    most = t * (3.0 * omega**2 * entry.last_reach + 2.0 * omega * e)  # K
    b = (m > 1) * (1.0 + bounds.theta) * bounds.rounding + most / 2.0 + kappa * most / 2.0
    ends = []
    for c in (entry.first_reach, entry.last_reach):
        level = 0.0
        for _ in range(300):
            z = ((1.0 + gamma) * level + b) / k + lag * entry.slip
            u = 2.0 * ((1.0 + gamma) * level + b) + most / 2.0 + (1.0 + 2.0 * k * lag) * entry.slip
            sensed = errors.velocity + k * errors.position
            sensed += (errors.velocity_per_metre + k * errors.position_per_metre) * (c + e * t + z)
            j = bounds.disturbance + bounds.misfit_per_metre * c + bounds.misfit_per_speed * e
            j += bounds.drift_per_metre * (e * t + z) + bounds.drift_per_speed * u
            j = t * (j + bounds.uneven_theta * (3.0 * omega**2 * c + 2.0 * omega * e))
            n = sensed + bounds.rounding / look.share
            level = math.sqrt(look.r / (gamma * (gamma + 2.0 * root))) * n
            level = max(
                k * entry.offset, level + ((1.0 + 2.0 * kappa) * j + 2.0 * kappa * b) / gamma
            )
        ends.append((level, j))
    excess = max(0.0, entry.slip + k * entry.offset - ends[0][0])
    radii = [(level + j + b) / k + lag * excess for level, j in ends]
    slips = [2.0 * k * radius + most / 2.0 for radius in radii]
    needed = (look.share * (level + excess + sensed) + most) / bounds.spare_push
    return *radii, *slips, excess, root, needed


@pytest.mark.parametrize("case", LOOKS)
def test_lemma_6_is_what_the_code_works_out(case):
    """No search can use all of each term at once, so a small one could be lost unseen."""
    guard, start = entering(case)
    bounds, reach = guard.memory.bounds, -start.position.x
    set_share(bounds, 0.7)
    for ticks, part, offset, slip in itertools.product((1, 5), (0.2, 0.6), (0, 1.0), (0, 0.1)):
        law, entry = law_of(bounds, part, ticks), Entry(offset, slip, 0.3, reach, reach + 20.0)
        page = hold_of_the_page(bounds, law, entry)
        assert hold_bounds(bounds, law, entry) == pytest.approx(page, rel=1e-9, abs=1e-15)


@pytest.mark.filterwarnings("ignore:invalid value")  # Its bounds are then infinite.
def test_lemma_6_claims_nothing_without_authority():
    guard, _ = entering("disturbance")
    bounds, entry = guard.memory.bounds, Entry(0.01, 0.01, 0.0, 10.0, 10.0)
    most = law_of(bounds, 1.0, 3).gain
    for gain in (-0.5 * most, 0.0, math.nan, 1e-9, 1.001 * most):
        assert hold_bounds(bounds, Law(gain, 3), entry).ticks_needed == math.inf
    # Thrust that may fall short of the disturbance,
    guard, start = entering("disturbance", disturbance=0.06)
    assert not _hold(guard.known.world, guard.memory, guard.memory.plans[0], start)
    # or of the drift, though that is known exactly.
    guard = guard_of(0.0, mass=24.0, max_thrust=0.02, **CIRCULAR)
    bounds = guard.memory.bounds
    balance = bounds.full_push / TICK / (3.0 * bounds.rate**2)
    assert has_authority(bounds, 0.3 * balance) and not has_authority(bounds, 1.001 * balance)
