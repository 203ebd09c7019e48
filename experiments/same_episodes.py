"""With no guard, do the ids fly the last release's episodes? It needs the repository's history.

`python -m experiments.same_episodes [folder with that release]` flies every case with both, and
prints the largest differences. Where episodes part, it also flies the release against itself with
theta changed in its last bits: an episode that parts then too is decided by rounding.

The flights use only the public surface, so that either can run this file.
"""

import itertools
import json
import math
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from rtvcbf_gym import make_agent

PLANAR = ("random", "paper", "paper-text", "debris-field", "eccentric-orbit", "large-craft")
KINDS = {"planar": PLANAR, "3-D": ("field", "v-bar")}
SCENARIOS = (*PLANAR, *KINDS["3-D"])
PERTURBATIONS = (
    "none", "worst-debris", "worst-nearest", "gain", "misalignment", "deadzone", "saturation",
    "random", "mixed", "anti-brake", "sideways",
)  # fmt: skip
SHIELDS = ("none", "tvcbf", "rtvcbf")
CASES = list(itertools.product(SCENARIOS, PERTURBATIONS, SHIELDS))
POLICIES, THETAS = ("lqr", "ppo", "full thrust", "random"), (0.3, 0.75, 0.9)
COPIES = list(itertools.product(POLICIES, THETAS))
FIGURES = ("state", "clearance_debris", "clearance_los", "delta_v", "time")
NAMES = ("outcome", "shield_status")
LIMIT, NUDGES = 1e-6, (-2, -1, 1, 2)


def fly(case: int, nudge: int = 0) -> list[dict[str, Any]]:
    """A whole episode for each of `COPIES`, as arrays over its steps."""
    scenario, perturbation, shield = CASES[case]
    thetas = [theta + nudge * math.ulp(theta) for _, theta in COPIES]
    name, n = ("CubeSatDock", 2) if scenario in PLANAR else ("CubeSatDock3D", 3)
    envs = gym.make_vec(
        f"{name}Shielded-v0", len(COPIES), scenario=scenario, perturbation=perturbation,
        shield=shield, theta=thetas, terminate_on_violation=case % 2 == 0,
    )  # fmt: skip
    agents = [make_agent(name, envs) for name in POLICIES[:2]]
    rng, count = np.random.default_rng(case), len(THETAS)
    seen, _ = envs.reset(seed=2_000_000 + len(COPIES) * case)
    steps, lengths = [], np.zeros(len(COPIES), int)
    while not lengths.all():
        actions = [
            agent.predict(seen, deterministic=True)[0][i * count : (i + 1) * count]
            for i, agent in enumerate(agents)
        ]
        actions += [np.tile([1.0, 0.1, 0.05][:n], (count, 1)), rng.uniform(-0.3, 0.33, (count, n))]
        seen, reward, terminated, truncated, info = envs.step(np.concatenate(actions))
        kept = {key: info[key] for key in (*FIGURES, *NAMES) if key in info}
        steps.append(kept | {"observation": seen, "reward": reward})
        lengths[(terminated | truncated) & (lengths == 0)] = len(steps)
    columns = {key: np.array([step[key] for step in steps]) for key in steps[0]}
    return [{key: columns[key][:end, i] for key in columns} for i, end in enumerate(lengths)]


def released_flights(folder: Path, jobs: list[tuple[int, int]]) -> Iterator[list[dict[str, Any]]]:
    """What `fly` gives for each of these arguments, with the package in `folder`."""
    command = [sys.executable, __file__, "--dump", json.dumps(jobs)]
    settings = os.environ | {"PYTHONPATH": str(folder)}
    with subprocess.Popen(command, env=settings, stdout=subprocess.PIPE) as child:
        for _ in jobs:
            yield pickle.load(child.stdout)


def differences(ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, float]:
    """The largest of each figure, and for names the number of steps that differ."""
    n = min(len(ours["time"]), len(theirs["time"]))
    found = {"steps": float(abs(len(ours["time"]) - len(theirs["time"])))}
    for key, values in ours.items():
        apart = values[:n] != theirs[key][:n]
        if key in NAMES:
            found[key] = float(apart.sum())
        else:
            found[key] = float(np.abs(values[:n][apart] - theirs[key][:n][apart]).max(initial=0))
    return found


def compare(release: Path) -> None:
    rows, parted = {}, {}
    for case, theirs in enumerate(released_flights(release, [(i, 0) for i in range(len(CASES))])):
        for copy, ours in enumerate(fly(case)):
            rows[case, copy] = differences(ours, theirs[copy])
            if rows[case, copy]["state"] > LIMIT:
                parted.setdefault(case, {})[copy] = theirs[copy]
    for shield, (kind, names) in itertools.product(SHIELDS, KINDS.items()):
        cases = [i for i, case in enumerate(CASES) if case[2] == shield and case[0] in names]
        chosen = [found for (case, _), found in rows.items() if case in cases]
        close = [found for found in chosen if found["state"] <= LIMIT]
        print(f"{kind} {shield}: {len(close)} of {len(chosen)} within {LIMIT:g}. In those, at most")
        print("  " + ", ".join(f"{key} {max(f[key] for f in close):.2g}" for key in close[0]))

    jobs, itself = list(itertools.product(parted, NUDGES)), {}
    for (case, _), nudged in zip(jobs, released_flights(release, jobs), strict=True):
        for copy, theirs in parted[case].items():
            itself.setdefault((case, copy), []).append(differences(nudged[copy], theirs)["state"])
    print(
        "The others, with the states' difference from the release, and the release's from itself:"
    )
    for (case, copy), gaps in itself.items():
        print(f"  {rows[case, copy]['state']:8.2g} {max(gaps):8.2g} ", *CASES[case], *COPIES[copy])


if __name__ == "__main__":
    if sys.argv[1:2] == ["--dump"]:
        for job in json.loads(sys.argv[2]):
            pickle.dump(fly(*job), sys.stdout.buffer)
    elif sys.argv[1:]:
        compare(Path(sys.argv[1]))
    else:
        from experiments.released import RELEASE, checkout

        with checkout(RELEASE) as folder:
            compare(folder)
