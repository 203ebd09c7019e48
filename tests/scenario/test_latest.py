"""Which of a catalogue's sets is taken."""

from datetime import datetime, timedelta, timezone

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.scenario.catalogues import (
    OLDER,
    ORBIT,
    OTHER,
    SET,
    WRITERS,
    as_csv,
    as_kvn,
    orbit,
    tle,
    without,
)

RIGHT = pytest.approx(ORBIT, rel=1e-12)


def pair(earlier, later):
    """Each is an epoch, or an epoch and its time system."""

    def at(record, epoch):
        text, system = epoch if isinstance(epoch, tuple) else (epoch, "UTC")
        return record | {"EPOCH": text, "TIME_SYSTEM": system}

    return at(OLDER, earlier), at(SET, later)


@pytest.mark.parametrize(
    ("earlier", "later"),
    [
        ("2025-059T23:00:00", "2025-03-01T01:00:00"),
        ("2024-12-30T23:00:00Z", "2024-366T00:00:00Z"),
        ("2025-03-02T06:00:00Z", "2025-03-02T06:00:00.000000001"),
        ("2025-03-02T07:00:00+02:00", "2025-03-02T06:00:00Z"),
        ("2025-03-02T03:00:00", "2025-03-01 23:30:00-0400"),
        ("2025-03-02 11:00:00 +05:30", "2025-03-02 05:45:00 UTC"),
        ("2016-12-31T23:59:59.9", "2016-12-31T23:59:60.1"),
        ("2016-12-31T23:59:60.9", "2017-01-01T00:00:00.1"),
        ("2017-01-01T00:59:60.9+01:00", "2017-001T00:00:00.1"),
        ("2025-03-01T23:59:59", "2025-03-01T24:00:00"),
        ("25-09-29T06:00:00", "25-10-02T06:00:00"),
        ("20250302T055959Z", "2025-03-02T06:00:00"),
        (("2025-03-02T06:00:36", "TAI"), "2025-03-02T06:00:00"),
        ("2025-03-02T06:00:00", ("2025-03-02T06:00:38", "TAI")),
        (("2025-03-02T06:00:17.5", "GPS"), "2025-03-02T06:00:00"),
        ("2000-03-02T06:00:00", ("2000-03-02T06:00:13.5", "GPS")),
        (("2025-03-02T06:01:09", "TT"), "2025-03-02T06:00:00"),
        ("2016-12-31T23:59:60.4", ("2017-01-01T00:00:36.5", "TAI")),
        (("0000-000T09:00:00", "MET"), ("0000-001T01:00:00", "MET")),
        ("9/29/2025 6:00", "10/2/2025 6:00"),
        ("29/09/2025 06:00", "02/10/2025 06:00"),
        ("9/29/25 6:00", "10/2/25 6:00"),
        ("29/09/25 06:00", "02/10/25 06:00"),
        ("12/31/99 6:00", "1/1/00 6:00"),
        ("3/2/2025 9:00", "3/2/2025 10:00"),
        ("3/2/2025 9:00", "3/4/2025 8:00"),
        ("02.01.2025 06:00", "01.02.2025 06:00"),
        ("2.3.2025 9.00.00", "2.3.2025 10.00.00"),
        ("29-9-2025 06:00:00,5", "2-10-2025 06:00:00,5"),
        ("2025/9/29 6:00", "2025/10/2 6:00"),
        ("3/2/2025 11:00:00 AM", "3/2/2025 1:00:00 PM"),
        ("3/2/2025 12:30 AM", "3/2/2025 1:00 AM"),
        ("3/2/2025 12:30\u202fp.m.", "3/2/2025 1:00\u202fp.m."),
        ("2025-03-02 오전 11:00", "2025-03-02 오후 1:00"),
        ("2025年9月29日", "2025年10月2日"),
        ("29-Sep-25", "2-Oct-25"),
        ("Monday, September 29, 2025", "Thursday, October 2, 2025"),
        ("28 févr. 2025 06:00", "2. März 2025 06:00"),
        ("45718.25", "45718.251"),
        ("45718,25", "2025-03-02T06:00:01"),  # 45658 is New Year's Day of 2025.
        ("2025-03-02T05:59:59", "45718.25"),
        ("2460736.5", "2460736.75"),
        ("999999999", "1740895200"),
        ("20364.5", "21001.5"),
    ],
)
def test_the_later_epoch_wins_however_it_is_written(earlier, later):
    old, new = pair(earlier, later)
    for write in WRITERS:
        assert orbit(write(old, new)) == orbit(write(new, old)) == RIGHT


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.datetimes(datetime(1958, 1, 1), datetime(2050, 1, 1)),
    st.sampled_from([1, 59, 3600, 43_200, 86_400, 2_592_000, 31_536_000]),
    st.sampled_from(["%m/%d/%Y %I:%M:%S %p", "%d/%m/%Y %H:%M:%S", "%d.%m.%y %H:%M:%S", "%c"]),
    st.integers(-12, 14),
)
def test_an_earlier_time_is_never_taken_for_the_later(start, seconds, local, hours):
    end = start + timedelta(seconds=seconds)
    zoned = end.replace(tzinfo=timezone(timedelta(0))).astimezone(timezone(timedelta(hours=hours)))
    assert orbit(as_csv(*pair(f"{start:%Y-%jT%H:%M:%S.%f}", zoned.isoformat()))) == RIGHT
    try:
        assert orbit(as_csv(*pair(start.strftime(local), end.strftime(local)))) == RIGHT
    except ValueError as error:
        assert "ambiguous" in str(error)
        assert "%y" in local or max(start.day, end.day) <= 12


