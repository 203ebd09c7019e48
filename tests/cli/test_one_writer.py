import errno
import subprocess
import sys

import pytest

from rtvcbf_gym.support.folders import Manifest
from rtvcbf_gym.support.locks import file_lock, folder_lock, new_file, new_folder

SMALL = "--episodes 1 --workers 1"
# Takes the folder that each line names, says whether it got it, and keeps it.
RIVAL = """
import contextlib, pathlib, sys
from rtvcbf_gym.support.locks import BusyError, folder_lock
with contextlib.ExitStack() as held:
    for line in sys.stdin:
        try:
            held.enter_context(folder_lock(pathlib.Path(line.strip())))
            print("runs", flush=True)
        except BusyError:
            print("refused", flush=True)
"""


@pytest.mark.parametrize(
    "line",
    [
        "train --steps 100",
        "train --resume",
        f"compare --agents lqr {SMALL}",
        f"compare --agents lqr {SMALL} --resume",
        f"evaluate lqr {SMALL}",
        f"audit {SMALL}",
        "reproduce",
    ],
)
def test_a_folder_that_is_being_written_is_refused(cli, tmp_path, line):
    with folder_lock(tmp_path / "busy"):
        status, _, errors = cli(line, "--out", "busy")
        assert status == 2 and "busy is being written by another process" in errors
        assert [path.name for path in (tmp_path / "busy").iterdir()] == [".rtvcbf.lock"]
    assert not list(tmp_path.iterdir())


def test_a_film_that_is_being_written_is_refused(cli, tmp_path):
    with file_lock(tmp_path / "a.gif"):
        assert "is being written" in cli("record --agent lqr --out a.gif --overwrite")[2]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_with_no_locks_gets_a_warning_and_no_marker(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    with pytest.warns(match="cannot be locked"), folder_lock(tmp_path), folder_lock(tmp_path):
        pass
    assert not list(tmp_path.iterdir())


def test_commands_that_pick_a_default_name_together_get_one_each(tmp_path):
    with new_folder(tmp_path / "runs/a") as first, new_folder(tmp_path / "runs/a") as second:
        assert (first.name, second.name) == ("a", "a-2")
    (tmp_path / "a.gif").touch()
    with new_file(tmp_path / "a.gif") as first, new_file(tmp_path / "a.gif") as second:
        assert (first.name, second.name) == ("a-2.gif", "a-3.gif")
    assert [path.name for path in tmp_path.iterdir()] == ["a.gif"]


def test_of_two_processes_one_runs_and_a_killed_one_leaves_no_lock(tmp_path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "bufsize": 1}
    rivals = [subprocess.Popen([sys.executable, "-c", RIVAL], **pipes) for _ in range(2)]
    folders = [tmp_path / str(i) for i in range(20)]
    try:
        for folder in folders:
            for rival in rivals:
                print(folder, file=rival.stdin)
            assert sorted(rival.stdout.readline() for rival in rivals) == ["refused\n", "runs\n"]
    finally:
        for rival in rivals:
            rival.kill()
            rival.communicate()
    for folder in folders:
        with Manifest(folder, "run", 1) as manifest:
            assert not manifest.open({}, resume=False)


def test_stored_settings_are_compared_after_their_migration(tmp_path):
    with Manifest(tmp_path, "run", 1) as manifest:
        manifest.open({"a": 1}, resume=False)
        manifest.finish()
    with Manifest(tmp_path, "run", 2) as manifest:
        with pytest.raises(ValueError, match="b was None and is now 2"):
            manifest.open({"a": 1, "b": 2}, True)
        assert manifest.open({"a": 1, "b": 2}, True, lambda old: old["settings"] | {"b": 2})
