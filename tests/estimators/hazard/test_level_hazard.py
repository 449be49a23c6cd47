"""A hazard on filtered levels: its parameters come back, it equals lifelines on the same rows, and faults are named."""

import numpy as np
import pandas as pd
import pytest
from level_hazards import HAZARD, PLAIN, WEAR, kalman, level_model, plain_lives
from lifelines import WeibullAFTFitter
from scipy.stats import ks_2samp

import cbmfit
from cbmfit.models.hazard.level_filter import LevelFilter, inspections

QUICK = {"covariates": "levels", "cox": False, "jobs": 1}


@pytest.fixture(scope="module")
def plain():
    readings, events = plain_lives(300, seed=1).tables(until=18)
    return readings, events, cbmfit.fit("hazard", readings, events=events, **QUICK, **PLAIN)


def estimates(model, name="x"):
    return model.summary().set_index(["component", "parameter"]).loc[name]


def test_the_wear_and_the_hazard_of_a_plain_simulation_come_back(plain):
    fitted = plain[2]
    centre, table = fitted.hazards["x"].centre, estimates(fitted)
    scale = HAZARD["scale"] * np.exp(-0.7 * (centre - HAZARD["centre"]) / HAZARD["shape"])
    for key, value in (WEAR | {"hazard.shape": 1.6, "hazard.scale": scale, "hazard.coefficients.x": 0.7}).items():
        assert abs(table.estimate[key] - value) < 3 * table.standard_error[key], key
        assert np.std(fitted.fit.draws["x"][key]) == pytest.approx(table.standard_error[key], rel=0.35)
    assert fitted.description() == "hazard, own level (wiener + noise)" and not fitted.fit.warnings
    assert cbmfit.load_model(fitted.to_dict()) == fitted and len(fitted.parameter_draws()) == 100
    assert "per rise of 1 in x" in str(fitted)


def test_the_hazard_equals_lifelines_on_rows_of_levels_that_were_filtered_apart(plain):
    readings, events, fitted = plain
    hazard, ends = fitted.hazards["x"], events.set_index("unit")
    wide = readings.pivot(index="unit", columns="time", values="x").to_numpy()
    rows = readings.assign(z=kalman(wide, **dict(hazard.filter))[readings.unit, readings.time] - hazard.centre)
    rows["stop"] = np.minimum(rows.time + 1, ends.time[rows.unit].to_numpy())
    rows["failed"] = (rows.stop < rows.time + 1) & (ends.event[rows.unit].to_numpy() == "failure")
    rows = rows[rows.stop > rows.time][["time", "stop", "failed", "z"]]
    peer = WeibullAFTFitter().fit(rows, "stop", "failed", entry_col="time")
    shape = np.exp(peer.params_["rho_", "Intercept"])
    assert fitted.fit.log_likelihood == pytest.approx(peer.log_likelihood_, abs=1e-3)
    theirs = shape, np.exp(peer.params_["lambda_", "Intercept"]), -shape * peer.params_["lambda_", "z"]
    assert (hazard.shape, hazard.scale, hazard.coefficients["x"]) == pytest.approx(theirs, rel=5e-3)


def test_simulated_lives_are_those_of_the_plain_simulation():
    table = cbmfit.simulate(level_model(), units=20_000, until=200, step=50)
    assert ks_2samp(table.groupby("unit").time.max(), plain_lives(20_000, seed=2).failure).pvalue > 0.01


def test_cross_effects_and_falling_logs_come_back_from_its_own_simulation(tmp_path):
    falling = {"shape": 2.0, "scale": 0.05, "start": 10.0, "log": True, "direction": "falling"}
    hazards = {
        "a": {"shape": 1.0, "scale": 40.0, "coefficients": {"a": 1.5, "b": 0.15}},
        "b": {"shape": 2.0, "scale": 30.0, "coefficients": {"b": 0.25}},
    }
    model = level_model(process="gamma", components={"a": falling, "b": {"shape": 0.5, "scale": 1.0}}, hazards=hazards)
    readings = cbmfit.simulate(model, units=400, until=25, events_output=tmp_path / "events.csv")
    options = QUICK | PLAIN | {"events": tmp_path / "events.csv", "log": None}
    fitted = cbmfit.fit("hazard", readings, **options)
    assert fitted.process == "gamma" and fitted.components["a"].log and fitted.scope() == "interdependent"
    for name, hazard in hazards.items():
        table = estimates(fitted, name)
        truth = {f"hazard.coefficients.{source}": hazard["coefficients"].get(source, 0.0) for source in "ab"}
        for key, value in (truth | {"hazard.shape": hazard["shape"]}).items():
            assert abs(table.estimate[key] - value) < 3.5 * table.standard_error[key], (name, key)
    alone = cbmfit.fit("hazard", readings, **options, dependence=False)
    assert [list(hazard.coefficients) for hazard in alone.hazards.values()] == [["a"], ["b"]]


