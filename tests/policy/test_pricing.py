"""The same behaviour costs the same under any rule, and no advice rests on a failure priced as planned work."""

import math

import pandas as pd
import pytest
from helpers import BEARINGS, hazard_model, model
from repairs import COSTS, KIJIMA, kijima, repair_plan, system
from scipy.special import gamma

import cbmfit
from cbmfit.core.run import Run
from cbmfit.policy.optimize import cost_of, make_problem
from cbmfit.policy.rules.registry import RULES

ONE = hazard_model({"bearing1": BEARINGS["bearing1"]}, cross=False, shape=2.5, coefficients={"bearing1": 1.0})
ALL_COSTS = {"inspection": 20, "preventive": 1000, "corrective": 6000, "repair": 700, "replacement": 1000}
BREAKDOWNS = {"repair": 1000, "preventive": 100}
FIRST_FAILURE = KIJIMA["scale"] * gamma(1.5)


def cost(document, costs, method="auto", system=None, **policy):
    wanted = cbmfit.read_plan({"system": system or {}, "costs": costs, "policy": policy})
    return cost_of(make_problem(cbmfit.load_model(document), wanted), wanted.policy, method, Run(jobs=1))


def test_a_rule_is_not_priced_by_its_name(monkeypatch):
    monkeypatch.setitem(RULES, "hazard-alarm", RULES["threshold"])
    monkeypatch.setitem(RULES, "risk-cap", RULES["hazard-limit"])
    wear = {"method": "simulation", "system": {"failure_level": 10}, "interval": 1000, "preventive": 8}
    renamed, usual = (cost(model(), ALL_COSTS, kind=kind, **wear) for kind in ("hazard-alarm", "threshold"))
    assert renamed.result_fields() == usual.result_fields()
    renamed, usual = (cost(hazard_model(), ALL_COSTS, kind=kind, limit=2) for kind in ("risk-cap", "hazard-limit"))
    assert renamed.result_fields() == usual.result_fields()


@pytest.mark.parametrize("method", ["recursion", "simulation"])
def test_never_replacing_early_costs_the_same_under_each_rule(method):
    never = [
        {"kind": "run-to-failure"},
        {"kind": "control-limit", "limit": math.inf},
        {"kind": "hazard-limit", "limit": math.inf, "repairs": "none"},
        {"kind": "age", "age": math.inf, "repairs": "none"},
    ]
    first, *others = (cost(ONE, ALL_COSTS, method, **policy).cost_rate for policy in never)
    assert others == pytest.approx([first] * 3, rel=1e-9)


def test_a_baseline_costs_the_same_when_it_is_evaluated_as_the_policy():
    wanted = {"costs": ALL_COSTS, "policy": {"kind": "control-limit", "limit": 0.05}}
    found = cbmfit.evaluate(ONE, wanted)
    assert "costs.repair is not used" in " ".join(found.warnings)
    for baseline in found.baselines.values():
        assert cbmfit.evaluate(ONE, wanted, policy=baseline.policy).cost_rate == pytest.approx(baseline.cost_rate)


@pytest.mark.parametrize("failure", [{"repair": 700}, {"corrective": 6000}])
def test_a_planned_replacement_is_never_free_for_having_the_other_name(failure):
    first, second = (cost(ONE, failure | {key: 1000}, kind="age", age=9) for key in ("preventive", "replacement"))
    assert first.cost_rate == pytest.approx(second.cost_rate) and first.cost_rate > 1000 / 9


def test_replacing_all_at_each_inspection_costs_the_same_together_and_apart():
    costs = {"repair": 700, "replacement": {"bearing1": 5000, "bearing2": 7000}, "setup_saving": 1500}
    together = cost(hazard_model(), costs, kind="hazard-limit", limit=1e-100)
    apart = cost(hazard_model(), costs, kind="component-hazard-limit", limit=1e-100)
    assert together.cost_rate == pytest.approx(apart.cost_rate, rel=1e-3)
    assert together.cost_split["joint_saving"] < 0


