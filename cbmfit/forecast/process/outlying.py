"""What a forecast under robust noise makes of readings that the fitted model can hardly explain."""

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.spikes import filter_level, spikes_of

OUTLIER_SCORE = 3.5
"""A reading, a level or a rate that is this many standard deviations from the model does not belong to it."""
LAST_IS_SPIKE = "was last read at what looks like a spike, which the forecast discounts. It should be measured again"


def least_spike_sd(age: Floats, wear: Floats) -> float:
    """Return the size of spike that would explain how far the last step exceeds every earlier one of the life.

    The spikes' own tail is normal. A reading far out in it would pass for wear, if only for want of anything better.
    """
    if len(age) < 3:
        return 0.0
    steps, times = np.abs(np.diff(wear)), np.diff(age)
    usual = np.max(steps[:-1] * np.maximum(times[-1] / times[:-1], 1.0))
    return float(max(steps[-1] - usual, 0.0) / OUTLIER_SCORE)


def onsets_before_jumps(params: ProcessParameters, age: Floats, wear: Floats, onset: Floats, level: Floats) -> Floats:
    """Return the onsets, with those of healthy samples whose `level` has jumped put at the last reading before it.

    The onsets were drawn from the fitted model, which has no jumps and may take a steep rise for a run of spikes.
    """
    noise = np.full(len(age), params.noise_sd**2)
    healthy = filter_level(age, wear, noise, params.onset_diffusion, spikes_of(params))
    bound = healthy.level[-1] + OUTLIER_SCORE * np.sqrt(healthy.variance[-1] + noise[-1])
    jumped = (onset >= age[-1]) & (level > bound) & (wear[-1] > bound)
    return np.where(jumped, age[wear <= bound].max(initial=age[0]), onset)


def discounts_last_reading(params: ProcessParameters, wear: Floats, level: Floats) -> bool:
    """Return whether nine samples of the `level` in ten are far from the last reading."""
    return bool(np.mean(np.abs(level - wear[-1]) > OUTLIER_SCORE * params.noise_sd) > 0.9)
