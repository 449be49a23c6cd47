"""`backtest`: how good the forecasts are on units that the fit has not seen."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, Unpack

import numpy as np

from cbmfit.api.fit import refuse_inapplicable
from cbmfit.api.options import BacktestOptions, backtest_options
from cbmfit.core.checks import choice, levels_by_name
from cbmfit.core.display import render
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import checked, declared, given, public_with
from cbmfit.core.output import check_outputs, check_picture
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimator, estimator_for
from cbmfit.estimators.options import estimator_options, fitted_kinds, forms_taking
from cbmfit.estimators.process.options import OpenVariantOptions, fixed_variants
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.base import forecaster_class
from cbmfit.forecast.cross_validation import Method, check_enough_units, cross_validate
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings
from cbmfit.models.base import Model
from cbmfit.parallel.cluster import use_cluster
from cbmfit.selection.base import ComparisonSettings, Finalist, refit_of
from cbmfit.selection.by_forecasts import check_forecasts, why_unchecked
from cbmfit.selection.compare import choose_model
from cbmfit.selection.held_out import fold_count

NEED_NO_KIND = {*declared(OpenVariantOptions), "dependence", "failure_level"}
"""The options of `fit` that the comparison of wear models can use too."""
MOST_CHOICES = 20
"""The most folds that each choose their own model."""


@public_with(backtest_options)
def backtest(data: Data | Readings, **keywords: Unpack[BacktestOptions]) -> Backtest:
    """Cross-validate forecasts of remaining useful life (RUL), and compare them with a forecast from age alone.

    Each unit that fails is left out of the fit, and forecast from its own readings up to some shares of its life. The
    model is of the given `kind`. Otherwise each fold chooses and calibrates its own, as `analyze` does. Where that
    would choose by BIC, the form is chosen once, on all units.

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
    kind, run = options["kind"], Run.of(options)
    if kind:
        kind = choice("--kind", kind, [name for name in fitted_kinds() if forecaster_class(name).supports_backtest])
    shares, folds = _shares(options["at"]), options["folds"]
    if folds is not None and not (isinstance(folds, Integral) and int(folds) >= 2):
        raise InputError(f"--folds must be a whole number of 2 or more, not {folds!r}.")
    estimator, fit_keywords = _estimator_and_keywords(kind, keywords)
    check_picture(options["plot"])
    check_outputs([options["report"], options["plot"]], data, options["events"])
    readings = as_readings(data, given(ReadOptions, keywords))
    names = tuple(readings.components)
    levels = levels_by_name(names, options["failure_level"], readings.failed_components) or [math.nan] * len(names)
    given_levels = {name: level for name, level in zip(names, levels, strict=True) if not math.isnan(level)}
    check_enough_units(len(readings.units), "The readings are of")
    if not given_levels and not any(len(x.failure_ages) for lives in readings.components.values() for x in lives):
        raise InputError("Give the --failure-level, or record the failures with --events or --ends-in-failure.")

    select = options["select"] or ("bic" if kind else "auto")
    settings = ComparisonSettings(
        fixed_variants(options), options["dependence"], failure_levels=given_levels, select=select
    )
    with use_cluster(options["scheduler"]):
        method = _method(readings, settings, levels, estimator, fit_keywords, run)
        if not given_levels and method.model.needs_failure_level:
            raise InputError(
                f"Give the --failure-level. This {method.model.kind} model does not learn it from failures."
            )
        if method.select == "forecast":
            folds = folds or fold_count(readings)
            if min(folds, len(readings.units)) > MOST_CHOICES:
                raise InputError(
                    f"Each fold makes a whole choice. Give --folds {MOST_CHOICES} or fewer, or --select bic."
                )
        result = cross_validate(readings, method, levels, shares, folds, run)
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


def _estimator_and_keywords(kind: str | None, keywords: Mapping[str, Any]) -> tuple[Estimator | None, dict[str, Any]]:
    """Return the estimator of a kind, if one is given, and its keywords. Refuse the options that do not apply."""
    of_fits = {name: option for name, option in estimator_options().items() if name not in ("plot", "scheduler")}
    asked = {name: value for name, value in keywords.items() if name in of_fits and value is not None}
    for name, value in asked.items():
        if name not in NEED_NO_KIND and not of_fits[name].is_default(value) and kind not in forms_taking(name):
            kinds = [form for form in forms_taking(name) if form in fitted_kinds()]
            raise InputError(f"{of_fits[name].flag} needs --kind {' or '.join(kinds)}.")
    if not kind:
        return None, asked
    estimator = estimator_for(kind).form_for(asked)
    always_taken = {"failure_level", "dependence"} if estimator.always_independent else {"failure_level"}
    refuse_inapplicable(estimator, {name: value for name, value in asked.items() if name not in always_taken})
    return estimator, asked


def _method(
    readings: Readings,
    settings: ComparisonSettings,
    levels: list[float],
    estimator: Estimator | None,
    keywords: Mapping[str, Any],
    run: Run,
) -> Method:
    """Return how each fold comes by its model: by its own choice and calibration, or by a refit of one form."""
    in_fold = Run(run.seed, jobs=1)
    if estimator:
        options: Mapping[str, Any] = checked(estimator.Options, keywords)
        estimate = estimator.fit(estimator.read(readings, {}, options), {**options, **estimator.without_tests}, run)
        finalist = Finalist(estimator.kind, estimate, refit_of(estimator, estimate, options))
    else:
        finalist = choose_model(readings, replace(settings, select=None), run).finalist
    model, refit = finalist.estimate.model, finalist.refit
    if not settings.by_forecasts or why_unchecked(readings, model, levels):
        return Method(model, lambda training: refit(training, in_fold))
    if estimator:
        return Method(model, partial(_calibrated_refit, finalist, levels, in_fold), "forecast")
    return Method(model, lambda training: choose_model(training, settings, in_fold).model, "forecast")


def _calibrated_refit(finalist: Finalist, levels: list[float], run: Run, training: Readings) -> Model:
    """Return the finalist's form fitted to these readings and, if enough of them fail, calibrated on them."""
    model = finalist.refit(training, run)
    check = why_unchecked(training, model, levels) or check_forecasts([finalist], training, levels, run)
    return model if isinstance(check, str) else check.applied_to(model)
