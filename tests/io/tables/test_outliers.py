"""Isolated readings and missing-value codes are left out by name, and clean data lose nothing."""

from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import FAST_GEARS, coupled_model, coupled_runs, hazard_model, hazard_runs, model, plan, simulated
from repairs import system, system_runs
from thesis import levy_model

import cbmfit
from cbmfit.io.readings import read_readings
from cbmfit.io.tables.outliers.findings import Outliers

WEAR = {"shape": 7, "scale": 0.07}
FAN = {"drift": 0.02, "diffusion": 0.03, "start": 2}


def fleet(**keys):
    return simulated("gamma", WEAR | keys, units=15, readings=17)


def fan(readings=100):
    return simulated("wiener", FAN, units=1, readings=readings)


def spoiled(frame, rows, value):
    frame = frame.copy()
    frame.loc[rows, "wear"] = value
    return frame


def levels(readings):
    return np.concatenate([life.level for life in readings.components["wear"]]).tolist()


def assert_left_out(frame, rows, value, **options):
    readings = read_readings(spoiled(frame, rows, value), **options)
    assert levels(readings) == frame.wear.drop(rows).tolist()
    said = " ".join(readings.warnings)
    assert all(str(row + 1) in said for row in rows) and f"{value:.6g}" in said
    return readings


@pytest.mark.parametrize("row", [0, 5, 16, 34, 77, 254])
@pytest.mark.parametrize("value", [-9999, -999, 65535, 32767, 9.9e37, -50, 8888])
def test_a_wild_reading_is_left_out_wherever_it_stands(row, value):
    assert len(assert_left_out(fleet(), [row], value).components["wear"]) == 15


@pytest.mark.parametrize("keys", [{}, {"noise_sd": 0.1}, {"direction": "falling", "start": 12}])
@pytest.mark.parametrize("factor", [0, 3, 10])
def test_a_zero_or_a_spike_is_left_out_and_starts_no_life(keys, factor):
    frame = fleet(**keys)
    assert len(assert_left_out(frame, [80], factor * frame.wear[80]).components["wear"]) == 15


@pytest.mark.parametrize("rows", [[30, 31, 70], [10, 20, 30, 40, 50, 60], list(range(40, 48))])
@pytest.mark.parametrize("value", [-9999, 500, -1])
def test_a_value_that_recurs_or_sticks_is_left_out(rows, value):
    assert_left_out(fan(), rows, value)


def test_spikes_in_several_units_do_not_hide_each_other():
    frame, rows = fleet(), [10, 46, 82, 200]
    assert levels(read_readings(spoiled(frame, rows, frame.wear[rows] * [3, 5, 10, 4]))) == [*frame.wear.drop(rows)]


def test_the_fit_is_that_of_the_other_readings():
    frame = fleet()
    found, wanted = (cbmfit.fit("gamma", each) for each in (spoiled(frame, [77], 12), frame.drop(77)))
    assert found.components == wanted.components and "row 78" in found.fit.warnings[0]


@pytest.mark.parametrize("value", [-9999, 40])
def test_outliers_are_kept_when_asked(value):
    readings = read_readings(spoiled(fan(), [50], value), keep_outliers=True, replacements="none")
    assert value in levels(readings) and "--keep-outliers" in " ".join(readings.notes)


def test_the_codes_that_the_user_names_are_missing_readings(tmp_path):
    (tmp_path / "oil.csv").write_text("hours,wear\n0,<1\n1,1.5\n2,BAD\n3,-1\n4,2.5\n5,3\n6,4\n")
    for missing in "<1, bad,-1.0", ["<1", "Bad", -1]:
        readings = read_readings(tmp_path / "oil.csv", missing=missing)
        assert levels(readings) == [1.5, 2.5, 3, 4] and "rows 2, 4, 5" in " ".join(readings.warnings)


def test_a_code_is_found_in_a_channel_a_wide_table_a_stress_and_plain_rows():
    frame = fan().assign(other=1.0, load=np.tile([1.0, 2.0], 50))
    readings = read_readings(spoiled(frame, [99], -9999), combine="both=wear+other")
    assert readings.count == 99 and "row 100, column 'wear': -9999" in readings.warnings[0]
    wide = spoiled(fleet(), [20], 65535).pivot(index="time", columns="unit", values="wear").add_prefix("unit")
    assert read_readings(wide.reset_index()).count == 254
    frame.loc[7, "load"] = -999
    with pytest.raises(cbmfit.InputError, match="row 8, column 'load': -999 looks like a code"):
        read_readings(frame, columns="wear", stress="load")
    lives = pd.DataFrame({"time": [3, 5, 8, 9], "event": [1, 1, 0, 1], "load": [1, 2, -999, 2]})
    with pytest.raises(cbmfit.InputError, match="row 3, column 'load': -999 looks like a code"):
        cbmfit.fit("hazard", lives, event="event", columns="load")
    pairs = pd.DataFrame(np.random.default_rng(0).random((60, 2)), columns=["a", "b"])
    pairs.iloc[:5] = -9999
    assert cbmfit.fit("copula", pairs, increments=False, family="frank", replicates=0).fit.observations == 55


