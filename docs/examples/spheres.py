"""A point mass crosses a field of 20 spheres, whose places and sizes are given at each call."""

import numpy as np
import sympy as sp
from plant import fly

from rtvcbf_gym import Barrier, SafetyFilter

GOAL = np.array([12.0, 0.0, 0.0])
p, v = sp.Matrix(sp.symbols("x y z")), sp.Matrix(sp.symbols("vx vy vz"))
spheres = sp.symarray("sphere", (20, 4))  # a centre and a radius
gaps = [(p - sp.Matrix(s[:3])).dot(p - sp.Matrix(s[:3])) - s[3] ** 2 for s in spheres]

safety = SafetyFilter(
    f=[*v, 0, 0, 0],
    g=sp.Matrix.vstack(sp.zeros(3), sp.eye(3)),
    barriers=[Barrier(h, poles=(2, 4)) for h in gaps],
    state=[*p, *v],
    theta=0.3,
    u_box=(-5, 5),
    parameters=spheres,
    dt=0.1,
)


def to_goal(z: np.ndarray) -> np.ndarray:
    way = GOAL - z[:3]
    return 2 * (way / max(1.0, np.linalg.norm(way)) - z[3:])


for seed in range(2):  # One filter serves every field.
    field = np.random.default_rng(seed).uniform([2, -2, -2, 0.4], [10, 2, 2, 0.8], (20, 4))
    path, least = fly(
        safety, lambda z, t, u: [*z[3:], *u], to_goal, [0] * 6, 22, lambda t, field=field: field
    )
    miss, swerve = np.linalg.norm(path[-1, :3] - GOAL), np.linalg.norm(path[:, 1:3], axis=1).max()
    print(f"least h {least:.4f} m², widest swerve {swerve:.2f} m, miss {miss:.3f} m")
    assert least >= 0 and miss < 0.1
