"""`backtest`: how good the forecasts are on units that the fit has not seen."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np

from cbmfit.api.fit import refuse_inapplicable
from cbmfit.api.options import BacktestOptions
from cbmfit.core.checks import choice, levels_by_name
from cbmfit.core.display import render
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import checked, declared, given, public
from cbmfit.core.output import check_outputs, check_picture
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimate, estimator_for
from cbmfit.estimators.options import fitted_kinds, forms_taking
from cbmfit.estimators.process.options import OpenVariantOptions, fixed_variants
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.base import forecaster_class
from cbmfit.forecast.cross_validation import check_enough_units, cross_validate
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings
from cbmfit.models.base import Model
from cbmfit.parallel.cluster import use_cluster
from cbmfit.selection.base import ComparisonSettings
from cbmfit.selection.compare import compare_models

NEED_A_KIND = ("bands", "states", "monotone", "age_bands", "step")
"""The options of `fit` that a backtest passes on, and that the comparison of wear models has no use for."""


@public
def backtest(data: Data | Readings, **keywords: Unpack[BacktestOptions]) -> Backtest:
    """Cross-validate forecasts of remaining useful life (RUL), and compare them with a forecast from age alone.

    Each unit that fails is left out of the fit, and forecast from its own readings up to some shares of its life. The
    model is of the given `kind`, or else of the form that `compare` finds best on all units.

    Parameters
    ----------
    data
        The readings of three or more units that fail: a file, a folder or a DataFrame, a list of them, or what
        `read_readings` returned.

    Returns
    -------
    Backtest
        The scores and a verdict. Its `summary()` has a row for each forecast.

    Examples
    --------
    Eight units wear by a gamma process, and fail at a level of 20. Each is forecast twice:

    >>> import cbmfit
    >>> wear = {"shape": 2, "scale": 0.5}
    >>> model = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"wear": wear}}
    >>> history = cbmfit.simulate(model, units=8, until=40, step=1)
    >>> result = cbmfit.backtest(history, kind="gamma", failure_level=20, at=[0.5, 0.8], folds=2)
    >>> len(result.summary()), result.median_absolute_error < result.baseline["median_absolute_error"]
    (16, True)
    """
    options = checked(BacktestOptions, keywords)
    kind, failure_level, run = options["kind"], options["failure_level"], Run.of(options)
    if kind:
        kind = choice("--kind", kind, [name for name in fitted_kinds() if forecaster_class(name).supports_backtest])
    shares, folds = _shares(options["at"]), options["folds"]
    if folds is not None and not (isinstance(folds, Integral) and int(folds) >= 2):
        raise InputError(f"--folds must be a whole number of 2 or more, not {folds!r}.")
    fit_keywords = _fit_keywords(kind, options)
    check_picture(options["plot"])
    check_outputs([options["report"], options["plot"]], data, options["events"])
    readings = as_readings(data, given(ReadOptions, keywords))
    names = tuple(readings.components)
    levels = levels_by_name(names, failure_level) or [math.nan] * len(names)
    check_enough_units(len(readings.units), "The readings are of")

    if kind:
        estimator = estimator_for(kind)
        settings: Mapping[str, Any] = checked(estimator.Options, fit_keywords)
        estimate = estimator.fit(estimator.read(readings, {}, settings), {**settings, **estimator.without_tests}, run)
    else:
        estimate = _best_estimate(readings, options, run)
        estimator = estimator_for(estimate.model.kind)
        settings = checked(estimator.Options, estimator.options_of(estimate.model))
    if failure_level is None and estimate.model.needs_failure_level:
        raise InputError("Give the --failure-level. For failures that come at any level, use --kind hazard.")

    def refit(others: Readings) -> Model:
        others = others if estimator.takes_stress else replace(others, stress={})
        return estimator.refit(estimate, others, settings, Run(run.seed, jobs=1))

    with use_cluster(options["scheduler"]):
        result = cross_validate(readings, estimate.model, refit, levels, shares, folds, run)
    if options["report"] is not None:
        result.save_report(options["report"])
    if options["plot"] is not None:
        render(result, "plot", options["plot"])
    warn(result.warnings)
    return result


def _shares(at: Any) -> list[float]:
    """Return in order the shares of a life at which to forecast, from one number or a collection of them."""
    values = at.tolist() if isinstance(at, np.ndarray) else at
    shares: list[Any] = list(values) if isinstance(values, Collection) else [values]
    if not (0 < len(shares) <= 100 and all(isinstance(x, Real) and 0 < x < 1 for x in shares)):  # type: ignore[operator]
        raise InputError(f"--at must be up to 100 shares of a life, each between 0 and 1, not {at!r:.60}.")
    return sorted({*shares})


def _fit_keywords(kind: str | None, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords for the estimator of a kind, and refuse those that do not apply."""
    for name in NEED_A_KIND:
        option = declared(BacktestOptions)[name]
        if not option.is_default(options[name]) and kind not in forms_taking(name):
            raise InputError(f"{option.flag} needs --kind {' or '.join(forms_taking(name))}.")
    keywords = {name: options[name] for name in (*declared(OpenVariantOptions), *NEED_A_KIND, "dependence")}
    keywords = {name: value for name, value in keywords.items() if value is not None}
    if kind:
        estimator = estimator_for(kind)
        refuse_inapplicable(estimator, keywords | {"dependence": True} if estimator.always_independent else keywords)
    return keywords | {"failure_level": options["failure_level"]}


def _best_estimate(readings: Readings, options: BacktestOptions, run: Run) -> Estimate:
    """Return the best model of the wear alone, which is to say with no regard to the recorded failures."""
    components = {
        name: tuple(replace(life, ending="end", repairs=()) for life in lives)
        for name, lives in readings.components.items()
    }
    settings = ComparisonSettings(fixed_variants(options), options["dependence"])
    return compare_models(replace(readings, components=components), settings, run).estimate
