"""A user's code is known by how it flies: when it is resumed, in a worker, and beside itself."""

import os
import signal
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.studies.common import parallel
from rtvcbf_gym.studies.common.cells import Cell, fly_cells
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.repeats import flies_again
from rtvcbf_gym.studies.common.rollout import Setup
from rtvcbf_gym.studies.compare import CompareSettings, compare
from rtvcbf_gym.support.checks import InputError
from tests.helpers import ROOT, acting, column, episode, start_command, table, wait_for

SHORT = ROOT / "tests/studies/short.toml"
LINE = "compare --shields none --thetas 0.3,0.5 --episodes 12 --workers 1 --out c"
AGENTS = """
import multiprocessing, os, pathlib, time
import gymnasium as gym
import numpy as np

SPEED, NOISE = 0.4, np.random.default_rng(0)

def law(obs):
    speed = SPEED * float(os.environ.get("HASTE", 1))
    return np.stack([0.5 * (speed - obs[..., 2]), -0.3 * obs[..., 1] - 0.8 * obs[..., 3]], -1)

class Noisy:  # never the same twice
    def predict(self, obs, **_):
        return law(obs) + NOISE.normal(0, 0.002, (len(obs), 2)), None

class Seeded:  # the same for the same batch
    def __init__(self):
        self.noise = np.random.default_rng(0)
    def predict(self, obs, **_):
        return law(obs) + self.noise.normal(0, 0.002, (len(obs), 2)), None

def noisy(obs):
    return law(obs) + NOISE.normal(0, 0.002, 2)

class Smooth:
    last = 0.0
    def __call__(self, obs):
        self.last = 0.9 * self.last + 0.1 * law(obs)
        return self.last

instance, total = Smooth(), 0.0

def closure(env):
    return Smooth().__call__

def integrates(obs):
    global total
    total += 1e-3 * obs[1]
    return law(obs) - [0, total]

def by_theta(env):
    gain = env.action_space.high if env.shield_theta > 0.4 else 0.5
    return lambda obs: gain * law(obs)

def by_thetas(env):
    gain = 1.0 if env.shield_theta[0] > 0.4 else 0.5
    return lambda obs: gain * law(obs)

def velocity(obs):
    return [0.3, -obs[1]]

velocity.action_space = gym.make("CubeSatDock-v0", action="velocity", gain=0.3).action_space

def wanders(env):
    os.chdir(pathlib.Path(__file__).with_name("signs"))
    return law

def hangs(obs):
    if multiprocessing.parent_process():
        pathlib.Path("hung").touch()
        time.sleep(600)
    return [0, 0]
"""


@pytest.fixture(autouse=True)
def mine(tmp_path, monkeypatch, no_figures):
    (tmp_path / "mine.py").write_text(AGENTS)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "mine", raising=False)
    yield
    sys.modules.pop("mine", None)


def block(agent, count=20, shield="none"):
    setup = Setup(Scenario.load(SHORT), shield, 0.5, None, "mixed", 1.0)
    return Cell(agent, agent, setup, range(count))


@pytest.mark.parametrize("name", ["law", "Seeded", "Noisy"])
def test_a_change_that_no_file_shows_is_not_resumed(cli, tmp_path, monkeypatch, name):
    line = (f"{LINE} --episodes 40 --agents mine:{name} --resume --scenario", SHORT)
    assert cli(*line)[0] == 0
    lost = tmp_path / "c/cells/0001-0000.npz"
    lost.unlink()
    assert cli(*line)[0] == 0
    before = table(tmp_path / "c/episodes.csv")
    monkeypatch.setenv("HASTE", "1.5")
    assert "today's agent is another" in cli(*line)[1]
    lost.unlink()
    assert "changed since its episodes were flown" in cli(*line)[2]
    assert cli(*line, "--refly")[0] == 0
    after = table(tmp_path / "c/episodes.csv")
    assert all(was["delta_v"] != now["delta_v"] for was, now in zip(before, after, strict=True))
    assert table(tmp_path / "c/earlier-2/episodes.csv") == before


def test_rounding_is_no_change_even_where_the_guard_amplifies_it_but_a_thousandth_is(monkeypatch):
    cell = block("constant", 40, "guarded")
    field = Scenario.load("field").replace(horizon=200.0)
    here, there = (
        replace(cell, setup=replace(cell.setup, scenario=field.replace(mass=mass)))
        for mass in (field.mass, field.mass * (1 - 1e-7))
    )
    (ours,), (theirs,) = fly_cells([here]), fly_cells([there])
    assert not np.allclose(ours["delta_v"], theirs["delta_v"], rtol=1e-3)
    assert flies_again(here, theirs)
    (flown,) = fly_cells([block("mine:law")])
    monkeypatch.setenv("HASTE", "1.001")
    assert not flies_again(block("mine:law"), flown)


