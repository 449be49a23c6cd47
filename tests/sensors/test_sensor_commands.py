"""A health index through the commands, the model file and the report."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from machines import machines, read, with_speeds
from typer.testing import CliRunner

import cbmfit
from cbmfit.cli.main import app

STORED = Path(__file__).parents[1] / "stored/v1/health-index-model.json"
TABLE = with_speeds(machines(9, life=40))
RAW = TABLE.drop(columns="wear")
RUNNING = RAW.query("unit < 2 and time <= 25")
OPTIONS = {"health_index": "health=a,b,c,hum,fixed", "regime": "speed", "ends_in_failure": True}
PLAIN = {"trend": "linear", "log": False, "onset": False, "unit_variation": False, "jobs": 1}


@pytest.fixture(scope="module")
def model():
    return cbmfit.fit("wiener", RAW, **OPTIONS)


def levels_now(forecast):
    return sorted(unit["components"]["health"]["level"]["median"] for unit in forecast.units)


def test_a_saved_model_forecasts_from_raw_columns_as_from_the_index(model, tmp_path):
    model.save(tmp_path / "model.json")
    assert cbmfit.load_model(tmp_path / "model.json") == model
    lives = read(TABLE, regime="speed").components["health"][:2]
    indexed = pd.concat(pd.DataFrame({"unit": x.unit, "time": x.age[:25], "health": x.level[:25]}) for x in lives)
    assert cbmfit.predict(tmp_path / "model.json", RUNNING).units == cbmfit.predict(model, indexed).units
    assert (
        cbmfit.predict(model, RUNNING, **OPTIONS | {"ends_in_failure": False}).units
        == cbmfit.predict(model, RUNNING).units
    )


def test_a_forecast_goes_on_without_a_sensor_and_says_so(model):
    forecast = cbmfit.predict(model, RUNNING.drop(columns=["a", "hum"]))
    assert levels_now(forecast) == pytest.approx(levels_now(cbmfit.predict(model, RUNNING)), abs=0.06)
    assert any("'a' has no usable value in 50 readings" in text for text in forecast.warnings)
    with pytest.raises(cbmfit.InputError, match=r"readings of a, b, .* say too little"):
        cbmfit.predict(model, RUNNING.drop(columns=["a", "b"]))
    with pytest.raises(cbmfit.InputError, match="none for its sensors: a, b, c"):
        cbmfit.predict(model, RUNNING.drop(columns=["a", "b", "c"]))


def test_an_index_that_was_learnt_from_other_readings_is_refused(model):
    with pytest.raises(cbmfit.InputError, match="another scale"):
        cbmfit.predict(model, read(TABLE.query("unit < 5"), regime="speed"))
    with pytest.raises(cbmfit.InputError, match="another scale"):
        cbmfit.predict(model.with_recipe(None), RAW, **OPTIONS)


def test_the_summary_gives_each_weight_with_its_interval(model):
    weights = model.summary().set_index("parameter").filter(like="weight.", axis=0)
    assert list(weights.index) == ["weight.a", "weight.b", "weight.c"]
    assert ((weights.lower < weights.estimate) & (weights.estimate < weights.upper)).all()
    assert "fuses 3 of 5 sensors" in str(model) and "fixed (constant)" in " ".join(str(model).split())


def test_the_stored_recipe_gives_the_index_that_it_did():
    assert levels_now(cbmfit.predict(STORED, RUNNING)) == pytest.approx(
        sorted(TABLE.query("unit < 2 and time == 25").wear), abs=0.08
    )


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (("indexes", "health", "covariance"), [[1.0]], "a row and a column"),
        (("indexes", "health", "covariance", 0, 0), -1.0, "positive definite"),
        (("indexes", "health", "terms", 0, "weight"), 9.0, "sum to 1"),
        (("indexes", "health", "terms", 0, "sensor"), "z", "same sensors"),
        (("indexes", "health", "sensors", "a", "shift"), [1.0], "3 values"),
        (("regimes", "seen", 0, 0), 7, "position"),
        (("regimes", "columns", "speed", "labels"), ["x"], "just one"),
    ],
)
def test_an_edited_recipe_is_refused(place, value, message):
    table = (document := json.loads(STORED.read_text()))["recipe"]
    for key in place[:-1]:
        table = table[key]
    table[place[-1]] = value
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.load_model(document)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"health_index": "health=a,bb"}, "no column 'bb' .*Did you mean 'b'"),
        ({"health_index": "a=a,b"}, "a name of its own"),
        ({"health_index": "health="}, "1 to 200 columns"),
        ({"health_index": "health=a,time"}, "two roles"),
        ({"health_index": "health=a,speed", "regime": "speed"}, "also a --regime"),
        ({"health_index": "health=a,b", "layout": "wide", "unit": None}, "--layout wide"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.read_readings(RAW, **{"unit": "unit", "time": "time"} | options)


def test_many_unchosen_columns_are_ranked_and_the_suggestion_can_be_pasted(tmp_path):
    (path := tmp_path / "raw.csv").write_text(RAW.rename(columns={"time": "cycle"}).to_csv(index=False))
    with pytest.raises(cbmfit.InputError, match=r"within a regime, the columns are: b -0\.\d\d, a \+0") as refusal:
        cbmfit.read_readings(path)
    suggestion = shlex.split(str(refusal.value).partition("useless ones: ")[2])
    assert suggestion == ["--health-index", "health=a,b,c,hum", "--regime", "speed"]
    result = CliRunner().invoke(app, ["fit", "wiener", str(path), *suggestion, "--noise", "none", "--json"])
    assert list(json.loads(result.stdout)["recipe"]["indexes"]["health"]["sensors"]) == ["a", "b", "c"]
    assert "--health-index" in cbmfit.read_readings(RAW).warnings[0]
    assert any("--health-index" in note for note in cbmfit.read_readings(RAW, columns="a").notes)


@pytest.mark.slow
def test_every_model_that_analyze_writes_has_the_recipe_and_the_report_shows_it(tmp_path):
    table = RAW.rename(columns={"a": "<b>$a$"})
    cbmfit.analyze(table, out=tmp_path, select="bic", **OPTIONS | {"health_index": "health=<b>$a$,b,c,hum"}, **PLAIN)
    assert all(cbmfit.load_model(path).recipe for path in tmp_path.glob("*model.json"))
    report = (tmp_path / "report.html").read_text()
    assert 'id="sensors"' in report and "&lt;b&gt;$a$" in report and "<b>$a$" not in report


@pytest.mark.slow
def test_a_hazard_on_levels_that_is_only_saved_beside_the_best_model_has_the_recipe():
    comparison = cbmfit.compare(RAW, covariates="levels", **OPTIONS, **PLAIN)
    side = comparison.studies["hazard"].side_model()
    assert side.kind == "level-hazard" and side.recipe and side.recipe == comparison.best.recipe


def test_each_group_of_a_fleet_learns_its_own_index(tmp_path):
    table = pd.concat([RAW.assign(site="north"), RAW.assign(site="south", a=-RAW.a)]).query("unit < 4")
    cbmfit.analyze(table, by="site", out=tmp_path, select="bic", **OPTIONS, **PLAIN)
    north, south = (cbmfit.load_model(x).recipe.indexes["health"] for x in sorted(tmp_path.rglob("model.json")))
    assert north.terms[0].weight == pytest.approx(-south.terms[0].weight)


def test_a_backtest_learns_the_index_again_in_each_fold(monkeypatch):
    readings, learnt = read(TABLE, regime="speed"), []
    learn = type(readings.derivation).learn
    monkeypatch.setattr(type(readings.derivation), "learn", lambda *given: learnt.append(given[2]) or learn(*given))
    result = cbmfit.backtest(readings, kind="wiener", at=[0.7], folds=3, jobs=1)
    assert len(result.summary()) == 9 and [len(units) for units in learnt] == [6, 6, 6]


def test_the_particle_filter_takes_the_raw_columns():
    table = machines(6, life=20)
    recipe = read(table, None, health_index={"x": ["a", "c"], "y": "b"}).recipe
    gear = {"shape": 1, "scale": 0.05, "coupling": 0.02, "exponent": 1, "noise_sd": 0.1}
    document = {"format": "cbmfit-model", "version": 1, "kind": "rate-state", "step": 1, "recipe": recipe.model_dump()}
    first = table.query("unit == 0")
    found = cbmfit.filter_levels(document | {"components": {"x": gear, "y": gear}}, first, particles=200).levels
    assert found.query("component == 'y'").reading.to_numpy() == pytest.approx(first.wear.to_numpy(), abs=0.2)


def test_the_turbofans_ends_agree_across_regimes_and_failure_modes(public_data):
    sensors = [f"s{k}" for k in range(1, 22)]
    names = ["unit", "time", "op1", "op2", "op3", *sensors]
    table = pd.read_csv(public_data / "cmapss/train_FD004.txt.gz", sep=r"\s+", names=names).query("unit <= 60")
    readings = cbmfit.read_readings(table, health_index=sensors, regime="op1,op2,op3", ends_in_failure=True)
    _, unseen = readings.split(readings.units[::2])
    ends = [life.level[-5:].mean() for life in unseen.components["health"]]
    assert len(readings.recipe.regimes.seen) == 6 and np.mean(ends) == pytest.approx(1, abs=0.1) and np.std(ends) < 0.12
