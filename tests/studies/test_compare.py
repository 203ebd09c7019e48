import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
from PIL import Image
from scipy import stats

from rtvcbf_gym import Scenario, make_agent
from rtvcbf_gym.agents.loading import WEIGHTS
from rtvcbf_gym.cli import main
from rtvcbf_gym.studies.audit import AuditSettings, audit
from rtvcbf_gym.studies.common.blocks import load_block
from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.studies.common.rollout import agent_policy, fly, started_fleet
from rtvcbf_gym.studies.common.statistics import mean_interval, rate_interval
from rtvcbf_gym.studies.common.text import percent
from rtvcbf_gym.studies.compare import CompareSettings, compare
from tests.helpers import ROOT, acting, column, episode, start_command, table, wait_for

SHORT = ROOT / "tests/studies/short.toml"
EPISODES = 260  # two blocks
LINE = "compare --agents lqr,random,held:Held --shields none,guarded --seed 5"
LINE += f" --thetas 0.3,0.75 --episodes {EPISODES} --scenario {SHORT.name}"


@pytest.fixture(autouse=True)
def surroundings(tmp_path, monkeypatch):
    shutil.copy(SHORT, tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(SHORT.parent), prepend=os.pathsep)
    (tmp_path / "signs").mkdir()
    monkeypatch.setenv("SIGNS", str(tmp_path / "signs"))
    monkeypatch.syspath_prepend(SHORT.parent)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """The comparison as one process flies it, with no figures."""
    folder = tmp_path_factory.mktemp("alone")
    shutil.copy(SHORT, folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("SIGNS", str(folder))
        patch.syspath_prepend(SHORT.parent)
        patch.setattr("rtvcbf_gym.studies.compare.report.plates", lambda *_: [])
        assert main(f"{LINE} --workers 1 --out c".split()) == 0
    return folder / "c"


def cells(folder):
    return len(list(folder.glob("cells/0*.npz")))


def test_an_episodes_row_is_what_the_single_environment_flies(alone):
    rows = table(alone / "episodes.csv")
    assert len(rows) == 3 * 2 * 2 * EPISODES
    assert "format_version" not in rows[0]
    for row in rows[: 4 * EPISODES : 57]:
        env = gym.make(
            "CubeSatDockShielded-v0",
            scenario=SHORT,
            shield=row["shield"],
            theta=float(row["theta"]),
        )
        infos = episode(env, acting(make_agent(row["agent"], env)), int(row["seed"]))
        assert row["outcome"] == infos[-1]["outcome"]
        assert float(row["time"]) == pytest.approx(infos[-1]["time"])
        assert float(row["delta_v"]) == pytest.approx(column(infos, "delta_v").sum())
        for key in ("clearance_debris", "clearance_los"):
            assert float(row[key]) == pytest.approx(column(infos, key).min())
        env = gym.make(env.spec, terminate_on_violation=False)
        infos = episode(env, acting(make_agent(row["agent"], env)), int(row["seed"]))
        least = min(column(infos, key).min() for key in ("clearance_debris", "clearance_los"))
        assert float(row["depth"]) == pytest.approx(max(0.0, -least))


def test_cells_that_share_a_batch_fly_as_they_would_alone():
    settings = CompareSettings(
        ("ppo",), ("none", "rtvcbf"), (0.3, 0.9), episodes=4, scenario=Scenario.load(SHORT)
    )
    for cell, columns, _ in compare(settings, None, Workers(1)):
        fleet = started_fleet(
            range(4),
            scenario=SHORT,
            shield=cell.shield,
            theta=cell.theta,
            shield_theta=cell.assumed_theta,
        )
        alone = fly(fleet, agent_policy(fleet, make_agent("ppo", fleet))).columns()
        for key in ("time", "return", "intervened_steps"):
            assert columns[key] == pytest.approx(alone[key])


def test_the_summary_and_its_intervals_follow_from_the_episodes(alone):
    rows, summary = table(alone / "episodes.csv")[:EPISODES], table(alone / "summary.csv")[0]
    hits = sum(row["outcome"] in ("debris", "los") for row in rows)
    times = [float(row["time"]) for row in rows if row["outcome"] == "docked"]
    low, high = stats.binomtest(hits, EPISODES).proportion_ci()
    assert [float(summary[f"violation_{k}"]) for k in ("rate", "low", "high")] == pytest.approx(
        [hits / EPISODES, low, high]
    )
    interval = stats.ttest_1samp(times, 0).confidence_interval()
    assert [float(summary["time_low"]), float(summary["time_high"])] == pytest.approx(interval)
    assert rate_interval(0, 200) == pytest.approx((0, 1 - 0.025 ** (1 / 200)))
    assert mean_interval([2.0])[0] == 2.0
    assert (percent(1e-5), percent(1 - 1e-5), percent(0.0)) == ("0.001", "99.999", "0")


def test_only_the_trajectories_that_are_drawn_are_kept(alone):
    blocks = [load_block(path) for path in alone.glob("cells/*.npz")]
    assert [len(block["drawn_paths"]) for block in blocks if "drawn_paths" in block] == [2] * 3 * 2


def test_the_report_needs_no_other_file_and_resuming_writes_only_what_is_missing(alone, cli):
    folder = Path(shutil.copytree(alone, "c"))
    (folder / "report.html").unlink()
    assert "Report: c/report.html" in cli(f"{LINE} --out c --resume")[1]
    page = (folder / "report.html").read_text("utf-8")
    links = re.findall(r'(?:src|href)="([^"]{0,30})', page)
    assert all(link.startswith("data:") for link in links)
    assert page.count("<img") == len(list(folder.glob("figures/*.pdf"))) == 8
    assert len(list(folder.glob("figures/*.png"))) == 8
    assert len(table(folder / "mismatch.csv")) == 3 * 4

    names = ("summary.csv", "mismatch.csv", "figures/time-against-delta-v.pdf")
    lost = {folder / name: (folder / name).read_bytes() for name in names}
    for path in lost:
        path.unlink()
    stamps = {path: path.stat().st_mtime_ns for path in folder.rglob("*.*")}
    assert cli(f"{LINE} --out c --resume")[0] == 0
    assert all(path.read_bytes() == content for path, content in lost.items())
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stamps.items())


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_comparison_resumes_to_the_same_episodes(alone, cli, tmp_path, stop, no_figures):
    (tmp_path / "signs/hold").touch()
    process = start_command(f"{LINE} --workers 2 --out c", tmp_path)
    wait_for(lambda: cells(tmp_path / "c") >= 4, process)
    process.send_signal(stop)
    (tmp_path / "signs/hold").unlink()
    assert "Traceback" not in process.communicate(timeout=120)[1]  # Ends once the workers have.
    kept = sorted(tmp_path.glob("c/cells/0*.npz"))
    assert len(kept) < cells(alone)
    kept[0].write_bytes(b"damaged")
    stamp = kept[1].stat().st_mtime_ns

    status, _, errors = cli(f"{LINE} --episodes 301 --out c --resume")
    assert status == 2 and "episodes was 260 and is now 301" in errors
    assert cli(f"{LINE} --workers 1 --out c --resume")[0] == 0
    assert (tmp_path / "c/episodes.csv").read_bytes() == (alone / "episodes.csv").read_bytes()
    assert kept[1].stat().st_mtime_ns == stamp
    assert "is not empty" in cli(f"{LINE} --out c")[2]


