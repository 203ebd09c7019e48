"""Each lane of a group must give what Python gives for plain numbers, also for NaN and zero."""

import itertools
import math

import numba
import numpy as np
import pytest

from rtvcbf_gym.support.bench import aligned, gather, new_benches, put_back, side_by_side
from rtvcbf_gym.support.jit import Vector, inlined, records, view
from rtvcbf_gym.support.lanes import lane_of, lanes_of, negate, spread, where, with_lane
from rtvcbf_gym.support.teaching import WIDTH
from rtvcbf_gym.support.vectors import dot, like, scale

ODD = [0.0, -0.0, 1.5, -2.0, 1e-310, math.inf, -math.inf, math.nan]


class Sums:
    a: float
    b: float
    flag: bool
    count: int
    least: float
    most: float
    mixed: float
    order: int
    v: Vector


@inlined
def work(sums, live):
    a, b = sums.a, sums.b
    sums.least, sums.most = min(a, b), max(a, b)
    sums.mixed = math.copysign(math.sqrt(abs(a)), -b) * (a >= b) + sums.count / 3
    sums.order = where(a < b, 1, 0) + where(a <= b, 2, 0) + where(a > b, 4, 0)
    sums.order += where(a == b, 8, 0) + where(a != b, 16, 0) + max(sums.count, 32)
    sums.v = where(sums.flag, -sums.v, scale(dot(sums.v, sums.v), like(sums.v, a, 2.0, b)))
    sums.flag = negate(sums.flag) | ((a > 0.0) & (b > 0.0))
    for lane in lanes_of(live & (a < b)):
        one = lane_of(sums, lane)
        sums.count = with_lane(sums.count, lane, 7 * one.order)


@numba.njit(error_model="numpy")
def in_groups(array, benches, size):
    bench = aligned(benches[0])
    for first in range(0, len(array), size):
        copies, live = spread(0), spread(False)
        for lane in range(min(size, len(array) - first)):
            copies, live = with_lane(copies, lane, first + lane), with_lane(live, lane, True)
        gather((array,), bench, copies, live)
        work(side_by_side((array,), bench)[0][0], live)
        put_back((array,), bench, copies, live)


@pytest.mark.parametrize("size", [WIDTH, 3])
def test_a_lane_computes_as_python_does(size):
    rng, array = np.random.default_rng(0), records(Sums, len(ODD) ** 2, dimensions=3)
    array["a"], array["b"] = np.transpose(list(itertools.product(ODD, ODD)))
    array["flag"], array["count"] = rng.random(64) < 0.5, rng.integers(-99, 99, 64)
    array["v"] = rng.normal(size=(64, 3))
    expected = view(array)
    for sums in expected:
        work(sums, True)
    in_groups(array, new_benches((array,), 1), size)
    for name in array.dtype.names:
        np.testing.assert_array_equal(array[name], [getattr(one, name) for one in expected], name)


class Spare:
    v: Vector


class Padded:
    kept: Sums
    scratch: Spare


@numba.njit
def scribble(array, benches, size):
    copies, live, bench = spread(0), spread(False), aligned(benches[0])
    for lane in range(size):
        copies, live = with_lane(copies, lane, lane), with_lane(live, lane, True)
    gather((array,), bench, copies, live)
    group = side_by_side((array,), bench)[0][0]
    group.kept.v += group.scratch.v + group.kept.v
    group.scratch.v = group.kept.v
    put_back((array,), bench, copies, live)


@pytest.mark.parametrize("size", [WIDTH, 3])
def test_a_field_named_scratch_is_moved_neither_way(size):
    array = records(Padded, size, dimensions=3)
    array["kept"]["v"], array["scratch"]["v"] = 1.0, 5.0
    scribble(array, new_benches((array,), 1), size)
    assert (array["kept"]["v"] == 2.0).all()
    assert (array["scratch"]["v"] == 5.0).all()


def test_a_branch_on_lanes_does_not_compile():
    with pytest.raises(numba.TypingError, match="lanes"):
        numba.njit(lambda x: 1 if spread(x) > 0.0 else 0)(1.0)
