"""The likelihoods of wear against slow, dense references, at parameters far from the usual. All is simulated."""

from itertools import product

import dense
import numpy as np
import pandas as pd
import pytest
from helpers import coupled_model, coupled_step

import cbmfit
from cbmfit.core.readings import Life
from cbmfit.estimators.process.closed_form import ClosedFormLikelihood
from cbmfit.models.process.increments import GAMMA, INVERSE_GAUSSIAN, WIENER, ProcessParameters
from cbmfit.models.process.model import Variant
from cbmfit.models.process.onset import OnsetGrid
from cbmfit.models.process.paths import make_paths
from cbmfit.models.process.random_effects import integrate_over_rates
from cbmfit.models.process.stress import AccelerationFactor
from cbmfit.models.process.variants import likelihood_for

MONOTONE = GAMMA, INVERSE_GAUSSIAN
ONSET = {"onset_shape": 4.0, "onset_scale": 0.5, "onset_diffusion": 0.002}


def simulated_life(params, count, seed, stress=0.0, rate=None):
    """Ages up to 1, levels, and the factors that a stress puts on each step's mean and variance."""
    random = np.random.default_rng(seed)
    age = np.append(0, np.cumsum(random.uniform(0.5, 1.5, count - 1)))
    age, factors = age / age[-1], np.exp(np.outer([1, 2], random.uniform(-stress, stress, count)))
    onset, rate = params.onset_scale * random.weibull(params.onset_shape), rate or random.lognormal(0, params.rate_sd)
    if params.family != WIENER:
        onset = age[np.abs(age - onset).argmin()]
    stretches = np.diff(np.maximum(age - onset, 0) ** params.power) * factors[:, 1:]
    if params.family == WIENER:
        rises = random.normal(params.mean * rate * stretches[0], np.sqrt(params.variance * stretches[1]))
    else:
        worn = stretches[0] > 0
        rises = dense.increment(params, *np.where(worn, stretches, 1), rate).rvs(random_state=random) * worn
    rises += random.normal(0, params.onset_diffusion * np.sqrt(np.diff(np.minimum(age, onset))))
    return age, np.append(0, np.cumsum(rises)) + random.normal(0, params.noise_sd, count), factors


def prepared(params, age, wear, factors):
    paths = make_paths([Life("unit", age, wear)], log=False, sign=1.0)
    variant = Variant(False, params.noise_sd > 0, params.power != 1, params.onset_scale > 0, params.rate_sd > 0)
    return likelihood_for(paths, params.family, variant).with_acceleration(AccelerationFactor(*factors)), paths.scaled(
        params
    )


def computed(params, age, wear, factors):
    likelihood, scaled = prepared(params, age, wear, factors)
    likelihood.adapt_grids(scaled)
    return likelihood(scaled)


@pytest.mark.parametrize("rate_sd", [0.001, 0.3, 1.5, 3.0])
def test_the_mean_over_rates_is_right_for_one_peak_two_peaks_or_a_cliff(rate_sd):
    for best, sharpness in product([-30.0, -1e-4, 1e-6, 0.2, 1.0, 9.0, 50.0, 3e3], [0.01, 3.0, 12.0, 300.0, 1e7, 1e24]):
        curvature = sharpness / best**2
        wanted = dense.normal_over_rates(best, curvature, rate_sd)
        assert integrate_over_rates(best, curvature, rate_sd)[0] == pytest.approx(wanted, abs=0.01, rel=1e-5)


@pytest.mark.parametrize("seed", range(40))
def test_a_wiener_life_keeps_its_digits_at_any_parameters(seed):
    """The parameters are drawn over the whole range of the optimiser, with no regard to the readings."""
    random = np.random.default_rng(seed)
    age, wear, factors = simulated_life(ProcessParameters(WIENER, 1.0, 0.1), 9, seed, stress=3.0 * (seed % 2))
    mean, variance, noise, wander = 10 ** random.uniform([-6, -20, -8, -6], [6, 3, 1, 1])
    power, rate_sd = random.choice([0.03, 0.4, 1.0, 8.0]), random.choice([0.0, 0.01, 1.0, 3.0])
    params = ProcessParameters(WIENER, mean, variance, power, noise * random.integers(2), rate_sd, 2.0, 0.5, wander)
    likelihood, scaled = prepared(params, age, wear, factors)
    for reading, onset in [(-1, 0.0), (3, age[3:5].mean()), (7, age[7:9].mean())]:
        node = OnsetGrid.one_per_life(np.array([onset]), np.array([reading]))
        found = likelihood.evaluate(scaled, node).by_life[0] + likelihood.paths.log_jacobian
        assert found == pytest.approx(dense.wiener_given_onset(params, age, wear, onset, factors), abs=0.01, rel=1e-5)


