"""Kijima's virtual age, alone or in the system of Zhang, Fouladirad and Barros.

A component of virtual age v fails as a Weibull one of that age. A repair after a run of length x leaves it at
`v + age_factor * x` (type 1) or `age_factor * (v + x)` (type 2). In a system, each failure destroys a degrading
component with `lethal_probability` (the paper's 1 - r), and otherwise adds an exponential damage to its level.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.core.schema import NonNegative, Number, Positive, Record, Table
from cbmfit.models.base import Fit, Mechanism, Model, Spread
from cbmfit.models.dynamics import Dynamics, Scale, unreachable
from cbmfit.models.histories import MOST_ROWS, Experiment, Histories, free_label
from cbmfit.models.repair.simulation import (
    ENDED,
    READ,
    REPAIRED,
    SYSTEM_FAILED,
    RepairableSystem,
    simulate_histories,
    system_dynamics,
)

Share = Annotated[NonNegative, Field(le=1)]
Type = Annotated[int, Field(strict=True, ge=1, le=2)]
Shape = Annotated[Positive, Field(ge=0.05, le=100)]
Size = Annotated[Positive, Field(ge=1e-100, le=1e100)]
KEYS = ("shape", "scale", "age_factor", "preventive_age_factor")


class Ranked(Record):
    """One form of the model, in the ranking of those that were fitted."""

    model: str
    log_likelihood: float
    parameters: int
    aic: float
    bic: float


class RepairFit(Fit):
    """The record of a fit. Its observations are the failures and, in a system, also the increments of the readings."""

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
    """A component with Weibull failures and imperfect repair."""

    name: str = "repairable"
    type: Type
    shape: Shape
    scale: Size
    age_factor: Share
    preventive_age_factor: Share | None = None


class Degrading(Record):
    """A component that wears by a gamma process, and cannot be repaired."""

    name: str = "degrading"
    shape: Size
    scale: Size
    start: Number = 0.0
    noise_sd: Spread = 0.0
    direction: Literal["rising", "falling"] = "rising"

    def wear_scale(self) -> Scale:
        return Scale(1.0 if self.direction == "rising" else -1.0, False)


class RepairModel(Model):
    """A model of a repairable system. To the policies, the whole system is one component."""

    mechanism: ClassVar[Mechanism] = "repairs"
    _least_components: ClassVar[int] = 0
    components: Annotated[Table[Any], Field(max_length=0)] = Field(default={}, validate_default=True)
    fit: RepairFit | None = None

    @abstractmethod
    def repairable_system(self, failure_level: float | None) -> RepairableSystem:
        """Return the parameters in the form that the simulator and the recursion take."""

    @abstractmethod
    def repairable_component(self) -> Repairable:
        """Return the component that is repaired."""

    def dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        return system_dynamics(self.names, self.repairable_system(failure_levels[0] if failure_levels else None))

    def _simulated_rows(self, experiment: Experiment, key: Key) -> pd.DataFrame:
        """Return a row for each reading, failure and end of observation."""
        ages, parameters = experiment.reading_ages(components=1), self.dynamics(experiment.failure_levels).parameters
        rows = simulate_histories(parameters, ages, int(experiment.units), key, MOST_ROWS)
        if not len(rows):
            raise InputError(f"That is more than {MOST_ROWS:,} rows. Use fewer --units or a smaller --until.")
        table = pd.DataFrame(rows, columns=["unit", "time", "what", "wear"]).astype({"unit": int, "what": int})
        return table.assign(event=np.where(table.what == ENDED, "end", "failure"))


def _kijima_parameters(component: Repairable) -> dict[str, float]:
    return {key: value for key, value in component if key in KEYS and value is not None}


class KijimaModel(RepairModel):
    """One repairable component, alone."""

    _further_tables: ClassVar[tuple[str, ...]] = ("system",)
    kind: Literal["kijima"] = "kijima"
    type: Type
    shape: Shape
    scale: Size
    age_factor: Share
    preventive_age_factor: Share | None = None
    """What preventive work does to the virtual age, if the log had any."""

    @property
    def needs_failure_level(self) -> bool:
        return False

    @property
    def names(self) -> tuple[str, ...]:
        return self._further_tables

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        return (("system", key, value) for key, value in _kijima_parameters(self.repairable_component()).items())

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        return dict(self) | dict(values.get("system", {})) | {"fit": None}

    def description(self) -> str:
        extremes = {0.0: "perfect repair", 1.0: "minimal repair"}
        return extremes.get(self.age_factor, f"imperfect repair, type {self.type}")

    def repairable_component(self) -> Repairable:
        return Repairable.model_construct(type=self.type, **{key: getattr(self, key) for key in KEYS})

    def repairable_system(self, failure_level: float | None) -> RepairableSystem:
        return RepairableSystem(self.type, self.shape, self.scale, self.age_factor)

    def simulate(self, experiment: Experiment, key: Key) -> Histories:
        if experiment.step is not None or experiment.failure_levels is not None or experiment.needs_events:
            raise InputError(
                "A Kijima model gives a repair log, so --step, --failure-level and --events-output do not apply."
            )
        rows = self._simulated_rows(replace(experiment, step=experiment.until), key)
        return Histories(rows.loc[rows.what != READ, ["unit", "time", "event"]].reset_index(drop=True))


class InteractionModel(RepairModel):
    """A repairable component whose failures damage or destroy a degrading one."""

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
        yield from (("repairable", key, value) for key, value in _kijima_parameters(self.repairable).items())
        for key in "shape", "scale", "noise_sd", "start":
            if key != "noise_sd" or self.degrading.noise_sd:
                yield "degrading", key, getattr(self.degrading, key)
        yield from (("interaction", key, getattr(self, key)) for key in ("damage_mean", "lethal_probability"))

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        components = {key: dict(getattr(self, key)) | dict(values.get(key, {})) for key in ("repairable", "degrading")}
        return dict(self) | components | dict(values.get("interaction", {})) | {"fit": None}

    def independent(self) -> Self:
        """Return the same components, doing each other no harm."""
        return self.with_parameters({"interaction": {"damage_mean": 0.0, "lethal_probability": 0.0}})

    def description(self) -> str:
        words = interaction_words(self.damage_mean > 0, self.lethal_probability > 0)
        return f"{words}, with repairs of type 2" if self.repairable.type == 2 else words

    def repairable_component(self) -> Repairable:
        return self.repairable

    def document_keys(self) -> dict[str, Any]:
        document = super().document_keys()
        document["degrading"] |= {"start": self.degrading.start, "noise_sd": self.degrading.noise_sd}
        return document | {"damage_mean": self.damage_mean, "lethal_probability": self.lethal_probability}

    def repairable_system(self, failure_level: float | None) -> RepairableSystem:
        first, worn, scale = self.repairable, self.degrading, self.degrading.wear_scale()
        start, limit = float(scale.wear(worn.start)), math.inf
        if failure_level is not None and not np.isnan(failure_level):
            limit = float(scale.wear(failure_level))
            if not start < limit:
                raise unreachable(worn.name, worn.start, scale, failure_level)
        wear = worn.shape, worn.scale, start, limit, worn.noise_sd, scale.sign
        return RepairableSystem(
            first.type, first.shape, first.scale, first.age_factor, self.damage_mean, self.lethal_probability, *wear
        )

    def simulate(self, experiment: Experiment, key: Key) -> Histories:
        rows, degrading = self._simulated_rows(experiment, key), self.degrading
        rows["component"] = rows.what.map({REPAIRED: self.repairable.name, SYSTEM_FAILED: degrading.name, ENDED: ""})
        events = rows.loc[rows.what != READ, ["unit", "time", "component", "event"]].reset_index(drop=True)
        read = rows[rows.what.isin([READ, SYSTEM_FAILED])].reset_index(drop=True)
        columns = {free_label(label, self.names): read[label] for label in ("unit", "time")}
        columns[degrading.name] = degrading.wear_scale().level(read.wear)
        return Histories(pd.DataFrame(columns), events, hidden_failures=True)


def interaction_words(damage: bool, lethal: bool) -> str:
    """Return the name of a form of the model of failure interaction."""
    effects = {"damage": damage, "lethal shocks": lethal}
    return " and ".join(name for name, present in effects.items() if present) or "no interaction"
