"""The likelihoods of copulas, hazards and repairs against references in many digits, at extreme parameters."""

import math
from decimal import Decimal, localcontext
from itertools import product

import numpy as np
import pandas as pd
import pytest
from dense import log_integral
from scipy import stats

import cbmfit
from cbmfit.core.repair_log import RepairLog
from cbmfit.estimators.repair.profile_likelihood import ProfileLikelihood
from cbmfit.models.joint.copula import FAMILIES
from cbmfit.models.joint.family import Scores
from cbmfit.models.joint.tree import Node, nested_gumbel_density
from cbmfit.models.repair.damage import log_density


def mixed_derivative(distribution, u, digits):
    """The log density of a copula, by differences of its distribution function in many digits."""
    with localcontext(prec=digits):
        step = Decimal("1e-25")
        corners = product([0, 1], repeat=len(u))
        total = sum(
            (-1) ** (len(u) - sum(corner))
            * distribution([Decimal(x) * (1 + step * k) for x, k in zip(u, corner, strict=True)])
            for corner in corners
        )
        return float((total / math.prod(step * Decimal(x) for x in u)).ln())


def clayton(theta, u):
    return (sum(x**-theta for x in u) - len(u) + 1) ** (-1 / theta)


def gumbel(theta, u):
    return (-(sum((-x.ln()) ** theta for x in u) ** (1 / theta))).exp()


def frank(theta, u):
    return -(1 + math.prod((-theta * x).exp() - 1 for x in u) / ((-theta).exp() - 1) ** (len(u) - 1)).ln() / theta


def near_diagonal(count, tau):
    """Points from one far tail to the other, no further apart than this dependence puts them."""
    gaps = np.array([0.0, 3.0, -2.0])[:count, None] * (1 - abs(tau))
    u = np.exp(np.log([1e-12, 0.4, 1 - 1e-9]) * np.exp(gaps / 3))
    return np.array([u[0], 1 - u[1]]) if tau < 0 else u


@pytest.mark.parametrize("distribution", [clayton, gumbel, frank])
@pytest.mark.parametrize(("tau", "count"), [(1e-6, 3), (0.5, 3), (0.99, 3), (1e-6, 2), (0.999, 2)])
def test_archimedean_densities_in_the_tails(distribution, tau, count):
    family, u = FAMILIES[distribution.__name__], near_diagonal(count, tau)
    theta = family.from_tau(tau)
    digits = 160 + int(theta / 2.3 if distribution is frank else 0)
    wanted = [mixed_derivative(lambda x: distribution(Decimal(theta), x), point, digits) for point in u.T]
    assert family.density(Scores.of(u), 0.0)(theta) == pytest.approx(wanted, abs=1e-5)


def test_the_frank_density_of_opposed_pairs():
    u = near_diagonal(2, -0.99)
    wanted = [mixed_derivative(lambda x: frank(Decimal(-400), x), point, 400) for point in u.T]
    assert FAMILIES["frank"].density(Scores.of(u), 0.0)(-400.0) == pytest.approx(wanted, abs=1e-5)


@pytest.mark.parametrize(("theta", "df"), list(product([-0.499, 1e-9, 0.999998], [0.0, 2.0, 200.0])))
def test_elliptical_densities_in_the_tails(theta, df):
    u, matrix = near_diagonal(3, 0.99), np.full((3, 3), theta) + (1 - theta) * np.eye(3)
    margin = stats.t(df) if df else stats.norm()
    joint = stats.multivariate_t(shape=matrix, df=df) if df else stats.multivariate_normal(cov=matrix)
    wanted = joint.logpdf(margin.ppf(u).T) - margin.logpdf(margin.ppf(u)).sum(axis=0)
    found = FAMILIES["student" if df else "gaussian"].density(Scores.of(u), df)(theta)
    assert found == pytest.approx(wanted, abs=1e-5, rel=1e-7)


