"""Agents that fail or change, and folders that lack a file."""

import re
import sys

import pytest

from rtvcbf_gym.agents.loading import WEIGHTS
from tests.helpers import table

# Each flies ahead, and fails once 3 s have gone by, or when it finds itself outside the cone.
AGENTS = """
import math, os
import numpy as np

def late(obs):
    return obs[..., 4] < 1 - 2.5 / 600

def nan(obs):
    return [math.nan if late(obs) else 0.1, 0]

def short(obs):
    return [0.1] if late(obs) else [0.1, 0]

def raises(obs):
    return [1 / int(not late(obs)), 0]

def exits(obs):
    return exit(0) if late(obs) else [0.1, 0]

def dies(obs):
    return os._exit(7) if late(obs) else [0.1, 0]

def timid(obs):
    return [0 * math.sqrt(obs[6]), 0.5]

class Batch:
    def predict(self, obs, **_):
        return self.act(obs, late(obs) & (obs[:, 0] < -1.05)), None

class Infinite(Batch):
    def act(self, obs, bad):
        return np.where(bad[:, None], np.inf, obs[:, :2] * 0)

class Raises(Batch):
    def act(self, obs, bad):
        assert not bad.any(), "too far"
        return obs[:, :2] * 0

class Wide(Batch):
    def act(self, obs, bad):
        return obs[:, : 2 + bad.any()] * 0

class Unbuilt(Batch):
    def __init__(self):
        raise KeyError("gain")
"""
LINE = "compare --shields guarded --thetas 0.5 --episodes 3 --seed 3 --workers 1 --out c --agents"


@pytest.fixture(autouse=True)
def agents(tmp_path, monkeypatch):
    (tmp_path / "faulty.py").write_text(AGENTS)
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("faulty", None)


def place(text):
    number = next(i for i, line in enumerate(AGENTS.split("\n"), 1) if text in line)
    return f"(faulty.py, line {number}, in "


def complaint(result):
    status, _, errors = result
    (line,) = [line for line in errors.splitlines() if not re.match("flying|rtvcbf-gym: c", line)]
    assert status == 2
    return line


@pytest.mark.parametrize(
    ("name", "seeds", "cause", "where"),
    [
        ("nan", "seed 3", "must be finite", "def nan"),
        ("short", "seed 3", "must have shape (2,)", "def short"),
        ("raises", "seed 3", "ZeroDivisionError", "1 / int"),
        ("exits", "seed 3", "SystemExit", "exit(0)"),
        # Of these seeds, 4 alone starts more than 10.5 m away.
        ("Infinite", "seed 4", "must be finite", "def predict"),
        ("Raises", "seed 4", "AssertionError: too far", "too far"),
        ("Wide", "seeds 3 to 5", "must have shape (3, 2)", "def predict"),
    ],
)
def test_a_failing_agent_is_named_and_finished_work_is_kept(
    cli, tmp_path, name, seeds, cause, where
):
    line = complaint(cli(LINE, f"lqr-fast,faulty:{name}"))
    assert f"'faulty:{name}' under guarded at θ = 0.5 failed on {seeds} at t = 3 s" in line
    assert cause in line and place(where) in line and "--resume" in line
    assert [path.name for path in (tmp_path / "c/cells").iterdir()] == ["0000-0000.npz"]


def test_a_dead_worker_is_named_and_the_folder_is_free(cli, tmp_path):
    line = complaint(cli(LINE, "faulty:dies,lqr-fast", "--workers", 2))
    assert "'faulty:dies' under guarded at θ = 0.5 failed on seed 3 at t = 3 s" in line
    assert "exit status 7" in line and not list(tmp_path.glob("c/.*"))


def test_an_agent_that_cannot_be_built_or_filmed_leaves_nothing(cli, tmp_path):
    line = complaint(cli(LINE, "faulty:Unbuilt"))
    assert "'faulty:Unbuilt'" in line and "gain" in line
    line = complaint(cli("record --agent faulty:raises --seed 8 --speed 999"))
    assert "failed on seed 8 at t = 3 s: ZeroDivisionError" in line and place("1 / int") in line
    assert not (tmp_path / "c").exists() and not (tmp_path / "runs").exists()


def test_an_agent_that_fails_only_past_its_violation_has_an_unknown_depth(cli):
    status, out, _ = cli("evaluate faulty:timid --shield none --episodes 3")
    assert status == 0 and re.search(r"violated % +100 .*\n +over 1 mm % +\?\n", out)
    assert "depth of 3 violations is unknown" in out


def test_only_a_changed_agent_is_flown_again_and_only_when_asked(cli, tmp_path, no_figures):
    policy, kept = tmp_path / "p.npz", tmp_path / "c/cells/0000-0000.npz"
    policy.write_bytes((WEIGHTS / "ppo-leaning.npz").read_bytes())
    assert cli(LINE, "lqr-fast,p.npz")[0] == 0
    before, stamp = table(tmp_path / "c/episodes.csv"), kept.stat().st_mtime_ns
    policy.write_bytes((WEIGHTS / "ppo-rtvcbf.npz").read_bytes())
    line = complaint(cli(LINE, "lqr-fast,p.npz", "--resume"))
    assert "'p.npz' changed" in line and "lqr-fast" not in line and "--refly" in line
    assert table(tmp_path / "c/episodes.csv") == before
    assert cli(LINE, "lqr-fast,p.npz", "--resume", "--refly")[0] == 0
    assert cli(LINE, "lqr-fast,p.npz", "--out", "fresh")[0] == 0
    assert table(tmp_path / "c/episodes.csv") == table(tmp_path / "fresh/episodes.csv") != before
    assert kept.stat().st_mtime_ns == stamp


def test_a_policy_that_is_replaced_in_mid_comparison_is_noticed(cli, tmp_path, monkeypatch):
    policy = tmp_path / "p.npz"
    policy.write_bytes((WEIGHTS / "ppo-leaning.npz").read_bytes())
    other = (WEIGHTS / "ppo-rtvcbf.npz").read_bytes()
    monkeypatch.setattr(
        "rtvcbf_gym.studies.compare.store.save_block", lambda *_: policy.write_bytes(other)
    )
    assert "'p.npz' changed while" in complaint(cli(LINE, "p.npz", "--shields", "none,tvcbf"))
