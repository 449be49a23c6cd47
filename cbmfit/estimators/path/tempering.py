"""The power to which forecasts raise the likelihood of a unit's readings, chosen by cross-validation.

Real paths depart from the shape in ways that the model does not know, and a covariance that was learnt from few lives
is too narrow in most directions. Both make the readings seem to say more about a life's length than they do. So the
likelihood is tempered, as in generalised Bayesian inference. A power of 1 trusts it fully, and one near 0 leaves
little but the unit's age.
"""

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.path.filter import Records
from cbmfit.models.path.lengths import LengthPosterior, Prior, Survival, length_posterior
from cbmfit.models.path.parameters import PathShape

POWERS = np.array([1, 0.85, 0.7, 0.55, 0.4, 0.3, 0.2, 0.12, 0.07, 0.04, 0.02, 0.01])
SHARES = (0.2, 0.4, 0.6, 0.8, 0.92)
MOST_ROWS = 64
LEAST_DENSITY = 0.01
"""This is added to each density of log T, so that one freak life does not decide."""


def forecast_losses(shape: PathShape, prior: Prior, ages: list[Floats], wears: list[Floats], logs: Floats) -> Floats:
    """Return minus the log score of each of `POWERS`, over forecasts of lives whose lengths have these `logs`."""
    cuts = [
        (k, int(np.searchsorted(age, share * np.exp(logs[k]), "right")))
        for k, age in enumerate(ages)
        for share in SHARES
    ]
    if not (cuts := [(k, count) for k, count in dict.fromkeys(cuts) if count and ages[k][count - 1] > 0]):
        return np.zeros(len(POWERS))
    records = Records.of([ages[k][:n] for k, n in cuts], [wears[k][:n] for k, n in cuts], MOST_ROWS)
    now, truth = np.array([(ages[k][n - 1], logs[k]) for k, n in cuts]).T
    posterior = length_posterior(shape, prior, records, np.arange(len(cuts)), Survival(now))
    log_prior, losses = np.interp(posterior.logs, *prior), []
    for power in POWERS:
        tempered = LengthPosterior(posterior.logs, log_prior + power * (posterior.log_density - log_prior))
        at_truth = np.array([np.interp(t, x, y) for t, x, y in zip(truth, *tempered, strict=True)])
        losses.append(-np.logaddexp(at_truth - tempered.log_evidence(), np.log(LEAST_DENSITY)).sum())
    return np.array(losses)
