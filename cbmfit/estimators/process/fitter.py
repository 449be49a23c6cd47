"""Maximum likelihood for one component, in any kind and variant.

A variant starts from the maxima of the simpler ones inside it, which are fitted once and remembered. That finds the
right peak more often than a cold start, and makes a whole comparison little dearer than its largest model.
"""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life
from cbmfit.estimators.maximise import maximise
from cbmfit.estimators.process import initial_values as guesses
from cbmfit.estimators.process.closed_form import LEAST_VARIANCE, ClosedFormLikelihood
from cbmfit.estimators.process.parameterisation import Parameterisation, Stresses
from cbmfit.models.ends import direction, without_first_spikes
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.likelihood import Likelihood
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.models.process.monotone import IMPOSSIBLE
from cbmfit.models.process.paths import Paths, make_paths
from cbmfit.models.process.stress import Condition, Effect, terms_of
from cbmfit.models.process.variants import likelihood_for
from cbmfit.models.process.wiener import coarsely_rounded

CHEAP_WORK = 1.5e5
"""Below this cost of an evaluation, every start is climbed."""
CLEARLY = 3.0
"""The lead in log-likelihood that a stress on the size of the steps needs over one on the clock."""


@dataclass(frozen=True, eq=False)
class MleResult:
    kind: str
    variant: Variant
    coordinates: Parameterisation
    point: Floats
    log_likelihood: float
    function: Callable[[ProcessParameters], float]
    settled: bool = True
    rival: "MleResult | None" = None
    """With the other effect of a stress, if the data cannot tell the two apart."""

    @property
    def parameters(self) -> ProcessParameters:
        return self.coordinates.law(self.point)

    @property
    def paths(self) -> Paths:
        return self.coordinates.paths

    @cached_property
    def likelihood(self) -> Likelihood:
        if isinstance(self.function, Likelihood):
            return self.function
        return likelihood_for(self.paths, self.coordinates.family, self.variant)

    def objective(self, point: Floats) -> float:
        return _finite((self.at(point) if self.variant.stress else self.function)(self.coordinates.law(point)))

    def at(self, point: Floats) -> Likelihood:
        return _paced(self.likelihood, self.coordinates, point)


def _paced(likelihood: Likelihood, coordinates: Parameterisation, point: Floats) -> Likelihood:
    return likelihood.with_acceleration(coordinates.pace(point)) if coordinates.stresses else likelihood


def _finite(value: float) -> float:
    return value if math.isfinite(value) else IMPOSSIBLE


