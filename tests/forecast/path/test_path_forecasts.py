"""Forecasts under the path model hold on simulated units that the fit has not seen."""

import numpy as np
import pandas as pd
import pytest
from paths import CURVE, KNOTS, coverage_and_error, exponential, lives_of, pair_fleet, path_fleet, path_model, running
from scipy import stats
from scipy.interpolate import BSpline

import cbmfit


def remaining(model, table, **options):
    return cbmfit.predict(model, table, **options).units[0]["remaining_life"]


@pytest.mark.parametrize("level", [None, 6.0])
def test_under_the_true_model_the_truth_is_uniform_among_the_quantiles(level):
    model = path_model(wander_sd=0.1, end_wander_sd=0.2, tail_df=6, failure_delay=0.03)
    table = cbmfit.simulate(model, units=300, until=1000, step=5, failure_level=level)
    lives = lives_of(table)[lives_of(table) > 65]
    now = table[table.unit.isin(lives.index) & (table.time <= 65)]
    units = cbmfit.predict(model, now, failure_level=level, replacements="none").units
    ranks = [np.searchsorted(x["remaining_life"]["quantiles"], lives[int(x["unit"])] - 65) for x in units]
    assert stats.chisquare(np.bincount(ranks, minlength=20)).pvalue > 0.01


@pytest.mark.parametrize("lives", [3, 40])
def test_intervals_hold_on_unseen_units_with_few_lives_and_with_many(lives):
    results = []
    for seed in range(4):
        model = cbmfit.fit("path", path_fleet(lives, seed), ends_in_failure=True, log=False)
        now, left = running(path_fleet(15, 100 + seed))
        truth, ages = stats.lognorm(0.3, scale=100), lives_of(now)
        by_age = (truth.isf(truth.sf(ages) / 2) - ages - left).abs().mean()
        results.append([*coverage_and_error(cbmfit.predict(model, now), left), by_age])
    coverage, error, by_age = np.mean(results, axis=0)
    assert 0.84 < coverage < 0.99 and error < by_age


def test_readings_that_mislead_are_tempered():
    """Each life wanders slowly on a clock of its own, which says nothing of its length, and fails with no warning."""
    table, random = path_fleet(40, step=0.5, shape=lambda u: u**80, noise_sd=0.01), np.random.default_rng(0)
    periods, phases = random.uniform([[5], [0]], [[60], [7]], (2, 40))[:, table.unit]
    table["x"] += 0.5 * np.sin(table.time / periods + phases)
    model = cbmfit.fit("path", table[table.unit < 10], ends_in_failure=True, log=False, replacements="none")
    now, left = running(table[table.unit >= 10], (0.3, 0.6))
    assert model.components["x"].likelihood_power < 0.5
    assert coverage_and_error(cbmfit.predict(model, now, replacements="none"), left)[0] > 0.75


def test_a_unit_that_is_new_has_the_fleets_lives():
    life = remaining(path_model(), pd.DataFrame({"time": [0.0], "x": [1.0]}))
    assert (life["lower"], life["median"], life["upper"]) == pytest.approx((61.05, 100, 163.8), rel=0.02)


def test_a_unit_that_was_replaced_after_its_last_reading_is_new():
    events = pd.DataFrame({"unit": [0], "time": [62.0], "event": ["replacement"]})
    life = remaining(path_model(), path_fleet(1).query("time <= 60"), events=events)
    assert (life["lower"], life["median"], life["upper"]) == pytest.approx((61.05, 100, 163.8), rel=0.02)


def test_a_unit_that_is_older_than_any_or_past_the_usual_end_still_runs():
    ages = np.linspace(0, 900, 30)
    old = cbmfit.predict(path_model(), pd.DataFrame({"time": ages, "x": 1 + 9 * exponential(ages / 1500)})).units[0]
    worn = cbmfit.predict(path_model(), pd.DataFrame({"time": ages / 9, "x": 1 + 12 * exponential(ages / 900)})).units[
        0
    ]
    assert old["status"] == worn["status"] == "running" and old["warnings"]
    assert old["remaining_life"]["median"] > 200 and worn["remaining_life"]["median"] < 2


