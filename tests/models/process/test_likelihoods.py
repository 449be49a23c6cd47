"""Each reported log-likelihood against a slow, direct computation at the reported parameters, on the user's scale."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from helpers import increments, options_for, simulated
from scipy import optimize, stats
from scipy.special import logsumexp

import cbmfit

CORES = {
    "gamma": {"shape": 2.0, "scale": 0.25},
    "wiener": {"drift": 0.5, "diffusion": 0.3},
    "inverse-gaussian": {"drift": 0.5, "shape": 1.2},
}
ONSET = {"onset": {"shape": 4.0, "scale": 7.0, "diffusion": 0.03}}


def increment(kind, part, stretch, rate=1.0):
    if kind == "gamma":
        return stats.gamma(part["shape"] * stretch, scale=part["scale"] * rate)
    if kind == "wiener":
        return stats.norm(part["drift"] * rate * stretch, part["diffusion"] * np.sqrt(stretch))
    shape = part["shape"] * stretch**2
    return stats.invgauss(part["drift"] * rate * stretch / shape, scale=shape)


def rates(part, count=161):
    """A fine grid of rates, with the log of each one's probability."""
    if not part.get("rate_sd"):
        return np.ones(1), np.zeros(1)
    scores = np.linspace(-5, 5, count)
    return np.exp(part["rate_sd"] * scores), stats.norm.logpdf(scores) + np.log(scores[1] - scores[0])


def onsets(part, at, edges):
    if "onset" not in part:
        return [(0.0, 0.0)]
    survival = np.append(stats.weibull_min(part["onset"]["shape"], scale=part["onset"]["scale"]).sf(edges), 0)
    return list(zip(at, np.log(np.maximum(-np.diff(survival), 1e-300)), strict=True))


def dense_wiener(kind, part, time, wear):
    """The rises since the first reading are jointly normal, given the onset and the rate."""
    edges, (rate, weight), terms = np.linspace(0, time[-1], 500), rates(part), []
    for onset, prior in onsets(part, edges + edges[1] / 2, edges):
        clock = np.maximum(time - onset, 0) ** part.get("power", 1)
        spread = part["diffusion"] ** 2 * clock
        spread += part.get("onset", {}).get("diffusion", 0) ** 2 * np.minimum(time, onset)
        noise = part["noise_sd"] ** 2 * (1 + np.eye(len(time) - 1))
        factor = np.linalg.cholesky(np.minimum.outer(spread[1:], spread[1:]) - spread[0] + noise)
        errors = (wear[1:] - wear[0])[:, None] - part["drift"] * np.outer(clock[1:] - clock[0], rate)
        scores = np.linalg.solve(factor, errors)
        density = -0.5 * (scores**2 + np.log(2 * np.pi)).sum(axis=0) - np.log(np.diag(factor)).sum()
        terms.append(prior + logsumexp(density + weight))
    return logsumexp(terms)


def snapped(part, time):
    return onsets(part, time, np.concatenate([[0], (time[1:] + time[:-1]) / 2]))


def exact_monotone(kind, part, time, wear):
    (rate, weight), rises, terms = rates(part), np.diff(wear), []
    for onset, prior in snapped(part, time):
        worn = time[1:] > onset
        stretch = np.diff(np.maximum(time - onset, 0) ** part.get("power", 1))[worn]
        wander = part.get("onset", {}).get("diffusion", 1) * np.sqrt(np.diff(time)[~worn])
        density = increment(kind, part, stretch[:, None], rate).logpdf(rises[worn, None]).sum(axis=0)
        terms.append(prior + stats.norm.logpdf(rises[~worn], 0, wander).sum() + logsumexp(density + weight))
    return logsumexp(terms)


def particles(kind, part, time, wear, count=60_000):
    """A bootstrap filter, each particle with an onset and a rate of its own."""
    random, noise, total = np.random.default_rng(1), part["noise_sd"], 0.0
    at, priors = np.array(snapped(part, time)).T
    onset = random.choice(at, count, p=np.exp(priors - logsumexp(priors)))
    level, rate = random.normal(wear[0], noise, count), random.lognormal(0, part.get("rate_sd", 0), count)
    for before, now, reading in zip(time, time[1:], wear[1:], strict=False):
        stretch = np.diff(np.maximum([before - onset, now - onset], 0) ** part.get("power", 1), axis=0)[0]
        wander = part.get("onset", {}).get("diffusion", 0) * np.sqrt(now - before) * (now <= onset)
        level = level + increments(random, kind, part, stretch, rate) + random.normal(0, wander)
        weights = stats.norm.pdf(reading, level, noise)
        total += np.log(weights.mean())
        kept = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(count) + 0.5) / count)
        level, onset, rate = level[kept], onset[kept], rate[kept]
    return total


