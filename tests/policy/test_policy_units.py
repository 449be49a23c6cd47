"""A saved policy acts the same under a model in another time unit, or is refused."""

import pandas as pd
import pytest
from helpers import BEARINGS, LASER, LASER_COSTS, hazard_model, model, plan
from repairs import KIJIMA, kijima, repair_plan

import cbmfit
from cbmfit.policy.files import policy_in_unit

THRESHOLD = {"kind": "threshold", "interval": 480, "preventive": 8}
DAILY_COSTS = LASER_COSTS | {"downtime": 24}


def laser(time_unit, hours=1):
    return model(wear=LASER | {"shape": LASER["shape"] * hours}) | {"time_unit": time_unit}


def saved(time_unit, table=THRESHOLD):
    return {"format": "cbmfit-policy", "version": 1, "time_unit": time_unit, "policy": table}


@pytest.mark.parametrize("table", [THRESHOLD, {"kind": "risk-limit", "interval": 480, "risk": 0.05}])
def test_a_policy_for_wear_costs_the_same_in_days(table):
    hourly = cbmfit.evaluate(laser("hours"), plan(**table), jobs=1)
    daily = cbmfit.evaluate(laser("days", 24), plan(costs=DAILY_COSTS), policy=hourly, jobs=1)
    assert daily.policy["interval"] == 20
    assert daily.cost_rate == pytest.approx(24 * hourly.cost_rate, rel=1e-3)
    assert "converted to days" in daily.warnings[0]


@pytest.mark.parametrize("table", [{"kind": "hazard-limit", "limit": 1.21}, {"kind": "age", "age": 17}])
def test_a_hazard_limit_is_a_rate_and_an_age_a_time(table):
    wanted = {"costs": {"repair": 700, "replacement": 12000}, "policy": table}
    in_days = hazard_model() | {"time_unit": "days"}
    parts = {name: part | {"scale": 24 * part["scale"]} for name, part in BEARINGS.items()}
    in_hours = hazard_model(parts) | {"time_unit": "hours", "interval": 24 * in_days["interval"]}
    daily = cbmfit.evaluate(in_days, wanted, jobs=1)
    hourly = cbmfit.evaluate(in_hours, wanted, policy=daily, jobs=1)
    assert hourly.cycle_length == pytest.approx(24 * daily.cycle_length, rel=1e-6)
    assert hourly.cost_rate == pytest.approx(daily.cost_rate / 24, rel=1e-6)


def test_a_count_is_no_time():
    weekly = cbmfit.evaluate(kijima() | {"time_unit": "weeks"}, repair_plan("age-count", age=5, count=3))
    in_days = kijima(scale=7 * KIJIMA["scale"]) | {"time_unit": "days"}
    daily = cbmfit.evaluate(in_days, repair_plan("age"), policy=weekly)
    assert daily.policy == {"kind": "age-count", "age": 35, "count": 3}
    assert daily.cost_rate == pytest.approx(weekly.cost_rate / 7, rel=1e-4)
    assert policy_in_unit(saved("cycles", {"kind": "count", "count": 3}), "days").warnings == []


def test_intervals_by_component_and_the_spans_of_copulas_are_converted():
    part = {"kind": "gamma", "mean": 1.0, "variance": 2.0}
    consulted = {"components": {"a": part, "b": part}, "spans": [1, 2], "gumbel": {"a": {"b": [1.5, 2.0]}}}
    table = {"kind": "grouping", "interval": {"a": 2, "b": "inf"}, "preventive": 8, "model": consulted}
    found = policy_in_unit(saved("hours", table), "minutes").table
    assert (found["interval"], found["preventive"]) == ({"a": 120, "b": float("inf")}, 8)
    assert (found["model"]["spans"], found["model"]["gumbel"]) == ((60, 120), {"a": {"b": (1.5, 2.0)}})
    assert found["model"]["components"]["a"]["variance"] == pytest.approx(2 / 60)


def test_the_advice_is_in_the_unit_of_the_model():
    readings = pd.DataFrame({"unit": 1, "days": [0, 20, 40], "wear": [0, 1.0, 2.1]})
    found = cbmfit.predict(laser("days", 24), readings, failure_level=10, policy=saved("hours"), jobs=1)
    assert found.policy["interval"] == found.horizon == 20
    assert any("converted to days" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("own", "wanted", "interval"),
    [("running hours", "running days", 20), ("H", "hours", 480), ("miles", "km", 772.48512), ("starts", "starts", 480)],
)
def test_units_of_one_kind_are_converted(own, wanted, interval):
    assert policy_in_unit(saved(own), wanted).table["interval"] == interval


@pytest.mark.parametrize(
    ("own", "wanted"), [("running hours", "hours"), ("days", "running hours"), ("cycles", "hours"), ("km", "starts")]
)
def test_other_clocks_are_refused(own, wanted):
    with pytest.raises(cbmfit.InputError, match=f"policy is in {own} and the model in {wanted}"):
        cbmfit.evaluate(laser(wanted), plan(), policy=saved(own))


@pytest.mark.parametrize(
    ("own", "wanted", "words"), [(None, "days", "policy states no"), ("days", None, "model states")]
)
def test_an_unknown_unit_is_assumed_to_be_the_other_with_a_warning(own, wanted, words):
    table, (warning,), _ = policy_in_unit(saved(own), wanted)
    assert table == THRESHOLD
    assert words in warning


def test_a_bare_table_is_in_the_unit_of_the_model():
    assert policy_in_unit(THRESHOLD, "days") == policy_in_unit(saved(None), None) == (THRESHOLD, [], 0)


def test_a_time_unit_must_be_a_word():
    with pytest.raises(cbmfit.InputError, match="time_unit: must be a word"):
        policy_in_unit(saved(24), "days")
