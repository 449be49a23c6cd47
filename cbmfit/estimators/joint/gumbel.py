"""The Gumbel approximation of a joint model's increments over a span of time (Li, section 5.3.2).

The Gumbel copula `C(u, v) = exp(-((-log u)**theta + (-log v)**theta) ** (1 / theta))` is fitted to simulated increments
of each pair of components, and tested against them.
"""

import math
from collections.abc import Sequence

import numpy as np

from cbmfit.core.kendall import tau
from cbmfit.core.progress import progress
from cbmfit.core.run import Run
from cbmfit.estimators.joint import goodness_of_fit
from cbmfit.estimators.joint.pseudo_likelihood import estimate, sandwich_covariance
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.models.joint.base import FITTED, JointModel
from cbmfit.models.joint.copula import FAMILIES
from cbmfit.models.joint.family import pseudo_observations
from cbmfit.models.joint.levy import Approximation

GUMBEL = FAMILIES["gumbel"]
TESTED = 1000
"""How many increments the bootstrap test gets. It is fewer than are fitted, as enough reject any approximation."""


def approximations(
    model: JointModel, pairs: Sequence[tuple[int, int]], spans: Sequence[float], replicates: int, run: Run
) -> tuple[Approximation, ...]:
    """Return the fitted and tested Gumbel copula of each pair over each span."""
    results, random = list[Approximation](), np.random.default_rng([run.seed, 2])
    for span in spans:
        sample = model.sample_increments(span, FITTED, random)
        for i, j in pairs:
            progress("Fitting the Gumbel approximation", len(results), len(spans) * len(pairs))
            rows = JointObservations((model.names[i], model.names[j]), sample[[i, j]])
            fit, p_value = estimate(GUMBEL, rows.scores), None
            if replicates:
                few = pseudo_observations(rows.values[:, :TESTED])
                p_value = goodness_of_fit.bootstrap_p_value(estimate(GUMBEL, few), few, "mle", replicates, run)
            distance, ks_p_value = goodness_of_fit.ks_against(rows.scores, fit.draw(random, 2, FITTED))
            approximation = Approximation(
                components=(model.names[i], model.names[j]),
                span=span,
                tau=tau(*rows.values),
                theta=fit.theta,
                standard_error=fit.theta * math.sqrt(sandwich_covariance(fit, rows, "mle")[0, 0]),
                p_value=p_value,
                ks_statistic=distance,
                ks_p_value=ks_p_value,
            )
            results.append(approximation)
    progress("Fitting the Gumbel approximation", 1, 1)
    return tuple(results)