def test_one_replacement_cost_for_several_components_is_explained():
    wanted = {"costs": {"repair": 700, "replacement": 6000}, "policy": {"kind": "component-hazard-limit", "limit": 1}}
    assert "for each component" in " ".join(cbmfit.evaluate(hazard_model(cross=False), wanted).warnings)


def test_evaluate_keeps_the_papers_price_of_a_count_and_quotes_savings_of_the_full_one():
    found = cbmfit.evaluate(kijima(), repair_plan("count", BREAKDOWNS, count=1))
    assert (found.cost_rate, found.full_cost_rate) == pytest.approx((100 / FIRST_FAILURE, 1100 / FIRST_FAILURE), 1e-4)
    age = found.baselines["age"]
    assert age.saving == pytest.approx(1 - found.full_cost_rate / age.cost_rate) and age.saving < 0
    assert "as planned work" in found.warnings[0] and "paying for its last failure" in str(found)


@pytest.mark.parametrize("count", [1, 2, 5])
def test_the_full_cost_of_a_count_has_its_closed_forms(count):
    minimal = cost(kijima(age_factor=1), COSTS, kind="count", count=count).cost_rate
    assert minimal == pytest.approx((60 + 50 * count) * gamma(count) / KIJIMA["scale"] / gamma(count + 0.5), rel=1e-4)
    shocks = cost(system(0, 0.3), COSTS, system={"failure_level": 1e4}, kind="count", count=count)
    assert shocks.failure_probability == pytest.approx(1 - 0.7**count, rel=1e-4)


@pytest.mark.parametrize(("document", "count"), [(kijima(type=2), 3), (system(6, 0.2), 1), (system(4, 0.1), 3)])
def test_the_recursion_and_the_engine_agree_on_the_full_cost(document, count):
    policy = {"system": {"failure_level": 20}, "kind": "age-count", "age": 6, "count": count}
    exact, simulated = (
        cost(document, COSTS | {"corrective": 400}, how, **policy) for how in ("recursion", "simulation")
    )
    assert exact.cost_rate == pytest.approx(simulated.cost_rate, abs=4 * simulated.standard_error)
    for key in ("failure_probability", "repairs_per_life"):
        assert getattr(exact, key) == pytest.approx(getattr(simulated, key), rel=0.015)


@pytest.mark.parametrize("kind", ["count", "age-count"])
def test_no_count_pays_where_nothing_ages(kind):
    found = cbmfit.optimize(kijima(shape=1), repair_plan(kind, BREAKDOWNS))
    assert found.policy["count"] == math.inf and found.cost_rate == pytest.approx(1000 / KIJIMA["scale"], rel=1e-3)


def test_nothing_advises_a_count_of_one():
    by_age = cbmfit.optimize(kijima(), repair_plan("age", BREAKDOWNS))
    assert by_age.baselines["count"].policy["count"] == 2 and by_age.baselines["count"].saving > 0
    assert not by_age.warnings
    ranked = cbmfit.optimize(kijima(), repair_plan("age", BREAKDOWNS), policies="all")
    assert ranked.cost_rate == pytest.approx(by_age.cost_rate, rel=2e-3)
    wanted = repair_plan("count", BREAKDOWNS, {"count": [1, 9]})
    varied = cbmfit.sensitivity(kijima(), wanted, vary={"costs.repair": [300, 3000]})
    log = pd.DataFrame({"unit": 1, "time": [2.0, 3.0], "event": ["failure", "end"]})
    advised = cbmfit.predict(kijima(), log, plan=wanted, jobs=1)
    assert {policy["count"] for policy in (advised.policy, *(row["policy"] for row in varied.rows))} == {2}
    given = cbmfit.predict(kijima(), log, policy={"kind": "count", "count": 1}, jobs=1)
    assert "is not planned work" in " ".join(given.warnings)


def test_a_first_failure_that_is_worth_a_replacement_at_its_full_cost_is_mentioned():
    harmful = system(damage=5, wear=(0.5, 0.5), shape=1)
    found = cbmfit.optimize(harmful, repair_plan("count", {"repair": 1, "preventive": 60, "corrective": 5000}))
    assert found.policy["count"] == 2 and "Replacing at the first failure would cost" in " ".join(found.warnings)
