"""The recursions of the hazard and state policies against the paper, closed forms and the engine."""

import numpy as np
import pytest
from helpers import BEARINGS, hazard_model, model
from scipy.integrate import quad

import cbmfit
from cbmfit.core.run import Run
from cbmfit.policy.optimize import cost_of, make_problem

REPAIRS = {"repair": {"bearing1": 600, "bearing2": 800}, "replacement": 12000}
RENEWALS = {"preventive": 1000, "corrective": 6000, "inspection": 5}
NOISY = [[0.8, 0.15, 0.05, 0], [0.2, 0.6, 0.15, 0.05], [0, 0.1, 0.7, 0.2], [0, 0, 0.1, 0.9]]
ONE = hazard_model(
    {"bearing1": BEARINGS["bearing1"]}, cross=False, shape=2.5, coefficients={"bearing1": 1.0}, transition=NOISY
)
STATES = model("states", **{n: {k: part[k] for k in ("thresholds", "transition")} for n, part in BEARINGS.items()}) | {
    "interval": 0.5
}


def plan(kind="hazard-limit", costs=REPAIRS, system=None, **values):
    return {"system": system or {}, "costs": costs, "policy": {"kind": kind, **values}}


def cost(document, wanted, method="recursion"):
    setting = make_problem(cbmfit.load_model(document), cbmfit.read_plan(wanted))
    return cost_of(setting, setting.plan.policy, method, Run())


@pytest.mark.parametrize(
    ("values", "rate", "length"),
    [
        ({"limit": 1.21, "repairs": "at-most-one"}, 715.373, 18.6024),
        ({"limit": 1.21}, 730.082, 18.6024),
        ({"limit": 2, "timing": "continuous"}, 740.94, 19.0294),
    ],
)
def test_the_case_study_is_reproduced(values, rate, length):
    found = cost(hazard_model(), plan(**values))
    assert (found.cost_rate, found.cycle_length) == pytest.approx((rate, length), rel=2e-5)


BANDED = hazard_model(later_transitions=[NOISY]) | {"age_bands": [6]}
STATE_COSTS = RENEWALS | {"downtime": 500, "degraded": 100, "setup_saving": 200}


@pytest.mark.parametrize(
    ("document", "wanted"),
    [
        (hazard_model(), plan(limit=3)),
        (hazard_model(), plan(limit=3, repairs="at-most-one", costs=REPAIRS | {"inspection": 20})),
        (hazard_model(), plan(limit=2, timing="continuous", repairs="at-most-one")),
        (hazard_model(), plan(limit=2, system={"failure_level": {"bearing1": 136.9}})),
        (BANDED, plan(limit=2)),
        (hazard_model(), plan("age", age=17.3)),
        (hazard_model(cross=False), plan("component-hazard-limit", limit={"bearing1": 2, "bearing2": 1})),
        (hazard_model(cross=False), plan("component-hazard-limit", limit=1, timing="continuous")),
        (ONE, plan("control-limit", RENEWALS, limit=0.05)),
        (ONE, plan("control-limit", RENEWALS, limit=0.05, timing="continuous")),
        (ONE, plan("control-limit", RENEWALS, limit=0.5, system={"failure_level": 136.9})),
        (ONE, plan("run-to-failure", RENEWALS)),
        (STATES, plan("state-limit", STATE_COSTS, interval=1.5, state={"bearing1": 2, "bearing2": 1})),
        (STATES, plan("state-limit", STATE_COSTS, {"failures": "announced", "failure_level": 80}, interval=2, state=1)),
        (STATES, plan("periodic", STATE_COSTS, {"structure": "parallel"}, interval=7)),
        (STATES, plan("run-to-failure", STATE_COSTS)),
    ],
)
def test_the_recursion_and_the_engine_agree(document, wanted):
    exact, simulated = (cost(document, wanted, method) for method in ("recursion", "simulation"))
    assert exact.cost_rate == pytest.approx(simulated.cost_rate, abs=4 * simulated.standard_error)
    for key in ("failure_probability", "availability", "actions"):
        assert getattr(exact, key) == pytest.approx(getattr(simulated, key), abs=0.008)


@pytest.mark.parametrize(("document", "wanted"), [(hazard_model(), plan()), (ONE, plan("control-limit", RENEWALS))])
def test_the_search_finds_the_best_of_all_steps(document, wanted):
    parts = document["components"].values()
    states = np.array(list(np.ndindex(*[4] * len(parts))))
    ages = np.arange(1, 60)[:, None]
    hazards = sum(
        p["shape"]
        / p["scale"]
        * (ages / p["scale"]) ** (p["shape"] - 1)
        * np.exp(states @ list(p["coefficients"].values()))
        for p in parts
    )
    steps = [
        cost(document, wanted | {"policy": wanted["policy"] | {"limit": h * (1 - 1e-9)}}).cost_rate
        for h in hazards[(hazards > 1e-3) & (hazards < 20)]
    ]
    assert len(steps) > 100 and cbmfit.optimize(document, wanted).cost_rate == pytest.approx(min(steps), rel=1e-10)


