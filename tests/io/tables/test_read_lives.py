"""Events, replacements that nobody recorded, and stopped machines."""

import numpy as np
import pandas as pd
import pytest

from cbmfit.core.errors import InputError
from cbmfit.io.readings import read_readings


def read(levels, events=None, *, times=None, name="wear", **options):
    data = pd.DataFrame({"time": range(len(levels)) if times is None else times, name: levels})
    return read_readings(data, events=events and pd.DataFrame(events, columns=["time", "event"]), **options)


def lives(readings, name="wear"):
    return [(life.origin, life.age.tolist(), life.ending, life.end_age) for life in readings.components[name]]


def lengths(readings):
    return [len(life.age) for found in readings.components.values() for life in found]


@pytest.mark.parametrize(
    ("levels", "events", "expected"),
    [
        ([1, 2, 3, 1, 2], [(2.5, "replacement")], [(0, [0, 1, 2], "replacement", 2.5), (2.5, [0.5, 1.5], "end", None)]),
        ([1, 2, 3, 1, 2], [(2, "replacement")], [(0, [0, 1, 2], "replacement", 2), (2, [1, 2], "end", None)]),
        ([1, 2, 3, 1, 2], [(3, "replacement")], [(0, [0, 1, 2], "replacement", 3), (3, [0, 1], "end", None)]),
        ([1, 2, 3, 1, 2], [(2.5, "failure")], [(0, [0, 1, 2], "failure", 2.5), (2.5, [0.5, 1.5], "end", None)]),
        (
            [1, 2, 3, 1, 2],
            [(2, "failure"), (3, "replacement")],
            [(0, [0, 1, 2], "failure", 2), (3, [0, 1], "end", None)],
        ),
        (
            [1, 2, 3, 1, 2],
            [(3, "replacement"), (3, "failure")],
            [(0, [0, 1, 2], "failure", 3), (3, [0, 1], "end", None)],
        ),
        ([1, 2, 3, 4, 5], [(2, "failure")], [(0, [0, 1, 2, 3, 4], "end", None)]),
        (
            [1, 2, 3, 4, 5, 1, 2, 3, 4],
            [(3, "failure")],
            [(0, [0, 1, 2, 3], "failure", 3), (5, [0, 1, 2, 3], "end", None)],
        ),
        (
            [1, 2, 3, 4, 1],
            [(2, "failure"), (3.5, "replacement")],
            [(0, [0, 1, 2, 3], "replacement", 3.5), (3.5, [0.5], "end", None)],
        ),
        ([1, 2, 3], [(7, "end")], [(0, [0, 1, 2], "end", 7)]),
        ([1, 2, 3], [(0, "replacement"), (2, "failure")], [(0, [0, 1, 2], "failure", 2)]),
        ([1, 2, 3], [(-4, "replacement")], [(-4, [4, 5, 6], "end", None)]),
    ],
)
@pytest.mark.parametrize("sign", [1, -1])
def test_events_end_and_start_lives(levels, events, expected, sign):
    readings = read([10 + sign * level for level in levels], events)
    assert lives(readings) == expected
    assert bool(readings.warnings) == (readings.count < len(levels))


def test_failures_after_which_the_level_goes_on_are_repairs():
    events = [(0.5, "failure"), (2, "failure"), (4.2, "failure"), (4.4, "failure"), (5, "replacement")]
    readings = read([1, 1, 3, 4, 5], events)
    (life,) = readings.components["wear"]
    assert (life.repairs, life.ending, life.end_age) == ((0.5, 2, 4.2, 4.4), "replacement", 5)
    assert "taken as repaired" in " ".join(readings.notes) and not readings.warnings


@pytest.mark.parametrize("pair", [[3, 0], [0, 3]])
def test_two_readings_at_a_replacement_are_before_and_after(pair):
    readings = read([1, 2, *pair, 1], [(2, "replacement")], times=[0, 1, 2, 2, 3])
    assert [life.level.tolist() for life in readings.components["wear"]] == [[1, 2, 3], [0, 1]]


def test_events_by_unit_and_component_with_timestamps_and_codes(tmp_path):
    days = [f"2024-01-{day}" for day in (13, 14, 15, 16)]
    data = pd.DataFrame({"unit": [1] * 4 + [2] * 4, "date": days * 2, "a": [1, 2, 1, 2] * 2, "b": [1, 2, 3, 4] * 2})
    data.to_csv(tmp_path / "readings.csv", index=False)
    (tmp_path / "log.csv").write_text("Unit;Time;Component;Event\n1,0;14.01.2024 12:00;A;PM\n2;17.01.2024;;-1\n")
    options = {"events": tmp_path / "log.csv", "columns": "a,b", "time_unit": "days"}
    with pytest.raises(InputError, match=r"log.csv, row 2, column 'Event'.*--event-map=\"PM=MEANING,-1=MEANING\""):
        read_readings(tmp_path, **options)
    for codes in "pm=replacement, -1=failure", {"PM": "replacement", -1: "failure"}:
        readings = read_readings(tmp_path, event_map=codes, **options)
        failed = (0, [0, 1, 2, 3], "failure", 4)
        assert lives(readings, "a") == [(0, [0, 1], "replacement", 1.5), (1.5, [0.5, 1.5], "end", None), failed]
        assert lives(readings, "b") == [(0, [0, 1, 2, 3], "end", None), failed]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"unit": "C"}, "no unit 'C'"),
        ({"component": "waer"}, "Did you mean 'wear'"),
        ({"time": "2024-01-01"}, "same clock"),
        ({"time": None}, "time is missing"),
        ({"event": None}, "event is missing"),
    ],
)
def test_bad_events(change, message):
    data = pd.DataFrame({"unit": list("AABB"), "time": [0, 1] * 2, "wear": [1, 2] * 2})
    with pytest.raises(InputError, match=message):
        read_readings(data, events=pd.DataFrame([{"unit": "A", "time": 1, "event": "failure"} | change]))


