"""Learning the level at failure from recorded failures."""

import numpy as np
import pandas as pd
import pytest
from helpers import FAST_GEARS, coupled_model, model
from lifelines import WeibullFitter
from thresholds import WEAR, run_to_thresholds

import cbmfit
from cbmfit.core.options import checked
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import estimator_for
from cbmfit.estimators.threshold.fit import with_learnt_failures
from cbmfit.models.base import Fit

RECORD = Fit(log_likelihood=0, parameters=0, observations=0, aic=0, bic=0)


def learnt(readings, events, **part):
    """The threshold and its intervals, under the true model of the wear."""
    known = cbmfit.load_model(model(wear=WEAR | part)).model_copy(update={"fit": RECORD})
    fitted = with_learnt_failures(known, cbmfit.read_readings(readings, events=events))
    return fitted.failure["wear"], fitted.fit.intervals["wear"]


@pytest.mark.parametrize(
    "design",
    [{}, {"until": 18}, {"last": False, "every": 4}, {"noise": 1.0}],
    ids=["read", "censored", "late", "noisy"],
)
def test_a_scattered_threshold_is_recovered(design):
    threshold, intervals = learnt(*run_to_thresholds(150, **design), noise_sd=design.get("noise", 0.0))
    assert threshold.median == pytest.approx(20, rel=0.07) and threshold.spread == pytest.approx(0.25, rel=0.25)
    assert intervals["failure.median"][0] < threshold.median < intervals["failure.median"][1]


def test_it_agrees_with_an_interval_censored_weibull_fit():
    readings, events = run_to_thresholds(120, until=22, every=2)
    paths = [own.wear.to_numpy() for _, own in readings.groupby("unit")]
    bounds = [path[-2:] if unit in set(events.unit) else (path[-1], np.inf) for unit, path in enumerate(paths)]
    reference = WeibullFitter().fit_interval_censoring(*np.transpose(bounds))
    threshold, _ = learnt(readings, events)
    assert threshold.median == pytest.approx(reference.median_survival_time_, rel=0.005)
    assert threshold.spread == pytest.approx(1 / reference.rho_, rel=0.03)


def test_the_intervals_hold_the_truth_about_as_often_as_they_should():
    held = []
    for seed in range(40):
        _, intervals = learnt(*run_to_thresholds(8, seed=seed))
        held.append([low < x < high for x, (low, high) in zip((20, 0.25), intervals.values(), strict=True)])
    assert (np.mean(held, axis=0) >= 0.85).all()


@pytest.mark.parametrize("design", [{}, {"every": 3}, {"last": False}, {"noise": 0.4}], ids=str)
def test_lives_that_end_at_one_level_give_that_level(design):
    threshold, _ = learnt(*run_to_thresholds(40, spread=0, **design), noise_sd=design.get("noise", 0.0))
    assert threshold.median == pytest.approx(20, rel=0.015) and threshold.spread < 0.025
    assert design or threshold.spread == 0


def test_spikes_that_were_survived_do_not_raise_the_threshold():
    readings, events = run_to_thresholds(30, spread=0, noise=0.3)
    readings.loc[readings.time.isin([4, 9]), "wear"] += 25
    known = cbmfit.load_model(model(wear=WEAR | {"noise_sd": 0.3})).model_copy(update={"fit": RECORD})
    fitted = with_learnt_failures(known, cbmfit.read_readings(readings, events=events, keep_outliers=True))
    assert fitted.failure["wear"].median == pytest.approx(20, rel=0.02)


def test_falling_logs_give_the_mirrored_threshold():
    readings, events = run_to_thresholds(30)
    rising, _ = learnt(readings, events)
    readings["wear"] = 5 * np.exp(-readings.wear / 10)
    falling, _ = learnt(readings, events, start=5, log=True, direction="falling")
    assert falling.median == pytest.approx(5 * np.exp(-rising.median / 10), rel=1e-3)
    assert falling.spread == pytest.approx(rising.spread, rel=1e-3)


def test_a_fit_gains_the_threshold_and_keeps_its_likelihood(tmp_path):
    readings, events = run_to_thresholds(12)
    plain, fitted = cbmfit.fit("gamma", readings), cbmfit.fit("gamma", readings, events=events)
    assert plain.needs_failure_level and "failure" not in plain.to_dict() and not fitted.needs_failure_level
    assert fitted.components == plain.components and fitted.fit.bic == plain.fit.bic
    rows = fitted.summary().set_index("parameter").loc[["failure.median", "failure.spread"]]
    assert ((rows.lower < rows.estimate) & (rows.estimate < rows.upper)).all()
    assert len({draw.failure["wear"] for draw in fitted.parameter_draws()}) == 100
    fitted.save(tmp_path / "model.json")
    assert cbmfit.load_model(tmp_path / "model.json") == fitted


