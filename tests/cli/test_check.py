import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.studies.check import check
from rtvcbf_gym.studies.check.probe import Axis


def test_the_allowed_speed_is_near_that_from_which_full_thrust_can_stop():
    """With exact sensors and no thrust error, and so far out that the drift is nothing."""
    scenario = Scenario(orbit={"semi_major_axis": 1e9, "eccentricity": 0}, port={"vy": 0.0})
    speed, limit = Axis(scenario, 0.0).fastest(8.0)
    assert 0.6 < speed / (2 * 0.075 * 8.0) ** 0.5 <= 1.0 and limit in ("port", "cone")
    limited = scenario.replace(speed_limit={"at_port": 0.05, "per_metre": 0.01})
    assert Axis(limited, 0.0).fastest(8.0) == (pytest.approx(0.128, abs=0.002), "speed_limit")


def test_the_bound_that_blocks_docking_is_the_one_most_worth_improving():
    noisy = Scenario(navigation={"position": 0.06, "velocity": 1e-5}, disturbance=1e-7)
    forecast = check(noisy.replace(port={"half_width": 0.1, "vy": 0.0}), 0.1)
    assert forecast.certified_starts == 1.0 and not forecast.docks
    assert forecast.largest_theta is None
    name, theta = next(iter(forecast.improved.items()))
    assert name == "half the navigation.position" and theta > 0.1


def test_a_horizon_that_is_too_short_allows_no_docking():
    assert Axis(Scenario(), 0.3).docks() and not Axis(Scenario(horizon=10.0), 0.3).docks()


def test_the_exit_status_tells_the_verdict(cli, tmp_path):
    status, out, _ = cli("check paper --theta 0.5 --out good")
    assert status == 0 and "200 of 200" in out and (tmp_path / "good/check.png").exists()
    assert cli("check paper --out good")[0] == 2
    (tmp_path / "weak.toml").write_text("disturbance = 0.1")
    status, out, _ = cli("check weak.toml")
    assert status == 1 and "0 of 200" in out and "thrust" in out
    for bad in ("check paper --theta 1", "check nowhere", "check"):
        assert cli(bad)[0] == 2
