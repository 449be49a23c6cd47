"""Joint draws and intervals of a path model's parameters.

Those of the life distribution and of the noise come from the curvature of their likelihoods. Those of the curve
come from the n lives of known length, and the scale of the departures is as uncertain as a standard deviation of n
values. The three groups are drawn independently.
"""

import math

import numpy as np
from scipy.stats import chi2

from cbmfit.core.readings import Floats
from cbmfit.estimators.intervals import DRAWS, antithetic_normals
from cbmfit.estimators.path.departures import ASSUMED_LIVES
from cbmfit.estimators.path.fitter import PathFit, is_partly_assumed
from cbmfit.estimators.record import Uncertainty, covering, rounded
from cbmfit.models.path.model import CURVES, Path
from cbmfit.models.path.spline import design_matrix

BATCHES = 20
"""The intervals come from so many times as many draws as the model keeps."""


def path_uncertainty(fit: PathFit, path: Path, random: np.random.Generator) -> Uncertainty:
    """Return the uncertainty of the component `path` that was made from this fit."""

    def normals(covariance: Floats) -> Floats:
        return np.vstack([antithetic_normals(random, covariance) for _ in range(BATCHES)]).T

    count, shape = fit.known, fit.shape
    location, spread, *coefficients = normals(fit.life_likelihood.covariance(fit.life.point))
    # An error in the curve moves all the inferred lengths the same way, so it does not average out.
    inferred = np.log(fit.life_likelihood.lengths).std(axis=1).mean()
    shared = normals(np.eye(1))[0] * inferred / math.sqrt(count)
    # The mean is less certain where the spread is larger, as in Student's t.
    factor = np.clip(np.exp(spread), 1e-3 / path.life_sd, 3.0 / path.life_sd)
    draws = {"life": path.life * np.exp(np.clip(location * factor + shared, -10, 10)), "life_sd": path.life_sd * factor}
    for (name, value), change in zip(path.stress.items(), coefficients, strict=True):
        draws[f"stress.{name}"] = value + change * factor
    if path.failure_delay:
        draws["failure_delay"] = np.minimum(path.failure_delay * np.exp(normals(np.eye(1) / (3 * count))[0]), 1.0)
    freedom = count + 2 * ASSUMED_LIVES if is_partly_assumed(fit.alignment) else count - 2
    draws["departure_scale"] = np.minimum(
        np.sqrt(chi2.median(freedom) / random.chisquare(freedom, DRAWS * BATCHES)), 10
    )
    noise = fit.noise_likelihood
    logs = np.clip(noise.point[:, None] + normals(noise.covariance()).clip(-2, 2), *noise.bounds.T[:, :, None])
    draws |= dict(zip(noise.names, np.exp(logs), strict=True))

    changes = {"curve": normals(fit.curve_covariance * (1 + 1 / count)) * draws["departure_scale"]}
    if path.curve_slope:
        changes["curve_slope"] = normals(fit.curve_covariance / path.life_sd**2)
    ends = design_matrix(shape.knots, np.array([0.0, 1.0])) @ (shape.curve[:, None] + changes["curve"])
    samples = dict(zip(("start", "end"), fit.scale.level(ends), strict=True)) | draws
    estimates = path.levels() | path.parameter_values()
    if fit.alignment.level is not None:  # It is exact, since the lengths are defined by it.
        samples["end"] = np.array([estimates["end"]])
    kept = {key: rounded(values[:DRAWS], 6) for key, values in draws.items()}
    for key in CURVES:
        for j, (value, change) in enumerate(zip(getattr(path, key), changes.get(key, ()), strict=True)):
            digits = 3 - math.floor(math.log10(change.std() + 1e-9 * abs(value) + 1e-300))
            kept[f"{key}.{j}"] = [round(value + x, digits) for x in (fit.scale.sign * change[:DRAWS]).tolist()]
    return Uncertainty(
        intervals={key: covering(estimates[key], *np.quantile(x, [0.025, 0.975])) for key, x in samples.items()},
        standard_errors={key: float(np.ptp(np.quantile(x, [0.1587, 0.8413]))) / 2 for key, x in samples.items()},
        draws=kept,
    )