def direct(oracle, kind, part, frame):
    total = 0.0
    for _, life in frame.groupby("unit"):
        time, level = life["time"].to_numpy(), life["wear"].to_numpy()
        wear = (np.log(level) if part.get("log") else level) * (-1 if part.get("direction") == "falling" else 1)
        total += oracle(kind, part, time, wear) - (np.log(level[1:]).sum() if part.get("log") else 0)
    return total


def fitted(kind, extras, **design):
    truth = CORES[kind] | extras
    frame = simulated(kind, truth, **{"units": 4, "readings": 16, "uneven": True, "seed": 3} | design)
    found = cbmfit.fit(kind, frame, **options_for(truth))
    return frame, found.to_dict()["components"]["wear"], found.fit


@pytest.mark.parametrize("kind", CORES)
def test_a_plain_fit_is_the_maximum_that_scipy_finds(kind):
    frame, part, fit = fitted(kind, {})
    changes = frame.groupby("unit")[["time", "wear"]].diff().dropna()

    def loss(logs):
        candidate = dict(zip(CORES[kind], np.exp(logs), strict=True))
        return -increment(kind, candidate, changes["time"].to_numpy()).logpdf(changes["wear"]).sum()

    best = optimize.minimize(loss, [0, 0], method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-10})
    assert [part[name] for name in CORES[kind]] == pytest.approx(np.exp(best.x), rel=1e-5)
    assert (fit.log_likelihood, fit.parameters, fit.observations) == (pytest.approx(-best.fun), 2, 60)
    assert (fit.aic, fit.bic) == pytest.approx((4 + 2 * best.fun, 2 * np.log(60) + 2 * best.fun))


VARIANTS = {
    "log": {"log": True, "start": 2.0},
    "power": {"power": 1.4},
    "rate": {"rate_sd": 0.5},
    "onset": ONSET,
    "onset and rate": ONSET | {"rate_sd": 0.5},
    "onset and power": ONSET | {"power": 1.3},
}


@pytest.mark.parametrize("noise", [{}, {"noise_sd": 0.2}], ids=["exact", "noisy"])
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("first", [0, 3])
def test_wiener_variants_match_dense_normal_densities(variant, noise, first):
    frame, part, fit = fitted("wiener", VARIANTS[variant] | noise, first=first)
    tolerance = 0.3 if "onset" in variant else 0.01
    assert fit.log_likelihood == pytest.approx(direct(dense_wiener, "wiener", part, frame), abs=tolerance)


def test_a_noisy_wiener_fit_matches_filterpy():
    frame, part, fit = fitted("wiener", {"noise_sd": 0.3}, units=1, readings=200)
    kalman, total = KalmanFilter(dim_x=1, dim_z=1), 0.0
    kalman.x[:], kalman.H[:] = frame["wear"][0], 1
    kalman.P[:] = kalman.R[:] = part["noise_sd"] ** 2
    for step, reading in zip(np.diff(frame["time"]), frame["wear"][1:], strict=True):
        kalman.predict(u=part["drift"] * step, B=np.eye(1), Q=part["diffusion"] ** 2 * step)
        kalman.update(reading)
        total += kalman.log_likelihood
    assert fit.log_likelihood == pytest.approx(total, abs=1e-6)


@pytest.mark.parametrize("kind", ["gamma", "inverse-gaussian"])
@pytest.mark.parametrize("variant", [*VARIANTS, "falling"])
def test_monotone_variants_match_scipy_densities(kind, variant):
    frame, part, fit = fitted(kind, VARIANTS.get(variant, {"direction": "falling", "start": 20.0}))
    assert fit.log_likelihood == pytest.approx(direct(exact_monotone, kind, part, frame), abs=0.02)


@pytest.mark.parametrize("kind", ["gamma", "inverse-gaussian"])
@pytest.mark.parametrize("variant", ["plain", "log", "power", "rate", "onset", "onset and power"])
def test_noisy_monotone_variants_match_a_particle_filter(kind, variant):
    frame, part, fit = fitted(kind, VARIANTS.get(variant, {}) | {"noise_sd": 0.4}, units=3)
    assert fit.log_likelihood == pytest.approx(direct(particles, kind, part, frame), abs=0.15)


def test_rounded_readings_count_by_the_probability_of_their_rounded_difference():
    frame = simulated("gamma", {"shape": 0.5, "scale": 0.2}, units=5, readings=40).round({"wear": 1})
    found = cbmfit.fit("gamma", frame)
    rises = frame.groupby("unit")["wear"].diff().dropna().to_numpy()[:, None]
    gamma, within = increment("gamma", dict(found.components["wear"]), 1.0), (np.arange(4000) + 0.5) / 4000 * 0.1
    probabilities = (gamma.cdf(rises + 0.1 - within) - gamma.cdf(rises - within)).mean(axis=1)
    assert (rises == 0).mean() > 0.3
    assert found.fit.log_likelihood == pytest.approx(np.log(probabilities / 0.1).sum(), abs=0.01)
