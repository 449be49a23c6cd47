"""A maintenance rule from one file outside the package, as docs/architecture.md describes."""

import pandas as pd
import pytest
from helpers import model, plan, simulated

import cbmfit
from cbmfit.core.compiled import compiled_inline
from cbmfit.policy.rules.registry import RULES, register_rule
from cbmfit.policy.rules.rule import Rule

WEAR = model(wear={"shape": 1.5, "scale": 0.3})


@compiled_inline
def with_margin(values, state, now):
    for i in range(len(state)):
        state[i].inspect = state[i].due
        state[i].replace = state[i].due and state[i].reading + 1.0 >= values[i].alarm


@pytest.fixture
def margin_rule():
    rule = Rule(with_margin, {"alarm": "level", "interval": "time"}, "Replace {name} within 1 of {alarm}.")
    register_rule("margin", rule)
    yield rule
    del RULES["margin"]


def test_a_rule_needs_only_its_function_and_its_registration(margin_rule):
    new = cbmfit.optimize(WEAR, plan(kind="margin", interval=2))
    old = cbmfit.optimize(WEAR, plan(interval=2))
    assert new.method == "simulation" and "within 1 of" in new.instruction
    assert new.cost_rate == pytest.approx(old.cost_rate, rel=0.015)
    assert new.policy["alarm"] == pytest.approx(old.policy["preventive"] + 1, abs=0.4)


def test_a_new_rule_is_ranked_saved_and_advised_on(margin_rule, tmp_path):
    costs = {"inspection": 1, "preventive": 100, "corrective": 1000, "downtime": 50}
    best = cbmfit.optimize(WEAR, plan(interval=2, costs=costs), policies=["margin", "periodic"])
    assert [rival.policy["kind"] for rival in best.ranking] == ["margin", "periodic"]
    best.save(tmp_path / "policy.json")
    again = cbmfit.evaluate(WEAR, plan(costs=costs), policy=tmp_path / "policy.json")
    assert again.policy == best.policy and again.cost_rate == pytest.approx(best.cost_rate, rel=0.01)

    alarm = best.policy["alarm"]
    levels = [0, alarm - 0.9, 0, alarm - 1.1]
    units = pd.DataFrame({"unit": ["over", "over", "under", "under"], "time": [0, 16] * 2, "wear": levels})
    forecast = cbmfit.predict(WEAR, units, plan=plan(), policy=tmp_path / "policy.json")
    assert {unit["unit"]: unit["action"]["what"] for unit in forecast.units} == {"over": "replace", "under": "inspect"}


def test_a_new_rule_is_in_the_report(margin_rule, tmp_path):
    readings = simulated("gamma", {"shape": 1.5, "scale": 0.3}, units=6, readings=20)
    plain = {"log": False, "onset": False, "unit_variation": False, "trend": "linear"}
    analysis = cbmfit.analyze(readings, plan=plan(kind="margin", interval=2), out=tmp_path, **plain)
    assert "Replace wear within 1 of" in analysis.policy.instruction
    assert analysis.policy.instruction in (tmp_path / "report.html").read_text()


def test_a_rule_that_the_simulator_would_misread_is_refused(margin_rule):
    with pytest.raises(ValueError, match="already registered"):
        register_rule("threshold", margin_rule)
    with pytest.raises(ValueError, match="'reading' belongs to the simulator"):
        Rule(with_margin, {"alarm": "level"}, memory={"reading": float})
    with pytest.raises(ValueError, match="Did you mean 'level'"):
        Rule(with_margin, {"alarm": "levle"})
    with pytest.raises(ValueError, match="Did you mean 'alarm'"):
        Rule(with_margin, {"alarm": "level"}, "Replace {name} at {alarms}.")
    with pytest.raises(ValueError, match="margin rule has this function with other fields"):
        register_rule("other", Rule(with_margin, {"spare": "level", "alarm": "level"}))


def test_a_function_that_is_not_compiled_is_refused():
    with pytest.raises(TypeError, match=r"plain rule's function is not compiled\. Decorate it with @compiled_inline"):
        register_rule("plain", Rule(lambda values, state, now: None, {"interval": "time"}))
    assert "plain" not in RULES


@compiled_inline
def twice_over(values, state, now):
    for i in range(len(state)):
        over = state[i].reading >= values[i].alarm
        state[i].inspect, state[i].replace = True, over and state[i].was_over
        state[i].was_over = over and not state[i].replace


def test_advice_warns_that_it_lacks_the_memory_of_a_rule(monkeypatch):
    rule = Rule(twice_over, {"interval": "time", "alarm": "level"}, memory={"was_over": bool})
    monkeypatch.setitem(RULES, "twice", rule)
    units = pd.DataFrame({"time": [0, 14, 16], "wear": [0, 7.2, 7.9]})
    forecast = cbmfit.predict(WEAR, units, plan=plan(kind="twice", interval=2, alarm=7))
    assert any("remembers earlier inspections" in warning for warning in forecast.warnings)
