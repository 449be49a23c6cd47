"""Forecasts of units whose age is unknown, or whose readings are unlike the fleet's."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    BEARINGS,
    FAST_GEARS,
    coupled_model,
    hazard_model,
    increments,
    model,
    simulated,
)
from scipy import stats

import cbmfit

KNEE = {"shape": 1.25e-5, "scale": 0.1, "power": 3}
AGEING = {
    "knee": ("gamma", KNEE),
    "unlike units": ("wiener", {"drift": 1e-3, "diffusion": 4e-3, "power": 2, "rate_sd": 0.4, "noise_sd": 0.2}),
    "onset": ("gamma", {"shape": 2, "scale": 0.1, "noise_sd": 0.2, "onset": {"shape": 3, "scale": 80}}),
}


def dated(frame):
    """With nothing left of each unit's age but a date."""
    since = frame.time - frame.groupby("unit").time.transform("min")
    return frame.assign(time=pd.Timestamp("2024-05-01") + pd.to_timedelta(since, "h"))


def record(levels, name="wear", step=1):
    return pd.DataFrame({"unit": "a", "time": step * np.arange(len(levels)), name: levels})


def test_the_age_behind_one_reading_is_that_of_bayes_rule():
    (unit,) = cbmfit.predict(model(wear=KNEE), dated(record([4.0])), failure_level=10).units
    ages = np.arange(1.0, 300)
    shares = np.cumsum(stats.gamma.pdf(4, 1.25e-5 * ages**3, scale=0.1))
    wanted = np.interp([0.5, 0.05, 0.95], shares / shares[-1], ages)
    assert list(unit["components"]["wear"]["inferred_age"].values()) == pytest.approx(wanted, rel=0.03)


@pytest.mark.parametrize("counted", [False, True])
def test_the_recent_readings_of_an_old_unit_give_its_life(counted):
    frame = record([4.05, 4.13, 4.22])
    found = cbmfit.predict(model(wear=KNEE), frame if counted else dated(frame), failure_level=10)
    assert 45 < found.units[0]["remaining_life"]["median"] < 57 and "age is inferred" in found.warnings[0]
    assert found.summary()["wear.inferred_age_median"][0] == pytest.approx(150, abs=5)


def test_a_given_age_is_used_and_a_confirmed_new_unit_that_is_worn_is_named():
    frame = dated(record([4.05, 4.13, 4.22]))
    (unit,) = cbmfit.predict(model(wear=KNEE), frame.assign(age=120), age="age", failure_level=10).units
    assert unit["components"]["wear"]["age"] == 122 and "inferred_age" not in unit["components"]["wear"]
    (unit,) = cbmfit.predict(model(wear=KNEE), frame, origin="first", failure_level=10).units
    assert unit["components"]["wear"]["age"] == 2 and "starts well worn" in " ".join(unit["warnings"])


@pytest.mark.parametrize("name", AGEING)
def test_the_interval_holds_for_an_export_of_the_last_readings(name):
    kind, part = AGEING[name]
    frame, random = simulated(kind, part, units=100, readings=260), np.random.default_rng(0)
    exact = simulated(kind, part | {"noise_sd": 0}, units=100, readings=260)
    lives = exact[exact.wear >= 10].groupby("unit").time.min() - 0.5
    now = (lives * random.random(len(lives))).clip(lower=8) // 1
    latest = frame.unit.map(now)
    window = frame[(frame.time <= latest) & (frame.time > latest - 8)]
    found = cbmfit.predict(model(kind, wear=part), dated(window), failure_level=10).summary()
    left = (lives - now)[found.unit.astype(int)].to_numpy()
    assert np.mean((found.remaining_lower <= left) & (left <= found.remaining_upper)) == pytest.approx(0.9, abs=0.08)


def test_new_units_on_a_calendar_are_forecast_as_new_and_that_is_said():
    kind, part = AGEING["unlike units"]
    frame = simulated(kind, part, units=5, readings=40)
    found, wanted = (cbmfit.predict(model(kind, wear=part), each, failure_level=10) for each in (dated(frame), frame))
    assert found.units == wanted.units and "taken to be new" in found.warnings[0]


def test_an_old_unit_among_new_ones_is_the_only_one_whose_age_is_inferred():
    frame = simulated("gamma", KNEE, units=12, readings=170)
    frame = frame[np.where(frame.unit == 3, frame.time > 150, frame.time < 100)]
    units = cbmfit.predict(model(wear=KNEE), dated(frame), failure_level=10).units
    assert [unit["unit"] for unit in units if "inferred_age" in unit["components"]["wear"]] == ["3"]


def test_a_replacement_by_age_counts_from_the_inferred_age():
    policy, frame = {"kind": "periodic", "interval": 80}, dated(record([6.0, 6.1]))
    (unit,) = cbmfit.predict(model(wear={"shape": 5, "scale": 0.02}), frame, failure_level=10, policy=policy).units
    assert unit["action"]["after"] == pytest.approx(80 - 61, abs=2)


