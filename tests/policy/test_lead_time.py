"""A lead time under hazard and repair models, against formulas and plain simulations that share no code with them."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import BEARINGS, hazard_model, model
from repairs import COSTS, KIJIMA, kijima, repair_plan, system
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import gamma

import cbmfit
from cbmfit.core.run import Run
from cbmfit.policy.optimize import choose, cost_of, make_problem, solver_for
from cbmfit.policy.solvers.base import UnitCondition

WEIBULL = {"format": "cbmfit-model", "version": 1, "kind": "hazard", "components": {"pump": {"shape": 3, "scale": 10}}}
RENEWALS = {"preventive": 100, "corrective": 300, "downtime": 200}
BEARING = hazard_model({"bearing1": BEARINGS["bearing1"]}, cross=False, shape=2.5, coefficients={"bearing1": 1.0})


def plan(kind, costs, lead_time, **values):
    return {"costs": costs, "policy": {"kind": kind, **values}, "limits": {"lead_time": lead_time}}


def performance(document, wanted):
    problem = make_problem(cbmfit.load_model(document), cbmfit.read_plan(wanted))
    return cost_of(problem, problem.plan.policy, "auto", Run())


def age_policy_cost(age, lead_time, survival=lambda t: math.exp(-((t / 10) ** 3))):
    """A cycle lasts min(age, life + lead time), and the system is down from its failure to the end of that."""
    length = min(age, lead_time) + quad(survival, 0, max(age - lead_time, 0))[0]
    down = length - quad(survival, 0, age)[0]
    return (100 + 200 * (1 - survival(age)) + 200 * down) / length


@pytest.mark.parametrize(("age", "lead_time"), [(8, 1.5), (8, 9), (math.inf, 2)])
def test_the_age_policy_costs_what_its_formula_gives(age, lead_time):
    found = performance(WEIBULL, plan("age", RENEWALS, lead_time, age=age))
    assert found.cost_rate == pytest.approx(age_policy_cost(age, lead_time), abs=4 * found.standard_error)


def test_the_search_the_baselines_and_the_account_allow_for_the_lead_time(tmp_path):
    found = cbmfit.optimize(WEIBULL, plan("age", RENEWALS, 3), plot=tmp_path / "plot.svg")
    best, without = (minimize_scalar(age_policy_cost, bounds=(1, 30), args=(lead_time,)) for lead_time in (3, 0))
    assert age_policy_cost(found.policy["age"], 3) < 1.002 * best.fun < age_policy_cost(without.x, 3) / 1.02
    assert found.limits["without"]["cost_rate"] == pytest.approx(without.fun, rel=1e-4)
    assert found.limits["cost"] == pytest.approx(
        best.fun - without.fun, abs=4 * found.standard_error + 0.002 * best.fun
    )
    assert found.baselines["run-to-failure"].cost_rate == pytest.approx(age_policy_cost(math.inf, 3), rel=0.01)
    assert "A spare takes 3 time units to come: order it that long before" in found.instruction


def limit_policy_by_hand(limit, steps_of_lead, repaired, lives=100_000):
    """The cost of BEARING, whose lives move together from one inspection to the next."""
    random, step, part = np.random.default_rng(0), BEARING["interval"], BEARING["components"]["bearing1"]
    shape, scale, ladder = part["shape"], part["scale"], np.cumsum(part["transition"], axis=1)
    state, end, failure, cost = np.zeros(lives, int), np.full(lives, np.inf), np.full(lives, np.inf), np.zeros(lives)
    k = 0
    while (end > k * step).any():
        age, factor = k * step, np.exp(state) / scale**shape
        inspected = np.isinf(end) & (k > 0)
        cost += 5 * inspected
        end[inspected & (factor * shape * age ** (shape - 1) >= limit)] = (k + steps_of_lead) * step
        stop = np.clip(end, age, age + step)
        if repaired:
            cost += 600 * factor * (stop**shape - age**shape)
        else:
            moment = (age**shape + random.exponential(size=lives) / factor) ** (1 / shape)
            fails = (moment < stop) & np.isinf(failure)
            failure[fails] = moment[fails]
            end = np.minimum(end, failure + steps_of_lead * step)
        state, k = np.minimum((random.random((lives, 1)) > ladder[state]).sum(axis=1), len(ladder) - 1), k + 1
    failed = np.isfinite(failure)
    cost += np.where(failed, 6000, 1000) + 2000 * np.where(failed, end - failure, 0)
    return cost.sum() / end.sum()


@pytest.mark.parametrize(
    ("kind", "costs", "limit"),
    [
        ("control-limit", {"preventive": 1000, "corrective": 6000, "downtime": 2000}, 0.05),
        ("hazard-limit", {"replacement": 1000, "repair": 600}, 0.3),
    ],
)
def test_a_hazard_limit_costs_what_a_plain_simulation_gives(kind, costs, limit):
    wanted = plan(kind, costs | {"inspection": 5}, 4.5 * BEARING["interval"], limit=limit)
    expected, at_once = (limit_policy_by_hand(limit, steps, kind == "hazard-limit") for steps in (4.5, 0))
    assert performance(BEARING, wanted).cost_rate == pytest.approx(expected, rel=0.012)
    assert abs(at_once / expected - 1) > 0.05


def test_a_count_under_minimal_repair_costs_what_its_formula_gives():
    """With a Weibull shape of 2, the failures expected by t are (t / scale) ** 2."""
    scale, count, lead_time = KIJIMA["scale"], 3, 1.5
    ordered = scale * gamma(count + 0.5) / gamma(count)
    repairs = count + (2 * ordered * lead_time + lead_time**2) / scale**2
    found = cbmfit.evaluate(kijima(age_factor=1), plan("count", COSTS, lead_time, count=count))
    assert found.cost_rate == pytest.approx((60 + 50 * repairs) / (ordered + lead_time), abs=4 * found.standard_error)
    assert found.repairs_per_life == pytest.approx(repairs, rel=0.01) and found.full_cost_rate is None


def test_a_failed_system_is_down_until_its_spare_comes():
    """Every failure is lethal and there is next to no wear, so a life is Weibull."""
    document = system(damage=0, lethal=1, wear=(0.01, 0.01), shape=3, scale=10)
    wanted = repair_plan("age", RENEWALS) | {"limits": {"lead_time": 3, "availability": 0.99}}
    found = cbmfit.optimize(document, wanted)
    assert found.cost_rate == pytest.approx(age_policy_cost(found.policy["age"], 3), abs=4 * found.standard_error)
    assert 0.99 <= found.availability < 0.993 and found.limits["kept"] and "The system is up" in str(found)


def test_a_replacement_that_is_foreseen_is_not_delayed():
    delayed, prompt = (cbmfit.optimize(kijima(), plan("age", COSTS, lead_time)) for lead_time in (2, 0))
    assert (delayed.policy, delayed.cost_rate, delayed.method) == (prompt.policy, prompt.cost_rate, "recursion")
    assert "order it that long before the age is reached, and" in delayed.instruction


def test_the_advice_is_to_order_one_lead_time_before_the_age():
    log = pd.DataFrame({"unit": "a", "time": [1.0, 2.0], "event": ["failure", "end"]})
    (unit,) = cbmfit.predict(kijima(), log, plan=plan("age", COSTS, 3, age=9)).units
    assert (unit["action"]["what"], unit["action"]["after"]) == ("replace", 4)
    problem = make_problem(cbmfit.load_model(WEIBULL), cbmfit.read_plan(plan("age", RENEWALS, 3, age=9)))
    condition = UnitCondition(np.array([2.0]), np.zeros(1), np.zeros(1), np.zeros(1), 0)
    assert solver_for(problem, "auto", Run()).next_action(condition).after == 4


def test_a_periodic_replacement_is_ordered_ahead_too():
    readings = pd.DataFrame({"unit": "a", "time": [0.0, 1.0, 2.0], "wear": [0.0, 1.1, 1.9]})
    wanted = plan("periodic", RENEWALS, 3, interval=9)
    (unit,) = cbmfit.predict(model(wear={"shape": 1, "scale": 1}), readings, failure_level=10, plan=wanted).units
    assert (unit["action"]["what"], unit["action"]["after"]) == ("replace", 4)


@pytest.mark.parametrize(("document", "policy"), [(WEIBULL, {"age": 8}), (kijima(), {"kind": "count", "count": 3})])
def test_what_a_lead_time_rules_out_is_refused(document, policy):
    wanted = plan("age", RENEWALS, 1)
    wanted["policy"] |= policy
    with pytest.raises(cbmfit.InputError, match="spare is on order"):
        cbmfit.evaluate(document, wanted, method="recursion")
    with pytest.raises(cbmfit.InputError, match="a life lasts about"):
        cbmfit.evaluate(document, wanted | {"limits": {"lead_time": 1e9}})


def test_a_saved_policy_keeps_its_lead_time_and_the_advice_says_to_order():
    saved = {
        "format": "cbmfit-policy",
        "version": 1,
        "time_unit": "days",
        "policy": {"kind": "age", "age": 0.375},
        "limits": {"lead_time": 0.125},
    }
    log = pd.DataFrame({"unit": "a", "time": [1.0, 2.0], "event": ["failure", "end"]})
    in_hours = kijima() | {"time_unit": "hours"}
    forecast = cbmfit.predict(in_hours, log, policy=saved)
    assert (forecast.units[0]["action"]["after"], forecast.units[0]["action"]["lead_time"]) == (4, 3)
    assert "order a spare in 4" in str(forecast)
    without = cbmfit.predict(in_hours, log, policy=saved, plan={"costs": COSTS})
    assert without.units[0]["action"]["after"] == 7 and "replace in 7" in str(without)
    assert any("found for a lead time of 3" in warning for warning in without.warnings)


def test_after_a_long_wait_the_search_reaches_limits_far_below_the_one_for_no_wait():
    steep = hazard_model({"bearing1": BEARINGS["bearing1"]}, cross=False)
    costs = {"preventive": 500, "corrective": 3000, "inspection": 5, "downtime": 500}
    problem = make_problem(cbmfit.load_model(steep), cbmfit.read_plan(plan("control-limit", costs, 18)))
    best = choose(solver_for(problem, "auto", Run())).performance.cost_rate
    others = [performance(steep, plan("control-limit", costs, 18, limit=limit)) for limit in (1e-8, 1e-10, 1e-15)]
    assert best < 1.01 * min(other.cost_rate for other in others)


def test_free_downtime_does_not_make_it_best_to_wait_for_failures():
    """A spare for the age is ordered ahead and failures are rare, so the best running policy is that with no wait."""
    wanted = repair_plan("age", {"repair": 50, "preventive": 60, "corrective": 80})
    best = cbmfit.optimize(system(), wanted | {"limits": {"lead_time": 5}})
    assert best.baselines["run-to-failure"].cost_rate < best.cost_rate and best.availability > 0.99
    assert best.cost_rate == pytest.approx(cbmfit.optimize(system(), wanted).cost_rate, rel=0.01)
    assert any("best policy that keeps it running" in warning for warning in best.warnings)


def test_a_count_that_stays_infinite_has_no_near_optimal_range():
    best = cbmfit.optimize(kijima(), plan("age-count", {"repair": 100, "preventive": 100}, 5))
    assert best.policy["count"] == math.inf and set(best.near_optimal) == {"age"}
