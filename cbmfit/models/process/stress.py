"""Operating conditions, and how they speed the wear and the onset of a process.

Each condition is turned into a term that is zero at its reference value. The mean wear in a step is multiplied by
`exp(sum of coefficient * term)`, and its variance by a power of that. The onset's Weibull law runs on a clock that is
sped in the same way, by coefficients of its own. The value beside a reading holds since the reading before.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BeforeValidator, model_validator

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life, Readings
from cbmfit.core.schema import Number, Record, lowercased
from cbmfit.models.process.increments import RATE_EXPONENT

Form = Literal["log-linear", "power", "arrhenius-celsius", "arrhenius-kelvin", "arrhenius-fahrenheit"]
Effect = Literal["clock", "size"]
KELVIN_PER_ELECTRONVOLT = 11_604.518
TO_KELVIN = {"celsius": (273.15, 1.0), "kelvin": (0.0, 1.0), "fahrenheit": (459.67, 5 / 9)}
"""What is added, and then multiplied by."""


def variance_exponent(family: int, effect: Effect) -> float:
    """On a faster clock the variance grows as the mean does. Larger steps are those of a unit with a higher rate."""
    return 1.0 if effect == "clock" else RATE_EXPONENT[family]


def _straightened(form: str, values: ArrayLike) -> Floats:
    """NaN for a value that the form does not allow."""
    found = np.asarray(values, float)
    if form == "log-linear":
        return found
    shift, factor = TO_KELVIN.get(form.partition("-")[2], (0.0, 1.0))
    found = np.where(found + shift > 0, (found + shift) * factor, math.nan)
    return np.asarray(np.log(found) if form == "power" else -KELVIN_PER_ELECTRONVOLT / found)


class Condition(Record):
    """A component's parameters are those at the `reference` value. `low` and `high` are the ends of the data."""

    form: Annotated[Form, BeforeValidator(lowercased)] = "log-linear"
    reference: Number
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if np.isnan(_straightened(self.form, self.reference)):
            raise ValueError(f"the {self.form} form cannot have a reference of {self.reference:g}")
        return self

    def term(self, name: str, values: ArrayLike) -> Floats:
        terms = _straightened(self.form, values) - _straightened(self.form, self.reference)
        if np.isnan(terms).any():
            wanted = "positive values" if self.form == "power" else "temperatures above absolute zero"
            raise InputError(f"The {self.form} form needs {wanted}, and '{name}' is {np.min(np.asarray(values)):g}.")
        return terms

    def outside_range(self, name: str, value: float) -> str | None:
        low, high = (value if end is None else end for end in (self.low, self.high))
        if low - 0.01 * (high - low) <= value <= high + 0.01 * (high - low):
            return None
        return f"{name} = {value:.4g} lies outside the {low:.4g} to {high:.4g} of the model's data"


def conditions_of(readings: Readings) -> dict[str, Condition]:
    """The reference is a round value near the middle of the data, where the rate is known best."""
    found = {}
    for name, form in readings.stress.items():
        values = np.concatenate([life.stress[name] for lives in readings.components.values() for life in lives])
        ends = {"form": form, "low": float(values.min()), "high": float(values.max())}
        terms = Condition.model_validate(ends | {"reference": max(float(values.max()), 1.0)}).term(name, values)
        if not np.ptp(values):
            raise InputError(
                f"'{name}' is {values[0]:g} throughout, so its effect cannot be seen. Leave it out of --stress."
            )
        order = np.argsort(terms)
        middle = float(np.interp(terms.mean(), terms[order], values[order]))
        near = round(middle, 1 - math.floor(math.log10(np.ptp(values))))
        found[name] = Condition.model_validate(ends | {"reference": near if near > values.min() else middle})
    return found


def terms_of(conditions: Mapping[str, Condition], lives: Sequence[Life]) -> Floats:
    """A row for each reading of these lives, and a column for each condition."""
    columns = [
        own.term(name, np.concatenate([life.stress[name] for life in lives])) for name, own in conditions.items()
    ]
    return np.column_stack(columns) if columns else np.empty((sum(len(life.age) for life in lives), 0))


class AccelerationFactor(NamedTuple):
    """For the step that ends at each reading."""

    wear: Floats
    """Two rows: the factors on its mean and on its variance."""
    onset: Floats | None = None
    """How fast the onset's clock runs, if that is not 1."""

    @classmethod
    def of(cls, terms: Floats, wear: Floats, onset: Floats, exponent: float) -> "AccelerationFactor":
        logs = np.clip(terms @ wear, -40, 40)
        return cls(np.exp([logs, exponent * logs]), np.exp(np.clip(terms @ onset, -40, 40)) if onset.any() else None)
