"""The recipe by which raw sensors become the levels that a model was fitted to. It holds no readings.

`cbmfit.sensors` learns and applies it, and docs/sensors.md gives the method.
"""

from itertools import combinations_with_replacement
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cbmfit.core.schema import NonNegative, Number, Positive, Record, Table
from cbmfit.core.text import listed, number

MOST_SENSORS, MOST_REGIME_COLUMNS, MOST_REGIMES = 200, 8, 50


class RegimeColumn(Record):
    """An operating condition: text with `labels`, a number that keeps to `settings`, or else a continuous one."""

    labels: tuple[str, ...] = ()
    settings: tuple[Number, ...] = ()
    tolerance: NonNegative = 0.0
    """How far from a setting a value still belongs to it."""
    jitter: NonNegative = 0.0
    """The standard deviation of the values about their settings."""
    span: tuple[Number, Number, Number] | None = None
    """The lowest, median and highest value of a continuous condition."""

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if sum(map(bool, (self.labels, self.settings, self.span))) != 1:
            raise ValueError("a regime column has just one of labels, settings and span")
        if self.span and not (self.span[0] <= self.span[1] <= self.span[2] and self.span[0] < self.span[2]):
            raise ValueError("a span is a lowest, a median and a highest value")
        return self

    @property
    def choices(self) -> tuple[str, ...] | tuple[float, ...]:
        return self.labels or self.settings


class Regimes(Record):
    """The operating conditions. The reference regime is the first of `seen`, with continuous ones at their medians."""

    columns: Table[RegimeColumn] = Field(default={}, validate_default=True)
    seen: Annotated[tuple[tuple[int, ...], ...], Field(min_length=1, max_length=MOST_REGIMES)] = ((),)
    """Each discrete regime, as the position of its label or setting in each discrete column."""
    degree: Annotated[int, Field(ge=1, le=3)] = 1
    """The degree of the polynomial in the continuous conditions."""

    @model_validator(mode="after")
    def _positions_exist(self) -> Self:
        if len(self.columns) > MOST_REGIME_COLUMNS:
            raise ValueError(f"there are at most {MOST_REGIME_COLUMNS} regime columns")
        counts = [len(self.columns[name].choices) for name in self.discrete]
        for regime in self.seen:
            if len(regime) != len(counts) or not all(0 <= k < n for k, n in zip(regime, counts, strict=True)):
                raise ValueError("each regime in 'seen' needs the position of a label or setting of each such column")
        return self

    @property
    def discrete(self) -> list[str]:
        return [name for name, column in self.columns.items() if column.choices]

    @property
    def products(self) -> list[tuple[str, ...]]:
        """The terms of the polynomial, each as the continuous conditions that it multiplies."""
        names = [name for name, column in self.columns.items() if column.span]
        return [term for k in range(self.degree) for term in combinations_with_replacement(names, k + 1)]

    @property
    def effects(self) -> int:
        """The number of coefficients that describe one effect of the regime."""
        return len(self.seen) - 1 + sum(column.jitter > 0 for column in self.columns.values()) + len(self.products)

    def description(self) -> str:
        """Return sentences that say which regimes are known, and which is the reference."""
        known, reference, first = [], [], dict(zip(self.discrete, self.seen[0], strict=True))
        for name, column in self.columns.items():
            if column.span:
                low, centre, high = map(number, column.span)
                known.append(f"{name} from {low} to {high}")
                reference.append(f"{name} = {centre}")
            else:
                words = column.labels or tuple(map(number, column.settings))
                used = sorted({regime[self.discrete.index(name)] for regime in self.seen})
                known.append(f"{name} at {listed((words[k] for k in used), 12)}")
                reference.append(f"{name} = {words[first[name]]}")
        count = f", in {len(self.seen)} combinations" if len(first) > 1 and len(self.seen) > 1 else ""
        return f"The known regimes have {'; '.join(known)}{count}. Readings are corrected to {', '.join(reference)}."


class Correction(Record):
    """How a reading y in regime x becomes a departure from new: (y - new - x @ shift) / exp(x @ gain)."""

    new: Number
    log: bool = False
    """Whether y is the natural log of the reading."""
    shift: tuple[Number, ...] = ()
    gain: tuple[Number, ...] = ()


class Sensor(Correction):
    """A sensor of an index, with what tells that it is faulty."""

    stuck_after: Annotated[int, Field(ge=1, le=10**9)]
    """It is stuck once it has repeated a value so many times."""
    plausible: tuple[Number, Number]
    """The range of departures that can be believed without the other sensors' support."""


class Term(Record):
    """One term of an index: weight * (departure - new), with the departure's absolute value if it is `two_sided`."""

    sensor: str
    two_sided: bool = False
    new: Number
    change: Number
    """Its mean change from new to worn. The products of weight and change are the terms' shares, and sum to 1."""
    weight: Number
    standard_error: NonNegative | None = None
    interval: tuple[Number, Number] | None = None
    """The weight's 95 % interval, by a bootstrap over units."""

    @property
    def label(self) -> str:
        return f"|{self.sensor}|" if self.two_sided else self.sensor


class HealthIndex(Record):
    """A weighted sum of sensors, which is on average 0 when new and 1 at what it is `scaled_to`."""

    scaled_to: Literal["failure", "last reading"]
    terms: Annotated[tuple[Term, ...], Field(min_length=1, max_length=2 * MOST_SENSORS)]
    dropped: Table[str] = Field(default={}, validate_default=True)
    """Why each of the other sensors is not used."""
    noise_sd: Positive
    sensors: Table[Sensor]
    covariance: tuple[tuple[Number, ...], ...] = Field(repr=False)
    """The covariance of the terms' errors, from which the weights follow when a sensor is missing."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {term.sensor for term in self.terms} != set(self.sensors):
            raise ValueError("'terms' and 'sensors' must name the same sensors")
        if {len(self.covariance), *map(len, self.covariance)} != {len(self.terms)}:
            raise ValueError("'covariance' needs a row and a column for each term")
        matrix = np.array(self.covariance)
        with np.errstate(all="ignore"):
            correlation = matrix / np.outer(np.sqrt(matrix.diagonal()), np.sqrt(matrix.diagonal()))
        if not (np.isfinite(correlation).all() and (matrix == matrix.T).all()) or (
            np.linalg.eigvalsh(correlation)[0] < 1e-9
        ):
            raise ValueError("'covariance' must be symmetric and positive definite")
        if not abs(sum(term.weight * term.change for term in self.terms) - 1) < 1e-3:
            raise ValueError("the products of the terms' weight and change must sum to 1")
        return self


class SensorRecipe(Record):
    """The components that are made from raw columns: health indexes, and columns corrected for the regime."""

    regimes: Regimes = Regimes()
    indexes: Table[HealthIndex] = Field(default={}, validate_default=True)
    corrected: Table[Correction] = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _sizes_agree(self) -> Self:
        sensors = [sensor for index in self.indexes.values() for sensor in index.sensors.values()]
        for correction in (*sensors, *self.corrected.values()):
            if {len(correction.shift), len(correction.gain)} != {self.regimes.effects}:
                raise ValueError(f"these regimes need {self.regimes.effects} values in each 'shift' and 'gain'")
        return self

    def notes(self) -> list[str]:
        """Return sentences that say what it does."""
        notes = []
        for name, index in self.indexes.items():
            dropped = f"; not used: {listed(index.dropped, 30)}" if index.dropped else ""
            notes.append(f"'{name}' is a health index of {listed(index.sensors, 30)}{dropped}.")
        return [*notes, self.regimes.description()] if self.regimes.columns else notes
