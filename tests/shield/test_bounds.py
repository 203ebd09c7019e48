"""Lines 1 to 6 of docs/proof.md: the bounds on one tick, and on the backup law."""

import math

import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.physics.dynamics import drift, frame_of
from rtvcbf_gym.physics.orbit import start_orbit
from rtvcbf_gym.shield import laws
from rtvcbf_gym.shield.bounds import REACH
from rtvcbf_gym.support.jit import view
from rtvcbf_gym.support.vectors import columns
from tests.shield.rig import (
    CASES,
    DT,
    attack,
    case,
    directions,
    guarded_fleet,
    into_ball,
    size,
    virtual_velocity,
)

ECCENTRIC = {"semi_major_axis": 2.6e7, "eccentricity": 0.72}


@pytest.mark.parametrize("approach", ["r-bar", "v-bar"])
@pytest.mark.parametrize("anomaly", [None, -20, 0, 30, 170])
def test_line_1_bounds_the_drift_up_to_the_horizon_and_is_nearly_reached(approach, anomaly):
    orbit = {} if anomaly is None else ECCENTRIC | {"mean_anomaly_deg": anomaly}
    scenario = Scenario(dimensions=3, approach=approach, orbit=orbit, horizon=3000)
    batch, rng = guarded_fleet(scenario, 0.5, 1).simulation.batch, np.random.default_rng(0)
    world, target = view(batch.world[0]), view(batch.crafts["target"][0])
    bounds, first = view(batch.memories["bounds"][0]), target.first_mean_anomaly
    shares = []
    for p, v in zip(directions(rng, 250, 3), directions(rng, 250, 3), strict=True):
        p, v = p * REACH ** rng.random(), v * 10 ** rng.uniform(-4, 1)
        start_orbit(world, target, first + world.mean_motion * 3000 * rng.random())
        allowed = (bounds.j0_per_metre * size(p) + bounds.j1 * size(v)) / DT
        shares.append(size(drift(world, frame_of(target), p, v)) / allowed)
    assert 0.8 < max(shares) <= 1


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("perturbation", ["anti-brake", "random"])
def test_line_2_bounds_the_virtual_velocity_after_a_tick(name, perturbation):
    scenario, theta = case(name)
    fleet = guarded_fleet(scenario, theta, 20, policy_period=0.1, perturbation=perturbation)
    batch, policy, most = fleet.simulation.batch, attack(fleet), 0.0
    bounds, per_newton = batch.memories["bounds"], DT / scenario.mass
    for _ in range(60):
        before, queue = virtual_velocity(fleet), columns(batch.lines["u"])
        speed, reach = (size(columns(batch.crafts[key])) for key in ("velocity", "position"))
        fleet.step(policy())
        push = per_newton * (queue[:, 0] if queue.size else columns(batch.ticks["u"]))
        reach = np.maximum(reach, size(columns(batch.crafts["position"])))
        allowed = bounds["theta_bar"] * (size(push) + bounds["grain"]) + bounds["j1"] * speed
        allowed += bounds["j0"] + bounds["j0_per_metre"] * reach
        share = size(virtual_velocity(fleet) - before - push) / allowed
        most = max(most, share[batch.logs["outcome"] == 0].max())
        unfired = size(columns(batch.crafts["unfired"])) / scenario.mass
        assert (unfired <= bounds["grain"]).all()
    assert 0.5 < most <= 1


def worst_error(rng, bound, noise, most_push, theta):
    """The largest |s + push| + theta |push| over many s and errors of its estimate."""
    s = bound * directions(rng, 4000, 2) * np.minimum(1, rng.uniform(0, 2, (4000, 1)))
    push = into_ball(-(s + noise * directions(rng, 4000, 2)), most_push)
    return (size(s + push) + theta * size(push)).max()


@pytest.mark.parametrize("share", [0.02, 0.2, 0.6, 1.0])
@pytest.mark.parametrize("noise", [0.0, 0.3, 0.7, 0.95])
def test_line_3_bounds_what_a_noisy_push_leaves(share, noise):
    worst = worst_error(np.random.default_rng(1), 1.0, noise, share, 0.5)
    assert 0.85 < worst / laws.phi(share, 0.5, noise) <= 1 + 1e-12


