"""Levels cut into states that move as Markov chains, and a proportional hazards model (PHM) on those states.

This is the model of Xu, Jin, Kamarthi and Noor-E-Alam. Component e fails at the rate
`(shape / scale) * (age / scale) ** (shape - 1) * exp(sum of coefficient * state)`, over the states of all components.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, StrictBool, model_validator

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.core.schema import FrozenDict, NonNegative, Number, Positive, Record, Table
from cbmfit.models.base import Fit, Mechanism, Model, Step, nested
from cbmfit.models.dynamics import Dynamics, Scale
from cbmfit.models.hazard.histories import MOST_INTERVALS, sample_states
from cbmfit.models.hazard.simulation import MarkovChains, WeibullHazards, chain_dynamics
from cbmfit.models.histories import Experiment, Histories, readings_table

MOST_STATES = 30
Matrix = tuple[tuple[NonNegative, ...], ...]


class DiscretisedComponent(Record):
    """A component whose readings are cut into states, with the transition matrix over one interval.

    A reading at or beyond threshold k, counted from 1, is in state k or worse. A new component is in state 0.
    """

    thresholds: tuple[Number, ...] = ()
    transition: Matrix = ((1.0,),)
    later_transitions: tuple[Matrix, ...] = ()
    """The matrices that hold from each of the model's `age_bands` on."""
    direction: Literal["rising", "falling"] = "rising"

    @model_validator(mode="after")
    def _square(self) -> Self:
        count = len(self.thresholds) + 1
        edges = self.wear_scale().wear(self.thresholds)
        if count > MOST_STATES or (edges[1:] <= edges[:-1]).any():
            raise ValueError(f"thresholds must be fewer than {MOST_STATES}, and strictly {self.direction}")
        for matrix in (self.transition, *self.later_transitions):
            if len(matrix) != count or any(len(row) != count for row in matrix):
                raise ValueError(
                    f"with {count - 1} threshold(s), a transition matrix has {count} rows of {count} numbers"
                )
            for state, row in enumerate(matrix):
                if abs(sum(row) - 1) > 0.002:
                    raise ValueError(f"the transitions from state {state} sum to {sum(row):.4g}, and must sum to 1")
        return self

    def wear_scale(self) -> Scale:
        return Scale(1.0 if self.direction == "rising" else -1.0, False)

    def parameter_values(self) -> dict[str, float]:
        """Return the transition probabilities, as `transition.i.j` and `later_transitions.band.i.j`."""
        if not self.thresholds:
            return {}
        later = {f"later_transitions.{band}": matrix for band, matrix in enumerate(self.later_transitions)}
        matrices = ({"transition": self.transition} | later).items()
        return {f"{key}.{i}.{j}": p for key, rows in matrices for i, row in enumerate(rows) for j, p in enumerate(row)}

    def state_levels(self) -> Floats:
        """Return a reading for each state, which is the middle of its band."""
        scale = self.wear_scale()
        edges = scale.wear(self.thresholds)
        if not len(edges):
            return scale.level([0.0])
        width = np.diff(edges).mean() if len(edges) > 1 else abs(edges[0]) or 1.0
        middles = [edges[:1] - width / 2, (edges[1:] + edges[:-1]) / 2, edges[-1:] + width / 2]
        return scale.level(np.concatenate(middles))

    def failed_state(self, level: float) -> float:
        """Return the first state that lies wholly at or beyond a level, or infinity."""
        edges, limit = self.wear_scale().wear(self.thresholds), float(self.wear_scale().wear(level))
        beyond = np.flatnonzero(edges >= limit - 1e-9 * abs(limit))
        return beyond[0] + 1.0 if len(beyond) else math.inf


class Weibull(Record):
    """A Weibull baseline hazard, and the log of the hazard ratio for each covariate."""

    shape: Annotated[Positive, Field(ge=0.01, le=500)]
    scale: Annotated[Positive, Field(ge=1e-200, le=1e200)]
    coefficients: Table[Number] = Field(default={}, validate_default=True)

    def hazard_values(self) -> dict[str, float]:
        """Return the parameters of the hazard, with each coefficient as `coefficients.NAME`."""
        coefficients = {f"coefficients.{name}": value for name, value in self.coefficients.items()}
        return {"shape": self.shape, "scale": self.scale, **coefficients}


class HazardComponent(Weibull, DiscretisedComponent):
    """A component that has states and a hazard."""

    def parameter_values(self) -> dict[str, float]:
        return self.hazard_values() | super().parameter_values()


