"""What every estimator is: an option record, a way to read its data, and a way to fit them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from cbmfit.core.checks import choice
from cbmfit.core.errors import InputError
from cbmfit.core.options import NoOptions
from cbmfit.core.readings import Readings
from cbmfit.core.registry import family_of, resolve
from cbmfit.core.run import Run
from cbmfit.estimators.options import fitted_kinds
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings
from cbmfit.models.base import Model


@dataclass(frozen=True, eq=False)
class Estimate:
    """A fitted model. A family's subclass adds what its plots and refits need, since a model holds no data."""

    model: Model


class Estimator(ABC):
    """Fits one kind of model. A subclass needs only `fit`, and `Options` if it has any.

    The methods receive `options` with every key of `Options`, checked and with the defaults filled in.
    """

    Options: ClassVar[type] = NoOptions
    """Its option record (see `core.options`). The keywords and flags of `fit` follow from it."""
    takes_stress: ClassVar[bool] = False
    """Whether its model can depend on operating conditions."""
    always_independent: ClassVar[bool] = False
    """Whether it fits each component alone, so that a backtest may be asked for no dependence."""
    without_tests: ClassVar[Mapping[str, Any]] = {}
    """The options that skip whatever tests a fit and does not change the model."""

    def __init__(self, kind: str, form: str | None = None) -> None:
        self.kind = kind
        self.form = form or kind
        """Its name in messages. That is its kind, unless the kind has several forms."""

    def form_for(self, keywords: Mapping[str, Any]) -> "Estimator":
        """Return the estimator for the form of data that the user's keywords announce. Most kinds have one form."""
        return self

    def read(self, data: Data | Readings, reading: ReadOptions, options: Any) -> Any:
        """Return what `fit` takes, which must have `notes` and `warnings`. By default that is `Readings`."""
        readings = as_readings(data, reading)
        if readings.stress and not self.takes_stress:
            kinds = [kind for kind in fitted_kinds() if estimator_for(kind).takes_stress]
            raise InputError(f"--stress does not apply to a {self.kind} fit. It is for: {', '.join(kinds)}.")
        return readings

    @abstractmethod
    def fit(self, data: Any, options: Any, run: Run) -> Estimate:
        """Return the estimate from what `read` gave."""

    def refit(self, estimate: Any, readings: Readings, options: Any, run: Run) -> Model:
        """Return a model like that of an earlier estimate, fitted to other readings, as for a backtest's folds."""
        return self.fit(readings, {**options, **self.without_tests}, run).model

    def options_of(self, model: Any) -> dict[str, Any]:
        """Return the keywords with which `refit` keeps the variants that a comparison chose for this model."""
        return {}


def estimator_for(kind: object) -> Estimator:
    """Return the estimator of a kind, as the user wrote it."""
    name = choice("The kind of model", kind, fitted_kinds())
    estimator: Estimator = resolve(family_of(name).estimators[name])(name)
    return estimator
