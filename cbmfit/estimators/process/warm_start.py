"""Fits that start from a fit of the same process to other lives: to more of them, or to a sample."""

from dataclasses import replace

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.estimators.maximise import leave_plateau, newton_search
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.parameterisation import ASSUMED_ONSET_SHAPE, Parameterisation
from cbmfit.estimators.process.result import MleResult, adapted_likelihood, maximise_from
from cbmfit.estimators.process.uncertainty import EXPENSIVE_ROBUST_WORK, sampling_distribution
from cbmfit.models.process.monotone import IMPOSSIBLE
from cbmfit.models.process.stress import Effect

COSTLY_WORK, MANY_LIVES = 5e5, 30
"""A refit takes over the earlier fit's uncertainty if one evaluation costs this much, on at least so many lives.
So does an expensive one under robust noise."""
MAY_VANISH = ("spread", "noise_sd", "rate_sd", "onset.diffusion")
"""The parameters that may truly be zero."""


def refit_from(fitter: Fitter, earlier: MleResult) -> MleResult:
    """Return the fit of the same model as `earlier`, which was fitted to similar readings, starting from there."""
    kind, variant = earlier.kind, earlier.variant
    if reason := fitter.reason_not_applicable(kind, variant):
        raise InputError(f"The {variant.label(kind)} model cannot be fitted: {reason}.")
    if fitter.has_closed_form(kind, variant):
        return fitter.fit(kind, variant)
    space, start = _carried_over(fitter, earlier, earlier.effect)
    work = fitter.work(kind, variant)
    costly = work >= COSTLY_WORK and space.paths.lives >= MANY_LIVES
    if not (costly or (variant.robust and work > EXPENSIVE_ROBUST_WORK)):
        return maximise_from(kind, space, start)
    likelihood = adapted_likelihood(space, start)
    fit = MleResult(kind, variant, space, start, IMPOSSIBLE, likelihood, parent=earlier)
    point, value, converged = newton_search(fit.objective, start, space.bounds, sampling_distribution(fit).covariance)
    if not converged:
        return replace(maximise_from(kind, space, point), parent=earlier)
    return replace(fit, point=point, log_likelihood=value, function=space.accelerated(likelihood, point))


def finish_from(fitter: Fitter, pilot: MleResult) -> MleResult:
    """Return the fit of the same model as `pilot`, which was fitted to a sample of the lives, starting from there.

    Unlike `refit_from` it trusts nothing that a sample may have missed: a stress's effect, or a small variance.
    """
    fits = []
    for effect in fitter.effects if pilot.variant.stress else [None]:
        space, start, _ = _start_from_pilot(fitter, pilot, effect)
        fits.append(_with_variances_restored(maximise_from(pilot.kind, space, start)))
    return fitter.best_of(fits)


def score_lives(fitter: Fitter, pilot: MleResult) -> Floats:
    """Return the log-likelihood of each life at the point from which `finish_from` would start."""
    return _start_from_pilot(fitter, pilot, pilot.effect)[2]


def _carried_over(fitter: Fitter, other: MleResult, effect: Effect | None) -> tuple[Parameterisation, Floats]:
    """Return the space of the same model for the fitter's readings, and the estimate of `other` as a point in it."""
    space = fitter.space(other.kind, other.variant, other.space.span, effect)
    return space, space.point(space.paths.scaled(other.parameters, other.paths), other.space.coefficients(other.point))


def _start_from_pilot(
    fitter: Fitter, pilot: MleResult, effect: Effect | None
) -> tuple[Parameterisation, Floats, Floats]:
    """Return the parameter space, a starting point in it, and the log-likelihood of each life there.

    A few onsets that happen to lie close together give a Weibull law under which a later one is all but impossible.
    So a wide law is tried too.
    """
    space, start = _carried_over(fitter, pilot, effect)
    points, parameters = [start], space.parameters(start)
    if parameters.onset_shape > ASSUMED_ONSET_SHAPE and "onset.shape" in space.names:
        points.append(space.point(parameters._replace(onset_shape=1.0), space.coefficients(start)))
    scores = [_by_life(space, point) for point in points]
    best = int(np.argmax(np.sum(scores, axis=1)))
    return space, points[best], scores[best]


def _by_life(space: Parameterisation, point: Floats) -> Floats:
    likelihood = adapted_likelihood(space, point)
    by_life = likelihood.evaluate(space.parameters(point), likelihood.nodes).by_life
    return np.asarray(np.fmax(by_life, IMPOSSIBLE) + space.paths.log_jacobians())


def _with_variances_restored(fit: MleResult) -> MleResult:
    """Return the fit, or a better one if its search left a variance near zero only for want of a slope."""
    point, value = fit.point.copy(), fit.log_likelihood
    for j, name in enumerate(fit.space.names):
        if name in MAY_VANISH:
            point[j], value = leave_plateau(fit.objective, point, j, fit.space.bounds[j, 1], value)
    return maximise_from(fit.kind, fit.space, point) if value > fit.log_likelihood + 0.01 else fit
