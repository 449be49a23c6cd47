"""The policies of a hazard on filtered levels cost what a plain simulation says, and the search finds its best."""

import numpy as np
import pytest
from helpers import hazard_model
from level_hazards import HAZARD, WEAR, level_model, plain_lives

import cbmfit

COSTS = {"inspection": 1, "preventive": 100, "corrective": 500}
REPAIRS = {"inspection": 1, "replacement": 100, "repair": 60}


@pytest.fixture(scope="module")
def lives():
    return plain_lives(60_000, seed=10)


def first_age(reached):
    """Return the first inspection at which each life meets a condition."""
    return np.argmax(np.column_stack([reached[:, 1:-1], np.ones(len(reached))]), axis=1) + 1


def control_limit(lives, limit):
    """Return the cost and the length of each life."""
    due = first_age(lives.hazard() >= limit)
    length = np.minimum(due, lives.failure)
    return np.floor(length) + np.where(lives.failure < due, 500, 100), length


def assert_costs(plan, cost, length):
    found, rate = cbmfit.evaluate(level_model(), plan, jobs=1), cost.sum() / length.sum()
    error = np.std(cost - rate * length) / length.mean() / np.sqrt(len(cost))
    assert found.method == "simulation" and abs(found.cost_rate - rate) < 3 * np.hypot(error, found.standard_error)
    return found


def test_a_limit_with_repairs_costs_its_integrated_hazard(lives):
    due = first_age(lives.hazard() >= 0.3)
    repairs = np.cumsum(lives.exposure, axis=1)[np.arange(len(due)), due - 1]
    assert_costs({"costs": REPAIRS, "policy": {"kind": "hazard-limit", "limit": 0.3}}, due + 100 + 60 * repairs, due)


def test_a_threshold_on_the_reading_needs_no_failure_level(lives):
    due = 2 * first_age(lives.readings[:, ::2] >= 4)
    length = np.minimum(due, 2 * np.ceil(lives.failure / 2))
    cost = length / 2 + np.where(lives.failure < length, 500 + 30 * (length - lives.failure), 100)
    assert_costs({"costs": COSTS | {"downtime": 30}, "policy": {"interval": 2, "preventive": 4}}, cost, length)


def test_the_best_control_limit_and_age_are_those_of_the_plain_simulation(lives):
    plan = {"costs": COSTS, "policy": {"kind": "control-limit"}}
    best = cbmfit.optimize(level_model(), plan, jobs=1)
    rates = [np.divide(*np.sum(control_limit(lives, limit), axis=1)) for limit in np.geomspace(0.005, 0.3, 15)]
    own = np.divide(*np.sum(control_limit(lives, best.policy["limit"]), axis=1))
    assert best.cost_rate == pytest.approx(own, rel=0.01) and own < 1.01 * min(rates)
    ages = np.arange(4, 16, 0.25)[:, None]
    by_age = np.where(lives.failure < ages, 500, 100).sum(axis=1) / np.minimum(lives.failure, ages).sum(axis=1)
    assert best.baselines["age"].cost_rate == pytest.approx(by_age.min(), rel=0.015)
    assert best.baselines["run-to-failure"].cost_rate == pytest.approx(500 / lives.failure.mean(), rel=0.01)
    assert "That is a filtered level of" in best.instruction

    moved = HAZARD | {"centre": 2.0, "scale": HAZARD["scale"] * np.exp(0.7 * 4 / HAZARD["shape"])}
    assert cbmfit.evaluate(level_model(hazard=moved), plan, policy=best, jobs=1).cost_rate == pytest.approx(
        best.cost_rate, rel=1e-4
    )
    with pytest.raises(cbmfit.InputError, match="same --log and --step"):
        cbmfit.evaluate(level_model(interval=2), plan, policy=best)
    with pytest.raises(cbmfit.InputError, match="hazard is on levels"):
        states = hazard_model()
        component = next(iter(states["components"].values())) | {"coefficients": {"x": 0.5}}
        cbmfit.evaluate(states | {"components": {"x": component}}, plan, policy=best)


def test_sensitivity_varies_the_hazard_and_the_wear():
    plan = {"costs": COSTS, "policy": {"kind": "age", "age": 8}}
    vary = {"x.hazard.scale": [18.0], "x.drift": [0.8]}
    result = cbmfit.sensitivity(level_model(), plan, vary=vary, jobs=1)
    safer, faster = (row["cost_rate"] for row in result.rows)
    assert safer < 0.95 * result.cost_rate and faster > 1.05 * result.cost_rate


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        ({"kind": "state-limit"}, {}, "one that does: threshold, .*control-limit"),
        ({"kind": "control-limit"}, {"method": "recursion"}, "levels, which are continuous"),
        ({"kind": "threshold"}, {"policies": "threshold,control-limit"}, "control-limit policy cannot be ranked"),
        ({"kind": "threshold", "interval": 1.5}, {}, "multiple of that"),
    ],
)
def test_what_does_not_apply_is_refused(policy, options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.optimize(level_model(), {"costs": COSTS | {"downtime": 30}, "policy": policy}, **options)


def test_replacing_at_failure_is_for_one_component():
    two = level_model(components={"x": WEAR, "y": WEAR}, hazards={"x": HAZARD, "y": HAZARD})
    with pytest.raises(cbmfit.InputError, match="nearest that works is the hazard-limit"):
        cbmfit.optimize(two, {"costs": COSTS, "policy": {"kind": "control-limit"}})
