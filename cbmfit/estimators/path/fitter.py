"""The fit of one component's path model, by an EM algorithm.

The E step finds the posterior of each life's path and, where its length is not known, of that too. The M steps then
update the curve and the departures, the noise, and the distribution of the lengths. The number of rounds is fixed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints, Life
from cbmfit.estimators.path.alignment import Alignment, align
from cbmfit.estimators.path.curves import Curve, binned_curve, parametric_curve
from cbmfit.estimators.path.departures import (
    Paths,
    assumed_covariance,
    curve_covariance,
    smoothed,
    through_level,
    updated,
    with_unread_start,
)
from cbmfit.estimators.path.life_distribution import USUAL_LIFE_SD, Clocks, LifeFit, LifeLikelihood, life_groups
from cbmfit.estimators.path.noise import WITH_SPIKES, NoiseLikelihood, initial_noise
from cbmfit.estimators.path.tempering import POWERS, forecast_losses
from cbmfit.models.dynamics import Scale
from cbmfit.models.ends import direction, robust_sd
from cbmfit.models.path.filter import Records, filter_lives
from cbmfit.models.path.lengths import Survival, length_posterior
from cbmfit.models.path.parameters import PathShape
from cbmfit.models.path.spline import design_matrix
from cbmfit.models.process.stress import Condition, terms_of

LIVES_FOR_A_SPLINE = 8
"""With fewer lives of known length, the curve is parametric and the departures are partly assumed."""
MOST_COEFFICIENTS, LEAST_READINGS, LIVES_AT_THE_END, LAST_SHARE = 16, 6, 6, 5.0
MOST_ROWS, NOISE_ROWS, NOISE_ROWS_OF_A_LIFE = 96, 12_000, 1500
"""A life is averaged to so many rows. The noise is fitted to so many readings in all, and of each life."""
ROUNDS, ROUNDS_WITH_UNKNOWN_LENGTHS = 4, 8
STEPS_IN_A_ROUND, STEPS_IN_A_FOLD = 5, 10
FOLDS, MOST_SCORED = 6, 80
SAMPLES, SAMPLES_FOR_PATHS = 25, slice(2, None, 5)
"""An unknown length is sampled at so many quantiles, and its path is found at some of them."""


class PathVariant(NamedTuple):
    curve: str = "auto"
    log: bool = False
    robust: bool | None = None
    """Whether the noise has spikes, or None to decide by BIC."""


@dataclass(frozen=True, eq=False)
class PathFit:
    """One component's estimates, with what its likelihood, its intervals and its plots need."""

    scale: Scale
    alignment: Alignment
    clocks: Clocks
    curve: Curve
    shape: PathShape
    life: LifeFit
    log_lives: Floats
    """Each life's log T at the reference conditions, which is a posterior median if it is not known."""
    life_likelihood: LifeLikelihood
    noise_likelihood: NoiseLikelihood
    likelihood_power: float
    curve_covariance: Floats
    """The covariance of the estimate of the curve's coefficients."""

    @property
    def known(self) -> int:
        """The number of lives whose length is known."""
        return int(np.sum(self.alignment.lengths > 0))

    def records(self, most_rows: float = math.inf) -> Records:
        ages = [self.clocks.of_life(k, self.life.coefficients) for k in range(len(self.log_lives))]
        return Records.of(ages, self.alignment.wears, most_rows)


def fit_path(
    name: str, lives: Sequence[Life], conditions: Mapping[str, Condition], variant: PathVariant, level: float | None
) -> PathFit:
    """Return the fit to one component's lives. Without failures, they are aligned at `level` if they can be."""
    if sum(len(life.age) - 1 for life in lives) < LEAST_READINGS:
        raise InputError(f"A path model needs {LEAST_READINGS} readings of '{name}' after the first of each life.")
    if variant.log and min(life.level.min() for life in lives) <= 0:
        raise InputError(f"--log needs positive readings, and '{name}' has some that are not.")
    scale = Scale(direction(lives), variant.log)
    alignment = align(name, lives, scale, level)
    if not np.ptp(np.concatenate(alignment.wears)):
        raise InputError(f"The readings of '{name}' are all the same, so there is no path.")
    clocks = Clocks([life.age for life in lives], [terms_of(conditions, [life]) for life in lives])
    return _Fitter(alignment, clocks, variant).run(scale)


