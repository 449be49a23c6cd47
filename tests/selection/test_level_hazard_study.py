"""Hazards on levels are ranked beside those on states, and `--covariates` says which are chosen."""

import json

import pytest
from level_hazards import PLAIN, plain_lives

import cbmfit

READINGS, EVENTS = plain_lives(40, seed=11).tables(until=59)
OPTIONS = PLAIN | {"events": EVENTS, "noise": "estimate", "jobs": 1}
FEW = {"data": READINGS[READINGS.unit < 12], **OPTIONS, "events": EVENTS[:12]}


def hazard_rows(comparison):
    return next(ranking for ranking in comparison.rankings if ranking.title.startswith("Hazards")).rows


def test_the_levels_are_ranked_beside_the_states_and_chosen_only_on_request():
    both = cbmfit.compare(READINGS, **OPTIONS)
    rows = hazard_rows(both)
    assert [row.model for row in rows] == ["hazard, own level", "hazard, independent", "hazard, age alone"]
    assert both.to_dict()["hazard"]["best"]["kind"] == "hazard" and "give --covariates levels" in " ".join(
        str(both).split()
    )

    assert "By BIC, the risk of failing goes with age and with the filtered levels (hazard, own level)." in " ".join(
        str(both).split()
    )


@pytest.mark.parametrize(
    ("covariates", "kind", "label"), [("levels", "level-hazard", "own level"), ("states", "hazard", "independent")]
)
def test_covariates_keeps_one_form(covariates, kind, label):
    found = cbmfit.compare(**FEW, covariates=covariates)
    assert {row.model for row in hazard_rows(found)} == {f"hazard, {label}", "hazard, age alone"}
    assert found.to_dict()["hazard"]["best"]["kind"] == kind


def test_analyze_decides_by_the_levels_under_a_plan_with_no_kind_and_no_level(tmp_path):
    costs = {"inspection": 1, "preventive": 100, "corrective": 500, "downtime": 30}
    plan = {"costs": costs, "policy": {"interval": 2, "preventive": 4}}
    cbmfit.analyze(READINGS, **OPTIONS, covariates="levels", plan=plan, out=tmp_path, objective="estimate")
    assert cbmfit.load_model(tmp_path / "model.json").kind == "level-hazard"
    assert json.loads((tmp_path / "policy.json").read_text())["policy"]["kind"] == "threshold"
    assert "Levels, and the risk of failing" in (tmp_path / "report.html").read_text()


def test_levels_and_the_options_of_states_exclude_each_other():
    with pytest.raises(cbmfit.InputError, match="levels has no states"):
        cbmfit.compare(**FEW, covariates="levels", states=3)
