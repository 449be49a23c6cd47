"""Maximum likelihood for the rate-state model of Do, Assaf, Scarf and Iung, in which each step adds

    x[i] += Gamma(shape[i], scale[i]) + sum over j of coupling[i][j] * x[j] ** exponent[i][j]

Each component is first fitted by the grid filter, with the others held at their expected levels (`component.py`),
which a particle smoother updates between rounds. The particle filter's likelihood is then estimated on both sides of
that maximum along each of its axes. Where it slopes the parameters take a Newton step, and where it is flatter their
covariance is widened.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.rate_state.component import MEAN, SOURCES, ComponentFitter, Priors
from cbmfit.models.process.model import Variant
from cbmfit.models.rate_state.filtering import MAX_PARTICLE_STEPS, TimelineFilter
from cbmfit.models.rate_state.model import origins
from cbmfit.models.rate_state.simulation import RateStateParameters
from cbmfit.models.rate_state.timeline import make_timeline, usual_step
from cbmfit.parallel.threads import in_threads

T = TypeVar("T")
TASK = "Fitting the rate-state model"
REACH = 2.0
"""How far from the maximum the particle filter is run, in standard errors."""


@dataclass(frozen=True)
class RateStateSettings:
    """The model's time step, the number of particles, and each component's priors. None leaves the choice open."""

    step: float | None = None
    particles: int | None = None
    priors: Mapping[str, Priors] | None = None


class RateStateFitter:
    """The fit of all components together. Call `maximise`, and then `refine`.

    `expected` holds the expected levels on the timeline, and `error` the Monte Carlo error of `log_likelihood`.
    """

    def __init__(
        self,
        readings: Readings,
        fitters: Mapping[str, Fitter],
        noise: bool | None,
        settings: RateStateSettings,
        run: Run,
    ) -> None:
        if len(fitters) < 2:
            raise InputError(
                "The rate-state model needs two or more components that wear each other. Name them with --columns, "
                "or fit a gamma process."
            )
        self.readings, self.fitters, self.settings, self.jobs = readings, fitters, settings, run.jobs
        self.signs = np.array([fitter.paths().scale.sign for fitter in fitters.values()])
        despiked = replace(readings, components={name: tuple(fitter.lives) for name, fitter in fitters.items()})
        self.timeline = timeline = make_timeline(despiked, self.signs.tolist(), settings.step or usual_step(readings))
        self.filter, self.components = TimelineFilter(timeline, run), list[ComponentFitter]()
        for i, (name, fitter) in enumerate(fitters.items()):
            count, size, backward = 1 + 2 * len(fitters), fitter.paths().observations, fitter.backward_steps
            if size <= count:
                raise InputError(f"'{name}' has {size} increment(s), too few for {count} rate-state parameters.")
            if noise is False and (backward or not timeline.gapless):
                cause = f"'{name}' moves both ways" if backward else "not every component is read at every step"
                raise InputError(f"The rate-state model needs noise here, as {cause}. Use --noise estimate.")
            exact = not (noise or backward) and timeline.gapless
            self.components.append(ComponentFitter(fitter, i, timeline, exact, (settings.priors or {}).get(name, {})))
        self.expected, self.particles = timeline.isotonic_levels, 0
        self.starts, self.start_errors = np.zeros(len(fitters)), np.zeros(len(fitters))
        self.log_likelihood = self.error = self.independent_log_likelihood = math.nan
        self.independent_points, self.covariances = list[Floats](), list[Floats]()

    @property
    def points(self) -> list[Floats]:
        """A copy of each component's current point."""
        return [component.point.copy() for component in self.components]

    @property
    def origin(self) -> Floats:
        """The wear from which each component counts as a source."""
        return origins(self.starts, self.signs)

    def criteria(self) -> dict[str, Any]:
        """Return the log-likelihood with its Monte Carlo error, and the AIC and BIC."""
        count = sum(len(component.intrinsic) + 2 * len(component.sources) for component in self.components)
        size = sum(component.paths.observations for component in self.components)
        return information_criteria(self.log_likelihood, count, size) | {"log_likelihood_error": self.error}

    def bic_gain(self) -> float:
        """Return how far the coupling lowers the BIC."""
        penalty = 2 * len(self.components) * (len(self.components) - 1) * math.log(self.criteria()["observations"])
        return 2 * (self.log_likelihood - self.independent_log_likelihood) - penalty

    def parameters(self, points: list[Floats]) -> RateStateParameters:
        """Return the whole model's parameters, given a point for each component."""
        count = len(points)
        (shape, scale, noise), coupling, exponent = np.empty((3, count)), np.zeros((count,) * 2), np.ones((count,) * 2)
        for i, component in enumerate(self.components):
            sources = i, component.sources
            shape[i], scale[i], noise[i], coupling[sources], exponent[sources] = component.parameters(points[i])
        return RateStateParameters(shape, scale, noise, np.maximum(coupling, 0.0), exponent, self.origin)

    def for_each(self, job: Callable[[ComponentFitter], T]) -> list[T]:
        """Return the result of a job for each component, run in threads."""
        return list(in_threads(job, self.components, self.jobs))

    def _grid_log_likelihood(self) -> float:
        return sum(component.value for component in self.components)

    def _hold_sources(self) -> None:
        self.for_each(lambda component: component.hold_sources(self.expected - self.origin))

    def fit_independent(self) -> None:
        """Fit each component without coupling, and estimate its starting level."""
        progress(TASK, 0, 10)
        self.for_each(self._fit_alone)
        self.starts, self.start_errors = np.transpose([component.start_level() for component in self.components])
        self._hold_sources()
        self.independent_points, self.independent_log_likelihood = self.points, self._grid_log_likelihood()

    def _fit_alone(self, component: ComponentFitter) -> None:
        component.hold_sources(self.expected)
        if (fitter := self.fitters[component.name]).backward_steps:  # That fitter's initial values suit noisy readings.
            result = fitter.fit("gamma", Variant(noise=True))
            values = result.space.values(result.point)
            shape = values["shape"] * self.timeline.step
            component.point[:SOURCES] = np.log([shape * values["scale"], shape, values["noise_sd"]])
            component.point = np.clip(component.point, *component.bounds.T)
        component.maximise(component.intrinsic)

    def maximise(self) -> None:
        """Find the maximum by the grid filter, and estimate the particle filter's likelihood there."""
        self.fit_independent()
        progress(TASK, 1, 10)
        self.for_each(ComponentFitter.add_sources)
        exact = [component.index for component in self.components if component.exact]
        for done in (3, 4):
            progress(TASK, done, 10)
            before = self._grid_log_likelihood()
            self.expected = self.filter.smoothed(self.parameters(self.points), self.expected)
            self.expected[:, exact] = self.timeline.isotonic_levels[:, exact]
            self._hold_sources()
            self.for_each(lambda component: component.maximise(component.active, rounds=2))
            if abs(self._grid_log_likelihood() - before) < 10:
                break
        if exact:
            self.for_each(lambda component: component.shrink_noise() if component.exact else None)
            self.independent_log_likelihood = sum(self.for_each(self._without_coupling))
        progress(TASK, 5, 10)
        self.estimate_likelihood()

    def _without_coupling(self, component: ComponentFitter) -> float:
        if component.exact:
            return self.fitters[component.name].fit("gamma", Variant()).log_likelihood
        return component.log_likelihood(self.independent_points[component.index])

    def estimate_likelihood(self, stream: int = 2) -> None:
        """Run the particle filter at the current points, on this stream of random numbers."""
        estimate = self.filter.log_likelihood(
            self.parameters(self.points), self.expected, self.settings.particles, stream
        )
        self.log_likelihood, self.error, self.particles = estimate

    def refine(self, by_filter: bool = True) -> None:
        """Set the `covariances` and, if `by_filter`, correct them and the estimates by the particle filter.

        The likelihood that is left comes from random numbers that played no part in choosing the parameters.
        """
        progress(TASK, 6, 10)
        self.covariances = self.for_each(ComponentFitter.covariance)
        axes = [(c, axis) for c in self.components for axis in _interior_axes(c, self.covariances[c.index])]
        if not (axes and by_filter) or self.error > 3:
            return
        affordable = max(MAX_PARTICLE_STEPS / len(axes) / self.expected.size, 100)
        size = int(min(self.settings.particles or 2 * self.particles, affordable))
        noise = 2 * self.error * math.sqrt(self.particles / size)

        def surplus(component: ComponentFitter, move: Floats, stream: int) -> float:
            """Return the particle filter's log-likelihood, less the grid filter's for this component."""
            points = self.points
            points[component.index] += move
            value = self.filter.passes(self.parameters(points), self.expected, size, 1, stream, online=False)[0].sum()
            return float(value) - component.log_likelihood(points[component.index])

        sides = np.empty((len(axes), 2))
        for k, (component, axis) in enumerate(axes):
            progress(TASK, 6 + 3 * k // len(axes), 10)
            sides[k] = surplus(component, -REACH * axis, 10 + 2 * k), surplus(component, REACH * axis, 11 + 2 * k)
        centres = np.array([self.log_likelihood - component.log_likelihood(component.point) for component, _ in axes])
        slopes = (sides[:, 1] - sides[:, 0]) / (2 * REACH)
        curvatures = np.clip(1 - (sides.sum(axis=1) - 2 * centres - 2 * math.sqrt(2) * noise) / REACH**2, 0.25, 1)
        slopes *= slopes**2 / (slopes**2 + 2 * (noise / (2 * REACH)) ** 2 + 1e-12)  # Shrinks those within the noise.
        old_points, value, error = self.points, self.log_likelihood, self.error
        for (component, axis), slope, curvature in zip(axes, slopes, curvatures, strict=True):
            component.point = np.clip(component.point + np.clip(slope / curvature, -3, 3) * axis, *component.bounds.T)
            self.covariances[component.index] += (1 / curvature - 1) * np.outer(axis, axis)
        self.estimate_likelihood(3)
        if self.log_likelihood < value - 3 * math.hypot(error, self.error):
            for component, point in zip(self.components, old_points, strict=True):
                component.point = point
            self.log_likelihood, self.error = value, error


def _interior_axes(component: ComponentFitter, covariance: Floats) -> list[Floats]:
    """Return independent moves of one standard error, among the parameters that are well inside their bounds."""
    errors, room = np.sqrt(np.diag(covariance)), np.abs(component.point[:, None] - component.bounds).min(axis=1)
    interior = [j for j in component.active if errors[j] < min(0.3, room[j] / (1.5 * REACH))]
    if MEAN not in interior or component.priors or component.exact:
        return []
    axes = np.zeros((len(interior), len(component.point)))
    axes[:, interior] = np.linalg.cholesky(covariance[np.ix_(interior, interior)]).T
    return list(axes)