def laid_tubes(name, steps=40):
    """The plans that the guard holds during hostile flights."""
    fleet = guarded_fleet(*case(name), 10)
    batch, policy = fleet.simulation.batch, attack(fleet)
    for step in range(steps):
        fleet.step(policy())
        for memory in batch.memories[batch.logs["outcome"] == 0][step % 10 :: 10]:
            yield view(memory["plan"]), view(memory["bounds"]), view(batch.world[0]).errors


@pytest.mark.parametrize("name", CASES)
def test_lines_4_and_5_keep_the_speed_error_within_its_schedule(name):
    """The noise and the push of one tick are written out here from their definitions."""
    rng = np.random.default_rng(2)
    for tube, bounds, errors in laid_tubes(name):
        law, age = tube.law, rng.uniform(0, tube.duration)
        theta, mu, d, k = bounds.theta_bar, bounds.grain, bounds.delay, law.gain
        sigma, x = tube.sigma + tube.sigma_rate * age, tube.top_excess * rng.random() ** 3
        centre = columns(tube.anchor + age * tube.velocity)
        reach, bound = size(centre) + tube.room + tube.widening * age, sigma + x
        j0 = bounds.j0 + bounds.j0_per_metre * reach

        earlier = [bound / law.contraction**back for back in range(1, d + 1)]
        queued = sum(min(bounds.full_push, law.share * then) for then in earlier)
        blur = errors.velocity + errors.velocity_per_metre * reach + mu + theta * queued
        blur += d * (theta * mu + j0 + bounds.j1 * tube.top_speed)
        noise = blur + k * (
            errors.position + errors.position_per_metre * reach + d * DT * (blur + mu)
        )
        pull = sigma + mu + max(0, -tube.widening) if k else 0
        off_ray = bound + pull + mu
        after = worst_error(rng, bound, noise, min(bounds.full_push, law.share * bound), theta)
        after += theta * mu + j0 + bounds.j1 * (tube.speed + off_ray) + k * DT * off_ray
        after += abs(tube.sigma_rate) * DT
        next_x = max(law.contraction * x, x - tube.braking * DT)
        assert after <= sigma + tube.sigma_rate * DT + next_x + 1e-15


@pytest.mark.parametrize("name", CASES)
def test_line_6_bounds_the_distance_that_an_excess_adds_and_is_nearly_reached(name):
    for tube, _, _ in laid_tubes(name, 6):
        x, travel, q = tube.top_excess, 0.0, tube.law.contraction
        while q * x <= x - tube.braking * DT and x > 0:
            x, travel = x - tube.braking * DT, travel + DT * (x - tube.braking * DT / 2)
        travel += DT * x * (1 + q) / 2 / (1 - q)  # The rest is a geometric series.
        bound = laws.transient(tube.law, tube.braking, tube.top_excess)
        assert 0.6 * bound <= travel <= bound * (1 + 1e-9)
        length = bound + (0.5 * DT + 2.0) * tube.top_excess
        solved = laws.largest_excess(tube.law, tube.braking, 2.0, length)
        assert solved == pytest.approx(tube.top_excess)


def test_a_far_perigee_costs_nothing_while_the_target_is_near_its_apogee():
    def tide(**orbit):
        scenario = Scenario(orbit=orbit, start={"x": -10}, port={"vy": 0})
        return guarded_fleet(scenario, 0.5, 1).simulation.batch.memories["bounds"]["j0_per_metre"][
            0
        ]

    apogee = 2.6e7 * 1.72
    assert tide(**ECCENTRIC, mean_anomaly_deg=178) < 1.3 * tide(semi_major_axis=apogee)
    assert tide(**ECCENTRIC, mean_anomaly_deg=-1) > 200 * tide(semi_major_axis=apogee)
    assert math.isclose(tide(semi_major_axis=apogee), 3 * 3.986e14 / apogee**3 * DT, rel_tol=0.01)
