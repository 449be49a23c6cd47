"""Independent gamma, Wiener and inverse Gaussian degradation processes, with their variants.

    reading = start + X((age - onset) ** power) + Normal(0, noise_sd) + spike

X has independent, stationary increments of the model's kind. A unit's start and its rate of wear may be random effects
(`start_sd` and `rate_sd`), and may depend on operating conditions. A failure is the first passage of the failure level.
Under robust noise, a spike is Normal(0, spike_sd) with `spike_probability`. Otherwise it is zero.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from cbmfit.core.errors import InputError
from cbmfit.core.schema import NonNegative, Number, Positive, Record, Table, lowercased
from cbmfit.core.text import shared_or_by_name
from cbmfit.models.accelerated import AcceleratedModel
from cbmfit.models.base import LARGEST, Model, Spread, WearProcesses
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.process.increments import GAMMA, INVERSE_GAUSSIAN, WIENER, ProcessParameters
from cbmfit.models.process.simulation import process_dynamics
from cbmfit.models.process.stress import Effect, variance_exponent
from cbmfit.models.threshold.model import ThresholdModel

STRESS_TABLES = ("stress", "onset_stress", "start_stress")
VARIANT_WORDS = {
    "log": "log",
    "noise": "noise",
    "robust": "robust noise",
    "power": "power trend",
    "onset": "onset",
    "unit_variation": "unit variation",
    "stress": "stress",
}


class Variant(NamedTuple):
    """The options that turn a plain process into one for real readings."""

    log: bool = False
    noise: bool = False
    power: bool = False
    onset: bool = False
    unit_variation: bool = False
    stress: bool = False
    robust: bool = False
    """Whether the noise has spikes. It needs `noise`."""

    def label(self, kind: str) -> str:
        """Return the kind and the options in use, such as "gamma + noise"."""
        used = self._asdict() | {"noise": self.noise and not self.robust}
        return " + ".join([kind, *(word for name, word in VARIANT_WORDS.items() if used[name])])


class Onset(Record):
    """Wear starts at a Weibull age. Until then the level only wanders, with this `diffusion`."""

    shape: Positive
    scale: Positive
    diffusion: Spread = 0.0


class Component(Record):
    """One component's process. With `log`, every parameter but `start` is on the scale of the readings' logs."""

    family: ClassVar[int]
    core: ClassVar[tuple[str, str]]
    """The names of the two parameters of the increments."""

    power: Annotated[Number, Field(ge=0.01, le=20)] = 1.0
    onset: Onset | None = None
    rate_sd: Annotated[NonNegative, Field(le=5)] = 0.0
    noise_sd: Spread = 0.0
    spike_probability: Annotated[NonNegative, Field(le=0.5)] = 0.0
    spike_sd: Spread = 0.0
    start: Number = 0.0
    start_sd: Spread = 0.0
    log: StrictBool = False
    stress: Table[Number] = Field(default={}, validate_default=True)
    onset_stress: Table[Number] = Field(default={}, validate_default=True)
    start_stress: Table[Number] = Field(default={}, validate_default=True)
    stress_effect: Annotated[Effect, BeforeValidator(lowercased)] = "clock"

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.log and self.start <= 0:
            raise ValueError("a model of logs needs a positive 'start'")
        if self.onset_stress and not self.onset:
            raise ValueError("onset_stress needs an onset")
        spikes = self.spike_probability, self.spike_sd
        if any(spikes) and not (all(spikes) and self.noise_sd):
            raise ValueError("spikes need a positive 'spike_probability', 'spike_sd' and 'noise_sd'")
        try:
            usable = all(map(math.isfinite, self._moments())) and self._moments()[1] > 0
        except OverflowError:
            usable = False
        if not usable:
            raise ValueError("the parameters are too large or too small to compute with; use other units")
        return self

    @abstractmethod
    def _moments(self) -> tuple[float, float]:
        """Return the mean and variance of the wear in one unit of transformed time."""

    @classmethod
    @abstractmethod
    def from_moments(cls, mean: float, variance: float, sign: float) -> dict[str, Any]:
        """Return the keys that give those moments, for readings that rise (sign 1) or fall (sign -1)."""

    @abstractmethod
    def wear_sign(self) -> float:
        """Return 1 if the readings rise with wear, and -1 if they fall."""

    def process_parameters(self) -> ProcessParameters:
        onset = (self.onset.shape, self.onset.scale, self.onset.diffusion) if self.onset else (1.0, 0.0, 0.0)
        variants = self.power, self.noise_sd, self.rate_sd, *onset, self.spike_probability, self.spike_sd
        return ProcessParameters(self.family, *self._moments(), *variants)

    def wear_scale(self) -> Scale:
        return Scale(self.wear_sign(), self.log)

    def variant(self) -> Variant:
        used = self.log, self.noise_sd > 0, self.power != 1, self.onset is not None, self.rate_sd > 0
        return Variant(*used, bool(self.stress or self.onset_stress), self.spike_probability > 0)

    @property
    def stresses(self) -> set[str]:
        return {name for key in STRESS_TABLES for name in getattr(self, key)}

    def stress_coefficients(self, name: str) -> list[float]:
        return [self.stress.get(name, 0.0), self.onset_stress.get(name, 0.0)]

    def at_terms(self, terms: Mapping[str, float]) -> dict[str, Any]:
        """Return the keys of this component without stress, at conditions that have these transformed values."""
        *logs, shift = (sum(x * terms[name] for name, x in getattr(self, key).items()) for key in STRESS_TABLES)
        wear_factor, onset_factor, start_factor = (math.exp(min(max(log, -100), 100)) for log in (*logs, shift))
        (mean, variance), exponent = self._moments(), variance_exponent(self.family, self.stress_effect)
        keys = self.model_dump(exclude={*STRESS_TABLES}, warnings=False)
        keys["start"] = self.start * start_factor if self.log else self.start + shift
        keys |= self.from_moments(mean * wear_factor, variance * wear_factor**exponent, self.wear_sign())
        if self.onset:
            keys["onset"]["scale"] = self.onset.scale / onset_factor
        return keys

    def parameter_values(self) -> dict[str, float]:
        """Return the parameters in use, with those of the onset as `onset.shape` and so on."""
        values = {name: getattr(self, name) for name in self.core} | self._changed("power")
        if self.onset:
            values |= {f"onset.{name}": value for name, value in self.onset}
        values |= {f"{key}.{name}": x for key in STRESS_TABLES for name, x in getattr(self, key).items()}
        values |= self._changed("rate_sd", "noise_sd", "spike_probability", "spike_sd")
        return values | {"start": self.start} | self._changed("start_sd")

    def _changed(self, *names: str) -> dict[str, float]:
        """Return those of these parameters that are not at their defaults."""
        return self.model_dump(include=set(names), exclude_defaults=True, warnings=False)

    def to_document(self) -> dict[str, Any]:
        """Return the component's table in a model file, which begins with the parameters of the increments."""
        keys = self.model_dump(exclude_defaults=True, warnings=False)
        return dict.fromkeys(self.core) | keys | {"start": self.start, "noise_sd": self.noise_sd}


