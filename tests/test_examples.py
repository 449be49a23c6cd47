"""The examples, the demo and the script that makes its data."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import run_example
from pytest import approx

import cbmfit

ROOT = Path(__file__).parents[1]
# Where a script prints a figure that it computes (#), and the paper's value or the truth that was simulated.
FIGURES = {
    "bearings_paper.py": {
        "cost #, cycle": approx(715.377, abs=0.01),
        ", cycle #": approx(18.6024, abs=1e-3),
    },
    "cost_of_a_habit.py": {  # There is no outside value, but the recursion and the simulation must agree.
        "# an hour; simulation": approx(0.0431, rel=0.01),
        "simulation gives #": approx(0.0431, rel=0.01),
        "a saving of #%": approx(25, abs=2),
    },
    "failure_interaction_paper.py": {
        "probability of 0 failures: #": approx(0.3679, abs=1e-4),
        "probability of 1 failures: #": approx(0.4211, abs=1e-4),
        "probability of 2 failures: #": approx(0.1648, abs=1e-4),
        "alpha 4, beta 2, costs (50, 60, 80): # at 4 (": approx(32.1556, rel=0.002),
        "alpha 4, beta 2, costs (30, 60, 80): # at 5 (": approx(24.2826, rel=0.002),
    },
    "follow_a_gearbox.py": {"+- # time 8:": approx(0.016, abs=0.003)},  # Less than the noise of 0.02.
    "gearbox_paper.py": {
        "optimum V: #": approx(2.90, abs=0.01),
        "(printed 2.90); gear 1 / gear 2 / both: #": approx(0.31, abs=0.015),
    },
    "how_long_is_left.py": {"the model # %": approx(85, abs=14)},
    "limits_at_a_temperature.py": {
        "stress.celsius #": approx(0.4, abs=0.1),
        "# % of lives end in failure": approx(1.5, abs=0.5),
    },
    "noisy_bearings.py": {"95 % interval rms drift #": approx(0.03, abs=0.005)},
    "readings_to_policy.py": {
        "pump shape #": approx(0.004, abs=0.001),
        "It costs # per hour": approx(0.0323, rel=0.15),
    },
    "thesis_pair.py": {
        "at once Policy 0: #": approx(9.4107, rel=0.01),
        "saving of 5 Policy 0: #": approx(9.0141, rel=0.01),
        "Policy 4: #": approx(12.7667, rel=0.01),
        "Failure at 45: #": approx(11.1214, rel=0.01),
    },
    "thesis_subsystems.py": {
        "I1, threshold: #": approx(30.87, rel=0.01),
        "I5, cascade: #": approx(29.28, rel=0.01),
        "II2, mutual-inference: #": approx(28.05, rel=0.01),
        "Watching c1 and c4 costs #": approx(17.6, abs=0.6),
    },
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


def figure(place, printed):
    """The number that stands for the # of `place`, where that is first printed. Any spacing matches."""
    before, after = map(re.escape, place.split("#"))
    found = re.search(rf"{before}(\d+(?:\.\d+)?){after}", " ".join(printed.split()))
    return float(found[1]) if found else None


@pytest.mark.parametrize("script", [pytest.param(name, marks=[pytest.mark.slow] * (name in LONG)) for name in SCRIPTS])
def test_the_example_computes_the_known_figures(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    printed = capsys.readouterr().out
    assert {place: figure(place, printed) for place in FIGURES[script]} == FIGURES[script]


def test_the_demo_data_is_what_its_script_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "data/make_gearbox.py", tmp_path], check=True)
    for name in ("gearbox.csv", "gearbox-events.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(ROOT / "data" / name), atol=2e-5)


@pytest.mark.slow
def test_the_demo_finds_the_dependence_and_what_ignoring_it_costs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    analysis = run_example(cbmfit.demo)["analysis"]
    assert [part.noise_sd for part in analysis.model.components.values()] == pytest.approx([0.01, 0.01], rel=0.05)
    assert min(baseline.saving for baseline in analysis.policy.baselines.values()) > 0.05
    assert analysis.model.kind == "rate-state" and analysis.ignoring_dependence["excess"] > 0.01
    report = Path("cbmfit-demo/report.html").read_text()
    for words in ("These readings are simulated", "wear each other?", "Cross-talk", "ignores the dependence"):
        assert words in report