def test_an_agent_that_changes_in_mid_comparison_is_noticed(cli, monkeypatch):
    monkeypatch.setattr(
        "rtvcbf_gym.studies.compare.store.save_block", lambda *_: monkeypatch.setenv("HASTE", "2")
    )
    assert "changed while it was being flown" in cli(f"{LINE} --agents mine:law")[2]


def test_workers_that_would_fly_another_agent_are_refused(monkeypatch):
    monkeypatch.setattr("mine.SPEED", 0.2)
    settings = CompareSettings(("mine:law",), ("none",), (0.3, 0.5), 3, 0, Scenario.load(SHORT))
    with pytest.raises(InputError, match="flies otherwise on the worker"):
        compare(settings, None, Workers(2))


def test_a_clusters_worker_with_another_version_is_refused():
    with pytest.raises(InputError, match="another version"):
        parallel._as_sent("other", "run", (), abs, -1)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        ("Smooth", {}),
        ("closure", {}),
        ("by_theta", {}),
        ("velocity", {"action": "velocity", "gain": 0.3}),
    ],
)
def test_each_episode_is_what_an_agent_of_its_own_flies_alone(cli, tmp_path, name, keywords):
    status, out, _ = cli(f"{LINE} --episodes 3 --agents mine:{name} --scenario", SHORT)
    assert status == 0 and ("actions are velocities" in out) == bool(keywords)
    for row in table(tmp_path / "c/episodes.csv"):
        env = gym.make("CubeSatDock-v0", scenario=SHORT, theta=float(row["theta"]), **keywords)
        agent = make_agent(f"mine:{name}", env.unwrapped)
        infos = episode(env, acting(agent), int(row["seed"]))
        assert float(row["delta_v"]) == pytest.approx(column(infos, "delta_v").sum(), rel=1e-5)


def test_a_factory_may_still_read_a_theta_for_each_copy():
    one, many = (fly_cells([block(f"mine:{name}", 3)])[0] for name in ("by_theta", "by_thetas"))
    assert one["delta_v"] == pytest.approx(many["delta_v"])


@pytest.mark.parametrize(("name", "shares"), [("instance", 1), ("integrates", 1), ("noisy", 0)])
def test_one_memory_for_all_episodes_is_refused_but_noise_is_not(cli, name, shares):
    status, _, errors = cli(f"{LINE} --agents mine:{name} --scenario", SHORT)
    assert (status, "one memory for all" in errors) == (2 * shares, shares)


def test_a_module_that_pythons_own_hides_is_named(cli):
    Path("json.py").write_text("def fly(obs): return [0, 0]")
    assert "your json.py is hidden by" in cli("evaluate json:fly")[2]


@pytest.mark.parametrize(
    "line",
    [
        "evaluate mine:wanders --episodes 1 --out out",
        "benchmark mine:wanders --tasks random --thetas 0 --episodes 1 --workers 1 --out out",
        "record --agent mine:wanders --speed 9999 --out out.gif",
    ],
)
def test_the_output_lands_where_it_was_asked_for_wherever_the_agent_goes(cli, tmp_path, line):
    (tmp_path / "signs").mkdir()
    assert cli(line)[0] == 0 and (tmp_path / line.split()[-1]).exists()
    assert not [*tmp_path.glob("signs/*"), *tmp_path.rglob("*.lock")]


@pytest.mark.usefixtures("ctrl_c")
def test_one_ctrl_c_stops_workers_whose_agent_hangs(tmp_path):
    process = start_command(f"{LINE} --agents mine:hangs --workers 2", tmp_path)
    wait_for((tmp_path / "hung").exists, process)
    os.kill(process.pid, signal.SIGINT)
    try:
        assert "Traceback" not in process.communicate(timeout=120)[1]  # Ends once the workers have.
    finally:
        process.kill()
    assert process.returncode == 130


def test_windows_gets_no_more_workers_than_python_allows_there(monkeypatch):
    monkeypatch.setattr(parallel, "_in_processes", lambda count, *_: count)
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        assert Workers(64).run(abs, range(100)) == 61
