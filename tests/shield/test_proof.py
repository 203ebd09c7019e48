"""Each numbered line of docs/proof.md, against the true plant.

A check takes a `weaken` function. The last tests show that the checks fail on a weakened guard.
"""

import math
from typing import NamedTuple

import numpy as np
import pytest
from rtvcbf_gym.studies.rollout import fly, started_fleet, violated

from experiments.missions import generate
from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.dynamics import drift, frame_of
from rtvcbf_gym.physics.orbit import start_orbit
from rtvcbf_gym.shield import certificate
from rtvcbf_gym.shield.bounds import backup_within, drift_at_rest, reach_at
from rtvcbf_gym.shield.guard import (
    Situation,
    assess,
    backup_for,
    backup_slack,
    nearest_passing,
    slack,
)
from rtvcbf_gym.sim.layout import view
from rtvcbf_gym.sim.records import HARD_CONTACT
from rtvcbf_gym.studies import hostile

DT = 0.1
CASES = [("random", 0.0), ("random", 0.5), ("random", 0.9), ("eccentric-orbit", 0.75), 0, 3, 7, 12]
every_case = pytest.mark.parametrize("case", CASES, ids=str)


def overestimate_braking(shields):
    shields["full_push"] *= 1.5


def leave_the_lag_out_of_the_tube(shields):
    shields["lag"] = 0.0


def leave_theta_out_of_the_prediction(shields):
    shields["theta_bar"] -= shields["theta"]


class Rig(NamedTuple):
    """An unshielded plant that steps one tick at a time, and a guard's constants for it."""

    fleet: object
    world: object
    shield: object
    crafts: object
    rng: object

    def tick(self, push):
        action = push * self.world.mass / (self.world.max_thrust * DT)
        self.fleet.step(np.column_stack([action.real, action.imag]))

    def backup(self, escape=0j):
        """One that holds anywhere in range."""
        return backup_within(self.world, self.shield, escape, self.world.max_range)

    def disc(self, radius):
        count = len(self.crafts)
        edge = np.minimum(1, 1.3 * self.rng.random(count))
        return radius * edge * np.exp(1j * self.rng.uniform(0, 7, count))

    def at(self, i):
        craft = view(self.crafts)[i]
        barriers = view(self.fleet.simulation.batch.barriers)[i]
        return Situation(self.world, self.shield, craft, barriers, abs(craft.velocity))


def rig(case, perturbation, weaken=None, count=60):
    scenario, theta = generate(case) if isinstance(case, int) else case
    keywords = {"scenario": scenario, "theta": theta, "perturbation": perturbation}
    shields = started_fleet([0], shield="guarded", **keywords).shield.records
    if weaken:
        weaken(shields)
    fleet = started_fleet(range(count), policy_period=DT, terminate_on_violation=False, **keywords)
    batch = fleet.simulation.batch
    return Rig(
        fleet, view(batch.world)[0], view(shields)[0], batch.crafts, np.random.default_rng(0)
    )


def scatter(rig, velocities, nearness=None):
    """Restart each copy with its velocity, anywhere in the cone; debris is no obstacle to that."""
    simulation, count = rig.fleet.simulation, len(rig.crafts)
    values = np.array([simulation.draw(rig.rng) for _ in range(count)])
    x = -rig.world.max_range * (rig.rng.uniform(0.3, 0.8, count) if nearness is None else nearness)
    width = rig.world.port_half_width - rig.world.cone_slope * x
    y = rig.world.port_y + rig.rng.uniform(-1, 1, count) * width
    values[:, 3:7] = np.column_stack([x, y, velocities.real, velocities.imag])
    rig.fleet.start_from(values)


@every_case
@pytest.mark.parametrize("share", [0.05, 1.0])
def test_line_1_bounds_the_drift_everywhere_on_the_orbit(case, share):
    r = rig(case, "none", count=200)
    world, craft, depth = r.world, view(r.crafts)[0], share * r.world.max_range
    reach = reach_at(world, r.shield, depth)
    assert reach > math.hypot(depth, world.port_half_width + world.cone_slope * depth)
    d0, d1 = drift_at_rest(r.shield, reach), r.shield.j1 / (1 + r.shield.j1) / DT
    shares = []
    for p, v in zip(r.disc(reach), r.disc(1.0) * r.rng.integers(0, 2, 200), strict=True):
        start_orbit(world, craft, r.rng.normal(0, 1) * r.rng.integers(0, 2))
        shares.append(abs(drift(frame_of(craft), p, v)) / (d0 + d1 * abs(v)))
    assert 0.8 < max(shares) <= 1.0


