"""Each format of element sets, in its valid spellings and in damaged ones."""

import gzip
import json
import math
import re
import tracemalloc
from importlib.resources import files

import pytest

from rtvcbf_gym import Scenario
from tests.scenario.catalogues import (
    OLDER,
    ORBIT,
    OTHER,
    SET,
    WRITERS,
    as_csv,
    as_json,
    as_kvn,
    as_xml,
    orbit,
    tle,
    without,
)

RIGHT = pytest.approx(ORBIT, rel=1e-12)
XML, KVN, CSV, JSON = (write(OLDER, SET) for write in (as_xml, as_kvn, as_csv, as_json))
NAME, LINE_1, LINE_2 = tle().splitlines()
# An orbit parameter message shares most keywords with an OMM, and this one is later.
OPM = SET | {"EPOCH": "2026-01-01T00:00:00", "MEAN_ANOMALY": "5"}
OPM_XML = as_xml(OPM)[5:-7].replace("omm>", "opm>").replace("meanElements", "keplerianElements")
OEM_KVN = "CCSDS_OEM_VERS = 2.0\nMETA_START\nOBJECT_NAME = X\nMETA_STOP\n2026-001T00:00:00 1 2 3\n"
COMMAS = [{key: value.replace(".", ",") for key, value in r.items()} for r in (OLDER, SET)]

SPELLINGS = {
    "xml in a default namespace": XML.replace("<ndm>", '<ndm xmlns="urn:ccsds:schema:ndmxml">'),
    "xml with prefixes": re.sub("<(/?)", r"<\1n:", XML).replace("<n:ndm>", '<n:ndm xmlns:n="u:n">'),
    "xml among other messages": XML.replace("<ndm>", f"<ndm><COMMENT>x</COMMENT>{OPM_XML}"),
    "xml with one message": as_xml(without(SET, "NORAD_CAT_ID"))[5:-7],
    "xml with a document type": f"<?xml version='1.1'?><!DOCTYPE ndm><?style a?>{XML}",
    "xml with comments": XML.replace("211.0625", "\n 211.<!-- <!ENTITY -->0625 "),
    "xml with escapes": XML.replace("211.0625", "&#50;11<![CDATA[.0625]]>"),
    "xml with units": XML.replace("<MEAN_MOTION>", "<MEAN_MOTION units='REV/DAY'>"),
    "xml with a user's keys": XML.replace("</data>", "<u><EPOCH>1</EPOCH></u></data>"),
    "kvn with comments": f"COMMENT MEAN_MOTION, MEAN_ANOMALY\nCOMMENT EPOCH = 1\n{KVN}",
    "kvn with units": KVN.replace("4567\n", "4567 [rev/day]\n").replace("625\n", "625[degrees]\n"),
    "kvn among other messages": as_kvn(OPM).replace("OMM", "OPM") + KVN + OEM_KVN,
    "kvn with a misspelled header": KVN.replace("OMM_VERS", "OM_VERS"),
    "kvn with no headers": KVN.replace("CCSDS_OMM_VERS = 3.0\n", ""),
    "kvn with exponents": KVN.replace("0.0023456", "+.23456E-2").replace(" = ", "\t="),
    "json lines": f"{json.dumps(OLDER)}\n{json.dumps(SET)}\n",
    "json in an envelope": f'{{"request_metadata": {{"Total": 2}}, "data": {JSON}}}',
    "json with nulls": as_json(SET | {"GM": None, "SEMI_MAJOR_AXIS": None, "DECAY_DATE": None}),
    "json with only a tle": as_json({"TLE_LINE1": LINE_1, "TLE_LINE2": LINE_2}),
    "json longer than its window": as_json(*[OLDER] * 2000, SET),
    "csv with a title and notes": f"Sets by MEAN_MOTION, 2025\n{CSV}# 2 sets, 1 object\nRows,2",
    "csv with decimal commas": as_csv(*COMMAS),
    "csv with tabs": as_csv(*COMMAS, delimiter="\t"),
    "csv with units": CSV.replace("MEAN_MOTION", "Mean motion (rev/day)"),
    "csv with a row of units": CSV.replace("ID\n", "ID\n,,,,,rev/day,,deg,\n"),
    "csv joined to another": as_csv(OLDER) + as_csv(dict(reversed(SET.items()))),
    "csv with protected cells": CSV.replace("211.0625", '="211.0625"').replace(",2025", ",'2025"),
    "csv with a long note": as_csv(OLDER, SET | {"COMMENT": "a = b,\nc"}),
    "tle with more after it": f"{LINE_1}\n{LINE_2}   0.0  1440.0  60.0",
    "tle with no checksums": f"{LINE_1[:68]}\n{LINE_2[:68]}  0.0  1440.0",
    "tle with comments": f"# MEAN_MOTION, MEAN_ANOMALY\n{NAME}\n# a\n{LINE_1}\n# b\n{LINE_2}",
    "tle named like a line": tle("1 KESTREL"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_valid_spelling_gives_the_orbit(spelling):
    assert orbit(SPELLINGS[spelling]) == RIGHT


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("ISO-8859-1", "ØRN"),
        ("windows-1251", "СОКОЛ-Ж"),
        ("Shift_JIS", "はやぶさ"),
        ("UTF-32BE", "ØRN"),
        ("IBM037", "ØRN"),
    ],
)
def test_xml_is_read_in_the_encoding_that_it_declares(tmp_path, encoding, name):
    text = (
        f"<?xml version='1.0' encoding='{encoding}'?>{as_xml(OTHER, SET | {'OBJECT_NAME': name})}"
    )
    for saved in (encoding, "utf-8"):
        (tmp_path / "sets").write_bytes(text.encode(saved))
        assert orbit(tmp_path / "sets", name) == RIGHT