def test_the_published_optimum_is_found():
    found = cbmfit.optimize(hazard_model(), plan(repairs="at-most-one"))
    assert found.cost_rate == pytest.approx(715.373, rel=2e-5) and 1.2 <= found.policy["limit"] <= 1.22
    assert found.baselines["age"].saving > 0.05


def test_age_replacement_matches_its_closed_forms():
    document = model("hazard", system={"shape": 2.5, "scale": 100, "coefficients": {"load": 0.5}})
    scale, conditions = 100 * np.exp(-1 / 2.5), {"conditions": {"load": 2}}
    repaired = cbmfit.optimize(document, plan("age", {"repair": 100, "replacement": 600}) | conditions)
    assert repaired.policy["age"] == pytest.approx(scale * (600 / 100 / 1.5) ** 0.4, rel=0.01)
    survival = np.exp(-((40 / scale) ** 2.5))
    expected = (1000 * survival + 6000 * (1 - survival)) / quad(lambda t: np.exp(-((t / scale) ** 2.5)), 0, 40)[0]
    assert cost(document, plan("age", RENEWALS, age=40) | conditions).cost_rate == pytest.approx(expected, rel=1e-7)


def test_a_falling_hazard_is_never_replaced_early():
    found = cbmfit.optimize(model("hazard", system={"shape": 0.6, "scale": 100}), plan("age", RENEWALS))
    assert found.to_dict()["policy"]["age"] == "inf" and any("does not pay" in warning for warning in found.warnings)
    assert found.cost_rate == pytest.approx(6000 / 150.4575, rel=1e-5)


def test_a_saved_limit_keeps_its_own_hazard_under_another_model():
    chosen, harsher = cbmfit.optimize(hazard_model(), plan()), hazard_model(scale=45)
    found = cbmfit.evaluate(harsher, plan(), policy=chosen.to_dict())
    assert found.cycle_length == pytest.approx(chosen.cycle_length) and found.cost_rate > 1.1 * chosen.cost_rate
    assert cbmfit.evaluate(harsher, plan(limit=chosen.policy["limit"])).cycle_length < 0.95 * chosen.cycle_length
    with pytest.raises(cbmfit.InputError, match="same --bands"):
        cbmfit.evaluate(hazard_model(thresholds=[1, 2, 3]), plan(), policy=chosen)


@pytest.mark.slow
def test_limits_by_component_with_cross_effects_are_searched_by_simulation():
    wanted = plan("component-hazard-limit", REPAIRS | {"replacement": 7000})
    found = cbmfit.optimize(hazard_model(), wanted)
    others = [
        cost(hazard_model(), wanted | {"policy": wanted["policy"] | {"limit": limit}}, "auto")
        for limit in (0.2, 0.6, 2)
    ]
    assert found.method == "simulation" and found.cost_rate < 1.005 * min(each.cost_rate for each in others)


def test_the_state_limit_search_finds_the_best_of_its_grid():
    rates = [
        cost(STATES, plan("state-limit", STATE_COSTS, interval=k / 2, state={"bearing1": a, "bearing2": b})).cost_rate
        for k in range(1, 7)
        for a, b in np.ndindex(4, 4)
    ]
    assert cbmfit.optimize(STATES, plan("state-limit", STATE_COSTS)).cost_rate == pytest.approx(min(rates))


def test_sensitivity_varies_a_repair_cost_and_a_coefficient():
    vary = {"repair.bearing1": [200, 2000], "bearing1.coefficients.bearing2": [0]}
    table = cbmfit.sensitivity(hazard_model(), plan(), vary=vary).summary()
    assert table.limit[0] > table.limit[1] and table.cost_rate[2] < 724 < table.cost_rate[1]


@pytest.mark.parametrize(
    ("document", "wanted", "message"),
    [
        (hazard_model(), plan("threshold", RENEWALS, interval=1, preventive=1), "hazard-limit"),
        (model(), plan(limit=1), "does not apply to a gamma model"),
        (hazard_model(), plan("control-limit", RENEWALS, limit=1), "for one component"),
        (hazard_model(), plan(costs=RENEWALS, limit=1), "costs.repair"),
        (hazard_model(), plan(limit=0), "positive"),
        (hazard_model(), plan(limit={"bearing1": 1, "bearing2": 2}), "component-hazard-limit"),
        (hazard_model(shape=1), plan(limit=1e9), "or never end"),
        (hazard_model(transition=[[1, 0], [0, 1]]), plan(limit=1), "4 rows of 4"),
        (hazard_model(transition=[[0.5, 0, 0, 0]] * 4), plan(limit=1), "sum to 0.5"),
        (
            model("hazard", system={"shape": 2, "scale": 1, "coefficients": {"load": 1}}),
            plan("age", age=1, costs=RENEWALS),
            "load to decide for",
        ),
        (
            model("hazard", system={"shape": 2, "scale": 1}),
            plan("control-limit", RENEWALS, limit=1),
            "that works is age",
        ),
        (STATES, plan("state-limit", RENEWALS, {"failure_level": 200}, interval=1, state=1), "--failure-level"),
    ],
)
def test_what_does_not_apply_is_refused(document, wanted, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.evaluate(document, wanted)
