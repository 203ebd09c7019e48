import csv

import numpy as np
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.studies.reproduce import flights, limits, measures

PRINTED_K = np.array([[0.001, 0, 3.164, 0], [0, 0.010, 0, 0.300]])
CIRCULAR = Scenario.load("paper").replace(orbit={"eccentricity": 0.0})
# From an independent simulation: least clearance (mm), its time (s), peak thrust (mN), arrival (s).
REFERENCE = {
    "none": {0.75: (-209.4, 160.2, None, 318.0)},
    "tvcbf": {
        0.75: (-24.9, 152.3, 52, 319.9),
        0.3: (-1.2, None, 25, 319.7),
        0.5: (-5.2, None, 32, 319.7),
        0.7: (-18.5, None, 46, 319.8),
        0.9: (-66.7, None, 94, 320.5),
    },
    "rtvcbf": {
        0.75: (0.1, None, 72, 323.8),
        0.3: (1.1, None, 26, 320.6),
        0.5: (0.5, None, 36, 321.6),
        0.7: (0.2, None, 60, 323.2),
        0.9: (0.1, None, 184, 326.6),
    },
}


@pytest.mark.parametrize("shield", REFERENCE)
def test_the_reference_table_is_met(shield):
    flown = flights(CIRCULAR, shield, PRINTED_K)
    for theta, (clearance, time, thrust, arrival) in REFERENCE[shield].items():
        ours = measures(flown[theta])
        assert np.sign(ours["least_clearance"]) == np.sign(clearance)
        assert 1e3 * ours["least_clearance"] == pytest.approx(clearance, abs=2)
        assert ours["arrival"] == pytest.approx(arrival, abs=1)
        assert time is None or ours["at_time"] == pytest.approx(time, abs=1)
        assert thrust is None or 1e3 * ours["peak_thrust"] == pytest.approx(thrust, rel=0.05)


def test_each_shield_first_fails_at_the_reference_theta():
    assert 0.20 < limits(CIRCULAR, "tvcbf", PRINTED_K)["violation"] <= 0.22
    robust = limits(CIRCULAR, "rtvcbf", PRINTED_K)
    assert 0.92 < robust["infeasible"] <= 0.94
    assert 0.94 < robust["violation"] <= 0.96


def test_the_command_draws_both_figures_and_owns_up_to_differences(cli, tmp_path):
    status, out, _ = cli("reproduce --out r")
    assert status == 0 and "violates at 152 s" in out
    for name in ("trajectories.png", "trajectories.pdf", "uncertainty.png", "uncertainty.pdf"):
        assert (tmp_path / "r" / name).stat().st_size > 10_000
    rows = csv.DictReader((tmp_path / "r/claims.csv").read_text("utf-8").splitlines())
    verdicts = {row["claim"]: row["verdict"] for row in rows}
    assert verdicts["TVCBF, θ = 0.75"] == "agrees" and verdicts["TVCBF violates"] == "differs"
