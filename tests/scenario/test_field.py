import pickle

import pytest

from rtvcbf_gym import Scenario

FIELD = Scenario.load("field")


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
