"""The ranking finds what was simulated, accounts for every candidate, and says when even the best is poor."""

import numpy as np
import pandas as pd
import pytest
from helpers import simulated
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import cbmfit
from cbmfit.estimators.process.fitter import Fitter

GAMMA, WIENER = {"shape": 0.8, "scale": 0.5}, {"drift": 0.5, "diffusion": 0.6}
PLAIN = {"trend": "linear", "log": False, "onset": False, "unit_variation": False}
BEARING = {"drift": 0.06, "diffusion": 0.05, "log": True, "start": 0.08, "noise_sd": 0.04}


@pytest.mark.parametrize(
    ("label", "truth"),
    [
        ("gamma", GAMMA),
        ("inverse-gaussian", {"drift": 0.5, "shape": 0.3}),
        ("wiener", WIENER),
        pytest.param("gamma + power trend", GAMMA | {"power": 1.4}, marks=pytest.mark.slow),
        ("gamma + unit variation", GAMMA | {"rate_sd": 0.6}),
        ("wiener + log + noise + onset", BEARING | {"onset": {"shape": 4.0, "scale": 25.0, "diffusion": 0.005}}),
    ],
)
def test_the_simulated_model_wins(label, truth):
    comparison = cbmfit.compare(simulated(label.split()[0], truth, units=8, readings=60, seed=1))
    assert comparison.rankings[0].rows[0].model == label
    assert not [warning for warning in comparison.warnings if "badly" in warning or "simulated lives" in warning]


def test_criteria_and_weights_follow_from_the_likelihoods():
    frame = simulated("gamma", GAMMA | {"start": 1.0}, units=5, readings=12)
    comparison = cbmfit.compare(frame)
    table = comparison.summary()
    ranked, left = table[table.reason == ""], table[table.reason != ""]
    assert len(table) == 3 * 2**4 + 1 == table.model.nunique()
    assert (ranked.observations == 55).all() and ranked.bic.is_monotonic_increasing and left.bic.isna().all()
    count = ranked.parameters.to_numpy(float)
    assert np.allclose(ranked.aic, 2 * count - 2 * ranked.log_likelihood)
    assert np.allclose(ranked.bic, np.log(55) * count - 2 * ranked.log_likelihood)
    for name in ("aic", "bic"):
        odds = np.exp((ranked[name].min() - ranked[name]) / 2)
        assert np.allclose(ranked[f"{name}_weight"], odds / odds.sum())
    assert comparison.best.fit.bic == ranked.bic.iloc[0]
    alone = cbmfit.fit("wiener", frame, log=True).fit.log_likelihood
    assert ranked.set_index("model").log_likelihood["wiener + log"] == pytest.approx(alone)


def test_a_variant_never_fits_worse_than_the_model_inside_it():
    rows = cbmfit.compare(simulated("wiener", WIENER | {"noise_sd": 0.5}, 6, 30), onset=False).rankings[0].rows
    found = {frozenset(row.model.split(" + ")): row.log_likelihood for row in rows}
    pairs = [(a, b) for a in found for b in found if a < b and "log" not in b - a]
    assert len(pairs) > 10
    assert all(found[larger] > found[smaller] - 0.05 for smaller, larger in pairs)


def test_what_does_not_apply_is_listed_with_its_reason():
    comparison = cbmfit.compare(simulated("wiener", WIENER, units=2, readings=30), onset=False, trend="linear")
    reasons = {each.model: each.reason for each in comparison.rankings[0].excluded}
    assert "moves both ways" in reasons["gamma"]
    assert "positive readings" in reasons["wiener + log"]
    assert "3 lives" in reasons["wiener + unit variation"]
    assert any("only 2 lives" in warning for warning in comparison.warnings)


def test_a_candidate_that_breaks_stops_no_other(monkeypatch):
    fit = Fitter._maximise
    monkeypatch.setattr(Fitter, "_maximise", lambda *given: 1 / 0 if given[1] == "wiener" else fit(*given))
    ranking = cbmfit.compare(simulated("gamma", GAMMA), **PLAIN).rankings[0]
    assert [row.model for row in ranking.rows] == ["gamma", "inverse-gaussian"]
    assert ranking.excluded[0].reason == "the fit failed (division by zero)"


def test_components_are_ranked_together_and_each_may_have_its_own_variant():
    frame = simulated("gamma", GAMMA, 8, 30).rename(columns={"wear": "gear1"})
    frame["gear2"] = simulated("gamma", {"shape": 0.1, "scale": 0.5, "power": 1.5}, 8, 30, seed=1).wear
    comparison = cbmfit.compare(frame, onset=False)
    together, first, second = (ranking.rows[0] for ranking in comparison.rankings[:3])
    assert (first.model, second.model) == ("gamma", "gamma + power trend")
    assert together.log_likelihood == pytest.approx(first.log_likelihood + second.log_likelihood)
    assert [part.power > 1.3 for part in comparison.best.components.values()] == [False, True]


def test_residual_tests_match_scipy_and_statsmodels():
    frame = simulated("wiener", WIENER, units=1, readings=200)
    found = cbmfit.compare(frame, noise="none", **PLAIN).to_dict()["diagnostics"]["wear"]
    scores = stats.zscore(np.diff(frame.wear))
    assert found["ks_statistic"] == pytest.approx(stats.kstest(scores, "norm").statistic, rel=1e-5)
    assert found["ljung_box_p_value"] == pytest.approx(acorr_ljungbox(scores, [20]).lb_pvalue.iloc[0], rel=1e-5)


def walks(rises):
    units, steps = np.indices(rises.shape)
    return pd.DataFrame({"unit": units.ravel(), "time": steps.ravel(), "wear": rises.cumsum(axis=1).ravel()})


def test_a_bad_fit_is_called_bad():
    random = np.random.default_rng(0)
    spiky = walks(1 + random.standard_t(2, (6, 200)))
    wavy = walks(1 + np.sin(np.arange(200) / 5) + random.normal(0, 0.5, (6, 200)))
    assert "not normal" in " ".join(cbmfit.compare(spiky, noise="none", **PLAIN).warnings)
    assert "correlated" in " ".join(cbmfit.compare(wavy, noise="none", **PLAIN).warnings)


def test_simulated_lives_that_are_unlike_the_observed_ones_are_called_so():
    frame = simulated("gamma", {"shape": 20.0, "scale": 0.02, "rate_sd": 0.6}, units=30, readings=100)
    frame = frame[frame.wear < 15]
    assert "simulated lives" in " ".join(cbmfit.compare(frame, **PLAIN).warnings)
    assert "simulated lives" not in " ".join(cbmfit.compare(frame, **PLAIN | {"unit_variation": True}).warnings)


def test_short_records_of_units_at_all_stages_suggest_no_failure_level(tmp_path):
    frame = simulated("gamma", GAMMA, units=30, readings=40)
    windows = frame[(frame.groupby("unit").cumcount() - frame.groupby("unit").ngroup()).between(0, 3)]
    analysis = cbmfit.analyze(windows, out=tmp_path, trend="linear", log=False, onset=False, unit_variation=False)
    assert "suggest no failure level" in repr(analysis)
    assert cbmfit.read_plan(tmp_path / "plan.toml").system.failure_level is None
