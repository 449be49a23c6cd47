"""The general path model: units share a shape, and differ in how far it is stretched in time and by smooth departures.

    log T ~ a mixture of normal distributions, moved by the operating conditions
    reading(age) = curve(u) + curve_slope(u) * log(T / typical T) + departure(u) + noise,    u = age / T

The three functions of u are cubic splines. Departures and noise are a Student process. If failures were recorded, a
life fails at u = 1, whatever its level. Otherwise T is the age at which it reaches a reference level. A failure level
that is given holds in both cases, as the first passage of the path.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, model_validator

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.core.schema import NonNegative, Number, Positive, Record, Table, lowercased
from cbmfit.core.text import shared_or_by_name
from cbmfit.models.accelerated import AcceleratedModel
from cbmfit.models.base import LARGEST, Spread, Step
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.histories import Experiment, Histories
from cbmfit.models.path.lengths import LifeDistribution
from cbmfit.models.path.parameters import Noise, PathShape
from cbmfit.models.path.simulation import MOST_GROUPS, PATH, SimulatedComponent, advance, parameter_table, renew
from cbmfit.models.path.spline import design_matrix, first_passage, full_knots
from cbmfit.models.run_to_failure import run_to_failure

MOST_KNOTS = 40
Form = Literal["spline", "exponential", "power", "knee"]
Level = Annotated[Number, Field(ge=-LARGEST, le=LARGEST)]
Coefficients = Annotated[tuple[Level, ...], Field(max_length=MOST_KNOTS + 2)]
CURVES = ("curve", "curve_slope")
"""The parameters that are lists. In a fit's draws, their entries are named `curve.0` and so on."""


class LifeGroup(Record):
    """One lognormal part of the life distribution. Its `centre` and `sd` are in units of the component's `life_sd`."""

    weight: Positive
    centre: Annotated[Number, Field(ge=-20, le=20)] = 0.0
    sd: Annotated[Number, Field(ge=0.01, le=5)] = 1.0