@pytest.mark.parametrize(("power", "noise", "rate_sd"), list(product([0.3, 1.0, 3.0], [0.0, 0.001], [0.0, 1.0])))
def test_an_onset_that_is_sharper_than_its_nodes_is_integrated(power, noise, rate_sd):
    params = ProcessParameters(WIENER, 1.0, 4e-6, power, noise, rate_sd, **ONSET)
    age, wear, factors = simulated_life(params, 8, seed=1)
    assert computed(params, age, wear, factors) == pytest.approx(dense.wiener(params, age, wear), abs=0.08)


@pytest.mark.parametrize(("family", "noise"), [(WIENER, 0.0), (WIENER, 0.01), (GAMMA, 0.0), (INVERSE_GAUSSIAN, 0.01)])
@pytest.mark.parametrize(("shape", "stress", "changing"), [(0.3, 20.0, 0.0), (0.3, 20.0, 6.0), (100.0, 0.0, 0.3)])
def test_an_onset_on_a_clock_that_a_stress_speeds_or_all_but_stops(family, noise, shape, stress, changing):
    """A life on a very slow clock follows one on a very fast clock. The stress also changes within each life."""
    params = ProcessParameters(family, 1.0, 0.003, noise_sd=noise, **ONSET | {"onset_diffusion": 0.02})
    lives, random = [simulated_life(params, 6, seed) for seed in (1, 2)], np.random.default_rng(0)
    speeds = np.exp(np.array([[stress], [-stress]]) + random.uniform(-changing, changing, (2, 6)))
    params = params._replace(onset_shape=shape, onset_scale=0.7 * speeds[0].mean())
    paths = make_paths([Life("unit", age, wear) for age, wear, _ in lives], log=False, sign=1.0)
    likelihood = likelihood_for(paths, family, Variant(False, noise > 0, False, True, False))
    likelihood = likelihood.with_acceleration(AccelerationFactor(*np.ones((2, 12)), speeds.ravel()))
    likelihood.adapt_grids(paths.scaled(params))
    by_life = likelihood.evaluate(paths.scaled(params), likelihood.nodes).by_life + paths.log_jacobian / 2
    for (age, wear, factors), speed, found in zip(lives, speeds, by_life, strict=True):
        if family == WIENER:
            wanted = dense.wiener(params, age, wear, 2000, speed)
        elif noise:
            wanted = dense.noisy_monotone(params, age, wear, factors, per_sd=15, speed=speed)
        else:
            wanted = dense.exact_monotone(params, age, wear, factors, speed)
        assert found == pytest.approx(wanted, abs=0.1)


def test_a_steady_wear_after_an_onset_gives_back_its_small_diffusion():
    params = ProcessParameters(WIENER, 1.0, 1e-6, **ONSET | {"onset_diffusion": 0.001})
    lives = tuple(Life(str(seed), *simulated_life(params, 20, seed)[:2]) for seed in range(12))
    part = cbmfit.fit("wiener", cbmfit.Readings({"wear": lives}), onset=True, noise="none").components["wear"]
    assert (part.drift, part.diffusion, part.onset.diffusion) == pytest.approx((1.0, 0.001, 0.001), rel=0.2)


@pytest.mark.parametrize(("family", "variance"), list(product([WIENER, *MONOTONE], [1e-8, 1e-3, 0.3])))
def test_the_closed_forms_hold_far_from_their_maximum(family, variance):
    age, wear, factors = simulated_life(ProcessParameters(family, 1.0, variance), 8, seed=0)
    paths = make_paths([Life("unit", age, wear)], log=False, sign=1.0)
    for mean, factor in product([1e-3, 1.0, 1e3], [1e-2, 1.0, 1e8]):
        params = ProcessParameters(family, mean, variance * factor)
        if family == WIENER:
            wanted = dense.wiener_given_onset(params, age, wear, 0.0, factors)
        else:
            wanted = dense.exact_monotone(params, age, wear, factors)
        assert ClosedFormLikelihood(paths, family)(paths.scaled(params)) == pytest.approx(wanted, abs=1e-3, rel=1e-7)


