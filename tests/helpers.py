import csv
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent


def episode(env, policy, seed=0, **reset):
    """The infos of one episode, each with its step's reward and flags."""
    observation, _ = env.reset(seed=seed, **reset)
    infos = []
    while True:
        observation, reward, terminated, truncated, info = env.step(policy(observation))
        infos.append(info | {"reward": reward, "terminated": terminated, "truncated": truncated})
        if terminated or truncated:
            return infos


def acting(agent):
    return lambda observation: agent.predict(observation, deterministic=True)[0]


def column(infos, key):
    return np.array([info[key] for info in infos])


def python(code, timeout=300, **keywords):
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, timeout=timeout, **keywords
    )
    assert done.returncode == 0, done.stderr
    return done


def start_command(line, cwd):
    return subprocess.Popen(
        [sys.executable, "-m", "rtvcbf_gym", *line.split()],
        cwd=cwd,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def wait_for(condition, process, seconds=240):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)


def table(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))