def check_prediction(case, perturbation, weaken=None):
    r = rig(case, perturbation, weaken)
    scatter(r, r.disc(r.backup().top_excess))
    for _ in range(5):
        before, pushes = (
            r.crafts["velocity"].copy(),
            r.disc(r.shield.full_push) * r.rng.random() ** 4,
        )
        r.tick(pushes)
        for v, after, push in zip(before, r.crafts["velocity"], pushes, strict=True):
            assert abs(after - v - push) <= certificate.spread(
                r.shield, r.backup().j0, abs(v), push
            )


@every_case
@pytest.mark.parametrize("perturbation", ["random", "anti-brake"])
def test_lines_2_and_3_contain_the_velocity_after_a_tick(case, perturbation):
    check_prediction(case, perturbation)


def check_tube(case, perturbation, weaken=None):
    r = rig(case, perturbation, weaken, count=24)
    s, b, escapes = r.shield, r.backup(), r.disc(r.shield.escape_speed)
    scatter(r, escapes + r.disc(min(b.top_excess, 12 * b.braking) + b.creep))
    start = r.crafts["position"].copy()

    def excess():
        return np.maximum(0, abs(r.crafts["velocity"] - escapes) - b.creep)

    radius = certificate.tube_radius(s, b, excess())
    for tick in range(1, 250):
        before = excess()
        pairs = zip(r.crafts["velocity"], escapes, strict=True)
        r.tick(np.array([certificate.backup_push(s, v, escape) for v, escape in pairs]))
        live = r.fleet.simulation.batch.logs["outcome"] == 0
        assert (excess() <= np.maximum(s.contraction * before, before - b.braking * DT))[live].all()
        strayed = abs(r.crafts["position"] - start - escapes * tick * DT)
        left = certificate.tube_radius(s, b, excess())
        assert (strayed + left <= radius + b.creep * tick * DT)[live].all()
    assert live.sum() > 12


@every_case
@pytest.mark.parametrize("perturbation", ["anti-brake", "sideways", "mixed"])
def test_lines_4_and_5_keep_the_backup_law_in_its_tube(case, perturbation):
    check_tube(case, perturbation)


@every_case
def test_lines_6_to_8_give_the_widest_clear_tube(case):
    r = rig(case, "none", count=40)
    scatter(r, r.disc(0.0))
    world, found = r.world, 0
    escapes = r.disc(r.shield.escape_speed) * r.rng.random(40) ** 3
    aimed = 1j * world.port_y - r.crafts["position"]
    escapes[::3] = (0.8 * r.shield.escape_speed * aimed / abs(aimed) + 1j * world.port_vy)[::3]
    t = np.linspace(0, world.horizon_ticks * DT, 60_001)
    for i, escape in enumerate(escapes):
        at = r.at(i)
        backup = backup_within(world, r.shield, escape, -at.craft.position.real * (1 + i / 50))
        room = certificate.room(world, at.craft, at.barriers, backup, -math.inf)
        if room < 0:
            continue
        found += 1
        p, reach = at.craft.position + escape * t, room + certificate.KEEP_OFF + backup.creep * t
        axis = world.port_y + world.port_vy * t
        walls = world.port_half_width - world.cone_slope * p.real - abs(p.imag - axis)
        gaps = [walls / math.hypot(1, world.cone_slope) - reach]
        gaps += [p.real + backup.depth - reach] * int(backup.depth < world.max_range)
        gaps += [
            abs(p - b.origin - b.velocity * t) - b.first_radius - b.growth * t - reach
            for b in at.barriers[2:]
        ]
        least = np.min(gaps, axis=0)[p.real - reach <= 0].min()
        assert -1e-12 <= least < 2e-3 * r.shield.escape_speed / 0.045
    assert found >= 3


