"""The noise of a path model, by maximum likelihood with the curve, the departures and the lives' lengths held fixed."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.intervals import inverse_information
from cbmfit.estimators.maximise import curvature_scales, maximise_scaled
from cbmfit.models.path.filter import Records, filter_lives
from cbmfit.models.path.parameters import Noise, PathShape

OPTIONAL, LEAST_GAIN = ("run_in_sd", "wander_sd", "end_wander_sd"), 1.0
"""Each of these is dropped if it adds less than so much to the log-likelihood."""
LEAST_NOISE = 3e-5
"""The least noise, as a share of the whole wear. With less, rounding errors would ruin the filter."""
RANGES = {"wander_span": (1e-3, 0.15), "tail_df": (4, 100), "spike_probability": (1e-3, 0.25), "spike_ratio": (2, 100)}
WITH_SPIKES = {"spike_probability": 0.03, "spike_ratio": 6.0}


def initial_noise(sd: float) -> Noise:
    return Noise(sd, sd, sd, sd, 0.03, sd, 10.0)


@dataclass(frozen=True, eq=False)
class NoiseLikelihood:
    """The log-likelihood of the logs of those parameters of the noise that `shape` uses."""

    shape: PathShape
    records: Records
    log_lives: Floats
    scale: float
    """A rough standard deviation of the noise, around which the sizes are searched."""

    @cached_property
    def names(self) -> list[str]:
        noise = self.shape.noise
        unused = () if noise.wander_sd or noise.end_wander_sd else ("wander_span",)
        return [key for key, value in noise._asdict().items() if value and key not in unused]

    @cached_property
    def point(self) -> Floats:
        return np.log([getattr(self.shape.noise, key) for key in self.names])

    @cached_property
    def bounds(self) -> Floats:
        steps = np.diff(np.unique(self.records.wear))  # Readings that were rounded have at least that much noise.
        sizes = (
            max(
                self.scale / 300,
                LEAST_NOISE * np.ptp(self.shape.curve),
                min(steps.min(initial=math.inf) / 12**0.5, self.scale),
            ),
            self.scale * 300,
        )
        return np.log([RANGES.get(key, sizes) for key in self.names])

    def noise_at(self, point: Floats) -> Noise:
        return self.shape.noise._replace(**dict(zip(self.names, np.exp(point).tolist(), strict=True)))

    def of(self, noise: Noise) -> float:
        """Return the log-likelihood of this noise."""
        shape, lives = self.shape._replace(noise=noise), np.arange(len(self.log_lives))
        return float(filter_lives(shape, self.records, lives, self.log_lives).log_likelihood.sum())

    def __call__(self, point: Floats) -> float:
        total = self.of(self.noise_at(point))
        # A weak prior keeps what the readings cannot show, such as a size at ages that were never read, from drifting.
        penalty = np.sum(((point - self.bounds.mean(axis=1)) / 3) ** 2) / 2
        return float(total - penalty) if math.isfinite(total) else -1e300

    def maximised(self, steps: int) -> Noise:
        """Return the best noise that so many steps of the search find."""
        point = np.clip(self.point, *self.bounds.T)
        scales = curvature_scales(self, point, self(point))
        return self.noise_at(maximise_scaled(self, point, self.bounds, scales, 0.3, steps)[0])

    def simplified(self, noise: Noise) -> Noise:
        """Return the noise without the parts that the readings do not show."""
        sizes = math.hypot(noise.noise_sd, noise.wander_sd), math.hypot(noise.end_noise_sd, noise.end_wander_sd)
        white = noise._replace(noise_sd=sizes[0], end_noise_sd=sizes[1], wander_sd=0.0, end_wander_sd=0.0)
        if self.of(white) > self.of(noise) - 3 * LEAST_GAIN:  # A wander that is quicker than the readings is white.
            noise = white
        for key in OPTIONAL:
            if self.of(simpler := noise._replace(**{key: 0.0})) > self.of(noise) - LEAST_GAIN:
                noise = simpler
        if noise.wander_sd or noise.end_wander_sd:
            return noise
        return noise._replace(wander_span=Noise._field_defaults["wander_span"])

    def covariance(self) -> Floats:
        return inverse_information(self, self.point, curvature_scales(self, self.point, self(self.point)))
