import codecs
import json
import math

import gymnasium as gym
import pytest

from rtvcbf_gym import Scenario
from rtvcbf_gym.scenario.sources import BUILT_IN, EXAMPLES

LINE_1 = "1 43613U 18070A   20064.66090471  .00000447  00000-0  16013-4 0  9998"
LINE_2 = "2 43613  91.9998  33.1465 0003084  79.6481 280.5116 15.28280952 81886"
TLE = f"ICESAT-2\n{LINE_1}\n{LINE_2}\n"
RECORD = {
    "OBJECT_NAME": "ICESAT-2", "EPOCH": "2020-03-04T15:51:42.166944", "MEAN_MOTION": 15.28280952,
    "ECCENTRICITY": 0.0003084, "MEAN_ANOMALY": 280.5116, "NORAD_CAT_ID": 43613,
}  # fmt: skip
OTHER = RECORD | {"OBJECT_NAME": "MADE-UP", "NORAD_CAT_ID": 99001, "MEAN_MOTION": 14.0}
OLDER = RECORD | {"EPOCH": "2019-01-01T00:00:00", "MEAN_ANOMALY": 1.0}


def checked(line):
    return line[:68] + str(sum(int(c) if c.isdigit() else c == "-" for c in line[:68]) % 10)


def other_tle(number, name="MADE-UP"):
    lines = (line.replace("43613", number).replace("15.28", "14.28") for line in (LINE_1, LINE_2))
    return "\n".join([name, *map(checked, lines), ""])


def as_csv(records, delimiter=",", point="."):
    rows = [RECORD, *([str(v).replace(".", point) for v in r.values()] for r in records)]
    return "".join(delimiter.join(row) + "\n" for row in rows)


