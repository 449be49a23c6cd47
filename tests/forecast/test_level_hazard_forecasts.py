"""Forecasts under a hazard on filtered levels are calibrated, need no failure level, and advise by the same hazard."""

import numpy as np
import pytest
from level_hazards import PLAIN, level_model, plain_lives

import cbmfit

AGE = 9


def test_the_intervals_of_plainly_simulated_units_hold():
    lives = plain_lives(260, seed=6)
    readings, _ = lives.tables(until=AGE)
    units = cbmfit.predict(level_model(), readings[lives.failure[readings.unit] > AGE], jobs=1).units
    left = np.array([lives.failure[int(unit["unit"])] - AGE for unit in units])
    quantiles = np.array([unit["remaining_life"]["quantiles"] for unit in units])
    shares = np.mean(left[:, None] <= quantiles, axis=0)
    assert np.abs(shares - np.arange(1, 20) / 20).max() < 1.36 / np.sqrt(len(units))  # Kolmogorov's 5 % point.
    assert shares[-1] - shares[0] == pytest.approx(0.9, abs=0.05)
    assert np.corrcoef(left, quantiles[:, 9])[0, 1] > 0.4


def test_advice_goes_by_the_hazard_at_the_filtered_level():
    lives = plain_lives(30, seed=7)
    readings, _ = lives.tables(until=AGE)
    policy = {"kind": "control-limit", "limit": 0.05}
    units = cbmfit.predict(level_model(), readings[lives.failure[readings.unit] > AGE], policy=policy, jobs=1).units
    for unit in units:
        k = int(unit["unit"])
        assert unit["components"]["x"]["filtered_level"] == pytest.approx(lives.filtered[k, AGE])
        assert unit["action"]["what"] == ("replace" if lives.hazard()[k, AGE] >= 0.05 else "inspect")
    assert {unit["action"]["what"] for unit in units} == {"replace", "inspect"}


def test_a_failure_level_that_is_given_ends_lives_too():
    readings, _ = plain_lives(1, seed=8).tables(until=2)
    free, held = (cbmfit.predict(level_model(), readings, failure_level=level).units[0] for level in (None, 3.0))
    assert held["remaining_life"]["upper"] < free["remaining_life"]["upper"]
    assert held["remaining_life"]["median"] < 0.6 * free["remaining_life"]["median"]


def test_a_backtest_needs_no_level():
    readings, events = plain_lives(24, seed=9).tables(until=59)
    options = {"kind": "hazard", "covariates": "levels", "folds": 2, "at": 0.7, "jobs": 1}
    result = cbmfit.backtest(readings, events=events, **options, **PLAIN)
    assert result.description == "hazard, own level (wiener + noise)" and len(result.summary()) == 24
    assert result.coverage > 0.7
