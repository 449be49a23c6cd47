"""`gumbel_approximation`: the ordinary copula that stands for a Lévy copula over each span of time."""

import math
from itertools import combinations
from numbers import Real
from typing import Unpack

import pandas as pd

from cbmfit.api.arguments import as_model
from cbmfit.api.options import Document, GumbelOptions
from cbmfit.core.errors import InputError
from cbmfit.core.options import checked, public
from cbmfit.core.run import Run
from cbmfit.estimators.joint.gumbel import approximations
from cbmfit.models.base import Model
from cbmfit.models.joint.levy import LevyModel

MOST_FITS = 1000


@public
def gumbel_approximation(model: Model | Document, **keywords: Unpack[GumbelOptions]) -> pd.DataFrame:
    """Fit and test a Gumbel copula for the increments of a Lévy model, for each pair of components and span of time.

    Parameters
    ----------
    model
        A `levy-gamma` model, its JSON file, or the same document as a dict.

    Returns
    -------
    DataFrame
        A row for each pair and span, with Kendall's `tau`, the Gumbel copula's `theta`, and its goodness-of-fit tests.

    Examples
    --------
    The dependence between the increments changes with their span:

    >>> import cbmfit
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "levy-gamma", "dependence": {"theta": 2}}
    >>> model["components"] = {"left": {"shape": 1.4, "scale": 5}, "right": {"shape": 1.8, "scale": 5}}
    >>> table = cbmfit.gumbel_approximation(model, spans=[0.1, 2], replicates=0)
    >>> table["tau"].round(2).tolist()
    [0.65, 0.7]
    """
    options, model = checked(GumbelOptions, keywords), as_model(model)
    spans, run = options["spans"], Run.of(options)
    if not isinstance(model, LevyModel):
        raise InputError(f"The Gumbel approximation is of a levy-gamma model, and this is a {model.kind} model.")
    spans = [spans] if isinstance(spans, Real | str) else list(spans)  # type: ignore[list-item]
    least = 0.005 / min(component.shape for component in model.components.values())
    pairs = list(combinations(range(len(model.names)), 2))
    if not spans or not all(isinstance(span, Real) and least <= float(span) < math.inf for span in spans):
        raise InputError(
            f"--spans must be a list of numbers, each {least:.3g} or more: over less, wear cannot be told from none."
        )
    if len(spans) * len(pairs) > MOST_FITS:
        raise InputError(f"That is more than {MOST_FITS:,} pairs and spans. Give fewer --spans.")
    fits = approximations(model, pairs, spans, options["replicates"] or 0, run)
    rows = (dict(zip(("first", "second"), fit.components, strict=True)) | dict(fit) for fit in fits)
    return pd.DataFrame(rows).drop(columns="components").astype({"p_value": float})
