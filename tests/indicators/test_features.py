"""Recordings in every format, and their indicators against signals whose values are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, stats
from scipy.io import wavfile

import cbmfit
from cbmfit.indicators.spectral import tracked_rms
from cbmfit.indicators.time_domain import MOMENTS, moments

RATE = 20_000
TIME = np.arange(RATE) / RATE
NOISE = np.random.default_rng(0).normal(0, 0.1, (2000, 2)).round(4)
RMS = np.sqrt(np.mean(NOISE**2, axis=0))


def tone(hertz, size=1.0):
    return size * np.sin(2 * np.pi * np.cumsum(hertz + 0 * TIME) / RATE)


def of(signal, folder, **options):
    np.save(folder / "signal.npy", signal)
    return cbmfit.features(folder / "signal.npy", **({"rate": RATE} | options)).table.iloc[0]


def snapshots(folder, names, rows=NOISE):
    folder.mkdir(exist_ok=True)
    for k, name in enumerate(names, 1):
        np.savetxt(folder / name, k * rows, "%.5f", "\t")
    return folder


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 99), st.floats(-100, 100), st.floats(-5, 5))
def test_the_moments_are_those_of_scipy_at_any_size_and_offset(seed, exponent, offset):
    x, size = np.random.default_rng(seed).gamma(2, 1, 500) + offset, 10.0**exponent
    rms, peak = np.sqrt(np.mean(x**2)), np.abs(x).max()
    wanted = size * rms, size * peak, peak / rms, stats.kurtosis(x, fisher=False), stats.skew(x), size * x.std()
    assert moments(size * x) == pytest.approx(dict(zip(MOMENTS, wanted, strict=True)), rel=1e-9, abs=0)


def test_bands_and_velocity_of_known_tones(tmp_path):
    row = of(
        5 + tone(3, 2) + tone(50.3) + tone(400, 2) + tone(3000, 3), tmp_path, band=["low=20:1000", "high=2500:3500"]
    )
    assert (row.ch1_low, row.ch1_high) == pytest.approx((2.5**0.5, 4.5**0.5), rel=1e-3)
    assert row.ch1_velocity == pytest.approx(9806.65 / (2 * np.pi) * np.hypot(1 / 50.3, 2 / 400) / 2**0.5, rel=2e-3)


def test_the_envelope_shows_the_fault_that_beats_and_no_other(tmp_path):
    outer = 9 * (1 - 0.2) / 2 * 30
    signal = (1 + tone(1.01 * outer, 0.4)) * tone(4000) + tone(outer, 5)
    row = of(signal, tmp_path, bearing="9,8,40,0", rpm=1800, envelope={"told": outer})
    assert row.ch1_outer == row.ch1_told == pytest.approx(0.4 / 2**0.5, rel=0.01)
    assert max(row.ch1_inner, row.ch1_ball, row.ch1_cage) < 0.01


@pytest.mark.parametrize("hertz", [120, 1000, 7000])
@pytest.mark.parametrize("drift", [0.03 * TIME, 0.03 * (1 - 2 * TIME), 0.03 * np.sin(6 * TIME), -0.03])
@pytest.mark.parametrize("neighbour", [0.85, 1.15])
def test_a_drifting_tone_is_measured_beside_a_stronger_one_and_noise(hertz, drift, neighbour):
    signal = tone(hertz * (1 + drift), 0.7) + tone(neighbour * hertz, 7) + np.random.default_rng(1).normal(0, 0.7, RATE)
    assert tracked_rms(signal, RATE, hertz, 0.05) == pytest.approx(0.7 / 2**0.5, rel=0.05)


def test_a_long_recording_is_cut_into_windows_and_its_tone_normalised(tmp_path):
    wavfile.write(tmp_path / "run.wav", RATE, np.concatenate([tone(900, size) for size in (2, 2, 3, 6)])[:-99] / 10)
    options = {"window": 1, "track": "mesh=880"}
    table = cbmfit.features(tmp_path / "run.wav", **options).table
    assert list(table.time) == [0, 1, 2] and list(table.ch1_mesh) == pytest.approx([0.02**0.5] * 2 + [0.045**0.5], 0.01)
    for how, wanted in (("start", [1, 1, 1.5]), ("range", [0, 0, 1])):
        assert list(cbmfit.features(tmp_path / "run.wav", normalise=how, **options).table.ch1_mesh) == pytest.approx(
            wanted, abs=0.01
        )


def text(frame, encoding="utf-8", above="", **options):
    return lambda path: path.write_text(above + frame.to_csv(index=False, **options), encoding)


FRAME = pd.DataFrame(NOISE, columns=["x", "y"])
CLOCK = pd.DataFrame({"h": 9, "m": 59, "s": 59, "us": np.rint(50 * np.arange(2000))})
FORMS = {
    "plain": (text(FRAME, header=False), "ch1 ch2", False),
    "spaces": (lambda path: np.savetxt(path, NOISE, "%12.4f"), "ch1 ch2", False),
    "decimal commas": (text(FRAME, "utf-16", "Messung 3\n\n", sep=";", decimal=","), "x y", False),
    "a column of time": (text(FRAME.assign(time=TIME[:2000])), "x y", True),
    "milliseconds": (text(FRAME.assign(**{"t (ms)": 1000 * TIME[:2000]})), "x y", True),
    "unnamed time": (text(FRAME.assign(t=TIME[:2000]), header=False), "ch1 ch2", True),
    "a counter": (text(FRAME.reset_index(), header=False), "ch1 ch2", False),
    "a clock": (text(pd.concat([CLOCK, FRAME], axis=1), header=False, sep=";"), "ch1 ch2", True),
    "timestamps": (text(FRAME.assign(at=pd.date_range("2024", periods=2000, freq="50us"))), "x y", True),
    "npy": (lambda path: np.save(path.open("wb"), NOISE.T), "ch1 ch2", False),
    "mat": (lambda path: io.savemat(path, {"run": {"x": NOISE[:, 0], "y": NOISE[:, 1], "Fs": RATE}}), "x y", True),
    "wav": (lambda path: wavfile.write(path, RATE, np.rint(NOISE * 2**15).astype(np.int16)), "ch1 ch2", True),
    "wav of bytes": (
        lambda path: wavfile.write(path, RATE, np.rint(128 + NOISE * 128).astype(np.uint8)),
        "ch1 ch2",
        True,
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_channels_without_the_clock_and_the_rate_if_it_states_one(form, tmp_path):
    write, names, rated = FORMS[form]
    write(tmp_path / "snapshot.dat")
    row = cbmfit.features(tmp_path / "snapshot.dat").table.iloc[0]
    assert dict(row.filter(regex="(?<!_ac)_rms")) == pytest.approx(
        dict(zip((f"{n}_rms" for n in names.split()), RMS, strict=True)), rel=1e-3
    )
    assert list(row.filter(like="velocity")[:1]) == pytest.approx([of(NOISE, tmp_path).ch1_velocity] * rated, rel=0.02)


@pytest.mark.parametrize(
    ("names", "options", "times"),
    [
        (["2.csv", "10.csv", "100.csv"], {}, [2, 10, 100]),
        (["run7_2.csv", "run7_10.csv", "run7_100.csv"], {"spacing": 60}, [0, 480, 5880]),
        (["a.txt", "b.txt", "c.txt"], {"spacing": 10}, [0, 10, 20]),
        (["2004.02.12.23.32.39", "2004.02.13.00.02.39"], {}, ["2004-02-12 23:32:39", "2004-02-13 00:02:39"]),
        (["s_20240131T2300.csv", "s_20240201T0100.csv"], {}, ["2024-01-31 23:00", "2024-02-01 01:00"]),
        (["31-01-2024.csv", "01-02-2024.csv"], {}, ["2024-01-31", "2024-02-01"]),
        (["3 Mar 2024 11.00 PM.csv", "1 Apr 2024 1.00 AM.csv"], {}, ["2024-03-03 23:00", "2024-04-01 01:00"]),
    ],
)
def test_snapshots_come_in_the_order_of_their_times(names, options, times, tmp_path):
    table = cbmfit.features(snapshots(tmp_path, names), **options).table
    assert list(table.time) == (list(pd.to_datetime(times)) if isinstance(times[0], str) else times)
    assert list(table.ch1_rms) == pytest.approx(RMS[0] * np.arange(1, len(names) + 1))


@pytest.mark.parametrize(("hours", "said"), [([22, 23, 0, 1, 2], ""), ([1, 2, 1, 4, 5], "clock goes back")])
def test_a_clock_of_the_day_passes_midnight_and_a_slip_is_named(hours, said, tmp_path):
    for k, hour in enumerate(hours):
        pd.concat([CLOCK.assign(h=hour, s=0), FRAME], axis=1).to_csv(tmp_path / f"{k}.csv", header=False, index=False)
    found = cbmfit.features(tmp_path)
    assert list(found.table.time) == pytest.approx(3600 * np.arange(5), abs=0.01) and said in " ".join(found.warnings)


def test_stray_and_damaged_files_are_named_and_lose_nothing_else(tmp_path):
    snapshots(tmp_path, [f"acc_{k}.csv" for k in range(1, 10)])
    whole = (tmp_path / "acc_3.csv").read_text()
    damaged = {
        "acc_2.csv": "",
        "acc_3.csv": whole[:900] + "\0\0oops" + whole[900:],
        "acc_4.csv": "\n".join(whole.split("\n")[:100]),
        "acc_5.csv": "0.5\n0.25\n" * 50,
        "temp_1.csv": whole,
        "notes.txt": "Oil changed",
    }
    for name, content in (damaged | {"acc_6.csv": whole + "nan\t1\n"}).items():
        (tmp_path / name).write_text(content)
    found = cbmfit.features(tmp_path)
    assert list(found.table.time) == [1, 6, 7, 8, 9] and list(found.table.ch1_rms.isna()) == [False, True, *[False] * 3]
    assert all(name in " ".join(found.warnings) for name in (*damaged, "acc_6.csv"))


def test_columns_are_matched_by_name_and_folders_are_units(tmp_path):
    for unit in ("pump 10", "pump 2"):
        (tmp_path / unit).mkdir()
        (
            text(FRAME)(tmp_path / unit / "1.csv"),
            text(FRAME[["y", "x"]].rename(columns=str.upper))(tmp_path / unit / "2.csv"),
        )
    table = cbmfit.features(tmp_path).table
    assert list(table.unit) == ["pump 2"] * 2 + ["pump 10"] * 2 and list(table.x_rms) == pytest.approx([RMS[0]] * 4)


def test_the_indicator_that_trends_ranks_first_and_analyze_takes_the_folder(tmp_path):
    (folder := tmp_path / "run").mkdir()
    for k in range(16):
        signal = np.random.default_rng(k).normal(0, 1 + k % 3 / 10, 4000) + tone(2000, 0.1 + k / 20)[:4000]
        np.save(folder / f"{k}.npy", signal * (k < 15 or 0.001))
    first = cbmfit.features(folder, rate=RATE, track="mesh=2000").ranking.iloc[0]
    assert first.indicator == "ch1_mesh" and 0.4 < first.lower < first.trend <= first.upper and first.growth > 3
    found = cbmfit.analyze(
        folder, spacing=60, out=tmp_path / "out", replacements="none", onset=False, trend="linear", log=False
    )
    assert (found.model.names, found.model.time_unit, found.model.fit.observations) == (("ch1_rms",), "seconds", 14)
    assert (
        "trends best" in found.files["report.html"].read_text() and len(pd.read_csv(found.files["features.csv"])) == 16
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate": None, "track": "mesh=500"}, "Give --rate"),
        ({"rate": 0}, "positive"),
        ({"track": "mesh=9900"}, "half the sampling rate"),
        ({"track": "mesh=10"}, "needs 3 seconds"),
        ({"track": "500"}, "a name of its own"),
        ({"band": "rms=1:200"}, "Two indicators"),
        ({"band": "low=200:100"}, "LOW:HIGH"),
        ({"bearing": "9,8,40,0"}, "Give --rpm"),
        ({"window": 2}, "--window"),
        ({"normalise": "range"}, "--track"),
    ],
)
def test_what_cannot_be_measured_is_refused(options, message, tmp_path):
    with pytest.raises(cbmfit.InputError, match=message):
        of(tone(500), tmp_path, **options)


def test_a_file_that_is_ambiguous_or_would_run_code_is_refused(tmp_path):
    with pytest.raises(cbmfit.InputError, match="cannot be read"):
        of(np.array([{}] * 99), tmp_path)
    text(FRAME.x, header=False, sep=";", decimal=",", float_format="%.4f")(tmp_path / "one.csv")
    with pytest.raises(cbmfit.InputError, match="--decimal"):
        cbmfit.features(tmp_path / "one.csv")
    assert cbmfit.features(tmp_path / "one.csv", decimal=",").table.ch1_rms[0] == pytest.approx(RMS[0])
    text(FRAME.x, sep=";", decimal=",", float_format="%.3e")(tmp_path / "one.csv")
    assert cbmfit.features(tmp_path / "one.csv", decimal=",").table.ch1_rms[0] == pytest.approx(RMS[0])
    with pytest.raises(cbmfit.InputError, match="--date-order"):
        cbmfit.features(snapshots(tmp_path / "dated", ["01-02-2024.csv", "02-03-2024.csv"]))


@pytest.mark.parametrize(
    "names", [["28Jan2024", "30Jan2024", "01Feb2024", "01Mar2024"], ["0.5h", "1h", "1.5h", "2h", "2.25h", "10h"]]
)
def test_snapshots_are_in_the_order_of_the_time_in_their_names(tmp_path, names):
    for k, name in enumerate(names, 1):
        np.save(tmp_path / f"pump_{name}.npy", k * np.resize([1.0, -1.0], 64))
    assert cbmfit.features(tmp_path, rate=1000).table.ch1_rms.tolist() == pytest.approx(range(1, len(names) + 1))


@pytest.mark.parametrize(("unit", "factor"), [("ms", 1e3), ("us", 1e6), ("s", 1)])
def test_a_row_of_units_gives_the_unit_of_the_clock(tmp_path, unit, factor):
    time = np.arange(2000) / 2000
    rows = "".join(f"{factor * t:.6f},{np.sin(2 * np.pi * 300 * t):.5f}\n" for t in time)
    (tmp_path / "scope.csv").write_text(f"Time,A\n({unit}),(g)\n{rows}")
    assert cbmfit.features(tmp_path, band="tone=250:350").table.A_tone[0] == pytest.approx(0.5**0.5, rel=0.01)


def test_two_machines_in_one_folder_are_pointed_out(tmp_path):
    for k in range(8):
        np.save(tmp_path / f"pump{k % 2}_2024-03-0{k + 1}.npy", np.resize([1.0, -1.0], 64))
    assert "read as one unit" in cbmfit.features(tmp_path, rate=1000).warnings[0]
