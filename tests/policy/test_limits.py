"""Limits on a policy, and the uncertainty that a fit leaves about it."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from helpers import model, plan, simulated
from repairs import kijima, repair_plan, system

import cbmfit
from cbmfit.core.run import Run
from cbmfit.policy.constraints import upper_bounds
from cbmfit.policy.optimize import choose, cost_of, make_problem, solver_for

WEAR = {"shape": 1.0, "scale": 1.0}
COSTS = {"inspection": 5, "preventive": 100, "corrective": 300, "downtime": 20}
STORED = Path(__file__).parents[1] / "stored/v1"


def limited(kind="threshold", limits=None, **values):
    return plan(kind, costs=COSTS, **values) | {"limits": limits or {}}


def cost_at(document, wanted):
    """With no baselines."""
    setting = make_problem(cbmfit.load_model(document), cbmfit.read_plan(wanted))
    return cost_of(setting, setting.plan.policy, "auto", Run(jobs=1))


def by_hand(interval, preventive, lead, lives=40_000, dt=0.05):
    """The cost and the share of failures of WEAR on a fine grid of time. Inspections keep to their calendar."""
    levels = np.cumsum(np.random.default_rng(0).gamma(dt, 1.0, (lives, 900)), axis=1)
    ages = np.arange(interval - lead % interval, 45 - lead, interval)
    first = np.argmax(levels[:, np.rint(ages / dt).astype(int) - 1] >= preventive, axis=1)
    lengths, failures = ages[first] + lead, dt * (np.argmax(levels >= 10, axis=1) + 0.5)
    failed, down = failures < lengths, np.maximum(lengths - failures, 0)
    return np.sum(5 * (first + 1) + 100 + 200 * failed + 20 * down) / lengths.sum(), failed.mean()


@pytest.mark.parametrize("lead", [0.5, 2, 3.5])
def test_a_lead_time_costs_what_a_plain_simulation_gives(lead):
    cost, failing = by_hand(2, 6, lead, 20_000)
    for method in ("recursion", "simulation"):
        found = cbmfit.evaluate(
            model(wear=WEAR), limited(limits={"lead_time": lead}, interval=2, preventive=6), method=method
        )
        assert found.cost_rate == pytest.approx(cost, rel=0.015) and found.failure_probability == pytest.approx(
            failing, abs=0.012
        )


@pytest.mark.parametrize(
    ("kind", "part"),
    [("wiener", {"drift": 1.0, "diffusion": 0.8}), ("inverse-gaussian", {"drift": 0.5, "shape": 1, "power": 1.3})],
)
def test_the_recursion_and_the_engine_agree_on_a_lead_time(kind, part):
    wanted = limited(limits={"lead_time": 2.1}, interval=1.5, preventive=6)
    exact, found = (cbmfit.evaluate(model(kind, wear=part), wanted, method=how) for how in ("recursion", "simulation"))
    assert exact.cost_rate == pytest.approx(found.cost_rate, abs=4 * found.standard_error)
    assert exact.baselines["run-to-failure"].availability == pytest.approx(
        found.baselines["run-to-failure"].availability, abs=0.003
    )


def test_independent_components_wait_for_their_spares_apart():
    wanted = limited(limits={"lead_time": 3}, interval=2, preventive=6) | {"costs": COSTS | {"downtime": 0}}
    both, one = (cost_at(model(**dict.fromkeys(names, WEAR)), wanted) for names in ("ab", "a"))
    assert both.cost_rate == pytest.approx(2 * one.cost_rate, abs=4 * both.standard_error)


@pytest.mark.parametrize(
    "limits", [{"failure_probability": 0.01}, {"availability": 0.999, "intervals": [0.7, 1.5, 4], "lead_time": 0.5}]
)
def test_the_policy_is_the_cheapest_within_its_limits_and_keeps_them_afresh(limits):
    found = cbmfit.optimize(model(wear=WEAR), limited(limits=limits))
    fresh = cbmfit.evaluate(model(wear=WEAR), limited(limits=limits), policy=found, method="simulation", seed=7)
    assert fresh.limits["kept"] and fresh.failure_probability <= limits.get("failure_probability", 1)
    assert fresh.availability >= limits.get("availability", 0)
    setting, costs = make_problem(cbmfit.load_model(model(wear=WEAR)), cbmfit.read_plan(limited(limits=limits))), []
    for interval in limits.get("intervals", np.geomspace(0.3, 5, 14)):
        for level in np.linspace(1, 8, 29):
            own = cost_of(
                setting, {"kind": "threshold", "interval": interval, "preventive": level}, "auto", Run(jobs=1)
            )
            keeps = own.failure_probability <= limits.get("failure_probability", 1)
            costs += [own.cost_rate] * bool(keeps and own.availability >= limits.get("availability", 0))
    assert found.cost_rate < 1.01 * min(costs) and found.policy["interval"] in limits.get(
        "intervals", [found.policy["interval"]]
    )
    free = cbmfit.optimize(model(wear=WEAR), limited())
    assert found.limits["cost"] == pytest.approx(found.cost_rate - free.cost_rate) and found.limits["cost"] > 0


@pytest.mark.slow
def test_one_more_possible_interval_makes_no_policy_more_expensive():
    document = model(a={"shape": 0.5, "scale": 0.2}, b={"shape": 0.2, "scale": 0.3})
    wanted = plan("opportunistic", costs=COSTS | {"corrective": 200, "downtime": 5, "setup_saving": 30})
    limits = ({"failure_probability": 0.01, "lead_time": 7, "intervals": own} for own in ([10, 20], [20]))
    both, one = (cbmfit.optimize(document, wanted | {"limits": own}).cost_rate for own in limits)
    assert both < 1.02 * one


def test_limits_that_a_policy_cannot_go_by_are_not_called_kept():
    with pytest.raises(cbmfit.InputError, match="goes by cost alone"):
        cbmfit.optimize(model(wear=WEAR), limited("optimal", {"failure_probability": 0.001}, interval=2))
    with pytest.raises(cbmfit.InputError, match="does not apply"):
        cbmfit.optimize(kijima(), repair_plan("age") | {"limits": {"failure_probability": 0.1}})
    found = cbmfit.evaluate(kijima(), repair_plan("age", age=5) | {"limits": {"intervals": [3]}})
    assert found.limits is None and "does not apply" in found.warnings[0]


def test_a_sweep_keeps_the_values_at_which_a_policy_exists():
    wanted = limited(limits={"failure_probability": 0.05, "intervals": [2]})
    found = cbmfit.sensitivity(model(wear=WEAR), wanted, vary={"limits.lead_time": [1, 9]})
    assert [row["value"] for row in found.rows] == [1] and "lead_time = 9" in found.warnings[-1]


def test_a_limit_holds_afresh_for_a_simulated_search():
    document, wanted = model(wear=WEAR | {"noise_sd": 0.5}), limited(limits={"failure_probability": 0.03}, interval=1)
    found = cbmfit.optimize(document, wanted)
    assert 0.02 < cbmfit.evaluate(document, wanted, policy=found, seed=3).failure_probability <= 0.03
    assert found.baselines["periodic"].within_limits and not found.baselines["run-to-failure"].within_limits


@pytest.mark.parametrize("name", ["rows", "hazard", "repair"])
def test_hazard_and_repair_policies_keep_a_limit(name):
    if name == "repair":
        document, wanted = system(), repair_plan("age", {"repair": 3, "preventive": 60, "corrective": 100})
    else:
        document = cbmfit.load_model(STORED / f"{name}-model.json").model_copy(update={"fit": None})
        wanted = tomllib.loads((STORED / f"{name}-plan.toml").read_text())
    free = cbmfit.optimize(document, wanted)
    wanted["limits"] = {"failure_probability": (limit := free.failure_probability / 2)}
    found = cbmfit.optimize(document, wanted)
    assert (
        0.7 * limit < cbmfit.evaluate(document, wanted, policy=found, method="simulation").failure_probability <= limit
    )
    assert found.limits["without"]["cost_rate"] == free.cost_rate < found.cost_rate


@pytest.mark.parametrize(("policy", "corrective"), [({"kind": "age"}, 75), ({"kind": "age-count", "age": 7}, 100)])
def test_a_simulated_repair_policy_keeps_its_limit_by_two_standard_errors(policy, corrective):
    wanted = repair_plan(costs={"repair": 0.1, "preventive": 60, "corrective": corrective}, **policy)
    free = cbmfit.optimize(system(), wanted, method="simulation")
    wanted["limits"] = {"failure_probability": (limit := 1.003 * free.failure_probability)}
    problem = make_problem(cbmfit.load_model(system()), cbmfit.read_plan(wanted))
    choice = choose(solver_for(problem, "simulation", Run(jobs=1)))
    assert choice.policy != free.policy
    assert choice.performance.failure_probability < upper_bounds(choice.performance.tallies)[0] <= limit


def test_it_says_when_no_policy_exists_and_when_a_given_one_breaks_a_limit(tmp_path):
    wanted = limited(limits={"failure_probability": 0.01, "intervals": [8, 9]})
    with pytest.raises(cbmfit.InputError, match=r"No threshold policy exists.*limit of 1.0 %"):
        cbmfit.optimize(model(wear=WEAR), wanted)
    given = cbmfit.evaluate(model(wear=WEAR), wanted, policy={"interval": 8, "preventive": 1})
    assert not given.limits["kept"] and "breaks the plan's limits" in given.warnings[0]
    fixed = {"onset": False, "trend": "linear", "unit_variation": False, "objective": "estimate"}
    found = cbmfit.analyze(simulated("gamma", WEAR, 6, 12), plan=wanted, out=tmp_path, **fixed)
    assert found.policy is None and "policy.json" not in found.files
    assert "No threshold policy exists" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"failure_probability": 5}, "less than or equal to 1"),
        ({"availability": 99.9}, "less than 1"),
        ({"intervals": [0, 2]}, "positive numbers"),
        ({"lead_time": -1}, "lead_time"),
        ({"lead_time": 1e12}, "a life lasts about"),
        ({"leadtime": 1}, "Did you mean 'lead_time'"),
    ],
)
def test_impossible_limits_are_refused(limits, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.optimize(model(wear=WEAR), limited(limits=limits))


def test_near_optimal_ranges_end_where_the_cost_has_risen():
    found = cbmfit.optimize(model(wear=WEAR), limited())
    for key, ends in found.near_optimal.items():
        for end in ends:
            cost = cbmfit.evaluate(model(wear=WEAR), limited(), policy={**found.policy, key: end}).cost_rate
            assert 1.012 < cost / found.cost_rate < 1.021


@pytest.mark.slow
def test_the_uncertainty_of_a_small_fleet_reaches_the_choice_and_the_baselines():
    fitted, wanted = (
        cbmfit.fit("gamma", simulated("gamma", WEAR, 3, 6)),
        limited() | {"costs": COSTS | {"corrective": 2000}},
    )
    plain, wary = (cbmfit.optimize(fitted, wanted, objective=each) for each in ("estimate", "expected"))
    assert plain.cost_rate < wary.cost_rate and wary.expected_cost_rate < plain.expected_cost_rate
    drawn = [make_problem(each, cbmfit.read_plan(wanted)) for each in fitted.parameter_draws()]
    own, other = (
        np.array([cost_of(each, policy, "auto", Run(jobs=1)).cost_rate for each in drawn])
        for policy in (wary.policy, wary.baselines["periodic"].policy)
    )
    assert wary.expected_cost_rate == pytest.approx(own.mean(), rel=1e-3)
    assert wary.baselines["periodic"].saving_probability == pytest.approx(np.mean(own < other), abs=0.011)
    assert "probability of beating" in str(wary) and wary.objective == "expected"
