"""Ages from a column, dates that lie far from the rest, and time columns that disagree."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulated

from cbmfit.core.errors import InputError
from cbmfit.io.readings import read_readings

DAYS = pd.date_range("2024-03-01", periods=10)


def record(**columns):
    return pd.DataFrame({"date": DAYS, "wear": np.linspace(4, 5, 10), **columns})


def ages(readings):
    return [life.age.tolist() for life in readings.components["wear"]]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("age", np.arange(100, 110)),
        ("age", [100, *[np.nan] * 9]),
        ("age", [np.nan] * 9 + [109]),
        ("age", [100] * 10),
        ("age_hours", 24 * np.arange(100, 110)),
        ("installed", [DAYS[0] - pd.Timedelta(days=100)] * 10),
        ("installed", ["22.11.2023"] * 10),
    ],
)
def test_an_age_or_a_date_of_installation_gives_the_ages(name, values):
    readings = read_readings(record(**{name: values}), age=name, time_unit="days")
    assert ages(readings) == [list(range(100, 110))] and readings.time_unit == "days" and not readings.warnings


def test_ages_that_do_not_keep_pace_with_the_calendar_are_used_as_they_stand():
    running = [900, 905, 929, 931, 950, 951, 975, 980, 981, 999]
    readings = read_readings(record(age_hours=running), age="age_hours")
    assert ages(readings) == [running] and readings.time_unit == "hours"


def test_ages_serve_as_the_time_where_there_is_no_other():
    frame = pd.DataFrame({"unit": "a", "hours": [9000, 9010, 9020], "wear": [4, 5, 6]})
    assert ages(read_readings(frame, age="hours")) == ages(read_readings(frame, age="hours", time="hours"))
    assert ages(read_readings(frame, age="hours")) == [[9000, 9010, 9020]]


def test_an_age_that_starts_again_is_a_replacement():
    frame = record(age=[50, 51, 52, 53, 54, 0.5, 1.5, 2.5, 3.5, 4.5], wear=[5, 6, 7, 8, 9, 0.5, 1, 2, 3, 4])
    first, second = read_readings(frame, age="age", time_unit="days").components["wear"]
    assert (first.ending, first.end_age, second.age[0], second.age_source) == ("replacement", 54.5, 0.5, "stated")


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (np.arange(-1, 9), {}, "row 1, column 'age': the age is negative"),
        ([9, 10, 11, 7, *range(13, 19)], {}, "row 4, column 'age': the age has not kept pace"),
        (np.arange(10), {"origin": "first"}, "cannot go with --origin"),
    ],
)
def test_ages_that_cannot_be_right_are_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        read_readings(record(age=values), age="age", time_unit="days", **options)


def test_a_time_of_installation_as_a_number_is_no_age():
    frame = pd.DataFrame({"year": [2010, 2012, 2014], "built": 1965, "wear": [4, 5, 6]})
    assert ages(read_readings(frame, time="year", age="built")) == [[45, 47, 49]]
    with pytest.raises(InputError, match="'installed' is named like a date"):
        read_readings(record(installed=45251), age="installed")


def test_readings_from_before_the_installation_are_left_out_unless_they_are_many():
    frame = pd.DataFrame({"unit": np.repeat(["a", "b", "c"], 3), "year": [2008, 2010, 2012] * 3, "wear": [4, 5, 6] * 3})
    readings = read_readings(frame.assign(built=np.repeat([1990, 2009, 2015], 3)), time="year", age="built")
    assert ages(readings) == [[18, 20, 22], [1, 3]]
    assert "4 rows from before the date in 'built'" in readings.warnings[0]
    with pytest.raises(InputError, match="the age is negative"):
        read_readings(frame.assign(built=2011), time="year", age="built")


def test_the_number_of_a_run_is_no_level_even_where_it_skips():
    frame = pd.DataFrame({"unit": 1, "time": [2, 7, 15, 19], "flank": [0.0, 0.1, 0.2, 0.25], "run": [1, 4, 6, 7]})
    assert list(read_readings(frame).components) == ["flank"]


def test_an_age_without_a_unit_has_that_at_which_it_keeps_pace():
    assert ages(read_readings(record(age=np.arange(100, 110)), age="age")) == [list(range(2400, 2640, 24))]
    assert "33.3 % of the pace" in read_readings(record(age=8 * np.arange(10)), age="age").warnings[0]


@pytest.mark.parametrize("last", [0, 30_000])
def test_a_mistyped_latest_age_is_refused(last):
    with pytest.raises(InputError, match="row 10, column 'age_hours': the age has not kept pace"):
        read_readings(record(age_hours=[*range(2400, 2616, 24), last]), age="age_hours")


def test_an_hour_meter_that_outruns_the_calendar_is_named():
    readings = read_readings(record(run_hours=[*range(0, 72, 8), 7200]), time="date", hour_meter="run_hours")
    assert "row 10: the hour meter 'run_hours' gains far more" in readings.warnings[0]


def test_ages_far_from_zero_are_not_taken_for_a_calendar():
    snapshot = pd.DataFrame({"unit": [*"abc"], "hours": [300, 1500, 2200], "wear": [1, 2, 3]})
    assert ages(read_readings(snapshot, 1)) == [[300], [1500], [2200]]
    assert ages(read_readings(pd.DataFrame({"age_hours": [1800, 1900], "wear": [1, 2]}))) == [[1800, 1900]]


def test_an_old_baseline_on_the_first_of_january_is_kept_and_named():
    frame = record()
    frame.loc[0, "date"] = pd.Timestamp("2000-01-01")
    readings = read_readings(frame)
    assert readings.count == 10 and "row 1, column 'date': the date 2000-01-01" in readings.warnings[0]


@pytest.mark.parametrize("newest_first", [False, True])
def test_a_row_that_is_out_of_order_is_named(newest_first):
    frame = pd.DataFrame({"date": pd.date_range("2023-01-15", periods=20, freq="14D"), "wear": np.arange(20.0)})
    frame = frame[::-1] if newest_first else frame
    assert not read_readings(frame).warnings and not read_readings(frame.sample(frac=1, random_state=0)).warnings
    frame.loc[19, "date"] = pd.Timestamp("2023-08-10")
    assert "the date 2023-08-10 is out of order" in read_readings(frame).warnings[0]


def test_a_unit_without_an_age_is_named():
    frame = pd.concat([record(unit="a", age=100), record(unit="b", age=np.nan)])
    readings = read_readings(frame, age="age")
    assert [life.age_source for life in readings.components["wear"]] == ["stated", "calendar"]
    assert "Unit b has no 'age'" in readings.warnings[0]


def test_a_fleet_whose_records_begin_in_mid_life_gets_a_warning():
    frame = simulated("gamma", {"shape": 5, "scale": 0.1}, units=6, readings=30)
    frame["time"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame.time, "D")
    late = frame[(frame.unit != 4) | (frame.time > "2024-01-20")]
    assert not read_readings(frame).warnings and not read_readings(late, origin="first").warnings
    (warning,) = read_readings(late).warnings
    assert warning.startswith("Unit 4:") and "--age" in warning


@pytest.mark.parametrize("row", [0, 4, 9])
@pytest.mark.parametrize("date", ["1970-01-01", "1899-12-30", "1904-01-01", "2262-01-01"])
def test_a_reset_date_is_named_and_its_row_left_out(row, date):
    frame = record()
    frame.loc[row, "date"] = pd.Timestamp(date)
    readings = read_readings(frame)
    assert readings.components["wear"][0].level.tolist() == frame.wear.drop(row).tolist()
    assert f"row {row + 1}, column 'date': the date {date} lies far" in readings.warnings[0]


@pytest.mark.parametrize(
    ("row", "year", "count"), [(4, 2042, 9), (4, 2023, 9), (0, 2025, 9), (0, 2019, 10), (9, 2025, 10)]
)
def test_a_mistyped_year_is_named_and_left_out_if_the_order_of_the_rows_shows_it(row, year, count):
    frame = record()
    frame.loc[row, "date"] = DAYS[row].replace(year=year)
    readings = read_readings(frame, replacements="none", keep_outliers=count == 10)
    assert readings.count == count and f"row {row + 1}, column 'date': the date {year}-03" in readings.warnings[0]


@pytest.mark.parametrize(
    ("times", "count"),
    [
        ([0, 250, 500, 75000, 1000, 1250, 1500], 6),
        ([-9999, 250, 500, 750, 1000, 1250, 1500], 6),
        ([0, *range(1_700_000_000, 1_700_000_600, 100)], 6),
        ([0, 1000, 1010, 1020, 1030, 1040, 1050], 7),
        ([0, 1, 10, 100, 1000, 10_000, 100_000], 7),
    ],
)
def test_a_stray_number_in_the_time_column(times, count):
    readings = read_readings(pd.DataFrame({"time": times, "wear": range(7)}))
    assert readings.count == count and bool(readings.warnings) == (count < 7)


def test_a_reset_date_among_events_or_in_a_repair_log_is_named():
    events = pd.DataFrame({"date": ["1970-01-01"], "event": ["replacement"]})
    assert "row 1, column 'date': the event lies far" in read_readings(record(), events=events).warnings[0]
    log = pd.DataFrame({"date": [*DAYS[:4], pd.Timestamp("1970-01-01"), *DAYS[5:]], "event": "failure"})
    with pytest.raises(InputError, match=r"row 5, column 'date': '1970-01-01.*placeholder"):
        read_readings(log)


@pytest.mark.parametrize(
    ("name", "values", "named"),
    [
        ("running_hours", 8 * np.arange(10), True),
        ("cycles", np.arange(10) ** 2, True),
        ("logged", pd.date_range("2024-03-01", periods=10, freq="7D"), True),
        ("hours", 500 + 24 * np.arange(10), False),
        ("cycles", 3 * np.arange(10), False),
        ("logged", DAYS + pd.Timedelta(hours=2), False),
        ("installed", [DAYS[0]] * 10, False),
        ("time_to_failure", np.arange(10)[::-1], False),
    ],
)
def test_a_second_time_column_is_named_if_it_disagrees(name, values, named):
    warnings = read_readings(record(**{name: values}), time="date", columns="wear").warnings
    assert [f"'{name}' do not keep pace" in warning for warning in warnings] == [True] * named


@pytest.mark.parametrize(
    "names", [("Fan Time", "Fan Value", "Pump Time", "Pump Value"), ("time1", "fan", "time2", "pump")]
)
def test_a_tag_with_a_clock_of_its_own_is_not_read_on_another(names):
    own = pd.date_range("2024-03-01", periods=10, freq="4D")
    frame = pd.DataFrame(dict(zip(names, (DAYS, np.arange(10.0), own, np.arange(10.0)), strict=True)))
    with pytest.raises(InputError, match=f"'{names[3]}' has a clock of its own, '{names[2]}'"):
        read_readings(frame, time=names[0], columns=names[1::2])
    for time, level in names[:2], names[2:]:
        assert not read_readings(frame, time=time, columns=level).warnings
    assert read_readings(frame.assign(**{names[2]: DAYS}), time=names[0], columns=names[1::2]).count == 20
