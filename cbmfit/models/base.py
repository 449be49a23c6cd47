"""What every model has: a file form, a summary table, a simulator and, when it was fitted, a record of the fit.

A new model subclasses `Model` and writes three methods: `description`, `parameter_values` and `dynamics`. The other
hooks have defaults that suit independent components of wear with no operating conditions. Generic code knows a model
only through this class.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, NamedTuple, Protocol, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from cbmfit.core.display import Displayable
from cbmfit.core.errors import InputError
from cbmfit.core.options import public
from cbmfit.core.output import PathLike, json_text, write_text
from cbmfit.core.recipe import SensorRecipe
from cbmfit.core.schema import NonNegative, Positive, Record, Table, strict_json
from cbmfit.models.calibration import Calibration

if TYPE_CHECKING:
    import pandas as pd

    from cbmfit.core.random import Key
    from cbmfit.core.readings import Floats
    from cbmfit.models.dynamics import Dynamics, Scale
    from cbmfit.models.hazard.simulation import MarkovChains
    from cbmfit.models.histories import Experiment, Histories
    from cbmfit.models.process.increments import ProcessParameters
    from cbmfit.models.rate_state.simulation import RateStateParameters

Mechanism = Literal["wear", "states", "hazard", "levels", "repairs"]
FORMAT = "cbmfit-model"
VERSION = 1
MAX_COMPONENTS = 64
LARGEST = 1e90
"""The largest time or standard deviation, so that sums of their squares do not overflow."""


def _moderate(least: float) -> AfterValidator:
    def checked(value: float) -> float:
        if not least <= value <= LARGEST:
            raise ValueError(f"{value:g} is too {'large' if value > 1 else 'small'} to compute with; use other units")
        return value

    return AfterValidator(checked)


Step = Annotated[Positive, _moderate(1 / LARGEST)]
Spread = Annotated[NonNegative, _moderate(0.0)]


def nested(document: Mapping[str, Any], values: Mapping[str, float]) -> dict[str, Any]:
    """Return a component's document with `values` put in, where `onset.shape` is `shape` in the table `onset`."""
    result = dict(document)
    for path, value in values.items():
        key, dot, inner = path.partition(".")
        table = result[key] if isinstance(result.get(key), Mapping) else {}
        result[key] = {**table, inner: value} if dot else value
    return result


class Fit(Record):
    """How a model was fitted and how sure its estimates are. Tables go by component, then by parameter."""

    log_likelihood: float
    parameters: int
    observations: int
    aic: float
    bic: float
    lives: int = 0
    confidence: float = 0.95
    intervals: Table[Table[tuple[float, float]]] = Field(default={}, validate_default=True)
    standard_errors: Table[Table[float]] = Field(default={}, validate_default=True)
    assumed: Table[tuple[str, ...]] = Field(default={}, validate_default=True)
    """Parameters that the data could not give, and that were set to a stated value."""
    warnings: tuple[str, ...] = ()
    options: Table[Table[bool | str]] = Field(default={}, validate_default=True)
    seed: int = 0
    checksum: str = ""
    draws: Table[Table[tuple[float, ...]]] = Field(default={}, validate_default=True, repr=False)
    """Joint draws of the parameters from their uncertainty. The lists are read across, one position at a time."""


class WearComponent(Protocol):
    """All that generic code assumes of `model.components[name]`, if the model's mechanism is wear."""

    @property
    def start(self) -> float:
        """The reading of a new component."""

    @property
    def noise_sd(self) -> float:
        """The standard deviation of the measurement error, on the scale of wear."""

    def wear_scale(self) -> "Scale":
        """Return the map between readings and wear, which always rises."""


class WearProcesses(NamedTuple):
    """A model's wear as gamma, Wiener or inverse Gaussian processes, which is what the recursions can follow."""

    processes: list["ProcessParameters"]
    """For each component, the wear that does not come from the others."""
    start_sds: list[float]
    coupling: "RateStateParameters | None" = None
    """The wear that components cause in each other, in a rate-state model."""