@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ("1/2/2025 6:00", "2/1/2025 6:00", "order of day, month and year is ambiguous"),
        ("25/09/29", "25/10/02", "order of day, month and year is ambiguous"),
        ("3/2/2025 6:00", "2025-02-20T00:00:00", "order of day, month and year is ambiguous"),
        ("3/2/2025 6:00", "3/2/2025 6:00", "cut too short"),
        ("2025-03-02", "2025-03-02T06:00:00", "cut too short"),
        ("2025-03-02T06:00:00", "2025-061T07:00:00.0+01:00", "epochs are the same"),
        ("51:42.2", "03:10.5", "EPOCH at line 2 is not a date"),
        ("2025-03-02T06:00:00", "########", "EPOCH at line 3 is not a date"),
        ("2025-02-30T06:00:00", "2025-01-01T06:00:00", "is not a date"),
        ("2025-366T06:00:00", "2025-01-01T06:00:00", "is not a date"),
        ("2025-03-02T06:00:00 PST", "2025-03-02T07:00:00", "is not a date"),
        ("", "2025-03-02T06:00:00", "EPOCH at line 2 is missing"),
        ("60736.25", "45719.25", "counted in different ways"),
        (("2025-03-02T06:00:00", "MET"), "2025-03-03T06:00:00", "TIME_SYSTEM MET cannot be"),
    ],
)
def test_a_doubt_is_refused_only_where_it_changes_the_orbit(one, other, cause):
    old, new = pair(one, other)
    with pytest.raises(ValueError, match=f"sets at line 2 and line 3 differ.*{cause}"):
        orbit(as_csv(old, new))
    assert orbit(as_csv(old | {"MEAN_ANOMALY": "211.06250"}, new)) == RIGHT
    assert orbit(as_csv(new)) == RIGHT
    assert (
        orbit(as_csv(OTHER, *(s | without(OTHER, "EPOCH") for s in (old, new)), SET), 70123)
        == RIGHT
    )


def test_a_doubt_among_older_sets_does_not_matter():
    old, older = (
        OLDER | {"EPOCH": f"{day}/2024", "MEAN_ANOMALY": day[0]} for day in ("1/2", "2/1")
    )
    assert orbit(as_csv(old, older, old | {"MEAN_ANOMALY": "9"}, SET)) == RIGHT


def test_another_objects_date_settles_the_order_of_day_and_month():
    sets = pair("2/1/2025", "1/2/2025")
    assert orbit(as_csv(*sets, OTHER | {"EPOCH": "13/1/2025"}), 70123) == RIGHT
    assert orbit(as_csv(*sets, OTHER | {"EPOCH": "1/13/2025"}), 70123)[2] == 40.5
    with pytest.raises(ValueError, match="ambiguous"):
        orbit(as_csv(*sets, *(OTHER | {"EPOCH": d} for d in ("1/13/2025", "13/1/2025"))), 70123)


def test_space_tracks_tle_lines_order_the_sets_whose_epochs_a_spreadsheet_ruined():
    old, new = pair("51:42.2", "03:10.5")
    old["TLE_LINE1"], new["TLE_LINE1"] = (
        tle(epoch="25058.75000000").split("\n")[1],
        tle().split("\n")[1],
    )
    assert orbit(as_csv(old, new)) == orbit(as_csv(new, old)) == RIGHT


