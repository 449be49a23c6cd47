"""Cross-validated forecasts, their baseline from age alone, and their charts."""

import numpy as np
import pytest
from helpers import FAST_GEARS, coupled_model, coupled_runs, hazard_model, hazard_runs, simulated
from matplotlib.figure import Figure
from scipy import stats

import cbmfit
from cbmfit.estimators.base import Estimator
from cbmfit.forecast.age_baseline import fit_lives, rul_from_age
from cbmfit.report.forecast.plots import draw_against_truth

GAMMA = {"shape": 1.5, "scale": 0.3}


def test_the_forecast_from_age_is_weibulls_given_many_lives_and_holds_its_share_given_few():
    weibull, random = stats.weibull_min(3, scale=10), np.random.default_rng(0)
    lives = weibull.rvs(4000, random_state=random)
    found = rul_from_age(fit_lives(np.minimum(lives, 12), 1.0 * (lives < 12)), 6, [0.05, 0.5, 0.95])
    assert 6 + found == pytest.approx(weibull.isf(weibull.sf(6) * np.array([0.95, 0.5, 0.05])), rel=0.02)
    ends = np.array(
        [rul_from_age(fit_lives(weibull.rvs(4, random_state=random), np.ones(4)), 0, [0.05, 0.95]) for _ in range(150)]
    )
    assert np.diff(weibull.cdf(ends)).mean() == pytest.approx(0.9, abs=0.03)


CONVEX = {"drift": 0.02, "diffusion": 0.02, "power": 2, "rate_sd": 0.4, "noise_sd": 0.2}
FORM = {"kind": "wiener", "trend": "power", "unit_variation": True}


def test_on_a_noisy_convex_fleet_the_model_beats_age(tmp_path):
    frame = simulated("wiener", CONVEX, units=24, readings=45)
    found = cbmfit.backtest(frame, failure_level=10, folds=4, report=tmp_path / "report.html", **FORM)
    assert found.verdict == "better" and found.improvement > 0.3 and 0.8 < found.coverage <= 1
    assert found.median_absolute_error == pytest.approx(
        np.median(np.abs(found.summary().eval("median - remaining_life")))
    )
    assert (tmp_path / "report.html").read_text().count("<img") == 3 and len(found.to_dict()["points"]) == 4


def test_a_backtest_knows_nothing_of_the_unit_left_out_but_its_past():
    frame = simulated("gamma", GAMMA, units=5, readings=40)
    first = cbmfit.backtest(frame, failure_level=10, kind="gamma", at=[0.5]).summary().iloc[0]
    own = frame.query("unit == 1")
    assert first.age + first.remaining_life == pytest.approx(np.interp(10, own.wear, own.time))
    others, past = cbmfit.fit("gamma", frame.query("unit > 1")), own[own.time <= first.age]
    alone = cbmfit.predict(others, past, failure_level=10, replacements="none").units[0]["remaining_life"]
    assert [first.lower, first["median"], first.upper] == pytest.approx(
        [alone[key] for key in ("lower", "median", "upper")]
    )


def test_the_charts_keep_their_width_when_no_interval_misses():
    frame = simulated("gamma", GAMMA, units=3, readings=40)
    found = cbmfit.backtest(frame, failure_level=10, kind="gamma", at=[0.2])
    figure = Figure(figsize=(10, 4), layout="constrained")
    draw_against_truth(figure, found)
    figure.draw_without_rendering()
    assert 1 in (found.coverage, found.baseline["coverage"])
    assert min(axes.get_position().width for axes in figure.axes) > 0.4


def test_where_the_readings_tell_nothing_the_backtest_says_so():
    frame = simulated("gamma", {"shape": 0.2, "scale": 2}, units=12, readings=26)
    frame = frame[frame.time <= 23 + frame.unit % 3]
    found = cbmfit.backtest(frame, failure_level=10, kind="gamma", ends_in_failure=True)
    assert found.verdict == "no better" and "does no better than a forecast from age" in str(found)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "--failure-level"),
        ({"failure_level": 99}, "in 0 units"),
        ({"at": [1.5]}, "--at"),
        ({"folds": 1}, "--folds"),
        ({"kind": "kijima", "failure_level": 5}, "--kind cannot be"),
        ({"kind": "failure-interaction", "failure_level": 5}, "--kind cannot be"),
    ],
)
def test_what_cannot_be_backtested_is_refused(options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.backtest(simulated("gamma", GAMMA, units=4), **{"kind": "gamma"} | options)


def test_a_backtest_takes_the_options_of_states():
    readings, events = hazard_runs(hazard_model(cross=False, shape=2.5, scale=40.0), 12)
    found = cbmfit.backtest(readings, events=events, kind="hazard", states=2, monotone=True, dependence=False, folds=2)
    assert len(found.summary()) > 10
    with pytest.raises(cbmfit.InputError, match="--states needs --kind states or hazard"):
        cbmfit.backtest(readings, failure_level=100, states=2)


def test_no_dependence_may_be_asked_only_of_a_kind_that_can_be_independent():
    frame, options = simulated("gamma", GAMMA, units=3, readings=40), {"failure_level": 10, "at": [0.5]}
    asked, plain = (cbmfit.backtest(frame, kind="gamma", dependence=flag, **options) for flag in (False, True))
    assert asked.to_dict() == plain.to_dict()
    with pytest.raises(cbmfit.InputError, match="--dependence does not apply to a rate-state fit"):
        cbmfit.backtest(frame, kind="rate-state", dependence=False, **options)


@pytest.mark.slow
def test_a_backtest_refits_with_the_noise_that_was_asked_for(monkeypatch):
    refits, refit = [], Estimator.refit
    monkeypatch.setattr(Estimator, "refit", lambda *arguments: refits.append(refit(*arguments)) or refits[-1])
    frame = coupled_runs(coupled_model(FAST_GEARS, noise_sd=0.01), 4)[0]
    plain = {"onset": False, "log": False, "trend": "linear", "unit_variation": False}
    cbmfit.backtest(frame, failure_level=0.8, noise="estimate", folds=2, at=[0.5], jobs=1, **plain)
    assert [(each.kind, each.components["gear1"].noise_sd > 0) for each in refits] == [("rate-state", True)] * 2
