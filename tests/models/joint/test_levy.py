"""Lévy copulas: the simulator against the thesis's series, and the fit and the ranking on increments from those."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats
from thesis import FOUR, GROUPS, LIKE, NESTED, as_readings, conditional_series, copula_pairs, frailty_series, levy_model

import cbmfit
from cbmfit.estimators.joint.goodness_of_fit import two_sample_ks
from cbmfit.models.joint.tree import Node, nested_gumbel_density

PLAIN = {"trend": "linear", "log": False, "onset": False, "unit_variation": False}


def drawn(document, count=8000, span=1.0):
    table = cbmfit.simulate(document, units=count, until=span, step=span).query("time > 0")
    return table[list(document["components"])].to_numpy().T


def series(count, margins=LIKE, theta=2.0, groups=None, seed=0, **options):
    return frailty_series(np.random.default_rng(seed), count, margins, theta, groups, **options)


def fit(frame, **options):
    return cbmfit.fit("levy-gamma", frame, replicates=0, **options)


def said(found):
    return " ".join(found.fit.warnings)


@pytest.mark.parametrize(("theta", "tau"), [(0, 0), (1, 0.48), (2, 0.69), (10, 0.92)])
def test_tau_over_one_unit_of_time(theta, tau):
    assert stats.kendalltau(*drawn(levy_model(theta=theta))).statistic == pytest.approx(tau, abs=0.015)


@pytest.mark.parametrize(("theta", "span"), [(0.05, 1), (0.3, 0.1), (2, 4), (500, 1)])
def test_margins_stay_gamma_however_weak_or_strong_the_dependence(theta, span):
    margins = [(0.2, 30), (1.8, 5), (12, 0.1)]
    for own, (shape, scale) in zip(drawn(levy_model(margins, theta), 20_000, span), margins, strict=True):
        margin = stats.gamma(shape * span, scale=scale)
        assert own.mean() == pytest.approx(margin.mean(), abs=3.5 * margin.std() / 20_000**0.5)
        for share in (0.75, 0.9, 0.99):
            assert np.mean(own < margin.ppf(share)) == pytest.approx(
                share, abs=4 * (share * (1 - share) / 20_000) ** 0.5
            )


def test_increments_have_the_distribution_of_algorithms_1_to_3():
    first = conditional_series(np.random.default_rng(0), 5000, LIKE, 2.0)
    for document, reference in (
        (levy_model(), first),
        (levy_model(), series(5000)),
        (NESTED, series(5000, FOUR, 1, GROUPS)),
    ):
        own = drawn(document)
        assert two_sample_ks(own, reference)[1] > 0.005
        for pair in map(list, combinations(range(len(own)), 2)):
            assert stats.kendalltau(*own[pair])[0] == pytest.approx(stats.kendalltau(*reference[pair])[0], abs=0.025)


def test_the_nested_gumbel_density_is_the_mixed_derivative_of_its_copula():
    def copula(u):
        x = -np.log(u)
        return np.exp(-(((x[0] ** 3 + x[2] ** 3) ** (1.5 / 3) + x[1] ** 1.5) ** (1 / 1.5)))

    u, corners = np.random.default_rng(0).uniform(0.2, 0.8, (3, 5)), np.array(list(np.ndindex(2, 2, 2))) * 2 - 1
    slope = sum(corner.prod() * copula(u + 1e-3 * corner[:, None]) for corner in corners) / 8e-9
    assert np.exp(nested_gumbel_density(Node(1.5, (Node(3.0, (0, 2)), 1)), u)) == pytest.approx(slope, rel=1e-3)


@pytest.mark.parametrize(("theta", "step"), [(0.5, 1), (2, 0.1), (5, 1)])
def test_theta_comes_back_from_2000_increments(theta, step):
    found = fit(as_readings(series(2000, theta=theta, span=step), step=step))
    low, high = found.fit.intervals["dependence"]["theta"]
    assert low < theta < high and (low, high) == pytest.approx((theta, theta), rel=0.2)
    assert found.dependence.theta == pytest.approx(theta, rel=0.15)
    assert [(part.shape, part.scale) for part in found.components.values()] == pytest.approx(np.array(LIKE), rel=0.2)


def test_uneven_steps_and_gaps_in_one_component_do_not_bias_theta():
    frame = as_readings(series(6000, span=0.5), step=0.5).sample(frac=0.45, random_state=0).sort_index()
    frame.loc[frame.index[::10], "c2"] = np.nan
    found = fit(frame)
    assert found.dependence.theta == pytest.approx(2, rel=0.12) and "do not span the same times" in said(found)


def test_the_nesting_is_found_or_taken_from_the_user():
    frame = as_readings(series(2000, FOUR, 1.0, GROUPS))[["unit", "time", "c3", "c1", "c4", "c2"]]
    found = fit(frame)
    groups = {frozenset(group.components): group.theta for group in found.dependence.groups}
    assert groups == pytest.approx({frozenset(["c1", "c2"]): 1.5, frozenset(["c3", "c4"]): 2}, rel=0.15)
    assert found.dependence.theta == pytest.approx(1, rel=0.15)
    told = fit(frame, groups="C3,c4")
    assert [group.components for group in told.dependence.groups] == [("c3", "c4")]
    assert "The data show the groups" in said(told) and told.fit.bic > found.fit.bic


def test_no_group_is_found_where_there_is_none_and_a_false_one_is_dissolved():
    frame = as_readings(series(600, [(0.3, 5), (1.8, 5), (2.4, 1)], 1.0))
    assert not fit(frame).dependence.groups
    told = fit(as_readings(series(600, FOUR[:3], 1.0, {(0, 1): 3})), groups=[["c2", "c3"]])
    assert not told.dependence.groups and "dissolved" in said(told)


def test_independent_increments_give_a_theta_near_zero():
    found = fit(as_readings(np.random.default_rng(1).gamma(1.5, 5, (2, 600))))
    assert found.fit.intervals["dependence"]["theta"][0] == 0 and found.dependence.theta < 0.2
    assert "no dependence" in said(found)


def test_noise_is_allowed_for_and_called_unreliable():
    frame = as_readings(series(600))
    frame[["c1", "c2"]] += np.random.default_rng(0).normal(0, 4, (len(frame), 2))
    found = fit(frame)
    low, high = found.fit.intervals["dependence"]["theta"]
    assert "theta is unreliable" in said(found) and low == 0 and high > 2 and found.dependence.theta > 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "c1"}, "two components or more"),
        ({"groups": "c1"}, "two components or more"),
        ({"groups": "c1,c9"}, "no component"),
        ({"groups": "c1,c2;c2,c3"}, "overlap"),
        ({"family": "gumbel"}, "does not apply"),
    ],
)
def test_what_cannot_be_fitted_is_refused(options, message):
    with pytest.raises(cbmfit.InputError, match=message):
        fit(as_readings(series(100, FOUR[:3])), **options)


def test_increments_that_move_against_each_other_are_refused():
    increments = stats.gamma.ppf(np.abs(copula_pairs("frank", 200) - [0, 1]).T, 2)
    with pytest.raises(cbmfit.InputError, match="against each other"):
        fit(as_readings(increments))


@pytest.mark.parametrize(
    ("dependence", "message"),
    [
        ({"theta": -1}, "theta"),
        ({"theta": 2, "groups": [{"theta": 1, "components": ["c1", "c2"]}]}, "cannot be less"),
        ({"theta": 1, "groups": [{"theta": 2, "components": ["c1", "c5"]}]}, "no component"),
        ({"theta": 1, "groups": [{"theta": 2, "components": ["c1", n]} for n in ("c2", "c3")]}, "two groups"),
    ],
)
def test_a_broken_nesting_is_refused(dependence, message):
    with pytest.raises(cbmfit.InputError, match=message):
        cbmfit.load_model(NESTED | {"dependence": dependence})


def test_the_gumbel_approximation_is_the_fit_to_the_series():
    table = cbmfit.gumbel_approximation(levy_model(), spans=[0.2, 2], replicates=25)
    for span, theta, p_value in table[["span", "theta", "p_value"]].to_numpy():
        frame = as_readings(series(5000, span=span))
        assert theta == pytest.approx(cbmfit.fit("copula", frame, family="gumbel", replicates=0).theta, rel=0.05)
        assert 0 < p_value < 1


def test_the_ranking_finds_shared_jumps_and_keeps_the_pseudo_likelihoods_apart(tmp_path):
    found = cbmfit.compare(as_readings(series(300)), report=tmp_path / "report.html", **PLAIN)
    main, *_, families = found.rankings
    assert found.best.kind == main.rows[0].kind == "levy-gamma" and main.rows[0].approximate
    assert found.best.fit.bic == main.rows[0].bic and {row.observations for row in main.rows} == {600}
    assert {row.kind for row in main.rows} >= {"copula", "rate-state", "gamma"}
    assert {row.observations for row in families.rows} == {300} and families.rows[0].model == "gumbel"
    report = (tmp_path / "report.html").read_text()
    assert "same moments?" in report and "cross-talk" in report and "wearing independently" not in report


@pytest.mark.slow
def test_the_ranking_takes_a_copula_of_another_shape_and_none_where_there_is_none():
    frame = as_readings(stats.gamma.ppf(copula_pairs("clayton", 300).T, 2))
    assert cbmfit.compare(frame, **PLAIN).best.family == "clayton"
    frame["c2"] = np.roll(frame.c2.to_numpy().reshape(20, -1), 1, axis=0).ravel()
    found = cbmfit.compare(frame, **PLAIN)
    assert found.best.kind == "gamma" and found.to_dict()["together"]["model"] is None
    assert "do not move together" in str(found) and "ross-talk" not in " ".join(found.warnings)


@pytest.mark.slow
def test_a_joint_model_with_far_worse_margins_leads_the_ranking_but_is_not_used():
    frame = as_readings(series(300, theta=5.0))
    frame[["c1", "c2"]] *= np.random.default_rng(0).lognormal(0, 0.6, 20)[frame.unit, None]
    found = cbmfit.compare(frame, **(PLAIN | {"unit_variation": None}))
    assert found.rankings[0].rows[0].kind in ("copula", "levy-gamma") and found.best.kind == "gamma"
    assert all(any(words in warning for warning in found.warnings) for words in ("far worse", "leaves it out"))


def test_a_component_that_is_a_multiple_of_another_is_not_called_independent():
    frame = as_readings(series(100))
    found = cbmfit.compare(frame.assign(c2=2 * frame.c1), **PLAIN)
    assert "'c1' and 'c2' move together" in " ".join(found.warnings)
    assert any("follow exactly" in each.reason for each in found.rankings[0].excluded)
