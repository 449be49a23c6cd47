"""Removing the effect of operating regimes, discrete and continuous."""

import numpy as np
import pytest
from machines import error, levels, machines, read, wear_table, with_speeds

import cbmfit


def corrected(table, regime, new=10.0):
    """Return the readings of `x` alone, and their error against the wear."""
    readings = read(table, None, columns="x", regime=regime)
    assert readings.count > 0.99 * len(table)
    return readings, error(readings, table.assign(wear=new + table.wear), "x")


def noise(table, sd=0.03):
    return np.random.default_rng(5).normal(0, sd, len(table))


def test_settings_with_jitter_are_found_and_removed():
    plain = machines()
    readings = read(with_speeds(plain).assign(gauge=lambda x: x.speed.round(-2)), "a,b,c,gauge", regime="speed")
    assert readings.recipe.regimes.columns["speed"].settings == pytest.approx([900, 1200, 2000], abs=0.5)
    assert readings.recipe.indexes["health"].dropped == {"gauge": "follows the regime alone"}
    assert error(readings, plain) < 1.1 * error(read(plain), plain) and not readings.warnings


def test_a_regime_that_comes_with_age_is_not_credited_with_the_wear():
    table = wear_table()
    hard = np.random.default_rng(0).random(len(table)) < np.where(table.time < 30, 0, 0.6)
    table = table.assign(mode=np.where(hard, "Hard", "easy"), x=10 + table.wear + 5 * hard + noise(table))
    readings, miss = corrected(table, "mode")
    assert readings.recipe.corrected["x"].shift == pytest.approx([5], abs=0.015) and miss < 0.035


def test_a_regime_may_scale_the_wear_as_well():
    table = wear_table()
    fast = np.random.default_rng(0).random(len(table)) < 0.3
    table = table.assign(speed=1 + fast, x=10 + 2 * fast + (1 + fast) * table.wear + noise(table))
    readings, miss = corrected(table, "speed")
    assert readings.recipe.corrected["x"].gain == pytest.approx([np.log(2)], abs=0.03) and miss < 0.035


def test_continuous_conditions_are_regressed_out():
    table, random = wear_table(), np.random.default_rng(0)
    load = random.uniform(-1, 1, len(table))
    heat = 20 + 10 * np.sin(table.time / 15 + table.unit) + random.normal(0, 1, len(table))
    load, excess = load - np.median(load), heat - np.median(heat)
    x = 10 + table.wear + 3 * load + 2 * load**2 + 0.1 * excess * (1 + load) + noise(table)
    readings, miss = corrected(table.assign(load=load, heat=heat, x=x), "load,heat")
    assert all(column.span for column in readings.recipe.regimes.columns.values()) and miss < 0.035


def test_a_rare_start_up_is_left_out_and_does_not_bend_the_correction():
    table = wear_table()
    speed = np.random.default_rng(0).uniform(38, 50, len(table))
    speed[[100, 700, 1200]] = 8, 15, 24
    x = np.where(speed > 30, 10 + table.wear + np.sin((speed - np.median(speed)) / 5) + noise(table), 9)
    readings, miss = corrected(table.assign(speed=speed, x=x), "speed")
    assert miss < 0.035 and "Left out: 3 readings" in readings.warnings[0]


def test_vibration_that_grows_with_speed_is_corrected_in_logs_and_no_slow_speed_is_a_stop():
    table = wear_table()
    speed = np.random.default_rng(0).choice([3.0, 1.0], len(table), p=[0.9, 0.1])
    table = table.assign(speed=speed, rms=speed**2 * np.exp(2 * table.wear) * np.exp(noise(table)))
    readings = read(table, None, columns="rms", regime="speed")
    assert readings.recipe.corrected["rms"].log and not readings.warnings
    assert levels(readings, "rms") / 9 / np.exp(2 * table.wear.to_numpy()) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("loads", [np.arange(20) % 3, np.linspace(0, 2, 20) ** 2 / 2])
def test_a_regime_that_each_unit_keeps_is_learnt_from_the_new_units(loads):
    table = wear_table()
    table = table.assign(load=loads[table.unit], x=10 + table.wear + 4 * loads[table.unit] + noise(table))
    reference = 0 if len(set(loads)) == 3 else table.load.median()
    table = table.query("load == 0 or unit < 12") if not reference else table
    assert corrected(table, "load", 10 + 4 * reference)[1] < 0.035


def test_a_regime_that_only_follows_age_is_warned_of():
    table = wear_table()
    table = table.assign(heat=table.time / 10, x=table.wear + noise(table))
    assert any("cannot be told from wear" in text for text in read(table, None, regime="heat").warnings)


def test_readings_in_an_unknown_regime_are_never_used_in_silence():
    table = with_speeds(machines(8))
    model = cbmfit.fit("wiener", read(table, regime="speed"), noise=False)
    running = table.query("unit == 0 and time <= 30").drop(columns="wear")
    forecast = cbmfit.predict(model, running.assign(speed=running.speed.where(running.time < 29, 1500)))
    assert forecast.units[0]["time"] == 28 and any("speed = 1,500" in text for text in forecast.warnings)
    with pytest.raises(cbmfit.InputError, match=r"speed = 1,500, is not one whose effect .* speed at "):
        cbmfit.predict(model, running.assign(speed=1500))
    with pytest.raises(cbmfit.InputError, match="no column speed"):
        cbmfit.predict(model, running.drop(columns="speed"))


def test_a_continuous_regime_is_extrapolated_only_a_little():
    table = wear_table(8)
    load = np.random.default_rng(0).uniform(0, 10, len(table))
    table = table.assign(load=load, x=10 + table.wear + load + noise(table))
    model, running = cbmfit.fit("wiener", corrected(table, "load")[0], noise=False), table.head(20)
    assert any("extrapolated" in text for text in cbmfit.predict(model, running.assign(load=11)).warnings)
    with pytest.raises(cbmfit.InputError, match="load from"):
        cbmfit.predict(model, running.assign(load=14))
    assert any("data have no load" in text for text in cbmfit.predict(model, running.drop(columns="load")).warnings)
