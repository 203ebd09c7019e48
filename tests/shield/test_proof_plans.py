"""Whole plans of docs/proof.md: each passes the guard's test, and is flown against adversaries."""

import copy
import itertools
from typing import NamedTuple

import numpy as np
import pytest

from rtvcbf_gym.physics.constants import TICK
from rtvcbf_gym.shield import certificate
from rtvcbf_gym.shield.bounds import modelled_drift
from rtvcbf_gym.shield.pulses import rounded
from tests.shield.proof_rig import (
    COARSE,
    COARSEST,
    ECCENTRIC,
    FINE,
    NOISY,
    WEAK,
    believe,
    directions,
    fly,
    guard_of,
    shares,
    size,
    spread,
    unit,
    vector,
)


class Case(NamedTuple):
    theta: float
    fields: dict
    position: tuple = (-10.0, 0.5, 0.0)
    velocity: tuple = (0.1, -0.03, 0.0)
    coast: int = 20
    escape: tuple = (-0.02, 0.01, 0.0)
    ending: str = "time"


def rough(impulse, delay, **fields):
    thrusters = {"minimum_impulse": impulse, "delay": delay}
    return {"navigation": NOISY, "disturbance": 1e-4, "thrusters": thrusters} | fields


PORT = {"cone_half_angle_deg": 10.0, "port": {"half_width": 0.3}}
CASES = {
    "exact": Case(0.0, {}, coast=0),
    "exact but late": Case(0.0, {"thrusters": {"delay": 0.4}}),
    "thrust error": Case(0.75, {}, coast=310),
    "fine pulses": Case(0.3, rough(FINE, 0.3)),
    "coarse pulses in space": Case(0.2, rough(COARSE, 0.2, dimensions=3), escape=(0.0, 0.0, 0.03)),
    "the coarsest pulses in space": Case(
        0.3, {"dimensions": 3, "thrusters": {"minimum_impulse": COARSEST}},
        velocity=(0.03, -0.03, 0.03), escape=(0.0, 0.01, -0.01),
    ),
    "weak thrust": Case(
        0.1, WEAK | {"dimensions": 3, "horizon": 150.0},
        (-80.0, 3.0, -4.0), (0.012, 0.001, 0.0), 20, (0.01, 0.0, 0.0),
    ),
    "weak thrust and exact sensors": Case(
        0.1, WEAK | {"dimensions": 3, "navigation": {}, "disturbance": 0.0},
        (-80.0, 3.0, -40.0), (0.02, 0.001, 0.0), 0, (0.02, 0.0, 0.0),
    ),
    "a long delay": Case(0.2, rough(0.0, 2.0, approach="v-bar"), coast=0),
    "far and eccentric": Case(
        0.5, {"orbit": ECCENTRIC, "dimensions": 3, "navigation": {"position_per_metre": 0.001}},
        (-400.0, 20.0, 30.0), (0.8, 0.0, 0.1), 160, (0.4, 0.0, 0.0),
    ),
    "a coast to the end": Case(0.5, rough(0.0, 0.2, horizon=10.0), coast=600),
    "a coast into the port": Case(
        0.9, PORT, (-1.0, 0.0, 0.0), (0.035, 0.0, 0.0), 600, ending="port"
    ),
    "a hold into the port": Case(
        0.3, rough(0.0, 0.1, **PORT), (-1.0, 0.0, 0.0), (0.07, 0.0, 0.0), 0, (0.03, 0, 0), "port"
    ),
    "an abort": Case(0.5, rough(0.0, 0.1, max_range=15.0), escape=(-0.3, 0, 0), ending="range"),
}  # fmt: skip
CRAFT = 8


def tried(case):
    """A guard, the pushes that are under way and then the plan's own, and the plan's margin."""
    guard, rng = guard_of(case.theta, **case.fields), np.random.default_rng(8)
    known, memory, bounds = guard.known, guard.memory, guard.memory.bounds
    wild = 0.5 * bounds.spare_push * directions(rng, len(guard.queue) + 1, known.world.dimensions)
    pushes = [rounded(bounds, vector(push * (case.ending != "port"))) for push in wild]
    for command, push in zip(guard.queue, pushes, strict=False):
        command.u = np.array(push) / known.world.push_per_newton
    believe(known, 0.0, np.array(case.position), np.array(case.velocity))
    trial = memory.plans[1 - memory.stored]
    trial.coast, trial.escape = case.coast, np.array(case.escape, float)
    ahead = certificate.forecast(known, memory, guard.queue)
    return guard, pushes, certificate.test(known, memory, ahead, pushes[-1], 0.0).metres


