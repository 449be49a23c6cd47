"""Times, dates and durations, and the ages they become."""

import pandas as pd
import pytest

from cbmfit.core.errors import InputError
from cbmfit.io.readings import read_readings

STAMPS = pd.to_datetime(["2024-01-30 09:00", "2024-01-31 14:30", "2024-02-02 00:15"])
HOURS = [0, 29.5, 63.25]


def read(times, name="time", **options):
    return read_readings(pd.DataFrame({name: times, "wear": range(1, len(times) + 1)}), **options)


def ages(readings):
    return readings.components["wear"][0].age.tolist()


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000000000Z",
        "%Y-%m-%d %H:%M:%S,000",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%d.%m.%y %H:%M",
        "%y-%m-%d %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%B %d, %Y %I:%M %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %Y",
        "%Y.%m.%d.%H.%M.%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%Y年%m月%d日 %H:%M",
        "%Y-%m-%d %H:%M IST",
    ],
)
def test_date_spellings(spelling, tmp_path):
    pd.DataFrame({"time": STAMPS.strftime(spelling), "wear": [1, 2, 3]}).to_csv(tmp_path / "a.csv", index=False)
    readings = read_readings(tmp_path / "a.csv")
    assert (ages(readings), readings.time_unit) == (HOURS, "hours")


@pytest.mark.parametrize(
    "content",
    ["Date;Time;wear\n%d.%m.%Y;%H:%M;1", "timestamp wear\n%Y-%m-%d %H:%M:%S 1", "date,clock,wear\n%Y%m%d,%H:%M,1"],
)
def test_date_and_time_in_two_columns(content, tmp_path):
    header, row = content.split("\n")
    (tmp_path / "a.txt").write_text("\n".join([header, *STAMPS.strftime(row)]))
    assert ages(read_readings(tmp_path / "a.txt")) == HOURS


def test_typed_times_in_a_column_an_index_or_a_workbook(tmp_path):
    assert ages(read(STAMPS, time_unit="min")) == [60 * hours for hours in HOURS]
    assert ages(read(STAMPS - STAMPS[0])) == HOURS
    for index in STAMPS, STAMPS.tz_localize("Europe/Paris"), pd.Index(HOURS), pd.Index(HOURS, name="age"):
        assert ages(read_readings(pd.DataFrame({"wear": [1, 2, 3]}, index))) == HOURS
    frame = pd.DataFrame({"date": STAMPS.date, "time": STAMPS.time, "wear": [1, 2, 3]})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    assert ages(read_readings(tmp_path / "a.xlsx")) == ages(read_readings(frame, time="date,time")) == HOURS


def test_offsets_count():
    assert ages(read(["2024-03-31T01:00+01:00", "2024-03-31T03:00+02", "2024-03-30T21:00-0530"])) == [0, 1, 2.5]
    assert ages(read(["2024-03-31 01:00 CET", "2024-03-31 03:00 CEST"])) == [0, 1]


def test_durations_are_ages():
    assert ages(read(["0:30:00", "01:02:03", "36:00:00", "2 days 01:00:00"], time_unit="seconds")) == [
        1800,
        3723,
        129_600,
        176_400,
    ]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2024", "01/03/2024"], "row 1, column 'time'.*--date-order dmy or --date-order mdy"),
        (["13/02/2024", "14/02/2024", "02/15/2024"], "row 3, column 'time'"),
        (["2024-02-28", "2024-02-30", "2024-03-01"], "row 2, column 'time': '2024-02-30' is not a date"),
        (["2024-02-28", "today", "2024-03-01"], "row 2, column 'time'"),
        (["2024-02-28 10:00Z", "2024-02-28 11:00"], "row 2.*no time zone"),
        (["22:00", "23:00", "00:00", "01:00"], "row 3.*starts again"),
    ],
)
def test_doubtful_times_are_refused(times, message):
    with pytest.raises(InputError, match=message):
        read(times)


def test_date_order_comes_from_the_option_or_another_table():
    assert ages(read(["01/02/2024", "01/03/2024"], date_order="dmy", time_unit="days")) == [0, 29]
    assert ages(read(["01/02/2024", "01/03/2024"], date_order="mdy", time_unit="days")) == [0, 1]
    frames = [pd.DataFrame({"date": ["01/02/2024", last], "wear": [1, 2]}) for last in ("01/03/2024", "01/13/2024")]
    assert ages(read_readings(frames)) == [0, 24]


@pytest.mark.parametrize(
    ("times", "origin", "expected", "zero"),
    [
        ([5, 6, 8], "auto", [5, 6, 8], 0),
        ([5, 6, 8], "first", [0, 1, 3], 5),
        ([-5, 6, 8], "auto", [0, 11, 13], -5),
        ([2001, 2002, 2004], "auto", [0, 1, 3], 2001),
        ([2001, 2002, 2004], "zero", [2001, 2002, 2004], 0),
    ],
)
def test_origin(times, origin, expected, zero):
    (life,) = read(times, origin=origin).components["wear"]
    assert (life.age.tolist(), life.origin) == (expected, zero)


@pytest.mark.parametrize(
    ("name", "unit"),
    [("time", None), ("time_s", "seconds"), ("Time (min)", "minutes"), ("Cycles", "cycles"), ("time (1000 h)", None)],
)
def test_the_name_states_the_unit_and_numbers_stay(name, unit):
    readings = read([0, 60], name)
    assert (readings.time_name, readings.time_unit, ages(readings)) == (name, unit, [0, 60])