def test_a_true_value_that_is_also_a_code_stays():
    assert read_readings(pd.DataFrame({"time": range(12), "wear": np.arange(12) * 111.0})).count == 12


@pytest.mark.parametrize("row", [1, 50, 97])
def test_a_jump_after_which_the_level_stays_is_kept(row):
    frame = fan()
    frame.loc[row:, "wear"] += 3
    assert read_readings(frame).count == 100


def test_a_bad_reading_at_either_side_of_a_replacement_is_left_out():
    frame = pd.concat([fan(40), fan(40).assign(time=lambda own: own.time + 40)], ignore_index=True)
    events = pd.DataFrame({"time": [39.5], "event": ["replacement"]})
    for row, value in (39, 30), (40, 30), (39, -7):
        readings = assert_left_out(frame, [row], value, events=events)
        assert [life.origin for life in readings.components["wear"]] == [0, 39.5]


@pytest.mark.parametrize("factors", [(10, 11), (4, 9, 5), (-3, -2)])
def test_a_short_burst_of_unequal_readings_is_left_out(factors):
    frame, rows = fleet(), list(range(78, 78 + len(factors)))
    readings = read_readings(spoiled(frame, rows, frame.wear[rows] * factors))
    assert levels(readings) == frame.wear.drop(rows).tolist() and len(readings.components["wear"]) == 15


@pytest.mark.parametrize(("rows", "row"), [([98, 99], 99), ([0, 1], 3), (list(range(60, 100)), 61)])
def test_a_leap_that_lasts_is_kept_and_named(rows, row):
    readings = read_readings(spoiled(fan(), rows, fan().wear[rows] + 40), replacements="none")
    assert readings.count == 100 and f"row {row}:" in readings.warnings[0] and "true jump" in readings.warnings[0]


def test_a_dead_gauge_at_the_end_of_a_falling_level_is_left_out():
    wall = simulated("wiener", {"drift": -0.1, "diffusion": 0.1, "start": 12}, units=3, readings=25)
    assert_left_out(wall, [23, 24], 0)


def test_a_first_zero_where_all_others_start_alike_is_left_out():
    assert_left_out(fleet(start=2, start_sd=0.02), [17], 0)


def test_a_leap_at_a_recorded_failure_is_kept():
    frame = spoiled(fan(), [99], 30)
    for options in {"ends_in_failure": True}, {"events": pd.DataFrame({"time": [99.5], "event": ["failure"]})}:
        assert read_readings(frame, **options).count == 100


@pytest.mark.parametrize("code", [-9999, 65535])
def test_a_code_that_is_the_only_reading_is_refused(code):
    with pytest.raises(cbmfit.InputError, match=f"{code} .* code for a missing reading"):
        forecast(pd.DataFrame({"time": [5], "wear": [code]}))


def test_an_only_reading_that_is_better_than_new_is_to_be_measured_again():
    assert "better than new" in " ".join(forecast(pd.DataFrame({"time": [0], "wear": [0]}), 5).warnings)


def test_routine_spikes_are_kept():
    random = np.random.default_rng(0)
    level = random.lognormal(0, 0.05, 2000) * np.where(random.random(2000) < 0.03, random.uniform(1.3, 4, 2000), 1)
    assert read_readings(pd.DataFrame({"time": range(2000), "rms": level})).count == 2000


def forecast(frame, level=50):
    return cbmfit.predict(model("wiener", wear=FAN), frame, failure_level=level)


@pytest.mark.parametrize("value", [-9999, 0, -3, 65535, 1e5])
def test_an_impossible_latest_reading_is_not_forecast_from(value):
    found = forecast(spoiled(fan(), [99], value))
    assert found.units == forecast(fan().drop(99)).units and "row 100" in found.warnings[0]


@pytest.mark.parametrize(("factor", "fitted"), [(2, 100), (10, 99)])
def test_a_surprising_latest_reading_is_forecast_from_and_is_to_be_measured_again(factor, fitted):
    frame = spoiled(fan(), [99], factor * fan().wear[99])
    readings = read_readings(frame)
    assert readings.count == fitted and "row 100" in readings.warnings[0] and "measured again" in readings.warnings[0]
    for data in frame, readings:
        (unit,) = forecast(data).units
        assert unit["components"]["wear"]["reading"] == frame.wear[99] and "measured again" in " ".join(
            unit["warnings"]
        )


def test_an_unconfirmed_recovery_does_not_lengthen_a_life():
    frame = fleet().query("unit == 1")
    found = cbmfit.predict(model(wear=WEAR), spoiled(frame, [16], 0.5), failure_level=10)
    assert found.units[0]["time"] == 15 and "--events" in found.warnings[0]


