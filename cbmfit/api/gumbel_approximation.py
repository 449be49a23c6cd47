"""`gumbel_approximation`: the ordinary copula that stands for a Lévy copula over each span of time."""

import math
from collections.abc import Sequence
from itertools import combinations
from numbers import Real

import pandas as pd

from cbmfit.api.arguments import Document, as_model, check_replicates, check_run
from cbmfit.core.errors import InputError
from cbmfit.core.run import Run
from cbmfit.estimators.joint.gumbel import REPLICATES, approximations
from cbmfit.models.base import Model
from cbmfit.models.joint.levy import LevyModel

MOST_FITS = 1000


def gumbel_approximation(
    model: Model | Document,
    *,
    spans: Sequence[float],
    replicates: int = REPLICATES,
    seed: int = 0,
    jobs: int | None = None,
) -> pd.DataFrame:
    """A row for each span and pair of a `levy-gamma` model: the Gumbel copula of its increments, and its tests."""
    model = as_model(model)
    check_run(seed, jobs)
    check_replicates(replicates)
    if not isinstance(model, LevyModel):
        raise InputError(f"The Gumbel approximation is of a levy-gamma model, and this is a {model.kind} model.")
    spans = [spans] if isinstance(spans, Real | str) else list(spans)  # type: ignore[list-item]
    least, pairs = 0.005 / min(part.shape for part in model.components.values()), math.comb(len(model.names), 2)
    if not spans or not all(isinstance(span, Real) and least <= float(span) < math.inf for span in spans):
        raise InputError(
            f"--spans must be a list of numbers, each {least:.3g} or more: over less, wear cannot be told from none."
        )
    if len(spans) * pairs > MOST_FITS:
        raise InputError(f"That is more than {MOST_FITS:,} pairs and spans. Give fewer --spans.")
    found = approximations(model, list(combinations(range(len(model.names)), 2)), spans, replicates, Run(seed, jobs))
    rows = (dict(zip(("first", "second"), each.components, strict=True)) | dict(each) for each in found)
    return pd.DataFrame(rows).drop(columns="components").astype({"p_value": float})
