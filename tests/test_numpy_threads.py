"""Our jobs hold NumPy to one thread, and give the caller's setting back."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from rtvcbf_gym.studies.common.parallel import Workers
from rtvcbf_gym.training import run
from rtvcbf_gym.training.settings import TrainSettings


def threads(*_):
    return max((p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas"), default=0)


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    for library in ("OMP", "OPENBLAS", "MKL"):
        monkeypatch.delenv(f"{library}_NUM_THREADS", raising=False)
    with threadpool_limits(2, "blas"):
        if threads() != 2:
            pytest.skip("this NumPy's threads cannot be set")
        yield


def test_one_worker_has_one_thread_during_its_tasks_only():
    assert [(during, threads()) for _, during in Workers(1).run(threads, "ab")] == [(1, 2), (1, 2)]


def test_one_worker_keeps_the_threads_that_the_user_chose(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert list(Workers(1).run(threads, "a")) == [(0, 2)]


def test_training_has_one_thread(monkeypatch, tmp_path):
    monkeypatch.setattr(run, "_learn", threads)
    assert (run.train(TrainSettings(steps=1), tmp_path / "run"), threads()) == (1, 2)
