"""One pass over exact readings gives the likelihood at every rate."""

import numpy as np
import pytest
from helpers import simulated

import cbmfit
from cbmfit.models.process.exact_readings import exact_log_likelihoods
from cbmfit.models.process.increments import GAMMA, INVERSE_GAUSSIAN, ProcessParameters
from cbmfit.models.process.model import Variant
from cbmfit.models.process.monotone import MonotoneLikelihood
from cbmfit.models.process.paths import make_paths


@pytest.mark.parametrize("family", [GAMMA, INVERSE_GAUSSIAN])
@pytest.mark.parametrize(("power", "digits"), [(1.0, 12), (1.4, 12), (1.4, 2)])
def test_all_rates_at_once_equal_each_rate_alone(family, power, digits):
    frame = simulated("gamma", {"shape": 0.5, "scale": 0.5}, units=4, readings=15, uneven=True)
    paths = make_paths(cbmfit.read_readings(frame.round({"wear": digits})).components["wear"], log=False)
    likelihood = MonotoneLikelihood(paths, family, Variant(onset=True))
    params = ProcessParameters(family, 1.0, 0.1, power, onset_shape=2.0, onset_scale=0.3, onset_diffusion=0.3)
    nodes, rates = likelihood.nodes, np.outer([0.2, 0.7, 1.0, 1.5, 6.0], [0.5, 1.0, 1.2, 2.0])
    prior = likelihood.log_prior(nodes, params)
    together = exact_log_likelihoods(params, likelihood.series, rates, nodes, prior)
    assert paths.rounded == (digits == 2)
    for row in range(len(rates)):
        alone = exact_log_likelihoods(params, likelihood.series, rates[row : row + 1], nodes, prior)
        for ours, theirs in zip(together, alone, strict=True):
            assert ours[row] == pytest.approx(theirs[0], rel=1e-4, abs=1e-4)