def is_partly_assumed(alignment: Alignment) -> bool:
    """Return whether too few lives are seen to their ends for their shape and their departures to be learnt."""
    return alignment.read_to_the_end < LIVES_FOR_A_SPLINE


class _Fitter:
    """The state of the EM algorithm."""

    curve: Curve
    shape: PathShape
    life: LifeFit
    logs: Floats
    """The samples of each life's log T, at the reference conditions."""

    def __init__(self, alignment: Alignment, clocks: Clocks, variant: PathVariant) -> None:
        self.alignment, self.clocks, self.variant = alignment, clocks, variant
        self.known = alignment.lengths > 0
        self.few = is_partly_assumed(alignment)
        self.first_share = float(np.sort(alignment.shares_read[:, 0])[:LIVES_AT_THE_END].max())
        """The share of a life from which enough lives were read."""
        self.lengths = np.repeat(alignment.lengths[:, None], SAMPLES, axis=1)
        """Samples of each life's length on the calendar."""
        steps = np.concatenate([np.diff(wear, min(len(wear) - 1, 2)) for wear in alignment.wears if len(wear) > 1])
        self.noise_scale = max(robust_sd(steps) / 2.5, steps.std() / 25, 1e-4 * np.ptp(np.concatenate(alignment.wears)))
        self._start_lengths()
        self._set_clock()
        self._start_shape()

    def run(self, scale: Scale) -> PathFit:
        rounds, start = ROUNDS if self.known.all() else ROUNDS_WITH_UNKNOWN_LENGTHS, self.shape
        for done in range(rounds):
            if done in (0, rounds // 2):
                self._update_noise(last=done > 0)
            # The other lengths are guesses until the first round has sampled them. If few are known, the shape is too
            # loosely held to learn from the others: it would drift together with their lengths.
            included = self.known if self.few or not done else np.ones_like(self.known)
            self.shape = self._learnt(self.shape, included, STEPS_IN_A_ROUND)
            if not self.known.all():
                self._sample_lengths()
                self.life = LifeFit(self.life_likelihood.maximised(self.life.point))
                self._set_clock()
        life = self.life._replace(groups=life_groups(self.life, self.logs, self.known))
        return PathFit(
            scale=scale,
            alignment=self.alignment,
            clocks=self.clocks,
            curve=self.curve,
            shape=self.shape,
            life=life,
            log_lives=self.logs[:, SAMPLES // 2],
            life_likelihood=self.life_likelihood,
            noise_likelihood=self._noise_likelihood(self.shape),
            likelihood_power=self._likelihood_power(start._replace(noise=self.shape.noise), life),
            curve_covariance=curve_covariance(self.shape, self._paths(self.shape, self.known)),
        )

    def _learnt(self, shape: PathShape, included: Flags, steps: int) -> PathShape:
        """Return the shape after so many EM steps on the `included` lives."""
        for _ in range(steps):
            shape = updated(shape, self._paths(shape, included), self.curve.form == "spline", self.few)
            if self.curve.form == "spline":
                sparse = np.median(np.diff(self.records.bounds)) < 2 * len(shape.curve)
                shape = with_unread_start(smoothed(shape) if sparse else shape, self.first_share)
            shape = through_level(shape, self.alignment.level)
        return shape

    def _likelihood_power(self, start: PathShape, life: LifeFit) -> float:
        """Return the power that suits forecasts of lives of known length, by a shape that is learnt without them."""
        known, prior = np.flatnonzero(self.known), life.distribution().tabulated()
        if len(known) < 2:
            return 1.0
        scored, losses = known[:: math.ceil(len(known) / MOST_SCORED)], np.zeros(len(POWERS))
        for fold in range(min(len(scored), FOLDS)):
            lives, included = scored[fold::FOLDS], self.known.copy()
            included[lives] = False
            shape = self._learnt(start, included, STEPS_IN_A_FOLD)
            # As in a forecast, the uncertainty of the curve and of its slope widens the departures.
            shape = shape._replace(covariance=shape.covariance * (1 + 2 / len(known)))
            ages, wears = [self.ages[k] for k in lives], [self.alignment.wears[k] for k in lives]
            losses += forecast_losses(shape, prior, ages, wears, self.logs[lives, 0])
        return float(POWERS[np.argmin(losses)])

    def _start_lengths(self) -> None:
        """Fit the known lengths alone, and take each other life to be somewhat longer than its record."""
        latest = np.array([life.age[-1] for life in self.alignment.lives])
        guesses = np.maximum(1.2 * np.maximum(latest, self.alignment.outlasted), np.nanmedian(self.alignment.lengths))
        self.lengths[~self.known] = guesses[~self.known, None]
        entries = np.array([life.age[0] for life in self.alignment.lives]) / (1 + 2 * self.alignment.delay)
        self.entries = np.minimum(entries, self.lengths[:, 0])
        if self.alignment.delays is None:  # A life that has crossed the reference level is still there to be seen.
            self.entries[:] = 0.0
        lengths = self.lengths[:, :1].copy()
        self.life_likelihood = LifeLikelihood(self.clocks, lengths, np.zeros(lengths.shape), self.entries)
        point = [np.log(self.lengths).mean(), math.log(USUAL_LIFE_SD), *np.zeros(self.clocks.last_terms.shape[1])]
        self.life = LifeFit(self.life_likelihood.maximised(np.array(point)))

    def _set_clock(self) -> None:
        """Put the readings and the lengths on the clock of the reference conditions."""
        self.ages = [self.clocks.of_life(k, self.life.coefficients) for k in range(len(self.known))]
        self.records = Records.of(self.ages, self.alignment.wears, MOST_ROWS)
        self.logs = np.log(self.clocks.converted(self.life.coefficients, self.lengths)[0])

    def _start_shape(self) -> None:
        sizes = np.diff(self.records.bounds)
        rows = np.repeat(self.known, sizes)
        shares, wear = (self.records.age / np.repeat(np.exp(self.logs[:, 0]), sizes))[rows], self.records.wear[rows]
        reached = np.sort(self.records.age[self.records.bounds[1:] - 1][self.known] / np.exp(self.logs[self.known, 0]))
        if self.variant.curve == "spline" or (self.variant.curve == "auto" and not self.few):
            # A spline's end would follow the one or two lives that go furthest, so it stops where more are left.
            last_share = float(np.clip(reached[-min(LIVES_AT_THE_END, len(reached))], 1, LAST_SHARE))
            self.curve = binned_curve(shares, wear, last_share)
            size = int(np.clip(np.median(sizes[self.known]) + 2, 6, MOST_COEFFICIENTS))
        else:
            self.curve = parametric_curve(self.variant.curve, shares, wear, float(np.clip(reached[-1], 1, LAST_SHARE)))
            size = MOST_COEFFICIENTS
        knots = self.curve.knots(size)
        curve, centre = self.curve.coefficients(knots), float(self.life.point[0])
        shape = PathShape(knots, curve, np.zeros(size), np.eye(size), centre, centre, initial_noise(self.noise_scale))
        scatter = np.mean((wear - design_matrix(knots, shares) @ curve) ** 2)
        covariance = assumed_covariance(shape)
        covariance *= 1.0 if self.few else min(4 * scatter / np.diag(covariance).mean(), 1.0)
        covariance += scatter * np.exp(-np.abs(np.subtract.outer(*[np.linspace(0, 1, size)] * 2)) / 0.5)
        self.shape = through_level(shape._replace(covariance=covariance), self.alignment.level)

    def _paths(self, shape: PathShape, included: Flags) -> Paths:
        known, unknown = np.flatnonzero(self.known & included), np.flatnonzero(~self.known & included)
        sampled = self.logs[unknown, SAMPLES_FOR_PATHS]
        lives, logs = np.append(known, np.repeat(unknown, sampled.shape[1])), np.append(self.logs[known, 0], sampled)
        filtered, df = filter_lives(shape, self.records, lives, logs), shape.noise.tail_df
        precisions = (df + np.diff(self.records.bounds)[lives]) / (df + filtered.squares)
        return Paths(filtered, logs, np.where(self.known[lives], 1.0, 1 / sampled.shape[1]), precisions)

    def _sample_lengths(self) -> None:
        unknown, coefficients = np.flatnonzero(~self.known), self.life.coefficients
        outlasted = self.clocks.converted(coefficients, self.alignment.outlasted[:, None])[0][unknown, 0]
        prior, alive = self.life.distribution().tabulated(), Survival(outlasted, self.alignment.delay)
        posterior = length_posterior(self.shape, prior, self.records, unknown, alive)
        self.logs[unknown] = posterior.quantiles((np.arange(SAMPLES) + 0.5) / SAMPLES)
        self.lengths[unknown] = self.clocks.converted(coefficients, np.exp(self.logs), back=True)[0][unknown]
        likelihood = LifeLikelihood(self.clocks, self.lengths.copy(), np.zeros(self.lengths.shape), self.entries)
        likelihood.log_proposal[unknown] = likelihood.log_densities(self.life)[unknown]
        self.life_likelihood = likelihood

    def _noise_likelihood(self, shape: PathShape) -> NoiseLikelihood:
        """Return that of lives of known length, evenly chosen. Of a long life it takes runs of consecutive readings."""
        lives = np.flatnonzero(self.known)
        rows = {k: _runs(len(self.ages[k])) for k in lives}
        lives = lives[:: math.ceil(sum(map(len, rows.values())) / NOISE_ROWS)]
        records = Records.of([self.ages[k][rows[k]] for k in lives], [self.alignment.wears[k][rows[k]] for k in lives])
        return NoiseLikelihood(shape, records, self.logs[lives, 0], self.noise_scale)

    def _update_noise(self, last: bool) -> None:
        likelihood = self._noise_likelihood(self.shape)
        noise, size = likelihood.maximised(15 if last else 6), len(likelihood.records.age)
        if last and self.variant.robust is not False:
            spiky = noise._replace(**WITH_SPIKES)
            if self.variant.robust or likelihood.of(spiky) > likelihood.of(noise) - 0.01 * size:
                spiky = self._noise_likelihood(self.shape._replace(noise=spiky)).maximised(15)
                # That search also refined the other parameters, and the spikes must not get the credit for it.
                plain = spiky._replace(spike_probability=0.0, spike_ratio=0.0)
                noise = max(
                    noise, self._noise_likelihood(self.shape._replace(noise=plain)).maximised(6), key=likelihood.of
                )
                if self.variant.robust or likelihood.of(spiky) > likelihood.of(noise) + math.log(size):
                    noise = spiky
        if last:
            noise = likelihood.simplified(noise)
        self.shape = self.shape._replace(noise=noise)


def _runs(size: int) -> Ints:
    """Return all rows of a life or, of a long one, runs of 30 that are spread evenly from its start to its end."""
    if size <= NOISE_ROWS_OF_A_LIFE:
        return np.arange(size)
    return np.asarray(
        np.linspace(0, size - 30, NOISE_ROWS_OF_A_LIFE // 30).astype(int)[:, None] + np.arange(30)
    ).ravel()
