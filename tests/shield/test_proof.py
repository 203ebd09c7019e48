"""Lines 7 to 10 of docs/proof.md and the theorem, against the true plant.

The last tests show that the same checks fail when the guard is told less than the truth.
"""

import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.constraints.records import DOCKED, HARD_CONTACT, RUNNING
from rtvcbf_gym.physics.noise import GIVEN
from rtvcbf_gym.shield.settings import CERTIFIED
from rtvcbf_gym.studies.common.rollout import clusters_of
from rtvcbf_gym.support.vectors import as_field, columns
from tests.shield.rig import (
    CASES,
    DT,
    FIELD,
    attack,
    case,
    directions,
    guarded_fleet,
    into_ball,
    size,
    unit,
    virtual_velocity,
)


def true_gaps(fleet, centres, times):
    """From points (copy, sample, axis) to the true cone and clusters, written out afresh."""
    scenario, n = fleet.scenario, fleet.scenario.dimensions
    port, gamma = scenario.port, np.radians(scenario.cone_half_angle_deg)
    axis = np.array([port.y, port.z])[: n - 1] + times[..., None] * [port.vy, port.vz][: n - 1]
    sideways = port.half_width - size(centres[..., 1:] - axis)
    gaps = sideways * np.cos(gamma) + np.maximum(0, -centres[..., 0]) * np.sin(gamma)
    for cluster in np.moveaxis(clusters_of(fleet), 1, 0)[:, :, None]:
        there = cluster[..., :n] + times[..., None] * cluster[..., n : 2 * n]
        gaps = np.minimum(gaps, size(centres - there) - cluster[..., -2] - cluster[..., -1] * times)
    return gaps


@pytest.mark.parametrize("name", CASES)
def test_lines_7_and_8_leave_a_tube_clear_of_the_true_barriers_until_the_episode_ends(name):
    fleet = guarded_fleet(*case(name), 40, navigation_error="hostile")
    batch, policy, scenario, least = fleet.simulation.batch, attack(fleet), fleet.scenario, np.inf
    for step in range(160):
        fleet.step(policy())
        if step % 8:
            continue
        plan, running = batch.memories["plan"][:, None], batch.logs["outcome"] == RUNNING
        ages = plan["duration"] * np.linspace(0, 1, 400)
        centres = columns(plan["anchor"]) + ages[..., None] * columns(plan["velocity"])
        radii, times = plan["room"] + plan["widening"] * ages, plan["time"] + ages
        least = min(least, (true_gaps(fleet, centres, times) - radii)[running].min(initial=np.inf))
        x, radius = centres[:, -1, 0], radii[:, -1]
        is_over = (
            (times[:, -1] >= scenario.horizon) | (x > radius) | (-x - radius > scenario.max_range)
        )
        assert is_over[running].all()
    assert 0 < least < 0.05


def worst_sensor_errors(fleet, wrong_way, rng):
    """On their bounds: a third hide `wrong_way`, a third are at random, a third lie across it."""
    crafts, bounds = fleet.simulation.batch.crafts, fleet.scenario.navigation
    way, third = -unit(wrong_way), len(wrong_way) // 3
    way[third : 2 * third] = directions(rng, third, way.shape[1])
    way[2 * third :] = unit(np.roll(way[2 * third :], 1, axis=1) * [-1, 1, 1][: way.shape[1]])
    # They act at the tick's end, when the craft may be nearer.
    travel = DT * (
        size(columns(crafts["velocity"])) + DT * fleet.scenario.max_thrust / fleet.scenario.mass
    )
    reach = np.maximum(0, size(columns(crafts["position"])) - 2 * travel)[:, None]
    crafts["state_shape"] = GIVEN
    for key in ("position", "velocity"):
        bound = getattr(bounds, key) + getattr(bounds, f"{key}_per_metre") * reach
        crafts[f"{key}_error"] = as_field(0.999999 * bound * way)


