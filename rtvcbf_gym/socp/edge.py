"""The nearest point of one row's set to a point (x0, y0) outside it, with y0 >= 0.

With x along the row's normal, y across it, the offset b and k = 1 - theta², the set's edge is
x = (theta R - b) / k, where R = sqrt(b² + k y²). The nearest point solves y - C y / R = k y0, where
C = theta (b + k x0). That function of y is convex for C > 0 and concave otherwise, so Newton's
method is monotone from the side on which it starts here.
"""

import math

from rtvcbf_gym.support.jit import inlined
from rtvcbf_gym.support.lanes import some, where

# Newton's method converges quadratically, so a relative step this small leaves only rounding.
LAST_STEP = 1e-8
# It is slowest beside a sharp vertex, where it gains a factor of 1.5 a step.
MAX_NEWTON_STEPS = 200


@inlined
def nearest_on_edge(
    b: float, theta: float, x0: float, y0: float, is_wanted: bool
) -> tuple[float, float]:
    """Its x and y, which mean nothing in a lane that is not wanted."""
    k = (1.0 - theta) * (1.0 + theta)
    target, pull = k * y0, theta * (b + k * x0)
    y = min(y0, max(0.0, target + pull / math.sqrt(k)))
    goes_on = is_wanted & (b * b * abs(b) > 0.0)
    for _ in range(MAX_NEWTON_STEPS):
        if not some(goes_on):
            break
        squared = b * b + k * y * y
        cubed, before = squared * math.sqrt(squared), y
        y = where(goes_on, (target * cubed + pull * k * y * y * y) / (cubed - pull * b * b), y)
        goes_on &= abs(y - before) > LAST_STEP * y
    reach = theta * math.sqrt(b * b + k * y * y)
    above = where(b > 0.0, (theta * y - b) * (theta * y + b), reach - b)
    return above / where(b > 0.0, reach + b, k), y
