"""The choice of a model by its forecasts of unseen units, its calibration, and the model of age alone."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import model, plan, simulated

import cbmfit
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimate
from cbmfit.selection import by_forecasts
from cbmfit.selection.base import Finalist
from cbmfit.selection.by_forecasts import check_forecasts

TRUTH, LEVEL = {"shape": 1.0, "scale": 0.5}, 10.0
PLAIN = {"trend": "linear", "log": False, "onset": False, "unit_variation": False}


def given(label, eligible=True, **changes):
    """A finalist whose every fit is this gamma process."""
    fixed = cbmfit.load_model(model(wear=TRUTH | changes))
    return Finalist(label, Estimate(fixed), lambda readings, run: fixed, eligible)


def checked(*finalists, units=40, readings=50, jobs=1):
    data = cbmfit.read_readings(simulated("gamma", TRUTH, units=units, readings=readings), replacements="none")
    return check_forecasts(finalists, data, [LEVEL], Run(jobs=jobs))


def uninformative(units=14):
    """Slow, steady wear, and failures that come at about the same age whatever its level."""
    frame, random = simulated("gamma", {"shape": 0.15, "scale": 2}, units=units, readings=25), np.random.default_rng(0)
    return frame[frame.time <= frame.unit.map(dict(enumerate(random.integers(21, 25, units), 1)))]


def test_a_clearly_better_forecaster_displaces_the_lowest_bic_and_needs_no_calibration():
    check = checked(given("slow", scale=0.3), given("true"))
    assert (check.lowest_bic, check.chosen, check.verdict) == ("slow", "true", "better")
    assert check.calibration is None and check.scores["true"].coverage_interval[1] > 0.9
    assert check.calibrated.forecast_score == pytest.approx(check.scores["true"].forecast_score, rel=0.05)


def test_a_lead_within_the_noise_or_of_another_mechanism_displaces_nothing():
    near, true = given("near", scale=0.51), given("true")
    assert (checked(near, true, units=15).chosen, checked(true, near, units=15).chosen) == ("near", "true")
    check = checked(given("slow", scale=0.3), given("true", eligible=False), units=15)
    assert check.chosen == "slow" and check.scores["true"].forecast_score < check.scores["slow"].forecast_score


def test_intervals_of_half_the_true_width_are_widened_to_hold():
    check = checked(given("narrow", shape=4.0, scale=0.125), units=100)
    assert check.scores["narrow"].coverage < 0.7 and check.calibrated.coverage == pytest.approx(0.9, abs=0.04)
    assert check.calibration.widening == pytest.approx(2, abs=0.5)


def test_lives_that_are_cut_short_do_not_favour_a_model_of_short_lives():
    """Half the units outlast the records. On the others alone, the fast model would win."""
    check = checked(given("fast", scale=0.62), given("true"), units=120, readings=21)
    assert check.censored > 40 and check.age_limit == 20
    assert check.chosen == "true" and check.calibration is None


def test_lives_that_were_stopped_on_reading_past_a_level_are_scored_at_its_passage():
    frame = simulated("gamma", TRUTH, units=25, readings=50).query("time % 3 == 0")
    frame = frame[frame.groupby("unit").wear.shift(fill_value=0) < LEVEL]
    stopped, whole = (cbmfit.read_readings(frame, ends_in_failure=flag) for flag in (True, False))
    found, known = (
        check_forecasts([given("true")], data, [x], Run()) for data, x in ((stopped, np.nan), (whole, LEVEL))
    )
    assert found.failure_levels["wear"] == pytest.approx(LEVEL, abs=0.1)
    assert found.scores["true"].forecast_score == pytest.approx(known.scores["true"].forecast_score, rel=0.03)


def test_no_fold_is_fitted_to_the_units_that_it_forecasts_and_the_cores_change_nothing():
    true, seen = given("true"), []

    def refit(readings: Readings, run: Run):
        seen.append(set(readings.units))
        return true.estimate.model

    check = checked(Finalist("true", true.estimate, refit), units=10)
    assert [len(units) for units in seen] == [8] * 5 and not set.intersection(*seen)
    assert check.to_dict() == checked(true, units=10, jobs=2).to_dict()


def test_a_finalist_that_cannot_be_refitted_is_named_and_a_hopeless_one_is_dropped(monkeypatch):
    def refuse(readings, run):
        raise cbmfit.InputError("Too few lives.")

    true = given("true")
    broken = Finalist("broken", true.estimate, refuse)
    assert "Too few lives" in checked(broken, units=10)
    whole = checked(true, given("slow", scale=0.2))
    monkeypatch.setattr(by_forecasts, "MANY_READINGS", 0)
    check = checked(broken, true, given("slow", scale=0.2))
    assert (check.chosen, check.dropped, check.unscored) == ("true", ["slow"], {"broken": "Too few lives"})
    assert check.scores["true"] == whole.scores["true"]
    assert check.scores["slow"].forecast_score == pytest.approx(whole.scores["slow"].forecast_score, rel=0.5)


@pytest.mark.parametrize(
    ("units", "options", "reason"),
    [
        (8, {"select": "bic"}, "--select bic"),
        (8, {}, "a variant was fixed"),
        (5, {"select": "forecast"}, "5 units fail, and it takes 6"),
        (8, {"select": "forecast", "ends_in_failure": False}, "no failure is recorded"),
    ],
)
def test_a_choice_by_bic_says_why_and_calibrates_nothing(units, options, reason):
    analysis = cbmfit.analyze(uninformative(units), **{"ends_in_failure": True} | PLAIN | options)
    document = analysis.to_dict()
    assert document["selection"]["by"] == "bic" and reason in document["selection"]["reason"]
    assert "unchecked" in str(analysis) and analysis.model.calibration is None
    assert "forecast_score" not in document["rankings"][0]["rows"][0]


def test_when_nothing_beats_age_the_report_opens_with_that_and_the_age_model_serves(tmp_path):
    frame = uninformative()
    analysis = cbmfit.analyze(frame, ends_in_failure=True, select="forecast", out=tmp_path, **PLAIN)
    page, selection = (tmp_path / "report.html").read_text(), analysis.to_dict()["selection"]
    assert "<h2>The best model of the readings does not beat age" in page.replace("is not shown to", "does not")
    assert "age-model.json" in page and "Which model forecasts best" in page
    assert "age alone" in analysis.warnings[0] and selection["age_weight"] > 0.8
    row = pd.read_csv(tmp_path / "comparison.csv").set_index("model").loc[selection["chosen"]]
    assert row.forecast_score == pytest.approx(selection["scores"][selection["chosen"]]["forecast_score"])
    assert row.forecast_score > 2 * selection["calibrated"]["forecast_score"]

    running = frame.query("unit == 1 and time <= 10")
    for name in "model.json", "age-model.json":
        life = cbmfit.predict(tmp_path / name, running).units[0]["remaining_life"]
        assert life["median"] == pytest.approx(12.7, abs=1) and life["lower"] > 8
    assert cbmfit.load_model(json.loads((tmp_path / "model.json").read_text())) == analysis.model
    by_age = {"costs": {"preventive": 100, "corrective": 1000}, "policy": {"kind": "age"}}
    assert 15 < cbmfit.optimize(tmp_path / "age-model.json", by_age).policy["age"] < 21


@pytest.mark.slow
def test_on_a_gamma_process_the_chosen_model_forecasts_as_well_as_the_true_one():
    past, unseen = (simulated("gamma", TRUTH, units=n, readings=45, seed=seed) for n, seed in ((30, 1), (60, 2)))
    analysis = cbmfit.analyze(past, plan=plan(interval=2, preventive=7), objective="estimate")
    assert analysis.to_dict()["selection"]["by"] == "forecast"
    ends = {unit: np.interp(LEVEL, own.wear, own.time) for unit, own in unseen.groupby("unit")}
    running = pd.concat(
        unseen[unseen.time <= share * unseen.unit.map(ends)].assign(name=lambda x, share=share: x.unit + share)
        for share in (0.25, 0.5, 0.75)
    )
    levels, scores = np.arange(1, 20) / 20, []
    for each in analysis.model, model(wear=TRUTH):
        units = cbmfit.predict(each, running, unit="name", columns="wear", failure_level=LEVEL).units
        left = np.array([[ends[int(float(unit["unit"]))] - unit["time"]] for unit in units])
        misses = left - [unit["remaining_life"]["quantiles"] for unit in units]
        scores.append(np.maximum(levels * misses, (levels - 1) * misses).mean())
    assert scores[0] < 1.05 * scores[1]


def test_a_backtest_chooses_and_calibrates_without_the_units_that_it_scores():
    frame, options = uninformative(), {"ends_in_failure": True, "folds": 2, "at": [0.5], **PLAIN}
    found, plain = (cbmfit.backtest(frame, select=select, **options) for select in ("forecast", "bic"))
    assert (found.select, plain.select, sum(found.choices.values())) == ("forecast", "bic", 2)
    assert found.crps < plain.crps / 2 and found.crps_interval[0] < found.crps < found.crps_interval[1]
    assert cbmfit.backtest(frame, select="forecast", kind="gamma", **options).crps < plain.crps / 2

    others = cbmfit.analyze(frame.query("unit % 2 == 0"), ends_in_failure=True, select="forecast", **PLAIN).model
    first = found.summary().iloc[0]
    alone = cbmfit.predict(others, frame.query(f"unit == 1 and time <= {first.age}")).units[0]["remaining_life"]
    assert [first.lower, first["median"], first.upper] == [alone[key] for key in ("lower", "median", "upper")]


def test_a_backtest_bounds_its_choices_and_passes_on_the_options_of_a_kind():
    frame = simulated("gamma", TRUTH, units=21, readings=50)
    with pytest.raises(cbmfit.InputError, match="--folds 20 or fewer"):
        cbmfit.backtest(frame, failure_level=LEVEL, kind="gamma", select="forecast", folds=21)
    with pytest.raises(cbmfit.InputError, match="--particles needs --kind rate-state"):
        cbmfit.backtest(frame, failure_level=LEVEL, particles=500)
    with pytest.raises(cbmfit.InputError, match="--stress-effect needs a --stress"):
        cbmfit.backtest(frame, failure_level=LEVEL, kind="gamma", stress_effect="size")
