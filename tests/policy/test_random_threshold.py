"""Policies, forecasts and reports for models that fail at no fixed level."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import FAST_GEARS, coupled_model, model
from scipy.stats import gamma, invgauss, kstest
from thresholds import WEAR, gain_at_failure, run_to_thresholds, threshold_model

import cbmfit
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Life
from cbmfit.models.base import Model
from cbmfit.models.sampling import sample_lives
from cbmfit.selection.lives import check_failures

COSTS = {"inspection": 1, "preventive": 100, "corrective": 600, "downtime": 20}
PLAIN = {"log": False, "onset": False, "unit_variation": False, "trend": "linear"}
PAIR = model(a=WEAR, b=WEAR)
GRID = (np.arange(4000) + 0.5) / 4000


def no_level(kind="threshold", system=None, **values):
    return {"system": system or {}, "costs": COSTS, "policy": {"kind": kind, **values}}


def test_the_cost_is_that_of_a_plain_simulation():
    random, lives, ticks = np.random.default_rng(0), 60_000, 20
    thresholds, wear = gain_at_failure(20, 0.25).rvs(lives, random_state=random), np.zeros(lives)
    cost, time, failures = 0.0, 0.0, 0
    while len(wear):
        for _ in range(ticks):
            down = np.mean([wear >= thresholds, (wear := wear + random.gamma(0.4, 0.25, len(wear))) >= thresholds], 0)
            cost += COSTS["downtime"] * down.sum() * 2 / ticks
        failed, ended = wear >= thresholds, wear >= np.minimum(thresholds, 10)
        cost += len(wear) + 600 * failed.sum() + 100 * (ended & ~failed).sum()
        time, failures, wear, thresholds = (
            time + 2 * len(wear),
            failures + failed.sum(),
            wear[~ended],
            thresholds[~ended],
        )
    found = cbmfit.evaluate(threshold_model(), no_level(interval=2, preventive=10))
    assert found.method == "simulation" and found.cost_rate == pytest.approx(cost / time, rel=0.015)
    assert found.failure_probability == pytest.approx(failures / lives, rel=0.06)


def test_a_level_that_is_given_or_learnt_as_fixed_keeps_the_recursion():
    given = no_level(system={"failure_level": 20}, interval=2, preventive=16)
    plain, held = cbmfit.evaluate(model(wear=WEAR), given), cbmfit.evaluate(threshold_model(), given)
    fixed = cbmfit.evaluate(threshold_model(spread=0.0), no_level(interval=2, preventive=16))
    assert plain.cost_rate == held.cost_rate == fixed.cost_rate and fixed.method == "recursion"
    assert any("fails at no fixed level" in text and "Leave it out" in text for text in held.warnings)
    assert any("fails at about 10" in text for text in cbmfit.evaluate(threshold_model(10.0, 0.0), given).warnings)


def test_scatter_makes_the_best_policy_replace_earlier_and_cost_more():
    found = cbmfit.sensitivity(threshold_model(), no_level(interval=2), vary={"failure.spread": [0, 0.1]})
    fixed, narrow = found.rows
    assert fixed["policy"]["preventive"] > narrow["policy"]["preventive"] > found.policy["preventive"]
    assert fixed["cost_rate"] < narrow["cost_rate"] < found.cost_rate


@pytest.mark.parametrize("kind", ["optimal", "risk-limit", "self-inference"])
def test_a_rule_that_needs_a_fixed_level_is_refused(kind):
    with pytest.raises(cbmfit.InputError, match=r"needs a fixed failure level.*the threshold policy"):
        cbmfit.optimize(threshold_model(), no_level(kind, interval=2))


def test_the_recursion_is_refused():
    with pytest.raises(cbmfit.InputError, match=r"fails at no fixed level\. Use --method simulation"):
        cbmfit.evaluate(threshold_model(), no_level(interval=2, preventive=10), method="recursion")


@pytest.mark.parametrize(
    "document",
    [
        PAIR,
        PAIR | {"kind": "copula", "family": "gumbel", "theta": 2.0, "step": 0.5},
        PAIR | {"kind": "levy-gamma", "dependence": {"theta": 1.0}},
        coupled_model({"a": FAST_GEARS["gear1"], "b": FAST_GEARS["gear2"]}),
    ],
    ids=lambda document: document["kind"],
)
def test_every_family_lives_as_under_a_mixture_of_fixed_levels(document):
    level = 0.6 if document["kind"] == "rate-state" else 8.0
    loaded = cbmfit.load_model(document | {"failure": {"a": {"median": level, "spread": 0.3}}})
    levels = gain_at_failure(level, 0.3).ppf((np.arange(25) + 0.5) / 25)
    for dynamics_at in (lambda x: loaded.dynamics([x, 1.3 * level]), lambda x: loaded.marginal_dynamics("a", x)):
        mixture = np.concatenate([sample_lives(dynamics_at(x), 200, seed_key(k)) for k, x in enumerate(levels)])
        drawn = sample_lives(dynamics_at(np.nan), 5000, seed_key(99))
        assert kstest(drawn, mixture).statistic < 0.035


def test_the_levels_at_failure_are_those_that_simulation_finds():
    loaded = cbmfit.load_model(threshold_model(-20.0, kind="wiener", part={"drift": -1.0, "diffusion": 0.5}))
    exact = loaded.levels_at_failure("wear", [0.05, 0.5, 0.95])
    assert -exact == pytest.approx(gain_at_failure(20, 0.25).ppf([0.05, 0.5, 0.95]))
    assert Model.levels_at_failure(loaded, "wear", [0.05, 0.5, 0.95]) == pytest.approx(exact, rel=0.05)


def thresholds_beyond(level):
    law = gain_at_failure(20, 0.25)
    return law.isf(law.sf(level) * GRID)


@pytest.mark.parametrize("level", [5.0, 24.0, 36.0])
def test_a_forecast_is_conditional_on_survival(level):
    readings = pd.DataFrame({"unit": ["a"], "time": [level], "wear": [level]})
    (unit,) = cbmfit.predict(threshold_model(), readings, horizon=2).units
    life = unit["remaining_life"]
    assert unit["status"] == "running" and any("nearly all lives" in text for text in unit["warnings"]) == (level > 31)
    for key, share in ("lower", 0.05), ("median", 0.5), ("upper", 0.95):
        exact = gamma.sf(thresholds_beyond(level) - level, 4 * life[key], scale=0.25).mean()
        assert exact == pytest.approx(share, abs=0.025)


def test_a_threshold_lies_above_the_highest_level_that_was_survived():
    levels = [0, 8, 16, 24, 24, 24, 20, 17]
    readings = pd.DataFrame({"unit": "a", "time": np.arange(8) * 4.0, "wear": levels})
    document = threshold_model(kind="wiener", part={"drift": 1.0, "diffusion": 2.0})
    (unit,) = cbmfit.predict(document, readings).units
    gaps = thresholds_beyond(24) - 17
    shapes = gaps**2 / 4
    assert invgauss.cdf(unit["remaining_life"]["median"], gaps / shapes, scale=shapes).mean() == pytest.approx(
        0.5, abs=0.025
    )


def test_only_the_components_without_learnt_failures_need_a_level():
    document = PAIR | {"failure": {"a": {"median": 20.0, "spread": 0.25}}}
    readings = pd.DataFrame({"unit": ["x"], "time": [5], "a": [5.0], "b": [5.0]})
    with pytest.raises(cbmfit.InputError, match="has learnt none for b"):
        cbmfit.predict(document, readings)
    with pytest.raises(cbmfit.InputError, match="has no value for b"):
        cbmfit.evaluate(document, no_level(interval=2, preventive=10))
    by_flag = cbmfit.predict(document, readings, failure_level={"b": 1000})
    alone = cbmfit.predict(threshold_model(), readings.rename(columns={"a": "wear"}), columns="wear")
    assert by_flag.units[0]["remaining_life"]["median"] == pytest.approx(
        alone.units[0]["remaining_life"]["median"], 0.04
    )


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        ({"waer": {"median": 20.0}}, "Did you mean 'wear'"),
        ({"wear": {"median": 20.0, "spread": 5.0}}, "failure.wear.spread"),
        ({"wear": {"median": -1.0, "spread": 0.2}}, "does not wear towards"),
    ],
)
def test_a_mistyped_threshold_is_refused(failure, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.evaluate(model(wear=WEAR) | {"failure": failure}, no_level(interval=2, preventive=10))


def test_simulate_without_a_level_runs_on():
    options = {"units": 3, "until": 60, "step": 5}
    assert cbmfit.simulate(threshold_model(), **options).equals(cbmfit.simulate(model(wear=WEAR), **options))


def test_analyze_leaves_the_level_out_of_its_plan_and_decides_without_one(tmp_path):
    readings, events = run_to_thresholds(12)
    options = {"events": events, "select": "bic", **PLAIN}
    first = cbmfit.analyze(readings, out=tmp_path, **options)
    text = (tmp_path / "plan.toml").read_text()
    assert "failure_level" not in tomllib.loads(text)["system"] and "# failure_level = " in text
    check = first.comparison.diagnostics["wear"].lives
    assert check.to_failure and sorted(check.observed) == sorted(events.time) and check.fault() is None
    assert "fails at a median level of" in first.files["report.html"].read_text()

    found = cbmfit.analyze(readings, plan=no_level(interval=2), objective="estimate", **options).policy
    truth = cbmfit.evaluate(threshold_model(), no_level(), policy=found.policy)
    assert found.cost_interval[0] < truth.cost_rate < found.cost_interval[1]
    with pytest.raises(cbmfit.InputError, match="--ends-in-failure"):
        cbmfit.analyze(readings, plan=no_level())


def test_failures_that_are_found_at_sparse_readings_do_not_fault_the_true_model():
    random, lives = np.random.default_rng(0), []
    for unit, threshold in enumerate(gain_at_failure(20, 0.1).rvs(100, random_state=random)):
        wear = np.append(0.0, random.gamma(4 * 4, 0.25, 20).cumsum())
        wear = wear[: np.argmax(wear >= threshold) + 1]
        lives.append(Life(str(unit), 4.0 * np.arange(len(wear)), wear, ending="failure"))
    assert check_failures(cbmfit.load_model(threshold_model(spread=0.1)), "wear", lives, 0).fault() is None
    assert "fails at a median age" in check_failures(cbmfit.load_model(threshold_model(14.0)), "wear", lives, 0).fault()
