"""The path model's file, its simulation and its policies."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from paths import CURVE, KNOTS, lives_of, pair_fleet, path_model
from scipy import stats
from scipy.interpolate import BSpline

import cbmfit
from cbmfit import InputError

BASIS = BSpline(np.pad(np.array(KNOTS, float), 3, "edge"), np.eye(7), 3)
COSTS = {"inspection": 1, "preventive": 100, "corrective": 600, "downtime": 20}


def test_simulated_lives_and_readings_have_the_models_distributions():
    model = path_model()
    table = cbmfit.simulate(model, units=4000, until=1000, step=20)
    assert stats.kstest(np.log(lives_of(table)), stats.norm(np.log(100), 0.3).cdf).pvalue > 0.01
    ends = table.groupby("unit").x.last()
    assert (ends.mean(), ends.std()) == pytest.approx((10, np.sqrt(0.3**2 + 0.8**2 + 0.15**2)), abs=0.04)
    assert model.levels_at_failure("x", [0.5])[0] == pytest.approx(10, abs=0.1)


def test_units_that_outlast_a_simulation_are_told_apart_by_its_events(tmp_path):
    table = cbmfit.simulate(path_model(), units=50, until=100, step=10, events_output=tmp_path / "events.csv")
    events = pd.read_csv(tmp_path / "events.csv")
    assert set(events.unit[events.event == "failure"]) == set(lives_of(table).index[lives_of(table) < 100])


@pytest.mark.parametrize("level", [5.0, 14.0])
@pytest.mark.parametrize("falls", [False, True])
def test_a_level_that_is_given_holds_before_and_beyond_the_learnt_failures(level, falls):
    sign, keys = (-1, {"direction": "falling", "curve": [-x for x in CURVE]}) if falls else (1, {})
    model = path_model(noise_sd=1e-6, **keys)
    table = cbmfit.simulate(model, units=200, until=5000, step=50, failure_level=sign * level)
    assert table.groupby("unit").x.last().to_numpy() == pytest.approx(sign * level, abs=1e-3)
    assert bool(model.failure_level_warnings([sign * level])) == (level > 10)


def test_a_policys_cost_agrees_with_a_plain_simulation():
    model, random, count = path_model(), np.random.default_rng(0), 40_000
    lives = 100 * np.exp(random.normal(0, 0.3, count))
    paths = CURVE + random.normal(size=(count, 3)) @ np.array(model.components["x"].departures)
    cost, time, going = np.zeros(count), np.zeros(count), np.ones(count, bool)
    for age in np.arange(10, 600, 10):
        reading = np.sum(BASIS(np.minimum(age / lives, 1)) * paths, axis=1) + random.normal(0, 0.15, count)
        failed, due = going & (lives <= age), going & (lives > age) & (reading >= 6.5)
        cost += going + 100 * due + failed * (600 + 20 * (age - lives))
        time += 10 * going
        going &= ~failed & ~due
    result = cbmfit.evaluate(model, {"costs": COSTS, "policy": {"interval": 10, "preventive": 6.5}})
    assert result.cost_rate == pytest.approx(cost.sum() / time.sum(), rel=0.015)


def test_conditions_shorten_the_lives_and_leave_the_shape():
    model = path_model({"load": {"form": "power", "reference": 2.0}}, stress={"load": 3.0})
    usual, hard = (cbmfit.simulate(model, units=50, until=900, step=9, conditions={"load": x}) for x in (2, 4))
    assert lives_of(hard).to_numpy() == pytest.approx(lives_of(usual).to_numpy() / 8)


def test_without_learnt_failures_a_level_is_needed():
    readings = pd.DataFrame({"time": [10.0], "x": [1.3]})
    with pytest.raises(InputError, match="--failure-level"):
        cbmfit.predict(path_model(failure_delay=None), readings)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"curve": CURVE[:-1]}, "need 7 numbers"),
        ({"departures": [[1, 2]]}, "need 7 numbers"),
        ({"knots": [0, 0.6, 0.3, 0.8, 1]}, "knots must rise"),
        ({"knots": [0, 0.1, 0.3, 0.4, 0.5]}, "knots must rise"),
        ({"curve_slope": CURVE}, "life_range"),
        ({"noise_sd": 0}, "noise_sd"),
        ({"direction": "falling"}, "goes the other way"),
        ({"life_groups": [{"weight": 1}] * 9}, "life_groups"),
        ({"stress": {"load": 1}}, "conditions"),
    ],
)
def test_a_file_that_cannot_be_a_model_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        path_model(**changes)


def test_the_stored_sample_opens_whole_and_forecasts():
    file = Path(__file__).parents[2] / "stored/v1/path-model.json"
    model = cbmfit.load_model(file)
    assert model.to_dict() == json.loads(file.read_text())
    forecast = cbmfit.predict(model, pd.DataFrame({"time": [0.0, 40, 80], "x": [1, 2.1, 5.7]}))
    assert forecast.units[0]["remaining_life"]["median"] == pytest.approx(20, abs=4)


def test_the_draws_of_a_fit_do_not_undo_an_edit_of_its_curve():
    document = cbmfit.fit("path", pair_fleet(10), columns=["x"], ends_in_failure=True, log=False).to_dict()
    assert cbmfit.load_model(document).parameter_draws()
    document["components"]["x"]["curve"] = [2 * x for x in document["components"]["x"]["curve"]]
    assert not cbmfit.load_model(document).parameter_draws()


@pytest.mark.parametrize("columns", [["x"], ["x", "y"]])
def test_failures_of_several_components_at_once_get_a_warning(columns):
    model = cbmfit.fit("path", pair_fleet(10), columns=columns, ends_in_failure=True, log=False)
    assert any("several components at once" in text for text in model.fit.warnings) == (len(columns) > 1)