class StateFit(Fit):
    change_points: Table[tuple[float, ...]] = Field(default={}, validate_default=True)
    """The times of the cuts, by record."""


class HazardFit(StateFit):
    """The record of a fit. Tables go by component, then by parameter or covariate."""

    failures: Table[int] = Field(default={}, validate_default=True)
    robust_standard_errors: Table[Table[float]] = Field(default={}, validate_default=True)
    hazard_ratios: Table[Table[tuple[float, float, float]]] = Field(default={}, validate_default=True)
    """The ratio for one state or unit more, and its 95 % interval."""
    cox: Table[Table[tuple[float, float]]] = Field(default={}, validate_default=True)
    """The coefficient of the Cox model and its standard error."""
    proportionality_p_values: Table[Table[float]] = Field(default={}, validate_default=True)


class StateModel(Model):
    """What the two models share: independent Markov chains of states, which are read every `interval`."""

    mechanism: ClassVar[Mechanism] = "states"
    interval: Step | None = None
    age_bands: Annotated[tuple[Positive, ...], Field(max_length=20)] = ()
    monotone: StrictBool = False
    """Whether a component's state is the worst that it has been read in."""
    components: Table[DiscretisedComponent]

    @model_validator(mode="after")
    def _banded_alike(self) -> Self:
        if self.interval is None and any(component.thresholds for component in self.components.values()):
            raise ValueError("a model with states needs the 'interval' of its transitions")
        if (np.diff(self.age_bands) <= 0).any():
            raise ValueError("age_bands must rise")
        for name, component in self.components.items():
            if len(component.later_transitions) not in (0, len(self.age_bands)):
                raise ValueError(f"{name}.later_transitions must hold a matrix for each of the age_bands")
        return self

    @property
    def needs_failure_level(self) -> bool:
        return False

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        for name, component in self.components.items():
            yield from ((name, key, value) for key, value in component.parameter_values().items())

    def adjustable_parameters(self) -> list[tuple[str, str]]:
        """Leave out the transition probabilities, each row of which must sum to 1."""
        return [(name, key) for name, key in super().adjustable_parameters() if "transition" not in key]

    def with_parameters(self, values: Mapping[str, Mapping[str, float]]) -> Self:
        components = {}
        for name, component in self.components.items():
            document, changes = component.model_dump(warnings=False), dict(values.get(name, {}))
            matrices = np.array([component.transition, *component.later_transitions])
            for key in [key for key in changes if key.startswith(("transition.", "later_transitions."))]:
                *band, i, j = map(int, key.split(".")[1:])
                matrices[band[0] + 1 if band else 0, i, j] = changes.pop(key)
            first, *later = matrices.tolist()
            components[name] = component.model_validate(
                nested(document, changes) | {"transition": first, "later_transitions": later}
            )
        return self.model_copy(update={"components": FrozenDict(components), "fit": None})

    def markov_chains(self, interval: float | None = None) -> MarkovChains:
        """Return the chains as arrays. `interval` is the step for a model that has none."""
        components, step = self.components.values(), self.interval or interval or 1.0
        sizes = np.array([len(component.transition) for component in components])
        matrices = np.zeros((len(sizes), len(self.age_bands) + 1, sizes.max(), sizes.max()))
        for i, component in enumerate(components):
            stack = np.array([component.transition, *component.later_transitions])
            matrices[i, :, : sizes[i], : sizes[i]] = stack / stack.sum(axis=2, keepdims=True)
        return MarkovChains(step, sizes, np.array(self.age_bands, float) / step - 1e-9, matrices)

    def failure_level_warnings(self, failure_levels: Sequence[float]) -> list[str]:
        warnings = []
        for (name, component), level in zip(self.components.items(), failure_levels, strict=True):
            state = component.failed_state(level)
            if state == math.inf and not math.isnan(level):
                warnings.append(
                    f"No state of '{name}' lies at or beyond the failure level {level:g}, so that level is not "
                    "used. Leave it out, or fit the model to readings with --failure-level, which makes it a threshold."
                )
            elif state < math.inf and not math.isclose(
                edge := component.thresholds[int(state) - 1], level, rel_tol=1e-6
            ):
                warnings.append(
                    f"The failure level {level:g} of '{name}' is no threshold, so {edge:g}, the next, stands for it."
                )
        return warnings

    def failed_states(self, failure_levels: Sequence[float] | None) -> Floats:
        """Return each component's first failed state, or infinity."""
        levels = failure_levels or [math.nan] * len(self.components)
        return np.array(
            [component.failed_state(level) for component, level in zip(self.components.values(), levels, strict=True)]
        )

    def hazards(self) -> WeibullHazards | None:
        """Return the components' hazards, if failures come from hazards."""
        return None

    def simulate(self, experiment: Experiment, key: Key) -> Histories:
        if self.interval is None:
            raise InputError(
                "A model from start-stop rows does not say how its covariates move, so it cannot be simulated."
            )
        ages = experiment.reading_ages(len(self.names), self.interval)
        experiment.check_work(1 / self.interval, "steps")
        if experiment.until / self.interval > MOST_INTERVALS:
            raise InputError(f"That is more than {MOST_INTERVALS:,} intervals. Use a smaller --until.")
        failed, hazards = self.failed_states(experiment.failure_levels), self.hazards()
        if experiment.failure_levels and np.isinf(failed).all():
            raise InputError("No state lies at or beyond the --failure-level. Give one of the model's thresholds.")
        times, states, events = sample_states(
            self.names, self.markov_chains(), hazards, failed, int(experiment.units), ages, int(key)
        )
        levels = [component.state_levels()[states[:, :, i]] for i, component in enumerate(self.components.values())]
        return Histories(readings_table(self.names, times, np.stack(levels, axis=2)), events, hazards is not None)


