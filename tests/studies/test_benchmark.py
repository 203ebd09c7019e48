"""`rtvcbf benchmark`, as its users run it."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.studies.benchmark import cache, protocol, published, result
from rtvcbf_gym.studies.benchmark.agreement import agreement
from rtvcbf_gym.studies.benchmark.protocol import TASKS
from rtvcbf_gym.studies.benchmark.result import read_result
from rtvcbf_gym.support.locks import file_lock
from tests.helpers import acting, episode

AGENTS = """
def creep(obs):
    offset, vx, vy = obs[1:4]
    return [0.5 * (SPEED - vx), -0.3 * offset - 0.8 * vy]

def spatial(obs):
    return [0.5 * (0.4 - obs[3]), *(-0.3 * obs[1:3] - 0.8 * obs[4:6])]

def raises(obs):
    return [0.1, obs[:32].reshape(obs.shape)[0]]

def stated(obs):
    return raises(obs)

stated.dimensions = 2
SPEED = 0.4
"""
ONE = "--tasks random --thetas 0.5 --episodes 4 --workers 1 --out a.json"
BOTH = "--tasks random,field --thetas 0.5 --episodes 2 --workers 1 --out a.json"
REFRESH = "after a change to the guard or the agent, run python -m experiments.baselines"


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "entrants.py").write_text(AGENTS)
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    yield
    sys.modules.pop("entrants", None)


def stored(name="a.json"):
    return json.loads(Path(name).read_text())


def words(text):
    return " ".join(text.split())


def flown_by_hand(agent, name, count, **keywords):
    env = gym.make(name, theta=0.5, **keywords)
    policy = acting(make_agent(agent, env))
    return [episode(env, policy, 2_000_000 + i) for i in range(count)]


def assert_same(cell, flights):
    assert cell["episodes"]["outcome"] == [infos[-1]["outcome"] for infos in flights]
    assert cell["episodes"]["steps"] == [len(infos) for infos in flights]


def test_protocol_2_is_fixed():
    assert (protocol.VERSION, protocol.FIRST_SEED, protocol.EPISODES) == (2, 2_000_000, 1000)
    assert protocol.SHIELDS == ("guarded", "none")
    assert {
        name: (task.dimensions, task.thetas, task.scenario.navigation.detection_range)
        for name, task in TASKS.items()
    } == {
        "random": (2, (0.0, 0.3, 0.5, 0.75, 0.9), None),
        "field": (3, (0.0, 0.3, 0.5, 0.75), None),
        "field-late": (3, (0.3, 0.5), 2.0),
        "field-dense": (3, (0.5,), None),
        "field-fast": (3, (0.5,), None),
    }
    field, late = Scenario.load("field"), TASKS["field-late"].scenario
    assert late.replace(name=field.name, navigation=dict(field.navigation)) == field
    dense, fast = TASKS["field-dense"].scenario, TASKS["field-fast"].scenario
    assert all(s.replace(name=field.name, debris=field.debris) == field for s in (dense, fast))
    assert len(dense.debris) == 16 and {cluster.vy for cluster in fast.debris} == {(-0.008, 0.008)}


@pytest.mark.parametrize(
    ("agent", "tasks"), [("lqr-fast", ",".join(TASKS)), ("ppo", "random,field")]
)
def test_a_shipped_agent_gives_its_published_episodes_again(cli, agent, tasks):
    status, out, _ = cli(
        f"benchmark {agent} --tasks {tasks} --episodes 12 --workers 1 --out a.json"
    )
    assert status == 0 and f"{agent} gave its published" in out, REFRESH
    cells, record = read_result(Path("a.json")).cells, published.read_published()[agent]
    assert all(score.place in record for score in cells)
    # Only the guard in three dimensions makes much of another processor's rounding.
    steady = agreement([s for s in cells if s.task == "random" or s.shield == "none"], record)
    assert steady.same_episodes >= 0.9 * steady.episodes, REFRESH


def test_other_flights_under_a_shipped_name_are_not_called_the_published_ones(cli):
    assert cli(f"benchmark lqr {BOTH} --episodes 8")[0] == 0
    Path("a.json").write_text(Path("a.json").read_text().replace('"lqr"', '"lqr-fast"'))
    out = words(cli("benchmark --show a.json")[1])
    assert "lqr-fast did NOT give its published episodes again" in out
    assert all(f"{t} under {s}" in out for t in ("random", "field") for s in protocol.SHIELDS)


def test_a_users_function_flies_the_public_environments_episodes(cli, mine):
    status, out, _ = cli(f"benchmark entrants:creep {ONE}")
    guarded, bare = stored()["cells"]
    flights = flown_by_hand("entrants:creep", "CubeSatDockShielded-v0", 4)
    assert_same(guarded, flights)
    assert_same(bare, flown_by_hand("entrants:creep", "CubeSatDock-v0", 4))
    assert bare["figures"]["violation_rate"] > 0 == guarded["figures"]["violation_rate"]

    record = published.read_published()["lqr-fast"]["random", "guarded", 0.5]
    ratio = np.mean(guarded["episodes"]["flight_cost"]) / np.mean(record.episodes.flight_cost[:4])
    assert guarded["figures"]["cost_ratio"] == pytest.approx(ratio)
    assert status == 0 and f" {ratio:.3f}±" in out and "lqr-fast" in out
    assert max(map(len, out.splitlines())) <= 100
    assert cli("benchmark --show a.json --thetas 0.5")[1] + "Result: a.json\n" == out


@pytest.mark.parametrize(
    ("agent", "flown", "reason"),
    [
        ("entrants:creep", "random", "gives 2 values"),
        ("entrants:spatial", "field", "gives 3 values"),
        ("entrants:stated", "random", "states dimensions = 2"),
        ("ppo-leaning", "random", "has no 3-D version"),
        (Path(__file__).parents[1] / "formats/v2/run", "random", "is a planar policy"),
        (Path(__file__).parents[1] / "formats/v3/pilot.npz", "field", "is a 3-D policy"),
    ],
)
def test_an_agent_flies_the_tasks_that_it_fits_and_says_so(cli, mine, agent, flown, reason):
    status, out, _ = cli(f"benchmark {BOTH}", agent)
    (other,) = {"random", "field"} - {flown}
    assert status == 0 and f"Not flown: {other}." in out and reason in words(out)
    assert [*stored()["not_flown"]] == [other]
    assert {cell["task"] for cell in stored()["cells"]} == {flown}


def test_a_stable_baselines3_zip_flies_as_it_does_by_hand_beside_a_3d_agent(cli, mine):
    from tests.agents.models import saved

    saved("model.zip", "vecnormalize.pkl")
    status, out, _ = cli(f"benchmark model.zip --agent-3d entrants:spatial {BOTH}")
    assert status == 0 and "model.zip + entrants:spatial" in out and "vecnormalize.pkl" in out
    _, planar, _, spatial = stored()["cells"]
    assert_same(planar, flown_by_hand("model.zip", "CubeSatDock-v0", 2))
    assert_same(spatial, flown_by_hand("entrants:spatial", "CubeSatDock3D-v0", 2))
    assert "model.zip is a planar policy" in cli(f"benchmark model.zip {BOTH} --overwrite")[1]


def test_only_every_cell_with_every_seed_is_the_whole_protocol(cli):
    scopes = [result.scope_of(*size, "guarded") for size in [(26, 1000), (22, 1000), (26, 999)]]
    assert scopes == ["whole", "part", "quick look"]
    status, out, _ = cli("benchmark ppo --tasks random --thetas 0 --workers 1")
    assert status == 0 and "A part of the protocol: 2 of its 26 cells" in out
    assert "±0.00 " not in out
    data = stored("runs/benchmark-ppo-random-0.json")
    assert (data["scope"], len(data["cells"][0]["episodes"]["outcome"])) == ("part", 1000)


def test_a_ratio_is_never_taken_over_a_baseline_with_fewer_seeds(cli, tmp_path, monkeypatch):
    assert cli(f"benchmark lqr-fast {ONE} --episodes 3")[0] == 0
    monkeypatch.setattr(published, "FOLDER", tmp_path / "baselines")
    published.publish("lqr-fast", "random", read_result(Path("a.json")).cells)
    out = cli(f"benchmark lqr {ONE} --overwrite")[1]
    assert "cost_ratio" not in stored()["cells"][0]["figures"]
    assert "* lqr-fast" in out and "from a short run" in out


def test_a_result_from_another_guard_is_marked(cli):
    assert "may have changed" not in words(cli(f"benchmark lqr {ONE}")[1])
    data = stored() | {"baselines_digest": "0"}
    data["cells"][0]["simulator"] = "0"
    Path("a.json").write_text(json.dumps(data))
    assert "the guard may have changed" in words(cli("benchmark --show a.json")[1])


@pytest.mark.parametrize("change", ["nothing", "agent", "setting", "guard"])
@pytest.mark.filterwarnings("default")
def test_an_interrupted_run_goes_on_unless_something_changed(cli, mine, monkeypatch, change):
    line, save = f"benchmark entrants:creep {ONE}", cache.save_block

    def save_and_stop(*arguments):
        save(*arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(cache, "save_block", save_and_stop)
        assert cli(line)[0] == 130 and not Path("a.json").exists()
    if change == "agent":
        Path("entrants.py").write_text(AGENTS + "GAIN = 2")
    if change == "setting":
        monkeypatch.setattr("entrants.SPEED", 0.401)
    if change == "guard":
        monkeypatch.setattr(cache, "simulator_digest", lambda: "another")
    _, out, errors = cli(line)
    assert ("4 episodes were kept" in out) == (change == "nothing") == ("blocks" not in errors)
    assert cli(line, "--out", "unbroken.json")[0] == 0
    assert stored() == stored("unbroken.json")
    assert len([*Path().glob(".*")]) == len([*Path().rglob("*.npz")]) == (change != "nothing")


def test_a_result_is_replaced_only_when_asked_and_by_a_finished_run(cli, mine):
    Path("a.json").write_text("mine")
    assert "add --overwrite" in cli(f"benchmark lqr {ONE}")[2]
    assert cli(f"benchmark entrants:raises {BOTH} --overwrite")[0] == 2
    with file_lock(Path("a.json")):
        assert "another process" in cli(f"benchmark lqr {ONE} --overwrite")[2]
    assert Path("a.json").read_text() == "mine"
    assert cli(f"benchmark lqr {ONE} --overwrite")[0] == 0 and stored()["agent"] == "lqr"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "give one of: an agent"),
        ("lqr --baselines", "give one of: an agent"),
        ("--baselines --episodes 3", "need an agent"),
        ("nobody", "unknown agent 'nobody'"),
        ("entrants.py", "name your own code as module:attribute"),
        ("entrants:nobody", "cannot load the agent"),
        ("entrants:raises", "entrants.py, line 10"),
        ("entrants:creep --tasks field", "cannot fly field"),
        ("lqr --agent-3d entrants:creep", "cannot fly field"),
        ("lqr --agent-3d lqr --tasks random", "--agent-3d needs a 3-D task"),
        ("lqr --tasks paper", "task 'paper'"),
        ("lqr --tasks ,", "tasks"),
        ("lqr --tasks field,field", "tasks"),
        ("lqr --tasks field --thetas 0.9", "no θ = 0.9 on field"),
        ("lqr --thetas nan", "no θ = nan"),
        ("lqr --thetas half", "--thetas takes numbers"),
        ("lqr --episodes 0", "episodes must be"),
        ("lqr --episodes 1001", "at most the protocol's 1,000"),
        ("lqr --workers -1", "workers must be"),
        ("lqr --overwrite", "needs --out"),
        ("lqr --out .", "is a folder"),
        ("--show missing.json", "cannot read missing.json"),
        ("--show entrants.py", "entrants.py is damaged"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing(cli, mine, line, message):
    status, out, errors = cli(f"benchmark {line}")
    assert (status, out, errors.count("\n")) == (2, "", 1) and message in errors
    assert {path.name for path in Path().iterdir()} <= {"entrants.py", "__pycache__"}
