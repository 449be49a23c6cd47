"""`fit`: one model of any registered kind."""

from collections.abc import Mapping
from typing import Any, Unpack

from cbmfit.api.options import FitOptions, fit_options
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import RunOptions, checked, given, public_with
from cbmfit.core.output import check_picture
from cbmfit.core.progress import note
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimator, estimator_for
from cbmfit.estimators.options import estimator_options, forms_taking
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data
from cbmfit.models.base import Model
from cbmfit.parallel.cluster import use_cluster


@public_with(fit_options)
def fit(kind: str, data: Data | Readings, **keywords: Unpack[FitOptions]) -> Model:
    """Fit one model, and give each of its parameters a confidence interval.

    Each option below names the kinds that it is for, and is refused for the others. To choose among the kinds, use
    `compare`.

    Parameters
    ----------
    kind
        A degradation process: "gamma", "wiener" or "inverse-gaussian". A shape that all lives share: "path". Components
        that wear together: "rate-state", "copula" or "levy-gamma". Markov states, or proportional hazards: "states" or
        "hazard". Imperfect repair: "kijima" or "failure-interaction".
    data
        A file, a folder or a DataFrame, a list of them, or what `read_readings` returned.

    Returns
    -------
    Model
        It has `summary()` and `save(path)`, and `optimize`, `predict` and `simulate` take it.

    Examples
    --------
    Ten units whose wear grows by a gamma process of shape 2 and scale 0.5:

    >>> import cbmfit, numpy as np, pandas as pd
    >>> wear = np.random.default_rng(1).gamma(2, 0.5, (10, 30)).cumsum(axis=1)
    >>> table = pd.DataFrame({"unit": np.repeat(range(10), 30), "time": [*range(1, 31)] * 10, "wear": wear.ravel()})
    >>> model = cbmfit.fit("gamma", table)
    >>> model.summary().set_index("parameter").loc[["shape", "scale"], ["lower", "estimate", "upper"]].round(2)
               lower  estimate  upper
    parameter
    shape       1.93      2.25   2.62
    scale       0.36      0.43   0.51
    """
    estimator = estimator_for(kind).form_for(keywords)
    refuse_inapplicable(estimator, keywords)
    options: Mapping[str, Any] = checked(estimator.Options, keywords)
    run = Run.of(checked(RunOptions, keywords))
    check_picture(plot := options.get("plot"))
    with use_cluster(options.get("scheduler")):
        observed, issued = estimator.read(data, given(ReadOptions, keywords), options), ()
        if not isinstance(data, Readings):  # These come first, because they may explain why the fit fails.
            warn(issued := observed.warnings)
            note(observed.notes)
        estimate = estimator.fit(observed, options, run)
    model = estimate.model.with_recipe(observed.recipe) if isinstance(observed, Readings) else estimate.model
    if plot is not None:
        from cbmfit.report.base import sections_of
        from cbmfit.report.figure import save_plots

        save_plots(plot, sections_of(model).fit_plots(estimate))
    if model.fit:
        warn(warning for warning in model.fit.warnings if warning not in issued)
    return model


def refuse_inapplicable(estimator: Estimator, keywords: Mapping[str, Any]) -> None:
    """Raise InputError if a keyword sets an option that only other estimators have."""
    for name, option in estimator_options().items():
        if name in keywords and name not in estimator.Options.__annotations__ and not option.is_default(keywords[name]):
            forms = ", ".join(forms_taking(name))
            raise InputError(f"{option.flag} does not apply to a {estimator.form} fit. It is for: {forms}.")
