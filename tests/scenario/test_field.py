import pickle

import numpy as np
import pytest

from rtvcbf_gym import Scenario

FIELD = Scenario.load("field")


def test_field_is_the_papers_mission_in_the_documented_imperfect_world():
    ours, papers = FIELD.model_dump(), Scenario.load("paper").model_dump()
    del ours["debris"], papers["debris"]
    assert FIELD.approach == "r-bar"
    assert ours == papers | {
        "name": "field",
        "dimensions": 3,
        "cone_half_angle_deg": 15,
        "start": {"x": (-12, -10.5), "y": (-1, 1), "z": (-1, 1), "vx": 0, "vy": 0},
        "orbit": papers["orbit"] | {"mean_anomaly_deg": (0, 360)},
        "navigation": {
            "position": 0.001, "position_per_metre": 0.01, "velocity": 0.0005,
            "velocity_per_metre": 0.0002, "debris_position": 0.02, "debris_velocity": 0.0001,
            "detection_range": None,
        },
        "thrusters": {"delay": 0.2, "minimum_impulse": 0.00055},
        "disturbance": 1e-5,
    }  # fmt: skip


def test_its_eight_clusters_narrow_with_the_cone():
    for cluster, station in zip(FIELD.debris, np.linspace(-8, -3, 8), strict=True):
        w, both = -station * (2 - 3**0.5), np.array([-1, 1])  # tan 15°
        expected = {"x": station + 0.3 * both, "y": 0.75 * w * both, "z": 0.75 * w * both}
        expected |= dict.fromkeys(("vx", "vy", "vz"), 0.002 * both)
        expected |= {"radius": (0.3 * w, 0.4 * w), "growth": (0, 0.0003)}
        for key, value in cluster:
            assert value == pytest.approx(expected[key], rel=1e-14)


@pytest.mark.parametrize("reach", [None, 2.0, float("inf")])
def test_every_new_key_survives_a_dump_and_a_pickle(reach):
    navigation = dict(FIELD.navigation) | {"detection_range": reach}
    scenario = FIELD.replace(approach="v-bar", navigation=navigation, port={"z": 0.1, "vz": 1e-3})
    assert Scenario.model_validate_json(scenario.model_dump_json()) == scenario != FIELD
    assert pickle.loads(pickle.dumps(scenario)) == scenario


def test_a_planar_perfect_worlds_dump_has_none_of_the_new_keys():
    explicit = Scenario.load("paper").replace(dimensions=2, thrusters={"delay": 0}, navigation={})
    dump = explicit.model_dump()
    assert not dump.keys() & {"dimensions", "approach", "navigation", "thrusters", "disturbance"}
    assert not {*dump["start"], *dump["port"], *dump["debris"][0]} & {"z", "vz"}


def test_a_start_beside_a_sphere_is_legal_though_it_is_inside_its_shadow():
    cluster = {"x": -10, "y": 0, "radius": 0.3}
    assert Scenario(dimensions=3, debris=[cluster | {"z": (0.31, 1)}]).debris
    with pytest.raises(ValueError, match=r"inside debris\[0\]: 0.29 m"):
        Scenario(dimensions=3, debris=[cluster | {"z": (0.29, 1)}])
