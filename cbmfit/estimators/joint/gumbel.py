"""The Gumbel copula that stands for a joint model's increments over a span (Li, section 5.3.2)."""

import math
from collections.abc import Sequence

import numpy as np

from cbmfit.core.kendall import tau
from cbmfit.core.progress import progress
from cbmfit.core.run import Run
from cbmfit.estimators.joint import goodness_of_fit as goodness
from cbmfit.estimators.joint.pseudo_likelihood import covariance, estimate
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.models.joint.base import FITTED, JointModel
from cbmfit.models.joint.copula import FAMILIES
from cbmfit.models.joint.family import pseudo_observations
from cbmfit.models.joint.levy import Approximation

GUMBEL = FAMILIES["gumbel"]
TESTED = 1000
"""The increments that the bootstrap test gets, which are fewer than are fitted, as enough reject any approximation."""
Pairs = Sequence[tuple[int, int]]


def approximations(
    model: JointModel, pairs: Pairs, spans: Sequence[float], replicates: int, run: Run
) -> tuple[Approximation, ...]:
    found, random = list[Approximation](), np.random.default_rng([run.seed, 2])
    for span in spans:
        sample = model.sample_increments(span, FITTED, random)
        for i, j in pairs:
            progress("Fitting the Gumbel approximation", len(found), len(spans) * len(pairs))
            rows = JointObservations((model.names[i], model.names[j]), sample[[i, j]])
            best, few = estimate(GUMBEL, rows.scores), pseudo_observations(rows.values[:, :TESTED])
            tested = GUMBEL, few, "mle", estimate(GUMBEL, few), replicates, run
            distance, p_value = goodness.ks_against(rows.scores, GUMBEL.sample(random, (2, FITTED), best.theta, 0.0))
            found.append(
                Approximation(
                    components=(model.names[i], model.names[j]),
                    span=span,
                    tau=tau(*rows.values),
                    theta=best.theta,
                    standard_error=best.theta * math.sqrt(covariance(GUMBEL, rows, "mle", best)[0, 0]),
                    p_value=goodness.bootstrap_p_value(*tested) if replicates else None,
                    ks_statistic=distance,
                    ks_p_value=p_value,
                )
            )
    progress("Fitting the Gumbel approximation", 1, 1)
    return tuple(found)
