"""The ranges of the search, and the baselines that a saving is quoted against."""

import math

import numpy as np
import pandas as pd
import pytest
from helpers import LASER, model, plan
from scipy.special import gammainc
from scipy.stats import binom

import cbmfit
from cbmfit.policy.optimize import make_problem
from cbmfit.policy.solvers.wear import mean_lives

STATE_COSTS = {"inspection": 10, "preventive": 50, "corrective": 300, "downtime": 100}
NO_DOWNTIME = {"inspection": 5, "preventive": 100, "corrective": 400}


def ladder(rise, size=10):
    """Each step moves one state up with this probability."""
    matrix = (1 - rise) * np.eye(size + 1) + rise * np.eye(size + 1, k=1)
    matrix[-1, -1] = 1.0
    return matrix.tolist()


def states(rise, interval=1, **keys):
    part = {"thresholds": list(range(1, 11)), "transition": ladder(rise), **keys}
    return model("states", a=part) | {"interval": interval}


@pytest.mark.parametrize(("rise", "step"), [(0.1, 1), (0.5, 24), (0.01, 0.5)])
def test_the_search_for_a_model_of_states_spans_its_life(rise, step):
    found = cbmfit.optimize(states(rise, step), {"costs": STATE_COSTS, "policy": {"kind": "state-limit"}}, jobs=1)
    steps = np.arange(1, 20 / rise)
    failed = binom.sf(9, steps, rise)
    rates = (50 + 250 * failed + 100 * step * (np.cumsum(failed) - failed)) / (step * steps)
    assert found.baselines["periodic"].cost_rate == pytest.approx(rates.min(), rel=1e-3)
    assert not found.on_bound and not found.baselines["periodic"].on_bound


def test_the_range_follows_a_life_that_is_mostly_spent_in_an_early_age_band():
    document = states(0.001, later_transitions=[ladder(0.9)]) | {"age_bands": [400]}
    wanted = cbmfit.read_plan({"costs": STATE_COSTS, "policy": {"kind": "state-limit"}})
    assert mean_lives(make_problem(cbmfit.load_model(document), wanted), 0) == pytest.approx([410.7], rel=0.01)


def test_with_no_downtime_cost_the_periodic_baseline_keeps_the_machine_running():
    found = cbmfit.evaluate(model(), plan(costs=NO_DOWNTIME, interval=500, preventive=8))
    ages = np.arange(2000, 4900)
    rates = (400 - 300 * gammainc(LASER["shape"] * ages, 10 / LASER["scale"])) / ages
    periodic = found.baselines["periodic"]
    assert periodic.cost_rate == pytest.approx(rates.min(), rel=1e-3) and periodic.availability > 0.99
    assert periodic.saving == pytest.approx(1 - found.cost_rate / rates.min(), abs=1e-3)


def test_no_saving_is_quoted_against_a_schedule_that_has_no_best_interval():
    found = cbmfit.evaluate(model(), plan(costs=NO_DOWNTIME | {"corrective": 110}, interval=500, preventive=8))
    periodic = found.to_dict()["baselines"]["periodic"]
    assert periodic["saving"] is None and periodic["on_bound"] == {"interval": "upper"}
    assert periodic["availability"] > 0.9 and "No saving is quoted against periodic," in " ".join(str(found).split())
    assert found.baselines["run-to-failure"].saving < 0


@pytest.mark.parametrize("corrective", [400, 130])
def test_a_search_does_not_profit_from_free_downtime(corrective):
    found = cbmfit.optimize(model(), plan(costs=NO_DOWNTIME | {"corrective": corrective}), jobs=1)
    assert found.availability > 0.95 and not found.on_bound
    assert "best policy that keeps it running" in " ".join(found.warnings)


def test_a_policy_whose_best_is_never_to_look_claims_no_saving():
    wanted = plan(costs=NO_DOWNTIME | {"corrective": 100})
    readings = pd.DataFrame({"unit": 1, "time": [0, 500], "wear": [0, 1.0]})
    found = cbmfit.optimize(model(), wanted, jobs=1)
    assert all(math.isnan(each.saving) for each in found.baselines.values())
    for result in (
        found,
        cbmfit.sensitivity(model(), wanted, vary={"costs.inspection": [4]}, jobs=1),
        cbmfit.predict(model(), readings, plan=wanted, jobs=1),
    ):
        assert "has no best interval" in " ".join(result.warnings)


def test_a_given_policy_that_leaves_the_machine_down_claims_no_saving_and_wins_no_ranking():
    wanted = plan(costs=NO_DOWNTIME, interval=50_000, preventive=8)
    given = cbmfit.evaluate(model(), wanted)
    assert math.isnan(given.baselines["run-to-failure"].saving) and "leaves the system down" in " ".join(given.warnings)
    ranked = cbmfit.optimize(model(), wanted, policies="threshold,periodic", jobs=1)
    assert ranked.cost_rate > given.cost_rate and list(ranked.not_ranked) == ["threshold"]


def test_what_the_plan_shares_does_not_change_the_baselines():
    document = model(a={"shape": 1, "scale": 0.5}, b={"shape": 0.3, "scale": 0.5})
    costs = NO_DOWNTIME | {"downtime": 100}
    plain, shared = (
        cbmfit.evaluate(document, plan(costs=costs, interval=3, preventive=7, **keys), jobs=1).baselines
        for keys in ({}, {"shared": ["preventive"]})
    )
    assert plain == shared
