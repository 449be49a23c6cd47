"""The examples, the demo and the script that makes its data."""

import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import cbmfit

ROOT = Path(__file__).parents[1]
PRINTS = {
    "bearings_paper.py": "715.37",
    "cost_of_a_habit.py": "a saving of",
    "failure_interaction_paper.py": "0.4211",
    "follow_a_gearbox.py": "and is at",
    "gearbox_paper.py": "V: 2.90",
    "how_long_is_left.py": "most urgent first",
    "limits_at_a_temperature.py": "It keeps the plan's limits",
    "noisy_bearings.py": "95 % interval",
    "readings_to_policy.py": "Inspect pump every",
    "thesis_pair.py": "Policy 0: 9.41",
    "thesis_subsystems.py": "Watching c1 and c4 costs 17.",
}
LONG = (
    "bearings_paper.py",
    "failure_interaction_paper.py",
    "gearbox_paper.py",
    "readings_to_policy.py",
    "thesis_pair.py",
    "thesis_subsystems.py",
)
SCRIPTS = sorted(path.name for path in (ROOT / "examples").glob("*.py"))


@pytest.mark.parametrize("script", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in SCRIPTS])
def test_the_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert PRINTS[script] in capsys.readouterr().out


def test_the_demo_data_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "data/make_gearbox.py", tmp_path], check=True)
    for name in ("gearbox.csv", "gearbox-events.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(ROOT / "data" / name), atol=2e-5)


@pytest.mark.slow
def test_the_demo_finds_the_dependence_and_what_ignoring_it_costs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    analysis = cbmfit.demo()
    assert [part.noise_sd for part in analysis.model.components.values()] == pytest.approx([0.01, 0.01], rel=0.05)
    assert all(baseline.saving > 0.05 for baseline in analysis.policy.baselines.values())
    assert analysis.model.kind == "rate-state" and analysis.ignoring_dependence["excess"] > 0.01
    report = Path("cbmfit-demo/report.html").read_text()
    assert all(words in report for words in ("simulated", "wear each other?", "Cross-talk", "ignores the dependence"))