class Path(Record):
    """One component. With `log`, the curves and the sizes of the noise are on the scale of the readings' logs."""

    life: Step
    """The geometric mean of T."""
    life_sd: Annotated[Number, Field(ge=1e-4, le=5)]
    """The standard deviation of log T."""
    life_groups: Annotated[tuple[LifeGroup, ...], Field(min_length=1, max_length=MOST_GROUPS)] = (LifeGroup(weight=1),)
    failure_delay: Annotated[NonNegative, Field(le=1)] | None = None
    """The mean time from T until a failure is recorded, as a share of T. It is None if no failures were learnt."""
    stress: Table[Number] = Field(default={}, validate_default=True)
    direction: Literal["rising", "falling"] = "rising"
    log: StrictBool = False
    form: Annotated[Form, BeforeValidator(lowercased)] = "spline"
    """Where `curve` came from. A parametric curve too is stored as a spline."""
    knots: Annotated[tuple[Annotated[Number, Field(ge=0, le=1000)], ...], Field(min_length=2, max_length=MOST_KNOTS)]
    curve: Coefficients
    curve_slope: Coefficients = ()
    life_range: tuple[Step, Step] | None = None
    """The lengths between which `curve_slope` acts. The typical T is their geometric mean."""
    departures: Annotated[tuple[Coefficients, ...], Field(max_length=MOST_KNOTS + 2)] = ()
    """Splines whose independent standard normal multiples add up to a unit's departure."""
    departure_scale: Annotated[Number, Field(gt=0, le=100)] = 1.0
    noise_sd: Step
    end_noise_sd: Step | None = None
    wander_sd: Spread = 0.0
    end_wander_sd: Spread = 0.0
    wander_span: Step = 0.03
    run_in_sd: Spread = 0.0
    tail_df: Annotated[Number, Field(ge=3, le=1e6)] = 1e6
    spike_probability: Annotated[NonNegative, Field(le=0.5)] = 0.0
    spike_ratio: Annotated[NonNegative, Field(le=1e4)] = 0.0
    likelihood_power: Annotated[Number, Field(gt=0, le=1)] = 1.0
    """How far forecasts trust a unit's readings, against its age alone, for the length of its life."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.knots[0] or self.knots[-1] < 1 or np.diff(self.knots).min() < 1e-9:
            raise ValueError("knots must rise from 0 to 1 or beyond")
        size = len(self.knots) + 2
        if any(len(values) != size for values in (self.curve, self.curve_slope or self.curve, *self.departures)):
            raise ValueError(f"with {len(self.knots)} knots, curve, curve_slope and each departure need {size} numbers")
        wear = self.wear_scale().sign * np.array(self.curve)
        if np.ptp(wear) and (np.diff(wear) <= 0).all():
            raise ValueError(f"the direction is '{self.direction}', but the curve goes the other way")
        if self.curve_slope and not (self.life_range and self.life_range[0] <= self.life_range[1]):
            raise ValueError("curve_slope needs a life_range of the shortest and the longest life")
        return self

    def wear_scale(self) -> Scale:
        return Scale(1.0 if self.direction == "rising" else -1.0, self.log)

    @property
    def start(self) -> float:
        return float(self.wear_scale().level(self.wear_scale().sign * self.curve[0]))

    @property
    def stresses(self) -> set[str]:
        return set(self.stress)

    def stress_coefficients(self, name: str) -> list[float]:
        return [self.stress.get(name, 0.0)]

    def at_terms(self, terms: Mapping[str, float]) -> dict[str, Any]:
        """Return the keys of this component without stress, at conditions that have these transformed values."""
        factor = math.exp(min(max(sum(x * terms[name] for name, x in self.stress.items()), -100), 100))
        life_range = self.life_range and tuple(life / factor for life in self.life_range)
        return dict(self) | {"life": self.life / factor, "life_range": life_range, "stress": {}}

    def modes(self) -> Floats:
        """Return the departures as rows, on the scale of wear."""
        departures: Floats = np.reshape(self.departures, (-1, len(self.curve)))
        return departures * (self.departure_scale * self.wear_scale().sign)

    def shape(self) -> PathShape:
        sign, modes = self.wear_scale().sign, self.modes()
        curve = sign * np.array(self.curve)
        slope = sign * np.array(self.curve_slope) if self.curve_slope else np.zeros(len(curve))
        shortest, longest = map(math.log, self.life_range or (self.life, self.life))
        values = {key: getattr(self, key) for key in Noise._fields}
        values["end_noise_sd"] = self.end_noise_sd or self.noise_sd
        noise = Noise(*map(float, values.values()))
        return PathShape(
            full_knots(np.array(self.knots, float)), curve, slope, modes.T @ modes, shortest, longest, noise
        )

    def life_distribution(self) -> LifeDistribution:
        weights, centres, sds = np.array([(group.weight, group.centre, group.sd) for group in self.life_groups]).T
        return LifeDistribution(
            weights / weights.sum(), math.log(self.life) + self.life_sd * centres, self.life_sd * sds
        )

    def wear_at(self, share: float) -> tuple[float, float]:
        """Return the mean and the standard deviation of the wear at a share of the life."""
        shape = self.shape()
        (weights,) = design_matrix(shape.knots, np.array([share]))
        variance = weights @ shape.covariance @ weights + (weights @ shape.curve_slope * self.life_sd) ** 2
        return float(weights @ shape.curve), math.sqrt(max(variance, 0.0))

    def parameter_values(self) -> dict[str, float]:
        """Return the parameters in use that are single numbers."""
        values = {"life": self.life, "life_sd": self.life_sd} | {f"stress.{name}": x for name, x in self.stress.items()}
        if self.failure_delay:
            values["failure_delay"] = self.failure_delay
        if self.departures:
            values["departure_scale"] = self.departure_scale
        return values | self.model_dump(include=set(Noise._fields), exclude_defaults=True, warnings=False)

    def levels(self) -> dict[str, float]:
        """Return the typical readings at the start and at the end of a life."""
        return {"start": self.start, "end": float(self.wear_scale().level(self.wear_at(1.0)[0]))}

    def label(self) -> str:
        words = ["path" if self.form == "spline" else f"path + {self.form} curve"]
        for word, used in ("log", self.log), ("robust noise", self.spike_probability), ("stress", self.stress):
            if used:
                words.append(word)
        return " + ".join(words)


class PathModel(AcceleratedModel):
    """Components that wear independently, each along a path of its own."""

    kind: Literal["path"] = "path"
    components: Table[Path]

    @property
    def needs_failure_level(self) -> bool:
        return self.learnt_failures != self.names

    @property
    def learnt_failures(self) -> tuple[str, ...]:
        return tuple(name for name, path in self.components.items() if path.failure_delay is not None)

    def description(self) -> str:
        labels = {name: path.label() for name, path in self.components.items()}
        return shared_or_by_name(labels)

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        for name, path in self.components.items():
            yield from ((name, key, value) for key, value in path.parameter_values().items())

    def reported_parameters(self) -> Iterator[tuple[str, str, float]]:
        for name, path in self.components.items():
            yield from ((name, key, value) for key, value in (path.levels() | path.parameter_values()).items())

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        single = {
            name: {key: x for key, x in table.items() if not key.startswith(CURVES)} for name, table in values.items()
        }
        fields = super().fields_with(single)
        for name, path in fields["components"].items():
            for key in CURVES:
                path[key] = [values.get(name, {}).get(f"{key}.{j}", x) for j, x in enumerate(path[key])]
        return fields

    def parameter_draws(self) -> list[Self]:
        """Return none if the curve was edited, as its `start` and `end` show: the draws would put the old one back."""
        return [] if self.was_edited(self.reported_parameters()) else super().parameter_draws()

    def dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        simulated, limits, lives = [], [], []
        levels: Sequence[float | None] = [None] * len(self.names) if failure_levels is None else failure_levels
        for (name, path), level in zip(self.components.items(), levels, strict=True):
            shape, (end, end_sd) = path.shape(), path.wear_at(1.0 + 2 * (path.failure_delay or 0.0))
            if level is not None and not math.isnan(level):
                limit = float(path.wear_scale().wear(level))
            elif level is None:
                limit = math.inf
            elif path.failure_delay is not None:
                limit = math.nan
            else:
                raise InputError(f"The model learnt no failures of '{name}', so give its failure level.")
            share = 1.0
            if limit < math.inf:
                share = first_passage(shape.knots, shape.curve, shape.least_slope(), 0.0, limit)
            simulated.append(
                SimulatedComponent(shape, path.modes(), path.life_distribution(), path.failure_delay or 0.0, limit)
            )
            limits.append(max(end + 2 * end_sd, shape.curve[0] + path.noise_sd) if math.isnan(limit) else limit)
            lives.append(path.life * max(share, 0.01))
        return Dynamics(
            names=self.names,
            renew=renew,
            advance=advance,
            parameters=parameter_table(simulated),
            state_width=PATH + max(len(path.curve) for path in self.components.values()),
            scales=tuple(path.wear_scale() for path in self.components.values()),
            starts=np.array([each.shape.curve[0] for each in simulated]),
            limits=np.array(limits),
            typical_lives=np.array(lives),
            advance_work=5,
            scattered=frozenset(i for i, each in enumerate(simulated) if math.isnan(each.limit)),
        )

    def simulate(self, experiment: Experiment, key: Key) -> Histories:
        """Return units that run until they fail: at the experiment's levels or, without those, as the model learnt."""
        levels = experiment.failure_levels
        if levels is None and not self.needs_failure_level:
            levels = [math.nan] * len(self.names)
        return run_to_failure(
            self.dynamics(levels), experiment.reading_ages(len(self.names)), int(experiment.units), key
        )

    def failure_level_warnings(self, failure_levels: Sequence[float]) -> list[str]:
        warnings = []
        for (name, path), level in zip(self.components.items(), failure_levels, strict=True):
            scale, (end, end_sd) = path.wear_scale(), path.wear_at(path.knots[-1])
            if scale.wear(level) > end + 2 * end_sd + 0.05 * (end - scale.wear(path.start)):
                warnings.append(
                    f"The path of '{name}' was learnt up to about {float(scale.level(end)):.4g}, short of the failure "
                    f"level {level:g}. Beyond that it is taken to go on in a straight line, which no data check."
                )
        return warnings
