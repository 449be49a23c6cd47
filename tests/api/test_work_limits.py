"""Whatever would take very long is either answered with a bounded count of work, or refused with its remedy."""

import numpy as np
import pandas as pd
import pytest
from helpers import FAST_GEARS, coupled_model, gear_plan, model, plan
from repairs import kijima, repair_plan

import cbmfit
from cbmfit.core.errors import InputError
from cbmfit.policy import costs
from cbmfit.policy.evaluate import evaluator
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.search import hazard as search
from cbmfit.policy.solvers.wear import mean_lives
from cbmfit.policy.warnings import plan_warnings

COSTS = {"inspection": 1, "preventive": 20, "corrective": 100, "downtime": 50}
GIVEN = {"interval": 2, "preventive": 14}


def gammas(count=1, **keys):
    return model(**{f"c{i}": {"shape": 1, "scale": 1} | keys for i in range(count)})


def unlike(ratio):
    return model(**{name: {"shape": 1 / own, "scale": 1} for name, own in zip("abc", (1, 1, ratio), strict=True)})


def copula(step):
    return gammas(2) | {"kind": "copula", "family": "clayton", "theta": 2, "step": step}


def levy(**keys):
    return gammas(2, **keys) | {"kind": "levy-gamma", "dependence": {"theta": 2}}


def chain(states, chance):
    matrix = np.eye(states) * (1 - chance) + np.eye(states, k=1) * chance
    matrix[-1, -1] = 1
    return {"thresholds": list(range(1, states)), "transition": matrix.tolist()}


def states(count, size=4, chance=0.2):
    return model("states", **{f"c{i}": chain(size, chance) for i in range(count)}) | {"interval": 1}


def hazards(count, chance=0.2, scale=50):
    part = chain(4, chance) | {"shape": 3, "scale": scale}
    return model("hazard", **{f"c{i}": part | {"coefficients": {f"c{i}": 0.3}} for i in range(count)}) | {"interval": 1}


def wear_plan(kind="threshold", costs=COSTS, **values):
    return plan(kind, level=20, costs=costs, **values)


def hazard_plan(kind="hazard-limit", search=None, **values):
    return {"costs": {"repair": 600, "replacement": 1200}, "policy": {"kind": kind, **values}, "search": search or {}}


def readings(names, units=1):
    frame = pd.DataFrame({"unit": np.arange(units).repeat(2), "time": [0.0, 1.0] * units})
    return frame.assign(**dict.fromkeys(names, frame.time / 10))


def setting_of(document, own):
    return make_problem(cbmfit.load_model(document), cbmfit.read_plan(own))


REFUSED = {
    "tiny interval": (gammas(), wear_plan(interval=1e-4), "must lie between"),
    "long interval": (gammas(2), wear_plan(interval=1e5, preventive=14), "must lie between"),
    "interval of many steps": (copula(1e-3), wear_plan(interval=1e4, preventive=14), "must lie between"),
    "long lead time": (gammas(), wear_plan() | {"limits": {"lead_time": 1e6}}, "must lie between"),
    "endless life": (gammas(shape=1e-300), wear_plan(), "for ever"),
    "failed when new": (gammas(start=30), wear_plan(), "does not wear towards"),
    "endless onset": (gammas(onset={"shape": 2, "scale": 1e300}), wear_plan(), "never starts to wear"),
    "huge noise": (gammas(noise_sd=1e300), wear_plan(), "too large to compute with"),
    "huge step": (copula(1e300), wear_plan(), "too large to compute with"),
    "huge cost": (gammas(), wear_plan(costs=COSTS | {"downtime": 1e300}), "costs.downtime.*too large"),
    "tiny costs": (gammas(), wear_plan(costs={"preventive": 1e-300}), "too small"),
    "unlike lives": (unlike(1e8), wear_plan(**GIVEN), "leave 'c' out"),
    "life of many steps": (copula(1e-4), wear_plan(**GIVEN), "steps of the model.*longer --step"),
    "life of many jumps": (levy(shape=5e4, scale=2e-5), wear_plan(**GIVEN), "jumps of the model.*gamma model"),
    "slow states": (states(1, chance=1e-5), {"costs": COSTS, "policy": {"kind": "state-limit"}}, "longer --step"),
    "search of many values": (gammas(20), wear_plan(), "21 values.*policy.shared"),
    "search of many inspections": (gammas(4), wear_plan(interval=3e-4), "give a longer interval"),
    "wide levels": (gammas(), wear_plan(search={"preventive": [-1e300, 1e300]}), "Narrow it"),
    "hazard of many": (hazards(17), hazard_plan(), "16 components at most"),
    "endless hazard life": (hazards(8), hazard_plan("age", age=1e300), "too many to simulate"),
    "empty hazard grid": (hazards(1), hazard_plan(search={"limit": [0, 0, 5]}), "hold a positive value"),
    "negative hazard grid": (hazards(1), hazard_plan(search={"limit": [-5, -1]}), "hold a positive value"),
    "wide ages": (kijima(), repair_plan("age", search={"age": [1e-300, 1e300]}), "search.age"),
}


