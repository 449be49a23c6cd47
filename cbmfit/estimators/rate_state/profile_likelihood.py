"""Joint draws of one component's rate-state parameters, from which all their intervals are read.

Where the peak is sharp the draws are normal in the fit's coordinates. Where a source's exponent is vague, or its share
may be zero, the likelihood is a curved ridge. That is followed by a profile over the exponent, and sampled along it.
"""

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.maximise import adaptive_scales
from cbmfit.estimators.rate_state.component import MEAN, OWN, SHAPE, ComponentFitter

DRAWS = 4000


class Sample(NamedTuple):
    """A row for each draw. `coupling` and `exponent` have a column for each source."""

    shape: Floats
    scale: Floats
    noise_sd: Floats
    coupling: Floats
    exponent: Floats


def sample(each: ComponentFitter, covariance: Floats, random: np.random.Generator) -> Sample:
    errors, size = np.sqrt(np.diag(covariance)), each.paths.observations
    safe = np.where(errors > 0, errors, 1.0)
    sizes, axes = np.linalg.eigh(covariance / np.outer(safe, safe) + np.diag(errors == 0))
    scores = random.standard_normal((DRAWS // 2, len(errors))) @ (axes * np.sqrt(np.maximum(sizes, 0))).T
    freedom = max(size - len(each.active), 3)
    scores /= np.sqrt(random.chisquare(freedom, (DRAWS // 2, 1)) / size)
    scores = np.stack([scores, -scores], axis=1).reshape(DRAWS, -1)
    points = each.point + scores * errors
    for j in range(OWN, len(errors), 2):
        if each.point[j] <= 4 * errors[j] or errors[j + 1] > 0.15:
            exponents, values, spreads, ridge = _profile(each, j, errors)
            fine = np.linspace(exponents[0], exponents[-1], 200)
            drop = np.interp(
                fine, exponents, np.sqrt(values.max() - values) * np.sign(exponents - exponents[values.argmax()])
            )
            weights = np.exp(-(drop**2))
            points[:, j + 1] = random.choice(fine, DRAWS, p=weights / weights.sum())
            points[:, j] = each.point[j] + np.interp(points[:, j + 1], exponents, spreads) * scores[:, j]
            for k in (MEAN, SHAPE, j):
                points[:, k] += np.interp(points[:, j + 1], exponents, ridge[:, k]) - each.point[k]
    points = np.clip(points, *each.bounds.T)
    mean, shape, noise = np.exp(points[:, :OWN]).T
    exponents = np.exp(points[:, OWN + 1 :: 2])
    return Sample(shape, mean / shape, noise, points[:, OWN::2] / each.unit_shares(exponents), exponents)


def _profile(each: ComponentFitter, j: int, errors: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Log exponents, and at each the best log-likelihood, the error of the share, and the point."""
    reach = 4 * errors[j + 1] if each.point[j] > 3 * errors[j] else math.inf
    low, high = np.clip(each.point[j + 1] + np.array([-reach, reach]), *each.bounds[j + 1])
    exponents, found = np.linspace(low, high, 7), []
    free = sorted({MEAN, SHAPE, j, *(k for k in each.active if k >= OWN and (k - OWN) % 2 == 0)})
    for exponent in exponents:
        trial = copy(each)
        trial.point, trial.scale = each.point.copy(), each.scale.copy()
        trial.point[j + 1] = exponent
        if each.point[j] > 0:
            trial.ascend(free, rounds=2)
        found.append((trial.objective(trial.point), _share_error(trial, j), trial.point))
    values, spreads, ridge = map(np.array, zip(*found, strict=True))
    return exponents, values, spreads, ridge


def _share_error(each: ComponentFitter, j: int) -> float:
    """From above, where a share of zero has room, and with the component's own wear giving way."""

    def along(step: Floats) -> float:
        point = each.point.copy()
        point[j] += abs(step[0])
        point[MEAN] += math.log(max(1 - abs(step[0]) / max(1 - each.point[OWN::2].sum(), 0.05), 0.02))
        return each.objective(point)

    # In units that make the drop of a half at one standard error a drop of 2 at two: the 95 % limit.
    return min(float(adaptive_scales(lambda step: along(2 * step) / 4, np.zeros(1), each.scale[j : j + 1])[0]), 0.5)
