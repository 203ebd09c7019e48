"""The simulation in three dimensions against two satellites in an inertial frame."""

from dataclasses import replace

import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.sim.layout import value_ranges
from rtvcbf_gym.studies.audit import AuditSettings, cases, recheck
from rtvcbf_gym.studies.audit.inertial import fired, fly_inertial
from rtvcbf_gym.studies.common.rollout import started_fleet
from tests.helpers import ROOT

ORBITS = {
    "low": {"mean_anomaly_deg": 40.0},
    "eccentric": {"semi_major_axis": 2.5e7, "eccentricity": 0.72, "mean_anomaly_deg": -1.0},
}
STARTS = np.array([[-3000, 150, -200, -1, 0.2, 0.5], [-60, 2, 5, -0.1, 0.05, -0.02]])
SECONDS = 120


@pytest.mark.parametrize("orbit", ORBITS)
@pytest.mark.parametrize(("approach", "other"), [("r-bar", "v-bar"), ("v-bar", "r-bar")])
def test_commands_move_the_craft_as_they_move_a_second_satellite(approach, other, orbit):
    scenario = Scenario(
        dimensions=3,
        approach=approach,
        orbit=ORBITS[orbit],
        max_range=1e4,
        thrusters={"delay": 0.3, "minimum_impulse": 0.0123},
    )
    fleet = started_fleet(
        range(2), scenario=scenario, perturbation="none", terminate_on_violation=False
    )
    fleet.restart([0, 1], states=list(STARTS))
    actions = np.random.default_rng(1).uniform(-0.5, 0.4, (SECONDS, 2, 3))
    states = []
    for action in actions:
        fleet.step(action)
        states.append(fleet.simulation.batch.vectors[:, :6].copy())
    assert (fleet.simulation.batch.logs["time"] == SECONDS).all()

    # Nothing of the simulation goes in: the forces follow from the actions alone.
    commands = scenario.max_thrust * np.repeat(actions, 10, axis=0)
    forces = np.stack([fired(scenario, commands[:, i]) for i in range(2)], axis=1)
    anomaly = np.full(2, np.radians(scenario.orbit.mean_anomaly_deg))

    def gaps(scenario, seconds):
        flight = fly_inertial(scenario, anomaly, STARTS, forces[: 10 * seconds], 1)
        theirs = np.array([np.hstack([p, v]) for _, p, v in flight])[9::10]
        return np.abs(theirs - states[:seconds])

    found = gaps(scenario, SECONDS)
    assert found[..., :3].max() < 1e-6 and found[..., 3:].max() < 1e-8
    assert gaps(scenario.replace(approach=other), 5).max() > 1e-3


def test_a_command_waits_and_adds_up_until_it_can_fire():
    scenario = Scenario(thrusters={"delay": 0.2, "minimum_impulse": 0.25})
    pulses = fired(scenario, np.tile([1.0, -3.0], (6, 1)))
    np.testing.assert_allclose(pulses.T, [[0, 0, 0, 0, 3, 0], [0, 0, -3, -3, -3, -3]])


@pytest.mark.parametrize(
    "left_out",
    [
        {"thrusters": {"delay": 0.2}},
        {"thrusters": {"minimum_impulse": 0.00055}},
        {"disturbance": 0},
    ],
)
def test_the_recheck_needs_each_error_of_the_thrusters_to_explain_the_forces(left_out):
    scenario = Scenario.load(ROOT / "tests/studies/short-field.toml").replace(horizon=5.0)
    # The guard sends only whole pulses, so under it the minimum impulse would change nothing.
    setup = AuditSettings(scenario=scenario, shield="rtvcbf").setup(0.0, "random")
    gentle = np.random.default_rng(0).uniform(-0.02, 0.02, (5, 3))
    case = cases.Case(setup, "gentle", value_ranges(scenario)[0], gentle)
    found = recheck.recheck([case])
    assert found["largest_gap"] < 1e-6 and found["unexplained_force"] < 1e-12
    simpler = cases.Case(replace(setup, scenario=scenario.replace(**left_out)), "", [], [])
    assert recheck._unexplained_force(simpler, recheck._trace(case)) > 1e-5
