"""What cross-validation taught about a model's forecasts, as its file keeps it. See `forecast/calibration.py`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from cbmfit.core.schema import Number, Record, Table

Share = Annotated[Number, Field(ge=0, le=1)]


class WeibullLives(Record):
    """Weibull lives whose parameters are uncertain. With d `failures`, a new unit survives to the age t with

    S(t) = sum over j of weights[j] * (1 + (t / scales[j]) ** shapes[j] / d) ** -d

    With no `failures`, each scale is exact, and each term is a Weibull survival function.
    """

    failures: Annotated[Number, Field(ge=1, le=1e9)] | None = None
    shapes: Annotated[tuple[Annotated[Number, Field(ge=0.1, le=500)], ...], Field(min_length=1, max_length=1000)]
    scales: tuple[Annotated[Number, Field(ge=1e-200, le=1e200)], ...]
    weights: tuple[Annotated[Share, Field(gt=0)], ...]

    @model_validator(mode="after")
    def _of_one_length(self) -> Self:
        if not len(self.shapes) == len(self.scales) == len(self.weights):
            raise ValueError("shapes, scales and weights must be lists of one length")
        return self


class Calibration(Record):
    """How a model's forecasts are widened, and mixed with a forecast from age alone."""

    widening: Annotated[Number, Field(ge=1, le=100)] = 1.0
    """The factor by which a forecast is stretched about its median."""
    age_weight: Share = 0.0
    lives: WeibullLives | None = None
    """The distribution behind the forecast from age alone."""
    failure_levels: Table[tuple[Number, Number]] = Field(default={}, validate_default=True)
    """By component, the lowest and the highest failure level for which those lives stand."""

    @model_validator(mode="after")
    def _has_lives(self) -> Self:
        if self.age_weight and self.lives is None:
            raise ValueError("an age_weight needs the distribution of the 'lives'")
        return self