def test_an_unconfirmed_reading_still_dates_the_failure():
    readings = read_readings(spoiled(fleet(), [16], 80), ends_in_failure=True)
    life = readings.components["wear"][0]
    assert (life.age[-1], life.end_age, life.ending) == (15, 16, "failure")


def test_the_filter_passes_on_the_warnings_of_reading():
    document = coupled_model(FAST_GEARS, noise_sd=0.01)
    frame = coupled_runs(document, 1)[0]
    frame.loc[5, "gear1"] = -9999
    with pytest.warns(cbmfit.CbmfitWarning, match="-9999"):
        cbmfit.filter_levels(document, frame, particles=100)


CLEAN = {
    "gamma": ("gamma", WEAR),
    "jumps": ("gamma", {"shape": 0.1, "scale": 5}),
    "noisy jumps": ("gamma", {"shape": 0.05, "scale": 6, "noise_sd": 0.3}),
    "power": ("gamma", {"shape": 0.01, "scale": 0.5, "power": 3, "rate_sd": 0.5}),
    "running in": ("gamma", {"shape": 5, "scale": 0.5, "power": 0.3, "noise_sd": 0.05}),
    "onset": ("wiener", {"drift": 1, "diffusion": 0.7, "noise_sd": 0.1, "onset": {"shape": 2, "scale": 15}}),
    "walk": ("wiener", {"drift": 0.01, "diffusion": 1}),
    "noise": ("wiener", {"drift": 0.1, "diffusion": 0.05, "noise_sd": 1, "start_sd": 2}),
    "logs": ("wiener", {"drift": 0.1, "diffusion": 0.15, "noise_sd": 0.1, "log": True, "start": 1}),
    "inverse Gaussian": ("inverse-gaussian", {"drift": 1, "shape": 0.3, "rate_sd": 0.3}),
}


@cache
def levy_fleet():
    return cbmfit.simulate(levy_model(), units=450, until=20, step=1)


def loses_a_reading(frame, column):
    records = SimpleNamespace(times=frame.time.to_numpy(float), levels={column: frame[column].to_numpy(float)})
    starts, none = np.flatnonzero(np.diff(frame.unit, prepend=-1)), np.zeros(len(frame), bool)
    return Outliers(records, column).find(np.arange(len(frame)), starts, none, none, keep=False).any()


@pytest.mark.parametrize("name", CLEAN)
def test_under_one_clean_set_in_a_hundred_loses_a_reading(name):
    sets = [
        simulated(*CLEAN[name], units=units, readings=readings, seed=seed, uneven=seed % 2)
        for units, readings in ((1, 40), (4, 25))
        for seed in range(200)
    ]
    assert np.mean([loses_a_reading(frame, "wear") for frame in sets]) < 0.01


@pytest.mark.parametrize(
    ("column", "draw"),
    [
        ("gear1", lambda seed: coupled_runs(coupled_model(FAST_GEARS, noise_sd=0.01), 2, seed)[0]),
        ("bearing1", lambda seed: hazard_runs(hazard_model(), 2, seed=seed)[0]),
        ("c1", lambda seed: levy_fleet().query(f"(unit - 1) // 3 == {seed}")),
        ("wear", lambda seed: system_runs(system(), 3, seed=seed)[0]),
    ],
)
def test_so_too_for_the_other_kinds_of_model(column, draw):
    assert np.mean([loses_a_reading(draw(seed), column) for seed in range(150)]) < 0.01


def test_real_vibration_keeps_its_spikes(public_data):
    for name, columns in ("pronostia/rms", "rms_h,rms_v"), ("pronostia/thinned.csv", None), ("xjtu/rms", "rms_h,rms_v"):
        counts = [
            read_readings(public_data / name, columns=columns, keep_outliers=keep).count for keep in (True, False)
        ]
        assert counts[0] - counts[1] <= counts[0] / 10_000


@pytest.mark.slow
@pytest.mark.parametrize("row", [1, 2, 16, 86, 120, 254])
def test_one_bad_laser_reading_leaves_the_policy_as_good(public_data, row):
    lasers, wanted = pd.read_csv(public_data / "degradation/gaaslaser.csv"), plan()
    plain = {"onset": False, "log": False, "trend": "linear", "objective": "estimate"}
    clean = cbmfit.analyze(lasers, plan=wanted, **plain)
    for value in 0, -999, 65535, 10 * lasers.increase[row]:
        frame = lasers.copy()
        frame.loc[row, "increase"] = value
        policy = cbmfit.analyze(frame, plan=wanted, **plain).policy
        assert cbmfit.evaluate(clean.model, wanted, policy=policy).cost_rate < 1.02 * clean.policy.cost_rate