def test_the_age_in_a_state_is_that_of_the_chain():
    part = BEARINGS["bearing1"] | {"coefficients": {"bearing1": 1.8}}
    alive, occupied = np.eye(4)[0], []
    for age in range(80):
        occupied.append(alive[2])
        used = ((age + 1) / part["scale"]) ** part["shape"] - (age / part["scale"]) ** part["shape"]
        alive = (alive * np.exp(-np.exp(1.8 * np.arange(4)) * used)) @ part["transition"]
    wanted = np.interp([0.5, 0.05, 0.95], np.cumsum([0, *occupied]) / sum(occupied), np.arange(81))
    document, frame = hazard_model({"bearing1": part}), record([100.0], "bearing1")
    (unit,) = cbmfit.predict(document, dated(frame)).units
    assert list(unit["components"]["bearing1"]["inferred_age"].values()) == pytest.approx(wanted, abs=1.5)
    assert "--age" in " ".join(cbmfit.predict(document, frame).units[0]["warnings"])


def test_coupled_components_get_an_age_too():
    frame = dated(record([0.3, 0.31], "gear1").assign(gear2=[0.3, 0.32]))
    (unit,) = cbmfit.predict(coupled_model(FAST_GEARS), frame, failure_level=0.8).units
    age = unit["components"]["gear1"]["inferred_age"]
    assert age["lower"] < 0.3 / (0.2 * 0.04) < age["upper"]


def test_one_flat_reading_does_not_set_a_units_rate():
    document = model("inverse-gaussian", wear={"drift": 0.002, "shape": 6e-5, "rate_sd": 0.18})
    (unit,) = cbmfit.predict(document, record([0, 0.01], step=250), failure_level=10).units
    assert 4500 < unit["remaining_life"]["median"] < 5500 and "more slowly than any unit" in unit["warnings"][0]


@pytest.mark.parametrize(
    ("kind", "part"),
    [
        ("gamma", {"shape": 0.03, "scale": 0.067}),
        ("inverse-gaussian", {"drift": 0.002, "shape": 6e-5}),
        ("wiener", {"drift": 0.002, "diffusion": 0.005}),
    ],
)
def test_no_slow_unit_outlives_the_fleet_without_a_warning(kind, part):
    frames = [record(np.arange(count) * rise, step=250) for count in (2, 3, 8) for rise in (0, 0.01, 0.1, 0.3)]
    frame = pd.concat(own.assign(unit=k) for k, own in enumerate(frames))
    random = np.random.default_rng(0)
    rates = random.lognormal(0, 0.4, 20_000)
    for unit in cbmfit.predict(model(kind, wear=part | {"rate_sd": 0.4}), frame, failure_level=10).units:
        working = increments(random, kind, part, np.full(20_000, unit["remaining_life"]["median"]), rates) < 10
        assert working.mean() > 0.002 or "the fleet" in " ".join(unit["warnings"])


@pytest.mark.parametrize(
    ("part", "frame", "words"),
    [
        ({"rate_sd": 0.2}, record(np.arange(12) * 0.01, step=250), "longer than the whole lives"),
        ({}, record([-30.0]), "longer than the whole lives"),
        ({"rate_sd": 0.2}, record(np.arange(12) * 0.5, step=10), "far shorter than those"),
    ],
)
def test_a_life_outside_the_fleets_range_is_named_for_its_unit(part, frame, words):
    found = cbmfit.predict(model(wear={"shape": 0.1, "scale": 0.02} | part), frame, failure_level=10)
    assert any(warning.startswith("Unit a:") and words in warning for warning in found.warnings)
    assert words in found.summary().warnings[0]


@pytest.mark.parametrize("name", AGEING)
def test_ordinary_units_get_neither_of_those_warnings(name):
    kind, part = AGEING[name]
    frame = simulated(kind, part, units=40, readings=90).query("time <= 50 + unit and time % 5 == 0")
    said = " ".join(cbmfit.predict(model(kind, wear=part), frame, failure_level=10).warnings)
    assert "measured again" not in said and "of the fleet" not in said


def test_a_surprising_second_reading_is_to_be_measured_again_under_any_model():
    found = cbmfit.predict(model(wear={"shape": 5, "scale": 0.02}), record([0.0, 3.0]), failure_level=10)
    assert "measured again" in " ".join(found.units[0]["warnings"])
    frame = record([0.0, 0.01], "gear1").assign(gear2=[0, -0.7])
    (unit,) = cbmfit.predict(coupled_model(FAST_GEARS, noise_sd=0.01), frame, failure_level=0.8).units
    assert [warning for warning in unit["warnings"] if "measured again" in warning and "'gear2'" in warning]


@pytest.mark.slow
def test_the_last_thirty_cycles_of_turbofans(public_data):
    past, now, left = (
        pd.read_csv(public_data / f"cmapss/{part}_FD001.txt.gz", sep=r"\s+", header=None)
        for part in ("train", "test", "RUL")
    )
    past, now = (each[[0, 1, 15]].set_axis(["unit", "time", "s11"], axis=1) for each in (past, now))
    fitted = cbmfit.fit("wiener", past, trend="power", unit_variation=True)
    level = past.groupby("unit").tail(3).s11.median()
    found = cbmfit.predict(fitted, dated(now.groupby("unit").tail(30)), failure_level=level).summary()
    left = left[0][found.unit.astype(int) - 1].to_numpy()
    assert np.mean((found.remaining_lower <= left) & (left <= found.remaining_upper)) > 0.8
