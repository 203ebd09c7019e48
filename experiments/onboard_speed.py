"""`OnboardShield.step` against cvxpy in the same run: `python -m experiments.onboard_speed`.

Flights of `field` are recorded, and then replayed tick by tick. `step` checks its inputs, matches
the tracks, forms the rows, solves and guards. cvxpy only solves those ticks' cone programs, with
its problem compiled beforehand and their rows ready made.

A shared machine stalls any call now and then, so each call is timed by the wall clock and in
processor time, and each tick in several replays. The least of a tick's times is its own work.
"""

import os

os.environ |= dict.fromkeys(("RTVCBF_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")

import time
from typing import Any

import gymnasium as gym
import numpy as np

from experiments.scoring import RESULTS, TEST_SEED
from rtvcbf_gym import OnboardShield, make_agent
from rtvcbf_gym.socp.general import cvxpy_form
from rtvcbf_gym.support.files import write_csv

FLIGHTS, REPLAYS, THETA = 12, 5, 0.5
PEER_EVERY = 100  # In each replay, cvxpy solves the program of one tick in so many.


def record(seed: int) -> tuple[float, list[tuple[Any, ...]], list[Any]]:
    """A flight's anomaly, each tick's arguments and its rows. Two flights in three are hostile."""
    env: Any = gym.make("CubeSatDock3DShielded-v0", theta=THETA, policy_period=0.1).unwrapped
    agent, rng = make_agent("lqr-fast", gym.make(env.spec.id)), np.random.default_rng(seed)
    (observation, info), calls, rows, over = env.reset(seed=seed), [], [], False
    while not over:
        if len(calls) % 10 == 0:
            way = rng.normal(size=3) if seed % 3 == 1 else np.array([1.0, 0.0, 0.0])
            action = way / np.linalg.norm(way) if seed % 3 else agent.predict(observation)[0]
        command = env.scenario.max_thrust * action.astype(float)
        calls.append((float(info["time"]), info["estimate"], command, env.known_debris))
        observation, _, ended, cut, info = env.step(action)
        rows.append(env._simulation.batch.rows[0].copy())
        over = ended or cut
    return env.mean_anomaly, calls, rows


def microseconds(call: Any, *arguments: Any) -> tuple[float, float]:
    """By the wall clock, and in processor time, which includes the reading of both clocks."""
    used, start = time.thread_time_ns(), time.perf_counter_ns()
    call(*arguments)
    return (time.perf_counter_ns() - start) / 1e3, (time.thread_time_ns() - used) / 1e3


def main() -> None:
    flights = [record(seed) for seed in range(TEST_SEED, TEST_SEED + FLIGHTS)]
    shield, program = OnboardShield("field", THETA), cvxpy_form(3, len(flights[0][2][0]), True)
    parameters = program.param_dict
    parameters["theta"].value = np.full(len(flights[0][2][0]), THETA)
    parameters["u_max"].value = shield.scenario.max_thrust

    def with_cvxpy(u0: Any, offsets: Any, normals: Any) -> None:
        for name, value in (("u0", u0), ("offsets", offsets), ("normals", normals)):
            parameters[name].value = value
        program.solve(solver="CLARABEL")

    ours: list[list[Any]] = [[] for _ in range(REPLAYS)]
    theirs: list[list[Any]] = [[] for _ in range(REPLAYS)]
    for own, peer in zip(ours, theirs, strict=True):
        for anomaly, calls, rows in flights:
            shield.reset(anomaly)
            own += [microseconds(shield.step, *call) for call in calls]
            for call, row in zip(calls[::PEER_EVERY], rows[::PEER_EVERY], strict=True):
                problem = call[2], row["offset"].copy(), row["normal"].copy()
                peer.append(microseconds(with_cvxpy, *problem))
    theirs[0][0] = theirs[1][0]  # The very first call compiled the problem.

    table = []
    for how, reduce in (
        ("every call, wall clock", lambda times: np.array(times)[..., 0].ravel()),
        ("every call, processor time", lambda times: np.array(times)[..., 1].ravel()),
        ("each tick's least", lambda times: np.array(times)[..., 0].min(axis=0)),
    ):
        peer_times = reduce(theirs)
        for name, times in (("step", reduce(ours)), ("parametrised cvxpy", peer_times)):
            figures = {
                "mean_us": times.mean(),
                "median_us": np.median(times),
                "p99.9_us": np.percentile(times, 99.9),
                "worst_us": times.max(),
                "cvxpy_over_it_by_median": np.median(peer_times) / np.median(times),
                "cvxpy_over_it_by_mean": peer_times.mean() / times.mean(),
            }
            rounded = {key: float(f"{value:.4g}") for key, value in figures.items()}
            table.append({"call": name, "counted": how, "calls": len(times), **rounded})
            print(*table[-1].values(), sep="\t")
    write_csv(RESULTS / "onboard_speed.csv", table)


if __name__ == "__main__":
    main()
