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

SIZES = 6
"""The first fields of `Noise` are standard deviations, except for `wander_span`."""
RANGES = {"wander_span": (1e-3, 0.15), "tail_df": (4, 100), "spike_probability": (1e-3, 0.25), "spike_ratio": (2, 300)}
WITH_SPIKES = {"spike_probability": 0.03, "spike_ratio": 6.0}


def initial_noise(sd: float) -> Noise:
    return Noise(sd, sd, sd, sd, 0.03, sd, 10.0)


@dataclass(frozen=True, eq=False)
class NoiseLikelihood:
    """The log-likelihood of the logs of the noise's parameters, which include spikes if `shape` has them."""

    shape: PathShape
    records: Records
    log_lives: Floats
    scale: float
    """A rough standard deviation of the noise, around which the sizes are searched."""

    @cached_property
    def point(self) -> Floats:
        return np.log([value for value in self.shape.noise if value])

    @cached_property
    def bounds(self) -> Floats:
        sizes = self.scale / 300, self.scale * 300
        return np.log([RANGES.get(key, sizes) for key in Noise._fields[: len(self.point)]])

    def __call__(self, point: Floats) -> float:
        shape = self.shape._replace(noise=Noise(*np.exp(point).tolist()))
        total = filter_lives(shape, self.records, np.arange(len(self.log_lives)), self.log_lives).log_likelihood.sum()
        # A weak prior keeps what the readings cannot show, such as a size at ages that were never read, from drifting.
        penalty = np.sum(((point - self.bounds.mean(axis=1)) / 3) ** 2) / 2
        return float(total - penalty) if math.isfinite(total) else -1e300

    def maximised(self, steps: int) -> tuple[Noise, float]:
        """Return the best noise that so many steps of the search find, and its log-likelihood."""
        point = np.clip(self.point, *self.bounds.T)
        point, value = maximise_scaled(self, point, self.bounds, curvature_scales(self, point, self(point)), 0.3, steps)
        return Noise(*np.exp(point).tolist()), value

    def covariance(self) -> Floats:
        return inverse_information(self, self.point, curvature_scales(self, self.point, self(self.point)))