@pytest.mark.parametrize("seed", range(5))
def test_a_filtered_level_depends_on_no_later_reading(seed):
    random = np.random.default_rng(seed)
    age, wear = np.cumsum(random.exponential(size=40)), random.normal(size=40).cumsum()
    level_filter, count = LevelFilter(drift=0.1, diffusion=0.5, noise_sd=1.0), random.integers(1, 40)
    assert np.array_equal(level_filter.run(age[:count], wear[:count]).mean, level_filter.run(age, wear).mean[:count])
    assert np.array_equal(LevelFilter().run(age, wear).mean, wear)


def test_a_longer_interval_reads_the_readings_at_its_multiples():
    ages = np.arange(13) + np.random.default_rng(0).uniform(0, 0.2, 13) - 0.1 * (np.arange(13) > 0)
    assert inspections(ages, 1.0).all() and np.flatnonzero(inspections(ages, 4.0)).tolist() == [0, 4, 8, 12]


def to_a_level(units=30, hold=False):
    """Return lives that fail at a level of 10, and whose speeds differ."""
    random, frames = np.random.default_rng(3), []
    for unit in range(units):
        wear = np.append(0, random.gamma(8, random.uniform(0.02, 0.1), 200).cumsum())
        wear = wear[: np.argmax(wear >= 10) + 1]
        wear[-2:] = (9.99, 10.0) if hold else wear[-2:]
        frames.append(pd.DataFrame({"unit": unit, "time": range(len(wear)), "x": wear}))
    return pd.concat(frames)


@pytest.mark.parametrize(("hold", "words"), [(False, "fails at about one level"), (True, "separates the failures")])
def test_failures_at_one_level_are_named_and_still_give_usable_lives(hold, words):
    readings = to_a_level(hold=hold)
    fitted = cbmfit.fit("hazard", readings, ends_in_failure=True, **QUICK, **PLAIN)
    assert any(words in warning for warning in fitted.fit.warnings) and np.isfinite(estimates(fitted).upper).all()
    ends = cbmfit.simulate(fitted, units=300, until=300).groupby("unit").x.last()
    assert ends.median() == pytest.approx(10, abs=0.7)


def test_failures_of_two_sensors_at_once_are_shared_and_not_counted_twice():
    lives = plain_lives(150, seed=4)
    readings, events = lives.tables(until=59)
    readings["y"] = readings.x + np.random.default_rng(4).normal(0, 0.3, len(readings))
    fitted = cbmfit.fit("hazard", readings, events=events, **QUICK, **PLAIN, dependence=False)
    assert fitted.hazards["y"].share == 0.5 and any("equal share" in text for text in fitted.fit.warnings)
    simulated = cbmfit.simulate(fitted, units=2000, until=100, step=50).groupby("unit").time.max()
    assert simulated.mean() == pytest.approx(lives.failure.mean(), rel=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"events": None}, "at least 3 failures"),
        ({"states": 3}, "--states does not apply"),
        ({"step": 0.1}, "come about every 1"),
        ({"covariates": "level"}, "Did you mean 'levels'"),
        ({"covariates": "states", "log": True}, "--log does not apply"),
        ({"log": True}, "logs need positive readings"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, message):
    readings, events = plain_lives(8, seed=5).tables(until=59)
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.fit("hazard", readings, **({"events": events} | QUICK | PLAIN | options))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"process": "weiner"}, "Did you mean 'wiener'"),
        ({"process": "gamma"}, "components.x: unknown key 'drift'"),
        ({"hazards": {}}, "a table for each component"),
        ({"hazard": HAZARD | {"coefficients": {"y": 1.0}}}, "names 'y', no component"),
        ({"wear": WEAR | {"log": True, "start": 1.0}, "hazard": HAZARD | {"centre": 0.0}}, "positive for logs"),
        ({"hazard": HAZARD | {"filter": {"noise_sd": -1}}}, "filter.noise_sd"),
    ],
)
def test_a_model_that_is_typed_in_wrongly_is_refused_with_the_cause(keys, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.load_model(level_model(**keys))
