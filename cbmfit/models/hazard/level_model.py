"""A joint model of wear and failure: a degradation process for each component, and a hazard on their filtered levels.

Component e fails at the rate `(shape / scale) * (age / scale) ** (shape - 1) * exp(sum of coefficient * z)`, where z is
a component's filtered level (`level_filter.py`) less its `centre`, on the scale of wear. The levels are read every
`interval`, and hold in between. So `scale` is the Weibull scale of a unit whose levels stay at their centres.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from cbmfit.core.errors import suggest
from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.core.schema import Number, Positive, Table, lowercased, validated
from cbmfit.models.base import LARGEST, Mechanism, Step, nested
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.hazard import level_simulation
from cbmfit.models.hazard.level_filter import LevelFilter
from cbmfit.models.hazard.model import HazardFit, Weibull, weibull_arrays
from cbmfit.models.hazard.simulation import WeibullHazards
from cbmfit.models.histories import Experiment, Histories
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.model import PROCESSES, MarginalProcessModel, independent_dynamics
from cbmfit.models.run_to_failure import run_to_failure

PREFIX = "hazard."
"""What the name of a hazard's parameter begins with, since a process may have a `shape` and a `scale` too."""
SCOPE_WORDS = {"age alone": "age alone", "independent": "own level", "interdependent": "all levels"}
STEP_WORK = 1.5
"""The cost of simulating one interval, in exact draws of a process."""


class LevelHazard(Weibull):
    """One component's hazard, and how its own level is made a covariate."""

    centre: Number | None = None
    """The level that counts as zero, in the units of the readings. By default it is the level when new."""
    filter: LevelFilter | None = None
    """By default it follows from the component's process."""
    share: Annotated[Positive, Field(le=1)] = 1.0
    """A factor on the hazard, for failures that were recorded against several components at once."""


