"""The nearest point of one row's set to a point (x0, y0) outside it, with y0 >= 0.

With x along the row's normal, y across it, the offset b and k = 1 - theta², the set's edge is
x = (theta R - b) / k, where R = sqrt(b² + k y²). The nearest point solves y - C y / R = k y0, where
C = theta (b + k x0). That function of y is convex for C > 0 and concave otherwise, so Newton's
method is monotone from the side on which it starts here.
"""

import math

from rtvcbf_gym.support.jit import inlined

# Newton's method converges quadratically, so a relative step this small leaves only rounding.
LAST_STEP = 1e-8
# It is slowest beside a sharp vertex, where it gains a factor of 1.5 a step.
MAX_NEWTON_STEPS = 200


@inlined
def nearest_on_edge(b: float, theta: float, x0: float, y0: float) -> tuple[float, float]:
    k = (1.0 - theta) * (1.0 + theta)
    target, pull = k * y0, theta * (b + k * x0)
    y = min(y0, max(0.0, target + pull / math.sqrt(k)))
    if b * b * abs(b) > 0.0:
        for _ in range(MAX_NEWTON_STEPS):
            squared = b * b + k * y * y
            cubed, before = squared * math.sqrt(squared), y
            y = (target * cubed + pull * k * y * y * y) / (cubed - pull * b * b)
            if not abs(y - before) > LAST_STEP * y:
                break
    reach = theta * math.sqrt(b * b + k * y * y)
    if b > 0.0:
        return (theta * y - b) * (theta * y + b) / (reach + b), y
    return (reach - b) / k, y