class Monotone(Component):
    """A process whose true level moves only one way."""

    direction: Literal["rising", "falling"] = "rising"

    def wear_sign(self) -> float:
        return 1.0 if self.direction == "rising" else -1.0


class Gamma(Monotone):
    """The increment over dt is gamma with shape `shape * dt` and scale `scale`."""

    family = GAMMA
    core = ("shape", "scale")
    shape: Positive
    scale: Positive

    def _moments(self) -> tuple[float, float]:
        return self.shape * self.scale, self.shape * self.scale * self.scale

    @classmethod
    def from_moments(cls, mean: float, variance: float, sign: float) -> dict[str, Any]:
        scale = variance / mean
        return {"shape": mean / scale, "scale": scale, "direction": "rising" if sign > 0 else "falling"}


class InverseGaussian(Monotone):
    """The increment over dt is inverse Gaussian with mean `drift * dt` and shape `shape * dt**2`."""

    family = INVERSE_GAUSSIAN
    core = ("drift", "shape")
    drift: Positive
    shape: Positive

    def _moments(self) -> tuple[float, float]:
        return self.drift, self.drift * (self.drift / self.shape * self.drift)

    @classmethod
    def from_moments(cls, mean: float, variance: float, sign: float) -> dict[str, Any]:
        return {"drift": mean, "shape": mean / variance * mean * mean, "direction": "rising" if sign > 0 else "falling"}


