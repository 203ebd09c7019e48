import pytest

from rtvcbf_gym.agents.planning import planner


@pytest.fixture
def solves(monkeypatch):
    calls, solve = [], planner.solve
    monkeypatch.setattr(planner, "solve", lambda *given: calls.append(1) or solve(*given))
    return calls


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
