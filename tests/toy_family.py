"""A whole family of models in one file outside the package: the worked example of docs/architecture.md.

Each life wears along a straight line of its own, and is read with noise:

    reading = start + slope * age + Normal(0, noise_sd),    slope ~ Normal(rate, rate_sd)
"""

import math
from typing import Annotated, Literal, TypedDict

import numpy as np
from scipy.stats import multivariate_normal

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.options import Option
from cbmfit.core.random import derive, normal
from cbmfit.core.registry import Family
from cbmfit.core.schema import Number, Positive, Record, Table
from cbmfit.estimators.base import Estimate, Estimator
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.threshold.fit import with_learnt_failures
from cbmfit.forecast.base import Forecaster
from cbmfit.models.base import Fit
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, OWN, READING, Dynamics, Scale
from cbmfit.models.threshold.model import ThresholdModel

START, RATE, RATE_SD, NOISE_SD, LIMIT = range(5)
SLOPE, READS, WIDTH = range(OWN, OWN + 3)


@compiled_inline
def renew(parameters, state, keys, i):
    slope = parameters[i, RATE] + parameters[i, RATE_SD] * normal(keys[i], 0)
    state[i, SLOPE] = max(slope, 0.01 * parameters[i, RATE])
    state[i, LEVEL] = parameters[i, START]
    state[i, READING] = state[i, LEVEL] + parameters[i, NOISE_SD] * normal(keys[i], 1)
    state[i, FAILED] = state[i, AGE] = state[i, READS] = 0.0


@compiled_inline
def advance(parameters, state, keys, dt):
    first_failed = -1
    for i in range(len(keys)):
        left = max(parameters[i, LIMIT] - state[i, LEVEL], 0.0) / state[i, SLOPE]
        if not state[i, FAILED] and left <= dt:
            dt, first_failed = left, i
    for i in range(len(keys)):
        state[i, AGE] += dt
        state[i, READS] += 1.0
        state[i, LEVEL] += state[i, SLOPE] * dt
        noise = parameters[i, NOISE_SD] * normal(derive(keys[i], 2), int(state[i, READS]))
        state[i, READING] = state[i, LEVEL] + noise
    if first_failed >= 0:
        state[first_failed, FAILED] = 1.0
    return dt


class Line(Record):
    start: Number
    rate: Positive
    rate_sd: Positive
    noise_sd: Positive

    def wear_scale(self):
        return Scale(sign=1.0, log=False)


class LineModel(ThresholdModel):
    kind: Literal["line"] = "line"
    components: Table[Line]

    def description(self):
        return "straight lines with random slopes"

    def parameter_values(self):
        for name, line in self.components.items():
            for key, value in line:
                yield name, key, value

    def fixed_dynamics(self, failure_levels):
        lines = self.components.values()
        limits = failure_levels or [math.inf] * len(lines)  # Under another `Scale`, convert these by its `wear`.
        table = np.array([[x.start, x.rate, x.rate_sd, x.noise_sd, y] for x, y in zip(lines, limits, strict=True)])
        return Dynamics(
            names=self.names,
            renew=renew,
            advance=advance,
            parameters=table,
            state_width=WIDTH,
            scales=tuple(line.wear_scale() for line in lines),
            starts=table[:, START],
            limits=table[:, LIMIT],
            typical_lives=(table[:, LIMIT] - table[:, START]) / table[:, RATE],
            limit_column=LIMIT,
        )


def fit_line(lives):
    """Estimate in two stages: a least-squares line for each life, and then the spread of their slopes."""
    slopes, starts = np.array([np.polyfit(life.age, life.level, 1) for life in lives]).T
    errors = [life.level - a - b * life.age for life, a, b in zip(lives, starts, slopes, strict=True)]
    noise_sd = np.concatenate(errors).std(ddof=2 * len(lives))
    return Line(start=starts.mean(), rate=slopes.mean(), rate_sd=slopes.std(ddof=1), noise_sd=noise_sd)


def log_likelihood(line, life):
    """Return that of the readings after the first, which are the observations of every model in the main ranking."""
    ages = life.age[1:]
    covariance = line.rate_sd**2 * np.outer(ages, ages) + line.noise_sd**2 * np.eye(len(ages))
    return multivariate_normal(line.start + line.rate * ages, covariance).logpdf(life.level[1:])


class LineOptions(TypedDict, total=False):
    resamples: Annotated[int, Option("The number of bootstrap resamples of the lives.", "N", default=40)]


class LineEstimator(Estimator):
    Options = LineOptions

    def fit(self, readings, options, run):
        random = np.random.default_rng(run.seed)
        lines, draws, intervals, total = {}, {}, {}, 0.0
        for name, lives in readings.components.items():
            lines[name] = fit_line(lives)
            total += sum(log_likelihood(lines[name], life) for life in lives)
            resampled = [fit_line(random.choice(lives, len(lives))) for _ in range(options["resamples"])]
            draws[name] = {key: [getattr(line, key) for line in resampled] for key in Line.model_fields}
            intervals[name] = {key: tuple(np.quantile(values, [0.025, 0.975])) for key, values in draws[name].items()}
        observations = sum(len(life.age) - 1 for lives in readings.components.values() for life in lives)
        criteria = information_criteria(total, 4 * len(lines), observations)
        fit = Fit(**criteria, intervals=intervals, draws=draws, seed=run.seed, checksum=readings.checksum())
        model = LineModel(components=lines, fit=fit, time_unit=readings.time_unit)
        return Estimate(with_learnt_failures(model, readings))


class LineForecaster(Forecaster):
    def sample_state(self, unit, random):
        """Under each parameter draw, the slope has a normal prior and so a normal posterior."""
        samples = self.new_samples(unit)
        for model, states in zip(self.draws, np.split(samples.states, len(self.draws)), strict=True):
            for i, (line, life) in enumerate(zip(model.components.values(), unit.lives, strict=True)):
                precision = line.rate_sd**-2 + life.age @ life.age / line.noise_sd**2
                weighted = line.rate / line.rate_sd**2 + life.age @ (life.level - line.start) / line.noise_sd**2
                states[:, i, SLOPE] = random.normal(weighted / precision, precision**-0.5, len(states))
                states[:, i, LEVEL] = line.start + states[:, i, SLOPE] * unit.ages[i]
        return samples


LINES = Family(
    name="line",
    models={"line": LineModel},
    estimators={"line": LineEstimator},
    forecasters={"line": LineForecaster},
)
"""`cbmfit.core.registry.register(LINES)` adds the family to every command."""
