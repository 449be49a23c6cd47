"""An ordinary copula: of rows as they stand, or of the increments over one step, with their margins.

P(X1 <= x1, ..., Xn <= xn) = C(F1(x1), ..., Fn(xn); theta)
"""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator
from scipy.special import gammaincinv, ndtr, ndtri

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.schema import Number, Record, Table, lowercased
from cbmfit.models.base import Step
from cbmfit.models.dynamics import Dynamics
from cbmfit.models.joint.archimedean import Clayton, Frank, Gumbel
from cbmfit.models.joint.base import DEPENDENCE, JointFit, JointModel
from cbmfit.models.joint.elliptical import Gaussian, Student
from cbmfit.models.joint.family import MAX_TAU, CopulaFamily, ranks
from cbmfit.models.joint.jump_table import JumpTable
from cbmfit.models.process.increments import GAMMA, WIENER, ProcessParameters
from cbmfit.models.process.model import Gamma, InverseGaussian, Wiener

FAMILIES: dict[str, CopulaFamily] = {
    family.name: family for family in (Clayton(), Gumbel(), Frank(), Gaussian(), Student())
}
MOST_STEPS_A_LIFE = 1e6


def _margin_kind(value: Any) -> str:
    keys = value if isinstance(value, Mapping) else getattr(value, "core", ())
    return "wiener" if "diffusion" in keys else "inverse-gaussian" if "drift" in keys else "gamma"


Margin = Annotated[
    Annotated[Gamma, Tag("gamma")]
    | Annotated[Wiener, Tag("wiener")]
    | Annotated[InverseGaussian, Tag("inverse-gaussian")],
    Discriminator(_margin_kind),
]


class FamilyRow(Record):
    """One family in the ranking by pseudo-likelihood."""

    family: str
    theta: float
    df: float | None = None
    tau: float
    log_likelihood: float
    aic: float
    bic: float
    p_value: float | None = None


class CopulaFit(JointFit):
    """The record of a fit, with the Cramér-von Mises test and the ranking of the families."""

    method: str = "mle"
    pseudo_log_likelihood: float = 0.0
    statistic: float | None = None
    p_value: float | None = None
    replicates: int = 0
    ranking: tuple[FamilyRow, ...] = ()
    excluded: Table[str] = Field(default={}, validate_default=True)


def derived(family: CopulaFamily, theta: float, df: float) -> dict[str, float]:
    """Return Kendall's tau, and each tail dependence that the family can have."""
    tails = zip(
        ("lower_tail", "upper_tail"), family.tails(theta, df), family.tails(family.theta(1.0), 4.0), strict=True
    )
    return {"tau": family.tau(theta)} | {name: value for name, value, possible in tails if possible}


class CopulaModel(JointModel):
    """A copula. In a file, `tau` and `tail_dependence` follow from theta, and tau is read only if theta is absent."""

    _least_components: ClassVar[int] = 0
    kind: Literal["copula"] = "copula"
    family: Annotated[Literal["clayton", "gumbel", "frank", "gaussian", "student"], BeforeValidator(lowercased)]
    theta: Number
    df: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    step: Step | None = None
    components: Table[Margin] = Field(default={}, validate_default=True)
    fit: CopulaFit | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _without_derived(cls, value: Any, handler: Any) -> Any:
        if not isinstance(value, Mapping):
            return handler(value)
        kept = {key: item for key, item in value.items() if key not in ("tau", "tail_dependence")}
        family, tau = FAMILIES.get(str(lowercased(value.get("family")))), value.get("tau")
        if "theta" not in value and family and isinstance(tau, int | float) and abs(tau) < 1:
            kept["theta"] = family.from_tau(tau)
        return handler(kept)

    @model_validator(mode="after")
    def _within_range(self) -> Self:
        family, count = FAMILIES[self.family], max(len(self.components), 2)
        low, high = (family.from_tau(tau) for tau in (family.min_tau(count), MAX_TAU))
        if not low - 1e-9 * abs(low) <= self.theta <= high * (1 + 1e-9):
            raise ValueError(f"theta of a {self.family} copula of {count} lies from {low:.7g} to {high:.7g}")
        if (self.family == "student") != (self.df is not None):
            raise ValueError("'df' is needed for the student family, and for no other")
        if bool(self.components) != (self.step is not None):
            raise ValueError("'step' and 'components' go together: the copula joins their increments over that step")
        return self

    @property
    def tau(self) -> float:
        return FAMILIES[self.family].tau(self.theta)

    @property
    def tail_dependence(self) -> dict[str, float]:
        return dict(zip(("lower", "upper"), FAMILIES[self.family].tails(self.theta, self.df or 0.0), strict=True))

    def _dependence(self) -> dict[str, float]:
        return {"theta": self.theta, "df": self.df} if self.df else {"theta": self.theta}

    def _joined(self, values: Mapping[str, float]) -> dict[str, Any]:
        return dict(values)

    def reported_parameters(self) -> Iterator[tuple[str, str, float]]:
        dependence = self._dependence() | derived(FAMILIES[self.family], self.theta, self.df or 0.0)
        yield from ((DEPENDENCE, key, value) for key, value in dependence.items())
        yield from (row for row in super().reported_parameters() if row[0] != DEPENDENCE)

    def description(self) -> str:
        margins = dict.fromkeys(
            component.variant().label(_margin_kind(component)) for component in self.components.values()
        )
        return f"{self.family} copula with {' and '.join(margins)} margins" if margins else f"{self.family} copula"

    def _jump_table(self, margins: Dynamics, span: float | None, size: int) -> JumpTable:
        assert self.step is not None
        if np.nan_to_num(margins.typical_lives, posinf=0).max() > MOST_STEPS_A_LIFE * self.step:
            raise InputError(f"A life would last over {MOST_STEPS_A_LIFE:,.0f} steps. Fit readings further apart.")
        shape = len(self.components), size
        order = ranks(FAMILIES[self.family].sample(np.random.default_rng(0), shape, self.theta, self.df or 0.0))
        quantiles = np.array([_quantiles(process, self.step, size) for process in self.wear_processes().processes])
        sizes = np.take_along_axis(quantiles, order, axis=1).T.copy()
        return JumpTable(sizes, np.zeros(shape[0]), 1 / self.step, self.step)

    def document_keys(self) -> dict[str, Any]:
        return super().document_keys() | {"tau": self.tau, "tail_dependence": self.tail_dependence}


def _quantiles(process: ProcessParameters, step: float, count: int) -> Floats:
    """Return `count` quantiles of the increment over a step, evenly spaced in probability and with exactly its mean."""
    from scipy.stats import invgauss

    mean, variance, scores = process.mean * step, process.variance * step, ndtri((np.arange(count) + 0.5) / count)
    shape, nodes = mean / variance * mean, np.linspace(scores[0], scores[-1], 400)
    if process.family == WIENER or shape > 1e6:
        return np.asarray(mean + math.sqrt(variance) * scores)
    at_nodes = gammaincinv(shape, ndtr(nodes)) if process.family == GAMMA else invgauss.ppf(ndtr(nodes), 1 / shape)
    quantiles = np.exp(np.interp(scores, nodes, np.log(np.maximum(at_nodes, 1e-300))))
    return np.asarray(quantiles * mean / quantiles.mean())
