"""The search against exhaustive grids, and what it says when there is no optimum."""

import numpy as np
import pytest
from helpers import LASER, LASER_COSTS, model, plan

import cbmfit
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.optimize import make_problem


def least_on_grid(document, policy, intervals, levels):
    setting = make_problem(cbmfit.load_model(document), cbmfit.read_plan(policy))
    evaluator = Evaluator(setting, "threshold", "recursion")
    grid = ({"kind": "threshold", "interval": t, "preventive": x} for t in intervals for x in levels)
    return min(evaluator.cost(setting.values(point), 0, 0, 0) for point in grid)


@pytest.mark.parametrize(
    ("document", "inspection"),
    [
        (model(), 5),
        (model(), 0.3),
        (model(wear={"shape": 0.002, "scale": 1.0}), 5),
        (model("wiener", wear={"drift": 0.002, "diffusion": 0.02}), 2),
    ],
)
@pytest.mark.slow
def test_the_search_is_no_worse_than_a_dense_grid(document, inspection):
    policy = plan(costs=LASER_COSTS | {"inspection": inspection})
    grid = least_on_grid(document, policy, np.geomspace(150, 6000, 70), np.linspace(0.2, 9.8, 25))
    assert cbmfit.optimize(document, policy).cost_rate <= grid * 1.001


def test_the_laser_is_best_inspected_once_a_life_which_a_coarse_grid_misses():
    found = cbmfit.optimize(model(), plan())
    assert 0.0272 <= found.cost_rate <= 0.02766
    assert found.cost_rate < 0.97 * least_on_grid(model(), plan(), range(250, 3000, 250), range(1, 10))
    assert found.baselines["run-to-failure"].saving == pytest.approx(
        1 - found.cost_rate / found.baselines["run-to-failure"].cost_rate
    )
    assert "periodic policy costs" in " ".join(found.warnings)


def test_a_search_by_simulation_finds_the_optimum_and_reports_an_unbiased_cost():
    document = model(wear={"shape": 0.002, "scale": 1.0})
    drawn, exact = cbmfit.optimize(document, plan(), method="simulation"), cbmfit.optimize(document, plan())
    true_cost = cbmfit.evaluate(document, plan(), policy=drawn).cost_rate
    assert true_cost <= exact.cost_rate * 1.005
    assert drawn.cost_rate == pytest.approx(true_cost, abs=3.5 * drawn.standard_error)


def test_other_units_of_time_and_level_give_the_same_decision():
    jumpy = {"shape": 0.002, "scale": 1.0}
    first = cbmfit.optimize(model(wear=jumpy), plan())
    costs = LASER_COSTS | {"downtime": 1 / 3600}
    second = cbmfit.optimize(model(wear={"shape": 0.002 / 3600, "scale": 1e-6}), plan(level=1e-5, costs=costs))
    assert second.cost_rate * 3600 == pytest.approx(first.cost_rate, rel=2e-4)
    assert second.policy["interval"] / 3600 == pytest.approx(first.policy["interval"], rel=0.02)
    assert second.policy["preventive"] * 1e6 == pytest.approx(first.policy["preventive"], rel=0.02)


def test_given_values_are_kept_and_a_given_grid_is_followed():
    kept = cbmfit.optimize(model(), plan(interval=333))
    assert kept.policy["interval"] == 333 and 8 < kept.policy["preventive"] < 9.5
    policy = plan(search={"interval": [200, 2000, 200], "preventive": [5, 9.5, 0.5]})
    found = cbmfit.optimize(model(), policy)
    assert found.policy["interval"] % 200 == 0 and found.policy["preventive"] % 0.5 == 0
    assert found.cost_rate == pytest.approx(
        least_on_grid(model(), policy, range(200, 2001, 200), np.arange(5, 10, 0.5))
    )


def test_an_optimum_on_a_bound_is_said_to_be():
    narrow = cbmfit.optimize(model(), plan("periodic", search={"interval": [100, 1000]}))
    assert (narrow.policy["interval"], narrow.on_bound) == (1000, {"interval": "upper"})
    assert "Widen it" in " ".join(narrow.warnings)
    careless = cbmfit.optimize(model(), plan(costs={"inspection": 5, "preventive": 100, "corrective": 100}))
    assert careless.on_bound["interval"] == "upper"
    assert "no downtime cost" in " ".join(careless.warnings)


@pytest.mark.slow
def test_components_share_an_interval_unless_told_otherwise():
    pair = model(fast={"shape": 1.0, "scale": 1.0}, slow={"shape": 0.2, "scale": 1.0})
    costs = {"inspection": 5, "preventive": 100, "corrective": 400, "downtime": 50}
    together = cbmfit.optimize(pair, plan(costs=costs))
    apart = cbmfit.optimize(pair, plan(costs=costs, shared=[], preventive=dict(together.policy["preventive"])))
    assert isinstance(together.policy["interval"], float)
    assert together.policy["preventive"]["slow"] > together.policy["preventive"]["fast"]
    assert apart.policy["interval"]["slow"] > 1.5 * apart.policy["interval"]["fast"]
    assert apart.cost_rate < 0.995 * together.cost_rate


def test_a_falling_level_is_replaced_at_or_below_its_threshold():
    found = cbmfit.optimize(model(wear=LASER | {"start": 30.0, "direction": "falling"}), plan(level=20, interval=333))
    assert 20.5 < found.policy["preventive"] < 22
    assert "or less" in found.instruction
