"""The family in toy_family.py goes through every command, with its registration as the only step."""

import numpy as np
import pandas as pd
import pytest
from helpers import plan
from scipy.stats import norm
from toy_family import LINES, LineModel

import cbmfit
from cbmfit.core.registry import FAMILIES, register

TRUTH = {"start": 1.0, "rate": 0.5, "rate_sd": 0.08, "noise_sd": 0.3}
PLAIN = {"log": False, "onset": False, "unit_variation": False, "trend": "linear"}
COSTS = {"inspection": 1, "preventive": 100, "corrective": 1000, "downtime": 50}


@pytest.fixture(scope="module", autouse=True)
def registered():
    register(LINES)
    yield
    del FAMILIES[LINES.name]


@pytest.fixture(scope="module")
def readings():
    """Simulated without the package."""
    random, ages = np.random.default_rng(0), np.arange(15.0)
    slopes = random.normal(TRUTH["rate"], TRUTH["rate_sd"], (30, 1))
    levels = TRUTH["start"] + slopes * ages + random.normal(0, TRUTH["noise_sd"], (30, 15))
    return pd.DataFrame({"unit": np.repeat(range(30), 15), "time": np.tile(ages, 30), "wear": levels.ravel()})


@pytest.fixture(scope="module")
def fitted(registered, readings):
    return cbmfit.fit("line", readings)


def test_it_is_fitted_with_its_own_options(fitted, readings):
    assert dict(fitted.components["wear"]) == pytest.approx(TRUTH, rel=0.25)
    assert len(fitted.parameter_draws()) == 40
    assert len(cbmfit.fit("line", readings, resamples=25).parameter_draws()) == 25
    with pytest.raises(TypeError, match="Did you mean 'resamples'"):
        cbmfit.fit("line", readings, resample=25)
    with pytest.raises(cbmfit.InputError, match=r"--resamples does not apply to a gamma fit\. It is for: line"):
        cbmfit.fit("gamma", readings, resamples=25)


def test_it_is_saved_and_shown(fitted, tmp_path):
    fitted.save(tmp_path / "model.json")
    assert cbmfit.load_model(tmp_path / "model.json") == fitted
    assert "straight lines with random slopes" in str(fitted) and "rate_sd" in fitted._repr_html_()


def test_it_is_ranked_among_the_built_in_models(fitted, readings):
    comparison = cbmfit.compare(readings, **PLAIN)
    first, *others = comparison.rankings[0].rows
    assert first.kind == "line" and first.bic == fitted.fit.bic
    assert "wiener" in {row.kind for row in others}
    assert comparison.best.components == fitted.components


def test_it_is_forecast(fitted, tmp_path):
    running = pd.DataFrame({"time": np.arange(11.0), "wear": 1 + 0.6 * np.arange(11.0)})
    forecast = cbmfit.predict(fitted, running, failure_level=10, report=tmp_path / "forecast.html")
    life = forecast.units[0]["remaining_life"]
    assert life["lower"] < 9 / 0.6 - 10 < life["upper"] < life["lower"] + 2
    assert "<img" in (tmp_path / "forecast.html").read_text()


def test_it_is_backtested(readings):
    backtest = cbmfit.backtest(readings, kind="line", failure_level=6)
    assert backtest.coverage > 0.6 and backtest.median_absolute_error < backtest.baseline["median_absolute_error"]


def test_its_simulated_cost_is_the_known_one():
    """Under replacement at a fixed age, a life fails if its slope is over (level - start) / age."""
    model = LineModel(components={"wear": TRUTH})
    costs = {"preventive": 100, "corrective": 1000}
    result = cbmfit.evaluate(model, plan("periodic", interval=15, costs=costs))
    failing = norm.sf(9 / 15, TRUTH["rate"], TRUTH["rate_sd"])
    assert result.cost_rate == pytest.approx((100 + 900 * failing) / 15, abs=4 * result.standard_error)


def test_it_is_optimised_and_reported(readings, tmp_path):
    analysis = cbmfit.analyze(readings, plan=plan(costs=COSTS), out=tmp_path, objective="estimate", **PLAIN)
    policy = analysis.policy
    assert analysis.model.kind == "line" and cbmfit.load_model(tmp_path / "model.json") == analysis.model
    assert policy.cost_interval[0] < policy.cost_rate < policy.cost_interval[1]
    assert policy.baselines["periodic"].saving > 0 and policy.baselines["run-to-failure"].saving > 0.5
    report = (tmp_path / "report.html").read_text()
    assert ">line</td>" in report and ">rate_sd</td>" in report
    assert policy.instruction in report and "<img" in report


def test_a_failure_level_that_it_does_not_wear_towards_is_refused(fitted):
    with pytest.raises(cbmfit.InputError, match="does not wear towards the failure level -3"):
        cbmfit.evaluate(fitted, plan("periodic", interval=15, level=-3))


def test_a_kind_cannot_be_registered_twice():
    with pytest.raises(ValueError, match="'line' is already registered"):
        register(LINES)


def test_it_learns_when_failure_comes(readings):
    """Each life is cut off at a level of its own, with a median of 5."""
    levels = 1 + 4 * np.exp(np.random.default_rng(1).normal(0, 0.15, 30))
    below = readings.wear < levels[readings.unit]
    lives = readings[below.groupby(readings.unit).cummin().groupby(readings.unit).shift(fill_value=True)]
    learnt = cbmfit.fit("line", lives, ends_in_failure=True)
    assert learnt.failure["wear"].median == pytest.approx(5, rel=0.1) and learnt.failure["wear"].spread > 0
    forecast = cbmfit.predict(learnt, readings[readings.time <= 3])
    assert np.median([unit["remaining_life"]["median"] for unit in forecast.units]) == pytest.approx(5, rel=0.2)
