"""The state of a unit under the path model: the length of its life, and its whole path, given its readings.

The prior of the length is the mixture of those under the fit's draws, and the covariance of the draws of the curve is
added to that of the departures. The other parameters are taken at their estimates.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri, logsumexp

from cbmfit.core.readings import Floats, Life
from cbmfit.forecast.age_samples import AgeSamples
from cbmfit.forecast.base import Forecaster, StateSamples
from cbmfit.forecast.unit_state import UnitState
from cbmfit.models.dynamics import LEVEL
from cbmfit.models.path.filter import Records, filter_life, filter_lives
from cbmfit.models.path.lengths import LengthPosterior, LifeDistribution, Prior, Survival, length_posterior
from cbmfit.models.path.model import Path, PathModel
from cbmfit.models.path.parameters import PathShape
from cbmfit.models.path.simulation import FAILS_AT, LIFE, ORIGIN, PATH, SPREAD, WANDER
from cbmfit.models.path.spline import design_matrix
from cbmfit.models.process.stress import terms_of

MOST_ROWS, STRATA = 64, 20
"""A record is averaged to so many rows, and paths are drawn at so many quantiles of the length."""
AGES, AGE_STRATA = 40, 5
"""An unknown age is weighed at so many values, and a forecast is made at so many of its quantiles."""
SCATTER, RARE, LATEST, FAR = 3.0, 1e-4, 2, 3.5
"""A record strays if the variance of its innovations is this many times the model's, which must also be this rare, or
if so many of its latest readings are each this many standard deviations off to one side."""
LEAST_NOISE = 1e-6
"""The least noise, as a share of the largest departure. With less, rounding errors would ruin the filter."""


class _LifeSoFar(NamedTuple):
    """One life on the clock of the reference conditions, under each of some ages at its first reading."""

    records: Records
    now: Floats
    """Its present age."""
    mean_terms: Floats
    """The terms of its conditions, averaged over its past."""
    lengths: LengthPosterior


class _Component:
    """What forecasts need of one component, under the uncertainty of its parameters."""

    def __init__(self, path: Path, draws: Sequence[Path], learnt: bool) -> None:
        self.path, self.learnt, self.lives = path, learnt, [draw.life_distribution() for draw in draws]
        self.coefficients = np.array(list(path.stress.values()))
        self.errors = np.array([list(draw.stress.values()) for draw in draws]) - self.coefficients
        shape = path.shape()._replace(power=path.likelihood_power)
        curves = np.array([draw.curve for draw in draws]) - path.curve
        slopes = (np.array([draw.curve_slope for draw in draws]) - path.curve_slope) * path.life_sd
        covariance = shape.covariance + curves.T @ curves / len(draws)
        if path.curve_slope:
            covariance += slopes.T @ slopes / len(draws)
        least, noise = LEAST_NOISE * math.sqrt(covariance.max()), shape.noise
        noise = noise._replace(noise_sd=max(noise.noise_sd, least), end_noise_sd=max(noise.end_noise_sd, least))
        self.shape: PathShape = shape._replace(covariance=covariance, noise=noise)
        self._priors: dict[tuple[float, ...], Prior] = {}

    def follows_shape(self, records: Records, log_life: float) -> bool:
        """Return whether neither a record as a whole, nor its latest readings, lie far from what the filter expects."""
        count, size, noise = len(records.age), len(self.shape.curve) + 1, self.shape.noise
        steps, state = np.empty((count, 4)), (np.empty(size), np.empty((size, size)))
        squares = filter_life(self.shape, self.shape.progress(), records, 0, log_life, *state, steps)[1]
        if count < LATEST:
            return True
        scatters = squares / count > max(SCATTER, fdtri(count, noise.tail_df, 1 - RARE))
        latest = steps[-LATEST:, 2]
        return not (scatters or latest.min() > FAR or latest.max() < -FAR)

    def prior(self, terms: Floats) -> Prior:
        """Return that of the length on the clock of the estimated coefficients, for a life with these mean terms."""
        if (key := tuple(float(f"{term:.2g}") for term in terms)) not in self._priors:
            weights, means, sds = map(np.array, zip(*self.lives, strict=True))
            means -= (self.errors @ np.array(key))[:, None]
            mixture = LifeDistribution(weights.ravel() / len(weights), means.ravel(), sds.ravel())
            self._priors[key] = mixture.tabulated()
        return self._priors[key]


class PathForecaster(Forecaster[PathModel]):
    def __init__(self, model: PathModel, failure_levels: Sequence[float]) -> None:
        super().__init__(model, failure_levels)
        self.components = [
            _Component(path, [draw.components[name] for draw in self.draws], i in self.dynamics.scattered)
            for i, (name, path) in enumerate(model.components.items())
        ]

    def sample_state(self, unit: UnitState, random: np.random.Generator) -> StateSamples:
        samples = self.new_samples(unit)
        samples.dynamics = [self.dynamics]  # A state holds all of its future but the noise.
        for i, life in enumerate(unit.lives):
            extra_ages, groups = np.zeros(1), [random.permutation(self.sample_count)]
            if i in unit.inferred_ages:
                groups = np.array_split(np.argsort(unit.inferred_ages[i].extra_age), AGE_STRATA)
                extra_ages = np.array([np.median(unit.inferred_ages[i].extra_age[rows]) for rows in groups])
            follows = []
            for extra, rows in zip(extra_ages, groups, strict=True):
                states = samples.states[rows, i]
                follows.append(self._sample(unit, i, max(extra, -life.age.min(initial=math.inf)), states, random))
                samples.states[rows, i] = states
            if not any(follows):
                samples.warnings.append(
                    f"the readings of '{self.model.names[i]}' do not follow the shape that the model learnt, under any "
                    "likely length of life. Do not rely on its forecast; check the sensor, the age and the conditions"
                )
        return samples

    def _posterior(self, unit: UnitState, i: int, extra_ages: Floats) -> _LifeSoFar:
        """Return what is known of a component's life, if it is older by each of these ages."""
        component, life = self.components[i], unit.lives[i]
        self.check_positive(life, i)
        terms = self._terms(component, life) if len(life.age) else self._future_terms(component, unit)[None]
        speeds = np.exp(np.clip(terms @ component.coefficients, -40, 40))
        steps = np.diff(life.age, prepend=0.0) * speeds[: len(life.age)]
        ages = [np.cumsum(steps) + extra * speeds[0] for extra in extra_ages]
        now = steps.sum() + extra_ages * speeds[0] + (unit.ages[i] - life.age.max(initial=0.0)) * speeds[-1]
        mean_terms = np.average(terms, axis=0, weights=steps) if steps.sum() else terms[-1]
        records = Records.of(ages, [self.dynamics.scales[i].wear(life.level)] * len(ages), MOST_ROWS)
        alive = Survival(now, component.path.failure_delay or 0.0) if component.learnt else Survival(np.zeros_like(now))
        posterior = length_posterior(component.shape, component.prior(mean_terms), records, np.arange(len(ages)), alive)
        return _LifeSoFar(records, now, mean_terms, posterior)

    def _terms(self, component: _Component, life: Life) -> Floats:
        return terms_of({name: self.model.conditions[name] for name in component.path.stress}, [life])

    def _future_terms(self, component: _Component, unit: UnitState) -> Floats:
        conditions = {name: self.model.conditions[name] for name in component.path.stress}
        return np.array(
            [known.term(name, unit.conditions.get(name, known.reference)) for name, known in conditions.items()]
        )

    def _sample(self, unit: UnitState, i: int, extra_age: float, states: Floats, random: np.random.Generator) -> bool:
        """Fill these samples of one component's state, and return whether its readings follow the model's shape."""
        component, count = self.components[i], len(states)
        records, (now,), past_terms, posterior = self._posterior(unit, i, np.array([extra_age]))
        (logs,) = posterior.quantiles((np.arange(count) + random.random(count)) / count)
        strata = np.arange(count) * STRATA // count
        centres = np.bincount(strata, logs) / np.maximum(np.bincount(strata), 1)
        filtered = filter_lives(component.shape, records, np.zeros(len(centres), np.int64), centres)

        df = component.shape.noise.tail_df
        spreads = np.sqrt((df + filtered.squares[strata]) / random.chisquare(df + len(records.age), count))
        variances, axes = np.linalg.eigh(filtered.covariance)
        roots, drawn = axes * np.sqrt(np.maximum(variances, 0))[:, None], random.standard_normal((count, axes.shape[1]))
        for k in range(len(centres)):
            rows = strata == k
            drawn[rows] = drawn[rows] @ roots[k].T * spreads[rows, None]
        drawn += np.transpose([np.interp(logs, centres, column) for column in filtered.mean.T])

        future_terms, shares = self._future_terms(component, unit), now / np.exp(logs)
        errors = component.errors[random.integers(len(component.errors), size=count)] @ (future_terms - past_terms)
        states[:, LIFE] = np.exp(logs - np.clip(future_terms @ component.coefficients + errors, -40, 40))
        states[:, ORIGIN] = shares - unit.ages[i] / states[:, LIFE]
        paths, wanders = drawn[:, :-1], drawn[:, -1]
        states[:, SPREAD], states[:, WANDER], states[:, PATH : PATH + paths.shape[1]] = spreads, wanders, paths
        states[:, LEVEL] = np.sum(design_matrix(component.shape.knots, shares) * paths, axis=1)
        states[:, FAILS_AT] = -1.0
        if component.learnt:
            last_share = 1 + 2 * (component.path.failure_delay or 0.0)
            states[:, FAILS_AT] = random.uniform(np.clip(shares, 1, last_share), last_share)
        return component.follows_shape(records, float(np.median(logs)))

    def discounts_spikes(self, i: int) -> bool:
        return self.components[i].path.spike_probability > 0

    def has_bounded_work(self) -> bool:
        return True

    def depends_on_age(self, i: int) -> bool:
        return True

    def sd_when_new(self, i: int) -> float:
        path = self.components[i].path
        return math.hypot(path.wear_at(0.0)[1], path.noise_sd, path.wander_sd, path.run_in_sd)

    def age_samples(self, unit: UnitState, i: int, count: int) -> AgeSamples:
        """Weigh each age by the likelihood of all the readings. The prior density of an age is S(age) / E[life]."""
        component = self.components[i]
        lives = component.path.life_distribution()
        speed = math.exp(self._terms(component, unit.lives[i])[0] @ component.coefficients)
        last_share = 1.0 if component.learnt else component.path.knots[-1]
        longest = math.exp((lives.means + 2 * lives.sds).max()) * last_share
        ages = np.append(0.0, (np.arange(AGES) + 0.5) / AGES * longest)
        log_weights = self._posterior(unit, i, ages / speed).lengths.log_evidence()
        log_weights[1:] -= logsumexp(lives.log_survival(np.log(ages[1:])))
        if not component.learnt:  # The posterior allows for survival only if failure comes at the end of the life.
            log_weights[1:] += lives.log_survival(np.log(ages[1:] / last_share))
        return AgeSamples(ages / speed, np.zeros(len(ages)), log_weights)
