"""The choice of the likelihood that suits a process family and its variant."""

from cbmfit.models.process.increments import WIENER
from cbmfit.models.process.likelihood import Likelihood
from cbmfit.models.process.model import Variant
from cbmfit.models.process.monotone import MonotoneLikelihood
from cbmfit.models.process.paths import Paths
from cbmfit.models.process.wiener import WienerLikelihood


def likelihood_for(paths: Paths, family: int, variant: Variant) -> Likelihood:
    """Return the likelihood of the paths under a Wiener, gamma or inverse Gaussian process."""
    return WienerLikelihood(paths, variant) if family == WIENER else MonotoneLikelihood(paths, family, variant)
