"""The likelihood of failure interaction against slow, dense references, at parameters far from the usual."""

import math
from itertools import product

import numpy as np
import pytest
from dense import log_integral
from scipy import stats
from scipy.special import gammainc, gammaincc

from cbmfit.core.readings import Life
from cbmfit.estimators.repair.wear import MIN_PROBABILITY, WearLikelihood, WearParameters

TICK = 1e-4
LOGITS = np.union1d(np.linspace(-40, 40, 1601), np.linspace(-12, 12, 2401))
ENDINGS = "working", "worn out", "found failed", "together"


def probability(tail, gaps, shape, wear, count):
    """Of gamma wear plus `count` damages, below or above each gap, by a convolution on a grid."""
    gaps = np.asarray(gaps, float)[..., None]
    if not count or not wear.damage:
        return tail(shape, gaps[..., 0] / wear.scale)
    harm, rest = gaps / (1 + np.exp(-LOGITS)), gaps / (1 + np.exp(LOGITS))
    density = np.exp(count * np.log(harm / wear.damage) - harm / wear.damage - math.lgamma(count)) * rest / gaps
    beyond = gammaincc(count, gaps[..., 0] / wear.damage) if tail is gammaincc else 0.0
    return np.trapezoid(density * tail(shape, rest / wear.scale), LOGITS) + beyond


def end_probability(ending, gaps, wear, count):
    """Of a life that ends one unit of time after its last reading, and has survived `count` shocks since."""
    below, above = (probability(tail, gaps, wear.shape, wear, count) for tail in (gammainc, gammaincc))
    if ending in ("working", "found failed"):
        return below if ending == "working" else above

    falls = [
        probability(tail, gaps, wear.shape * (1 - 1e-6), wear, count)
        - probability(tail, gaps, wear.shape * (1 + 1e-6), wear, count)
        for tail in (gammainc, gammaincc)
    ]
    density = np.where(below < above, falls[0], -falls[1]) / 2e-6
    if ending == "worn out":
        return density
    return wear.lethal * below + (1 - wear.lethal) * struck(gaps, wear, count) + TICK * density


def struck(gaps, wear, count):
    """The probability that exactly `count` damages fit in what the wear leaves of each gap, which is Poisson."""
    if not wear.damage:
        return 0.0
    harm, rest = gaps[:, None] / (1 + np.exp(-LOGITS)), gaps[:, None] / (1 + np.exp(LOGITS))
    fits, rise = stats.poisson.pmf(count, harm / wear.damage), stats.gamma(wear.shape, scale=wear.scale)
    return np.trapezoid(fits * rise.pdf(rest) * harm * rest, LOGITS) / gaps + fits[:, -1] * rise.cdf(rest[:, -1])


def ended(ending, count, age, level):
    end = age[-1] + 1
    repairs = tuple(np.linspace(age[-1], end, count + 2)[1 : None if ending == "together" else -1])
    how = "end" if ending == "working" else "failure"
    life = Life("unit", np.array(age), np.array(level), ending=how, end_age=end, repairs=repairs)
    return WearLikelihood([life], 1.0, TICK)


def ages_before(ending):
    """A failure one whole step after the last reading was found then."""
    return [0.0, 1.0 if ending == "found failed" else 3.0]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("shape", [1e-4, 2.0, 1e3])
def test_the_end_of_a_life_from_one_far_tail_to_the_other(ending, shape):
    for count, damage in [(0, 1e-4), (0, 50.0), (2, 1e-4), (2, 0.3), (6, 50.0)]:
        likelihood, rise = ended(ending, count, ages_before(ending), [0.0, 1.0]), stats.gamma(shape, scale=1 / shape)
        gaps = np.array([max(rise.ppf(1e-18), 1e-3), 1.0, rise.isf(1e-6), rise.isf(1e-20) + 50 * count * damage])
        for lethal in (0.0, 0.999) if ending == "together" else (0.5,):
            wear = WearParameters(shape, 1 / shape, damage, lethal, math.nan, 0.0)
            found = [likelihood.terms(wear._replace(limit=1 + gap))[1][0] for gap in gaps]
            assert found == pytest.approx(
                np.log(end_probability(ending, gaps, wear, count) + MIN_PROBABILITY), abs=0.01
            )


def joint_normal(wear, age, level, shocks):
    """The log density of the readings given the first, and the mean and deviation of the last true level."""
    counts = np.searchsorted(shocks, age[1:])
    mean = wear.shape * wear.scale * age[1:] + wear.damage * counts
    variance = wear.shape * wear.scale**2 * age[1:] + wear.damage**2 * counts
    true = np.minimum.outer(variance, variance) + wear.noise**2
    read = true + wear.noise**2 * np.eye(len(mean))
    errors = level[1:] - level[0] - mean
    density = stats.multivariate_normal(cov=stats.Covariance.from_cholesky(np.linalg.cholesky(read))).logpdf(errors)
    gain = wear.noise**2 * np.linalg.inv(read)[-1]
    return density, level[-1] - gain @ errors, wear.noise * math.sqrt(1 - gain[-1])


def noisy_life(wear, seed):
    random = np.random.default_rng(seed)
    age = np.append(0, np.cumsum(random.uniform(0.1, 3, 7)))
    shocks = np.sort(random.uniform(0, age[-1], 5))
    rises = random.gamma(wear.shape * np.diff(age), wear.scale)
    rises += random.gamma(np.diff(np.searchsorted(shocks, age)), wear.damage)
    return age, random.normal(np.append(0, np.cumsum(rises)), wear.noise), shocks


@pytest.mark.parametrize(("shape", "noise"), list(product([1e-4, 2.0, 1e7], [1e-6, 0.1, 1e4])))
def test_the_kalman_filter_is_the_joint_normal_density_of_the_same_moments(shape, noise):
    for damage in (0.0, 1e-8, 30.0):
        wear = WearParameters(shape, 1 / shape, damage, 0.3, math.inf, noise)
        lives = [noisy_life(wear, seed) for seed in range(3)]
        systems = [Life("unit", age, -level, end_age=age[-1], repairs=tuple(shocks)) for age, level, shocks in lives]
        wanted = sum(joint_normal(wear, *life)[0] + len(life[2]) * math.log(0.7) for life in lives)
        assert WearLikelihood(systems, -1.0, TICK)(wear) == pytest.approx(wanted, abs=1e-3)


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize(("shape", "noise"), list(product([0.02, 2.0, 1e3], [1e-3, 0.3, 10.0])))
def test_the_end_of_a_noisy_life_is_averaged_over_its_true_level(ending, shape, noise):
    """The life was working at its last reading, so only the levels below the failure level count."""
    wear, age, level = WearParameters(shape, 1 / shape, 0.0, 0.1, math.nan, noise), ages_before(ending), [0.0, 1.0]
    _, mean, sd = joint_normal(wear, np.array(age), np.array(level), [])
    likelihood = ended(ending, 0, age, level)
    for gap in (-2 * sd if sd > 0.1 else 0.9, 1.0, 1.1 + 3 * sd):
        gaps = np.union1d(np.geomspace(1e-9, 3, 1000), np.abs(gap + sd * np.linspace(-9, 9, 1000)))
        ends = end_probability(ending, gaps, wear, 0)
        wanted = log_integral(np.log(ends + 1e-300) + stats.norm.logpdf(gaps, gap, sd), gaps)
        assert likelihood.terms(wear._replace(limit=mean + gap))[1][0] == pytest.approx(wanted, abs=0.05)