class Model(Displayable, Record):
    """An immutable model of degradation or failure. It holds no data, and is all that passes from fitting to deciding.

    `fit` and `load_model` return one. Besides `to_dict`, `save` and `summary`, its methods are hooks for the package.

    Attributes
    ----------
    kind
        The name of the model, such as "gamma".
    components
        The parameters of each component, by name.
    time_unit
        The unit of ages and rates, if it is known.
    fit
        The log-likelihood, information criteria, intervals and warnings, or None for a model that was typed in.
    calibration
        How `predict` widens its forecasts and mixes them with age, if `analyze` found that they need it.
    recipe
        How --health-index and --regime make its components from raw columns, if it was fitted with them.
    """

    mechanism: ClassVar[Mechanism] = "wear"
    """What causes its failures, which decides which maintenance rules apply to it."""
    dependent_increments: ClassVar[bool] = False
    """Whether a copula joins the components' increments."""
    _least_components: ClassVar[int] = 1
    _further_tables: ClassVar[tuple[str, ...]] = ()
    """The names under which it has parameters, besides those of its components."""
    kind: str
    time_unit: str | None = None
    fit: Fit | None = None
    calibration: Calibration | None = None
    recipe: SensorRecipe | None = None
    components: Table[Any]

    @model_validator(mode="before")
    @classmethod
    def _few_components(cls, value: Any) -> Any:
        components = value.get("components") if isinstance(value, Mapping) else None
        if isinstance(components, Mapping) and len(components) > MAX_COMPONENTS:
            raise ValueError(f"a model has 1 to {MAX_COMPONENTS} components, not {len(components)}")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(self.components) < self._least_components:
            raise ValueError(f"a model has 1 to {MAX_COMPONENTS} components, not {len(self.components)}")
        draws = self.fit.draws if self.fit else {}
        lengths = {len(values) for table in draws.values() for values in table.values()}
        known = {*self.components, *self._further_tables}
        if len(lengths) > 1 or max(lengths, default=0) > 10_000 or not set(draws) <= known:
            raise ValueError("fit.draws must hold lists of one length, at most 10,000, for the model's components")
        return self

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the components, in order."""
        return tuple(self.components)

    @property
    def mechanisms(self) -> tuple[Mechanism, ...]:
        """The mechanisms whose rules apply to it. A rule that has several of them is solved as for the first."""
        return (self.mechanism,)

    @property
    def needs_failure_level(self) -> bool:
        """Whether the user must say at which level a component has failed."""
        return True

    @property
    def learnt_failures(self) -> tuple[str, ...]:
        """The components that need no failure level, as the model knows by itself when they fail."""
        return () if self.needs_failure_level else self.names

    def levels_at_failure(self, name: str, probabilities: Sequence[float]) -> "Floats":
        """Return quantiles of the level at which one of the `learnt_failures` comes, from the least worn up."""
        from cbmfit.models.sampling import sample_levels_at_failure

        return sample_levels_at_failure(self.marginal_dynamics(name, math.nan), probabilities)

    @abstractmethod
    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        """Yield the component, name and value of each parameter."""

    def reported_parameters(self) -> Iterator[tuple[str, str, float]]:
        """Yield the rows of `summary`: the parameters, and any figures that follow from them."""
        return self.parameter_values()

    @abstractmethod
    def description(self) -> str:
        """Return the kind and its variants, in words."""

    @abstractmethod
    def dynamics(self, failure_levels: Sequence[float] | None) -> "Dynamics":
        """Return the compiled form that the simulators run, for a failure level of each component or for none.

        A level of NaN was not given, and that component fails as the model learnt from recorded failures.
        """

    def with_recipe(self, recipe: SensorRecipe | None) -> Self:
        """Return the model with the recipe of the readings that it was fitted to."""
        return self if recipe is self.recipe else self.model_copy(update={"recipe": recipe})

    def at(self, conditions: Mapping[str, float]) -> Self:
        """Return the model under these operating conditions."""
        if conditions:
            raise InputError(f"A {self.kind} model has no covariates, so the plan's [conditions] cannot apply.")
        return self

    def reference_conditions(self) -> dict[str, float]:
        """Return the reference value of each operating condition that the model knows, even one with no effect."""
        return {}

    def stresses_of(self, name: str) -> set[str]:
        """Return the operating conditions that the component of this `name` depends on."""
        return set()

    @property
    def stresses(self) -> list[str]:
        """The operating conditions that any component depends on."""
        used = {stress for name in self.names for stress in self.stresses_of(name)}
        return [stress for stress in self.reference_conditions() if stress in used]

    def wear_processes(self) -> WearProcesses | None:
        """Return the wear as standard processes, or None if only simulation can follow it."""
        return None

    def markov_chains(self) -> "MarkovChains | None":
        """Return the Markov chain of each component's states, or None if the model has no states."""
        return None

    def gumbel_thetas(self, span: float) -> "Floats":
        """Return the theta of the Gumbel copula that best fits each pair's increments over a `span`, or else 1."""
        return np.ones((len(self.names), len(self.names)))

    def adjustable_parameters(self) -> list[tuple[str, str]]:
        """Return the component and name of each parameter that a sensitivity analysis may vary by itself."""
        return [(name, key) for name, key, _ in self.parameter_values()]

    def simulate(self, experiment: "Experiment", key: "Key") -> "Histories":
        """Return the histories of the units of an `experiment`, drawn with this random `key`."""
        from cbmfit.models.dynamics import MAX_LEVEL
        from cbmfit.models.histories import Histories, readings_table
        from cbmfit.models.sampling import sample_paths

        if experiment.needs_events:
            raise InputError("--events-output is for a model of hazards, states or failure interaction.")
        dynamics = self.dynamics(experiment.failure_levels)
        ages, life = experiment.reading_ages(len(self.names), dynamics.step), dynamics.typical_lives.min()
        if dynamics.step:
            experiment.check_work(1 / dynamics.step, "steps", life)
        experiment.check_work(dynamics.jump_rate, "jumps", life)
        exact = self.dynamics_for_readings(experiment.failure_levels, experiment.reading_step(dynamics.step))
        levels, lives = sample_paths(exact, ages, int(experiment.units), key)
        times = np.minimum(ages, lives[:, None])
        return Histories(readings_table(self.names, times, levels, MAX_LEVEL if dynamics.step else np.inf))

    def extrapolation_warnings(self, conditions: Mapping[str, float]) -> list[str]:
        """Return a warning for each condition that lies outside those of the data."""
        return []

    def failure_level_warnings(self, failure_levels: Sequence[float]) -> list[str]:
        """Return a warning for each failure level that the model cannot take as it stands. NaN is no level."""
        return []

    def dynamics_for_readings(self, failure_levels: Sequence[float] | None, step: float) -> "Dynamics":
        """Return dynamics that get even the smallest increments over this step right. A policy does not need that."""
        return self.dynamics(failure_levels)

    def marginal_dynamics(self, name: str, level: float | None) -> "Dynamics":
        """Return dynamics in which this component is the first, and the only one that can fail. NaN is as learnt."""
        alone = self.model_copy(update={"components": {name: self.components[name]}})
        return alone.dynamics(None if level is None else [level])

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        """Return the model's fields with other values, by component and parameter, and no record of a fit."""
        components = {
            name: nested(component.model_dump(warnings=False), values.get(name, {}))
            for name, component in self.components.items()
        }
        return dict(self) | {"components": components, "fit": None}

    def with_parameters(self, values: Mapping[str, Mapping[str, float]]) -> Self:
        """Return the model with other values, by component and parameter. Raises ValueError if they are impossible."""
        return self.model_validate(self.fields_with(values))

    def was_edited(self, values: Iterable[tuple[str, str, float]]) -> bool:
        """Return whether any of these parameters lies outside its interval, so that the draws are of another model."""
        intervals = self.fit.intervals if self.fit else {}
        for name, key, value in values:
            low, high = intervals.get(name, {}).get(key, (value, value))
            if not low <= value <= high:
                return True
        return False

    def parameter_draws(self) -> list[Self]:
        """Return the model at each draw from the uncertainty of its fit. One that was typed in has none."""
        if not self.fit or self.was_edited(self.parameter_values()):
            return []
        draws = self.fit.draws
        count = max((len(values) for table in draws.values() for values in table.values()), default=0)
        try:
            return [
                self.with_parameters(
                    {name: {key: values[k] for key, values in table.items()} for name, table in draws.items()}
                )
                for k in range(count)
            ]
        except (ValueError, AttributeError, IndexError):
            raise InputError(
                "The model's fit.draws hold impossible values. Remove its 'fit' table, or fit again."
            ) from None

    def document_keys(self) -> dict[str, Any]:
        """Return the keys of the model's file, other than its format, version, kind and fit."""
        return self.model_dump(exclude_defaults=True, exclude={"kind", "fit"}, warnings=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the document that `save` writes, and that `load_model` accepts.

        Examples
        --------
        >>> import cbmfit
        >>> components = {"gear": {"shape": 2, "scale": 0.5}}
        >>> document = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": components}
        >>> model = cbmfit.load_model(document)
        >>> model.to_dict()["components"]
        {'gear': {'shape': 2.0, 'scale': 0.5, 'start': 0.0, 'noise_sd': 0.0}}
        """
        document = {"format": FORMAT, "version": VERSION, "kind": self.kind, **self.document_keys()}
        if self.fit:
            document["fit"] = self.fit.model_dump(warnings=False)
        return dict(strict_json(document))

    @public
    def save(self, path: PathLike) -> None:
        """Write the model to a JSON file, which `load_model` and every command can read.

        Parameters
        ----------
        path
            The file to write. One that exists is replaced.

        Examples
        --------
        >>> import cbmfit
        >>> components = {"gear": {"shape": 2, "scale": 0.5}}
        >>> document = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": components}
        >>> model = cbmfit.load_model(document)
        >>> model.save("gear.json")
        >>> cbmfit.load_model("gear.json") == model
        True
        """
        write_text(path, json_text(self.to_dict()))

    def summary(self) -> "pd.DataFrame":
        """Return a table of the parameters.

        Returns
        -------
        DataFrame
            A row for each `component` and `parameter`, with its `estimate`, its `standard_error`, and the `lower` and
            `upper` ends of its 95 % interval. The last three are NaN for a value that was not fitted.
            A health index adds a row for each sensor's weight.

        Examples
        --------
        >>> import cbmfit
        >>> components = {"gear": {"shape": 2, "scale": 0.5}}
        >>> document = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": components}
        >>> model = cbmfit.load_model(document)
        >>> model.summary().set_index("parameter")["estimate"].to_dict()
        {'shape': 2.0, 'scale': 0.5, 'start': 0.0}
        """
        import pandas as pd

        errors, intervals = (self.fit.standard_errors, self.fit.intervals) if self.fit else ({}, {})
        rows = []
        for component, name, value in self.reported_parameters():
            lower, upper = intervals.get(component, {}).get(name, (np.nan, np.nan))
            rows.append((component, name, value, errors.get(component, {}).get(name, np.nan), lower, upper))
        indexes = self.recipe.indexes if self.recipe else {}
        for component, index in indexes.items():
            for term in index.terms:
                error = np.nan if term.standard_error is None else term.standard_error
                interval = term.interval or (np.nan, np.nan)
                rows.append((component, f"weight.{term.label}", term.weight, error, *interval))
        return pd.DataFrame(rows, columns=["component", "parameter", "estimate", "standard_error", "lower", "upper"])
