"""The parts of a model's `Fit` record that every family fills in the same way."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from cbmfit.core.readings import Readings
from cbmfit.core.schema import validated
from cbmfit.models.base import Model

M = TypeVar("M", bound=Model)
Interval = tuple[float, float]
FEW_LIVES = 5


@dataclass(frozen=True)
class Uncertainty:
    """The 95 % intervals, standard errors and joint draws of one component's parameters, each by name."""

    intervals: dict[str, Interval] = field(default_factory=dict)
    standard_errors: dict[str, float] = field(default_factory=dict)
    draws: dict[str, list[float]] = field(default_factory=dict)


Uncertainties = Mapping[str, Uncertainty]
"""The uncertainty of each component, by name."""


def uncertainty_tables(components: Uncertainties) -> dict[str, Any]:
    """Return the `intervals`, `standard_errors` and `draws` of a `Fit`, each by component."""
    return {key: {name: vars(tables)[key] for name, tables in components.items()} for key in vars(Uncertainty())}


def covering(value: float, low: float, high: float) -> Interval:
    """Return the interval from `low` to `high`, widened if need be to hold the estimate `value`."""
    return min(float(low), value), max(float(high), value)


def rounded(values: Iterable[float], digits: int = 9) -> list[float]:
    """Return the values rounded to significant digits, which keeps a model file short."""
    return [float(f"{value:.{digits}g}") + 0.0 for value in values]


def fitted_document(readings: Readings, seed: int, fit: dict[str, Any], uncertainties: Uncertainties) -> dict[str, Any]:
    """Return the `time_unit`, `recipe` and `fit` of a model's document.

    The family's own record `fit` gains the uncertainties, the readings' warnings, and the seed and checksum.
    """
    shared = {"warnings": [*readings.warnings, *fit["warnings"]], "seed": int(seed), "checksum": readings.checksum()}
    fit = fit | uncertainty_tables(uncertainties) | shared
    return {"time_unit": readings.time_unit, "recipe": readings.recipe, "fit": fit}


def validated_model(model_type: type[M], document: Mapping[str, Any]) -> M:
    """Return the model of a fitted document, or raise an `InputError` if an estimate is out of its range."""
    return validated(model_type, document, "The fitted model is unusable")


def few_lives_warnings(lives: int) -> list[str]:
    """Return a warning if there are too few lives to show the variation between units."""
    if lives == 1:
        return [
            "There is a single life. It cannot show how much units differ in the onset of wear, its rate or the "
            "level at failure, so the intervals describe this unit and understate the uncertainty about the next "
            "one. Treat any policy as provisional, and fit again when more lives are recorded."
        ]
    if lives < FEW_LIVES:
        return [
            f"There are only {lives} lives, too few units to show well how units differ. Early failures may be more "
            f"common than the model says. Fit again when there are {FEW_LIVES} or more."
        ]
    return []
