"""Joint draws of one component's rate-state parameters, whose quantiles give all their intervals.

Where the maximum is sharp, the draws follow Student's t in the fit's parameterisation. Where a source's exponent is
poorly determined, or its share may be zero, the exponent is drawn from its profile likelihood, and the other parameters
follow their best values given it.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.maximise import adaptive_scales, replaced
from cbmfit.estimators.rate_state.component import MEAN, SHAPE, SOURCES, ComponentFitter, ComponentParameters

SAMPLE_SIZE = 4000


class Profile(NamedTuple):
    """At each of several log exponents: the best log-likelihood, the standard error of the share, and the point."""

    exponents: Floats
    values: Floats
    share_errors: Floats
    points: Floats


def draw_parameters(component: ComponentFitter, covariance: Floats, random: np.random.Generator) -> ComponentParameters:
    """Return `SAMPLE_SIZE` draws of a component's parameters, in antithetic pairs."""
    errors, size, best = np.sqrt(np.diag(covariance)), component.paths.observations, component.point
    nonzero = np.where(errors > 0, errors, 1.0)
    eigenvalues, axes = np.linalg.eigh(covariance / np.outer(nonzero, nonzero) + np.diag(errors == 0))
    scores = random.standard_normal((SAMPLE_SIZE // 2, len(errors))) @ (axes * np.sqrt(np.maximum(eigenvalues, 0))).T
    scores /= np.sqrt(random.chisquare(max(size - len(component.active), 3), (SAMPLE_SIZE // 2, 1)) / size)
    scores = np.stack([scores, -scores], axis=1).reshape(SAMPLE_SIZE, -1)
    points = best + scores * errors
    for j in range(SOURCES, len(errors), 2):
        if best[j] <= 4 * errors[j] or errors[j + 1] > 0.15:
            exponents, values, share_errors, path = _profile(component, j, errors)
            fine = np.linspace(exponents[0], exponents[-1], 200)
            signed_roots = np.sqrt(values.max() - values) * np.sign(exponents - exponents[values.argmax()])
            weights = np.exp(-(np.interp(fine, exponents, signed_roots) ** 2))
            drawn = points[:, j + 1] = random.choice(fine, SAMPLE_SIZE, p=weights / weights.sum())
            points[:, j] = best[j] + np.interp(drawn, exponents, share_errors) * scores[:, j]
            for k in (MEAN, SHAPE, j):
                points[:, k] += np.interp(drawn, exponents, path[:, k]) - best[k]
    return component.parameters(np.clip(points, *component.bounds.T))


def _profile(component: ComponentFitter, j: int, errors: Floats) -> Profile:
    """Return the profile likelihood of the exponent of the source whose share is at position j."""
    reach = 4 * errors[j + 1] if component.point[j] > 3 * errors[j] else math.inf
    low, high = np.clip(component.point[j + 1] + np.array([-reach, reach]), *component.bounds[j + 1])
    free, rows = sorted({MEAN, SHAPE, j, *(k for k in component.active if k >= SOURCES and (k - SOURCES) % 2 == 0)}), []
    for exponent in np.linspace(low, high, 7):
        held = copy(component)
        held.point, held.scale = replaced(component.point, j + 1, exponent), component.scale.copy()
        if component.point[j] > 0:
            held.maximise(free, rounds=2)
        rows.append((exponent, held.objective(held.point), _share_error(held, j), held.point))
    return Profile(*map(np.array, zip(*rows, strict=True)))


def _share_error(component: ComponentFitter, j: int) -> float:
    """Return the standard error of the share at position j. It is measured upwards, as the share may be zero."""

    def raised(step: Floats) -> float:
        point = component.point.copy()
        point[j] += abs(step[0])  # The intrinsic wear gives way to it.
        point[MEAN] += math.log(max(1 - abs(step[0]) / max(1 - component.point[SOURCES::2].sum(), 0.05), 0.02))
        return component.objective(point)

    # In units that make the drop of a half at one standard error a drop of 2 at two: the 95 % limit.
    scales = adaptive_scales(lambda step: raised(2 * step) / 4, np.zeros(1), component.scale[j : j + 1])
    return min(float(scales[0]), 0.5)
