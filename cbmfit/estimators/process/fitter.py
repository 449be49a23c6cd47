"""Maximum likelihood for one component, as a process of any kind and variant.

The search for a variant starts from the fits of the simpler variants that are nested in it, which are fitted once and
cached. That finds the global maximum more often than a cold start does, and a whole comparison then costs little more
than its largest model.
"""

import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life
from cbmfit.estimators.maximise import replaced
from cbmfit.estimators.process import initial_values
from cbmfit.estimators.process.closed_form import LEAST_VARIANCE, ClosedFormLikelihood
from cbmfit.estimators.process.parameterisation import Parameterisation, Stresses
from cbmfit.estimators.process.result import (
    MleResult,
    adapted_likelihood,
    finite_or_impossible,
    is_monotone,
    maximise_from,
)
from cbmfit.models.ends import direction, without_first_spikes
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.models.process.monotone import IMPOSSIBLE
from cbmfit.models.process.paths import Paths, make_paths
from cbmfit.models.process.stress import Condition, Effect, terms_of
from cbmfit.models.process.variants import likelihood_for
from cbmfit.models.process.wiener import coarsely_rounded

CHEAP_WORK = 1.5e5
"""Below this cost of one evaluation of the likelihood, the search is run from more initial values."""
CLEAR_LEAD = 3.0
"""The lead in log-likelihood that a stress on the size of the increments needs over one on the clock."""