@pytest.mark.parametrize("write", WRITERS)
def test_of_two_sets_with_one_epoch_the_one_created_later_counts(write):
    first = {"CREATION_DATE": "2025-03-02T08:00:00"} | OLDER | {"EPOCH": SET["EPOCH"]}
    second = {"CREATION_DATE": "2025-061T09:00:00"} | SET
    assert orbit(write(first, second)) == orbit(write(second, first)) == RIGHT


def test_tle_epochs_are_times():
    for earlier, later in [
        ("99365.50000000", "00001.50000000"),
        ("25009.00000000", "25 61.25000000"),
    ]:
        old, new = tle(epoch=earlier, anomaly="1.0000"), tle(epoch=later)
        assert orbit(old + new) == orbit(new + old) == RIGHT
    with pytest.raises(ValueError, match="epochs are the same"):
        orbit(tle(anomaly="1.0000") + tle())
    with pytest.raises(ValueError, match="line 2 has the checksum"):
        orbit(tle().replace("25061", "24061") + tle(epoch="25001.00000000", anomaly="1.0000"))


@pytest.mark.parametrize("wanted", [None, "object c", "Kestrel  2", 70123, "2024-117C", "24117c"])
def test_a_renamed_object_has_one_history(wanted):
    assert orbit(tle("OBJECT C", epoch="24300.00000000", anomaly="1.0000") + tle(), wanted) == RIGHT
    for write in WRITERS:
        for lacks in ([], ["NORAD_CAT_ID"]):
            old = without(OLDER, *lacks) | {"OBJECT_NAME": "OBJECT C"}
            assert orbit(write(SET, old), wanted) == RIGHT
            assert orbit(write(OLDER | old, without(SET, *lacks)), wanted) == RIGHT


@pytest.mark.parametrize("write", WRITERS)
def test_objects_that_share_a_name_stay_apart(write):
    twin = OTHER | {"OBJECT_NAME": SET["OBJECT_NAME"]}
    with pytest.raises(ValueError, match=r"2 objects match .*\(70123\).*\(70456\)"):
        orbit(write(SET, twin), "kestrel 2")
    text = write(*(without(record, "NORAD_CAT_ID") for record in (SET, twin, OLDER)))
    with pytest.raises(ValueError, match=r"2 objects match .*2024-117C.*2023-005A"):
        orbit(text)
    assert orbit(text, "2024-117C") == RIGHT


def test_placeholders_do_not_join_objects():
    text = tle("A", "99999") + tle("B", "99999", "25100.00000000", "1.0000")
    assert orbit(text, "A") == RIGHT
    unknown = {"OBJECT_ID": "UNKNOWN", "NORAD_CAT_ID": ""}
    assert orbit(as_kvn(SET | unknown, OTHER | unknown, OLDER | unknown), "KESTREL_2") == RIGHT
    unknown["OBJECT_NAME"] = "UNKNOWN"
    for source, wanted in [(text, 99999), (as_kvn(SET | unknown, OTHER | unknown), None)]:
        with pytest.raises(ValueError, match="2 objects match"):
            orbit(source, wanted)


@pytest.mark.parametrize("wanted", [270123, "T0123", "t0123", "270123", 270123.0])
def test_a_number_is_the_same_in_each_spelling(wanted):
    assert orbit(tle(anomaly="1.0000") + tle(number="T0123"), wanted) == RIGHT
    for spelled in ("T0123", "000270123", "270123.0", "270,123", "270.123", "270 123"):
        text = as_csv(OLDER | {"NORAD_CAT_ID": "270123"}, SET | {"NORAD_CAT_ID": spelled}, OTHER)
        assert orbit(text, wanted) == RIGHT


def test_records_in_python_are_chosen_like_a_files():
    assert orbit([OLDER, OTHER, SET | {"EPOCH": datetime(2025, 3, 2)}], "kestrel 2") == RIGHT
    assert orbit(without(SET, "NORAD_CAT_ID"), 70123) == RIGHT
    with pytest.raises(ValueError, match="no object 70456"):
        orbit(SET, 70456)
    with pytest.raises(ValueError, match="`object` must be a name or a number"):
        orbit(SET, [70123])
