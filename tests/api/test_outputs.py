"""Outputs are whole or absent, never land on an input, and keep names as text. The install may be read-only."""

import errno
import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest
from helpers import model, simulated

import cbmfit
from cbmfit.core.output import csv_text, write_files

NAMES = ["<script>", "=1+1", "$\\frac$", "[red]", "../x", "_hidden"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def contents():
    return {path.name: path.read_text() for path in Path().iterdir()}


def failing(function, on_call, error):
    calls = []

    def stand_in(*arguments):
        calls.append(arguments)
        if len(calls) == on_call:
            raise error
        return function(*arguments)

    return stand_in


@pytest.mark.parametrize(
    ("error", "raised"),
    [(OSError(errno.ENOSPC, "No space left"), cbmfit.InputError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
def test_a_full_disk_or_an_interrupt_leaves_the_old_files(error, raised, monkeypatch):
    write_files({Path("a"): "old", Path("b"): "old"})
    monkeypatch.setattr(os, "fsync", failing(os.fsync, 3, error))
    with pytest.raises(raised):
        write_files({Path(name): "new" for name in "abc"})
    assert contents() == {"a": "old", "b": "old"}


def test_an_interrupt_while_files_are_moved_in_leaves_all_the_new_ones(monkeypatch):
    write_files({Path("a"): "old", Path("b"): "old"})
    Path("b").chmod(0o600)
    monkeypatch.setattr(Path, "replace", failing(Path.replace, 2, KeyboardInterrupt()))
    with pytest.raises(KeyboardInterrupt):
        write_files({Path(name): "new" for name in "abc"})
    assert contents() == dict.fromkeys("abc", "new") and Path("b").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "call",
    [
        lambda: cbmfit.compare("data.csv", report="data.csv"),
        lambda: cbmfit.compare(".", report="data.csv"),
        lambda: cbmfit.predict(model(), "data.csv", failure_level=9, report="./data.csv"),
        lambda: cbmfit.backtest("data.csv", failure_level=9, events="comparison.csv", report="comparison.csv"),
        lambda: cbmfit.analyze("data.csv", events="comparison.csv", out="."),
        lambda: cbmfit.analyze("summary.csv", by="unit", out="."),
    ],
)
def test_no_output_lands_on_an_input(call):
    for name in ("data.csv", "comparison.csv", "summary.csv"):
        Path(name).write_text("unit,time,wear\n1,0,0\n1,1,1\n")
    before = contents()
    with pytest.raises(cbmfit.InputError, match="is an input"):
        call()
    assert contents() == before


def test_names_stay_text_in_plots_and_tables():
    frame = simulated("gamma", {"shape": 2, "scale": 0.2}, units=len(NAMES), readings=8)
    frame = frame.assign(unit=frame.unit.map(dict(enumerate(NAMES, 1)))).rename(columns={"wear": NAMES[2]})
    fitted = cbmfit.fit("gamma", frame)
    forecast = cbmfit.predict(fitted, frame, failure_level=10, report="forecast.html")
    assert all(name in str(forecast) for name in NAMES) and "<script>" not in Path("forecast.html").read_text()
    units = pd.read_csv(io.StringIO(csv_text(forecast.summary()))).unit
    assert {*units} == {*NAMES} - {"=1+1"} | {"'=1+1"}
    pairs = pd.DataFrame({NAMES[0]: frame.time + frame[NAMES[2]], NAMES[2]: frame[NAMES[2]]})
    cbmfit.fit("copula", pairs, increments=False, family="frank", replicates=0, plot="pairs.svg")
    texts = "".join(ElementTree.parse("pairs.svg").getroot().itertext())
    assert NAMES[0] in texts and NAMES[2] in texts and sorted(contents()) == ["forecast.html", "pairs.svg"]


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "geteuid"), reason="needs POSIX permissions")
def test_it_runs_from_a_read_only_install_with_no_home():
    with tempfile.TemporaryDirectory() as name:
        root = Path(name)
        shutil.copytree(Path(cbmfit.__file__).parent, root / "cbmfit", ignore=shutil.ignore_patterns("__pycache__"))
        (work := root / "work").mkdir()
        simulated("gamma", {"shape": 2, "scale": 0.2}, units=5, readings=8).to_csv(work / "data.csv", index=False)
        for path in [root, *root.rglob("*")]:
            path.chmod(0o777 if path == work else 0o555)
        before = sorted((root / "cbmfit").rglob("*"))
        # Root may write anywhere, unless it gives up that right.
        humble = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)
        line = "analyze data.csv --no-onset --no-unit-variation --out out"
        done = subprocess.run(
            [*humble, sys.executable, "-m", "cbmfit", *line.split()],
            cwd=work,
            env={"PYTHONPATH": name, "HOME": name, "PATH": os.environ["PATH"]},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0 and "Traceback" not in done.stderr, done.stderr
        assert (work / "out/report.html").exists() and sorted((root / "cbmfit").rglob("*")) == before
