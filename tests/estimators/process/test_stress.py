"""Wear that depends on operating conditions, on simulated readings."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import model, options_for, plan, simulated
from scipy import stats
from stress import TERMS, stress_model, stressed

import cbmfit

GAMMA, WIENER = {"shape": 2.0, "scale": 0.25, "stress": 0.03}, {"drift": 0.5, "diffusion": 0.3, "stress": 0.03}
ONSET = {"onset": {"shape": 4.0, "scale": 8.0, "diffusion": 0.02}, "onset_stress": 0.015}
COSTS = {"inspection": 5, "preventive": 100, "corrective": 600, "downtime": 100}


@pytest.mark.parametrize(
    ("kind", "part", "form", "changing"),
    [
        ("gamma", GAMMA, "log-linear", False),
        ("gamma", GAMMA | {"stress": 0.3, "stress_effect": "size"}, "arrhenius-celsius", True),
        ("gamma", GAMMA | {"noise_sd": 0.3}, "log-linear", True),
        ("inverse-gaussian", {"drift": 0.5, "shape": 2.0, "stress": 1.5, "power": 1.3}, "power", True),
        ("wiener", WIENER | {"stress_effect": "size", "rate_sd": 0.2}, "log-linear", False),
        ("wiener", WIENER | ONSET | {"noise_sd": 0.05}, "log-linear", True),
        ("gamma", GAMMA | ONSET, "log-linear", False),
        ("wiener", WIENER | {"start_stress": 0.05, "start_sd": 0.2}, "log-linear", False),
    ],
)
def test_coefficients_come_back_within_their_intervals(kind, part, form, changing):
    frame = stressed(kind, part, form, units=24, changing=changing)
    found = cbmfit.fit(kind, frame, stress=f"load:{form}", **options_for(part))
    assert found.components["wear"].stress_effect == part.get("stress_effect", "clock")
    for key in (key for key in part if key.endswith("stress")):
        low, high = found.fit.intervals["wear"][f"{key}.load"]
        assert low < part[key] < high and high - low < 1.2 * part[key]
    assert cbmfit.load_model(found.to_dict()) == found


@pytest.mark.parametrize("effect", ["clock", "size"])
def test_the_likelihood_is_that_of_the_increments(effect):
    frame = stressed("gamma", GAMMA | {"stress": 1.5, "power": 1.2}, "power", changing=True)
    found = cbmfit.fit("gamma", frame, stress={"LOAD": "power"}, trend="power", stress_effect=effect)
    part, rows = found.components["wear"], frame[frame.time > 0]
    speed = (rows.load / found.conditions["LOAD"].reference) ** part.stress["LOAD"]
    shape, scale = part.shape * (rows.time**part.power - (rows.time - 1) ** part.power), part.scale
    increment = (
        stats.gamma(shape * speed, scale=scale) if effect == "clock" else stats.gamma(shape, scale=scale * speed)
    )
    assert found.fit.log_likelihood == pytest.approx(increment.logpdf(frame.wear.diff()[rows.index]).sum(), abs=1e-6)


def test_a_load_that_is_logged_more_often_than_the_wear_counts_in_every_row():
    frame = stressed("gamma", GAMMA | {"stress": 1.0}, "power", changing=True)
    sparse = frame.assign(wear=frame.wear.where(frame.time % 4 == 0))
    (life, *_), loads = cbmfit.read_readings(sparse, stress="load").components["wear"], frame.load[1:21].to_numpy()
    assert life.stress["load"][1:] == pytest.approx(loads.reshape(5, 4).mean(axis=1))
    assert any("its mean over each" in each for each in cbmfit.fit("gamma", sparse, stress="load").fit.warnings)


def test_units_that_differ_by_themselves_widen_the_interval():
    part = GAMMA | {"shape": 20.0, "scale": 0.025, "stress": 0.0, "rate_sd": 0.3}
    fits = [cbmfit.fit("gamma", stressed("gamma", part, seed=seed), stress="load") for seed in range(12)]
    assert sum(low < 0 < high for low, high in (each.fit.intervals["wear"]["stress.load"] for each in fits)) >= 10


@pytest.mark.parametrize("coefficient", [0.0, 0.03])
def test_compare_says_whether_it_matters_and_warns_of_pooling(coefficient):
    frame, fixed = stressed("gamma", GAMMA | {"stress": coefficient}), {"onset": False, "trend": "linear"}
    found, pooled = cbmfit.compare(frame, stress="load", **fixed), cbmfit.compare(frame, **fixed)
    assert found.to_dict()["stress"]["matters"] == bool(coefficient) == ("stress" in found.rankings[0].rows[0].model)
    assert any("--stress load" in warning for warning in pooled.warnings) == bool(coefficient)
    assert not any("pooled" in warning for warning in found.warnings)
    assert cbmfit.evaluate(
        found.best, plan("periodic", costs=COSTS, interval=9) | {"conditions": {"load": 50}}
    ).cost_rate


@pytest.mark.parametrize(("load", "outside"), [(50, False), (95, True)])
def test_a_plan_decides_for_its_condition(load, outside):
    part, term = GAMMA | ONSET | {"stress": 0.3, "onset_stress": 0.1, "start_stress": 0.2}, TERMS["arrhenius-celsius"]
    term, wanted = term(load) - term(60), plan(costs=COSTS, interval=2, preventive=7)
    onset = ONSET["onset"] | {"scale": 8 / math.exp(0.1 * term)}
    plain = model(wear={"shape": 2 * math.exp(0.3 * term), "scale": 0.25, "onset": onset, "start": 0.2 * term})
    found = cbmfit.evaluate(stress_model("gamma", part, "arrhenius-celsius"), wanted | {"conditions": {"load": load}})
    assert found.cost_rate == pytest.approx(cbmfit.evaluate(plain, wanted).cost_rate, rel=1e-6)
    assert any("extrapolates" in warning for warning in found.warnings) == outside


def test_sensitivity_and_simulate_take_conditions():
    document, wanted = stress_model("gamma", GAMMA), plan("run-to-failure", costs=COSTS) | {"conditions": {"load": 60}}
    low, high = cbmfit.sensitivity(document, wanted, vary="conditions.load=40:80:40").rows
    assert high["cost_rate"] / low["cost_rate"] == pytest.approx(math.exp(1.2))
    frame = cbmfit.simulate(document, units=2000, until=10, step=10, conditions={"load": 80})
    assert set(frame.load) == {80} and frame.wear.sum() / 2000 == pytest.approx(5 * math.exp(0.6), rel=0.02)


@pytest.mark.parametrize(
    ("kind", "part"), [("gamma", GAMMA | {"rate_sd": 0.3}), ("wiener", WIENER | ONSET | {"noise_sd": 0.2})]
)
def test_forecasts_go_by_each_units_own_history_and_present_condition(kind, part):
    frame = stressed(kind, part, units=90, readings=200, seed=1)
    ends = frame[frame.wear >= 12].groupby("unit").time.min() - 0.5
    found = cbmfit.predict(stress_model(kind, part), frame[frame.time <= 7], failure_level=12)
    running = [each for each in found.units if each["status"] == "running"]
    held = [
        x["remaining_life"]["lower"] - 0.5 < ends[int(x["unit"])] - 7 < x["remaining_life"]["upper"] + 0.5
        for x in running
    ]
    assert 0.82 < np.mean(held) < 0.99
    assert all(x["conditions"] == {"load": 40 + 20 * ((int(x["unit"]) - 1) % 3)} for x in running)


def test_a_change_of_load_is_not_taken_for_a_fast_unit():
    load = np.where(np.arange(21) <= 15, 80, 40)
    frame = pd.DataFrame(
        {"time": range(21), "load": load, "wear": np.cumsum(0.5 * np.exp(0.03 * (load - 60)) * (np.arange(21) > 0))}
    )
    document, level = stress_model("wiener", WIENER | {"diffusion": 0.05, "rate_sd": 0.5}), frame.wear.iloc[-1] + 5
    (unit,) = cbmfit.predict(document, frame, failure_level=level).units
    assert unit["remaining_life"]["median"] == pytest.approx(10 * math.exp(0.6), rel=0.02)
    assert (
        "outside the 40 to 80" in cbmfit.predict(document, frame.assign(load=load + 50), failure_level=99).warnings[0]
    )
    by_plan = cbmfit.predict(document, frame.drop(columns="load"), plan={"conditions": {"load": 50}}, failure_level=99)
    assert by_plan.units[0]["conditions"] == {"load": 50} and "plan's 50" in by_plan.warnings[0]


def test_a_backtest_with_stress_beats_age_alone():
    found = cbmfit.backtest(
        stressed("gamma", GAMMA, readings=60), stress="load", kind="gamma", failure_level=10, folds=3
    )
    assert found.verdict == "better" and found.coverage > 0.75


FRAME = stressed("gamma", GAMMA, units=6, readings=8)


@pytest.mark.parametrize(
    ("kind", "frame", "stress", "message"),
    [
        ("gamma", FRAME, "lod", "Did you mean 'load'"),
        ("gamma", FRAME, "load:cubic", "log-linear"),
        ("gamma", FRAME.assign(load=5), "load", "5 throughout"),
        ("gamma", FRAME.assign(load=FRAME.load - 40), "load:power", "positive values"),
        ("gamma", FRAME.assign(load=FRAME.load + 273), "load:arrhenius", "kelvin or in degrees Celsius"),
        ("gamma", FRAME.assign(load=FRAME.load.where(FRAME.index != 4)), "load", "row 5.*missing"),
        ("gamma", FRAME.assign(speed=2 * FRAME.load), "load,speed", "in step with"),
        ("states", FRAME, "load", "does not apply"),
    ],
)
def test_a_stress_that_cannot_be_used_is_refused(kind, frame, stress, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.fit(kind, frame, stress=stress)


def test_the_scale_of_a_temperature_does_not_change_its_activation_energy():
    scales = {"T (°C)": FRAME.load, "temp_K": FRAME.load + 273.15, "fahrenheit": 1.8 * FRAME.load + 32}
    found = [
        cbmfit.fit("gamma", FRAME.drop(columns="load").assign(**{name: own}), stress=f"{name}:arrhenius")
        .components["wear"]
        .stress[name]
        for name, own in scales.items()
    ]
    assert found == pytest.approx([found[0]] * 3, rel=2e-3)


@pytest.mark.parametrize(
    ("document", "conditions", "message"),
    [
        (stress_model("gamma", GAMMA), {}, r"load to decide for, under \[conditions\]"),
        (stress_model("gamma", GAMMA), {"lode": 3}, "Did you mean 'load'"),
        (stress_model("gamma", GAMMA) | {"conditions": {}}, {}, "needs an entry"),
        (stress_model("gamma", GAMMA), {"load": 353}, "Check its unit"),
        (model(), {"load": 3}, "no covariates"),
    ],
)
def test_conditions_must_match_the_model(document, conditions, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.optimize(document, plan() | {"conditions": conditions})


def on_a_calendar(frame):
    """Each unit stands for 100 hours after its tenth reading. The meter counts only the rest."""
    hours = frame.time + 100 * (frame.time > 10)
    return frame.assign(meter=frame.time, time=pd.Timestamp("2024-01-01") + pd.to_timedelta(hours, "h"))


@pytest.mark.parametrize("option", [{"hour_meter": "meter"}, {"max_gap": 5}])
def test_running_hours_give_the_fit_of_a_machine_that_never_stopped(option):
    frame = simulated("gamma", GAMMA, 3)
    dated, last = on_a_calendar(frame), pd.DataFrame({"unit": [1], "time": [29.5], "event": "failure"})
    given = {"columns": "wear", "events": on_a_calendar(last).drop(columns="meter")}
    readings, plain = cbmfit.read_readings(dated, **given, **option), cbmfit.read_readings(frame, events=last)
    for own, other in zip(readings.components["wear"], plain.components["wear"], strict=True):
        assert own.age == pytest.approx(other.age) and own.failure_ages == pytest.approx(other.failure_ages, abs=0.4)
    assert (
        "3 long gaps of up to 101 hours" in cbmfit.read_readings(dated, **given).warnings[0] and not readings.warnings
    )
    fitted = cbmfit.fit("gamma", readings)
    assert (
        fitted.time_unit == "running hours"
        and len(cbmfit.predict(fitted, dated, failure_level=99, **option).units) == 3
    )
    with pytest.raises(cbmfit.InputError, match="as in the fit"):
        cbmfit.predict(fitted, dated, failure_level=99)


def test_meters_that_do_not_count_from_new_are_pointed_out():
    frame = simulated("gamma", GAMMA, 5).assign(meter=lambda rows: rows.time + 100 * (rows.unit - 1))
    assert any("--origin first" in each for each in cbmfit.fit("gamma", frame, hour_meter="meter").fit.warnings)
    assert cbmfit.fit("gamma", frame, hour_meter="meter", origin="first").components["wear"].start == 0


def test_a_new_part_that_reads_low_is_no_stopped_machine():
    frame = pd.DataFrame({"time": range(12), "wear": [5, 6, 7, 7.5, 8, 8.3, 0.5, 4.8, 5, 5.5, 6, 7]})
    readings = cbmfit.read_readings(frame, events=pd.DataFrame({"time": [5.5], "event": "replacement"}))
    assert readings.count == 12 and not readings.warnings


def test_a_meter_that_stands_or_goes_back():
    frame = pd.DataFrame({"time": range(6), "meter": [10, 11, 11, 11, 12, 13.5], "wear": [1, 2, 2.1, 2, 3, 4]})
    readings = cbmfit.read_readings(frame, hour_meter="meter")
    assert readings.components["wear"][0].age.tolist() == [10, 11, 12, 13.5] and "rows 3" in readings.warnings[0]
    with pytest.raises(cbmfit.InputError, match=r"row 5.*goes back"):
        cbmfit.read_readings(frame.assign(meter=[1, 2, 3, 4, 0, 1]), hour_meter="meter")
    with pytest.raises(cbmfit.InputError, match="Most steps"):
        cbmfit.read_readings(frame, columns="wear", max_gap=0.5)
