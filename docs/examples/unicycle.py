"""A unicycle steers round an obstacle that comes toward it, and whose place is measured."""

import numpy as np
import sympy as sp
from plant import fly

from rtvcbf_gym import SafetyFilter

RADIUS, AHEAD, GOAL = 1.0, 0.3, np.array([10.0, 0.0])
x, y, heading = state = sp.symbols("x y heading")
ox, oy, ovx, ovy = sp.symbols("ox oy ovx ovy")

# Steering does not move the axle at once, but it moves a point ahead. If that point keeps
# RADIUS + AHEAD from the obstacle's centre, the axle keeps RADIUS.
px, py = x + AHEAD * sp.cos(heading), y + AHEAD * sp.sin(heading)
safety = SafetyFilter(
    f=[0, 0, 0],
    g=[[sp.cos(heading), 0], [sp.sin(heading), 0], [0, 1]],
    barriers=[(px - ox) ** 2 + (py - oy) ** 2 - (RADIUS + AHEAD) ** 2],
    state=state,
    theta=0.2,
    alpha=2.0,
    u_box=([-1.5, -4], [1.5, 4]),
    u_scale=[1.5, 4],  # m/s and rad/s
    parameters={ox: ovx, oy: ovy, ovx: 0, ovy: 0},  # each with its rate
    dt=0.1,
)


def obstacle(t: float) -> list[float]:
    return [7 - 0.4 * t, -0.4 + 0.05 * t, -0.4, 0.05]


def unicycle(z: list[float], t: float, u: list[float]) -> list[float]:
    return [u[0] * np.cos(z[2]), u[0] * np.sin(z[2]), u[1]]


def to_goal(z: list[float]) -> list[float]:
    way = complex(*(GOAL - z[:2])) * np.exp(-1j * z[2])
    return [min(1.0, way.real), 2 * np.angle(way)]


path, least = fly(safety, unicycle, to_goal, [0, 0, 0], 25, obstacle, np.array([1.5, 4]))
miss = np.linalg.norm(path[-1, :2] - GOAL)
print(f"least h {least:.4f} m², widest swerve {abs(path[:, 1]).max():.2f} m, miss {miss:.3f} m")
assert least >= 0 and miss < 0.1
