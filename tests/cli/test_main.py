import pytest

from rtvcbf_gym import __version__
from tests.helpers import python


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compare --thetas 0,1.5", "got 1.5"),
        ("compare --thetas a", "--thetas takes numbers"),
        ("compare --thetas 0.5,0.5", "different values"),
        ("compare --shields guard", "did you mean 'guarded'"),
        ("compare --agents nobody", "unknown agent 'nobody'"),
        ("compare --episodes 0", "episodes must be"),
        ("compare --episodes many", "--episodes"),
        ("compare --seed -1", "seed must be"),
        ("compare --workers -1", "workers must be"),
        ("compare --policy-period 0.25", "multiple of the 0.1 s tick"),
        ("compare --resume", "--resume needs --out"),
        ("compare --agents builtins:len", "the agent's action must have shape (2,)"),
        ("compare --colour", "--colour"),
        ("fly", "'fly'"),
        ("train --theta 0.9:0.1", "low to high"),
        ("train --shield x", "unknown shield 'x'"),
        ("train --algorithm dqn", "unknown algorithm 'dqn'"),
        ("train --set gama=1", "did you mean 'gamma'"),
        ("train --set n_envs=1.5", "n_envs must be"),
        ("train --set gamma", "NAME=NUMBER"),
        ("evaluate", "name one agent"),
        ("evaluate runs/absent", "unknown agent"),
        *[
            (f"{command} --navigation-error hostil", "did you mean 'hostile'")
            for command in ("compare", "evaluate lqr", "audit", "record")
        ],
        ("reproduce --scenario field", "is planar"),
        ("audit --shield x", "unknown shield"),
        ("audit --replay absent.json", "cannot read absent.json"),
        ("record --out film.avi", "choose from .gif, .mp4"),
        *[
            (f"{command} --scenario absent.toml", "absent.toml: no such file")
            for command in ("compare", "reproduce", "train", "evaluate lqr", "audit", "record")
        ],
    ],
)
def test_a_mistake_gets_one_line_and_status_2_and_writes_nothing(cli, tmp_path, line, cause):
    status, _, errors = cli(line)
    lines = [text for text in errors.splitlines() if "compiling for this machine" not in text]
    assert status == 2 and len(lines) == 1 and cause in lines[0]
    assert not list(tmp_path.iterdir())


def test_help_and_version(cli):
    assert "reproduce" in cli("")[1]
    assert cli("--version")[:2] == (0, __version__ + "\n")
    assert "--scheduler" in cli("audit --help")[1]


@pytest.mark.parametrize(
    ("module", "line", "extra"),
    [
        ("torch", "train", "train"),
        ("tensorboard", "train", "train"),
        ("distributed", "compare --agents lqr --scheduler tcp://127.0.0.1:1", "cluster"),
        ("imageio_ffmpeg", "record --out a.mp4", "video"),
    ],
)
def test_a_missing_extra_names_its_install_command(tmp_path, module, line, extra):
    code = f"import sys; sys.modules['{module}'] = None\nfrom rtvcbf_gym.cli import main\n"
    done = python(code + f"assert main({line.split()}) == 2", cwd=tmp_path)
    assert f'pip install "rtvcbf-gym[{extra}]"' in done.stderr


def test_a_stored_file_that_is_nested_too_deeply_gets_one_line(cli, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/run.json").write_text("[" * 100_000)
    for line in ("evaluate run", "train --resume --out run", "audit --replay run/run.json"):
        status, _, errors = cli(line)
        assert status == 2 and "run.json is damaged" in errors and errors.count("\n") == 1
