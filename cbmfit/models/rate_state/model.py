"""Components that wear each other: the rate-state model of Do, Assaf, Scarf and Iung.

In each step, from the levels of the step before,

    x[i] += Gamma(shape[i], scale[i]) + sum over the other components j of coupling[i, j] * x[j] ** exponent[i, j]
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from cbmfit.core.errors import suggest
from cbmfit.core.readings import Floats
from cbmfit.core.schema import NonNegative, Number, Positive, Record, Table
from cbmfit.models.base import Fit, Spread, Step, WearProcesses
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.process.increments import GAMMA, ProcessParameters
from cbmfit.models.rate_state.simulation import RateStateParameters, rate_state_dynamics
from cbmfit.models.threshold.model import ThresholdModel

Exponent = Annotated[NonNegative, Field(le=100)]
_FORM = Discriminator(lambda value: "table" if isinstance(value, Mapping) else "number")


def origins(starts: Floats, signs: Floats) -> Floats:
    """Return the wear that each source counts from: zero, or its start if its level falls or starts below zero."""
    return np.where(signs > 0, np.minimum(starts, 0.0), starts)


class RateStateComponent(Record):
    """A component. `coupling` (mu) and `exponent` (sigma) give the wear it receives: a number, or one by source."""

    shape: Annotated[Positive, Field(ge=1e-9, le=1e12)]
    scale: Annotated[Positive, Field(ge=1e-90, le=1e90)]
    coupling: Annotated[Annotated[NonNegative, Tag("number")] | Annotated[Table[NonNegative], Tag("table")], _FORM]
    exponent: Annotated[Annotated[Exponent, Tag("number")] | Annotated[Table[Exponent], Tag("table")], _FORM]
    start: Number = 0.0
    noise_sd: Spread = 0.0
    direction: Literal["rising", "falling"] = "rising"

    def wear_scale(self) -> Scale:
        return Scale(1.0 if self.direction == "rising" else -1.0, False)

    def coupling_from(self, source: str) -> tuple[float, float]:
        """Return the coupling and the exponent of the wear that it receives from a source."""
        coupling = self.coupling.get(source, 0.0) if isinstance(self.coupling, Mapping) else self.coupling
        return coupling, self.exponent.get(source, 1.0) if isinstance(self.exponent, Mapping) else self.exponent


class Effect(Record):
    """The wear that one component causes in another, with 95 % intervals. It is known better than its parameters."""

    share: float
    """The share of all the receiver's wear in the readings."""
    share_interval: tuple[float, float]
    levels: tuple[float, ...]
    """Levels of the source, across those seen. The three lists below give the wear added per step at each."""
    wear: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @model_validator(mode="after")
    def _alike(self) -> Self:
        if not 0 < len(self.levels) == len(self.wear) == len(self.lower) == len(self.upper):
            raise ValueError("levels, wear, lower and upper must be lists of one length, and not empty")
        return self


class RateStateFit(Fit):
    """The record of a fit, with the Monte Carlo error of its likelihood if a particle filter gave that."""

    log_likelihood_error: float = 0.0
    effects: Table[Table[Effect]] = Field(default={}, validate_default=True)
    """The effects by receiver, and then by source."""
    r_squared: Table[Table[float]] = Field(default={}, validate_default=True)
    effective_sample_size: Table[float] = Field(default={}, validate_default=True)
    independent_log_likelihood: float | None = None
    """The log-likelihood of the same model fitted without coupling."""
    algorithm: str = "guided"
    particles: int = 0
    priors: Table[Table[tuple[float, float]]] = Field(default={}, validate_default=True)


class RateStateModel(ThresholdModel):
    """Components whose rate of wear depends on each other's levels."""

    kind: Literal["rate-state"] = "rate-state"
    step: Step
    components: Table[RateStateComponent]
    fit: RateStateFit | None = None

    @model_validator(mode="after")
    def _sources_exist(self) -> Self:
        for name, component in self.components.items():
            others = [other for other in self.components if other != name]
            tables = {key: value for key, value in component if isinstance(value, Mapping)}
            for key, table in tables.items():
                if unknown := [source for source in table if source not in others]:
                    hint = suggest(unknown[0], others)
                    raise ValueError(f"{name}.{key} names '{unknown[0]}', no other component. {hint}")
            for source in others:
                if "exponent" in tables and source not in tables["exponent"] and component.coupling_from(source)[0]:
                    raise ValueError(f"{name}.exponent has no value for {source}")
        effects = self.fit.effects if self.fit else {}
        for receiver, sources in effects.items():
            if unknown := [name for name in (receiver, *sources) if name not in self.components]:
                raise ValueError(f"fit.effects names '{unknown[0]}', which is no component. Rename it there too")
        return self

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        for name, component in self.components.items():
            for key in ("shape", "scale", "coupling", "exponent", "noise_sd", "start"):
                value = getattr(component, key)
                if isinstance(value, Mapping):
                    yield from ((name, f"{key}.{source}", number) for source, number in value.items())
                elif value or key != "noise_sd":
                    yield name, key, value

    def adjustable_parameters(self) -> list[tuple[str, str]]:
        return super().adjustable_parameters() + [(name, "noise_sd") for name in self.names]

    def description(self) -> str:
        return "rate-state"

    def start_levels(self) -> Floats:
        """Return the wear of each component when new."""
        return np.array([float(component.wear_scale().wear(component.start)) for component in self.components.values()])

    def rate_state_parameters(self) -> RateStateParameters:
        """Return the parameters as the arrays that the simulator and the filters take."""
        components = self.components.values()
        pairs = np.array(
            [[component.coupling_from(source) for source in self.names] for component in components], float
        )
        shape, scale, noise = (
            np.array([getattr(component, key) for component in components]) for key in ("shape", "scale", "noise_sd")
        )
        origin = origins(self.start_levels(), np.array([component.wear_scale().sign for component in components]))
        return RateStateParameters(
            shape, scale, noise, pairs[:, :, 0] * (1 - np.eye(len(components))), pairs[:, :, 1].copy(), origin
        )

    def wear_processes(self) -> WearProcesses:
        processes = []
        for component in self.components.values():
            rate = component.shape * component.scale / self.step
            processes.append(ProcessParameters(GAMMA, rate, rate * component.scale, noise_sd=component.noise_sd))
        return WearProcesses(processes, [0.0] * len(processes), self.rate_state_parameters())

    def fixed_dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        scales = [component.wear_scale() for component in self.components.values()]
        return rate_state_dynamics(
            self.names, self.rate_state_parameters(), self.step, scales, self.start_levels(), failure_levels
        )

    def fixed_marginal_dynamics(self, name: str, level: float | None) -> Dynamics:
        first = self.model_copy(update={"components": {name: self.components[name], **self.components}})
        return first.fixed_dynamics(None if level is None else [level, *[math.nan] * (len(self.components) - 1)])

    def document_keys(self) -> dict[str, Any]:
        document = super().document_keys()
        for name, component in self.components.items():
            document["components"][name] |= {"start": component.start, "noise_sd": component.noise_sd}
        return document
