"""One component's degradation paths as the likelihoods take them: end to end, rising, and of a size near one."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints, Life
from cbmfit.models.dynamics import Scale
from cbmfit.models.ends import direction
from cbmfit.models.process.increments import ProcessParameters


class Series(NamedTuple):
    """The arrays of `Paths` and of an `AccelerationFactor`, in a form that compiled code can take."""

    age: Floats
    wear: Floats
    resolution: Floats
    mean_factor: Floats
    variance_factor: Floats
    bounds: Ints


@dataclass(frozen=True, eq=False)
class Paths:
    """The readings of all lives.

    `wear` is `(scale.wear(level) - wear_origin) / wear_unit`, and `age` is in `time_unit`s.
    """

    age: Floats
    wear: Floats
    resolution: Floats
    """The rounding step of each reading, as wear. It is zero throughout unless two readings in a row are equal."""
    bounds: Ints
    """Life j is `bounds[j]:bounds[j + 1]`. Lives of a single reading are left out."""
    scale: Scale
    time_unit: float
    wear_origin: float
    wear_unit: float
    log_jacobian: float
    """The term that turns a log-likelihood of `wear` into one of the user's readings."""

    @property
    def lives(self) -> int:
        """The number of lives."""
        return len(self.bounds) - 1

    @property
    def observations(self) -> int:
        """The number of readings that a likelihood scores: all but the first of each life."""
        return len(self.age) - self.lives

    @cached_property
    def later(self) -> Flags:
        """A mask of the readings after each life's first."""
        mask = np.ones(len(self.age), bool)
        mask[self.bounds[:-1]] = False
        return mask

    @cached_property
    def steps(self) -> Floats:
        """The time between each two successive readings of a life."""
        return np.diff(self.age)[self.later[1:]]

    @cached_property
    def increments(self) -> Floats:
        """The wear between each two successive readings of a life."""
        return np.diff(self.wear)[self.later[1:]]

    @cached_property
    def rounded(self) -> bool:
        """Whether the readings show that they were rounded."""
        return bool(self.resolution.any())

    def log_jacobians(self) -> Floats:
        """Return each life's part of `log_jacobian`."""
        terms = np.full(len(self.age), -math.log(self.wear_unit))
        if self.scale.log:
            terms -= self.scale.sign * (self.wear_origin + self.wear_unit * self.wear)
        return np.asarray(np.add.reduceat(np.where(self.later, terms, 0.0), self.bounds[:-1]))

    def scaled(self, params: ProcessParameters, source: "Paths | None" = None) -> ProcessParameters:
        """Convert parameters to the units of these paths, from the user's units or from those of `source`."""
        time = self.time_unit / (source.time_unit if source else 1.0)
        wear, transformed = self.wear_unit / (source.wear_unit if source else 1.0), time**params.power
        return params._replace(
            mean=params.mean * transformed / wear,
            variance=params.variance * transformed / wear**2,
            noise_sd=params.noise_sd / wear,
            spike_sd=params.spike_sd / wear,
            onset_scale=params.onset_scale / time,
            onset_diffusion=params.onset_diffusion * math.sqrt(time) / wear,
        )

    def life(self, index: int) -> slice:
        """Return the place of a life's readings in the arrays."""
        return slice(self.bounds[index], self.bounds[index + 1])

    def search(self, lives: Ints, ages: Floats, side: Literal["left", "right"]) -> Ints:
        """Return the index at which each age falls among the readings of its life, as `np.searchsorted` does."""
        span = 2 * self.age.max()  # Shifted by this much each, the lives follow each other on one sorted line.
        line = self.age + span * np.repeat(np.arange(self.lives), np.diff(self.bounds))
        return np.asarray(np.searchsorted(line, ages + span * lives, side))


def make_paths(lives: Sequence[Life], log: bool, sign: float | None = None) -> Paths:
    """Return the paths of the lives, or of their logs. `sign` is 1 if the readings rise; by default it is inferred."""
    lives = [life for life in lives if len(life.age) > 1]
    bounds = np.concatenate([[0], np.cumsum([len(life.age) for life in lives])])
    age = np.concatenate([life.age for life in lives])
    level = np.concatenate([life.level for life in lives])
    first, last = bounds[:-1], bounds[1:] - 1
    scale = Scale(sign or direction(lives), log)
    wear = scale.wear(level)
    extent = float(np.mean(np.maximum.reduceat(wear, first) - np.minimum.reduceat(wear, first))) or 1.0
    # A power of two, and no needless shift, so that the tiny increments of a gamma process are not rounded away.
    unit = 2.0 ** round(math.log2(extent))
    origin = float(wear[first].mean())
    origin = origin if abs(origin) > 10 * extent else 0.0
    time_unit = float(age[last].mean())
    tied = np.diff(wear) == 0
    tied[last[:-1]] = False
    resolution = np.zeros(len(level))
    if tied.any():
        resolution = np.maximum(resolution_of(level) / (level if log else 1.0), 2 * np.spacing(np.abs(wear))) / unit
    jacobian = -(len(age) - len(lives)) * math.log(unit)
    if log:
        jacobian -= scale.sign * (wear.sum() - wear[first].sum())
    return Paths(age / time_unit, (wear - origin) / unit, resolution, bounds, scale, time_unit, origin, unit, jacobian)


def resolution_of(level: Floats) -> Floats:
    """Return the step to which each reading was rounded: a common grid, some significant digits, or a float's own."""
    size = np.abs(level)
    float_error = 4 * np.spacing(size.max())
    gaps = np.diff(np.unique(level))
    gaps = gaps[gaps > 100 * float_error]
    if len(gaps):
        for divisor in range(1, 11):
            step = gaps.min() / divisor
            multiples = gaps[gaps < 1000 * step] / step
            if len(multiples) >= 0.9 * len(gaps) and np.abs(multiples - np.round(multiples)).max() < 0.02:
                return np.full(len(level), step)
    decade = 10.0 ** np.floor(np.log10(np.maximum(size, max(size[size > 0].min(initial=1.0), 1e-290))))

    def fits(step: Floats) -> bool:
        """Return whether the levels are multiples of the step. All may lie near one, so their gaps count too."""
        misses = np.abs(level / step - np.round(level / step))
        return bool((misses < np.minimum(0.01, (0.1 * gaps.min(initial=math.inf) + float_error) / step)).all())

    steps = [np.maximum(2 * np.spacing(size), 1e-30 * size.max())]
    for base in (np.full(len(level), decade.max()), decade):
        for digits in range(13):
            if fits(step := base * 10.0**-digits):
                steps.append(step)
                break
    if size.max() < 1e38 and np.array_equal(level.astype(np.float32), level):
        steps.append(np.spacing(size.astype(np.float32)).astype(float))
    return np.asarray(np.max(steps, axis=0))
