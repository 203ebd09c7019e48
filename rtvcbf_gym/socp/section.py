"""The best point in a flat section of the cone |u| <= s: the closed form for one active set.

    minimise  s²/2 - u0 . u   over the section

The section passes through its point nearest the origin, (p, s0). Along one unit direction in it,
s = s0 + sigma tau. The others leave s alone, and of those only the one toward u0 matters, with the
coordinate t. The cone is then the inside of a conic,

    t² <= a tau² + 2 B tau + C,    a = 2 sigma² - 1,  B = 2 s0 sigma,  C = s0² - |p|²,

and the cost is s²/2 - c tau - zeta t. On the conic, h = a tau + B obeys h² = D + a t², where
D = B² - a C. Points are measured from the conic's vertex, where t = 0 and h = sqrt(D).
"""

import math
from typing import NamedTuple

from rtvcbf_gym.socp.edge import LAST_STEP, MAX_NEWTON_STEPS
from rtvcbf_gym.socp.exact import PARALLEL
from rtvcbf_gym.support.jit import compiled, inlined


class Section(NamedTuple):
    s0: float
    p_squared: float
    sigma: float  # zero or more
    c: float
    zeta: float  # zero or more


class Point(NamedTuple):
    found: bool  # False if the section misses the inside of the cone
    tau: float
    t: float
    pull: float  # the cone's multiplier, over s


class _Conic(NamedTuple):
    a: float
    root: float  # sqrt(D)
    sigma: float
    slope: float  # of the cost along tau, at the vertex
    zeta: float


@inlined
def _from_vertex(conic: _Conic, t: float, h: float) -> float:
    """tau less the vertex's, in a form with no cancellation."""
    return t * t / (h + conic.root) if h > 0.0 else (h - conic.root) / conic.a


@inlined
def _on_ellipse(conic: _Conic) -> tuple[float, float]:
    """The best (t, h) for a < 0, where the cost's slope along tau equals zeta k, with k = h / t.

    Their difference is convex for k > 0 and concave below, so Newton's method from 0 is monotone.
    """
    a, root, sigma, slope, zeta = conic
    k = 0.0
    for _ in range(MAX_NEWTON_STEPS):
        t = root / math.sqrt(k * k - a)
        miss = slope + sigma * sigma * _from_vertex(conic, t, k * t) - zeta * k
        step = miss / (sigma * sigma * t / (k * k - a) + zeta)
        k += step
        if not abs(step) > LAST_STEP * abs(k):
            break
    t = root / math.sqrt(k * k - a)
    return t, k * t


@inlined
def _on_hyperbola(conic: _Conic, most: float) -> tuple[float, float]:
    """The best (t, h) for a >= 0, given that t <= most. There k would lose its digits near sqrt(a).

    It solves sigma² t + bend t / h = a zeta. That is convex in t for bend < 0 and concave
    otherwise, so Newton's method is monotone from the side on which it starts here.
    """
    a, root, sigma, slope, zeta = conic
    bend = a * slope - sigma * sigma * root
    t = most
    if a > 0.0:
        t = min(most, max(0.0, (a * zeta - bend / math.sqrt(a)) / (sigma * sigma)))
    for _ in range(MAX_NEWTON_STEPS):
        h = math.sqrt(root * root + a * t * t)
        rise = sigma * sigma * t * t / (h + root)
        miss = (slope + rise) * t / h - zeta
        step = miss * h * h * h / (slope * root * root + rise * (h * h + h * root + root * root))
        t -= step
        if not abs(step) > LAST_STEP * t:
            break
    return t, math.sqrt(root * root + a * t * t)


@compiled
def best_point(section: Section) -> Point:
    s0, p_squared, sigma, c, zeta = section
    a, b = 2.0 * sigma * sigma - 1.0, 2.0 * s0 * sigma
    d = s0 * s0 * (a + 2.0) + a * p_squared
    if not d > 0.0 or (s0 <= 0.0 and a <= PARALLEL):
        return Point(False, 0.0, 0.0, 0.0)
    root = math.sqrt(d)
    vertex = (p_squared - s0 * s0) / (b + root) if s0 > 0.0 else (root - b) / a
    low = s0 + sigma * vertex
    conic = _Conic(a, root, sigma, sigma * low - c, zeta)

    t, h = 0.0, root
    if zeta > 0.0 and a < 0.0:
        t, h = _on_ellipse(conic)
    elif zeta > 0.0:  # No point that costs less than the vertex is farther out than this.
        t, h = _on_hyperbola(conic, low + 2.0 * (zeta + abs(c) + abs(conic.slope)) + root)
    elif conic.slope < 0.0:
        if not (a < 0.0 and conic.slope + sigma * sigma * _from_vertex(conic, 0.0, -root) <= 0.0):
            return Point(True, vertex - conic.slope / (sigma * sigma), 0.0, 0.0)  # inside the cone
        h = -root
    along = _from_vertex(conic, t, h)
    # The multiplier is zeta / t, and also the slope over h. This takes the better of the two.
    pull = (zeta * t + (conic.slope + sigma * sigma * along) * h) / (t * t + h * h)
    return Point(True, vertex + along, t, pull)