def as_xml(records):
    def tags(record, *keys):
        return "".join(f"<{key}>{record[key]}</{key}>\n" for key in keys)

    segments = (
        f"<omm><body><segment><metadata>{tags(r, 'OBJECT_NAME')}</metadata><data><meanElements>"
        f"{tags(r, 'EPOCH', 'MEAN_MOTION', 'ECCENTRICITY', 'MEAN_ANOMALY')}</meanElements>"
        f"<tleParameters>{tags(r, 'NORAD_CAT_ID')}</tleParameters></data></segment></body></omm>"
        for r in records
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<ndm>{"".join(segments)}</ndm>\n'


def as_kvn(records):
    blocks = ("".join(f"{key} = {value}\n" for key, value in r.items()) for r in records)
    text = "".join(f"CCSDS_OMM_VERS = 2.0\nCOMMENT a = b\n{block}" for block in blocks)
    return text.replace("280.5116", "280.5116 [deg]")


MANY = [OTHER, OLDER, RECORD, OLDER]
ELEMENTS = {
    "tle": (TLE, None),
    "tle without a name": (f"{LINE_1}\n{LINE_2}", None),
    "three-line catalogue by name": (
        other_tle("99001") + "0 " + TLE + other_tle("A0001"),
        "icesat-2",
    ),
    "catalogue by number": (other_tle("99001") + TLE, 43613),
    "json record": (json.dumps(RECORD, indent=1), None),
    "json of strings": (json.dumps([{k: str(v) for k, v in r.items()} for r in MANY]), "43613"),
    "csv": (as_csv(MANY), "ICESAT-2"),
    "csv from a spreadsheet": ("sep=;\n" + as_csv(MANY, ";", ",") + ";;;;;\n", 43613),
    "xml": (as_xml(MANY), 43613),
    "xml that declares utf-16": (as_xml(MANY).replace("UTF-8", "UTF-16"), 43613),
    "json with float numbers": (json.dumps([OTHER, RECORD | {"NORAD_CAT_ID": 43613.0}]), 43613),
    "kvn": (as_kvn(MANY), "ICESAT-2"),
}
SAVED = {
    "clean": str.encode,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-le"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "trailing spaces": lambda text: text.replace("\n", " \t\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}


def load(folder, text, elements=None):
    (folder / "mission.toml").write_text(text, "utf-8")
    if elements is not None:
        (folder / "orbit.txt").write_bytes(elements)
    return Scenario.load(folder / "mission.toml")


@pytest.mark.parametrize("saved", SAVED)
def test_each_saved_form_of_a_scenario_file_gives_the_clean_result(tmp_path, saved):
    for example in EXAMPLES.glob("*.toml"):
        (tmp_path / example.name).write_bytes(SAVED[saved](example.read_text("utf-8")))
        assert Scenario.load(str(tmp_path / example.name)) == Scenario.load(example.stem)


@pytest.mark.parametrize("form", ELEMENTS)
def test_each_saved_form_of_an_element_set_gives_the_default_orbit(tmp_path, form):
    text, wanted = ELEMENTS[form]
    mission = '[orbit]\nfile = "orbit.txt"\n' + (f"object = {wanted!r}" if wanted else "")
    for save in SAVED.values():
        assert load(tmp_path, mission, save(text)).orbit == Scenario().orbit


def test_elements_can_be_given_in_python():
    period = math.tau * math.sqrt(Scenario().orbit.semi_major_axis ** 3 / 3.986e14)
    assert 86400 / period == pytest.approx(15.28280952, abs=1e-9)
    for orbit in ({"tle": TLE}, {"tle": [LINE_1, LINE_2]}, {"omm": RECORD}):
        assert Scenario(orbit=orbit) == Scenario()
    assert Scenario(orbit={"tle": other_tle("A0001") + TLE, "object": 100001}) != Scenario()


def test_a_file_sets_the_plant(tmp_path):
    load(tmp_path, "mass = 50\nmax_thrust = 2\nhorizon = 3\n[start]\nx = -4\nvy = [0.01, 0.01]")
    env = gym.make("CubeSatDock-v0", scenario=tmp_path / "mission.toml", perturbation="none")
    assert env.reset()[1]["state"].tolist() == [-4, 0, 0, 0.01]
    assert env.step([1, 0])[4]["state"][2] == pytest.approx(0.04, abs=1e-4)
    assert [env.step([0, 0])[3] for _ in range(2)] == [False, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mas = 4", "unknown key 'mas'; did you mean 'mass'"),
        (
            "[[debris]]\nx=-3\ny=0\nradus=1",
            r"debris\[0\]: unknown key 'radus'; did you mean 'radius'",
        ),
        ("[[debris]]\nx=-3\ny=0", r"debris\[0\].radius: is missing"),
        ("[debris]\nx=-3", r"debris: must be a list of tables"),
        ("mass = -4", "mass: must be positive.*got -4"),
        ("mass = nan", "mass: must be a finite number, got nan"),
        ("mass = true", "mass: must be a finite number"),
        ("mass = 1" + "0" * 400, "mass: must be from"),
        ("mass = \"__import__('os').getcwd()\"", "mass: must be a finite number"),
        ("[start]\nx = [-9, inf]", "start.x: must be a finite number, got inf"),
        ("[start]\nx = [-9, -11]", r"start.x: a range must be \[low, high\]"),
        ("[start]\nx = -20", "start: x must be from -max_range"),
        ("[start]\ny = [0, 2]", "start: y = .* is outside the line-of-sight cone"),
        ("[[debris]]\nx=[-9.9, -5]\ny=0\nradius=0.2", r"start: it can be inside debris\[0\]"),
        ("[orbit]\nsemi_major_axis = 7000", "orbit: semi_major_axis .* inside the Earth"),
        ("[orbit]\neccentricity = 0.5", "inside the Earth"),
        ("[orbit]\ntle = ''\neccentricity = 0", "in one way only"),
        ("[orbit]\nfile = 'absent.tle'", "orbit: .*absent.tle: no such file"),
        ("horizon = 86401", "horizon: must be from 0.02 to 86400 s"),
        ("horizon = 10.05", "horizon: must be a whole multiple"),
        ("[[debris]]\nx=-3\ny=0\nradius=0.1\n" * 257, "debris: at most 256 clusters, got 257"),
        ("[start]\nz = 0", "start.z: needs dimensions = 3, and this scenario has 2"),
        ("dimensions = 2\n[port]\nvz = 0.001", "port.vz: needs dimensions = 3"),
        ("[[debris]]\nx=-3\ny=0\nvz=0\nradius=0.1", r"debris\[0\].vz: needs dimensions = 3"),
        ("dimensions = 4", "dimensions: must be 2 or 3, got 4"),
        ("dimensions = '3'", "dimensions: must be 2 or 3, got '3'"),
        ("approach = 'vbar'", "approach: must be 'r-bar' or 'v-bar', got 'vbar'"),
        ("dimensions = 3\n[start]\ny = 1.3\nz = [-1.3, 0]", "start: y = 1.3, z = .* is outside"),
        ("[thrusters]\ndelay = 0.25", "thrusters.delay: .*whole multiple of the 0.1 s tick"),
        ("[thrusters]\ndelay = 0.01", "thrusters.delay: .*whole multiple of the 0.1 s tick"),
        ("[thrusters]\ndelay = 200", "thrusters.delay: must be from 0 to 10 s, got 200"),
        ("[thrusters]\nmin_impulse = 1", "thrusters: .*did you mean 'minimum_impulse'"),
        ("[navigation]\nposition_per_meter = 0.01", "did you mean 'position_per_metre'"),
        ("[navigation]\nposition = [0, 1]", "navigation.position: must be a finite number"),
        ("[navigation]\ndetection_range = 0", "navigation.detection_range: must be positive"),
        ("[thrusters]\ndisturbance = 1e-5", "thrusters: .*'disturbance'.* above the first table"),
        ("delay = 0.2", r"unknown key 'delay'; it belongs in \[thrusters\]"),
        ("navigation = 0.01", "navigation: must be a table"),
        *(
            (f"{key} = -1e-6", f"{key}: must be from 0 to .*got -1e-06")
            for key in (
                *(f"navigation.{key}" for key in Scenario.load("field").model_dump()["navigation"]),
                "thrusters.delay",
                "thrusters.minimum_impulse",
                "disturbance",
            )
            if "range" not in key
        ),
        ("format_version = 2", "format_version: this release reads up to 1"),
        ('format_version = "1"', "format_version: must be a whole number, without quotes"),
        ("mass = 4,5", "not valid TOML.*line 1"),
        ("", "it sets nothing"),
        ("#" * 1_000_001, "the limit is 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_gets_its_name_the_field_and_the_cause(tmp_path, text, message):
    with pytest.raises(ValueError, match=f"mission.toml: .*{message}"):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("text", "wanted", "message"),
    [
        (TLE.replace("81886", "81887"), "", "line 3 has the checksum 7, but its digits give 6"),
        (TLE.replace("  ", " "), "", "line 2 must be 69 ASCII characters"),
        (f"ICESAT-2\n{LINE_1}\n", "", "line 2 is line 1 of a TLE, and the other is missing"),
        (f"{LINE_1}\n{checked(LINE_2.replace('43613', '43614'))}", "", "do not match"),
        (TLE + other_tle("99001"), "", "2 objects match.*choose one by name or number"),
        (other_tle("99001") + other_tle("99002"), "object = 'made-up'", "choose one by number"),
        (TLE, "object = 5", r"no object 5; it holds ICESAT-2 \(43613\)"),
        ("No GP data found", "", "no TLE and no OMM record"),
        (json.dumps(RECORD | {"ECCENTRICITY": "NaN"}), "", "ECCENTRICITY must be a finite number"),
        (json.dumps(RECORD | {"MEAN_MOTION": None}), "", "has no MEAN_MOTION"),
        (as_csv([RECORD], ",", ","), "", "more cells than the header"),
        ("// note\n" + json.dumps(RECORD, indent=1), "", "other text before"),
        ("[{", "", "not readable as OMM"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><ndm/>', "", "no document type"),
        ("caf\xe9", "", "line 1 is not UTF-8 text"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_element_set_gets_both_files_names_and_the_cause(tmp_path, text, wanted, message):
    with pytest.raises(ValueError, match=f"mission.toml: orbit: .*orbit.txt: .*{message}"):
        load(tmp_path, f"[orbit]\nfile = 'orbit.txt'\n{wanted}", text.encode("latin-1"))


def test_the_stated_limits_are_usable_and_a_larger_catalogue_is_refused_unread(tmp_path):
    clusters = "[[debris]]\nx=-3\ny=0\nradius=0.1\n" * 256
    catalogue = (other_tle("99001") * 30_000 + TLE).encode()
    text = f"horizon = 86400\n[orbit]\nfile = 'orbit.txt'\nobject = 43613\n{clusters}"
    env = gym.make("CubeSatDockShielded-v0", scenario=load(tmp_path, text, catalogue))
    env.reset()
    assert env.step([0, 0])[4]["shield_certified"]
    with (tmp_path / "orbit.txt").open("wb") as file:
        file.truncate(50_000_001)
    with pytest.raises(ValueError, match="the limit is 50 MB"):
        load(tmp_path, text)


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_saved_scenario_loads_back_equal(name, tmp_path):
    scenario = Scenario.load(name).replace(name='=a "quoted" \\ näme', mass=10 / 3)
    scenario.save(tmp_path / "saved.toml")
    assert Scenario.load(tmp_path / "saved.toml") == scenario
