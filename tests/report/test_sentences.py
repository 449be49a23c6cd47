"""What summaries and messages say where a general sentence would mislead."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulated
from repairs import COSTS, KIJIMA, kijima, repair_log, repair_plan, system

import cbmfit
from cbmfit.core.text import duration

WEIBULL = {"format": "cbmfit-model", "version": 1, "kind": "hazard", "components": {"pump": {"shape": 3, "scale": 10}}}
RENEWALS = {"costs": {"preventive": 100, "corrective": 300, "downtime": 200}, "policy": {"kind": "age"}}


def words(result):
    return " ".join(str(result).split())


def test_a_policy_is_not_shown_as_its_own_baseline():
    result = cbmfit.optimize(WEIBULL, RENEWALS)
    assert set(result.to_dict()["baselines"]) == {"age", "run-to-failure"}
    assert "age, at" not in words(result) and "run-to-failure" in words(result) and "lives that fail" in words(result)


def test_never_replacing_is_not_judged_against_running_to_failure():
    model = cbmfit.fit("kijima", repair_log(KIJIMA | {"type": 2, "age_factor": 0.3}, 8, 40), type=2)
    result = cbmfit.optimize(model, repair_plan("count", {"repair": 1, "preventive": 100}))
    text = words(result)
    assert "never replace" in text and "run-to-failure" in result.baselines
    assert "to pay" not in text and "run-to-failure" not in text and "saves" not in text


def test_lives_fail_only_if_a_failure_can_end_them():
    repaired, mortal = (words(cbmfit.evaluate(each, repair_plan("age", age=5))) for each in (kijima(), system()))
    assert "lives that fail" not in repaired and "first failure" in repaired and "mean life" not in repaired
    assert "lives that fail" in mortal and "mean life" in mortal


def test_a_lead_time_is_allowed_for_and_a_gain_from_it_is_explained():
    plan = repair_plan("count", COSTS, count=2) | {"limits": {"lead_time": 0.5}}
    result = cbmfit.evaluate(kijima(), plan)
    text = words(result)
    assert result.limits["cost"] < 0 and "puts off each replacement" in text
    assert "allows for a lead time of 0.5 time units" in text and "limits" not in text and "would fail" not in text


def test_one_unit_of_time_is_singular():
    assert [duration(*each) for each in (("1", None), ("1", "days"), ("1", "ms"), ("1.5", "days"))] == [
        "1 time unit",
        "1 day",
        "1 ms",
        "1.5 days",
    ]


def test_a_life_table_read_as_readings_gets_a_hint():
    table = pd.DataFrame({"unit": "a", "time": [3, 5, 5, 8], "event": [0, 1, 1, 0], "entry": [1.0, 2.0, 4.0, 3.0]})
    with pytest.raises(cbmfit.InputError, match=r"two levels.*fit hazard with --event event\. Otherwise"):
        cbmfit.read_readings(table, columns="entry")
    with pytest.raises(cbmfit.InputError, match=r"two levels at one time, 2.0 and 4.0\. Correct or delete one\."):
        cbmfit.read_readings(table.drop(columns="event"))


def test_a_forecast_without_readings_has_no_levels_and_no_fan(tmp_path):
    random = np.random.default_rng(0)
    model = cbmfit.fit("hazard", pd.DataFrame({"time": 10 * random.weibull(3, 30), "event": 1}), event="event")
    running = pd.DataFrame({"unit": ["a"], "time": [4.0], "event": [0]})
    text = words(cbmfit.predict(model, running, event="event", report=tmp_path / "page.html"))
    assert "read at median RUL" in text and "state 0" not in text
    assert "A fan shows" not in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(("at", "shares"), [(0.5, {0.5}), (np.array([0.3, 0.6]), {0.3, 0.6})])
def test_a_backtest_takes_one_share_or_an_array(at, shares):
    frame = simulated("gamma", {"shape": 1.5, "scale": 0.3}, units=4, readings=40)
    assert set(cbmfit.backtest(frame, failure_level=10, kind="gamma", at=at, folds=2).summary()["at"]) == shares


def test_keywords_given_by_position_are_called_that():
    with pytest.raises(TypeError, match=r"simulate\(\) got too many positional arguments: it takes 1, and was given 3"):
        cbmfit.simulate(WEIBULL, 3, 10)


def test_a_fit_without_uncertainty_has_no_empty_columns():
    model = cbmfit.fit("gamma", simulated("gamma", {"shape": 1.5, "scale": 0.3}, units=4))
    bare = model.model_copy(update={"fit": model.fit.model_copy(update={"standard_errors": {}, "intervals": {}})})
    assert "95 % interval" in words(model) and "95 % interval" not in words(bare)