HALF = """
class Half:
    def __init__(self, scenario, theta): ...
    def step(self, time, estimate, command, debris):
        return 0.5 * command
"""
ATTACK = f"--scenario {SHORT} --thetas 0.5 --episodes 7 --generations 0 --recheck 0"


def edited_agents_fly_anew_or_are_refused(cli, folder, address):
    """The cluster is sent an agent's own module, but keeps a helper that it has imported."""
    line = (
        "compare --agents edited:fly --shields none --thetas 0 --episodes 3 --scenario short.toml"
    )
    outcomes = []
    for i, (sign, thrust) in enumerate([("+", "0.5"), ("-1 * ", "0.5"), ("+", "0.25")]):
        (folder / "edited_helper.py").write_text(f"THRUST = {thrust}")
        (folder / "edited.py").write_text(
            f"from edited_helper import THRUST\ndef fly(obs): return [{sign}THRUST, 0]"
        )
        status, _, errors = cli(f"{line} --scheduler {address} --out edit{i}")
        del sys.modules["edited"], sys.modules["edited_helper"]
        if status == 0:
            outcomes.append({row["outcome"] for row in table(folder / f"edit{i}/episodes.csv")})
    assert "out_of_range" not in outcomes[0] and outcomes[1:] == [{"out_of_range"}]
    assert "flies otherwise on the worker" in errors and not list(folder.glob("edit2/cells/*"))