class Fitter:
    def __init__(
        self, name: str, lives: Sequence[Life], conditions: Mapping[str, Condition], effects: Sequence[Effect]
    ) -> None:
        lives = without_first_spikes(lives)
        self.name, self.lives, self.conditions, self.effects = name, lives, conditions, effects
        if all(len(life.age) < 2 for life in lives):
            raise InputError(f"'{name}' has no life with two readings, so there is no increment to fit.")
        self._sign = direction([life for life in lives if len(life.age) > 1])
        self._paths = {False: make_paths(lives, False, self._sign)}
        self._maxima: dict[tuple[str, Variant], MleResult] = {}
        self._locks: dict[tuple[str, Variant], threading.Lock] = {}
        rises = self._paths[False].increments
        self.backward_steps = int(np.sum(rises < 0))
        if not rises.any():
            raise InputError(f"'{name}' never changes, so there is no wear to fit. Choose another with --columns.")

    @cached_property
    def lowest(self) -> float:
        return float(min(life.level.min() for life in self.lives))

    @cached_property
    def terms(self) -> Floats:
        return terms_of(self.conditions, [life for life in self.lives if len(life.age) > 1])

    def paths(self, log: bool = False) -> Paths:
        if log not in self._paths:
            self._paths[log] = make_paths(self.lives, log, self._sign)
        return self._paths[log]

    def reason_not_applicable(self, kind: str, variant: Variant) -> str | None:
        """Why this model cannot be fitted to these readings, if that is known beforehand."""
        paths = self.paths()
        count = 2 + variant.noise + variant.power + variant.unit_variation + 3 * variant.onset
        if variant.stress:
            count, seen = count + len(self.conditions), self.terms[paths.later]
            if not np.ptp(seen, axis=0).all() or np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(seen.T)))[0] < 1e-4:
                return f"in the readings of '{self.name}' a stress is constant, or moves in step with the others"
            if variant.unit_variation and paths.lives < 3 + len(self.conditions):
                return f"variation between units beside the stress needs at least {3 + len(self.conditions)} lives"
        if variant.log and self.lowest <= 0:
            return f"logs need positive readings, and '{self.name}' has some of zero or less"
        if kind != "wiener" and self.backward_steps and not (variant.noise or variant.onset):
            return f"'{self.name}' moves both ways, which a gamma or inverse Gaussian process without noise cannot"
        if variant.unit_variation and paths.lives < 3:
            return "variation between units needs at least 3 lives"
        if variant.onset and np.diff(paths.bounds).max() < 8:
            return "an onset needs a life of at least 8 readings"
        if variant.power and len(np.unique(paths.age)) < 3:
            return "a power trend needs readings at 3 ages or more"
        if paths.observations <= count:
            return f"'{self.name}' has {paths.observations} increment(s), too few for {count} parameters"
        return None

    def work(self, kind: str, variant: Variant) -> float:
        """The cost of one evaluation of the likelihood."""
        if self.has_closed_form(kind, variant):
            return 0.0
        return likelihood_for(self.paths(variant.log), PROCESSES[kind].component_type.family, variant).work()

    def fit(self, kind: str, variant: Variant) -> MleResult:
        with self._locks.setdefault((kind, variant), threading.Lock()):
            if (kind, variant) not in self._maxima:
                self._maxima[kind, variant] = self._maximise(kind, variant)
            return self._maxima[kind, variant]

    def remember(self, found: MleResult) -> MleResult:
        """Remember one that a copy of this fitter found elsewhere."""
        return self._maxima.setdefault((found.kind, found.variant), found)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_locks": {}}

    def refit_from(self, other: MleResult) -> MleResult:
        """The maximum of the same model as `other`, which is of nearly the same readings, climbed from there."""
        kind, variant = other.kind, other.variant
        if reason := self.reason_not_applicable(kind, variant):
            raise InputError(f"The {variant.label(kind)} model cannot be fitted: {reason}.")
        if self.has_closed_form(kind, variant):
            return self.fit(kind, variant)
        paths = self.paths(variant.log)
        stresses = other.coordinates.stresses and Stresses(
            self.conditions, self.terms, other.coordinates.stresses.effect
        )
        coordinates = Parameterisation(paths, PROCESSES[kind].component_type, variant, other.coordinates.span, stresses)
        start = coordinates.point(
            paths.scaled(other.parameters, other.paths), other.coordinates.coefficients(other.point)
        )
        return self._climb(kind, variant, coordinates, start)

    def has_closed_form(self, kind: str, variant: Variant) -> bool:
        paths = self.paths(variant.log)
        rounded = coarsely_rounded(paths) if kind == "wiener" else paths.rounded
        return not (rounded or any(variant._replace(log=False)))

    def _maximise(self, kind: str, variant: Variant) -> MleResult:
        paths, component = self.paths(variant.log), PROCESSES[kind].component_type
        if self.has_closed_form(kind, variant):
            plain = ClosedFormLikelihood(paths, component.family)
            if not plain.best.variance > LEAST_VARIANCE:
                raise InputError(f"'{self.name}' follows its trend exactly, so no random process can be fitted to it.")
            coordinates = Parameterisation(paths, component, variant)
            point = coordinates.point(plain.best)
            return MleResult(kind, variant, coordinates, point, plain(coordinates.law(point)), plain)
        span, found = self._wear_span(kind, variant._replace(stress=False)), []
        for stresses in (
            [Stresses(self.conditions, self.terms, own) for own in self.effects] if variant.stress else [None]
        ):
            coordinates = Parameterisation(paths, component, variant, span, stresses)
            starts = (self._stressed_starts if stresses else self._initial_values)(kind, variant, coordinates)
            handicap = CLEARLY * bool(stresses and stresses.effect == "size")
            found += [(self._climb(kind, variant, coordinates, start), handicap) for start in starts]
        best = max(found, key=lambda each: each[0].log_likelihood - each[1])[0]
        if best.log_likelihood < IMPOSSIBLE / 10:
            raise InputError(f"The {variant.label(kind)} model cannot produce the readings of '{self.name}'.")
        others = [each for each, _ in found if each.coordinates is not best.coordinates]
        rival = max(others, key=lambda each: each.log_likelihood, default=None)
        return replace(best, rival=rival) if rival and rival.log_likelihood > best.log_likelihood - CLEARLY else best

    def _climb(self, kind: str, variant: Variant, coordinates: Parameterisation, start: Floats) -> MleResult:
        likelihood = likelihood_for(coordinates.paths, coordinates.family, variant)

        def adapt(point: Floats) -> None:
            likelihood.acceleration = _paced(likelihood, coordinates, point).acceleration
            likelihood.adapt_grids(coordinates.law(point))

        def objective(point: Floats) -> float:
            return _finite(_paced(likelihood, coordinates, point)(coordinates.law(point)))

        point, value, settled = maximise(objective, adapt, start, coordinates.bounds)
        return MleResult(kind, variant, coordinates, point, value, _paced(likelihood, coordinates, point), settled)

    def _wear_span(self, kind: str, variant: Variant) -> float:
        if not (variant.onset and variant.power):
            return 1.0
        linear = self.fit("wiener" if variant.noise else kind, variant._replace(power=False))
        onsets = linear.likelihood.onsets_and_rates(linear.parameters)[0].age
        return max(float(np.mean(linear.paths.age[linear.paths.bounds[1:] - 1] - onsets)), 1e-3)

    def _initial_values(self, kind: str, variant: Variant, coordinates: Parameterisation) -> list[Floats]:
        """The likeliest start first. Those after it are dropped when the likelihood is dear."""
        paths, family = coordinates.paths, coordinates.family
        cheap = self.work(kind, variant) < CHEAP_WORK
        if kind != "wiener" and variant.noise:
            return self._noisy_starts(kind, variant, coordinates)[: 2 if cheap else 1]
        if variant.power:
            linear = self.fit(kind, variant._replace(power=False)).parameters
            flat = coordinates.point(linear._replace(rate_sd=max(linear.rate_sd, 0.1)))
            bent = flat.copy()
            bent[coordinates.names.index("power")] = math.log(2.0)
            return [flat, bent] if cheap and variant.onset else [flat]
        if variant.onset:
            laws = guesses.two_phases(paths, family, variant.noise)
        else:
            laws = [guesses.one_phase(paths, family, variant.noise)]
        if variant.unit_variation:
            pooled = self.fit(kind, variant._replace(unit_variation=False)).parameters
            laws = [law._replace(mean=max(law.mean, 0.05), rate_sd=0.4) for law in (pooled, *laws[: 2 * variant.onset])]
        return [coordinates.point(law) for law in (laws if cheap or kind == "wiener" else laws[:2])]

    def _stressed_starts(self, kind: str, variant: Variant, coordinates: Parameterisation) -> list[Floats]:
        """From the pooled fit, from a regression of the rises on the stresses, and from simpler fits with stress."""
        pooled = self.fit(kind, variant._replace(stress=False)).parameters
        mean, coefficients = guesses.stress(coordinates.paths, self.terms, pooled)
        variance = pooled.variance / np.mean(np.exp(self.terms @ coefficients))
        starts = [
            coordinates.point(pooled),
            coordinates.point(pooled._replace(mean=mean, variance=variance), coefficients),
        ]
        simpler = [("wiener", variant)] * (kind != "wiener" and variant.noise)
        simpler += [(kind, variant._replace(unit_variation=False))] * variant.unit_variation
        for other in (self.fit(*each) for each in simpler[:1] if not self.reason_not_applicable(*each)):
            law = other.parameters._replace(family=coordinates.family, mean=max(other.parameters.mean, 0.01))
            law = law._replace(rate_sd=max(law.rate_sd, 0.15), noise_sd=max(law.noise_sd, 0.3 * pooled.noise_sd))
            starts.append(coordinates.point(law, other.coordinates.coefficients(other.point)))

        def height(start: Floats) -> float:
            likelihood = _paced(likelihood_for(coordinates.paths, coordinates.family, variant), coordinates, start)
            likelihood.adapt_grids(coordinates.law(start))
            return _finite(likelihood(coordinates.law(start)))

        return sorted(starts, key=height, reverse=True)[: 2 if self.work(kind, variant) < CHEAP_WORK else 1]

    def _noisy_starts(self, kind: str, variant: Variant, coordinates: Parameterisation) -> list[Floats]:
        """From the Wiener twin. A monotone path leaves to noise whatever goes backward, so more noise is tried too."""
        paths, twin = coordinates.paths, self.fit("wiener", variant).parameters
        stretch = coordinates.span**twin.power
        # Noise or variance at a bound gives the optimiser no slope to leave by.
        least = max(twin.noise_sd, 0.1 * float(np.median(np.abs(paths.increments))))
        mean, variance = max(twin.mean, 0.05 / stretch), max(twin.variance, 0.03 * least**2 / stretch)
        twin = twin._replace(family=coordinates.family, mean=mean, variance=variance)
        laws = [twin._replace(noise_sd=least * factor) for factor in (1, 2, 4, 10, 30)]
        if variant.power:
            laws.append(self.fit(kind, variant._replace(power=False)).parameters)
        elif variant.unit_variation:
            laws.append(self.fit(kind, variant._replace(unit_variation=False)).parameters._replace(rate_sd=0.15))
        likelihood = likelihood_for(paths, coordinates.family, variant)
        likelihood.adapt_grids(laws[1])
        return [coordinates.point(law) for law in sorted(laws, key=lambda law: -_finite(likelihood(law)))]
