"""Kijima's virtual age, alone or in the system of Zhang, Fouladirad and Barros.

A component of virtual age v fails as a Weibull one of that age. A repair after a run of length x leaves it at
`v + age_factor * x` (type 1) or `age_factor * (v + x)` (type 2). In a system, each failure destroys a degrading
component with `lethal_probability` (the paper's 1 - r), and otherwise adds an exponential damage to its level.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.core.schema import NonNegative, Number, Positive, Record, Table
from cbmfit.models.base import Fit, Mechanism, Model, Spread
from cbmfit.models.dynamics import Dynamics, Scale, unreachable
from cbmfit.models.repair.simulation import RepairableSystem, system_dynamics

if TYPE_CHECKING:
    from cbmfit.models.histories import Experiment, Histories

Share = Annotated[NonNegative, Field(le=1)]
Type = Annotated[int, Field(strict=True, ge=1, le=2)]
Shape = Annotated[Positive, Field(ge=0.05, le=100)]
Size = Annotated[Positive, Field(ge=1e-100, le=1e100)]
KEYS = ("shape", "scale", "age_factor", "preventive_age_factor")


class Ranked(Record):
    model: str
    log_likelihood: float
    parameters: int
    aic: float
    bic: float


class RepairFit(Fit):
    """The observations are the failures and, in a system, also the increments of the readings."""

    failures: int = 0
    longest_life: float = 0.0
    ranking: tuple[Ranked, ...] = ()
    """The forms that were tried, best BIC first."""
    approximate: bool = False

    @model_validator(mode="after")
    def _comparable(self) -> Self:
        for scores in [row.aic for row in self.ranking], [row.bic for row in self.ranking]:
            if not abs(min(scores, default=0)) <= 1e300:
                raise ValueError("the best aic and bic of the ranking must be finite")
        return self


class Repairable(Record):
    name: str = "repairable"
    type: Type
    shape: Shape
    scale: Size
    age_factor: Share
    preventive_age_factor: Share | None = None


class Degrading(Record):
    name: str = "degrading"
    shape: Size
    scale: Size
    start: Number = 0.0
    noise_sd: Spread = 0.0
    direction: Literal["rising", "falling"] = "rising"

    def wear_scale(self) -> Scale:
        return Scale(1.0 if self.direction == "rising" else -1.0, False)


class RepairModel(Model):
    """To the policies, the whole system is one component."""

    mechanism: ClassVar[Mechanism] = "repairs"
    _least_components: ClassVar[int] = 0
    components: Annotated[Table[Any], Field(max_length=0)] = Field(default={}, validate_default=True)
    fit: RepairFit | None = None

    @abstractmethod
    def repairable_system(self, failure_level: float | None) -> RepairableSystem: ...

    def repairable_component(self) -> Any:
        """What has the Kijima parameters."""
        return getattr(self, "repairable", self)

    def dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        return system_dynamics(self.names, self.repairable_system(failure_levels[0] if failure_levels else None))


def _own(part: Any) -> dict[str, float]:
    return {key: value for key in KEYS if (value := getattr(part, key)) is not None}


def repair_words(part: Any) -> str:
    ends = {0.0: "perfect repair", 1.0: "minimal repair"}
    return ends.get(part.age_factor, f"imperfect repair, type {part.type}")


class KijimaModel(RepairModel):
    needs_failure_level: ClassVar[bool] = False
    _further_tables: ClassVar[tuple[str, ...]] = ("system",)
    kind: Literal["kijima"] = "kijima"
    type: Type
    shape: Shape
    scale: Size
    age_factor: Share
    preventive_age_factor: Share | None = None
    """What preventive work does to the virtual age, if the log had any."""

    @property
    def names(self) -> tuple[str, ...]:
        return self._further_tables

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        return (("system", key, value) for key, value in _own(self).items())

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        return dict(self) | dict(values.get("system", {})) | {"fit": None}

    def description(self) -> str:
        return repair_words(self)

    def repairable_system(self, failure_level: float | None) -> RepairableSystem:
        return RepairableSystem(self.type, self.shape, self.scale, self.age_factor)

    def simulate(self, experiment: "Experiment", key: Key) -> "Histories":
        from cbmfit.models.repair.histories import repair_log

        if experiment.step is not None or experiment.failure_levels is not None or experiment.needs_events:
            raise InputError(
                "A Kijima model gives a repair log, so --step, --failure-level and --events-output do not apply."
            )
        return repair_log(self.dynamics(None), replace(experiment, step=experiment.until), key)


class InteractionModel(RepairModel):
    _further_tables: ClassVar[tuple[str, ...]] = ("repairable", "degrading", "interaction")
    kind: Literal["failure-interaction"] = "failure-interaction"
    repairable: Repairable
    degrading: Degrading
    damage_mean: Annotated[NonNegative, Field(le=1e100)] = 0.0
    lethal_probability: Share = 0.0

    @property
    def names(self) -> tuple[str, ...]:
        return (self.degrading.name,)

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        yield from (("repairable", key, value) for key, value in _own(self.repairable).items())
        keys = "shape", "scale", *["noise_sd"] * bool(self.degrading.noise_sd), "start"
        yield from (("degrading", key, getattr(self.degrading, key)) for key in keys)
        yield from (("interaction", key, getattr(self, key)) for key in ("damage_mean", "lethal_probability"))

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        parts = {key: dict(getattr(self, key)) | dict(values.get(key, {})) for key in ("repairable", "degrading")}
        return dict(self) | parts | dict(values.get("interaction", {})) | {"fit": None}

    def independent(self) -> Self:
        """The same components, doing each other no harm."""
        return self.with_parameters({"interaction": {"damage_mean": 0.0, "lethal_probability": 0.0}})

    def description(self) -> str:
        words = interaction_words(self.damage_mean > 0, self.lethal_probability > 0)
        return words + ", with repairs of type 2" * (self.repairable.type == 2)

    def to_dict(self) -> dict[str, Any]:
        document = super().to_dict()
        fit = {"fit": document.pop("fit")} if self.fit else {}
        document["degrading"] |= {"start": self.degrading.start, "noise_sd": self.degrading.noise_sd}
        return document | {"damage_mean": self.damage_mean, "lethal_probability": self.lethal_probability} | fit

    def repairable_system(self, failure_level: float | None) -> RepairableSystem:
        first, worn, scale = self.repairable, self.degrading, self.degrading.wear_scale()
        start, limit = float(scale.wear(worn.start)), math.inf
        if failure_level is not None and not np.isnan(failure_level):
            limit = float(scale.wear(failure_level))
            if not start < limit:
                raise unreachable(worn.name, worn.start, scale, failure_level)
        own = worn.shape, worn.scale, start, limit, worn.noise_sd, scale.sign
        return RepairableSystem(
            first.type, first.shape, first.scale, first.age_factor, self.damage_mean, self.lethal_probability, *own
        )

    def simulate(self, experiment: "Experiment", key: Key) -> "Histories":
        from cbmfit.models.repair.histories import readings_and_events

        return readings_and_events(self.dynamics(experiment.failure_levels), self.repairable.name, experiment, key)


def interaction_words(damage: bool, lethal: bool) -> str:
    return " and ".join(["damage"] * damage + ["lethal shocks"] * lethal) or "no interaction"
