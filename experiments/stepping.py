"""Times an environment's steps, here or in a process that holds another release of the package."""

import contextlib
import itertools
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import gymnasium as gym

import rtvcbf_gym  # noqa: F401 (it registers the ids)

WARM_UP = 300  # steps of a batch, until its copies are spread over their episodes


def stepper(env: Any, warm_up: int = 0) -> Callable[[], None]:
    """Steps with random actions, drawn beforehand. Resets count as part of the step."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(997)])

    def single() -> None:
        result = env.step(next(actions))
        if result[2] or result[3]:
            env.reset()

    call = single if isinstance(env, gym.Env) else lambda: env.step(next(actions))
    for _ in range(warm_up):
        call()
    return call


@contextlib.contextmanager
def timer_in(folder: Path) -> Iterator[Callable[[str, int, int], list[float]]]:
    """A function of an id, a number of copies and of steps, which gives each step's microseconds.

    The steps are taken by the package in `folder`.
    """
    command, environment = [sys.executable, __file__], os.environ | {"PYTHONPATH": str(folder)}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as worker:

        def timer(name: str, copies: int, steps: int) -> list[float]:
            assert worker.stdin and worker.stdout
            print(name, copies, steps, file=worker.stdin, flush=True)
            return [float(word) for word in worker.stdout.readline().split()]

        yield timer


def _serve() -> None:
    calls = {}
    for name, copies, steps in map(str.split, sys.stdin):
        if (name, copies) not in calls:
            env = gym.make(name) if copies == "1" else gym.make_vec(name, int(copies))
            calls[name, copies] = stepper(env, WARM_UP)
        call, times = calls[name, copies], []
        for _ in range(int(steps)):
            start = time.perf_counter_ns()
            call()
            times.append((time.perf_counter_ns() - start) / 1e3)
        print(*times, flush=True)


if __name__ == "__main__":
    _serve()
