"""Components that wear each other: the rate-state model of Do, Assaf, Scarf and Iung."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from cbmfit.core.errors import suggest
from cbmfit.core.readings import Floats
from cbmfit.core.schema import NonNegative, Number, Positive, Record, Table
from cbmfit.models.base import Fit, Model, Spread, Step, WearProcesses
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.process.increments import GAMMA, ProcessParameters
from cbmfit.models.rate_state.simulation import RateStateParameters, rate_state_dynamics

Exponent = Annotated[NonNegative, Field(le=100)]
_FORM = Discriminator(lambda value: "table" if isinstance(value, Mapping) else "number")


def origins(starts: Floats, signs: Floats) -> Floats:
    """Whence a source's wear counts: from a level of zero, or from new if its level falls or starts below zero."""
    return np.where(signs > 0, np.minimum(starts, 0.0), starts)


class Coupled(Record):
    """`coupling` (mu) and `exponent` (sigma) give the wear that it receives: one number, or a table by source."""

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
        coupling = self.coupling.get(source, 0.0) if isinstance(self.coupling, Mapping) else self.coupling
        return coupling, self.exponent.get(source, 1.0) if isinstance(self.exponent, Mapping) else self.exponent


class Effect(Record):
    """The wear that one component causes in another, with 95 % intervals. It is known better than its parameters."""

    share: float
    """Of all the receiver's wear in the readings."""
    share_interval: tuple[float, float]
    levels: tuple[float, ...]
    """Of the source, across those seen. The three lists below give the wear added per step at each."""
    wear: tuple[float, ...]
    lower: tuple[float, ...]
    upper: tuple[float, ...]

    @model_validator(mode="after")
    def _alike(self) -> Self:
        if not 0 < len(self.levels) == len(self.wear) == len(self.lower) == len(self.upper):
            raise ValueError("levels, wear, lower and upper must be lists of one length, and not empty")
        return self


class RateStateFit(Fit):
    log_likelihood_error: float = 0.0
    effects: Table[Table[Effect]] = Field(default={}, validate_default=True)
    """By receiver, then source."""
    r_squared: Table[Table[float]] = Field(default={}, validate_default=True)
    effective_sample_size: Table[float] = Field(default={}, validate_default=True)
    independent_log_likelihood: float | None = None
    """Of the same model fitted without coupling."""
    algorithm: str = "guided"
    particles: int = 0
    priors: Table[Table[tuple[float, float]]] = Field(default={}, validate_default=True)


class RateStateModel(Model):
    kind: Literal["rate-state"] = "rate-state"
    step: Step
    components: Table[Coupled]
    fit: RateStateFit | None = None

    @model_validator(mode="after")
    def _sources_exist(self) -> Self:
        for name, part in self.components.items():
            others = [other for other in self.components if other != name]
            for key, value in (("coupling", part.coupling), ("exponent", part.exponent)):
                for source in value if isinstance(value, Mapping) else ():
                    if source not in others:
                        raise ValueError(
                            f"{name}.{key} names '{source}', no other component. {suggest(source, others)}"
                        )
            for source in others if isinstance(part.exponent, Mapping) else ():
                if part.coupling_from(source)[0] and source not in part.exponent:  # type: ignore[operator]
                    raise ValueError(f"{name}.exponent has no value for {source}")
        for receiver, effects in self.fit.effects.items() if self.fit else ():
            for name in (name for name in (receiver, *effects) if name not in self.components):
                raise ValueError(f"fit.effects names '{name}', which is no component. Rename it there too")
        return self

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        for name, part in self.components.items():
            for key in ("shape", "scale", "coupling", "exponent", *(["noise_sd"] if part.noise_sd else []), "start"):
                value = getattr(part, key)
                if isinstance(value, Mapping):
                    yield from ((name, f"{key}.{source}", each) for source, each in value.items())
                else:
                    yield name, key, value

    def description(self) -> str:
        return "rate-state"

    def start_levels(self) -> Floats:
        return np.array([float(part.wear_scale().wear(part.start)) for part in self.components.values()])

    def rate_state_parameters(self) -> RateStateParameters:
        parts = self.components.values()
        pairs = np.array([[part.coupling_from(source) for source in self.names] for part in parts], float)
        shape, scale, noise = (
            np.array([getattr(part, key) for part in parts]) for key in ("shape", "scale", "noise_sd")
        )
        origin = origins(self.start_levels(), np.array([part.wear_scale().sign for part in parts]))
        return RateStateParameters(
            shape, scale, noise, pairs[:, :, 0] * (1 - np.eye(len(parts))), pairs[:, :, 1].copy(), origin
        )

    def wear_processes(self) -> WearProcesses:
        processes = []
        for component in self.components.values():
            rate = component.shape * component.scale / self.step
            processes.append(ProcessParameters(GAMMA, rate, rate * component.scale, noise_sd=component.noise_sd))
        return WearProcesses(processes, [0.0] * len(processes), self.rate_state_parameters())

    def dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        scales = [part.wear_scale() for part in self.components.values()]
        return rate_state_dynamics(
            self.names, self.rate_state_parameters(), self.step, scales, self.start_levels(), failure_levels
        )

    def marginal_dynamics(self, name: str, level: float | None) -> Dynamics:
        first = self.model_copy(update={"components": {name: self.components[name], **self.components}})
        return first.dynamics(None if level is None else [level, *[math.nan] * (len(self.components) - 1)])

    def to_dict(self) -> dict[str, Any]:
        document = super().to_dict()
        for name, part in self.components.items():
            document["components"][name] |= {"start": part.start, "noise_sd": part.noise_sd}
        return document
