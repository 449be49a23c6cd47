"""Failure at no fixed level: each life fails when its wear first reaches a random threshold of its own.

The wear that is gained from `start` to the threshold is Weibull, with the shape 1 / spread:

    P(threshold - start > x) = 2 ** -((x / (median - start)) ** (1 / spread))

A family gains this by subclassing `ThresholdModel` and writing its simulator for fixed levels. The code that runs that
simulator draws each new life's threshold, and puts it in the place of the fixed level.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Floats
from cbmfit.core.schema import NonNegative, Number, Record, Table
from cbmfit.models.base import Model, nested
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.threshold import simulation

MEDIAN, SPREAD = "failure.median", "failure.spread"
"""The names of the two parameters in summaries, intervals and draws."""
MOST_SPREAD = 2.0
NEARLY_ALL = 0.98
"""The share of the thresholds that lie below `Dynamics.limits`."""


class FailureThreshold(Record):
    """The distribution of the level at which a component fails. With a `spread` of zero, that level is fixed."""

    median: Number
    """In the units of the readings."""
    spread: Annotated[NonNegative, Field(le=MOST_SPREAD)] = 0.0
    """One over the Weibull shape. It is close to the coefficient of variation of the wear gained by failure."""

    def gain_ratio(self, probability: float) -> float:
        """Return a quantile of the wear gained by failure, over the median of that wear."""
        return float((-math.log2(1 - probability)) ** self.spread)


def has_assumed_spread(model: Model, name: str) -> bool:
    """Return whether a component had too few failures to settle the spread of its threshold."""
    return model.fit is not None and SPREAD in model.fit.assumed.get(name, ())


class ThresholdModel(Model):
    """A model of wear whose components fail at a level that is given, or else at the threshold in `failure`."""

    failure: Table[FailureThreshold] = Field(default={}, validate_default=True)
    """By component, for those that had recorded failures to learn from."""

    @model_validator(mode="after")
    def _thresholds_of_components(self) -> Self:
        for name in self.failure:
            if name not in self.components:
                raise ValueError(f"failure names '{name}', which is no component. {suggest(name, self.components)}")
        return self

    @abstractmethod
    def fixed_dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        """Return the dynamics at these fixed levels, or at none. They must state their `limit_column`."""

    def dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        if failure_levels is None:
            return self.fixed_dynamics(None)
        typical = [self.typical_level(name, level) for name, level in zip(self.names, failure_levels, strict=True)]
        return self.with_thresholds(self.fixed_dynamics(typical), failure_levels)

    def fixed_marginal_dynamics(self, name: str, level: float | None) -> Dynamics:
        """Return what `marginal_dynamics` does, at a fixed level or at none."""
        return super().marginal_dynamics(name, level)

    def marginal_dynamics(self, name: str, level: float | None) -> Dynamics:
        if level is None:
            return self.fixed_marginal_dynamics(name, None)
        return self.with_thresholds(self.fixed_marginal_dynamics(name, self.typical_level(name, level)), [level])

    def typical_level(self, name: str, level: float) -> float:
        """Return the level that was given or, for NaN, the median of the component's threshold."""
        if not math.isnan(level):
            return level
        if name not in self.failure:
            raise InputError(f"The model has learnt no failures of '{name}', so give the level at which it has failed.")
        return self.failure[name].median

    def with_thresholds(self, dynamics: Dynamics, failure_levels: Sequence[float]) -> Dynamics:
        """Return the dynamics at the typical levels, with a random threshold for each level that is NaN."""
        columns, limits, scattered = np.zeros((len(dynamics.names), 3)), dynamics.limits.copy(), set()
        for i, (name, level) in enumerate(zip(dynamics.names, failure_levels, strict=False)):
            if math.isnan(level) and (threshold := self.failure[name]).spread:
                start, gain = dynamics.starts[i], dynamics.limits[i] - dynamics.starts[i]
                scale = gain / math.log(2) ** threshold.spread
                columns[i, [simulation.ORIGIN, simulation.SCALE, simulation.SPREAD]] = start, scale, threshold.spread
                limits[i] = start + gain * threshold.gain_ratio(NEARLY_ALL)
                scattered.add(i)
        if not scattered:
            return dynamics
        parameters = np.column_stack([dynamics.parameters, columns])
        return replace(dynamics, parameters=parameters, limits=limits, scattered=frozenset(scattered))

    @property
    def needs_failure_level(self) -> bool:
        return not self.failure or len(self.failure) < len(self.components)

    @property
    def learnt_failures(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name in self.failure)

    def levels_at_failure(self, name: str, probabilities: Sequence[float]) -> Floats:
        component, threshold = self.components[name], self.failure[name]
        scale = component.wear_scale()
        start, median = scale.wear([component.start, threshold.median])
        ratios = np.array([threshold.gain_ratio(probability) for probability in probabilities])
        return np.asarray(scale.level(start + (median - start) * ratios))

    def _threshold_values(self) -> Iterator[tuple[str, str, float]]:
        for name in self.learnt_failures:
            yield name, MEDIAN, self.failure[name].median
            yield name, SPREAD, self.failure[name].spread

    def reported_parameters(self) -> Iterator[tuple[str, str, float]]:
        yield from super().reported_parameters()
        yield from self._threshold_values()

    def adjustable_parameters(self) -> list[tuple[str, str]]:
        return super().adjustable_parameters() + [(name, key) for name, key, _ in self._threshold_values()]

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        of_wear = {
            name: {key: value for key, value in table.items() if key not in (MEDIAN, SPREAD)}
            for name, table in values.items()
        }
        failure = {
            name: nested({"failure": dict(threshold)}, values.get(name, {}))["failure"]
            for name, threshold in self.failure.items()
        }
        return super().fields_with(of_wear) | {"failure": failure}

    def parameter_draws(self) -> list[Self]:
        return [] if self.was_edited(self._threshold_values()) else super().parameter_draws()

    def document_keys(self) -> dict[str, Any]:
        document = super().document_keys()
        if document.pop("failure", None):
            document["failure"] = {name: dict(threshold) for name, threshold in self.failure.items()}
        return document
