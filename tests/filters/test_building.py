"""What is found out about a system when its filter is built."""

import numpy as np
import pytest
import sympy as sp

from rtvcbf_gym import SafetyFilter

pytestmark = pytest.mark.filterwarnings("error")
x, y, vx, vy, r, c = sp.symbols("x y vx vy r c")
NORM = sp.sqrt(x**2 + y**2)


def point_mass(*barriers):
    state, g = [x, y, vx, vy], np.eye(4, 2, -2)
    return SafetyFilter([vx, vy, 0, 0], g, barriers, state, theta=0.2, parameters=[r, c])


@pytest.mark.parametrize(
    ("h", "remedy"),
    [
        (1 - NORM, "Square the root away"),
        (r - sp.sqrt((x - c) ** 2 + (y - 7e6) ** 2), "Square"),
        (-0.2 * (x + 500) - sp.sqrt(vx**2 + vy**2), "Square"),
        (0.2 + 0.002 * NORM - sp.sqrt(vx**2 + vy**2), r"sqrt\(vx\*\*2 \+ vy\*\*2\) has no"),
        (0.5 - sp.atan2(y, x), "sines or cosines"),
        (0.3 - sp.acos(x / NORM), "sines or cosines"),
        (1 - sp.atan(y / x), "denominator"),
    ],
)
def test_a_corner_inside_the_safe_set_is_warned_of_with_a_remedy(h, remedy):
    with pytest.warns(UserWarning, match=f"barrier 0.* is not smooth.*{remedy}"):
        point_mass(h)


@pytest.mark.parametrize(
    "barriers",
    [
        [NORM - 0.001],
        [sp.sqrt((x - c) ** 2 + y**2) - r],
        [1 - sp.sqrt(x**2 + y**2 + 1e-6)],
        [NORM - 1, 3 - NORM],
        [0.5 - sp.atan2(y, x), x - 1],
    ],
)
def test_a_corner_that_is_smoothed_or_outside_the_safe_set_is_fine(barriers):
    assert set(point_mass(*barriers).relative_degrees) == {2}


def test_a_bad_state_in_a_batch_is_reported_alone():
    safety = point_mass(NORM - 1, 5 - x)
    states = [[2, 0, -1, 0], [0, 0, 0, 0], [np.nan, 0, 0, 0], [3, 0, 0, 0]]
    result = safety(states, 0.0, np.zeros((4, 2)), [0, 0])
    assert result.status.tolist() == ["corrected", "undefined", "undefined", "passed"]
    assert result.feasible.tolist() == [True, False, False, True] and np.isfinite(result.u).all()
    np.testing.assert_allclose(result.u[0], [0.75 / 0.8, 0])


def chain_in_basis(basis, kind=float):
    """A chain of integrators whose first state stays below 1, as NumPy transforms it."""
    n, inverse = len(basis), np.linalg.inv(basis)
    state = sp.Matrix(sp.symbols(f"z:{n}"))
    parts = basis @ np.eye(n, k=1) @ inverse, basis[:, -1:], inverse[:1]
    a, b, out = (sp.Matrix(part.astype(kind).astype(float)) for part in parts)
    return SafetyFilter(a * state, b, [1 - (out * state)[0]], state, theta=0.2, alpha=1)


@pytest.mark.parametrize(("start", "c1"), [([0.5, 1], -1.5), ([0.5, 1, 0], -2.5)])
def test_rounding_in_a_change_of_basis_does_not_set_the_relative_degree(start, c1):
    rng, n = np.random.default_rng(0), len(start)
    for _ in range(4):
        basis = rng.normal(size=(n, n)) * 10.0 ** rng.uniform(-3, 3, (n, 1))
        safety = chain_in_basis(basis)
        assert safety.relative_degrees == (n,)
        assert safety(basis @ start, 0, [0.0]).u == pytest.approx([c1 / 0.8])
    with pytest.warns(UserWarning, match="If that is rounding"):
        chain_in_basis(basis, np.float32)


@pytest.mark.parametrize(
    ("h", "gain", "degree"),
    [
        (1 - x, np.cos(np.pi / 2), 2),
        (1 - x, (0.1 + 0.2) * sp.sin(x) ** 2 + 0.3 * sp.cos(x) ** 2 - 0.3, 2),
        (1 - x, 1e-9, 1),
        (1 - x - sp.exp(-100 * (y - 37) ** 2), 0, 1),
    ],
)
def test_a_small_or_local_effect_of_the_input_is_told_from_rounding(h, gain, degree):
    assert SafetyFilter([y, 0], [gain, 1], [h], [x, y], theta=0.1).relative_degrees == (degree,)


def test_an_input_that_acts_too_late_is_warned_of_and_one_that_never_acts_is_not():
    g = [[sp.cos(c), 0], [sp.sin(c), 0], [0, 1]]
    with pytest.warns(UserWarning, match="input 1 from barrier 0.*point ahead"):
        SafetyFilter([0, 0, 0], g, [x**2 + y**2 - 1], [x, y, c], theta=0.1)
    SafetyFilter([0, 0, 0], g, [1 - x - sp.cos(c), 1 - c], [x, y, c], theta=0.1)
