"""For each kind of model: its dynamics at each draw of the fit, and a unit's present as states to run them from."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from cbmfit.errors import InputError
from cbmfit.forecast.age_samples import by_filtering, by_matching
from cbmfit.forecast.course import Course, Sensitivities
from cbmfit.forecast.history import Beliefs, present_of
from cbmfit.forecast.standing import Standing
from cbmfit.forecast.unknown_age import REMEDY, AgeSamples
from cbmfit.models import chains, wear
from cbmfit.models.base import Model
from cbmfit.models.dynamics import AGE, FAILED, LEVEL, READING, Dynamics, Scale
from cbmfit.models.filtering import Filter
from cbmfit.models.law import RATE_EXPONENT, WIENER, Law
from cbmfit.models.process import Component, ProcessModel, Wiener
from cbmfit.models.random import seed_key
from cbmfit.models.rate_state import RateStateModel
from cbmfit.models.sampling import sample_onward
from cbmfit.models.states import HazardModel, StateModel, weibull_arrays
from cbmfit.models.timeline import make_timeline
from cbmfit.readings import Floats, Life, Readings

PRESENTS = 1000
"""The samples of a unit's present, which are shared evenly among the draws."""
MOST_STEPS = 2e5
MISREAD = 0.005
"""The probability that a new component is read in the state after its own."""


@dataclass(eq=False)
class Start:
    """`states` go by sample, component and column, and are NaN where a new component's value serves."""

    dynamics: Sequence[Dynamics]
    states: Floats
    learnt: dict[int, dict[str, Floats]] = field(default_factory=dict)
    """By component: samples of what is particular to this life."""
    doubts: list[str] = field(default_factory=list)


