"""Copulas of rows and of increments: against statsmodels and plain formulas, and on samples of known copulas."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats
from thesis import COPULAS, as_readings, copula_pairs, copulas, pair_plan

import cbmfit
from cbmfit.estimators.joint.goodness_of_fit import cramer_von_mises, two_sample_ks
from cbmfit.models.joint.copula import FAMILIES
from cbmfit.models.joint.family import Scores

THETAS = {"clayton": 2.0, "gumbel": 2.0, "frank": 5.736283, "gaussian": 0.5**0.5, "student": 0.5**0.5}


def fit(values, **options):
    frame = pd.DataFrame(values, columns=list("abc")[: values.shape[1]])
    return cbmfit.fit("copula", frame, increments=False, columns=list(frame), **({"replicates": 0} | options))


def said(model):
    return " ".join(model.fit.warnings)


def library(name, theta, count=2):
    matrix = np.eye(count) * (1 - theta) + theta
    if name in ("gaussian", "student"):
        return copulas.GaussianCopula(matrix, count) if name == "gaussian" else copulas.StudentTCopula(matrix, 5, count)
    return type(COPULAS[name])(theta, count)


@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.parametrize("name", FAMILIES)
def test_densities_are_those_of_statsmodels(name, count):
    u = np.random.default_rng(0).uniform(0.02, 0.98, (count, 50))
    found = FAMILIES[name].density(Scores.of(u), 5.0)(THETAS[name])
    assert found == pytest.approx(np.log(library(name, THETAS[name], count).pdf(u.T)), abs=1e-8)


@pytest.mark.parametrize("name", FAMILIES)
def test_rosenblatts_transform_is_the_integral_of_the_density(name):
    family, v = FAMILIES[name], (np.arange(20_000) + 0.5) / 20_000
    for tau in (0.5, *[-0.4] * (family.min_tau(2) < 0)):
        theta = family.from_tau(tau)
        summed = np.cumsum(np.exp(family.density(Scores.of(np.array([0 * v + 0.3, v])), 5.0)(theta))) / len(v)
        found = family.rosenblatt(Scores.of(np.array([[0.3, 0.3], [0.2, 0.7]])), theta, 5.0)[1]
        assert [*found, 1] == pytest.approx(summed[[3999, 13_999, -1]], abs=1e-4)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(list(FAMILIES)), st.floats(-0.999, 0.999), st.integers(2, 4))
def test_at_any_tau_samples_have_it_and_their_density_is_finite(name, tau, count):
    family = FAMILIES[name]
    tau = tau if tau > family.min_tau(count) else abs(tau)
    theta = family.from_tau(tau)
    sample = family.sample(np.random.default_rng(0), (count, 3000), theta, 4.0)
    assert family.tau(theta) == pytest.approx(tau, abs=1e-5)
    assert stats.kendalltau(sample[0], sample[-1]).statistic == pytest.approx(tau, abs=0.05)
    scores = Scores.of(stats.rankdata(sample, axis=1) / 3001)
    assert np.isfinite(family.density(scores, 4.0)(theta)).all()
    assert np.abs(family.rosenblatt(scores, theta, 4.0) - 0.5).max() <= 0.5 + 1e-9


@pytest.mark.parametrize("method", ["mle", "tau"])
@pytest.mark.parametrize("name", FAMILIES)
def test_a_known_copula_comes_back_and_ranks_first(name, method):
    found = fit(copula_pairs(name, 3000), method=method)
    error = found.fit.standard_errors["dependence"]["theta"]
    assert found.family == name and abs(found.theta - THETAS[name]) < 3 * error < 0.12 * THETAS[name]
    assert [row.bic for row in found.fit.ranking] == sorted(row.bic for row in found.fit.ranking)
    tails = {"clayton": (2**-0.5, 0), "gumbel": (0, 2 - 2**0.5), "student": (0.35, 0.35)}.get(name, (0, 0))
    assert tuple(found.tail_dependence.values()) == pytest.approx(tails, abs=0.07 if name == "student" else 0.025)


@pytest.mark.parametrize(("theta", "df", "tail"), [(0.9, 4, 0.63), (0.5, 4, 0.25), (0, 2, 0.18), (-0.5, 2, 0.06)])
def test_students_tail_dependence_is_the_limit_of_the_conditional_probability(theta, df, tail):
    """By symmetry it is twice the limit of P(V < u | U = u) as u goes to 0."""
    limit = 2 * FAMILIES["student"].rosenblatt(Scores.of(np.full((2, 1), 1e-12)), theta, df)[1, 0]
    lower, upper = FAMILIES["student"].tails(theta, df)
    assert lower == upper == pytest.approx(limit, abs=1e-4) and round(lower, 2) == tail


@pytest.mark.parametrize("name", ["clayton", "gumbel", "frank", "gaussian"])
def test_the_maximum_is_that_of_statsmodels_density(name):
    u = stats.rankdata(copula_pairs("student", 400), axis=0) / 401
    bounds = (0.1, 0.95) if name == "gaussian" else (1.01, 12)
    best = optimize.minimize_scalar(lambda theta: -np.log(library(name, theta).pdf(u)).sum(), bounds=bounds)
    found = fit(u, family=name)
    assert (found.theta, found.fit.log_likelihood) == pytest.approx((best.x, -best.fun), rel=1e-4)


@pytest.mark.parametrize("method", ["mle", "tau"])
def test_standard_errors_are_the_scatter_of_the_estimates(method):
    fits = [fit(copula_pairs("clayton", 200, seed), family="clayton", method=method) for seed in range(50)]
    errors = [each.fit.standard_errors["dependence"]["theta"] for each in fits]
    assert np.mean(errors) == pytest.approx(np.std([each.theta for each in fits]), rel=0.25)


@pytest.mark.parametrize("count", [2, 3])
def test_the_statistic_is_the_double_sum_of_genest_remillard_and_beaudoin(count):
    e = np.random.default_rng(0).random((60, count)).round(1 if count == 2 else 5)
    double = np.prod(1 - np.maximum(e[:, None], e[None]), axis=2).sum()
    plain = 60 / 3**count - np.prod(1 - e**2, axis=1).sum() / 2 ** (count - 1) + double / 60
    assert cramer_von_mises(e.T.copy()) == pytest.approx(plain)


def test_the_ks_distance_is_the_largest_gap_over_quadrants():
    first, second = copula_pairs("gumbel", 80), copula_pairs("clayton", 120, 1)

    def gap(point):
        shares = [
            [np.all((sample - point) * signs > 0, axis=1).mean() for sample in (first, second)]
            for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1))
        ]
        return np.abs(np.diff(shares)).max()

    assert two_sample_ks(first.T, second.T)[0] == pytest.approx((max(map(gap, first)) + max(map(gap, second))) / 2)
    assert two_sample_ks(copula_pairs("gumbel", 5000).T, copula_pairs("clayton", 5000, 1).T)[1] < 0.001


def test_the_test_rejects_a_wrong_family_and_seldom_the_right_one():
    def p_values(family, sets):
        options = {"family": family, "replicates": 60}
        return [fit(copula_pairs("gumbel", 300, k), seed=k, **options).fit.p_value for k in range(sets)]

    assert max(p_values("clayton", 5)) < 0.05
    assert stats.kstest(p_values("gumbel", 25), "uniform").pvalue > 0.01


def test_the_number_of_cores_changes_no_p_value():
    rows = copula_pairs("frank", 3000)
    assert fit(rows, family="frank", replicates=60, jobs=1) == fit(rows, family="frank", replicates=60, jobs=2)


def test_negative_dependence_goes_to_the_families_that_can_hold_it():
    rows = copula_pairs("frank", 1000) * [1, -1]
    found = fit(rows)
    assert (found.family, set(found.fit.excluded)) == ("frank", {"clayton", "gumbel"})
    assert found.theta == pytest.approx(-fit(rows * [1, -1], family="frank").theta, rel=1e-4)
    with pytest.raises(cbmfit.InputError, match=r"negative.*These can: frank"):
        fit(rows, family="gumbel", method="tau")


@pytest.mark.parametrize("name", FAMILIES)
def test_independent_rows_are_called_so(name):
    found = fit(np.random.default_rng(3).random((400, 2)), family=name, replicates=25)
    low, high = found.fit.intervals["dependence"]["tau"]
    assert low <= 0 < high < 0.12 and "no dependence" in said(found) and 0 < found.fit.p_value < 1


@pytest.mark.parametrize("name", FAMILIES)
def test_nearly_perfect_dependence_is_fitted_and_perfect_dependence_refused(name):
    random = np.random.default_rng(0)
    rows = random.normal(size=(500, 1)) + 0.01 * random.normal(size=(500, 2))
    found = fit(rows, family=name)
    assert found.tau == pytest.approx(0.99, abs=0.012) and "nearly perfect" in said(found)
    json.dumps(found.to_dict(), allow_nan=False)
    with pytest.raises(cbmfit.InputError, match="function of the other"):
        fit(rows[:, [0, 0]] * [1, 2], family=name)


def test_ties_are_named_and_neither_fool_the_test_nor_the_interval():
    found = fit(np.floor(5 * copula_pairs("gumbel", 1500)), family="gumbel", replicates=50)
    low, high = found.fit.intervals["dependence"]["theta"]
    assert "tied" in said(found) and low < 2 < high and found.fit.p_value > 0.05


def test_rows_that_depend_on_each_other_void_the_test_and_widen_the_interval():
    rows = copula_pairs("gumbel", 200)
    repeated = np.repeat(rows, 5, axis=0) + np.random.default_rng(0).normal(0, 1e-6, (1000, 2))
    once, often = (fit(each, family="gumbel") for each in (rows, repeated))
    assert "not valid" in said(often) and "not valid" not in said(once)
    assert often.fit.standard_errors["dependence"]["tau"] > 0.7 * once.fit.standard_errors["dependence"]["tau"]


def test_one_theta_for_unlike_pairs_gets_a_warning():
    rows = np.column_stack([copula_pairs("gaussian", 500), np.random.default_rng(9).random(500)])
    assert "joins every pair alike" in said(fit(rows, family="gaussian"))


def test_a_copula_of_increments_keeps_its_margins_and_feeds_the_optimizer(tmp_path):
    u = copula_pairs("clayton", 1000).T
    increments = np.array([stats.gamma.ppf(u[0], 0.9, scale=5), stats.norm.ppf(u[1], 4, 3)])
    found = cbmfit.fit("copula", as_readings(increments, step=0.5), replicates=0, plot=tmp_path / "ranks.svg")
    first, second = found.components.values()
    assert (found.family, found.step) == ("clayton", 0.5) and "Observed ranks" in (tmp_path / "ranks.svg").read_text()
    assert (first.shape, first.scale, second.drift, second.diffusion) == pytest.approx((1.8, 5, 8, 18**0.5), rel=0.1)
    marginals = stats.gamma(first.shape / 2, scale=first.scale), stats.norm(second.drift / 2, second.diffusion / 2**0.5)
    uniforms = np.column_stack([marginal.cdf(own) for marginal, own in zip(marginals, increments, strict=True)])
    margins = sum(marginal.logpdf(own).sum() for marginal, own in zip(marginals, increments, strict=True))
    full = margins + library("clayton", found.theta).logpdf(uniforms).sum()
    assert found.fit.log_likelihood == pytest.approx(full, abs=0.01)
    drawn = cbmfit.simulate(found, units=4000, until=0.5).query("time > 0")
    assert stats.kendalltau(drawn.c1, drawn.c2).statistic == pytest.approx(found.tau, abs=0.025)
    assert (
        min(
            stats.kstest(drawn[name], marginal.cdf).pvalue
            for name, marginal in zip(found.names, marginals, strict=True)
        )
        > 0.001
    )
    with pytest.raises(cbmfit.InputError, match="multiple"):
        cbmfit.evaluate(found, pair_plan("threshold", interval=0.7, preventive=30))


def test_an_outlying_increment_leaves_the_likelihood_finite():
    increments = stats.norm.ppf(copula_pairs("student", 400).T, 2)
    increments[:, 7] = 500, -500
    for family in FAMILIES:
        assert np.isfinite(cbmfit.fit("copula", as_readings(increments), family=family, replicates=0).fit.bic)


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (copula_pairs("frank", 9), {}, "needs 10"),
        (copula_pairs("frank", 50) * [1, 0], {}, "nearly all tied"),
        (copula_pairs("frank", 50), {"family": "gumble"}, "Did you mean 'gumbel'"),
        (copula_pairs("frank", 50), {"method": "moments"}, "--method"),
        (copula_pairs("frank", 50), {"replicates": -1}, "--replicates"),
        (copula_pairs("frank", 50), {"log": True}, "does not apply"),
    ],
)
def test_what_cannot_be_fitted_is_refused(rows, options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        fit(rows, **options)


def test_a_copula_without_margins_cannot_be_costed():
    with pytest.raises(cbmfit.InputError, match="no margins"):
        cbmfit.evaluate(fit(copula_pairs("frank", 50)), pair_plan("threshold", interval=1, preventive=30))


def test_rows_are_read_as_people_save_them(tmp_path):
    frame = pd.DataFrame(copula_pairs("frank", 40).round(6), columns=["Öl", "Lager"])
    clean = cbmfit.fit("copula", frame, increments=False, replicates=0)
    text = frame.rename_axis("Nr").to_csv(sep=";", decimal=",")
    (tmp_path / "rows.csv").write_text(f"Messung\n\n{text}40;;0,5\n", encoding="cp1252")
    found = cbmfit.fit("copula", tmp_path / "rows.csv", increments=False, replicates=0)
    assert found.theta == clean.theta and "left out" in said(found)


@pytest.mark.parametrize(("shape", "offset", "unit"), [(0.07, 0, 1), (2, 100, -1e-3), (2, 1e6, 1)])
def test_tiny_increments_and_levels_near_a_round_number_keep_their_dependence(shape, offset, unit):
    frame = as_readings(stats.gamma.ppf(copula_pairs("gumbel", 400).T, shape))
    frame[["c1", "c2"]] = offset + unit * frame[["c1", "c2"]]
    found = cbmfit.fit("copula", frame, family="gumbel", replicates=0)
    assert found.tau == pytest.approx(0.5, abs=0.06) and found.components["c1"].shape == pytest.approx(shape, rel=0.2)
