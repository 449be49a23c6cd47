"""`compare`: the models that apply to the data, ranked by AIC and BIC."""

from dataclasses import replace
from typing import Unpack

from cbmfit.api.options import CandidateOptions, CompareOptions
from cbmfit.core.errors import warn
from cbmfit.core.options import checked, given, public
from cbmfit.core.output import check_outputs
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.hazard.estimator import state_options
from cbmfit.estimators.process.options import fixed_variants
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings
from cbmfit.parallel.cluster import use_cluster
from cbmfit.selection.base import ComparisonSettings
from cbmfit.selection.compare import compare_models, default_mechanism
from cbmfit.selection.comparison import Comparison


@public
def compare(data: Data | Readings, **keywords: Unpack[CompareOptions]) -> Comparison:
    """Rank the models that apply to the data by AIC and BIC, and check the fit of the best.

    A variant that is not given is tried both ways. docs/comparison.md says which models are tried, and how.

    Parameters
    ----------
    data
        Readings or a repair log: a file, a folder or a DataFrame, a list of them, or what `read_readings` returned.

    Returns
    -------
    Comparison
        It has the `rankings`, the `best` model, `warnings`, `summary()` and `save_report(path)`.

    Examples
    --------
    Ten units whose wear grows by a gamma process:

    >>> import cbmfit, numpy as np, pandas as pd
    >>> wear = np.random.default_rng(1).gamma(2, 0.5, (10, 30)).cumsum(axis=1)
    >>> table = pd.DataFrame({"unit": np.repeat(range(10), 30), "time": [*range(1, 31)] * 10, "wear": wear.ravel()})
    >>> comparison = cbmfit.compare(table, trend="linear", log=False, onset=False, unit_variation=False)
    >>> [row.model for row in comparison.rankings[0].rows]
    ['gamma', 'wiener', 'inverse-gaussian']
    >>> comparison.best.kind
    'gamma'
    """
    options = checked(CompareOptions, keywords)
    settings, run = comparison_settings(options), Run.of(options)
    check_outputs([options["report"]], data, options["events"])
    readings = as_readings(data, given(ReadOptions, keywords), or_log=True)
    settings = replace(settings, mechanism=default_mechanism(readings, settings))
    with use_cluster(options["scheduler"]):
        comparison = compare_models(readings, settings, run)
    if options["report"] is not None:
        comparison.save_report(options["report"])
    warn(comparison.warnings)
    return comparison


def comparison_settings(options: CandidateOptions) -> ComparisonSettings:
    """Return what these checked options ask of a comparison."""
    variants, states = fixed_variants(options), state_options(options)
    return ComparisonSettings(variants, options["dependence"], states, covariates=options["covariates"])