def test_a_unit_past_the_level_that_is_given_has_failed():
    table = path_fleet(1).iloc[:-1]
    assert cbmfit.predict(path_model(), table, failure_level=5).units[0]["status"] == "failed"


def test_the_past_goes_by_the_units_own_stress_and_the_future_by_its_latest():
    model = path_model({"load": {"form": "power", "reference": 1.0}}, stress={"load": 1.0})
    table = path_fleet(1).query("time <= 60")
    usual = remaining(model, table.assign(load=1.0))
    later = table.time > 40
    harder = table.assign(load=np.where(later, 2.0, 1.0), time=np.where(later, 20 + table.time / 2, table.time))
    assert remaining(model, harder)["median"] == pytest.approx(usual["median"] / 2, rel=0.01)


def test_the_age_of_a_unit_that_was_met_in_mid_life_is_inferred():
    table = path_fleet(20, seed=3, step=2)
    life = table.unit.map(lives_of(table))
    now = table[table.time.between(0.6 * life, 0.85 * life)]
    left = (lives_of(table) - lives_of(now)).rename(str)
    now = now.assign(time=now.time - now.groupby("unit").time.transform("min"))
    forecast = cbmfit.predict(cbmfit.fit("path", path_fleet(40), ends_in_failure=True, log=False), now)
    coverage, error = coverage_and_error(forecast, left)
    assert all("inferred_age" in unit["components"]["x"] for unit in forecast.units)
    assert coverage >= 0.8 and error < 5


def test_one_spike_at_the_latest_reading_barely_moves_a_robust_forecast():
    model, table = path_model(spike_probability=0.03, spike_ratio=20), path_fleet(1, step=2).query("time <= 60")
    spiked = table.assign(x=table.x.where(table.time < 60, table.x + 2.5))
    assert remaining(model, spiked, keep_outliers=True)["median"] == pytest.approx(
        remaining(model, table)["median"], rel=0.1
    )


def test_a_backtest_needs_no_level_for_a_component_with_recorded_failures():
    options = {"kind": "path", "log": False, "columns": ["x", "y"], "failure_level": {"x": 11}, "folds": 2, "at": 0.7}
    assert len(cbmfit.backtest(pair_fleet(6), ends_in_failure=True, **options).summary()) == 6
    with pytest.raises(cbmfit.InputError, match="has no value for y"):
        cbmfit.backtest(pair_fleet(6), **options)


def test_readings_of_zero_or_less_are_refused_by_a_model_of_logs():
    with pytest.raises(cbmfit.InputError, match="zero or less"):
        remaining(path_model(log=True, curve=np.log(CURVE).tolist()), path_fleet(1).eval("x = x - 1.5"))


def test_a_model_with_next_to_no_noise_finds_the_length_of_a_life_on_its_curve():
    ages = np.arange(0, 61, 4.0)
    table = pd.DataFrame({"time": ages, "x": BSpline(np.pad(KNOTS, 3, "edge"), CURVE, 3)(ages / 90)})
    assert remaining(path_model(noise_sd=1e-80), table)["median"] == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize(
    ("change", "strays"),
    [
        (lambda x: x, False),
        (lambda x: x - np.linspace(0, 6, len(x)), True),
        (lambda x: x + np.pad([3, 6, 9], (len(x) - 3, 0)), True),
    ],
)
def test_a_unit_that_does_not_follow_the_shape_gets_a_warning(change, strays):
    table = path_fleet(1).query("time <= 50")
    model = path_model(spike_probability=0.03, spike_ratio=20)
    forecast = cbmfit.predict(model, table.assign(x=change(table.x)), keep_outliers=True, replacements="none")
    assert any("do not follow the shape" in warning for warning in forecast.warnings) == strays


def test_a_level_or_a_stress_beyond_the_data_gets_a_warning():
    model = path_model({"load": {"reference": 2.0, "low": 1.0, "high": 3.0}}, stress={"load": 0.3})
    warnings = " ".join(
        cbmfit.predict(model, pd.DataFrame({"time": [5], "x": 1, "load": 6}), failure_level=50).warnings
    )
    assert "was learnt up to" in warnings and "load = 6 lies outside" in warnings