class StatesModel(StateModel):
    """Markov chains alone. A component fails when it enters a failed state."""

    kind: Literal["states"] = "states"
    interval: Step
    fit: StateFit | None = None

    def description(self) -> str:
        return "states"

    def dynamics(self, failure_levels: Sequence[float] | None, endless: bool = False) -> Dynamics:
        """Return the dynamics of the chains. Without a failure level, the worst state is the failed one."""
        failed, levels = self.failed_states(failure_levels), failure_levels or [math.nan] * len(self.components)
        for i, (name, component) in enumerate(self.components.items()):
            failed[i] = len(component.thresholds) if math.isnan(levels[i]) else failed[i]
            if not 0 < failed[i] < math.inf:
                raise InputError(
                    f"No state of '{name}' lies at or beyond its failure level, so the model cannot tell when it "
                    "fails. Fit it again with --failure-level, which makes that level a threshold."
                )
        return chain_dynamics(self.names, self.markov_chains(), failed, None, "terminal", endless)


class HazardModel(StateModel):
    """A Weibull PHM. Its covariates are the states or, with no `interval`, the columns of start-stop rows."""

    mechanism: ClassVar[Mechanism] = "hazard"
    kind: Literal["hazard"] = "hazard"
    components: Table[HazardComponent]
    fit: HazardFit | None = None

    def at(self, conditions: Mapping[str, float]) -> Self:
        """Return the model itself, since the covariates enter where the hazard is built."""
        return self

    @model_validator(mode="after")
    def _covariates_exist(self) -> Self:
        if self.interval is None:
            if len(self.components) > 1:
                raise ValueError("a model without states and 'interval' has one component")
            return self
        for name, component in self.components.items():
            for source, value in component.coefficients.items():
                if source not in self.components:
                    hint = suggest(source, self.names)
                    raise ValueError(f"{name}.coefficients names '{source}', no component. {hint}")
                if abs(value) > 20:
                    raise ValueError(f"{name}.coefficients.{source} must lie between -20 and 20")
        return self

    def description(self) -> str:
        return "hazard" if self.interval is None else f"hazard, {self.hazards().scope()}"

    def hazards(self) -> WeibullHazards:
        return weibull_arrays(self.components, self.names, None if self.interval else {})

    def dynamics(self, failure_levels: Sequence[float] | None) -> Dynamics:
        never_failed = np.full(len(self.names), math.inf)
        return chain_dynamics(self.names, self.markov_chains(), never_failed, self.hazards(), "expected")


def weibull_arrays(
    components: Mapping[str, Any], names: Sequence[str], conditions: Mapping[str, float] | None
) -> WeibullHazards:
    """Return the hazards as arrays. With `conditions`, the covariates are held at those and go into the scale."""
    ordered = [components[name] for name in names]
    shape, log_scale = (
        np.array([component.shape for component in ordered]),
        np.log([component.scale for component in ordered]),
    )
    if conditions is None:
        coefficients = [[component.coefficients.get(name, 0.0) for name in names] for component in ordered]
        return WeibullHazards(shape, log_scale, np.array(coefficients))
    shifts = [sum(component.coefficients.get(name, 0.0) * x for name, x in conditions.items()) for component in ordered]
    return WeibullHazards(shape, log_scale - np.array(shifts) / shape, np.zeros((len(names), len(names))))