def test_line_8_lets_the_tube_end_at_the_port_before_a_cluster_arrives():
    sweep = {"x": 100, "y": 0, "vx": -0.5, "radius": 4}
    wide = Scenario(debris=[sweep], start={"x": -7}, port={"half_width": 50, "vy": 0})
    r = rig((wide, 0.0), "none", count=1)
    at, backup = r.at(0), r.backup(0.04 + 0j)
    # The cluster's edge, at 96 - 0.5 t, meets the front of the tube as its back leaves the port.
    advance = 0.04 - backup.creep
    time = (96 + 2 * 7) / (0.5 + 2 * 0.04)
    room = certificate.room(r.world, at.craft, at.barriers, backup, 0.0)
    assert room == pytest.approx(advance * time - 7 - certificate.KEEP_OFF, abs=1e-9)


def check_induction(case, perturbation, weaken=None):
    """Ride the edge of the certified set, with the escape velocity held fixed."""
    r = rig(case, perturbation, weaken, count=60)
    s, world, logs = r.shield, r.world, r.fleet.simulation.batch.logs
    at_port = np.arange(60) % 2 == 0  # These ram the port, and the others a wall.
    scatter(r, r.disc(0.0), np.where(at_port, 10 ** r.rng.uniform(-3, -1.5, 60), 0.7))
    aimed = 1j * world.port_y - r.crafts["position"]
    escapes = (
        0.9 * s.escape_speed * r.rng.random(60) * aimed / abs(aimed) * np.where(at_port, 1, -1)
    )
    escapes += 1j * np.clip(world.port_vy, -0.1 * s.escape_speed, 0.1 * s.escape_speed)
    wishes = s.full_push * np.where(at_port, 1, 1j * np.sign(-aimed.imag))
    backups = [backup_for(r.at(i), escapes[i]) for i in range(60)]
    held = [i for i in range(60) if backup_slack(r.at(i), assess(r.at(i), backups[i], 0.0)) >= 0]
    held = held[:12]
    assert len(held) >= 5
    for _ in range(150):
        pushes, limits = np.zeros(60, complex), np.full(60, np.inf)
        for i in (i for i in held if logs["outcome"][i] == 0):
            at = r.at(i)
            escape = assess(at, backups[i], 0.0)
            assert backup_slack(at, escape) >= 0
            pushes[i], limits[i] = wishes[i], escape.limit
            if slack(at, escape, wishes[i]) < 0:
                backup = certificate.backup_push(s, at.craft.velocity, escapes[i])
                pushes[i] = nearest_passing(at, escape, wishes[i], backup)
        r.tick(pushes)
        assert (abs(r.crafts["velocity"] - escapes) <= limits)[logs["outcome"] == 0].all()
        assert not logs["cost"][held].any()
        assert HARD_CONTACT not in logs["outcome"][held]


@pytest.mark.parametrize("case", CASES[:6], ids=str)
@pytest.mark.parametrize("perturbation", ["anti-brake", "worst-nearest"])
def test_lines_9_and_10_leave_a_backup_that_passes_after_any_push_that_passes(case, perturbation):
    check_induction(case, perturbation)


def check_attacks(weaken=None):
    for policy in ("ram-debris", "ram-port", "ram-wall"):
        fleet = started_fleet(
            range(100),
            shield="guarded",
            theta=0.9,
            perturbation="anti-brake",
        )
        if weaken:
            weaken(fleet.shield.records)
        columns = fly(
            fleet, hostile.hostile_policy(policy, fleet, np.random.default_rng(0))
        ).columns()
        assert not violated(columns).any()
        assert "hard_contact" not in columns["outcome"]
        assert not columns["uncertified_steps"].any()


def test_hostile_policies_never_cost_the_guard_its_certificate():
    check_attacks()


@pytest.mark.parametrize(
    ("weaken", "check"),
    [
        (overestimate_braking, check_tube),
        (overestimate_braking, check_induction),
        (leave_theta_out_of_the_prediction, check_prediction),
        (leave_theta_out_of_the_prediction, check_induction),
    ],
)
def test_a_weakened_guard_fails_the_checks_of_its_bounds(weaken, check):
    with pytest.raises(AssertionError):
        check(("random", 0.9), "anti-brake", weaken)


@pytest.mark.parametrize(
    "weaken", [leave_the_lag_out_of_the_tube, leave_theta_out_of_the_prediction]
)
def test_a_weakened_guard_fails_under_attack(weaken):
    with pytest.raises(AssertionError):
        check_attacks(weaken)
