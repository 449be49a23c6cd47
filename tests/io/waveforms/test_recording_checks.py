"""Recordings that would give a wrong number in silence: rates, spectra, offsets and lost parts. All are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import io, signal, sparse
from scipy.io import wavfile

import cbmfit
from cbmfit.api.recordings import are_recordings
from cbmfit.core.progress import note_taker

RATE = 4000
TIME = np.arange(2 * RATE) / RATE
NOISE = np.random.default_rng(0).normal(0, 0.1, len(TIME))
WAVE = np.sin(2 * np.pi * 50.3 * TIME) + 0.3 * np.sin(2 * np.pi * 150.9 * TIME) + NOISE
HERTZ, LINES = np.fft.rfftfreq(len(TIME), 1 / RATE), np.fft.rfft(WAVE * np.hanning(len(TIME))) / RATE


def of_mat(folder, variables, **options):
    io.savemat(folder / "a.mat", variables)
    return cbmfit.features(folder / "a.mat", **options)


def of_table(folder, columns, header=True, **options):
    pd.DataFrame(columns).to_csv(folder / "a.csv", index=False, header=header)
    return cbmfit.features(folder / "a.csv", **options)


@pytest.mark.parametrize(
    ("variables", "source"),
    [
        ({"rate": 30, "sr": RATE}, "variable 'sr'"),
        ({"rate": 1800, "Fs": RATE}, "variable 'Fs'"),
        ({"fs": 29.95, "SampleRate": RATE}, "variable 'SampleRate'"),
        ({"sr": 25, "rate": RATE}, "variable 'rate'"),
        ({"shaft_rate": 25, "speed": 1500, "fs_kHz": 4}, "variable 'fs_kHz'"),
        ({"rate": 30, "t": TIME}, "column 't'"),
    ],
)
def test_the_shaft_is_not_taken_for_the_sampling_rate(variables, source, tmp_path):
    found = of_mat(tmp_path, {"run": variables | {"x": WAVE}}, window=1)
    assert len(found.table) == 2 and f"sampling rate is 4,000 Hz, from the {source}" in found.notes[0]


def test_a_lone_rate_that_could_be_the_shafts_is_not_used(tmp_path):
    found = of_mat(tmp_path, {"x": WAVE, "rate": 25})
    assert "not known" in found.notes[0] and "shaft's speed" in found.warnings[0]
    assert not of_mat(tmp_path, {"x": WAVE, "rate": 25}, rate=RATE).warnings


@pytest.mark.parametrize(
    ("title", "clock"),
    [
        ("timestamp", 1.7e9 + TIME),
        ("timestamp", 1.7e12 + 1e3 * TIME),
        ("timestamp", 1_700_000_000_000 + np.arange(len(TIME)) // 4),
        ("epoch", 1_700_000_000_000_000 + 250 * np.arange(len(TIME))),
        ("time", 1_700_000_000_000_000_000 + 250_000 * np.arange(len(TIME))),
        (None, 1_700_000_000_000 + np.arange(len(TIME)) // 4),
        ("TimeMs", 1e3 * TIME),
        ("millis", 5000 + np.arange(len(TIME)) // 4),
        ("time_us", 10**9 + 250 * np.arange(len(TIME))),
        ("Time [µs]", 1e6 * TIME),
        ("t_ns", 250_000 * np.arange(len(TIME))),
    ],
)
def test_a_clock_in_any_unit_gives_the_rate(title, clock, tmp_path):
    found = of_table(tmp_path, {title: clock, "x": WAVE}, header=bool(title))
    assert "sampling rate is 4,000 Hz" in found.notes[0] and not found.warnings
    assert found.table.filter(like="_ac_rms").iloc[0].tolist() == pytest.approx([WAVE.std()])


def test_whole_milliseconds_give_the_rate_of_a_short_fast_snapshot(tmp_path):
    clock = (1.7e12 + 0.37 + np.arange(2560) / 25.6).astype(np.int64)
    assert "25,600 Hz" in of_table(tmp_path, {"time": clock, "x": WAVE[:2560]}).notes[0]


@pytest.mark.parametrize(
    ("clock", "rate", "said"),
    [
        (1e3 * TIME, None, "4 Hz, from the column 'time', taken to be in seconds, is low"),
        (TIME / 86_400, None, "implausible"),
        (TIME, 5000, "5,000 Hz, from --rate, but the file says 4,000 Hz"),
        (np.zeros(len(TIME)), 25.6, "25.6 Hz, from --rate, is implausible"),
    ],
)
def test_a_rate_that_is_implausible_or_contradicted_is_named(clock, rate, said, tmp_path):
    assert said in of_table(tmp_path, {"time": clock, "x": WAVE}, rate=rate).warnings[0]


def test_files_of_unlike_rates_are_named_and_like_warnings_are_merged(tmp_path):
    for k in range(6):
        wavfile.write(tmp_path / f"{k}.wav", RATE if k else 2 * RATE, WAVE)
    found = cbmfit.features(tmp_path)
    assert "4,000 Hz, from the WAV header (5 files)" in found.notes[0] and "4,000 to 8,000" in found.warnings[0]
    (warning,) = cbmfit.features(tmp_path, rate=2 * RATE).warnings
    assert "and 3 more" in warning


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        ({"Frequency (Hz)": HERTZ, "Amplitude": np.abs(LINES)}, True),
        ({"freq_hz": HERTZ, "level": 20 * np.log10(np.abs(LINES))}, True),
        ({"f": HERTZ, "real": LINES.real, "imag": LINES.imag}, True),
        ({"CPM": 60 * HERTZ, "in/s": np.abs(LINES)}, True),
        ({"Orders": HERTZ / 50, "g": np.abs(LINES)}, True),
        ({"Frequenz": np.geomspace(1, 1000, 31), "Pegel": 60 + NOISE[:31]}, True),
        ({"PSD": 1 + np.abs(NOISE)}, True),
        ({"a": HERTZ, "b": np.abs(LINES)}, False),
        ({"b": np.abs(LINES) ** 2}, False),
    ],
)
def test_a_spectrum_is_refused(columns, header, tmp_path):
    with pytest.raises(cbmfit.InputError, match="a spectrum, not a waveform"):
        of_table(tmp_path, columns, header, rate=RATE)


def test_a_spectrum_is_known_by_a_row_of_units_and_in_a_mat_file(tmp_path):
    rows = "".join(f"{hertz},{level:.4f}\n" for hertz, level in zip(HERTZ, NOISE, strict=False))
    (tmp_path / "a.csv").write_text("X,Y\n(Hz),(dB)\n" + rows)
    with pytest.raises(cbmfit.InputError, match="a spectrum"):
        cbmfit.features(tmp_path / "a.csv")
    both = {"x": WAVE, "f": HERTZ, "P1": np.abs(LINES)}
    with pytest.raises(cbmfit.InputError, match="a spectrum"):
        of_mat(tmp_path, both, channels="P1")
    assert of_mat(tmp_path, both, channels="x").table.x_ac_rms[0] == pytest.approx(WAVE.std())


IMPACT = np.exp(-40 * np.maximum(TIME - 1, 0)) * np.sin(2 * np.pi * 600 * TIME) * (TIME > 1)
WAVEFORMS = {
    "counts": np.rint(2048 + 300 * WAVE),
    "gravity and a glitch": np.where(TIME == 1, 60, 1 + NOISE),
    "rectified": np.abs(WAVE),
    "the size of an impact": np.abs(20 * IMPACT + NOISE),
    "an envelope of pulses": np.abs(NOISE) + 9 * (np.arange(len(TIME)) % 400 == 0),
    "a tachometer": 2.5 + 2.5 * signal.square(2 * np.pi * 25 * TIME, 0.02),
}


@pytest.mark.parametrize("form", WAVEFORMS)
def test_a_waveform_that_is_never_negative_is_read(form, tmp_path):
    assert of_table(tmp_path, {"x": WAVEFORMS[form]}).table.x_ac_rms[0] == pytest.approx(WAVEFORMS[form].std())


def test_a_run_up_and_a_named_channel_are_not_refused(tmp_path):
    for columns in ({"time": TIME, "Frequency": 10 + TIME**2}, {"Shaft frequency": 10 + TIME**2}, {"FFT in": WAVE}):
        assert of_table(tmp_path, columns | {"x": WAVE}).table.x_ac_rms[0] == pytest.approx(WAVE.std())
    assert "never negative" in of_table(tmp_path, {"x": np.abs(LINES)}, channels="x").warnings[0]


def test_an_offset_is_named_and_analyze_models_the_rms_about_the_mean(tmp_path):
    sizes = 0.02 + np.cumsum(np.random.default_rng(1).gamma(4, 0.002, 12))
    for k, size in enumerate(sizes):
        wavfile.write(tmp_path / f"{k}.wav", RATE, np.transpose([size * WAVE, 1 + size * WAVE]))
    found = cbmfit.features(tmp_path)
    assert list(found.table.ch2_ac_rms) == pytest.approx(sizes * WAVE.std()) and found.table.ch2_rms.max() < 1.01
    assert list(found.table.ch2_velocity) == pytest.approx(list(found.table.ch1_velocity))
    assert len(found.warnings) == 1 and "'ch2' has an offset of about 1 " in found.warnings[0]
    assert found.ranking.indicator[0] == "ch2_ac_rms" and "ch1_ac_rms" not in list(found.ranking.indicator)
    notes = []
    token = note_taker.set(notes.append)
    try:
        fixed = {"onset": False, "trend": "linear", "log": False, "noise": "none", "dependence": False}
        analysis = cbmfit.analyze(tmp_path, jobs=1, **fixed)
    finally:
        note_taker.reset(token)
    assert analysis.model.names == ("ch1_rms", "ch2_ac_rms") and "4,000 Hz, from the WAV header" in notes[0]


@pytest.mark.parametrize("offset", [0.002, 1])
def test_a_stop_is_found_under_an_offset_and_its_small_bias_is_none(offset, tmp_path):
    for k in range(14):
        np.save(tmp_path / f"{k}.npy", offset + WAVE * (0.1 + k / 100 if k < 13 else 1e-4))
    found = cbmfit.features(tmp_path)
    trends = found.ranking.set_index("indicator").trend
    assert trends["ch1_rms"] == pytest.approx(1) and len(found.warnings) == int(offset)


@pytest.mark.parametrize(
    ("clock", "wanted"),
    [({}, True), ({"time (s)": TIME}, True), ({"time": TIME}, False), ({"index": range(len(TIME))}, False)],
)
def test_offset_values_are_recordings_only_if_they_cannot_be_readings(clock, wanted, tmp_path):
    for k in range(2):
        pd.DataFrame(clock | {"z": 1 + NOISE}).to_csv(tmp_path / f"{k}.csv", index=False)
    assert are_recordings(tmp_path) == wanted


@pytest.mark.parametrize("dtype", [np.int16, np.float32])
@pytest.mark.parametrize("lost", [0, 1, 3])
def test_a_wav_file_that_is_cut_off_gives_its_whole_samples_and_a_warning(dtype, lost, tmp_path):
    samples = np.transpose([1000 * WAVE, 1000 * NOISE]).astype(dtype)
    wavfile.write(path := tmp_path / "a.wav", RATE, samples)
    path.write_bytes(path.read_bytes()[: -samples[5000:].nbytes - lost])
    found, kept = cbmfit.features(path), 4999 if lost else 5000
    wavfile.write(path, RATE, samples[:kept])
    assert found.table.equals(cbmfit.features(path).table) and f"{kept:,} of the 8,000 samples" in found.warnings[0]


def test_samples_beyond_a_wav_header_are_named_and_a_further_chunk_is_not(tmp_path):
    wavfile.write(path := tmp_path / "a.wav", RATE, (1000 * WAVE).astype(np.int16))
    whole = path.read_bytes()
    path.write_bytes(whole + b"LIST" + (400).to_bytes(4, "little") + bytes(400))
    assert not cbmfit.features(path).warnings
    path.write_bytes(whole + whole[44:])
    assert "8,000 more follow" in cbmfit.features(path).warnings[0]


def test_skipped_mat_variables_are_named_until_channels_are_chosen(tmp_path):
    others = {
        "z": WAVE + 1j,
        "cells": np.array([WAVE, WAVE[:99]], object),
        "runs": np.array([(WAVE,), (WAVE,)], [("y", object)]),
        "thin": sparse.eye(20),
        "few": np.arange(5.0),
    }
    (warning,) = of_mat(tmp_path, {"x": WAVE, "note": "text", "empty": [], **others}).warnings
    assert all(f"'{name}'" in warning for name in others) and "'note'" not in warning and "'empty'" not in warning
    assert not of_mat(tmp_path, {"x": WAVE, **others}, channels="x").warnings
    with pytest.raises(cbmfit.InputError, match=r"no waveform.*'z' \(complex\)"):
        of_mat(tmp_path, others)


def test_a_column_of_text_is_named(tmp_path):
    assert "are skipped: site." in " ".join(of_table(tmp_path, {"x": WAVE, "site": "north"}).notes)


def test_channels_are_chosen_by_name_in_any_format(tmp_path):
    variables = {"X1_DE": WAVE, "t": TIME, "tach": TIME[:60], "pair": np.transpose([WAVE, NOISE])}
    with pytest.raises(cbmfit.InputError, match=r"unlike lengths.*--channels"):
        of_mat(tmp_path, variables)
    found = of_mat(tmp_path, variables, channels="de, pair")
    assert list(found.table.filter(like="_peak")) == ["X1_DE_peak", "pair1_peak", "pair2_peak"]
    assert "4,000 Hz" in found.notes[0]
    columns = {"x (g)": WAVE, "y (g)": NOISE}
    assert list(of_table(tmp_path, columns, channels=["Y"]).table.filter(like="_peak")) == ["y (g)_peak"]
    with pytest.raises(cbmfit.InputError, match="no channel 'w'"):
        of_table(tmp_path, columns, channels="w")
