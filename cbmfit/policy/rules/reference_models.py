"""The reference models from which saved rules work out hazards and probabilities, as a policy file holds them."""

from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, model_serializer, model_validator

from cbmfit.core.schema import Number, Positive, Record, Table
from cbmfit.models.hazard.model import Weibull

MOST_SPANS = 64


class _Level(Record):
    """A covariate that is a filtered level, less the reading `centre`, on this scale of wear."""

    centre: Number
    direction: Literal["rising", "falling"] = "rising"
    log: StrictBool = False

    @model_validator(mode="after")
    def _has_a_log(self) -> Self:
        if self.log and self.centre <= 0:
            raise ValueError("a hazard on logs needs a positive 'centre'")
        return self


class _HazardComponent(Weibull):
    thresholds: tuple[Number, ...]
    level: _Level | None = None

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: Callable[[Self], dict[str, Any]]) -> dict[str, Any]:
        return {key: value for key, value in dump(self).items() if value is not None}


class ReferenceHazard(Record):
    """The proportional hazards that a saved limit refers to, with the interval and the form of their covariates."""

    interval: Positive
    components: Table[_HazardComponent]


class _WearComponent(Record):
    """The `mean` and `variance` of the wear in a unit of time, from the reading `start`."""

    kind: Literal["gamma", "wiener", "inverse-gaussian"]
    mean: Positive
    variance: Positive
    start: Number = 0.0
    log: StrictBool = False


class ReferenceWear(Record):
    """A stationary process for each component, and a Gumbel copula for each pair.

    `gumbel` has a pair's theta at each of the `spans`. A pair that is left out is independent.
    """

    components: Table[_WearComponent]
    spans: Annotated[tuple[Positive, ...], Field(max_length=MOST_SPANS)] = ()
    gumbel: Table[Table[tuple[Annotated[Number, Field(ge=1)], ...]]] = Field(default={}, validate_default=True)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        pairs = [(first, second, thetas) for first, row in self.gumbel.items() for second, thetas in row.items()]
        if any(abs(longer / shorter - 2) > 1e-3 for shorter, longer in pairwise(self.spans)) or len(self.spans) == 1:
            raise ValueError("each of the spans must be twice the one before")
        if any(not thetas or len(thetas) != len(self.spans) or {a, b} - set(self.components) for a, b, thetas in pairs):
            raise ValueError("gumbel must hold a theta at each of the spans, for pairs of the components")
        if any(component.log and component.start <= 0 for component in self.components.values()):
            raise ValueError("a model of logs needs a positive 'start'")
        return self
