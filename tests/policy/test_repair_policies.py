"""The age and count policies: known answers, closed forms and simulation."""

import math

import numpy as np
import pytest
from repairs import COSTS, kijima, repair_plan, system
from scipy.special import gamma

import cbmfit

SCALE = 10**0.5


@pytest.mark.parametrize(
    ("policy", "damage", "shock"),
    [
        ({"kind": "age", "age": 4}, 32.1621, 31.2687),
        ({"kind": "age", "age": 10}, 39.4868, 34.8368),
        ({"kind": "count", "count": 2}, 24.2994, 24.8068),
        ({"kind": "count", "count": 5}, 34.2665, 31.6163),
        ({"kind": "age-count", "age": 6, "count": 2}, 24.9818, 25.463),
        ({"kind": "age-count", "age": 8, "count": 4}, 30.9721, 29.9129),
    ],
)
def test_the_papers_system_costs_what_quadrature_gives(policy, damage, shock):
    found = [cbmfit.evaluate(model, repair_plan(**policy)) for model in (system(), system(0, 0.2))]
    assert [each.cost_rate for each in found] == pytest.approx([damage, shock], rel=3e-5)
    assert found[0].method == "recursion" and sum(found[0].cost_split.values()) == pytest.approx(damage, rel=3e-5)


@pytest.mark.parametrize("shape", [0.3, 0.8, 1.7, 6])
def test_minimal_and_perfect_repair_have_their_closed_forms(shape):
    def cost(factor, **policy):
        return cbmfit.evaluate(kijima(shape=shape, age_factor=factor), repair_plan(**policy)).cost_rate

    assert cost(1, kind="age", age=5) == pytest.approx((60 + 50 * (5 / SCALE) ** shape) / 5, rel=1e-4)
    assert cost(1, kind="count", count=4) == pytest.approx(210 * gamma(4) / SCALE / gamma(4 + 1 / shape), rel=1e-4)
    assert cost(0, kind="count", count=4) == pytest.approx(210 / 4 / SCALE / gamma(1 + 1 / shape), rel=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_recursion_and_the_engine_agree(seed):
    random = np.random.default_rng(seed)
    keys = {"type": 1 + seed % 2, "shape": float(random.choice([0.6, 1.4, 4])), "age_factor": random.uniform(0.2, 0.9)}
    model = system(random.uniform(0, 3), random.uniform(0, 0.3), **keys) if seed > 1 else kijima(**keys)
    wanted = repair_plan("age-count", age=random.uniform(3, 9), count=[3, 6, "inf"][seed % 3])
    exact, simulated = (cbmfit.evaluate(model, wanted, method=method) for method in ("recursion", "simulation"))
    assert exact.cost_rate == pytest.approx(simulated.cost_rate, abs=4 * simulated.standard_error)
    for key in ("failure_probability", "cycle_length", "repairs_per_life"):
        assert getattr(exact, key) == pytest.approx(getattr(simulated, key), rel=0.02, abs=0.006)


def test_the_best_age():
    best = cbmfit.optimize(system(), repair_plan("age"))
    assert best.cost_rate == pytest.approx(32.1146, rel=2e-5) and best.policy["age"] == pytest.approx(4.264, abs=0.005)
    for repair in (1e-3, 1e4):  # Optima far from the scale.
        found = cbmfit.optimize(kijima(age_factor=1), repair_plan("age", {"repair": repair, "replacement": 60}))
        assert found.policy["age"] == pytest.approx(SCALE * math.sqrt(60 / repair), rel=5e-3)


def test_the_search_of_both_values_beats_a_grid_and_keeps_to_given_ranges():
    costs = {"repair": 3, "preventive": 60, "corrective": 200}
    best = cbmfit.optimize(system(), repair_plan("age-count", costs))
    grid = cbmfit.sensitivity(system(), repair_plan("age-count", costs, age=6, count=4), vary="policy.count=2:6:1")
    assert (
        best.policy["count"] == 4 and best.cost_rate < min(row["cost_rate"] for row in grid.rows) and not best.on_bound
    )
    bounded = cbmfit.optimize(system(), repair_plan("age-count", costs, {"age": [1, 5.2, 0.5], "count": [6, 12, 3]}))
    assert (bounded.policy["age"], bounded.policy["count"]) == (5, 6)
    assert bounded.on_bound == {"age": "upper", "count": "lower"}


@pytest.mark.parametrize(
    ("model", "rate"),
    [
        (kijima(shape=1), 10 / SCALE),
        (kijima(shape=0.8), 0),
        (kijima(age_factor=0), 10 / SCALE / gamma(1.5)),
        (kijima(type=2, age_factor=0.3), None),
    ],
)
def test_with_no_finite_optimum_it_says_that_replacement_does_not_pay(model, rate):
    found = cbmfit.optimize(model, repair_plan("age-count", {"repair": 10, "preventive": 60}))
    if rate is None:
        rate = 10 * (len(cbmfit.simulate(model, units=1, until=3e5)) - 1) / 3e5
    assert found.to_dict()["policy"] == {"kind": "age-count", "age": "inf", "count": "inf"} and not found.on_bound
    assert "does not pay" in found.instruction and found.cost_rate == pytest.approx(rate, rel=5e-3)


def test_the_reliability_curve_and_mean_life_are_those_of_simulated_lives(tmp_path):
    found = cbmfit.optimize(system(1, 0.1, shape=0.9), repair_plan("age", COSTS | {"corrective": 60}))
    table = cbmfit.simulate(system(1, 0.1, shape=0.9), units=20_000, until=50, step=50, failure_level=20)
    lives, curve = table.groupby("unit").time.max().to_numpy(), found.reliability
    assert found.mean_life == pytest.approx(lives.mean(), rel=0.01) and found.policy["age"] == math.inf
    assert curve["probability"] == pytest.approx([np.mean(lives > age) for age in curve["age"]], abs=0.012)


def test_policies_are_ranked_and_of_equals_the_simpler_comes_first():
    found = cbmfit.optimize(system(), repair_plan("age"), policies="all")
    assert [each.kind for each in found.ranking] == ["age", "age-count", "count", "run-to-failure"]


@pytest.mark.parametrize(
    ("model", "wanted", "message"),
    [
        (kijima(), repair_plan("count", count=2.5), "whole number"),
        (kijima(), repair_plan("age", age=0), "positive"),
        (kijima(), repair_plan("age", {"repair": 1}), "costs.preventive"),
        (kijima(), repair_plan("threshold"), "age, count, age-count"),
        (kijima(age_factor=1.2), repair_plan("age"), "age_factor"),
        (system(), repair_plan("age") | {"system": {}}, "failure_level"),
        (system(), repair_plan("age") | {"system": {"failure_level": -1}}, "does not wear towards"),
    ],
)
def test_what_cannot_be_costed_is_refused(model, wanted, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.optimize(model, wanted)