@pytest.mark.parametrize(("family", "variance", "power"), list(product(MONOTONE, [1e-6, 0.002], [0.25, 1.0, 3.0])))
@pytest.mark.parametrize("onset", [{}, ONSET | {"onset_diffusion": 0.05}], ids=["at once", "onset"])
def test_exact_monotone_lives_far_from_the_median_rate(family, variance, power, onset):
    params = ProcessParameters(family, 1.0, variance, power, rate_sd=2.0, **onset)
    for rate, stress in [(0.02, 0.0), (8.0, 2.0)]:
        life = simulated_life(params, 10, seed=2, stress=stress, rate=rate)
        assert computed(params, *life) == pytest.approx(dense.exact_monotone(params, *life), abs=0.05)


@pytest.mark.parametrize(("family", "variance", "noise"), list(product(MONOTONE, [1e-6, 10.0], [0.001, 0.3])))
def test_noisy_monotone_lives_from_steady_wear_to_rare_jumps(family, variance, noise):
    for extras, stress in [({}, 2.0), ({"power": 3.0, **ONSET}, 0.0), ({"rate_sd": 1.0}, 0.0)]:
        params = ProcessParameters(family, 1.0, variance, noise_sd=noise, **extras)
        life = simulated_life(params, 4 if params.rate_sd else 7, seed=3, stress=stress)
        assert computed(params, *life) == pytest.approx(dense.noisy_monotone(params, *life, per_sd=30), abs=0.05)


@pytest.mark.parametrize(("family", "jump"), list(product(MONOTONE, [1.0, 2.0, 30.0])))
def test_a_jump_far_out_in_the_tail_costs_what_it_should(family, jump):
    """With slight noise, the likelihood is that of exact readings."""
    params = ProcessParameters(family, 1.0, 0.005, noise_sd=1e-4)
    age, wear, factors = simulated_life(params, 10, seed=4)
    wear[5:] += jump
    assert computed(params, age, wear, factors) == pytest.approx(
        dense.exact_monotone(params, age, wear, factors), abs=0.2
    )


@pytest.mark.parametrize(
    ("shape", "coupling", "exponent", "noise"),
    [
        (0.002, 0.05, 0.5, 0.01),
        (1e6, 0.05, 3.0, 0.01),
        (0.3, 5e4, 20.0, 1e-4),
        (2.0, 0.2, 1.0, 0.1),
        (2.0, 1e-9, 8.0, 1e-6),
    ],
)
def test_the_particle_filter_of_the_rate_state_model(shape, coupling, exponent, noise):
    part = {"shape": shape, "scale": 0.005 / shape, "coupling": coupling, "exponent": exponent, "noise_sd": noise}
    parts, random, levels = {"a": part, "b": part}, np.random.default_rng(5), [np.array([[0.4, 0.45]])]
    for _ in range(3):
        levels.append(levels[-1] + coupled_step(random, parts, levels[-1]))
    readings = random.normal(np.vstack(levels), noise)
    frame = pd.DataFrame({"time": range(4), "a": readings[:, 0], "b": readings[:, 1]})
    found = cbmfit.filter_levels(coupled_model(parts), frame, columns="a,b", particles=4000, jobs=1)
    assert found.log_likelihood == pytest.approx(dense.rate_state([part, part], readings), abs=0.15)


def test_the_thinned_bearings_get_the_likelihood_of_the_dense_reference(public_data):
    """Their last steps are so steep that a collapsed diffusion once passed for a likelihood of over a million."""
    readings = cbmfit.read_readings(public_data / "pronostia/thinned.csv")
    found = cbmfit.fit("wiener", readings, trend="power", onset=True, unit_variation=True, noise="none")
    part, params = found.components["rms_h"], found.components["rms_h"].process_parameters()
    assert 1000 < found.fit.log_likelihood < 1500 and part.diffusion > 0.01
    shortest = min(readings.components["rms_h"], key=lambda life: len(life.age))
    life = shortest.age, shortest.level, np.ones((2, len(shortest.age)))
    assert computed(params, *life) == pytest.approx(dense.wiener(params, *life[:2]), abs=0.1)
