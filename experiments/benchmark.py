"""Speed as ratios to peers in the same run, and memory: `python -m experiments.benchmark`.

Contenders take turns in short rounds, so that a busy moment hits them alike. All run on one thread,
but for the row that says otherwise. Give names, such as `project step`, to run only those parts.
"""

import os

os.environ |= dict.fromkeys(("RTVCBF_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
os.environ |= {"JAX_ENABLE_X64": "1", "XLA_FLAGS": "--xla_cpu_multi_thread_eigen=false"}

import importlib.util
import itertools
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import clarabel
import gymnasium as gym
import numpy as np

from experiments.released import RELEASE, checkout, seconds_for
from experiments.scoring import RESULTS
from rtvcbf_gym import Scenario, make_agent, project
from rtvcbf_gym.socp.general import Problem, clarabel_form, cvxpy_form
from rtvcbf_gym.support.files import write_csv
from rtvcbf_gym.support.threads import core_count

SHIELDED, SPATIAL = "CubeSatDockShielded-v0", "CubeSatDock3DShielded-v0"
LIDAR = "CubeSatDockLidarShielded-v0"
THETA, U_MAX, BATCH = 0.75, 0.3, 4096
WARM_UP = 300  # steps of a batch, until its copies are spread over their episodes
Row = dict[str, Any]
Contender = tuple[Callable[[], Any], int]  # a call, and how often to make it in each round


def race(rounds: int, *contenders: Contender) -> list[Any]:
    """Each contender's times in microseconds. The first round is a warm-up."""
    times: list[list[int]] = [[] for _ in contenders]
    for turn in range(rounds + 1):
        for (call, repeats), kept in zip(contenders, times, strict=True):
            for _ in range(repeats):
                start = time.perf_counter_ns()
                call()
                elapsed = time.perf_counter_ns() - start
                if turn:
                    kept.append(elapsed)
    return [np.array(kept) / 1e3 for kept in times]


def row(measure: str, ours: Any, peer: str, theirs: Any, unit: str = "µs") -> Row:
    found: Row = {"measure": measure, "peer": peer, "unit": unit}
    for name, values in (("ours", ours), ("peer", theirs)):
        found[f"{name}_median"], found[f"{name}_p99"] = np.percentile(values, [50, 99])
    found["ours_over_peer"] = found["ours_median"] / found["peer_median"]
    found["ours_over_peer_by_mean"] = np.mean(ours) / np.mean(theirs)
    return {k: v if isinstance(v, str) else float(f"{v:.4g}") for k, v in found.items()}


def active_problems() -> tuple[Any, Any, Any]:
    """Two inputs and three rows. Each is feasible, and a row changes its command."""
    rng, count = np.random.default_rng(0), 10 * BATCH
    angles = rng.uniform(0, 2 * np.pi, (count, 3))
    u0, c1 = rng.uniform(-0.2, 0.2, (count, 2)), rng.normal(0.08, 0.08, (count, 3))
    c2 = np.stack([np.cos(angles), np.sin(angles)], axis=-1)
    active = np.flatnonzero(project(u0, c1, c2, THETA, U_MAX).status == "corrected")[:BATCH]
    return u0[active], c1[active], c2[active]


def projection() -> Iterator[Row]:
    u0, c1, c2 = active_problems()
    singles = itertools.cycle(list(zip(u0, c1, c2, strict=True)))
    problems = [Problem(*one, np.full(3, THETA), U_MAX) for one in zip(u0, c1, c2, strict=True)]
    waiting, forms = itertools.cycle(problems), itertools.cycle(list(map(clarabel_form, problems)))
    program, settings = cvxpy_form(2, 3, True), clarabel.DefaultSettings()
    settings.verbose = False
    parameters = program.param_dict
    parameters["theta"].value, parameters["u_max"].value = problems[0].theta, U_MAX

    def with_cvxpy() -> None:
        problem = next(waiting)
        for name in ("u0", "offsets", "normals"):
            parameters[name].value = getattr(problem, name)
        program.solve(solver="CLARABEL")

    # The peers run at their default tolerances, and Clarabel's matrices are built beforehand.
    peers = cbfpy_contenders() if importlib.util.find_spec("cbfpy") else []
    one, slow, batch, direct, *others = race(
        30,
        (lambda: project(*next(singles), THETA, U_MAX), 1000),
        (with_cvxpy, 30),
        (lambda: project(u0, c1, c2, THETA, U_MAX), 10),
        (lambda: clarabel.DefaultSolver(*next(forms), settings).solve(), 300),
        *peers,
    )
    yield row("project, one call", one, "parametrised cvxpy with Clarabel", slow)
    yield row("project, a solve in a batch of 4,096", batch / BATCH, "Clarabel directly", direct)
    if others:
        yield row("project, one call", one, "CBFpy, not robust", others[0])
        yield row(
            "project, a solve in a batch of 4,096",
            batch / BATCH,
            "CBFpy, batched",
            others[1] / BATCH,
        )


def more_inputs() -> Iterator[Row]:
    """Problems with two more rows than inputs."""
    rng, settings = np.random.default_rng(0), clarabel.DefaultSettings()
    settings.verbose = False

    def rows_for(inputs: int) -> Row:
        shape = (10 * BATCH, inputs + 2, inputs)
        u0, c1 = rng.uniform(-0.2, 0.2, shape[::2]), rng.normal(0.08, 0.05, shape[:2])
        c2 = rng.normal(size=shape)
        c2 /= np.linalg.norm(c2, axis=2, keepdims=True)
        active = np.flatnonzero(project(u0, c1, c2, THETA, U_MAX).status == "corrected")[:BATCH]
        problems, thetas = (u0[active], c1[active], c2[active]), np.full(inputs + 2, THETA)
        forms = [clarabel_form(Problem(*one, thetas, U_MAX)) for one in zip(*problems, strict=True)]
        waiting = itertools.cycle(forms)
        batch, direct = race(
            20,
            (lambda: project(*problems, THETA, U_MAX), 3),
            (lambda: clarabel.DefaultSolver(*next(waiting), settings).solve(), 200),
        )
        measure = f"project, a solve of {inputs} inputs in a batch"
        return row(measure, batch / len(active), "Clarabel directly", direct)

    yield from map(rows_for, (3, 7))


def cbfpy_contenders() -> list[Contender]:
    """CBFpy's filter on three barriers of a double integrator. It forms its rows too."""
    import cbfpy
    import jax
    import jax.numpy as jnp

    class Docking(cbfpy.CBFConfig):
        def f(self, z: Any) -> Any:
            return jnp.array([z[2], z[3], 0.0, 0.0])

        def g(self, z: Any) -> Any:
            return jnp.vstack([jnp.zeros((2, 2)), jnp.eye(2) / 4])

        def h_2(self, z: Any) -> Any:
            cone = 0.05 - np.tan(np.radians(10)) * z[0]
            return jnp.array([(z[0] + 5) ** 2 + z[1] ** 2 - 0.09, cone - z[1], cone + z[1]])

    one = cbfpy.CBF.from_config(Docking(n=4, m=2)).safety_filter
    many = jax.jit(jax.vmap(one))
    noise = np.random.default_rng(0).uniform(-0.01, 0.01, (BATCH, 4))
    states, wishes = jnp.array(noise + np.array([-5.35, 0, 0.04, 0])), jnp.full((BATCH, 2), 0.1)
    state, wish = states[0], wishes[0]
    return [
        (lambda: one(state, wish).block_until_ready(), 100),
        (lambda: many(states, wishes).block_until_ready(), 1),
    ]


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


def steps() -> Iterator[Row]:
    times = race(30, *((stepper(gym.make(n)), 1000) for n in (SHIELDED, SPATIAL, "Pendulum-v1")))
    yield row("a guarded step of ten ticks", times[0], "Pendulum-v1", times[2])
    yield row("a guarded step of field", times[1], "Pendulum-v1", times[2])
    names = (SHIELDED, SPATIAL, "CartPole-v1")
    ours, field, peer = (stepper(gym.make_vec(name, 1024), WARM_UP) for name in names)

    def threaded() -> None:
        os.environ["RTVCBF_THREADS"] = str(core_count())
        ours()
        os.environ["RTVCBF_THREADS"] = "1"

    one, spatial, theirs = race(30, (ours, 15), (field, 5), (peer, 200))
    yield row("a step of 1,024 guarded copies", one, "vector CartPole-v1", theirs)
    yield row("a step of 1,024 guarded copies of field", spatial, "vector CartPole-v1", theirs)
    # Long rounds: the operating system takes a while to spread threads that have been idle.
    every, one = race(4, (threaded, 300), (ours, 300))
    yield row(f"the same on {core_count()} threads", every, "one thread", one)


def lidar() -> Iterator[Row]:
    """A second of flight. The first row has `ppo` on both ids, and the second random actions."""

    def piloted(envs: Any) -> Callable[[], None]:
        """The actions of a first flight are flown again, so the pilot's own time is left out."""
        agent, seen, actions = make_agent("ppo", envs), envs.reset(seed=0)[0], []
        for _ in range(round(600 / envs.unwrapped.policy_period)):
            actions.append(agent.predict(seen)[0])
            seen = envs.step(actions[-1])[0]
        envs.reset(seed=0)
        waiting = iter(actions)
        return lambda: envs.step(next(waiting))

    for label, driver in (("flown by ppo", piloted), ("random actions", lambda e: stepper(e, 60))):
        rays, thrust = (driver(gym.make_vec(name, 1024)) for name in (LIDAR, SPATIAL))
        rays, thrust = race(39, (rays, 3), (thrust, 15))
        yield row(f"a second of 1,024 guarded lidar copies, {label}", rays / 5, SPATIAL, thrust)


class Passing:
    def __init__(self, scenario: Scenario, theta: float) -> None:
        pass

    def step(self, time: float, estimate: Any, command: Any, debris: Any) -> Any:
        return command


def own_shield() -> Iterator[Row]:
    """With no thrust, so that episodes are long and each step has its ten ticks."""

    def coasting(shield: Any, count: int) -> Callable[[], Any]:
        envs = gym.make_vec(SPATIAL, count, shield=shield)
        envs.reset(seed=0)
        return lambda: envs.step(np.zeros((count, 3)))

    for count, label in ((1, "one copy"), (64, "a batch of 64")):
        own, bare = race(20, *((coasting(s, count), 640 // count) for s in (Passing, "none")))
        measure = f"a tick of field under a user's shield that passes the command, {label}"
        yield row(measure, own / (10 * count), "no shield", bare / (10 * count))


def training() -> Iterator[Row]:
    from rtvcbf_gym.training.environment import TrainingEnv
    from rtvcbf_gym.training.run import train
    from rtvcbf_gym.training.settings import TrainSettings

    inner, spans = TrainingEnv.step_wait, []

    def timed(env: Any) -> Any:
        start = time.perf_counter()
        result = inner(env)
        spans.append((start, time.perf_counter() - start))
        return result

    TrainingEnv.step_wait = timed
    settings = TrainSettings(steps=300_000)
    with tempfile.TemporaryDirectory() as folder:
        train(settings, Path(folder))
    TrainingEnv.step_wait = inner
    starts, spent = 1e3 * np.array(spans).reshape(-1, settings.hyperparameters["n_steps"], 2).T
    measure = "environment and shield, in a round of default PPO"
    yield row(measure, spent.sum(axis=0)[:-1], "the whole round", np.diff(starts[0]), "ms")


def start_up() -> Iterator[Row]:
    def launch(imports: str, name: str) -> Callable[[], Any]:
        code = f"import {imports}; e = gymnasium.make('{name}'); e.reset()"
        code += "; e.step(e.action_space.sample())"
        command = [sys.executable, "-c", code]
        return lambda: subprocess.run(command, check=True)

    ours, theirs = race(
        10, (launch("gymnasium, rtvcbf_gym", SHIELDED), 1), (launch("gymnasium", "Pendulum-v1"), 1)
    )
    yield row("import, make and first step", ours / 1e6, "Pendulum-v1", theirs / 1e6, "s")

    def make(theta: Any) -> Callable[[], Any]:
        return lambda: gym.make_vec(SPATIAL, 1024, theta=theta).reset(seed=0)

    each, one = race(5, (make(np.linspace(0.0, 0.9, 1024)), 1), (make(0.5), 1))
    measure = "make and reset 1,024 copies of field, with a theta each"
    yield row(measure, each / 1e6, "with one theta", one / 1e6, "s")


def compilation() -> Iterator[Row]:
    """At HEAD and at the last release, each from a fresh checkout."""
    code = "import gymnasium as gym, rtvcbf_gym\n"
    code += f"for env in gym.make('{SPATIAL}'), gym.make_vec('{SPATIAL}', 16):\n"
    code += "    env.reset(); env.step(env.action_space.sample())"
    times = []
    for commit in ("HEAD", RELEASE):
        with checkout(commit) as folder:
            times.append([seconds_for(folder, code)])
    measure = "a 3-D environment and a batch, from an empty cache"
    yield row(measure, times[0], f"commit {RELEASE}", times[1], "s")


def peak_kilobytes(count: int, scenario: Any) -> float:
    """The most that a batch allocates while it is made, reset and stepped."""
    tracemalloc.start()
    env = gym.make_vec(SPATIAL, count, scenario=scenario)
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.ones((count, 3)))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e3


def field_of(clusters: int) -> Scenario:
    """`field`, with this many small clusters in place of its own."""
    cluster = {"x": (-8, -2), "y": (-1, 1), "z": (-1, 1), "vy": (-1e-3, 1e-3), "radius": 0.08}
    return Scenario.load("field").replace(debris=[cluster] * clusters)


def scaling() -> Iterator[Row]:
    import psutil

    fields = [field_of(30), field_of(3)]
    many, few = race(
        20, *((stepper(gym.make_vec(SPATIAL, 256, scenario=s), 200), 20) for s in fields)
    )
    yield row("a step of 256 copies with 30 clusters", many, "3 clusters", few)
    many, few = ([peak_kilobytes(256, scenario)] for scenario in fields)
    yield row("memory of 256 copies with 30 clusters", many, "3 clusters", few, "kB")
    many, few = ([peak_kilobytes(count, "field")] for count in (10_240, 1024))
    yield row("memory of 10,240 copies", many, "1,024 copies", few, "kB")
    step, resident = stepper(gym.make(SHIELDED)), []
    for count in (10_000, 1_000_000):
        for _ in range(count):
            step()
        resident.append([psutil.Process().memory_info().rss / 1e6])
    yield row("resident memory after a million steps", resident[1], "before", resident[0], "MB")


PARTS = {
    "project": projection,
    "inputs": more_inputs,
    "step": steps,
    "lidar": lidar,
    "own": own_shield,
    "start": start_up,
    "scaling": scaling,
    "train": training,
    "compile": compilation,
}


def main() -> None:
    rows = []
    for part in sys.argv[1:] or PARTS:
        for found in PARTS[part]():
            print(*found.values(), sep=" | ", flush=True)
            rows.append(found)
    if not sys.argv[1:]:
        write_csv(RESULTS / "benchmark.csv", rows)


if __name__ == "__main__":
    main()