@pytest.mark.parametrize(("outer", "inner"), [(1.0, 1.0), (1.0, 1000.0), (1.000001, 3.0), (300.0, 1000.0)])
def test_the_nested_gumbel_density_that_ranks_a_levy_copula(outer, inner):
    def distribution(x):
        return gumbel(Decimal(outer), [gumbel(Decimal(inner), x[:2]), x[2]])

    u = near_diagonal(3, 1 - 1 / inner)
    wanted = [mixed_derivative(distribution, point, 160) for point in u.T]
    assert nested_gumbel_density(Node(outer, (Node(inner, (0, 1)), 2)), u) == pytest.approx(wanted, abs=1e-5)


def weibull_rows(rows, shape, scale):
    """Each row is a start, a stop, whether it ends in failure, and the log of its hazard ratio."""
    with localcontext(prec=60):
        shape, scale, total = Decimal(shape), Decimal(scale), 0
        for start, stop, failed, log_ratio in ([Decimal(each) for each in row] for row in rows):
            total += failed * ((shape / stop).ln() + shape * (stop / scale).ln() + log_ratio)
            total -= log_ratio.exp() * ((stop / scale) ** shape - (start / scale) ** shape)
        return float(total)


@pytest.mark.parametrize(("shape", "scale", "entry"), [(0.1, 1e-6, 0.0), (150, 1e9, 0.9), (2, 1, 0.5), (1, 1e12, 1e-9)])
def test_weibull_hazards_of_any_shape_and_size(shape, scale, entry):
    random = np.random.default_rng(0)
    load = 1e4 + random.normal(0, 1, 60)
    stop = scale * (entry**shape + random.exponential(np.exp(1e4 - load))) ** (1 / shape)
    frame = pd.DataFrame({"start": entry * scale, "stop": stop, "event": np.arange(60) % 5 > 0, "load": load - 9990})
    found = cbmfit.fit("hazard", frame.astype(float), event="event", columns="load")
    part = found.components["system"]
    rows = frame.assign(load=frame["load"] * part.coefficients["load"]).to_numpy(float)
    assert found.fit.log_likelihood == pytest.approx(weibull_rows(rows, part.shape, part.scale), abs=1e-6)


@pytest.mark.parametrize(("kind", "factor"), list(product([1, 2], [0.0, 1e-9, 0.5, 1.0])))
@pytest.mark.parametrize(("shape", "scale"), [(0.25, 1e-6), (60.0, 1e9)])
def test_kijima_logs_of_any_shape_and_size(kind, factor, shape, scale):
    ages = np.cumsum(scale * np.random.default_rng(1).weibull(shape, 30))
    codes = np.append(np.zeros(29, np.int64), RepairLog.END)
    log = RepairLog(ages, codes, np.array([0, 30]), ["unit"], np.zeros(1), 1e-12 * scale, "pump")
    profile, virtual, rows = ProfileLikelihood(log, kind), Decimal(0), []
    for gap, failed in zip(map(Decimal, log.gaps), log.failed.tolist(), strict=True):
        rows.append((virtual, virtual + gap, int(failed), 0))
        virtual = virtual + Decimal(factor) * gap if kind == 1 else Decimal(factor) * (virtual + gap)
    peak = profile(factor)
    wanted = weibull_rows(rows, peak.shape, float(profile.scale(peak.shape, peak.log_rate)))
    assert peak.value == pytest.approx(wanted, abs=1e-4)


@pytest.mark.parametrize(("shape", "count", "damage"), list(product([0.05, 3.0, 1e6], [1, 40], [1e-8, 1e-5, 0.9, 1e4])))
def test_gamma_wear_plus_damage_against_their_convolution(shape, count, damage):
    wear, harm = stats.gamma(shape, scale=1 / shape), stats.gamma(count, scale=damage)
    for x in (wear.ppf(0.5) + harm.ppf(0.5), wear.isf(1e-6) + harm.isf(1e-6)):
        logits = np.union1d(np.linspace(-700, 700, 7001), np.linspace(-30, 30, 60001))
        logits = np.union1d(logits, math.log(max(x - 1, 1e-9)) + np.linspace(-0.1, 0.1, 2001))
        first, second = x / (1 + np.exp(logits)), x / (1 + np.exp(-logits))
        wanted = log_integral(wear.logpdf(first) + harm.logpdf(second) + np.log(first / x) + np.log(second), logits)
        assert log_density(x, shape, 1 / shape, count, damage) == pytest.approx(wanted, abs=0.01)
