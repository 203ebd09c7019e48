import pytest


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr("rtvcbf_gym.studies.compare.report.plates", lambda *_: [])
