"""The architecture page's recipes, followed."""

import pytest
from helpers import model, plan

import cbmfit
from cbmfit.core.compiled import compiled_inline
from cbmfit.policy.rules.registry import RULES, Rule
from cbmfit.policy.rules.state import DUE, INSPECT, REPLACE, SEEN

WEAR = model(wear={"shape": 1.5, "scale": 0.3})


@compiled_inline
def with_margin(values, desk, now):
    for i in range(desk.shape[1]):
        desk[INSPECT, i] = desk[DUE, i]
        desk[REPLACE, i] = desk[DUE, i] > 0.0 and desk[SEEN, i] + 1.0 >= values[1, i]


def test_a_rule_needs_only_its_function_and_its_entry(monkeypatch):
    rule = Rule(with_margin, {"interval": "time", "alarm": "level"}, "Replace {name} within 1 of {alarm}.")
    monkeypatch.setitem(RULES, "margin", rule)
    new = cbmfit.optimize(WEAR, plan(kind="margin", interval=2))
    old = cbmfit.optimize(WEAR, plan(interval=2))
    assert new.method == "simulation" and "within 1 of" in new.instruction
    assert new.cost_rate == pytest.approx(old.cost_rate, rel=0.015)
    assert new.policy["alarm"] == pytest.approx(old.policy["preventive"] + 1, abs=0.4)


def test_a_rule_whose_rows_the_engine_would_misread_is_refused():
    with pytest.raises(ValueError, match="first row"):
        Rule(with_margin, {"alarm": "level", "interval": "time"}, "")
    with pytest.raises(ValueError, match="room for 4"):
        Rule(with_margin, dict.fromkeys("abcde", "level"), "", briefed=True)
