"""Models of the same observations, in order of BIC."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax


@dataclass(frozen=True)
class Row:
    """A weight is the model's share of the evidence among those ranked, by that criterion."""

    model: str
    kind: str
    log_likelihood: float
    parameters: int
    observations: int
    aic: float
    bic: float
    delta_aic: float
    delta_bic: float
    aic_weight: float
    bic_weight: float
    log_likelihood_error: float = 0.0
    """Of a likelihood that is simulated."""
    approximate: bool = False
    """Whether the likelihood is that of an approximation to the model."""


@dataclass(frozen=True)
class Excluded:
    model: str
    kind: str
    reason: str


@dataclass(frozen=True)
class Ranking:
    title: str
    rows: tuple[Row, ...]
    excluded: tuple[Excluded, ...] = ()


def rank(title: str, entries: list[Mapping[str, Any]], excluded: list[Excluded]) -> Ranking:
    """`entries` hold the fields of a `Row` up to `bic`."""
    entries = sorted(entries, key=lambda entry: entry["bic"])
    if not entries:
        return Ranking(title, (), tuple(excluded))
    gaps = np.array([(entry["aic"], entry["bic"]) for entry in entries])
    gaps -= gaps.min(axis=0)
    names = "delta_aic", "delta_bic", "aic_weight", "bic_weight"
    scores = np.hstack([gaps, softmax(-gaps / 2, axis=0)]).tolist()
    rows = (Row(**entry, **dict(zip(names, own, strict=True))) for entry, own in zip(entries, scores, strict=True))
    return Ranking(title, tuple(rows), tuple(excluded))