def a_users_shield_flies_there_as_here(cli, folder, address):
    """The workers' folder never has its file."""
    (folder / "home").mkdir()
    line = f"compare --scenario {SHORT} --agents lqr --shields sent:Half --thetas 0.5 --episodes 3"
    with contextlib.chdir(folder / "home"):
        for i, share in enumerate(("0.5", "0.25", "float(os.getpid() == PARENT)")):
            source = f"import os\nPARENT = {os.getpid()}\n{HALF.replace('0.5', share)}"
            Path("sent.py").write_text(source + "#" * i)
            status, _, errors = cli(f"{line} --scheduler {address} --out there{i}")
            cli(f"{line} --workers 1 --out here{i}")
            attacked = cli(f"audit --shield sent:Half {ATTACK} --scheduler {address}")[2]
            del sys.modules["sent"]
            if i < 2:
                there, here = (Path(f"{w}{i}/safety-and-price.csv") for w in ("there", "here"))
                assert status == 0 and there.read_text() == here.read_text(), errors
    assert all("flies otherwise on the worker" in text for text in (errors, attacked))


def test_a_cluster_that_loses_a_worker_gives_the_same_episodes(alone, cli, tmp_path, no_figures):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        Client(cluster) as client,
    ):
        address = cluster.scheduler_address
        command = [sys.executable, "-m", "dask", "worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0"]
        workers = [
            subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) for _ in range(2)
        ]
        try:
            client.wait_for_workers(2, timeout=120)
            (tmp_path / "signs/fatal").touch()
            status, _, errors = cli(f"{LINE} --scheduler {address} --out c")
            assert status == 0, errors
            assert len(client.nthreads()) == 1
            attack = AuditSettings("rtvcbf", (0.5,), None, 35, 1, 0, scenario=Scenario.load(SHORT))
            there, here = (audit(attack, w).report for w in (Workers(0, address), Workers(1)))
            assert there == here
            edited_agents_fly_anew_or_are_refused(cli, tmp_path, address)
            a_users_shield_flies_there_as_here(cli, tmp_path, address)
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert (tmp_path / "c/episodes.csv").read_bytes() == (alone / "episodes.csv").read_bytes()


def test_users_text_stays_text_and_a_changed_policy_is_not_resumed(cli, tmp_path):
    name = "=$x^$<img onerror=x>.npz"
    (tmp_path / name).write_bytes((WEIGHTS / "ppo.npz").read_bytes())
    (tmp_path / "s.toml").write_text('name = "<script>alert(1)</script>"')
    line = "compare --shields rtvcbf --thetas 0 --episodes 1 --scenario s.toml --out c --agents"
    assert cli(line, name)[0] == 0
    page = (tmp_path / "c/report.html").read_text("utf-8")
    assert "<script" not in page and "<img onerror" not in page and "&lt;img onerror" in page
    assert table(tmp_path / "c/summary.csv")[0]["agent"] == "'" + name
    (tmp_path / name).write_bytes((WEIGHTS / "ppo-rtvcbf.npz").read_bytes())
    assert "changed since its episodes were flown" in cli(line, name, "--resume")[2]


def test_record_writes_a_gif_and_an_mp4_and_overwrites_neither_unasked(cli, tmp_path):
    import imageio_ffmpeg

    assert "docked" in cli("record --agent lqr-fast --speed 400 --out a.gif")[1]
    with Image.open(tmp_path / "a.gif") as film:
        assert film.n_frames > 4 and film.size == (800, 320)
    assert "add --overwrite" in cli("record --out a.gif")[2]
    assert cli("record --agent lqr-fast --speed 400 --out a.mp4")[0] == 0
    assert imageio_ffmpeg.count_frames_and_secs(os.fspath(tmp_path / "a.mp4"))[0] > 20