def test_a_table_in_a_spreadsheets_code_page_loads(tmp_path):
    (tmp_path / "sets").write_bytes(as_csv(OTHER, SET | {"OBJECT_NAME": "ØRN"}).encode("cp1252"))
    assert orbit(tmp_path / "sets", "ørn") == orbit(tmp_path / "sets", 70123) == RIGHT


@pytest.mark.parametrize("write", WRITERS)
def test_the_semi_major_axis_stands_in_for_the_mean_motion(write):
    record = SET | {"SEMI_MAJOR_AXIS": "7003.25", "GM": "398600.8"}
    assert orbit(write(without(record, "MEAN_MOTION"))) == (7_003_250, *ORBIT[1:])
    assert orbit(write(record)) == RIGHT


def test_other_units_are_converted():
    radians = f"{math.radians(211.0625)} [rad]"
    rate = f"{14.81234567 * math.tau / 1440} [rad/min]"
    gm = "3.986e14 [m^3/s^2]"
    assert orbit(as_kvn(SET | {"MEAN_ANOMALY": radians, "MEAN_MOTION": rate, "GM": gm})) == RIGHT
    text = as_xml(without(SET, "MEAN_MOTION") | {"SEMI_MAJOR_AXIS": "7003250"})
    assert orbit(text.replace("<SEMI_MAJOR_AXIS>", '<SEMI_MAJOR_AXIS units="m">'))[0] == 7_003_250


def test_the_verification_set_of_sgp4_loads():
    text = files("sgp4").joinpath("SGP4-VER.TLE").read_text()
    assert orbit(text, 5)[1:] == (0.1859667, 19.3264)
    assert orbit(text, 20413)[1:] == (0.7864447, 356.5478)  # It is there twice.
    assert orbit(text, 88888)[1:] == (0.0086731, 110.5714)


def test_a_damaged_set_does_not_spoil_another_objects():
    for write in WRITERS:
        assert orbit(write(OTHER | {"EPOCH": "?", "MEAN_MOTION": "x"}, SET), 70123) == RIGHT


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (as_kvn(SET | {"CENTER_NAME": "MARS"}), "CENTER_NAME must be EARTH"),
        (as_kvn(SET | {"GM": "42828.4"}), "GM must be the Earth's"),
        (as_kvn(SET | {"SEMI_MAJOR_AXIS": "8000"}), "8000 km, but MEAN_MOTION gives 700"),
        (as_kvn(SET | {"MEAN_ANOMALY": "3 [km]"}), r"MEAN_ANOMALY has the unknown units \[km\]"),
        (as_kvn(SET | {"MEAN_ANOMALY": "2_1"}), "MEAN_ANOMALY must be a finite number"),
        (as_kvn(SET) + "MEAN_ANOMALY = 3", "MEAN_ANOMALY is given twice"),
        (as_kvn(OPM).replace("OMM", "OPM"), "no TLE and no OMM record"),
        (as_xml({"OBJECT_NAME": "A"}).replace("<data></data>", ""), "has no MEAN_MOTION"),
        (XML[:-20], "not readable as OMM in XML.*line"),
        ('<!DOCTYPE ndm SYSTEM "a.dtd">' + XML.replace("211", "2&a;"), "&a; is not defined"),
        (JSON[:-1], "not readable as OMM in JSON: expecting ']'"),
        (JSON.replace('"EPOCH"', '"MEAN_ANOMALY": 1, "EPOCH"'), "MEAN_ANOMALY is given twice"),
        ('{"error": "Log in first"}', "no TLE and no OMM record"),
        (as_csv(OLDER) + ";".join(SET.values()), "line 3 has a whole row in one cell"),
        (as_json(SET, OTHER | {"OBJECT_NAME": "\ud800\n."}), "2 objects match"),
        ("MEAN_MOTION,MEAN_ANOMALY\n" + "1,1\n" * 500_002, "over 500,000 rows"),
        (CSV[:-10], "line 3: the file ends inside this row"),
        (as_csv(OLDER | {"Z": '"a'}, SET), "line 2: a quotation is never closed"),
        (as_csv(SET | {"MEAN_MOTION": "1.481.234.567"}), "MEAN_MOTION must be a finite number"),
        (f"{LINE_1}\n{LINE_2[:68]}0  0.0", "line 2 has the checksum 0"),
        (f"{LINE_1}\n{LINE_2.replace('4567 ', '567 ')}", "mean motion in columns 53 to 63"),
        (f"{LINE_1}\n{LINE_2.replace('4567 ', '45567 ')}", "line 2 must be 69 ASCII"),
        (tle() + LINE_1[:20], "line 4 is line 1 of a TLE, and the other is missing"),
    ],
    ids=lambda value: value[:25],
)
def test_a_damaged_file_gets_its_cause(text, message):
    with pytest.raises(ValueError, match=message):
        orbit(text)


