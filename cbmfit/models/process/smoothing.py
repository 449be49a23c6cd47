"""The level behind noisy readings, by filterpy's Kalman filter and Rauch-Tung-Striebel smoother.

It is exact for a Wiener process, and the best linear estimate for the other two. The equations are those of `kalman`.
"""

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.likelihood import Likelihood


def smoothed_levels(likelihood: Likelihood, params: ProcessParameters) -> list[Floats]:
    """Return the smoothed levels of each life in the user's units, at the estimates of its onset and rate."""
    from filterpy.kalman import KalmanFilter

    paths, (nodes, rates) = likelihood.paths, likelihood.onsets_and_rates(params)
    levels = []
    for index, (onset, rate) in enumerate(zip(nodes.age, rates, strict=True)):
        wear, (trend, variance) = paths.wear[paths.life(index)], likelihood.moments(params, index, onset, rate)
        step_variances = list(np.diff(variance, prepend=variance[0]).reshape(-1, 1, 1) / params.noise_sd**2)
        kalman = KalmanFilter(dim_x=1, dim_z=1)
        kalman.H, kalman.P = np.eye(1), 1e8 * np.eye(1)
        means, variances, _, _ = kalman.batch_filter((wear - wear[0] - trend) / params.noise_sd, Qs=step_variances)
        smooth = kalman.rts_smoother(means, variances, Qs=step_variances)[0].ravel() * params.noise_sd + wear[0] + trend
        levels.append(paths.scale.level(paths.wear_origin + paths.wear_unit * smooth))
    return levels
