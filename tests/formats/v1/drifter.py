"""The agent of `benchmark.json`. It closes in, and stays near the axis."""


def fly(obs):
    n = 2 if len(obs) == 32 else 3
    offsets, speed, across = obs[1:n], obs[n], obs[n + 1 : 2 * n]
    return [0.5 * (0.4 - speed), *(-0.3 * offsets - 0.8 * across)]