def test_any_events_leave_sound_lives():
    random = np.random.default_rng(2)
    for _ in range(150):
        events = [(random.integers(-2, 26) / 2, random.choice(["failure", "replacement", "end"])) for _ in range(4)]
        try:
            readings = read(random.integers(-3, 9, 12), events)
        except InputError as error:
            assert "two readings" in str(error)
            continue
        found = readings.components["wear"]
        assert (np.diff(np.concatenate([life.origin + life.age for life in found])) > 0).all()
        assert all(life.age[0] >= 0 and (life.end_age is None or life.end_age >= life.age[-1]) for life in found)
        assert readings.count == 12 or "left out" in " ".join(readings.warnings)


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
@pytest.mark.parametrize(("start", "sign", "noise"), [(0, 1, 0), (0, 1, 2), (100, -1, 0), (100, -1, 2), (9, 1, 1)])
def test_a_sawtooth_is_several_lives(scale, start, sign, noise):
    random = np.random.default_rng(3)
    wear = np.concatenate([np.append(0, random.gamma(2, 0.5, count - 1).cumsum()) for count in (50, 60, 30)])
    level = scale * (start + sign * wear + random.normal(0, noise, 140))
    readings = read(level, times=np.arange(140) / scale, ends_in_failure=True)
    assert lengths(readings) == [50, 60, 30]
    assert [life.ending for life in readings.components["wear"]] == ["replacement", "replacement", "failure"]
    assert "rows 51, 111" in readings.warnings[0]
    assert lengths(read(level, replacements="none")) == [140]


def test_a_doubtful_or_unlisted_reset_only_warns():
    for readings in read([0, 1, 2, 3, 4, 5, 0]), read([0, 1, 2, 3, 4, 5, 0, 1, 2], [(9, "end")]):
        assert len(lengths(readings)) == 1 and "row 7" in readings.warnings[0]


@pytest.mark.parametrize("kind", ["noisy gamma", "leaping gamma", "wiener", "exponential", "falls to zero", "rounded"])
def test_single_lives_are_left_whole(kind):
    random, shape = np.random.default_rng(4), (100, 60)
    wear = random.gamma(0.1 if kind == "leaping gamma" else 1, size=shape).cumsum(axis=1)
    wear -= wear[:, :1]
    level = {
        "noisy gamma": wear + random.normal(0, 2, shape),
        "wiener": random.normal(0.05, 1, shape).cumsum(axis=1),
        "exponential": 1e-9 * np.exp(wear / 2),
        "falls to zero": np.maximum(40 - wear, 0),
        "rounded": np.maximum(np.round(wear / 5 + random.normal(0, 0.4, shape)), 0),
    }.get(kind, wear)
    data = pd.DataFrame({"unit": np.repeat(range(100), 60), "time": np.tile(range(60), 100), "wear": level.ravel()})
    assert lengths(read_readings(data)) == [60] * 100
    assert all(lengths(read(path)) == [60] for path in level[:30])


@pytest.mark.parametrize("name", ["rms", "level"])
@pytest.mark.parametrize("low", [0, 0.01])
@pytest.mark.parametrize("rows", [[0], [0, 1, 2], [30], list(range(20, 40)), [58, 59], [0, 25, 59]])
def test_stopped_readings_are_left_out(rows, low, name):
    level = (0.5 + 3 * np.linspace(0, 1, 60) ** 6) * np.random.default_rng(5).lognormal(0, 0.05, 60)
    level[rows] = low
    for scale in 1e-12, 1e12:
        readings = read(scale * level, name=name, ends_in_failure=True)
        kept = [age for age in range(60) if age not in rows]
        assert lives(readings, name) == [(0, kept, "failure", kept[-1])]
        assert "--keep-stopped" in readings.warnings[0]
    assert lengths(read(level, name=name, keep_stopped=True)) == [60]


def test_a_new_life_is_no_stop_but_the_pause_before_it_is():
    life = 0.5 + 9 * np.linspace(0, 1, 40) ** 3
    assert lengths(read([*life, *life[:15]], name="rms")) == [40, 15]
    assert lengths(read([*life, 0.01, 0.01, *life], name="rms")) == [40, 40]


@pytest.mark.parametrize(("name", "count"), [("test1", 2156), ("test2", 982)])
def test_ims(public_data, name, count):
    path = public_data / "ims" / f"{name}.csv"
    readings = read_readings(path, columns=[column for column in pd.read_csv(path, nrows=0) if "rms" in column])
    assert set(lengths(readings)) == {count}
    wanted = "long gaps of up to 148 hours" if name == "test1" else "rows 984, 985"
    assert readings.warnings and all(wanted in warning for warning in readings.warnings)


@pytest.mark.parametrize(("folder", "units"), [("pronostia", 17), ("xjtu", 3)])
def test_bearing_lives_are_not_split(public_data, folder, units):
    readings = read_readings(public_data / folder / "rms", columns="rms_h,rms_v", combine="rms_h+rms_v")
    assert {len(found) for found in readings.components.values()} == {units}
    assert all("Bearing2_1.csv, row 14" in warning for warning in readings.warnings)
