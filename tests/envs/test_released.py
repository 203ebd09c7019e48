"""The planar ids against episodes that release 0b9842d flew.

`released.npz` is never rewritten. This file made it, run as a script with that release on the path.
`python -m experiments.same_episodes` compares many more, step by step.
"""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario

SAMPLE = Path(__file__).with_name("released.npz")
OUTCOMES = ["docked", "hard_contact", "debris", "los", "out_of_range", "timeout"]
# With the craft on its axis and facing it, `sideways` has no side to prefer.
HEAD_ON = Scenario(debris=[{"x": -9.5, "y": 0, "radius": 0.2}], horizon=30.0)
# By perturbation, which is the first word.
CASES = {
    "none": ("paper", "rtvcbf"),
    "worst-debris": ("paper", "rtvcbf"),
    "worst-nearest": ("paper-text", "tvcbf"),
    "gain": ("debris-field", "rtvcbf"),
    "misalignment": ("eccentric-orbit", "tvcbf"),
    "deadzone": ("random", "none"),
    "saturation": ("large-craft", "none"),
    "random": ("random", "rtvcbf"),
    "mixed": ("debris-field", "tvcbf"),
    "anti-brake": ("paper", "none"),
    "sideways": (HEAD_ON, "none"),
    "sideways off a wall": ("paper", "rtvcbf"),
}


def steer(seen):
    return np.clip([0.2 - 0.8 * seen[0] - seen[2], -0.3 * seen[1] - seen[3]], -1, 1) * 0.3


def flights(case):
    """Three whole episodes: for each, the mean of its steps and then its last step."""
    (scenario, shield), perturbation = CASES[case], case.split()[0]
    env = gym.make(
        "CubeSatDockShielded-v0", scenario=scenario, shield=shield, perturbation=perturbation,
        theta=0.6, policy_period=2.0,
    )  # fmt: skip
    found = []
    for seed, policy in enumerate((steer, lambda _: [1, 0], lambda _: [-0.2, 0.1])):
        (seen, _), steps, ended = env.reset(seed=seed), [], False
        while not ended:
            seen, reward, terminated, truncated, info = env.step(policy(seen))
            figures = [
                info[key] for key in ("time", "clearance_debris", "clearance_los", "delta_v")
            ]
            steps.append([*info["state"], *figures, reward, *seen])
            ended = terminated or truncated
        ending = [len(steps), OUTCOMES.index(info["outcome"])]
        found.append([*np.mean(steps, axis=0), *steps[-1], *ending])
    return np.array(found)


@pytest.mark.parametrize("case", CASES)
def test_the_planar_ids_fly_the_released_episodes(case):
    with np.load(SAMPLE) as released:
        np.testing.assert_allclose(flights(case), released[case], 0, 1e-6)


if __name__ == "__main__":
    np.savez_compressed(SAMPLE, **{name: flights(name) for name in CASES})
