"""Which columns are read, and which files and labels make a unit."""

import numpy as np
import pandas as pd
import pytest

from cbmfit.core.errors import InputError
from cbmfit.io.readings import read_readings

WEAR = [0.1, 0.3, 0.4, 0.2, 0.5, 0.9]
TWICE = [0, 10, 20] * 2
ONCE = [0, 10, 20, 30, 40, 50]
LABELS = list("AAABBB")


def frame(*levels, **columns):
    return pd.DataFrame(columns | dict.fromkeys(levels, WEAR))


@pytest.mark.parametrize(
    ("data", "time", "units", "components"),
    [
        (frame("wear", device=[101.0] * 3 + [9.0] * 3, hours=TWICE), "hours", ["9", "101"], ["wear"]),
        (frame("wear", coupon=[1, 1, 1, 2, 2, 2], hours=TWICE), "hours", ["1", "2"], ["wear"]),
        (frame("wear", unit=LABELS, hours=TWICE, celsius=[80] * 3 + [90] * 3), "hours", ["A", "B"], ["wear"]),
        (frame("wear", unit=["mm"] * 6, machine=LABELS, time=TWICE), "time", ["A", "B"], ["wear"]),
        (frame("rms", snapshot=range(6), time_s=ONCE, clock=["09:00:00"] * 6), "time_s", ["1"], ["rms"]),
        (frame("wear", id=range(6), time=ONCE), "time", ["1"], ["wear"]),
        (frame("wear", laps=ONCE), "laps", ["1"], ["wear"]),
        (frame("wear", laps=TWICE, lot=LABELS), "laps", ["A", "B"], ["wear"]),
        (frame("rms_h", "rms_v", hours=ONCE), "hours", ["1"], ["rms_h", "rms_v"]),
        (frame("bearing1", "bearing2", time=ONCE), "time", ["1"], ["bearing1", "bearing2"]),
        (frame("bearing", "gear", time=ONCE), "time", ["1"], ["bearing", "gear"]),
        (frame("seal", "shaft", unit=LABELS, time=TWICE), "time", ["A", "B"], ["seal", "shaft"]),
        (frame("unit10", "unit2", time=ONCE), "time", ["unit2", "unit10"], ["level"]),
        (frame("Machine A", "Machine B", time=ONCE), "time", ["Machine A", "Machine B"], ["level"]),
        (frame("101", "102", time=ONCE), "time", ["101", "102"], ["level"]),
    ],
)
def test_detection(data, time, units, components, tmp_path):
    data.to_csv(tmp_path / "1.csv", index=False)
    for source in data, tmp_path / "1.csv":
        readings = read_readings(source)
        assert (readings.time_name, readings.units, list(readings.components)) == (time, units, components)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (frame("rms", "peak", "kurt", time=ONCE), {}, "rms, peak, kurt.*--columns rms"),
        (frame("voltage", "capacity", cycle=ONCE), {}, "voltage, capacity.*--columns"),
        (frame("wear", time_s=ONCE, hours=ONCE), {}, "time_s, hours.*--time time_s"),
        (frame("a", "b"), {}, "--time"),
        (frame("wear", time=ONCE, machine=LABELS, run=list("xxyyzz")), {}, "machine, run.*--unit"),
        (frame("wear", time=ONCE), {"columns": "waer"}, "Did you mean 'wear'"),
        (frame("wear", time=ONCE), {"time": "time", "columns": "time"}, "two roles"),
        (frame("wear", time=ONCE, unit=list("abcdef")), {}, "no life with two readings"),
        (frame("wear", time=ONCE), {"layout": "tall"}, "--layout"),
        (frame("wear", time=ONCE), {"time_unit": "fortnights"}, "--time-unit"),
        (frame("wear", time=ONCE), {"combine": "wear"}, "--combine"),
        (frame("wear", time=ONCE), {"keep_stopped": "no"}, "True or False"),
        (frame("wear", time=ONCE), {"columns": []}, "--columns"),
        ([], {}, "no table"),
        (None, {}, "path or a pandas DataFrame"),
        (pd.DataFrame(), {}, "empty"),
    ],
)
def test_doubt_and_bad_options(data, options, message):
    with pytest.raises(InputError, match=message):
        read_readings(data, **options)


def test_options_ignore_case_and_padding_and_names_keep_their_spelling():
    data = frame(" Gear A ", "Gear, B", "x", Hours=TWICE, Tag=LABELS)
    assert list(read_readings(data, time=" HOURS", unit="tag", columns="gear a, X").components) == ["Gear A", "x"]
    assert list(read_readings(data, columns="gear, b").components) == ["Gear, B"]


