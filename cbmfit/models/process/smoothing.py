"""The level behind noisy readings, by Kalman smoothing: exact for a Wiener process, the best linear guess otherwise."""

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import RATE_EXPONENT, ProcessParameters
from cbmfit.models.process.likelihood import Likelihood


def smoothed_levels(likelihood: Likelihood, law: ProcessParameters) -> list[Floats]:
    """For each life, in the user's units, at its likeliest onset and rate."""
    from filterpy.kalman import KalmanFilter

    paths, (nodes, rates) = likelihood.paths, likelihood.onsets_and_rates(law)
    levels = []
    for index, (onset, rate) in enumerate(zip(nodes.age, rates, strict=True)):
        age, wear = paths.age[paths.life(index)], paths.wear[paths.life(index)]
        clock, varied = likelihood.clocks(index, onset, law.power)
        trend = law.mean * rate * clock
        spread = law.variance * rate ** RATE_EXPONENT[law.family] * varied + law.onset_diffusion**2 * np.minimum(
            age, onset
        )
        steps = list(np.diff(spread, prepend=spread[0]).reshape(-1, 1, 1) / law.noise_sd**2)
        kalman = KalmanFilter(dim_x=1, dim_z=1)
        kalman.H, kalman.P = np.eye(1), 1e8 * np.eye(1)
        means, variances, _, _ = kalman.batch_filter((wear - wear[0] - trend) / law.noise_sd, Qs=steps)
        smooth = kalman.rts_smoother(means, variances, Qs=steps)[0].ravel() * law.noise_sd + wear[0] + trend
        levels.append(paths.scale.level(paths.wear_origin + paths.wear_unit * smooth))
    return levels
