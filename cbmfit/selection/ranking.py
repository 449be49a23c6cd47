"""Rankings of models of the same observations, by the information criteria.

With k parameters, n observations and the log-likelihood L, AIC = 2k - 2L and BIC = k log(n) - 2L. A model's weight
under either criterion is exp(-gap / 2), where the gap is to the lowest value, scaled so that the weights sum to 1.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import softmax

from cbmfit.models.base import Model


@dataclass(frozen=True)
class Scores:
    """A candidate model's label, its kind, and its information criteria."""

    model: str
    kind: str
    log_likelihood: float
    parameters: int
    observations: int
    aic: float
    bic: float


@dataclass(frozen=True)
class Entry(Scores):
    """A candidate before it is ranked."""

    log_likelihood_error: float = 0.0
    """The standard error of a likelihood that is simulated."""
    approximate: bool = False
    """Whether the likelihood is that of an approximation to the model."""

    @classmethod
    def of(cls, model: Model, label: str | None = None) -> Self:
        """Return the entry of a fitted model, from the record of its fit."""
        fit = model.fit
        assert fit is not None
        return cls(
            label or model.kind, model.kind, fit.log_likelihood, fit.parameters, fit.observations, fit.aic, fit.bic
        )


@dataclass(frozen=True)
class Row(Scores):
    """A ranked `Entry`. A weight is the model's share of the evidence among those ranked, by that criterion."""

    delta_aic: float
    delta_bic: float
    aic_weight: float
    bic_weight: float
    log_likelihood_error: float = 0.0
    approximate: bool = False
    forecast_score: float | None = None
    """The CRPS of its cross-validated forecasts, if that was measured."""
    coverage: float | None = None
    """The share of the true lives that their 90 % intervals held."""

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, without those that were not measured."""
        return {key: value for key, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Excluded:
    """A candidate that could not be ranked."""

    model: str
    kind: str
    reason: str


@dataclass(frozen=True)
class Ranking:
    title: str
    rows: tuple[Row, ...]
    excluded: tuple[Excluded, ...] = ()


def lowest_bic(entries: Iterable[Entry]) -> Entry | None:
    """Return the entry with the lowest BIC, which is the first of any that tie, or None if there are none."""
    return min(entries, key=lambda entry: entry.bic, default=None)


def rank(title: str, entries: Iterable[Entry], excluded: Iterable[Excluded] = ()) -> Ranking:
    """Return the ranking of these entries in order of BIC."""
    entries = sorted(entries, key=lambda entry: entry.bic)
    if not entries:
        return Ranking(title, (), tuple(excluded))
    gaps = np.array([(entry.aic, entry.bic) for entry in entries])
    gaps -= gaps.min(axis=0)
    rows = (
        Row(**vars(entry), delta_aic=gap[0], delta_bic=gap[1], aic_weight=weight[0], bic_weight=weight[1])
        for entry, gap, weight in zip(entries, gaps.tolist(), softmax(-gaps / 2, axis=0).tolist(), strict=True)
    )
    return Ranking(title, tuple(rows), tuple(excluded))
