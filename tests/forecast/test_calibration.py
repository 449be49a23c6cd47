"""Calibrated forecasts: the widening, the mixture with age, where each applies, and the scores behind them."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import model
from scipy import stats
from scipy.integrate import quad

import cbmfit
from cbmfit.forecast.age_baseline import SHAPES, fit_lives, rul_from_age
from cbmfit.forecast.calibration import mix, widen
from cbmfit.forecast.lives import SystemLife, censoring_weights
from cbmfit.forecast.scores import crps, midpoints

GAMMA = model(wear={"shape": 2, "scale": 0.5})
LIVES = {"failures": 1e9, "shapes": [2], "scales": [100], "weights": [1]}
BY_AGE = {"age_weight": 1, "lives": LIVES, "failure_levels": {"wear": [19, 21]}}
PROBABILITIES = np.arange(1, 20) / 20


def forecast(calibration=None, wear=8.0, failure_level=20, **keywords):
    document = GAMMA | {"calibration": calibration} if calibration else GAMMA
    readings = pd.DataFrame({"unit": ["a"], "time": [10], "wear": [wear]})
    return cbmfit.predict(document, readings, failure_level=failure_level, horizon=10, **keywords).units[0]


def test_the_crps_is_the_integral_of_the_squared_error_of_the_distribution():
    law, truth = stats.gamma(3), 4.2
    exact = quad(lambda t: law.cdf(t) ** 2, 0, truth)[0] + quad(lambda t: law.sf(t) ** 2, truth, np.inf)[0]
    assert crps(law.ppf(midpoints(2000)), truth) == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_the_quantiles_from_age_invert_the_closed_form(seed):
    random = np.random.default_rng(seed)
    lives = random.weibull(random.uniform(0.7, 15), random.integers(2, 40))
    age, count = random.uniform(0, 1.2 * lives.max()), len(lives)
    sums = np.power.outer(lives, SHAPES).sum(axis=0)
    logs = (count - 1) * np.log(SHAPES) + SHAPES * np.log(lives).sum() - count * np.log(sums + age**SHAPES)
    ends = age + rul_from_age(fit_lives(lives, np.ones(count)), age, PROBABILITIES)
    survival = ((sums + age**SHAPES) / (sums + np.power.outer(ends, SHAPES))) ** count
    assert np.average(survival, 1, np.exp(logs - logs.max())) == pytest.approx(1 - PROBABILITIES, abs=5e-4)


@pytest.mark.parametrize("seed", range(5))
def test_widening_keeps_the_median_the_order_and_the_sign(seed):
    random = np.random.default_rng(seed)
    samples = np.sort(random.lognormal(0, random.uniform(0.01, 2), (4, 101)))
    samples[1, :5], samples[2, -5:], samples[3, 40:] = 0, np.inf, np.inf
    wider = widen(samples, random.uniform(1, 8))
    assert (wider[:, 1:] >= wider[:, :-1]).all() and (wider >= 0).all() and (wider[0] > 0).all()
    assert (wider[:, :50] <= samples[:, :50]).all() and (wider[:3, 51:] > samples[:3, 50:51]).all()
    assert (wider[:, 50] == samples[:, 50]).all() and (wider[:, 51:] >= samples[:, 51:]).all()


@pytest.mark.parametrize("weight", [0, 0.3, 1])
def test_the_mixture_has_the_weighted_distribution(weight):
    laws, times = (stats.gamma(9), stats.expon(scale=20)), np.linspace(0, 50, 26)
    (mixed,) = mix(*(law.ppf(midpoints(1000))[None] for law in laws), np.array([weight]))
    expected = (1 - weight) * laws[0].cdf(times) + weight * laws[1].cdf(times)
    assert np.searchsorted(mixed, times) / 1000 == pytest.approx(expected, abs=0.003)


def test_predict_widens_its_quantiles_and_its_probability_at_any_level():
    plain, wide = forecast(failure_level=23), forecast({"widening": 2}, failure_level=23)
    before, after = plain["remaining_life"], wide["remaining_life"]
    assert after["median"] == before["median"] and after["lower"] < before["lower"]
    assert after["upper"] - after["median"] == pytest.approx(2 * (before["upper"] - before["median"]))
    assert wide["failure_probability"] > 2 * plain["failure_probability"]


def test_with_all_the_weight_on_age_the_forecast_is_weibulls(tmp_path):
    unit, weibull = forecast(BY_AGE, report=tmp_path / "report.html"), stats.weibull_min(2, scale=100)
    expected = weibull.isf(weibull.sf(10) * (1 - PROBABILITIES)) - 10
    assert unit["remaining_life"]["quantiles"] == pytest.approx(expected, rel=0.005)
    assert unit["failure_probability"] == pytest.approx(1 - weibull.sf(20) / weibull.sf(10), abs=0.001)
    assert not unit["warnings"] and "are calibrated" in (tmp_path / "report.html").read_text()


def test_age_does_not_outvote_a_unit_that_is_about_to_fail_or_has_failed():
    assert forecast(BY_AGE, wear=19)["remaining_life"] == forecast(wear=19)["remaining_life"]
    failed = forecast(BY_AGE | {"widening": 3}, wear=21)
    assert failed["status"] == "failed" and failed["remaining_life"]["upper"] == 0


def test_age_is_left_out_at_a_level_where_those_lives_did_not_end():
    unit = forecast(BY_AGE, failure_level=30)
    assert unit["remaining_life"] == forecast(failure_level=30)["remaining_life"]
    assert "ended with 'wear' at 19 to 21, and not at 30" in unit["warnings"][0]


def test_age_is_left_out_for_a_system_that_outlives_its_first_failure():
    part = GAMMA["components"]["wear"]
    document = model(a=part, b=part) | {"calibration": {"age_weight": 1, "lives": LIVES}}
    readings = pd.DataFrame({"unit": ["u"], "time": [10], "a": [8.0], "b": [9.0]})
    series, parallel = (
        cbmfit.predict(document, readings, plan={"system": {"failure_level": 20, "structure": structure}}).units[0]
        for structure in ("series", "parallel")
    )
    assert parallel["remaining_life"]["median"] < 20 < series["remaining_life"]["median"]
    assert "when the first component failed" in parallel["warnings"][0]


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        ({"widening": 0.5}, "calibration.widening"),
        ({"age_weight": 0.5}, "needs the distribution"),
        (BY_AGE | {"age_weight": 2}, "calibration.age_weight"),
        (BY_AGE | {"lives": LIVES | {"shapes": [1, 2]}}, "of one length"),
        (BY_AGE | {"lives": LIVES | {"weights": [0]}}, "weights"),
    ],
)
def test_an_impossible_calibration_is_refused(calibration, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.load_model(GAMMA | {"calibration": calibration})


def test_a_stored_calibration_opens_and_is_written_only_when_there_is_one():
    document = json.loads((Path(__file__).parents[1] / "stored/v1/calibrated-model.json").read_text())
    assert cbmfit.load_model(document).to_dict()["calibration"] == document["calibration"]
    assert "calibration" not in cbmfit.load_model(GAMMA).to_dict()


def test_the_weights_of_lives_are_the_steps_of_the_kaplan_meier_estimate():
    random = np.random.default_rng(0)
    lives, stops = random.weibull(2, 80), np.where(random.random(80) < 0.6, random.uniform(0, 1, 80), np.inf)
    lengths, failed = np.minimum(lives, stops), lives < stops
    weights, limit = censoring_weights([SystemLife("", 0, (), *pair) for pair in zip(lengths, failed, strict=True)])
    curve = stats.ecdf(stats.CensoredData.right_censored(lengths, ~failed)).cdf
    assert weights / 80 == pytest.approx(curve.evaluate(lengths) - curve.evaluate(lengths - 1e-9)) and limit == np.inf
    weights, limit = censoring_weights([SystemLife("", 0, (), min(life, 1), life < 1) for life in lives])
    assert limit == 1 and (weights == 1).all()