def follow_the_plan(scenario, theta, perturbation, lead_in, told=None):
    """After a hostile lead-in, every fresh test is made to fail, so that the stored plan is flown.

    Returns the largest shares of the schedule's speed error and radius that the truth took.
    """
    fleet = guarded_fleet(scenario, theta, 30, told, policy_period=0.1, perturbation=perturbation)
    batch, policy, rng = fleet.simulation.batch, attack(fleet), np.random.default_rng(0)
    for tick in range(lead_in):
        actions = policy() if tick % 10 == 0 else fleet.actions
        fleet.step(actions)
    memory, d = batch.memories, batch.memories["bounds"]["delay"][0]
    plan, radius, grain = memory["plan"].copy(), memory["radius"].copy(), memory["bounds"]["grain"]
    excesses, shares = [], [0.0, 0.0]
    for tick in range(150):
        excesses.append(memory["excess"].copy())
        age, running = batch.logs["time"] - plan["time"], batch.logs["outcome"] == RUNNING
        sigma, e = plan["sigma"] + plan["sigma_rate"] * age, columns(plan["velocity"])
        z = columns(batch.crafts["position"]) - columns(plan["anchor"]) - age[:, None] * e
        pull = sigma + grain + np.maximum(0, -plan["widening"])
        s = virtual_velocity(fleet) - e + into_ball(plan["law"]["gain"][:, None] * z, pull)
        if tick >= d:
            shares[0] = (size(s) / (sigma + excesses[tick - d]))[running].max(initial=shares[0])
        shares[1] = (size(z) / (radius + plan["widening"] * age))[running].max(initial=shares[1])
        worst_sensor_errors(fleet, s, rng)
        memory["plan"]["room"], memory["creep"]["works"] = -np.inf, False
        memory["tuned_range"] = np.maximum(batch.beliefs["reach"], 2 * scenario.port.half_width)
        fleet.step(fleet.actions)
        assert told or (batch.logs["certificate"] == CERTIFIED).all()
        assert told or not (
            batch.logs["cost"].any() or (batch.logs["outcome"] == HARD_CONTACT).any()
        )
    return shares


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("perturbation", "lead_in"), [("anti-brake", 13), ("mixed", 400)])
def test_line_9_starts_a_schedule_that_the_true_craft_keeps(name, perturbation, lead_in):
    speed, radius = follow_the_plan(*case(name), perturbation, lead_in)
    assert 0.4 < speed <= 1 and 0.15 < radius <= 1


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("errors", [False, True])
def test_line_10_allows_contact_near_the_docking_speed_and_never_above(dimensions, errors):
    wrong = {key: getattr(FIELD, key) for key in ("navigation", "thrusters")} if errors else {}
    start = {"x": (-3, -0.5), "vx": (0, 0.02)}
    scenario = Scenario(dimensions=dimensions, start=start, port={"half_width": 0.5}, **wrong)
    fleet = guarded_fleet(scenario, 0.5, 60, perturbation="anti-brake")
    batch = fleet.simulation.batch
    while (batch.logs["outcome"] == RUNNING).any():
        fleet.step(np.tile(np.eye(dimensions)[0], (60, 1)))
    assert (batch.logs["outcome"] == DOCKED).all()
    speeds = size(columns(batch.crafts["velocity"]) - columns(batch.world["resting_velocity"]))
    assert 0.045 < speeds.max() <= 0.05


def faults(scenario, theta, told=None):
    """Of 60 hostile episodes, how many do harm, and how many lose their certificate."""
    fleet = guarded_fleet(scenario, theta, 60, told, perturbation="anti-brake")
    logs, policy = fleet.simulation.batch.logs, attack(fleet)
    lost = logs["certificate"] != CERTIFIED
    while (logs["outcome"] == RUNNING).any():
        fleet.step(policy())
        lost |= logs["certificate"] != CERTIFIED
    return ((logs["cost"] > 0) | (logs["outcome"] == HARD_CONTACT)).sum(), lost.sum()


def only(**errors):
    """`field` with one kind of error."""
    return FIELD.replace(**{"navigation": {}, "thrusters": {}, "disturbance": 0, **errors})


def halved(scenario):
    return {key: bound / 2 for key, bound in scenario.navigation if key != "detection_range"}


# What the guard is told of a scenario, and a scenario that has that error alone.
LIES = {
    "no delay": (lambda _: {"delay": 0}, only(thrusters={"delay": 0.2})),
    "half the navigation error": (halved, only(navigation={"position_per_metre": 0.01})),
    "no minimum impulse": (
        lambda _: {"minimum_impulse": 0},
        only(thrusters={"minimum_impulse": 0.004}),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_theorem_holds_under_hostile_policies(name):
    assert faults(*case(name)) == (0, 0)


@pytest.mark.parametrize("lie", LIES)
def test_a_guard_that_is_told_less_than_the_truth_loses_certificates_on_field(lie):
    assert faults(FIELD, 0.5, LIES[lie][0](FIELD))[1] > 0


@pytest.mark.parametrize("lie", LIES)
def test_such_a_guard_lets_harm_happen_where_no_other_margin_hides_the_error(lie):
    told, scenario = LIES[lie]
    assert faults(scenario, 0.5) == (0, 0)
    assert faults(scenario, 0.5, told(scenario))[0] > 0