def test_a_refit_learns_from_its_own_lives():
    readings, events = run_to_thresholds(12)
    data, estimator = cbmfit.read_readings(readings, events=events), estimator_for("gamma")
    options = checked(estimator.Options, {})
    shortest = sorted(data.components["wear"], key=lambda life: life.level[-1])[:5]
    estimate, fold = estimator.fit(data, options, Run()), Readings({"wear": tuple(shortest)})
    refitted, afresh = estimator.refit(estimate, fold, options, Run()), cbmfit.fit("gamma", fold)
    assert dict(refitted.failure["wear"]) == pytest.approx(dict(afresh.failure["wear"]))
    assert refitted.failure["wear"].median < estimate.model.failure["wear"].median


def test_two_failures_leave_the_spread_assumed_and_say_so_where_it_is_used():
    readings, events = run_to_thresholds(2)
    fitted = cbmfit.fit("gamma", readings, events=events)
    assert fitted.failure["wear"].spread > 0 and fitted.fit.assumed["wear"] == ("failure.spread",)
    running = readings[readings.time < 5]
    assert any("too few recorded failures" in text for text in cbmfit.predict(fitted, running).warnings)
    assert not any("recorded failures" in text for text in cbmfit.predict(fitted, running, failure_level=20).warnings)


@pytest.mark.parametrize("failures", [1, 2])
def test_lives_withdrawn_early_do_not_push_the_threshold_beyond_a_few_failures(failures):
    readings, events = run_to_thresholds(failures, spread=0)
    withdrawn, _ = run_to_thresholds(30, spread=0, until=13, seed=1)
    threshold, intervals = learnt(pd.concat([readings, withdrawn.assign(unit=withdrawn.unit + failures)]), events)
    assert threshold.median == pytest.approx(20, rel=0.03) and 0 < threshold.spread < 0.1
    assert intervals["failure.median"][0] < 20 < intervals["failure.median"][1]


def test_the_intervals_from_two_failures_among_withdrawn_lives_hold_a_scattered_truth():
    held = []
    for seed in range(20):
        readings, events = run_to_thresholds(2, seed=seed)
        withdrawn, _ = run_to_thresholds(20, spread=0, until=6, seed=100 + seed)
        _, intervals = learnt(pd.concat([readings, withdrawn.assign(unit=withdrawn.unit + 2)]), events)
        held.append([low < x < high for x, (low, high) in zip((20, 0.25), intervals.values(), strict=True)])
    assert (np.mean(held, axis=0) >= 0.85).all()


def test_a_failed_life_that_was_read_only_when_new_tells_nothing():
    readings, events = run_to_thresholds(20, spread=0)
    threshold, _ = learnt(readings[(readings.unit > 2) | (readings.time == 0)], events)
    assert dict(threshold) == pytest.approx({"median": 20, "spread": 0}, rel=0.01)


def test_failures_without_wear_teach_nothing():
    readings, events = run_to_thresholds(5)
    known = cbmfit.load_model(model(wear=WEAR | {"start": 100})).model_copy(update={"fit": RECORD})
    assert with_learnt_failures(known, cbmfit.read_readings(readings, events=events)).needs_failure_level


@pytest.mark.parametrize("kind", ["gamma", "copula", "levy-gamma"])
def test_a_failure_of_the_unit_is_put_down_to_the_component_that_caused_it(kind):
    levels = {"a": 20, "b": 10}
    document = model(a=WEAR, b=WEAR | {"scale": 0.125})
    table = cbmfit.simulate(document | {"kind": "copula", "family": "gumbel", "theta": 1.5, "step": 1},
                            units=30, until=60, failure_level=levels)  # fmt: skip
    fitted = cbmfit.fit(kind, table, ends_in_failure=True, **({} if kind == "gamma" else {"replicates": 0}))
    assert {name: found.median for name, found in fitted.failure.items()} == pytest.approx(levels, rel=0.02)
    assert max(found.spread for found in fitted.failure.values()) < 0.025


@pytest.mark.slow
def test_a_rate_state_fit_learns_its_levels():
    table = cbmfit.simulate(coupled_model(FAST_GEARS), units=14, until=500, failure_level=0.8)
    fitted = cbmfit.fit("rate-state", table, ends_in_failure=True, noise="none")
    assert [found.median for found in fitted.failure.values()] == pytest.approx([0.8, 0.8], rel=0.1)


def test_public_filters_fail_at_one_level_and_bearings_at_none(public_data):
    options = {"unit": "unit", "ends_in_failure": True, "noise": "none"}
    filters = cbmfit.fit("wiener", public_data / "fleets/filter-hse.csv", time="time_s", columns="dp_pa", **options)
    assert dict(filters.failure["dp_pa"]) == pytest.approx({"median": 600, "spread": 0}, rel=0.005)
    path = public_data / "fleets/bearings-xjtu-sy.csv"
    bearings = cbmfit.fit("wiener", path, time="time_min", columns="rms_h", log=True, **options)
    low, high = bearings.levels_at_failure("rms_h", [0.05, 0.95])
    assert 2 < low < 4 and 8 < high < 12
