import numpy as np
import pytest

from rtvcbf_gym import OnboardShield
from rtvcbf_gym.onboard.spans import directions_of
from tests.onboard.flying import OPEN, Loop

OK = "certified"
AT_REST, NO_THRUST = [-10.0, 0, 0, 0, 0, 0], [0.0, 0, 0]
AHEAD = np.array([-5.0, 0, 0, 0, 0, 0, 0.3, 0])
ON_TOP = np.array([-10.0, 0, 0, 0, 0, 0, 0.3, 0])


def at_rest(lists, **settings):
    """The certificates of a craft that rests, with one list of debris for each tick."""
    shield = OnboardShield(OPEN, **settings)
    return [
        shield.step(i / 10, AT_REST, NO_THRUST, debris).certificate
        for i, debris in enumerate(lists)
    ]


def test_shuffled_and_flickering_rows_stay_certified_and_safe_under_a_ramming_policy():
    rng, loop = np.random.default_rng(0), Loop(seed=3, noise="white")
    loop.tick()
    found = set()
    for turn in range(1500):
        # Rows go and come back in turns. A row that went as another came would be reported.
        rows = rng.permutation(loop.env.known_debris)[: 8 if turn % 2 else rng.integers(9)]
        found |= set(loop.run(1, debris=rows, command=[0.3, 0.0, 0.0]))
    assert found == {OK}
    assert loop.info["cost"] == 0.0
    assert loop.shield._arrays.history["clusters"][0] <= 16  # a row, and what it left behind


@pytest.mark.parametrize(("forget_after", "outcome"), [(np.inf, "running"), (2.0, "debris")])
def test_a_cluster_that_vanishes_is_avoided_until_it_is_forgotten(forget_after, outcome):
    scenario = OPEN.replace(debris=[{"x": -5.0, "y": 0.0, "vy": -0.001, "radius": 0.6}])
    loop = Loop(scenario, start=[-6.5, 0, 0, 0, 0, 0], forget_after=forget_after)
    found = loop.run(3) + loop.run(400, debris=[])
    assert loop.info["outcome"] == outcome
    assert set(found) == {OK}


def test_a_remembered_cluster_is_shown_where_it_has_drifted_and_as_large_as_it_can_be():
    shield, moving = OnboardShield(OPEN), np.array([-5.0, 0, 0, 0, 0.002, 0, 0.3, 0.001])
    shield.step(0.0, AT_REST, NO_THRUST, [moving])
    later = [-5.0, 0.2, 0, 0, 0.002, 0, 0.3 + 100 * (0.001 + 0.0001), 0.001]
    np.testing.assert_allclose(
        shield.observation(100.0, AT_REST, []),
        OnboardShield(OPEN).observation(100.0, AT_REST, [later]),
        atol=1e-6,
    )


@pytest.mark.parametrize(
    "after",
    [
        [AHEAD, ON_TOP],
        [ON_TOP, AHEAD],
        [AHEAD + 5.0 * np.eye(8)[6]],  # The same cluster, with a larger radius.
        [AHEAD + 5.0 * np.eye(8)[7]],  # And with more growth.
        [AHEAD + 5.0 * np.eye(8)[6], AHEAD],
    ],
)
def test_the_stored_plan_is_tested_against_a_new_or_larger_cluster(after):
    assert at_rest([[AHEAD]] * 5 + [after]) == [OK] * 5 + ["new_debris"]


def test_of_two_rows_that_fit_one_cluster_neither_is_taken_on_trust():
    shield = OnboardShield(OPEN)
    shield.step(0.0, AT_REST, NO_THRUST, [AHEAD])
    twins = [AHEAD - 0.03 * np.eye(8)[0], AHEAD]
    for rows, checked in (([AHEAD], [True]), (twins, [False, False])):
        shield.observation(0.1, AT_REST, rows)  # It stops short of the guard, which checks them.
        assert shield._arrays.tracks["checked"][0, : len(rows)].tolist() == checked


def test_a_new_cluster_out_of_the_way_costs_no_certificate():
    far = [AHEAD + i * np.eye(8)[1] for i in range(1, 41)]  # More than it first has room for.
    assert at_rest([far[:i] for i in range(41)] + [[]]) == [OK] * 42


@pytest.mark.parametrize("lost", [None, [AHEAD * np.nan], [AHEAD * [1, 1, 1, 1, 1, 1, -1, 1]]])
def test_a_lost_tracker_or_an_unreadable_row_is_not_certified(lost):
    assert at_rest([lost, [AHEAD], lost, [AHEAD]]) == ["missing_track", OK] * 2


@pytest.mark.parametrize(("field", "bound"), [(1, 0.02), (5, 0.0001)])
def test_two_reports_may_differ_by_twice_the_bound_and_no_more(field, bound):
    def after_a_jump(size):
        jumped = [AHEAD + size * np.eye(8)[field]]
        return at_rest([[AHEAD], jumped, jumped, [AHEAD]])

    assert after_a_jump(1.99 * bound) == [OK] * 4
    assert after_a_jump(2.01 * bound) == [OK, "track_mismatch", "track_mismatch", OK]


def test_a_track_that_creeps_away_is_found_out_and_stays_uncertified():
    # It says that it rests, and moves at 1.1 mm/s. Its bounds explain 40 mm, and 0.1 mm/s.
    found = at_rest([[AHEAD + 0.0011 * i / 10 * np.eye(8)[2]] for i in range(5000)])
    assert set(found[:400]) == {OK}
    assert set(found[401:]) == {"track_mismatch"}


def test_a_disputed_track_is_believed_after_forget_after():
    jumped = [AHEAD + 0.1 * np.eye(8)[1]]
    found = at_rest([[AHEAD]] + [jumped] * 6, forget_after=0.35)
    assert found == [OK] + ["track_mismatch"] * 3 + [OK] * 3


def test_after_a_far_jump_both_places_are_kept_out_of():
    shield = OnboardShield(OPEN)
    lists = [AHEAD], [AHEAD + np.eye(8)[0]], [AHEAD + np.eye(8)[0]]
    found = [shield.step(i / 10, AT_REST, NO_THRUST, rows) for i, rows in enumerate(lists)]
    assert [verdict.certificate for verdict in found] == [OK, "track_mismatch", OK]
    present = shield.observation(0.3, AT_REST, lists[-1])[11::10]
    assert present.tolist() == [1, 1, 0, 0, 0, 0, 0, 0]


@pytest.mark.parametrize("n", [2, 3])
def test_some_direction_shows_most_of_any_vector(n):
    ways = np.random.default_rng(0).normal(size=(20_000, n))
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    assert abs(ways @ directions_of(n)["vector"][:, :n].T).max(axis=1).min() > 0.88