def test_a_compressed_file_is_called_so(tmp_path):
    (tmp_path / "sets").write_bytes(gzip.compress(tle().encode()))
    with pytest.raises(ValueError, match="it is compressed"):
        orbit(tmp_path / "sets")


# The name, then a start, a part that fills the file, and an end.
MONSTERS = [
    ("m.toml", "mass", ".a", " = 1", "key is nested too deeply"),
    ("m.toml", "[mass", ' . "a"', "]", "key is nested too deeply"),
    ("m.toml", "mass = ", "[", "", "nested too deeply"),
    ("m.toml", "mass = ", "{a.a = ", "", "nested too deeply"),
    ("m.toml", "mass = [", "1,", "]", "more keys and values"),
    ("m.toml", "format_version = 0x", "f", "", "1000 characters or more"),
    ("m.toml", "'", "a", "' = 1", "unknown key"),
    ("m.toml", '[orbit]\nfile = "~', "a\\n", '"', "orbit: "),
    ("sets", "", "[", "", "must be an object"),
    ("sets", "[", "[],", "[]]", "must be an object"),
    ("sets", "", '{"a":', "", "nested too deeply"),
    ("sets", '{"a":[', "{},", "{}]}", "a record has over"),
    ("sets", '{"a":"', "a", '"}', "a record has over"),
    ("sets", "", "<a>", "", "holds no OMM"),
    ("sets", "<MEAN_ANOMALY>", "<a>", "", "nested more than"),
    ("sets", "<MEAN_ANOMALY ", 'b="" ', "/>", "a tag or comment has over"),
    ("sets", "<metadata><MEAN_ANOMALY/>", "<GM/>", "", "repeats GM"),
    ("sets", "MEAN_MOTION,MEAN_ANOMALY\n", ",", "", "line 2 has over"),
    ("sets", 'MEAN_MOTION,MEAN_ANOMALY\n"', "ab\n", "", "never closed"),
    ("sets", "GM = 1\n", "EPOCH = 1\n", "", "repeats EPOCH"),
    ("sets", "", "a\n" + " " * 15, "", "no TLE in the 100,000 lines"),
]


@pytest.mark.parametrize(("name", "start", "part", "end", "message"), MONSTERS)
def test_a_monstrous_file_gets_one_line_in_little_memory(tmp_path, name, start, part, end, message):
    size = 2_000_000 if name == "sets" else 200_000
    (tmp_path / "m.toml").write_text("[orbit]\nfile = 'sets'")
    (tmp_path / name).write_text(start + part * (size // len(part)) + end)
    orbit(tle())  # The readers' code is not part of the measure.
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message) as caught:
            Scenario.load(tmp_path / "m.toml")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10_000_000
    assert len(str(caught.value)) < 1000 and str(caught.value).isprintable()


def test_a_flood_of_empty_records_is_refused_before_its_end():
    with pytest.raises(ValueError, match="over 50,000 records with no MEAN_ANOMALY"):
        orbit("[" + "{}," * 60_000 + "damaged")


def test_dots_and_brackets_in_strings_and_comments_are_not_nesting(tmp_path):
    noise = ".[{" * 20
    for quote in ("'", '"', "'''", '"""'):
        (tmp_path / "m.toml").write_text(f"# it's {noise}\nname = {quote}#{noise}{quote}")
        assert Scenario.load(tmp_path / "m.toml").name == f"#{noise}"