class Adversaries:
    """Each craft has a guard of its own, and all its errors at their bounds.

    Half of them keep to one direction. The others push out along the offset, along the slip, along
    their mix, or to and fro. The sensors err the other way, so that the feedback helps them.
    """

    def __init__(self, guard, pushes, theta=0.0, noise=1.0, delay=0):
        self.known, self.world, self.noise = guard.known, guard.known.world, noise
        self.theta = guard.settings.theta + theta
        self.plan, self.bounds = guard.memory.plans[guard.memory.stored], guard.memory.bounds
        self.memories = [copy.deepcopy(guard.memory) for _ in range(CRAFT)]
        self.ways = directions(np.random.default_rng(9), CRAFT, self.world.dimensions)
        self.ways[:2] = [[1, 0, 0], [-1, 0, 0]]
        self.line = [np.tile(push, (CRAFT, 1)) for push in [np.zeros(3)] * delay + pushes]
        self.allowed, self.estimates = [], {}

    def errors(self, p, ways):
        errors = self.world.errors
        far = errors.position + errors.position_per_metre * size(p)
        fast = errors.velocity + errors.velocity_per_metre * size(p)
        return self.noise * far * ways, self.noise * fast * ways

    def start(self):
        """True states that the first estimate allows."""
        p = belief = self.known.belief.position
        for _ in range(8):
            far, fast = self.errors(p, self.ways)
            p = belief + far
        return p, self.known.belief.velocity + fast

    def __call__(self, tick, p, v):
        legs, time, ways = self.plan.legs[: self.plan.leg_count], tick * TICK, self.ways.copy()
        leg = next((leg for leg in legs if time < leg.time + leg.duration), legs[-1])
        z, u = p - leg.start - (time - leg.time) * leg.velocity, v - leg.velocity
        ways[4:7] = unit(np.array([z[4], u[5], u[6] + self.plan.gain * z[6]]))
        ways[7] *= (-1) ** (tick // 25)
        if tick > 0:
            (far, fast), pushes = self.errors(p, ways), []
            self.estimates[tick] = p - far, v - fast
            for i, memory in enumerate(self.memories):
                memory.plans[memory.stored].age = tick
                believe(self.known, time, p[i] - far[i], v[i] - fast[i])
                push, is_allowed = certificate.follow(self.known, memory)
                pushes.append(push)
                self.allowed.append(is_allowed)
            self.line.append(np.array(pushes))
        push = self.line[tick]
        return (push + self.theta * size(push) * ways) / TICK + self.world.errors.disturbance * ways


def flown(case, **worse):
    """The adversaries, their flight to the tube's end, and each leg's used radius and speed."""
    guard, pushes, margin = tried(case)
    assert margin > 0.0
    certificate.adopt(guard.memory)
    them = Adversaries(guard, pushes, **worse)
    legs = them.plan.legs[: them.plan.leg_count]
    ticks = int((legs[-1].time + legs[-1].duration) / TICK + 1 - 1e-6)
    flight = fly(them.world, 0.0, *them.start(), ticks, them)
    used = [[share.max() for share in shares(them.world, leg, *flight)] for leg in legs]
    return them, flight, np.array(used)


def pushes_of_the_page(them):
    """What the page says is sent in each tick after the plan's command, given the estimates."""
    plan, bounds, delay = them.plan, them.bounds, them.world.errors.delay
    sent = [np.zeros(3)] * plan.coast + [plan.burn_push] * plan.burn + [np.zeros(3)] * delay
    first = 1 + len(sent)
    for look in itertools.count():
        is_hold, tick = look >= plan.trims, 1 + len(sent)
        ticks = plan.hold_ticks if is_hold else plan.trim_ticks[look]
        if tick not in them.estimates or ticks == 0:
            return [np.broadcast_to(push, (CRAFT, 3)) for push in sent[: len(them.estimates)]]
        (p, v), e = them.estimates[tick], plan.escape
        c = plan.anchor + (tick - first) * TICK * e
        push = -bounds.trim.share * (v - e)
        if is_hold:
            drift = np.array(modelled_drift(them.world, bounds, vector(c), vector(e)))
            push = -bounds.hold.share * (v - e + plan.gain * (p - c))
            push -= (ticks + delay) * TICK * drift
        parts = np.floor(size(push) / bounds.spare_push) + 1
        sent += [spread(push, parts, i, bounds.pulse) * (i < parts) for i in range(ticks + delay)]


@pytest.mark.parametrize("name", CASES)
def test_a_stored_plan_keeps_the_craft_in_its_legs_until_the_episode_is_over(name, monkeypatch):
    def unclipped(push, most):
        assert size(np.array(push)) <= most
        return push

    monkeypatch.setattr(certificate, "into_ball", unclipped)
    case = CASES[name]
    them, (times, p, v), used = flown(case)
    world, legs = them.world, them.plan.legs[: them.plan.leg_count]
    assert used.max() <= 1.0
    assert used.max(axis=0).min() > 0.8
    assert all(them.allowed)

    sent = np.array(them.line)
    assert size(sent).max() <= world.max_thrust * TICK / world.mass * (1.0 + 1e-12)
    assert np.all((sent == 0.0) | (abs(sent) * world.mass >= world.errors.minimum_impulse))
    # A tube has room to spare, so a craft that flew another law might stay in it too.
    page = pushes_of_the_page(them)
    np.testing.assert_allclose(sent[world.errors.delay + 1 :][: len(page)], page, atol=1e-13)

    ends = [world.errors.delay * TICK] + [leg.time + leg.duration for leg in legs]
    assert [leg.time for leg in legs] == pytest.approx(ends[:-1])
    if case.ending == "time":
        assert ends[-1] == pytest.approx(world.horizon_ticks * TICK + 30.0)
    elif case.ending == "range":
        assert np.all(p[-1, :, 0] < -world.max_range)
    else:
        assert np.all(p[-1, :, 0] > 0.0)
        touch = (p[:, :, 0] >= 0.0).argmax(axis=0), np.arange(CRAFT)
        assert size(v[touch]).max() <= world.docking_speed
        assert abs(p[touch][:, 1] - times[touch[0]] * world.port_velocity[1]).max() <= 0.3


@pytest.mark.parametrize("name", ["weak thrust", "the coarsest pulses in space"])
def test_a_burn_fits_in_the_thrust_whichever_way_the_drift_pulls(name):
    case, rng, used = CASES[name], np.random.default_rng(10), []
    guard, _, _ = tried(case)
    known, memory, bounds = guard.known, guard.memory, guard.memory.bounds
    ahead, plan = certificate.forecast(known, memory, guard.queue), memory.plans[1 - memory.stored]
    for change in rng.uniform(0.0, 30.0 * bounds.full_push, (300, 1)) * directions(rng, 300):
        plan.escape = np.array(ahead.end.velocity) + change
        certificate.test(known, memory, ahead, vector(np.zeros(3)), 0.0)
        used.append(size(plan.burn_push) / bounds.full_push)
    assert 0.8 < np.max(used) <= 1.0


@pytest.mark.parametrize(
    ("name", "worse"),
    [
        ("thrust error", {"theta": 0.1}),
        ("fine pulses", {"noise": 1.05}),
        ("exact but late", {"delay": 1}),
    ],
)
def test_an_understated_bound_lets_the_craft_out_of_its_legs(name, worse):
    _, _, used = flown(CASES[name], **worse)
    assert used[:, 0].max() > 1.0


def test_an_estimate_outside_the_tube_is_not_allowed():
    them, _, _ = flown(CASES["exact but late"], delay=1)
    assert not all(them.allowed)


@pytest.mark.filterwarnings("ignore:invalid value")  # Bounds are infinite without authority.
@pytest.mark.parametrize(
    "change",
    [
        {"velocity": (0.06, 0.0, 0.0)},  # too fast a contact
        {"velocity": (0.035, 0.02, 0.0)},  # through the cone
        {"fields": PORT | {"disturbance": 0.06}, "coast": 0},  # no authority
    ],
)
def test_an_unsafe_plan_does_not_pass(change):
    _, _, margin = tried(CASES["a coast into the port"]._replace(**change))
    assert margin <= 0.0
