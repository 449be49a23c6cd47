"""Operating conditions, and the acceleration factors by which they speed the wear and the onset of a process.

Each condition x is turned into a term that is zero at its reference value: x itself, log(x), or -1 / (k T) for the
Arrhenius form. As in an accelerated degradation test, the mean wear in a step is multiplied by

    exp(sum of coefficient * term),

and its variance by a power of that. The time in the onset's Weibull distribution is accelerated in the same way, by
coefficients of its own. The value beside a reading holds since the reading before.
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
"""The shift and the factor of each scale, for kelvin = (value + shift) * factor."""


def variance_exponent(family: int, effect: Effect) -> float:
    """Return the power of the acceleration factor that multiplies the variance.

    If time runs faster ("clock"), the variance grows as the mean does. Larger steps ("size") are those of a unit with a
    higher rate.
    """
    return 1.0 if effect == "clock" else RATE_EXPONENT[family]


def _transformed(form: str, values: ArrayLike) -> Floats:
    """Return the values on the scale where they act linearly, with NaN for those that the form does not allow."""
    x = np.asarray(values, float)
    if form == "log-linear":
        return x
    shift, factor = TO_KELVIN.get(form.partition("-")[2], (0.0, 1.0))
    x = np.where(x + shift > 0, (x + shift) * factor, math.nan)
    return np.asarray(np.log(x) if form == "power" else -KELVIN_PER_ELECTRONVOLT / x)


class Condition(Record):
    """An operating condition. A component's parameters hold at `reference`, and its data span `low` to `high`."""

    form: Annotated[Form, BeforeValidator(lowercased)] = "log-linear"
    reference: Number
    low: Number | None = None
    high: Number | None = None

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if np.isnan(_transformed(self.form, self.reference)):
            raise ValueError(f"the {self.form} form cannot have a reference of {self.reference:g}")
        return self

    def term(self, name: str, values: ArrayLike) -> Floats:
        """Return the term that the coefficients multiply, for these values of the condition `name`."""
        terms = _transformed(self.form, values) - _transformed(self.form, self.reference)
        if np.isnan(terms).any():
            wanted = "positive values" if self.form == "power" else "temperatures above absolute zero"
            raise InputError(f"The {self.form} form needs {wanted}, and '{name}' is {np.min(np.asarray(values)):g}.")
        return terms

    def outside_range(self, name: str, value: float) -> str | None:
        """Return a clause that says that the value lies outside the data, or None if it does not."""
        low, high = (value if end is None else end for end in (self.low, self.high))
        if low - 0.01 * (high - low) <= value <= high + 0.01 * (high - low):
            return None
        return f"{name} = {value:.4g} lies outside the {low:.4g} to {high:.4g} of the model's data"


def conditions_of(readings: Readings) -> dict[str, Condition]:
    """Return the readings' conditions. Each reference is a round, central value, where the rate is known best."""
    conditions = {}
    for name, form in readings.stress.items():
        values = np.concatenate([life.stress[name] for lives in readings.components.values() for life in lives])
        fields = {"form": form, "low": float(values.min()), "high": float(values.max())}
        terms = Condition.model_validate(fields | {"reference": max(float(values.max()), 1.0)}).term(name, values)
        if not np.ptp(values):
            raise InputError(
                f"'{name}' is {values[0]:g} throughout, so its effect cannot be seen. Leave it out of --stress."
            )
        order = np.argsort(terms)
        middle = float(np.interp(terms.mean(), terms[order], values[order]))
        rounded = round(middle, 1 - math.floor(math.log10(np.ptp(values))))
        conditions[name] = Condition.model_validate(
            fields | {"reference": rounded if rounded > values.min() else middle}
        )
    return conditions


def terms_of(conditions: Mapping[str, Condition], lives: Sequence[Life]) -> Floats:
    """Return the terms, with a row for each reading of these lives and a column for each condition."""
    terms = np.empty((sum(len(life.age) for life in lives), len(conditions)))
    for column, (name, condition) in enumerate(conditions.items()):
        terms[:, column] = condition.term(name, np.concatenate([life.stress[name] for life in lives]))
    return terms


class AccelerationFactor(NamedTuple):
    """The factors on the mean and the variance of the wear in the step that ends at each reading."""

    mean: Floats
    variance: Floats
    onset: Floats | None = None
    """The factor by which time runs faster for the onset, or None if it is 1."""

    @classmethod
    def of(cls, terms: Floats, wear: Floats, onset: Floats, exponent: float) -> "AccelerationFactor":
        """Return the factors at these terms, given the coefficients of the wear and of the onset."""
        log_factor = np.clip(terms @ wear, -40, 40)
        onset_factor = np.exp(np.clip(terms @ onset, -40, 40)) if onset.any() else None
        return cls(np.exp(log_factor), np.exp(exponent * log_factor), onset_factor)
