"""The 3-D ids against episodes that commit 1a21804 flew.

`released_spatial.npz` is never rewritten. This file made it, run as a script with that commit on
the path.
"""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import rtvcbf_gym  # noqa: F401

SAMPLE = Path(__file__).with_name("released_spatial.npz")
OUTCOMES = ["docked", "hard_contact", "debris", "los", "out_of_range", "timeout"]
# The scenario, the shield, the perturbation and the navigation error.
CASES = [
    "field none mixed mixed",
    "field none sideways hostile",
    "v-bar none anti-brake white",
    "field tvcbf worst-debris drifting",
    "v-bar tvcbf misalignment bias",
    "field rtvcbf random white",
    "field rtvcbf worst-nearest hostile",
    "v-bar rtvcbf mixed mixed",
]


def steer(seen):
    return np.clip([0.2 - 0.8 * seen[0] - seen[3], *(-0.3 * seen[1:3] - seen[4:6])], -1, 1) * 0.3


def flights(case):
    """Three whole episodes: for each, the mean of its steps and then its last step."""
    names = "scenario", "shield", "perturbation", "navigation_error"
    keywords = dict(zip(names, case.split(), strict=True))
    env, found = gym.make("CubeSatDock3DShielded-v0", theta=0.4, policy_period=2.0, **keywords), []
    for seed, policy in enumerate((steer, lambda _: [1, 0, 0], lambda _: [-0.2, 0.1, -0.05])):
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
def test_the_3d_ids_fly_the_released_episodes(case):
    with np.load(SAMPLE) as released:
        np.testing.assert_allclose(flights(case), released[case], 0, 1e-6)


if __name__ == "__main__":
    np.savez_compressed(SAMPLE, **{name: flights(name) for name in CASES})
