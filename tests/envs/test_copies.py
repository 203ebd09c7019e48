"""No copy of a batch may feel its neighbours, or its place among them."""

import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.constraints.records import RUNNING
from rtvcbf_gym.sim.kernels import step_copies
from rtvcbf_gym.studies.common.rollout import started_fleet

FIELD = Scenario.load("field")
NEAR_SIGHTED = FIELD.replace(navigation=dict(FIELD.navigation) | {"detection_range": 1.0})
# Its copies lie on both sides of the distance at which the drift changes its form.
FAR = Scenario(start={"x": (-500, -200)}, max_range=1000)


def flight(seeds, thetas, actions, **keywords):
    fleet, steps = started_fleet(seeds, theta=thetas, **keywords), []
    batch = fleet.simulation.batch
    for action in actions:
        fleet.step(action)
        logs = [batch.logs[name] for name in ("outcome", *batch.logs.dtype.names)]
        steps.append(np.column_stack([*logs, batch.vectors, batch.observations]))
    return np.array(steps)


@pytest.mark.parametrize(
    ("scenario", "shield", "ends"),
    [
        (Scenario.load("random"), "guarded", True),
        (Scenario.load("debris-field"), "rtvcbf", True),
        (Scenario.load("random"), "none", True),
        (FAR, "none", False),
        (NEAR_SIGHTED, "guarded", False),
        (FIELD, "tvcbf", True),
    ],
)
def test_a_copy_in_a_batch_flies_to_the_last_bit_as_it_does_alone(scenario, shield, ends):
    rng, count = np.random.default_rng(0), 19
    thetas = rng.uniform(0, 0.5, count)
    actions = rng.uniform(-1, 1, (250, count, scenario.dimensions)) * rng.random((count, 1)) ** 3
    actions[..., 0] += rng.uniform(0, 0.2, count)
    together = flight(range(count), thetas, actions, scenario=scenario, shield=shield)
    for i in range(count):
        alone = flight([i], thetas[[i]], actions[:, [i]], scenario=scenario, shield=shield)
        np.testing.assert_array_equal(alone[:, 0], together[:, i])
    # Some copies fly on beside others that have ended.
    assert not ends or len(set((together[..., 0] == RUNNING).sum(axis=0))) > 3


def test_read_only_actions_compile_nothing_new():
    fleet = started_fleet(range(3), perturbation=lambda u, t, state: 0 * u)
    actions = np.zeros((3, 2))
    fleet.step(actions)
    compiled, actions.flags.writeable = len(step_copies.signatures), False
    fleet.step(actions)
    assert len(step_copies.signatures) == compiled
