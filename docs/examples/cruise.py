"""Adaptive cruise control: hold 24 m/s if possible, and stay 1.8 s behind the car ahead."""

import sympy as sp
from plant import fly

from rtvcbf_gym import Barrier, SafetyFilter

MASS, GRIP = 1650.0, 4850.0  # kg, and N at the wheels
speed, lead, gap = state = sp.symbols("speed lead gap")


def drag(v: float) -> float:
    return 0.1 + 5 * v + 0.25 * v**2


safety = SafetyFilter(
    f=[-drag(speed) / MASS, 0, lead - speed],
    g=[1 / MASS, 0, 0],
    barriers=[gap - 1.8 * speed, Barrier(-((speed - 24) ** 2), poles=2, penalty=1)],
    state=state,
    theta=0.3,
    alpha=0.4,
    u_box=(-GRIP, GRIP),
    u_scale=GRIP,
    disturbance=[0, 2, 0],  # The car ahead may brake or speed up at 2 m/s².
    dt=0.1,
)


def car(x: list[float], t: float, u: list[float]) -> list[float]:
    ahead = -2 if 15 <= t < 18 else 2 if 25 <= t < 35 else 0
    return [(u[0] - drag(x[0])) / MASS, ahead, x[1] - x[0]]


path, least = fly(safety, car, lambda x: [drag(x[0])], [18, 14, 80], 50, scale=GRIP)
print(f"least h {least:.4f} m, slowest {path[:, 0].min():.1f} m/s, last {path[-1, 0]:.1f} m/s")
assert least >= 0 and abs(path[-1, 0] - 24) < 0.5
