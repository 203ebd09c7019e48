"""The rule of the memory: no tick is certified inside a cluster that was reported."""

import pickle

import numpy as np
import pytest

from experiments.histories import QUIET, certified_inside, draw_history, replay
from rtvcbf_gym import OnboardShield
from tests.onboard.flying import OPEN
from tests.onboard.test_tracks import AHEAD, AT_REST, NO_THRUST, OK, at_rest


def shown(shield, time, rows, **ids):
    """How many clusters a policy would see."""
    slots = shield.observation(time, AT_REST, rows, **ids)[11:].reshape(8, 10)
    return len(slots[slots[:, 0] == 1])


@pytest.mark.parametrize("named", [False, True])
def test_no_tick_is_certified_inside_a_cluster_of_a_random_history(named):
    found = [certified_inside(seed, named) for seed in range(40)]
    assert sum(inside for inside, _ in found) == 0
    assert sum(probes for _, probes in found) > 1000


def test_that_check_fails_for_a_shield_that_forgets():
    assert sum(certified_inside(seed, False, forget_after=0.0)[0] for seed in range(10)) > 0


@pytest.mark.parametrize("named", [False, True])
def test_the_order_of_the_rows_changes_neither_the_verdicts_nor_the_memory(named):
    for seed in range(20):
        history, rng, results = draw_history(seed, True), np.random.default_rng(seed), []
        for order in (np.arange, rng.permutation):
            shield = OnboardShield(QUIET)
            ticks = [(rows[o := order(len(rows))], ids[o]) for rows, ids in history.ticks]
            verdicts = [(v.certificate, v.faults) for v in replay(shield, ticks, named)]
            stored = shield._arrays.clusters[: shield._arrays.history["clusters"][0]]
            sizes = sorted((*c["position"], c["radius"], c["growth"]) for c in stored)
            results.append((verdicts, sizes))
        assert results[0] == results[1]


def test_a_row_that_shrinks_is_believed_only_with_ids():
    smaller, at = AHEAD - 0.2 * np.eye(8)[6], [-5.2, 0, 0, 0, 0, 0]
    for ids, expected in ((["a"], True), (None, False)):
        shield = OnboardShield(OPEN.replace(navigation={}))
        shield.step(0.0, at, NO_THRUST, [AHEAD], ids)
        assert shield.step(0.1, at, NO_THRUST, [smaller], ids).certified == expected


def test_with_ids_a_cluster_that_returns_is_stored_once_and_one_that_takes_its_place_is_another():
    shield = OnboardShield(OPEN)
    for i, rows in enumerate(([AHEAD], [], [AHEAD])):
        assert shield.step(i / 10, AT_REST, NO_THRUST, rows, ["a"] * len(rows)).certified
    assert shown(shield, 0.3, [AHEAD], ids=["a"]) == 1
    assert shown(pickle.loads(pickle.dumps(shield)), 0.3, [AHEAD], ids=["b"]) == 2


def test_a_named_cluster_that_jumps_is_a_mismatch_until_it_agrees_again():
    shield, jumped = OnboardShield(OPEN), AHEAD + np.eye(8)[1]
    rows = (AHEAD, jumped, jumped, AHEAD)
    found = [shield.step(i / 10, AT_REST, NO_THRUST, [row], [7]) for i, row in enumerate(rows)]
    assert [v.certificate for v in found] == [OK, "track_mismatch", "track_mismatch", OK]


@pytest.mark.parametrize(
    ("ids", "message"),
    [([1, 1], "1 is repeated"), ([1], "each of the 2 rows"), (3, "list"), ([[1], [2]], "list")],
)
def test_bad_ids_are_refused_and_leave_the_shield_as_it_was(ids, message):
    shield, rows = OnboardShield(OPEN), [AHEAD, AHEAD + np.eye(8)[1]]
    before = pickle.dumps(shield)
    with pytest.raises(ValueError, match=message):
        shield.step(0.0, AT_REST, NO_THRUST, rows, ids)
    assert pickle.dumps(shield) == before


def test_a_full_memory_certifies_nothing_until_what_it_dropped_would_be_forgotten():
    rows = AHEAD + np.outer(np.arange(5, 518), np.eye(8)[1])
    lists = [rows[:256], [], rows[256:512], [], rows[512:], [], [], [], []]
    assert at_rest(lists) == [OK] * 4 + ["memory_full"] * 5
    assert at_rest(lists, forget_after=0.55) == [OK] * 4 + ["memory_full"] * 4 + [OK]


def test_an_anomaly_that_nobody_gave_is_unknown():
    def least_radius(**anomaly):
        orbit = {"semi_major_axis": 2e7, "eccentricity": 0.6} | anomaly
        shield = OnboardShield(OPEN.replace(orbit=orbit))
        shield.step(0.0, AT_REST, NO_THRUST, [])
        return shield._arrays.memories["least_radius"][0]

    assert least_radius() == pytest.approx(2e7 * 0.4)
    assert least_radius(mean_anomaly_deg=280.5116) > 2e7 * 0.5
