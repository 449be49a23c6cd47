"""What the two kinds of joint model share: their margins, the record of a fit, and their simulation."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from cbmfit.core.readings import Floats
from cbmfit.core.schema import Record
from cbmfit.models.base import Fit
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.joint.archimedean import Gumbel
from cbmfit.models.joint.family import pseudo_observations
from cbmfit.models.joint.jump_table import JumpTable, jump_table_dynamics, jump_table_size
from cbmfit.models.process.model import MarginalProcessModel, independent_dynamics
from cbmfit.models.threshold.model import ThresholdModel

DEPENDENCE = "dependence"
"""The name that stands in the place of a component in summaries, intervals and draws."""
FITTED = 10_000
"""The simulated increments that a Gumbel approximation is fitted to."""


class Pair(Record):
    """Kendall's tau in the data, with its 95 % interval."""

    components: tuple[str, str]
    tau: float
    interval: tuple[float, float]


class JointFit(Fit):
    """The record of a fit, with the tests of serial independence and of the fit of the copula."""

    rows: int = 0
    """The joint observations that the dependence was estimated from."""
    pairs: tuple[Pair, ...] = ()
    serial_p_value: float | None = None
    ks_statistic: float | None = None
    ks_p_value: float | None = None


class JointModel(MarginalProcessModel, ThresholdModel):
    """Stationary processes whose increments depend on each other."""

    dependent_increments: ClassVar[bool] = True
    _further_tables: ClassVar[tuple[str, ...]] = (DEPENDENCE,)
    fit: JointFit | None = None

    @model_validator(mode="after")
    def _plain_margins(self) -> Self:
        if len(self.components) == 1 or DEPENDENCE in self.components:
            raise ValueError(f"a {self.kind} model joins two components or more, none of them named '{DEPENDENCE}'")
        for name, component in self.components.items():
            if component.power != 1 or component.onset or component.rate_sd:
                raise ValueError(f"in a {self.kind} model, '{name}' cannot have a power, an onset or a rate_sd")
            if component.spike_probability:
                raise ValueError(f"in a {self.kind} model, the noise of '{name}' is normal, and cannot have spikes")
        return self

    @abstractmethod
    def _dependence(self) -> dict[str, float]:
        """Return the parameters that join the components."""

    @abstractmethod
    def _joined(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Return the keys of the document that put those parameters at these values."""

    @abstractmethod
    def _jump_table(self, margins: Dynamics, span: float | None, size: int) -> JumpTable:
        """Return a table fine enough for the lives of these margins or, given a `span`, for increments over it."""

    def parameter_values(self) -> Iterator[tuple[str, str, float]]:
        yield from ((DEPENDENCE, key, value) for key, value in self._dependence().items())
        yield from super().parameter_values()

    def fields_with(self, values: Mapping[str, Mapping[str, float]]) -> dict[str, Any]:
        return super().fields_with(values) | self._joined(self._dependence() | dict(values.get(DEPENDENCE, {})))

    def fixed_dynamics(self, failure_levels: Sequence[float] | None, span: float | None = None) -> Dynamics:
        margins = independent_dynamics(self.components, failure_levels)
        table = self._jump_table(margins, span, jump_table_size(len(self.components), fine=span is not None))
        return jump_table_dynamics(table, margins, self.components)

    def dynamics_for_readings(self, failure_levels: Sequence[float] | None, step: float) -> Dynamics:
        return self.fixed_dynamics(failure_levels, step)

    def fixed_marginal_dynamics(self, name: str, level: float | None) -> Dynamics:
        return independent_dynamics({name: self.components[name]}, None if level is None else [level])

    def gumbel_thetas(self, span: float) -> Floats:
        thetas, gumbel = super().gumbel_thetas(span), Gumbel()
        increments, bounds = self.sample_increments(span, FITTED, np.random.default_rng(0)), gumbel.coordinate_limits(2)
        for i, j in combinations(range(len(self.names)), 2):
            thetas[i, j] = thetas[j, i] = gumbel.fit_theta(pseudo_observations(increments[[i, j]]), 0, bounds)[0]
        return thetas

    def sample_increments(self, span: float, count: int, random: np.random.Generator) -> Floats:
        """Return a row for each component, of values with the copula of the wear over this span. Use their ranks."""
        margins = independent_dynamics(self.components, None)
        table = self._jump_table(margins, span, jump_table_size(len(self.components)))
        return table.increments(np.full(count, max(span, table.step)), random)
