"""A family from outside takes part in a comparison and its report, by the defaults or by its own classes."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import plan, simulated
from toy_family import LINES, LineEstimator

import cbmfit
from cbmfit.core.registry import FAMILIES
from cbmfit.estimators.base import Estimate
from cbmfit.report.base import Sections
from cbmfit.report.blocks import Bullets, Folded, Heading, Note, Section
from cbmfit.report.views import TextTable
from cbmfit.selection.base import Choice, Study, Topic

PLAIN = {"trend": "linear", "log": False, "onset": False, "unit_variation": False}
GAMMA = {"shape": 0.8, "scale": 0.5}


@pytest.fixture
def register(monkeypatch):
    return lambda **changes: monkeypatch.setitem(FAMILIES, "line", replace(LINES, **changes))


def lines(names=("wear",), shared_noise=0.0):
    random, (unit, age) = np.random.default_rng(0), np.indices((12, 20)).reshape(2, -1)
    common = random.normal(0, shared_noise, len(age))
    levels = {name: random.normal(1, 0.15, 12)[unit] * age + random.normal(0, 0.4, len(age)) + common for name in names}
    return pd.DataFrame({"unit": unit, "time": age, **levels})


def test_the_default_study_and_sections_carry_a_winner_to_the_policy_and_the_report(register, tmp_path):
    register()
    costs = {"inspection": 2, "preventive": 100, "corrective": 1000, "downtime": 50}
    analysis = cbmfit.analyze(
        lines(), plan=plan(level=15, costs=costs, interval=2), out=tmp_path, objective="estimate", **PLAIN
    )
    ranking, diagnostics = analysis.comparison.rankings[0], analysis.to_dict()["diagnostics"]["wear"]
    assert analysis.model.kind == ranking.rows[0].model == "line" and ranking.rows[0].bic == analysis.model.fit.bic
    assert set(diagnostics) == {"end_levels", "simulated_life"}
    assert diagnostics["simulated_life"]["median"] == pytest.approx(15, rel=0.1)
    assert 8 < analysis.policy.policy["preventive"] < 15
    page = analysis.files["report.html"].read_text()
    assert "wear starts at about" in page and "<b>noise_sd</b>" in page and "Kolmogorov" not in page
    assert cbmfit.load_model(analysis.files["model.json"]) == analysis.model


def test_a_family_that_loses_changes_only_the_ranking(register):
    frame = simulated("gamma", GAMMA, units=6, readings=30)
    without = cbmfit.compare(frame, **PLAIN)
    register()
    comparison = cbmfit.compare(frame, **PLAIN)
    assert comparison.best == without.best and comparison.warnings == without.warnings
    assert {row.model for row in comparison.rankings[0].rows} - {row.model for row in without.rankings[0].rows} == {
        "line"
    }


@pytest.mark.parametrize(
    ("changes", "reason"),
    [({"observations": 240}, "is of 240 observations, and the ranking's of 228"), ({"bic": -np.inf}, "no finite")],
)
def test_a_likelihood_that_cannot_be_compared_is_not_ranked(register, changes, reason):
    class Unlike(LineEstimator):
        def fit(self, data, options, run):
            model = super().fit(data, options, run).model
            return Estimate(model.model_copy(update={"fit": model.fit.model_copy(update=changes)}))

    register(estimators={"line": Unlike})
    comparison = cbmfit.compare(lines(), noise="none", **PLAIN)
    excluded = comparison.rankings[0].excluded[-1]
    assert comparison.best.kind == "wiener" and excluded.kind == "line" and reason in excluded.reason


def test_a_winner_without_residuals_is_not_said_to_account_for_dependence(register):
    register()
    comparison = cbmfit.compare(lines(("a", "b"), shared_noise=0.4), noise="none", **PLAIN)
    assert comparison.best.kind == "line"
    assert any("move together" in warning and "could not be checked" in warning for warning in comparison.warnings)


def test_residuals_that_cannot_be_ranked_are_not_said_to_be_independent(monkeypatch):
    comparison = cbmfit.compare(lines(("a", "b"), shared_noise=0.4), **PLAIN)
    study = comparison.studies["joint"]
    assert study.residual_pairs and not study.chosen
    monkeypatch.setattr(type(study.margins), "select_shared", lambda self, series: np.zeros((2, 100)))
    study.conclude(Choice(comparison.chosen, comparison.best, comparison.diagnostics))
    assert "could not be checked" in study.sentence()


def test_a_study_can_decline_to_lead_and_add_its_own_findings(register, tmp_path):
    class Cautious(Study):
        key = "lines"

        def leader(self):
            return None

        def warnings(self, choice):
            yield Topic.CORRELATION, "last"
            yield Topic.CANDIDATES, f"{choice.model.kind} is used"

        def to_dict(self):
            return {"bic": self.entries[0].bic}

    class Marked(Sections):
        def report_sections(self, study, comparison):
            blocks = ["<i>", Note("<i>"), Heading("<i>"), Bullets(["<i>"]), TextTable(["<i>"], [["<i>"]])]
            yield Section("lines", "<i>", [Folded("<i>", blocks)])

    register(study=Cautious, sections=Marked)
    comparison = cbmfit.compare(lines(), noise="none", report=tmp_path / "report.html", **PLAIN)
    first = comparison.rankings[0].rows[0]
    assert first.kind == "line" and comparison.to_dict()["lines"] == {"bic": first.bic}
    assert comparison.warnings[-2:] == comparison.best.fit.warnings[-2:] == ("wiener is used", "last")
    page = (tmp_path / "report.html").read_text()
    assert "<i>" not in page and page.count("&lt;i&gt;") == 8
    assert page.index('id="ranking"') < page.index('id="lines"') < page.index('id="parameters"')


def test_summaries_in_text_do_not_import_matplotlib(tmp_path):
    lines().assign(site="north").to_csv(tmp_path / "lines.csv", index=False)
    program = f"""
import sys, cbmfit
from cbmfit.core.registry import FAMILIES, resolve
for family in FAMILIES.values():
    resolve(family.sections)
options = {PLAIN} | {{"noise": "none", "columns": "wear", "jobs": 1}}
analysis = cbmfit.analyze("lines.csv", **options)
print(analysis, analysis.model, cbmfit.analyze("lines.csv", by="site", **options))
assert "matplotlib" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0 and "There is a model for 1 of 1 group" in done.stdout, done.stderr