class LevelHazardModel(MarginalProcessModel):
    """Processes of wear whose components fail by a Weibull proportional hazards model (PHM) on the filtered levels."""

    mechanism: ClassVar[Mechanism] = "levels"
    kind: Literal["level-hazard"] = "level-hazard"
    process: str
    """The kind of process by which the components wear."""
    interval: Step
    hazards: Table[LevelHazard]
    fit: HazardFit | None = None

    @model_validator(mode="before")
    @classmethod
    def _components_of_the_process(cls, value: Any) -> Any:
        if not (isinstance(value, Mapping) and isinstance(value.get("components"), Mapping)):
            return value
        process = str(lowercased(value.get("process")))
        if process not in PROCESSES:
            raise ValueError(f"'process' must say how the components wear. {suggest(process, PROCESSES)}")
        form = PROCESSES[process].component_type
        components = {name: validated(form, keys, f"components.{name}") for name, keys in value["components"].items()}
        return {**value, "process": process, "components": components}

    @model_validator(mode="after")
    def _hazards_match(self) -> Self:
        if set(self.hazards) != set(self.components):
            raise ValueError(f"'hazards' must have a table for each component and no other: {', '.join(self.names)}")
        for name, hazard in self.hazards.items():
            for source, value in hazard.coefficients.items():
                if source not in self.components:
                    hint = suggest(source, self.names)
                    raise ValueError(f"hazards.{name}.coefficients names '{source}', no component. {hint}")
                if abs(value) > LARGEST:
                    raise ValueError(f"hazards.{name}.coefficients.{source} is too large to compute with")
            if hazard.centre is not None and not abs(self.components[name].wear_scale().wear(hazard.centre)) < LARGEST:
                raise ValueError(f"hazards.{name}.centre must be a level that could be read, and positive for logs")
        return self

    @property
    def mechanisms(self) -> tuple[Mechanism, ...]:
        """It has readings, so the rules of wear apply too."""
        return "wear", self.mechanism

    @property
    def needs_failure_level(self) -> bool:
        return False

    def description(self) -> str:
        labels = dict.fromkeys(component.variant().label(self.process) for component in self.components.values())
        return f"hazard, {SCOPE_WORDS[self.scope()]} ({'; '.join(labels)})"

    def scope(self) -> str:
        return self.weibull_hazards().scope()

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        yield from super().parameter_values()
        for name in self.names:
            yield from ((name, PREFIX + key, value) for key, value in self.hazards[name].hazard_values().items())

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        wear, hazards = {}, {}
        for name, hazard in self.hazards.items():
            changes = values.get(name, {}).items()
            wear[name] = {key: value for key, value in changes if not key.startswith(PREFIX)}
            own = {key.removeprefix(PREFIX): value for key, value in changes if key.startswith(PREFIX)}
            hazards[name] = nested(dict(hazard), own)
        return super().fields_with(wear) | {"hazards": hazards}

    def wear_processes(self) -> None:  # type: ignore[override]
        """Return None, as the recursions for wear know no hazard."""

    def centre(self, name: str) -> float:
        """Return the level of a component that counts as zero, in the units of its readings."""
        centre = self.hazards[name].centre
        return self.components[name].start if centre is None else centre

    def centres(self) -> Floats:
        """Return the centres on the scale of wear."""
        return np.array([component.wear_scale().wear(self.centre(name)) for name, component in self.components.items()])

    def level_filter(self, name: str) -> LevelFilter:
        return self.hazards[name].filter or LevelFilter.of(self.components[name], self.centre(name))

    def weibull_hazards(self) -> WeibullHazards:
        """Return the hazards as arrays, with each share taken into the scale."""
        hazards = weibull_arrays(self.hazards, self.names, None)
        shares = np.array([self.hazards[name].share for name in self.names])
        return hazards._replace(log_scale=hazards.log_scale - np.log(shares) / hazards.shape)

    def dynamics(
        self, failure_levels: Sequence[float] | None, mode: str = "terminal", shows_covariate: bool = False
    ) -> Dynamics:
        """Return the dynamics. A component also fails at its failure level, if it is given one."""
        levels = failure_levels or [math.nan] * len(self.names)
        alone = [
            independent_dynamics({name: component}, None if math.isnan(level) else [level])
            for (name, component), level in zip(self.components.items(), levels, strict=True)
        ]
        starts, limits, passages = np.array([(one.starts[0], one.limits[0], one.typical_lives[0]) for one in alone]).T
        hazards, centres, filters = self.weibull_hazards(), self.centres(), list(map(self.level_filter, self.names))
        processes = [component.process_parameters() for component in self.components.values()]
        lives, highest = _typical_ends(processes, hazards, starts - centres, self.interval)
        table = level_simulation.parameter_table(
            np.vstack([one.parameters for one in alone]),
            hazards,
            centres,
            filters,
            self.interval,
            mode,
            shows_covariate,
        )
        return Dynamics(
            self.names,
            level_simulation.renew,
            level_simulation.advance,
            table,
            level_simulation.WIDTH,
            tuple(one.scales[0] for one in alone),
            starts,
            np.where(np.isnan(levels), centres + highest, limits),
            np.minimum(lives, passages),
            self.interval,
            scattered=frozenset(np.flatnonzero(np.isnan(levels)).tolist()),
            step_work=STEP_WORK,
        )

    def simulate(self, experiment: Experiment, key: Key) -> Histories:
        """Return units that run until their first failure, which their last row is read at."""
        dynamics, count = self.dynamics(experiment.failure_levels), len(self.names)
        ages = experiment.reading_ages(count, self.interval)
        experiment.check_work(1 / self.interval, "steps", dynamics.typical_lives.min())
        return run_to_failure(dynamics, ages, int(experiment.units), key)


def _typical_ends(
    processes: Sequence[ProcessParameters], hazards: WeibullHazards, new: Floats, interval: float
) -> tuple[Floats, Floats]:
    """Return each component's life to an order of magnitude, and a centred level that few of its lives outlast.

    Both are read from a path that runs a standard deviation above the median one, from the centred levels when `new`.
    """
    process, ages = ProcessParameters(*np.transpose(processes)), interval * np.geomspace(1e-2, 1e8, 300)[:, None]
    with np.errstate(over="ignore"):
        time = np.minimum(np.maximum(ages - process.onset_scale, 0) ** process.power, 1e100)
    sd = np.sqrt(process.variance * time + process.onset_diffusion**2 * np.minimum(ages, process.onset_scale))
    path = new + process.mean * time + sd
    log_slopes = path @ hazards.coefficients.T + hazards.shape * (np.log(ages) - hazards.log_scale)
    cumulative = np.cumsum(np.exp(log_slopes.clip(-600, 600)), axis=0) * hazards.shape * np.log(ages[1] / ages[0])
    usual, late = (np.argmax(cumulative >= np.minimum(total, cumulative[-1] / 2), axis=0) for total in (1.0, 6.0))
    highest = np.maximum(path[late, np.arange(len(new))], 0) + 2 * process.noise_sd
    usual[cumulative[-1] < 0.05] = -1  # Hardly any life ends, and the limits on work must see that.
    return ages[usual, 0], highest + 0.05 * (highest - new)
