"""The architecture page's recipes, followed."""

import pytest
from helpers import model, plan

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


def test_a_rule_that_the_simulator_would_misread_is_refused(margin_rule):
    with pytest.raises(ValueError, match="already registered"):
        register_rule("threshold", margin_rule)
    with pytest.raises(ValueError, match="'reading' belongs to the simulator"):
        Rule(with_margin, {"alarm": "level"}, memory={"reading": float})
    with pytest.raises(ValueError, match="margin rule has this function with other fields"):
        register_rule("other", Rule(with_margin, {"spare": "level", "alarm": "level"}))
