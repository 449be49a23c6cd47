"""Damaged files give a sound result or an InputError: seeded samples, and each kind of fault by itself."""

import io
import json

import fuzzing
import numpy as np
import pytest
from scipy.io import savemat

import cbmfit
from cbmfit import InputError
from cbmfit.io.rows import read_rows
from cbmfit.io.waveforms.clocks import Rate, sampling_rate
from cbmfit.io.waveforms.matlab import read_arrays
from cbmfit.io.waveforms.recording import without_clock


@pytest.mark.parametrize("target", fuzzing.TARGETS, ids=lambda target: target.__name__)
def test_damaged_files_are_read_or_refused(target, tmp_path):
    count = 10 if target is fuzzing.workbooks else 50
    assert 0 < fuzzing.run(target, range(count), tmp_path) < count


@pytest.mark.parametrize(
    ("name", "place", "value", "message"),
    [
        ("gamma", ["aic"], "nan", "fit.aic: must be a number, not NaN"),
        ("kijima-model", ["ranking", 0, "aic"], "-inf", "must be finite"),
        ("rate-state-model", ["effects", "gear1", "gear2", "wear"], [], "lists of one length"),
        ("rate-state-model", ["effects", "other"], {}, "names 'other', which is no component"),
    ],
)
def test_a_record_of_a_fit_that_could_not_be_saved_or_shown(name, place, value, message):
    document = json.loads((fuzzing.STORED / f"{name}.json").read_text())
    owner = document["fit"]
    for key in place[:-1]:
        owner = owner[key]
    owner[place[-1]] = value
    with pytest.raises(InputError, match=message):
        cbmfit.load_model(document)


def test_impossible_draws():
    document = json.loads((fuzzing.STORED / "gamma.json").read_text())
    next(iter(document["fit"]["draws"].values()))["shape"][0] = -1
    with pytest.raises(InputError, match="draws hold impossible values"):
        cbmfit.load_model(document).parameter_draws()


def test_a_stop_that_would_leave_no_digits(tmp_path):
    (path := tmp_path / "a.csv").write_text("time,wear\n0,1\n10,2\n20,3\n1e300,4\n")
    with pytest.raises(InputError, match="row 5: the time is too far"):
        cbmfit.read_readings(path, max_gap=35, keep_outliers=True)


def test_infinity_among_copula_rows(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y\n1,1e999\n3,1e999\n2,5\n")
    with pytest.raises(InputError, match="row 2, column 'y'"):
        read_rows(path, {})


def test_clocks_that_give_no_rate():
    seconds = np.arange(200) / 100
    assert sampling_rate(seconds) == 100
    seconds[1] = np.nan
    assert sampling_rate(seconds) is None
    assert without_clock("a", ["x"], [np.sin(np.arange(20))], [Rate(np.inf, "a header")]).rates == ()


def test_a_recording_of_the_year_9999(tmp_path):
    rows = "".join(f"9999-01-01 10:00:{k:02},{k % 3}\n" for k in range(20))
    (path := tmp_path / "a.csv").write_text("time,x\n" + rows)
    with pytest.raises(InputError, match="not between the years"):
        cbmfit.features(path)


def test_a_bad_cell_after_many_whole_numbers_does_not_hang(tmp_path):
    row = ",".join(["1234567"] * 30)
    (path := tmp_path / "a.csv").write_text(f"{row}\n" * 5 + f"{row}x\n" + f"{row}\n" * 20)
    with pytest.raises(InputError, match="row 6"):
        cbmfit.features(path)


@pytest.mark.parametrize("packed", [False, True])
def test_mat_files_give_their_real_arrays(packed):
    matrix = np.arange(6, dtype="i2").reshape(2, 3)
    variables = {"run": {"inner": {"x": matrix}, "note": "a"}, "z": 1j, "Fs": 2.5}
    savemat(stream := io.BytesIO(), variables, do_compression=packed)
    found = {name: array.tolist() for name, array in read_arrays("a", stream.getvalue(), [])}
    assert found == {"x": matrix.tolist(), "Fs": [[2.5]]}
