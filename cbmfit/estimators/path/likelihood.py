"""The likelihood with which a path model is ranked, and its residuals.

Like a process's, it is the density of the readings after each life's first, on the user's scale. It takes no notice of
failures: each life's length is integrated out, as it would be for a unit that is still running.
"""

import numpy as np
from scipy.special import ndtri, stdtr

from cbmfit.core.readings import Floats
from cbmfit.estimators.path.fitter import PathFit
from cbmfit.models.path.filter import Records, filter_life
from cbmfit.models.path.lengths import Survival, length_posterior


def log_likelihood(fit: PathFit) -> float:
    records, prior = fit.records(), fit.life.distribution().tabulated()
    lives, starts = np.flatnonzero(np.diff(records.bounds) > 1), records.bounds[:-1]
    firsts = Records(records.age[starts], records.wear[starts], records.counts[starts], np.arange(len(starts) + 1))
    whole, first = (
        length_posterior(fit.shape, prior, rows, lives, Survival(np.zeros(len(lives)))).log_evidence().sum()
        for rows in (records, firsts)
    )
    jacobian = -sum(np.log(life.level[1:]).sum() for life in fit.alignment.lives) if fit.scale.log else 0.0
    return float(whole - first + jacobian)


def parameter_count(fit: PathFit) -> int:
    """Return the number of free parameters. A covariance from n lives has a rank of n at most."""
    size = len(fit.shape.curve)
    rank = min(len(fit.log_lives), size)
    curves = fit.curve.parameters or size * (2 if fit.shape.curve_slope.any() else 1)
    life = len(fit.life.point) + 3 * (len(fit.life.groups.weights) - 2)
    return curves + rank * size - rank * (rank - 1) // 2 + len(fit.noise_likelihood.point) + life


def residuals(fit: PathFit) -> Floats:
    """Return the normal score of each reading after a life's first, given those before it and the life's length."""
    records, size, progress, scores = fit.records(), len(fit.shape.curve) + 1, fit.shape.progress(), []
    for k, count in enumerate(np.diff(records.bounds)):
        steps = np.empty((count, 4))
        filter_life(fit.shape, progress, records, k, fit.log_lives[k], np.empty(size), np.empty((size, size)), steps)
        df, (_, spike, plain, spiked) = fit.shape.noise.tail_df + np.arange(count), steps.T
        tails = (1 - spike) * stdtr(df, -np.abs(plain)) + spike * stdtr(df, -np.abs(spiked))
        scores.append((-np.sign(plain) * ndtri(np.maximum(tails, 1e-300)))[1:])
    return np.concatenate(scores)
