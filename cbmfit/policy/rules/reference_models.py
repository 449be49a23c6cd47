"""The reference models from which saved rules work out hazards and probabilities, as a policy file holds them."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, model_validator

from cbmfit.core.schema import Number, Positive, Record, Table
from cbmfit.models.hazard.model import Weibull

MOST_SPANS = 64


class _HazardComponent(Weibull):
    thresholds: tuple[Number, ...]


class ReferenceHazard(Record):
    """The proportional hazards that a saved limit refers to, with the interval and the thresholds of their states."""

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