class Source(ABC):
    forecasts_levels: ClassVar[bool] = True
    """Whether the levels of its dynamics are those that are read, and not the numbers of states."""

    def __init__(self, model: Model, levels: Sequence[float]) -> None:
        self.model, self.levels, self.centre = model, levels, self.dynamics_of(model, levels)
        self.drawn, self.dynamics = list[Any](), list[Dynamics]()
        for each in model._plausible():
            with suppress(InputError):  # This draw starts beyond the failure level.
                self.dynamics.append(self.dynamics_of(each, levels))
                self.drawn.append(each)
        if not self.drawn:
            self.drawn, self.dynamics = [model], [self.centre]
        self.each = max(PRESENTS // len(self.drawn), 1)

    def dynamics_of(self, model: Any, levels: Sequence[float]) -> Dynamics:
        return model._dynamics(levels)  # type: ignore[no-any-return]

    def ages(self, dynamics: Dynamics) -> Floats:
        """The spans at which a forecast looks in on the unit. A life beyond the last counts as endless."""
        ages = dynamics.typical_lives.min() * 2.0 ** np.arange(-12, 31, 2)
        return np.unique(np.minimum(ages, MOST_STEPS * dynamics.step or math.inf))

    def blank(self) -> Start:
        shape = len(self.drawn) * self.each, len(self.model.names), self.centre.state_width
        return Start(self.dynamics, np.full(shape, np.nan))

    @abstractmethod
    def start(self, standing: Standing, random: np.random.Generator) -> Start: ...

    @property
    def reading_scales(self) -> Sequence[Scale]:
        """What turns each component's readings into wear."""
        return self.centre.scales

    def fleet_dynamics(self, standing: Standing) -> Dynamics | None:
        """Return the dynamics of new units under this one's conditions, or None if the model refuses those."""
        return self.centre

    def depends_on_age(self, i: int) -> bool:
        """Return whether component i has another future at another age, given its level."""
        return False

    def first_level(self, life: Life, i: int) -> float:
        """Return the life's first reading as a level of the dynamics."""
        return float(self.centre.scales[i].wear(life.level[0]))

    def spread_when_new(self, i: int) -> float:
        """Return the standard deviation of a new component's reading."""
        return 0.0

    def level_when_new(self, standing: Standing, i: int) -> float:
        return float(self.centre.starts[i])

    def looks_worn(self, standing: Standing, i: int) -> bool:
        """Return whether the first reading of component i is plainly not that of a new one."""
        new = self.level_when_new(standing, i)
        room = max(4 * self.spread_when_new(i), 0.1 * (self.centre.limits[i] - new))
        return self.first_level(standing.lives[i], i) - new > room

    def infers_age(self, life: Life) -> bool:
        """Return whether this life's age may be inferred, should it not look new."""
        return life.age_source != "stated"

    def age_samples(self, standing: Standing, i: int, count: int) -> AgeSamples:
        """Weigh the ages that component i may have had at the start of its record, with about `count` samples."""
        ages, paths = self._fleet_paths
        width = math.hypot(self.spread_when_new(i), 0.03 * (self.centre.limits[i] - self.centre.starts[i]))
        return by_matching(ages, paths[:, :, i], self.first_level(standing.lives[i], i), width, 1e-6)

    @cached_property
    def _fleet_paths(self) -> tuple[Floats, Floats]:
        """Evenly spaced ages, and the levels that simulated units read at them until they fail."""
        new, key = np.full((1000, len(self.model.names), self.centre.state_width), np.nan), seed_key(0, 83)
        ages, count = self.ages(self.centre), len(self.model.names)
        lives = sample_onward(self.centre, new, key, ages, count, False)[0]
        ages = np.linspace(0, np.quantile(np.minimum(lives, ages[-1]), 0.99), 200)
        lives, _, paths = sample_onward(self.centre, new, key, ages, count, True)
        paths[ages >= lives[:, None]] = np.nan
        return ages, paths

    def age_warnings(self, standing: Standing) -> list[str]:
        """Return a clause for each component that is taken to be new at a first reading which shows wear."""
        return [
            f"'{name}' starts well worn, but is taken to be new at its first reading, and the model goes by age. "
            f"{REMEDY}"
            for i, (name, life) in enumerate(zip(self.model.names, standing.lives, strict=True))
            if len(life.age) and i not in standing.pasts and self.depends_on_age(i)
            if (life.age[0] == 0 or life.age_source != "stated") and self.looks_worn(standing, i)
        ]


class Processes(Source):
    """Independent processes, and the margins of copula and Lévy models. Each component is filtered alone."""

    def __init__(self, model: Model, levels: Sequence[float]) -> None:
        super().__init__(model, levels)
        self.beliefs = [self._beliefs(i, name) for i, name in enumerate(model.names)]

    def dynamics_of(self, model: Any, levels: Sequence[float]) -> Dynamics:
        """A Wiener process may drift away from its level, or not at all, and yet reach it."""
        if model.kind != "wiener":
            return super().dynamics_of(model, levels)
        parts = dict(zip(model.names, zip(model.components.values(), levels, strict=True), strict=True))
        towards = {name: _towards(part, level) for name, (part, level) in parts.items()}
        dynamics = super().dynamics_of(model.model_copy(update={"components": towards}), levels)
        dynamics.parameters[:, wear.MEAN] = [
            own.sign * part.drift for own, (part, _) in zip(dynamics.scales, parts.values(), strict=True)
        ]
        return dynamics

    def _beliefs(self, i: int, name: str) -> Beliefs:
        scale, parts = self.centre.scales[i], [each.components[name] for each in self.drawn]
        centre, *laws = (_law(part, scale) for part in (self.model.components[name], *parts))
        fit = self.model.fit
        if isinstance(parts[0], Wiener) and fit and (error := fit.standard_errors.get(name, {}).get("drift")):
            # The fit's draws keep a twentieth of the drift, as a long-run cost needs. A forecast has the whole doubt.
            held = [k for k, law in enumerate(laws) if 0 < law.mean / centre.mean <= 0.0500001]
            shares = (np.arange(len(held)) + 0.5) / max(len(held), 1) * ndtr(-0.95 * abs(centre.mean) / error)
            for k, score in zip(held, ndtri(np.maximum(shares, 1e-4)), strict=True):
                laws[k] = laws[k]._replace(mean=centre.mean + math.copysign(error, centre.mean) * score)
        columns = np.repeat(
            [[*law, float(scale.wear(part.start)), part.start_sd] for law, part in zip(laws, parts, strict=True)],
            self.each,
            axis=0,
        ).T
        stress = Sensitivities.of(getattr(self.model, "conditions", {}), self.model.components[name], parts, self.each)
        return Beliefs(scale, centre, Law(*columns[:-2]), columns[-2], columns[-1], stress)

    def _under_conditions(self, standing: Standing, i: int) -> tuple[Beliefs, Course]:
        beliefs, life = self.beliefs[i], standing.lives[i]
        if beliefs.scale.log and (life.level <= 0).any():
            raise InputError(
                f"Unit '{life.unit}' has readings of '{self.model.names[i]}' of zero or less, and the model is of logs."
            )
        course = Course(beliefs.stress, life, standing.conditions)
        return beliefs._replace(start=beliefs.start + beliefs.scale.sign * course.lift), course

    def fleet_dynamics(self, standing: Standing) -> Dynamics | None:
        try:
            return (
                self.dynamics_of(self.model._at(standing.conditions), self.levels)
                if standing.conditions
                else self.centre
            )
        except InputError:
            return None

    def depends_on_age(self, i: int) -> bool:
        law = self.beliefs[i].centre
        return law.power != 1 or law.onset_scale > 0

    def spread_when_new(self, i: int) -> float:
        return math.hypot(self.beliefs[i].centre.noise_sd, self.model.components[self.model.names[i]].start_sd)

    def level_when_new(self, standing: Standing, i: int) -> float:
        return float(np.median(self._under_conditions(standing, i)[0].start))

    def age_samples(self, standing: Standing, i: int, count: int) -> AgeSamples:
        beliefs, course = self._under_conditions(standing, i)
        return by_filtering(beliefs, standing.lives[i], course, self.centre.limits[i], count)

    def start(self, standing: Standing, random: np.random.Generator) -> Start:
        start = self.blank()
        for i, (name, life, age) in enumerate(zip(self.model.names, standing.lives, standing.ages, strict=True)):
            beliefs, course = self._under_conditions(standing, i)
            law, seen = beliefs.centre, beliefs.scale.wear(life.level)
            now, states = present_of(beliefs, life, course, age, standing.pasts.get(i), random), start.states[:, i]
            states[:, LEVEL], states[:, AGE] = now.level, age
            states[:, FAILED] = not law.noise_sd and (seen >= self.centre.limits[i]).any()
            if isinstance(self.model, ProcessModel):
                states[:, wear.ONSET], states[:, wear.OWN_MEAN] = now.onset, beliefs.laws.mean * now.rate * course.mean
                states[:, wear.OWN_VARIANCE] = (
                    beliefs.laws.variance * now.rate ** RATE_EXPONENT[law.family] * course.variance
                )
            start.learnt[i] = ({"rate": now.rate} if law.rate_sd else {}) | (
                {"onset": now.onset} if law.onset_scale else {}
            )
            if now.doubt:
                start.doubts.append(f"'{name}' {now.doubt}")
            if not (law.family == WIENER or law.noise_sd or law.onset_scale) and (np.diff(seen) < 0).any():
                start.doubts.append(
                    f"'{name}' moves both ways, and the model has no noise, so its last reading is taken as exact"
                )
        start.doubts += [each[0].lower() + each[1:-1] for each in self.model._extrapolations(standing.conditions)]
        return start


def _towards(part: Wiener, level: float) -> Wiener:
    """With a drift towards the level, of about the size that the wear would have by drift or by diffusion."""
    gap = abs(float(np.diff(Scale(1.0, part.log).wear([part.start, level]))[0])) or 1.0
    return part.model_copy(
        update={"drift": math.copysign(max(abs(part.drift), part.diffusion**2 / gap), level - part.start)}
    )


def _law(part: Component, scale: Scale) -> Law:
    return part._law()._replace(mean=scale.sign * part.drift) if isinstance(part, Wiener) else part._law()


class Coupled(Source):
    """The levels are filtered at the estimates."""

    def spread_when_new(self, i: int) -> float:
        return float(self.model.components[self.model.names[i]].noise_sd)

    def start(self, standing: Standing, random: np.random.Generator) -> Start:
        model, start = self.model, self.blank()
        assert isinstance(model, RateStateModel)
        signs, web = [scale.sign for scale in self.centre.scales], model._web()
        lives = [
            life if len(life.age) else replace(life, age=np.zeros(1), level=np.array([part.start]))
            for life, part in zip(standing.lives, model.components.values(), strict=True)
        ]
        mean, sd = signs * np.array([life.level[-1] for life in lives]), web.noise_sd
        if sd.any() or any(life.origin + life.age[-1] < standing.time for life in lives):
            timeline = make_timeline(
                Readings({n: (life,) for n, life in zip(model.names, lives, strict=True)}), signs, model.step
            )
            trace = Filter(timeline, 0, 1).filtered(web)
            mean, sd = trace.mean[-1], trace.sd[-1]
        start.states[:, :, LEVEL] = random.normal(mean, sd, start.states.shape[:2])
        start.states[:, :, FAILED] = 0.0
        return start


class Banded(Source):
    """Models of states and of hazards. A hazard's life ends at its next failure, whether that is repaired or not."""

    forecasts_levels = False
    model: StateModel

    @property
    def reading_scales(self) -> Sequence[Scale]:
        return [part._scale() for part in self.model.components.values()]

    def fleet_dynamics(self, standing: Standing) -> Dynamics | None:
        return self.dynamics_of(self.model, self.levels, standing) if standing.conditions else self.centre

    def depends_on_age(self, i: int) -> bool:
        row = self.centre.parameters[i]
        return bool(row[chains.SHAPE] not in (0.0, 1.0) or row[chains.BANDS] > 1)

    def first_level(self, life: Life, i: int) -> float:
        part = self.model.components[self.model.names[i]]
        return float(np.searchsorted(part._scale().wear(part.thresholds), part._scale().wear(life.level[0]), "right"))

    def looks_worn(self, standing: Standing, i: int) -> bool:
        return self.first_level(standing.lives[i], i) > 0

    def infers_age(self, life: Life) -> bool:
        """A state is a coarse sign of age, since a new unit may read just over a threshold, so a count is believed."""
        return life.age_source == "calendar"

    def age_samples(self, standing: Standing, i: int, count: int) -> AgeSamples:
        (ages, paths), state = self._fleet_paths, self.first_level(standing.lives[i], i)
        return by_matching(ages, paths[:, :, i], state, 0.01, MISREAD**state)

    def dynamics_of(self, model: Any, levels: Sequence[float], standing: Standing | None = None) -> Dynamics:
        if not isinstance(model, HazardModel):
            return model._dynamics(levels, endless=True)  # type: ignore[no-any-return]
        hazards = weibull_arrays(
            model.components, model.names, None if model.interval else standing.conditions if standing else {}
        )
        moves = model._chains(math.exp(min(hazards.log_scale[0], 600)))
        return chains.chain_dynamics(model.names, moves, model._failed_states(levels), hazards, "terminal")

    def ages(self, dynamics: Dynamics) -> Floats:
        most = math.inf if isinstance(self.model, HazardModel) else 60 * dynamics.typical_lives.max()
        return np.unique(np.minimum(super().ages(dynamics), most))

    def start(self, standing: Standing, random: np.random.Generator) -> Start:
        model, start = self.model, self.blank()
        if standing.conditions:
            start.dynamics = [self.dynamics_of(each, self.levels, standing) for each in self.drawn]
        steps = np.repeat([each.step for each in start.dynamics], self.each)[:, None]
        start.states[:, :, LEVEL] = start.states[:, :, READING] = states_of(model, standing)
        start.states[:, :, AGE], start.states[:, :, FAILED] = standing.ages, 0.0
        for i, past in standing.pasts.items():
            start.states[:, i, AGE] += past.extra_age
        start.states[:, :, chains.COUNT] = np.floor(start.states[:, :, AGE] / steps + 1e-6)
        return start


def states_of(model: StateModel, standing: Standing) -> Floats:
    found = []
    for part, life in zip(model.components.values(), standing.lives, strict=True):
        worn = part._scale().wear(life.level)[slice(None) if model.monotone else slice(-1, None)]
        found.append(np.searchsorted(part._scale().wear(part.thresholds), worn.max(initial=-math.inf), side="right"))
    return np.array(found, float)