@pytest.mark.parametrize(("document", "own", "message"), REFUSED.values(), ids=REFUSED)
def test_endless_work_is_refused(document, own, message):
    with pytest.raises(InputError, match=message):
        cbmfit.optimize(document, own, jobs=1)


@pytest.mark.slow
def test_a_count_of_endless_repairs_is_refused():
    with pytest.raises(InputError, match="too many failures"):
        cbmfit.evaluate(kijima(), repair_plan("count", count=1e9), jobs=1)


@pytest.mark.slow
def test_too_many_searches_are_refused():
    with pytest.raises(InputError, match="longer STEP"):
        cbmfit.sensitivity(gammas(6), wear_plan(), vary="inspection=1:200:1", jobs=1)
    with pytest.raises(InputError, match="Name fewer in --policies"):
        cbmfit.optimize(gammas(12), wear_plan(), policies="all", jobs=1)


@pytest.mark.parametrize(
    ("document", "units", "message"),
    [
        (copula(1e-4), 1, "a forecast can follow 50,000 at most"),
        (levy(shape=5e4, scale=2e-5), 1, "gamma model"),
        (copula(1e-3), 400, "fewer units at a time"),
    ],
)
def test_endless_forecasts_are_refused(document, units, message):
    with pytest.raises(InputError, match=message):
        cbmfit.predict(document, readings(["c0", "c1"], units), failure_level=20, time="time", unit="unit", jobs=1)


def test_too_many_folds_are_refused():
    frame = pd.DataFrame({"unit": np.arange(101).repeat(3), "time": [0.0, 1.0, 2.0] * 101})
    frame["wear"] = frame.time * np.random.default_rng(0).uniform(0.9, 1.1, len(frame))
    with pytest.raises(InputError, match="--folds 100 or fewer"):
        cbmfit.backtest(frame, failure_level=1.5, kind="gamma", folds=10**9, time="time", unit="unit", jobs=1)


def test_components_that_fail_at_the_same_moment_are_costed():
    lives = mean_lives(setting_of(gammas(3, shape=1e14, scale=1e-14), wear_plan()), 0)
    assert lives == pytest.approx(20, rel=0.01)


def test_an_overwhelming_coupling_is_costed():
    document = coupled_model(FAST_GEARS, coupling=1e300, exponent=100, shape=1, scale=1)
    assert cbmfit.evaluate(document, wear_plan(**GIVEN), jobs=1).failure_probability > 0.4


def test_streams_of_few_lives_are_not_cut_off():
    """Steady lives of 1,400 inspections, of which a first run has room for two and a part."""
    own = wear_plan(interval=0.01, preventive=13.995, costs={"preventive": 14})
    setting = setting_of(gammas(shape=1e14, scale=1e-14), own)
    tallies = evaluator.simulate_precisely(setting, "threshold", setting.values(setting.plan.policy), 1, 1, 2.4e6)
    assert setting.prices.rate(tallies)[0] == pytest.approx(1.0, rel=1e-3)
    assert tallies[:, costs.STEPS, 0].sum() < 2.4e6


@pytest.mark.slow
def test_the_most_states_that_the_recursion_takes():
    own = {"costs": COSTS, "policy": {"kind": "state-limit", "interval": 2, "state": 2}}
    exact, simulated = (cbmfit.evaluate(states(5), own, method=how, jobs=1) for how in ("recursion", "simulation"))
    assert exact.cost_rate == pytest.approx(simulated.cost_rate, abs=4 * simulated.standard_error)


def test_a_hazard_search_stops_at_its_work(monkeypatch):
    document = hazards(1, chance=0.02, scale=500)
    exact = cbmfit.optimize(document, hazard_plan(), jobs=1)
    monkeypatch.setattr(search, "MOST_WORK", 1e5)
    assert cbmfit.optimize(document, hazard_plan(), jobs=1).cost_rate == pytest.approx(exact.cost_rate, rel=1e-3)


def test_a_fine_grid_finds_the_best_limit():
    free, fine = (
        cbmfit.optimize(hazards(1), hazard_plan(search=own), jobs=1) for own in ({}, {"limit": [0, 1e6, 1e-6]})
    )
    assert fine.cost_rate == pytest.approx(free.cost_rate, rel=1e-6)


def test_swapped_chances_get_a_warning():
    for replace_above, inspect_above in [(0.1, 0.5), (0.5, 0.1)]:
        own = wear_plan("self-inference", **GIVEN, replace_above=replace_above, inspect_above=inspect_above)
        assert ("swapped" in " ".join(plan_warnings(setting_of(gammas(), own)))) == (inspect_above > replace_above)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("document", "own", "intervals"),
    [(gammas(2), wear_plan("grouping"), [2, 3, 6]), (coupled_model(FAST_GEARS), gear_plan(), [2, 4, 6, 12])],
)
def test_grouping_and_rate_state_policies_keep_limits(document, own, intervals):
    result = cbmfit.optimize(document, own | {"limits": {"failure_probability": 0.01, "intervals": intervals}})
    every = result.policy["interval"]
    assert result.failure_probability <= 0.01
    assert set(every.values() if isinstance(every, dict) else [every]) <= set(intervals)
