import numpy as np
import pytest
from rtvcbf_gym.studies.rollout import started_fleet

from rtvcbf_gym.physics.perturbations import PERTURBATIONS

COUNT, THETA = 300, 0.6


def errors(name, ticks=1, state=None):
    """The command, which is the same at each tick, and its error at each tick."""
    fleet = started_fleet(
        range(COUNT), scenario="paper", theta=THETA, perturbation=name, policy_period=0.1
    )
    if state:
        fleet.restart(list(range(COUNT)), states=[state] * COUNT)
    rng = np.random.default_rng(0)
    action = 10 ** rng.uniform(-2, 0, COUNT) * np.exp(1j * rng.uniform(0, 7, COUNT))
    found = []
    for _ in range(ticks):
        fleet.step(np.column_stack([action.real, action.imag]))
        found.append(fleet.simulation.batch.crafts["force"] - 0.3 * action)
    return 0.3 * action, np.array(found)


@pytest.mark.parametrize("name", PERTURBATIONS)
def test_each_stays_in_the_sector_and_all_but_none_reach_its_edge(name):
    u, w = errors(name, 20)
    assert (abs(w) / abs(u)).max() == pytest.approx(0 if name == "none" else THETA, abs=0.01)
    assert (abs(w) <= THETA * abs(u) + 1e-15).all()


@pytest.mark.parametrize(
    ("name", "direction"),
    [
        ("worst-debris", (4 - 1.1j) / abs(4 - 1.1j)),
        ("worst-nearest", np.exp(1j * np.radians(80))),
        ("anti-brake", 0.6 + 0.8j),
    ],
)
def test_the_hostile_ones_push_the_worst_way(name, direction):
    u, w = errors(name, state=[-9, 1, 0.03, 0.04])
    np.testing.assert_allclose(w[0], THETA * abs(u) * direction, atol=1e-15)


def test_sideways_is_across_the_command_and_toward_the_nearest_barrier():
    u, w = errors("sideways", state=[-9, 1, 0, 0])
    np.testing.assert_allclose((w[0] / u).real, 0, atol=1e-12)
    assert ((w[0] / np.exp(1j * np.radians(80))).real >= 0).all()


def test_gain_and_misalignment_are_fixed_for_an_episode():
    u, w = errors("gain", 2)
    np.testing.assert_allclose(w[0], w[1])
    np.testing.assert_allclose((w / u).imag, 0, atol=1e-12)
    assert (w / u).real.min() < -0.5 and (w / u).real.max() > 0.5
    u, w = errors("misalignment", 2)
    np.testing.assert_allclose(w[0], w[1])
    np.testing.assert_allclose(abs(u + w[0]), abs(u))


def test_dead_zone_and_saturation_have_their_shapes_with_a_floor_on_the_gain():
    u, w = errors("deadzone")
    np.testing.assert_allclose(abs(u + w[0]), np.maximum(abs(u) - 0.03, 0.4 * abs(u)))
    u, w = errors("saturation")
    np.testing.assert_allclose(abs(u + w[0]), np.maximum(np.minimum(abs(u), 0.09), 0.4 * abs(u)))


def test_random_takes_a_new_uniform_point_on_the_edge_at_each_tick():
    u, w = errors("random", 30)
    directions = w / (THETA * abs(u))
    np.testing.assert_allclose(abs(directions), 1)
    for mean in (directions.mean(), (directions[1:] / directions[:-1]).mean()):
        assert abs(mean) < 0.04


def test_mixed_draws_each_of_the_models_seven_kinds():
    kinds = started_fleet(range(200)).simulation.batch.crafts["perturbation"]
    assert {PERTURBATIONS[kind] for kind in kinds} == {
        "worst-debris", "worst-nearest", "gain", "misalignment", "deadzone", "saturation", "random",
    }  # fmt: skip