class Fitter:
    """Fits processes to the lives of one component, and caches the results. Threads may share it."""

    def __init__(
        self,
        name: str,
        lives: Sequence[Life],
        conditions: Mapping[str, Condition],
        effects: Sequence[Effect],
        sign: float | None = None,
    ) -> None:
        """`sign` is 1 if the readings rise with wear, and -1 if they fall. By default it is inferred."""
        self.name, self.lives, self.conditions, self.effects = name, without_first_spikes(lives), conditions, effects
        self._usable_lives = [life for life in self.lives if len(life.age) > 1]
        if not self._usable_lives:
            raise InputError(f"'{name}' has no life with two readings, so there is no increment to fit.")
        self._sign = sign or direction(self._usable_lives)
        self._paths: dict[bool, Paths] = {}
        self._results: dict[tuple[str, Variant], MleResult] = {}
        self._work: dict[tuple[str, Variant], float] = {}
        self._locks: dict[tuple[str, Variant], threading.Lock] = {}
        rises = self.paths().increments
        self.backward_steps = int(np.sum(rises < 0))
        if not rises.any():
            raise InputError(f"'{name}' never changes, so there is no wear to fit. Choose another with --columns.")

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_locks": {}}

    @cached_property
    def _lowest_level(self) -> float:
        return float(min(life.level.min() for life in self.lives))

    @cached_property
    def _stress_terms(self) -> Floats:
        return terms_of(self.conditions, self._usable_lives)

    def paths(self, log: bool = False) -> Paths:
        """Return the lives as scaled paths of wear, of the levels or of their logs."""
        if log not in self._paths:
            self._paths[log] = make_paths(self.lives, log, self._sign)
        return self._paths[log]

    def on_sample(self, indices: Iterable[int]) -> "Fitter":
        """Return a fitter of some of the lives, which are counted as in `paths`."""
        return Fitter(self.name, [self._usable_lives[i] for i in indices], self.conditions, self.effects, self._sign)

    def reason_not_applicable(self, kind: str, variant: Variant) -> str | None:
        """Return why this model cannot be fitted to the readings, if that is known before fitting."""
        paths = self.paths()
        count = 2 + variant.noise + 2 * variant.robust + variant.power + variant.unit_variation + 3 * variant.onset
        if variant.stress:
            count, terms = count + len(self.conditions), self._stress_terms[paths.later]
            if not np.ptp(terms, axis=0).all() or np.linalg.eigvalsh(np.atleast_2d(np.corrcoef(terms.T)))[0] < 1e-4:
                return f"in the readings of '{self.name}' a stress is constant, or moves in step with the others"
            if variant.unit_variation and paths.lives < 3 + len(self.conditions):
                return f"variation between units beside the stress needs at least {3 + len(self.conditions)} lives"
        if variant.log and self._lowest_level <= 0:
            return f"logs need positive readings, and '{self.name}' has some of zero or less"
        if is_monotone(kind) and self.backward_steps and not (variant.noise or variant.onset):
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

    def has_closed_form(self, kind: str, variant: Variant) -> bool:
        """Return whether the fit needs no search, as the readings are exact and the variant has at most logs."""
        paths = self.paths(variant.log)
        rounded = paths.rounded if is_monotone(kind) else coarsely_rounded(paths)
        return not (rounded or any(variant._replace(log=False)))

    def work(self, kind: str, variant: Variant) -> float:
        """Return the computational cost of one evaluation of the likelihood."""
        if self.has_closed_form(kind, variant):
            return 0.0
        if (kind, variant) not in self._work:
            family = PROCESSES[kind].component_type.family
            self._work[kind, variant] = likelihood_for(self.paths(variant.log), family, variant).work()
        return self._work[kind, variant]

    def fit(self, kind: str, variant: Variant) -> MleResult:
        """Return the maximum-likelihood estimate of this model. It is computed once."""
        with self._locks.setdefault((kind, variant), threading.Lock()):
            if (kind, variant) not in self._results:
                self._results[kind, variant] = self._maximise(kind, variant)
            return self._results[kind, variant]

    def remember(self, result: MleResult) -> MleResult:
        """Cache a result that a copy of this fitter computed in another process, and return the cached one."""
        return self._results.setdefault((result.kind, result.variant), result)

    def space(self, kind: str, variant: Variant, span: float = 1.0, effect: Effect | None = None) -> Parameterisation:
        """Return the parameter space of a model of these readings."""
        stresses = Stresses(self.conditions, self._stress_terms, effect) if effect else None
        return Parameterisation(self.paths(variant.log), PROCESSES[kind].component_type, variant, span, stresses)

    def _maximise(self, kind: str, variant: Variant) -> MleResult:
        if self.has_closed_form(kind, variant):
            space = self.space(kind, variant)
            likelihood = ClosedFormLikelihood(space.paths, space.family)
            if not likelihood.mle.variance > LEAST_VARIANCE:
                raise InputError(f"'{self.name}' follows its trend exactly, so no random process can be fitted to it.")
            point = space.point(likelihood.mle)
            return MleResult(kind, variant, space, point, likelihood(space.parameters(point)), likelihood)
        span, fits = self._wear_span(kind, variant._replace(stress=False)), []
        for effect in self.effects if variant.stress else [None]:
            space = self.space(kind, variant, span, effect)
            starts = self._stress_starts(kind, space) if effect else self._starts(kind, space)
            fits += [maximise_from(kind, space, start) for start in starts]
        return self.best_of(fits)

    def best_of(self, fits: Sequence[MleResult]) -> MleResult:
        """Return the best of several fits of one model, with any fit of the stress's other effect that comes close."""
        best = max(fits, key=lambda fit: fit.log_likelihood - (CLEAR_LEAD if fit.effect == "size" else 0.0))
        if best.log_likelihood < IMPOSSIBLE / 10:
            raise InputError(f"The {best.variant.label(best.kind)} model cannot produce the readings of '{self.name}'.")
        close = [fit for fit in fits if fit.log_likelihood > best.log_likelihood - CLEAR_LEAD]
        others = [fit for fit in close if fit.space is not best.space]
        return replace(best, alternative=max(others, key=lambda fit: fit.log_likelihood, default=None))

    def _wear_span(self, kind: str, variant: Variant) -> float:
        """Return the typical time for which a life wears, in the units of the paths."""
        if not (variant.onset and variant.power):
            return 1.0
        linear = self.fit("wiener" if variant.noise else kind, variant._replace(power=False))
        return max(float(np.mean(linear.paths.age[linear.paths.bounds[1:] - 1] - linear.likeliest_onsets().age)), 1e-3)

    def _starts(self, kind: str, space: Parameterisation) -> list[Floats]:
        """Return initial values for a model without stress, the most promising first. An expensive model gets fewer."""
        paths, variant = space.paths, space.variant
        cheap = self.work(kind, variant) < CHEAP_WORK
        if is_monotone(kind) and variant.noise:
            return self._noisy_starts(kind, space)[: 2 if cheap else 1]
        if variant.robust:
            return self._robust_starts(kind, space)
        if variant.power:
            linear = self.fit(kind, variant._replace(power=False)).parameters
            straight = space.point(linear._replace(rate_sd=max(linear.rate_sd, 0.1)))
            quadratic = replaced(straight, space.names.index("power"), math.log(2.0))
            return [straight, quadratic] if cheap and variant.onset else [straight]
        if variant.onset:
            starts = initial_values.two_phases(paths, space.family, variant.noise)
        else:
            starts = [initial_values.one_phase(paths, space.family, variant.noise)]
        if variant.unit_variation:
            pooled = self.fit(kind, variant._replace(unit_variation=False)).parameters
            starts = [pooled, *starts[:2]] if variant.onset else [pooled]
            starts = [start._replace(mean=max(start.mean, 0.05), rate_sd=0.4) for start in starts]
        return [space.point(start) for start in (starts if cheap or not is_monotone(kind) else starts[:2])]

    def _stress_starts(self, kind: str, space: Parameterisation) -> list[Floats]:
        """Return initial values from the fit without stress, a regression on the stresses, and a simpler variant."""
        variant, simpler = space.variant, None
        if variant.robust and not is_monotone(kind):
            return self._robust_starts(kind, space)
        pooled = self.fit(kind, variant._replace(stress=False)).parameters
        regressed = initial_values.stress_regression(space.paths, self._stress_terms, pooled)
        starts = [space.point(pooled), space.point(*regressed)]
        if is_monotone(kind) and variant.noise:
            simpler = "wiener", variant
        elif variant.unit_variation:
            simpler = kind, variant._replace(unit_variation=False)
        if simpler and not self.reason_not_applicable(*simpler):
            other = self.fit(*simpler)
            start = other.parameters._replace(family=space.family, mean=max(other.parameters.mean, 0.01))
            noise_sd = max(start.noise_sd, 0.3 * pooled.noise_sd)
            start = start._replace(rate_sd=max(start.rate_sd, 0.15), noise_sd=noise_sd)
            starts.append(space.point(start, other.space.coefficients(other.point)))
        return self._likeliest(kind, space, starts)

    def _robust_starts(self, kind: str, space: Parameterisation) -> list[Floats]:
        """Return initial values for a Wiener process with robust noise, from its fit with normal noise."""
        normal = self.fit(kind, space.variant._replace(robust=False))
        starts = initial_values.with_spikes(space.paths, normal.parameters, space.span)
        return self._likeliest(
            kind, space, [space.point(start, normal.space.coefficients(normal.point)) for start in starts]
        )

    def _likeliest(self, kind: str, space: Parameterisation, starts: list[Floats]) -> list[Floats]:
        """Return the two initial values of the highest likelihood, or one if the model is expensive."""

        def log_likelihood(point: Floats) -> float:
            return finite_or_impossible(adapted_likelihood(space, point)(space.parameters(point)))

        return sorted(starts, key=log_likelihood, reverse=True)[
            : 2 if self.work(kind, space.variant) < CHEAP_WORK else 1
        ]

    def _noisy_starts(self, kind: str, space: Parameterisation) -> list[Floats]:
        """Return initial values for a monotone process with noise, from the Wiener fit of the same variant.

        A monotone process must explain every backward step as noise, so larger noises are tried too.
        """
        paths, variant = space.paths, space.variant
        wiener = self.fit("wiener", variant).parameters
        clock = space.span**wiener.power
        # Noise or variance at a bound gives the optimiser no slope to leave by.
        noise = max(wiener.noise_sd, 0.1 * float(np.median(np.abs(paths.increments))))
        mean, variance = max(wiener.mean, 0.05 / clock), max(wiener.variance, 0.03 * noise**2 / clock)
        monotone = wiener._replace(family=space.family, mean=mean, variance=variance)
        starts = [monotone._replace(noise_sd=noise * factor) for factor in (1, 2, 4, 10, 30)]
        if variant.power:
            starts.append(self.fit(kind, variant._replace(power=False)).parameters)
        elif variant.unit_variation:
            starts.append(self.fit(kind, variant._replace(unit_variation=False)).parameters._replace(rate_sd=0.15))
        likelihood = likelihood_for(paths, space.family, variant)
        likelihood.adapt_grids(starts[1])
        starts.sort(key=lambda start: -finite_or_impossible(likelihood(start)))
        return [space.point(start) for start in starts]
