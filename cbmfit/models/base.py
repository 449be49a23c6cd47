"""What every model has: a file form, a summary table and, when it was fitted, a record of the fit."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

from pydantic import Field

from cbmfit.io.output import PathLike, json_text, write_text
from cbmfit.schema import Record, Table, strict_json

if TYPE_CHECKING:
    import pandas as pd

    from cbmfit.models.dynamics import Dynamics

FORMAT = "cbmfit-model"
VERSION = 1


class Fit(Record):
    """How a model was fitted and how sure its estimates are. Tables go by component, then by parameter."""

    log_likelihood: float
    parameters: int
    observations: int
    aic: float
    bic: float
    lives: int = 0
    confidence: float = 0.95
    intervals: Table[Table[tuple[float, float]]] = Field(default={}, validate_default=True)
    standard_errors: Table[Table[float]] = Field(default={}, validate_default=True)
    assumed: Table[tuple[str, ...]] = Field(default={}, validate_default=True)
    """Parameters that the data could not give, and that were set to a stated value."""
    warnings: tuple[str, ...] = ()
    options: Table[Table[bool | str]] = Field(default={}, validate_default=True)
    seed: int = 0
    checksum: str = ""
    draws: Table[Table[tuple[float, ...]]] = Field(default={}, validate_default=True, repr=False)
    """Joint draws of the parameters from their uncertainty. The lists are read across, one position at a time."""


class Model(Record):
    """An immutable model of wear. It holds no data, and is all that passes from fitting to deciding."""

    kind: str
    time_unit: str | None = None
    fit: Fit | None = None

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The components, in order."""

    @abstractmethod
    def _parameters(self) -> Iterator[tuple[str, str, float]]:
        """Component, parameter and value."""

    @abstractmethod
    def _description(self) -> str:
        """The kind and its variants, in words."""

    @abstractmethod
    def _dynamics(self, failure_levels: Sequence[float] | None) -> "Dynamics":
        """The compiled form that the simulators run."""

    @abstractmethod
    def _plausible(self) -> list[Self]:
        """The model at each of the fit's draws; empty for a model that was typed in."""

    def to_dict(self) -> dict[str, Any]:
        """The document that `save` writes."""
        body = self.model_dump(exclude_defaults=True, exclude={"kind", "fit"}, warnings=False)
        fit = {"fit": self.fit.model_dump(warnings=False)} if self.fit else {}
        return dict(strict_json({"format": FORMAT, "version": VERSION, "kind": self.kind, **body, **fit}))

    def save(self, path: PathLike) -> None:
        write_text(path, json_text(self.to_dict()))

    def summary(self) -> "pd.DataFrame":
        """One row a parameter: the estimate, its standard error and its 95 % interval."""
        import pandas as pd

        unknown = float("nan")
        rows = []
        for component, name, value in self._parameters():
            errors = self.fit.standard_errors.get(component, {}) if self.fit else {}
            intervals = self.fit.intervals.get(component, {}) if self.fit else {}
            rows.append((component, name, value, errors.get(name, unknown), *intervals.get(name, (unknown, unknown))))
        return pd.DataFrame(rows, columns=["component", "parameter", "estimate", "standard_error", "lower", "upper"])

    def __str__(self) -> str:
        from cbmfit.report.display import model_view

        return model_view(self).text()

    __repr__ = __str__

    def _repr_html_(self) -> str:
        from cbmfit.report.display import model_view

        return model_view(self).html()
