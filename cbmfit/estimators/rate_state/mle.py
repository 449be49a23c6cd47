"""The maximum likelihood of a rate-state model: found on the lattice, then moved by the particle filter.

Each component is first fitted with the others held at their expected levels (`receiver.py`), which a particle smoother
renews between rounds. The filter's own likelihood, with the parameters held still, is then measured on both sides of
the peak along each of its axes. Where it slopes the parameters take a Newton step, and where it is flatter their
covariance is widened.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.intervals import inverse_information
from cbmfit.estimators.maximise import adaptive_scales
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.rate_state.component import MEAN, OWN, ComponentFitter, Priors
from cbmfit.models.process.model import Variant
from cbmfit.models.rate_state.filtering import MOST_WORK, TimelineFilter
from cbmfit.models.rate_state.model import origins
from cbmfit.models.rate_state.simulation import RateStateParameters
from cbmfit.models.rate_state.timeline import make_timeline, usual_step
from cbmfit.parallel.threads import in_threads

TASK = "Fitting the rate-state model"
REACH = 2.0
"""How far from the peak the filter is run, in standard errors."""


@dataclass(frozen=True)
class RateStateSettings:
    step: float | None = None
    particles: int | None = None
    priors: Mapping[str, Priors] | None = None
    """By component."""


class RateStateFitter:
    def __init__(
        self,
        readings: Readings,
        fitters: Mapping[str, Fitter],
        noise: bool | None,
        tuning: RateStateSettings,
        run: Run,
    ) -> None:
        if len(fitters) < 2:
            raise InputError(
                "The rate-state model needs two or more components that wear each other. Name them with --columns, "
                "or fit a gamma process."
            )
        self.readings, self.fitters, self.tuning, self.jobs = readings, fitters, tuning, run.jobs
        self.signs = np.array([fitter.paths().scale.sign for fitter in fitters.values()])
        fitted = replace(readings, components={name: tuple(fitter.lives) for name, fitter in fitters.items()})
        self.timeline = timeline = make_timeline(fitted, self.signs.tolist(), tuning.step or usual_step(readings))
        self.filter, self.components = TimelineFilter(timeline, run.seed, run.jobs), list[ComponentFitter]()
        for i, (name, fitter) in enumerate(fitters.items()):
            count, seen = 1 + 2 * len(fitters), fitter.paths().observations
            if seen <= count:
                raise InputError(f"'{name}' has {seen} increment(s), too few for {count} rate-state parameters.")
            if noise is False and (fitter.backward_steps or not timeline.gapless):
                cause = (
                    f"'{name}' moves both ways"
                    if fitter.backward_steps
                    else "not every component is read at every step"
                )
                raise InputError(f"The rate-state model needs noise here, as {cause}. Use --noise estimate.")
            exact = not (noise or fitter.backward_steps) and timeline.gapless
            self.components.append(ComponentFitter(fitter, i, timeline, exact, (tuning.priors or {}).get(name, {})))
        self.expected, self.particles = timeline.isotonic_levels, 0
        self.starts, self.start_errors = np.zeros(len(fitters)), np.zeros(len(fitters))
        self.log_likelihood = self.error = self.independent_log_likelihood = math.nan
        self.independent: list[Floats] = []
        self.covariances: list[Floats] = []

    @property
    def points(self) -> list[Floats]:
        return [each.point for each in self.components]

    @property
    def origin(self) -> Floats:
        return origins(self.starts, self.signs)

    def criteria(self) -> dict[str, Any]:
        count = sum(len(each.own) + 2 * len(each.sources) for each in self.components)
        size, value = sum(each.paths.observations for each in self.components), self.log_likelihood
        return information_criteria(value, count, size) | {"log_likelihood_error": self.error}

    def bic_gain(self) -> float:
        """How far the coupling lowers the BIC."""
        extra = 2 * len(self.components) * (len(self.components) - 1) * math.log(self.criteria()["observations"])
        return 2 * (self.log_likelihood - self.independent_log_likelihood) - extra

    def web(self, points: list[Floats]) -> RateStateParameters:
        count = len(points)
        own, coupling, exponent = np.empty((3, count)), np.zeros((count, count)), np.ones((count, count))
        for i, (each, point) in enumerate(zip(self.components, points, strict=True)):
            own[:, i], coupling[i, each.sources], exponent[i, each.sources] = each.natural(point)
        return RateStateParameters(own[0], own[1], own[2], np.maximum(coupling, 0.0), exponent, self.origin)

    def each(self, job: Any) -> list[Any]:
        return list(in_threads(job, self.components, self.jobs))

    def fit_independent(self) -> None:
        progress(TASK, 0, 10)
        self.each(lambda each: each.expect(self.expected))
        self.each(self._fit_alone)
        for each in self.components:
            self.starts[each.index], self.start_errors[each.index] = _start(each)
        self.each(lambda each: each.expect(self.expected - self.origin))
        self.independent = [point.copy() for point in self.points]
        self.independent_log_likelihood = sum(each.value for each in self.components)

    def _fit_alone(self, each: ComponentFitter) -> None:
        if (
            fitter := self.fitters[each.name]
        ).backward_steps:  # The noisy gamma process has starts that suit rough readings.
            maximum = fitter.fit("gamma", Variant(noise=True))
            found = maximum.space.values(maximum.point)
            shape = found["shape"] * self.timeline.step
            each.point[:OWN] = np.log([shape * found["scale"], shape, found["noise_sd"]])
            each.point = np.clip(each.point, *each.bounds.T)
        each.ascend(each.own)

    def maximise(self) -> None:
        self.fit_independent()
        progress(TASK, 1, 10)
        self.each(ComponentFitter.couple)
        for done in (3, 4):
            progress(TASK, done, 10)
            before = sum(each.value for each in self.components)
            self.expected = self.filter.smoothed(self.web(self.points), self.expected)
            for each in self.components:
                if each.exact:
                    self.expected[:, each.index] = self.timeline.isotonic_levels[:, each.index]
            self.each(lambda each: each.expect(self.expected - self.origin))
            self.each(lambda each: each.ascend(each.active, rounds=2))
            if abs(sum(each.value for each in self.components) - before) < 10:
                break
        if any(each.exact for each in self.components):
            self.each(lambda each: each.exact and each.sharpen())
            self.independent_log_likelihood = sum(self.each(self._without_coupling))
        progress(TASK, 5, 10)
        self.measure()

    def _without_coupling(self, each: ComponentFitter) -> float:
        if each.exact:
            return self.fitters[each.name].fit("gamma", Variant()).log_likelihood
        return each.log_likelihood(self.independent[each.index])

    def measure(self, number: int = 2) -> None:
        found = self.filter.log_likelihood(self.web(self.points), self.expected, self.tuning.particles, number)
        self.log_likelihood, self.error, self.particles = found

    def refine(self, by_filter: bool = True) -> None:
        """Leaves `covariances`, and a likelihood from random numbers that did not choose the parameters."""
        progress(TASK, 6, 10)
        self.covariances = self.each(_curvature)
        axes = [(each, axis) for each in self.components for axis in _firm_axes(each, self.covariances[each.index])]
        if not (axes and by_filter) or self.error > 3:
            return
        size = int(
            min(self.tuning.particles or 2 * self.particles, max(MOST_WORK / len(axes) / self.expected.size, 100))
        )
        noise = 2 * self.error * math.sqrt(self.particles / size)

        def surplus(each: ComponentFitter, move: Floats, number: int) -> float:
            """The filter's log-likelihood, less the lattice's for this component."""
            points = [point + move * (other is each) for other, point in zip(self.components, self.points, strict=True)]
            value = self.filter.passes(self.web(points), self.expected, size, 1, number, online=False)[0].sum()
            return float(value) - each.log_likelihood(points[each.index])

        sides = np.empty((len(axes), 2))
        for k, (each, axis) in enumerate(axes):
            progress(TASK, 6 + 3 * k // len(axes), 10)
            sides[k] = [surplus(each, side * REACH * axis, 10 + 2 * k + (side > 0)) for side in (-1, 1)]
        centres = np.array([self.log_likelihood - each.log_likelihood(each.point) for each, _ in axes])
        slopes = (sides[:, 1] - sides[:, 0]) / (2 * REACH)
        flatter = (sides.sum(axis=1) - 2 * centres - 2 * math.sqrt(2) * noise) / REACH**2
        bends = np.clip(1 - flatter, 0.25, 1)
        slopes *= slopes**2 / (slopes**2 + 2 * (noise / (2 * REACH)) ** 2 + 1e-12)
        old, value, error = [point.copy() for point in self.points], self.log_likelihood, self.error
        for (each, axis), slope, bend in zip(axes, slopes, bends, strict=True):
            each.point = np.clip(each.point + np.clip(slope / bend, -3, 3) * axis, *each.bounds.T)
            self.covariances[each.index] += (1 / bend - 1) * np.outer(axis, axis)
        self.measure(3)
        if self.log_likelihood < value - 3 * math.hypot(error, self.error):
            for each, point in zip(self.components, old, strict=True):
                each.point = point
            self.log_likelihood, self.error = value, error


def _start(each: ComponentFitter) -> tuple[float, float]:
    """The wear when new and its standard error, from the first readings less the wear expected by their ages."""
    paths, (mean, shape, noise) = each.paths, np.exp(each.point[:OWN])
    first = paths.bounds[:-1]
    steps = paths.age[first] * paths.time_unit / each.timeline.step
    levels = paths.wear_origin + paths.wear_unit * paths.wear[first] - mean * steps
    weights = 1 / (mean**2 / shape * steps + (each.least_noise if each.exact else noise) ** 2)
    level = levels[0] + np.average(levels - levels[0], weights=weights)
    scatter = np.sum(weights * (levels - level) ** 2) / max(len(levels) - 1, 1)
    return float(level), math.sqrt(max(scatter, not each.exact) / weights.sum())


def _curvature(each: ComponentFitter) -> Floats:
    """The covariance of the active coordinates, with zeros for the others."""
    free, matrix = each.active, np.zeros((len(each.point), len(each.point)))

    def rest(values: Floats) -> float:
        trial = each.point.copy()
        trial[free] = values
        return each.objective(trial)

    each.scale[free] = adaptive_scales(rest, each.point[free], each.scale[free])
    matrix[np.ix_(free, free)] = inverse_information(rest, each.point[free], 3 * each.scale[free].clip(max=0.2))
    return matrix


def _firm_axes(each: ComponentFitter, matrix: Floats) -> list[Floats]:
    """Independent moves of one standard error, among the coordinates that are well inside their ranges."""
    errors, room = np.sqrt(np.diag(matrix)), np.abs(each.point[:, None] - each.bounds).min(axis=1)
    firm = [j for j in each.active if errors[j] < min(0.3, room[j] / (1.5 * REACH))]
    if MEAN not in firm or each.priors or each.exact:
        return []
    axes = np.zeros((len(firm), len(each.point)))
    axes[:, firm] = np.linalg.cholesky(matrix[np.ix_(firm, firm)]).T
    return list(axes)
