"""Loggers' codes among the samples, and what a channel's header says of its unit. All recordings are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

import cbmfit
from cbmfit.io.waveforms.quantities import stated_quantity

RATE = 5000
TIME = np.arange(RATE) / RATE
WAVE = 0.1 * np.sin(2 * np.pi * 50 * TIME) + np.random.default_rng(0).normal(0, 0.002, RATE)
VELOCITY = pytest.approx(0.1 * 9806.65 / (2 * np.pi * 50) / np.sqrt(2), rel=0.01)


def of_table(folder, columns, **options):
    pd.DataFrame({"time_s": TIME} | columns).to_csv(folder / "a.csv", index=False)
    return cbmfit.features(folder / "a.csv", **options)


@pytest.mark.parametrize("code", [-9999, 65535, -999.25, 9.9e37])
@pytest.mark.parametrize("places", [[99], [0, 700, 701, RATE - 1]])
def test_a_code_is_named_and_kept_out(code, places, tmp_path):
    signal = WAVE.copy()
    signal[places] = code
    found = of_table(tmp_path, {"z": signal})
    (warning,) = found.warnings
    assert f"a.csv: in 'z', samples of {code} " in warning
    assert found.table.z_rms[0] == pytest.approx(WAVE.std(), rel=1e-3) and found.table.z_velocity[0] == VELOCITY


def test_a_long_dropout_empties_its_window_alone(tmp_path):
    found = of_table(tmp_path, {"z": np.where((TIME > 0.1) & (TIME < 0.2), -9999, WAVE)}, window=0.5)
    assert found.table.z_rms.isna().tolist() == [True, False] and "too many to bridge" in found.warnings[0]


def test_impacts_and_clipping_are_untouched(tmp_path):
    steps, struck = np.arange(60), np.rint(100 * WAVE)
    struck[500:560] = 999 * np.exp(-steps / 8) * np.cos(steps)
    spike, clipped = np.where(TIME == 0.5, 731, WAVE), np.rint(100 * WAVE)
    clipped[500:504] = 32767, 32767, -32768, -32768
    found = of_table(tmp_path, {"a": struck, "b": spike, "c": clipped})
    assert found.table[["a_peak", "b_peak", "c_peak"]].iloc[0].tolist() == [999, 731, 32768] and not found.warnings
    wavfile.write(tmp_path / "a.wav", RATE, np.where(TIME == 0.5, -32768, 100 * WAVE).astype(np.int16))
    assert cbmfit.features(tmp_path / "a.wav").table.ch1_peak[0] == 1


@pytest.mark.parametrize(
    ("quantity", "headers"),
    [
        ("m/s2", ["acc (m/s2)", "a [m/s²]", "acc_m_s2", "x_ms2", "Accel m/s^2", "a (m s-2)", "az_mps2", "a (m/s/s)"]),
        ("mg", ["acc_mg", "X (mG)", "acc_mg_x", "acc_milli_g", "ACC (MG)"]),
        ("mm/s2", ["acc_mm_s2", "a (mm/s²)"]),
        ("g", ["acc_g", "MG1 [g]", "Velocity sensor mount (g)"]),
        ("velocity", ["velocity_mm_s", "x (mm/s)", "VelX", "v_ips", "x [in/s pk]"]),
        ("displacement", ["displacement", "x (µm)", "probe_mils"]),
        (None, ["ch1", "MG1_x", "vib_MG", "level", "X097_DE_time", "ms2", "dispenser", "acc_disp_side"]),
    ],
)
def test_what_a_header_states(quantity, headers):
    assert {header: stated_quantity(header) for header in headers} == dict.fromkeys(headers, quantity)


def test_each_channel_is_integrated_in_its_own_unit(tmp_path):
    found = of_table(tmp_path, {"a (m/s2)": 9.80665 * WAVE, "b_mg": 1000 * WAVE, "c": WAVE, "velocity_mm_s": WAVE})
    assert found.table.filter(regex="_velocity$").iloc[0].tolist() == [VELOCITY] * 3
    assert "'b_mg' in mg" in " ".join(found.notes) and "velocity_mm_s_rms" in found.table


def test_a_row_of_units_counts(tmp_path):
    rows = "".join(f"{time},{1000 * value}\n" for time, value in zip(TIME, WAVE, strict=True))
    (tmp_path / "a.csv").write_text("time,z\ns,mg\n" + rows)
    assert cbmfit.features(tmp_path / "a.csv").table.z_velocity[0] == VELOCITY


def test_the_option_holds_over_the_header_with_a_warning(tmp_path):
    found = of_table(tmp_path, {"z_mg": WAVE}, acceleration="g")
    assert found.table.z_mg_velocity[0] == VELOCITY and "'z_mg' in mg" in found.warnings[0]


@pytest.mark.parametrize("header", ["level_dB", "Lp (dBA)", "LEVEL_DB"])
def test_decibels_are_refused_unless_chosen(header, tmp_path):
    with pytest.raises(cbmfit.InputError, match="in decibels"):
        of_table(tmp_path, {header: 50 * WAVE - 80})
    assert len(of_table(tmp_path, {header: 50 * WAVE - 80}, channels=header).table) == 1


def test_a_drive_bearing_is_not_in_decibels(tmp_path):
    assert "acc_DB_rms" in of_table(tmp_path, {"acc_DB": WAVE}).table