class Wiener(Component):
    """The increment over dt is normal with mean `drift * dt` and standard deviation `diffusion * sqrt(dt)`."""

    family = WIENER
    core = ("drift", "diffusion")
    drift: Number
    diffusion: Positive

    def _moments(self) -> tuple[float, float]:
        return abs(self.drift), self.diffusion**2

    @classmethod
    def from_moments(cls, mean: float, variance: float, sign: float) -> dict[str, Any]:
        return {"drift": sign * mean, "diffusion": math.sqrt(variance)}

    def wear_sign(self) -> float:
        return 1.0 if self.drift >= 0 else -1.0


def independent_dynamics(components: Mapping[str, Component], failure_levels: Sequence[float] | None) -> Dynamics:
    """Return the dynamics of components that wear independently."""
    for name, component in components.items():
        if component.onset and component.onset.scale > LARGEST:
            raise InputError(
                f"The onset.scale of '{name}' is so large that it never starts to wear. Check that number."
            )
    return process_dynamics(
        tuple(components),
        [component.process_parameters() for component in components.values()],
        [component.wear_scale() for component in components.values()],
        [(component.start, component.start_sd) for component in components.values()],
        failure_levels,
    )


class MarginalProcessModel(Model):
    """A model in which each component, taken alone, wears by one of the processes."""

    components: Table[Component]

    @model_validator(mode="after")
    def _stresses_known(self) -> Self:
        for name in self.names:
            if unknown := self.stresses_of(name) - set(self.reference_conditions()):
                raise ValueError(
                    f"the stress '{min(unknown)}' needs an entry under 'conditions', which only a process has"
                )
        return self

    def stresses_of(self, name: str) -> set[str]:
        return self.components[name].stresses

    def adjustable_parameters(self) -> list[tuple[str, str]]:
        optional = product(self.names, ("power", "rate_sd", "noise_sd", "start_sd"))  # Reported only when in use.
        return [*super().adjustable_parameters(), *optional]

    def wear_processes(self) -> WearProcesses:
        components = self.components.values()
        return WearProcesses([c.process_parameters() for c in components], [c.start_sd for c in components])

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        for name, component in self.components.items():
            yield from ((name, key, value) for key, value in component.parameter_values().items())

    def document_keys(self) -> dict[str, Any]:
        document = super().document_keys()
        if self.components:
            document["components"] = {name: component.to_document() for name, component in self.components.items()}
        return document


class ProcessModel(MarginalProcessModel, AcceleratedModel, ThresholdModel):
    """Components that wear independently, each by a process of the same kind."""

    component_type: ClassVar[type[Component]]

    def description(self) -> str:
        labels = {name: component.variant().label(self.kind) for name, component in self.components.items()}
        return shared_or_by_name(labels)

    def fixed_dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        return independent_dynamics(self.components, failure_levels)


class GammaModel(ProcessModel):
    component_type = Gamma
    kind: Literal["gamma"] = "gamma"
    components: Table[Gamma]


class WienerModel(ProcessModel):
    component_type = Wiener
    kind: Literal["wiener"] = "wiener"
    components: Table[Wiener]


class InverseGaussianModel(ProcessModel):
    component_type = InverseGaussian
    kind: Literal["inverse-gaussian"] = "inverse-gaussian"
    components: Table[InverseGaussian]


PROCESSES: dict[str, type[ProcessModel]] = {
    "gamma": GammaModel,
    "wiener": WienerModel,
    "inverse-gaussian": InverseGaussianModel,
}