def test_layout_can_be_set():
    data = pd.DataFrame({"time": [0, 1, 2], "gear1": [1, 2, 3], "gear2": [4, 5, None]})
    assert "--layout wide" in " ".join(read_readings(data).notes)
    lives = read_readings(data, layout="wide").components["level"]
    assert [(life.unit, life.level.tolist()) for life in lives] == [("gear1", [1, 2, 3]), ("gear2", [4, 5])]
    assert list(read_readings(frame("unit1", "unit2", time=ONCE), layout="long").components) == ["unit1", "unit2"]


@pytest.mark.parametrize(
    ("combine", "name"),
    [({"rms": ["h", "v"]}, "rms"), ("rms=h+v", "rms"), (["rms = H, V"], "rms"), ("h+v", "h+v"), ("h,v", "h+v")],
)
def test_combine(combine, name):
    data = pd.DataFrame({"time": [0, 1, 2], "h": [3, 5, 1], "v": [4, 12, None], "other": [1, 2, 4]})
    components = read_readings(data, combine=combine).components
    assert {key: lives[0].level.tolist() for key, lives in components.items()} == {name: [5, 13]}
    assert list(read_readings(data, combine=combine, columns="other").components) == ["other", name]


def test_a_folder_is_its_tables_in_natural_order(tmp_path):
    for name in "run10.csv", "run2.CSV", "a/x.csv", "b/x.csv":
        (tmp_path / name).parent.mkdir(exist_ok=True)
        frame("wear", time=ONCE).to_csv(tmp_path / name, index=False)
    (tmp_path / "README.txt").write_text("Two runs")
    readings = read_readings(tmp_path)
    assert readings.units == ["run2", "run10"]
    assert "README.txt" in readings.notes[0]
    assert read_readings([tmp_path / "a", tmp_path / "b", tmp_path / "b/x.csv"]).units == ["a/x", "b/x"]


def test_one_label_in_several_tables_is_never_merged_in_silence():
    first = frame("wear", unit=LABELS, time=TWICE)
    apart = read_readings([first, first])
    assert apart.units == ["1/A", "1/B", "2/A", "2/B"] and "kept apart" in apart.warnings[0]
    joined = read_readings([first, first.assign(time=first.time + 30, wear=first.wear + 1)])
    assert joined.components["wear"][0].age.tolist() == ONCE and "joined" in joined.warnings[0]


def test_tables_must_share_a_clock():
    with pytest.raises(InputError, match=r"seconds.*minutes"):
        read_readings([frame("wear", time_s=ONCE), frame("wear", time_min=ONCE)])


def test_row_order_changes_nothing_and_the_frame_is_not_touched():
    random = np.random.default_rng(1)
    data = pd.DataFrame({"unit": np.repeat(range(12), 9), "time": np.tile(np.arange(9.0), 12)})
    data["wear"] = random.gamma(2, size=(12, 9)).cumsum(axis=1).ravel()
    copy, expected = data.copy(), read_readings(data)
    assert not np.shares_memory(expected.components["wear"][0].level, data["wear"].to_numpy())
    for seed in range(5):
        shuffled = read_readings(data.sample(frac=1, random_state=seed).convert_dtypes())
        assert (shuffled.units, shuffled.checksum()) == ([str(unit) for unit in range(12)], expected.checksum())
    pd.testing.assert_frame_equal(data, copy)


@pytest.mark.parametrize(
    ("name", "columns", "components", "units", "count"),
    [
        ("gaaslaser", None, ["increase"], 15, 255),
        ("deviceb", None, ["powerdrop"], 34, 570),
        ("metalwear", None, ["microns"], 12, 96),
        ("resistor", None, ["percent"], 29, 116),
        ("crack3", None, ["PC1", "PC2", "PC3"], 6, 180),
        ("RP2017_crack-growth", None, ["level"], 10, 90),
        ("B0005", "容量", ["容量"], 1, 168),
        ("B0006", "容量", ["容量"], 1, 168),
    ],
)
def test_public_degradation_tests(public_data, name, columns, components, units, count):
    readings = read_readings(public_data / "degradation" / f"{name}.csv", columns=columns)
    assert (list(readings.components), readings.count, readings.warnings) == (components, count, ())
    assert {len(lives) for lives in readings.components.values()} == {units}
