"""`backtest`: how good the forecasts are on units that the fit has not seen."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import Any, Unpack

from cbmfit.api.arguments import check_run, fixed_variants, levels_by_name
from cbmfit.api.fit import refuse_inapplicable
from cbmfit.core.checks import choice
from cbmfit.core.errors import InputError, warn
from cbmfit.core.options import checked
from cbmfit.core.output import PathLike, check_outputs, check_picture
from cbmfit.core.readings import Readings
from cbmfit.core.registry import model_class, model_kinds
from cbmfit.core.run import Run
from cbmfit.core.text import counted, percent
from cbmfit.estimators.base import estimator_for
from cbmfit.estimators.hazard.discretisation import Numbers, StateOptions
from cbmfit.estimators.process.fit import fit_components, make_fitters, process_model
from cbmfit.estimators.process.fitter import MleResult
from cbmfit.forecast.backtest import Backtest
from cbmfit.forecast.base import forecaster_for
from cbmfit.forecast.cross_validation import runs_of, trials
from cbmfit.forecast.remaining_life import check_work
from cbmfit.forecast.scores import scores
from cbmfit.io.readings import Data, ReadOptions, as_readings
from cbmfit.io.tables.options import yes_or_no
from cbmfit.models.base import Model
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.parallel.cluster import connected
from cbmfit.selection.comparison import compare_models

LEAST_UNITS, ALONE_UP_TO, GROUPS, MOST_FOLDS = 3, 20, 10, 100
POINTS = (0.2, 0.4, 0.6, 0.8)
Refit = Callable[[Readings], Model]


def backtest(
    data: Data | Readings,
    *,
    failure_level: float | Mapping[str, float] | None = None,
    kind: str | None = None,
    at: Sequence[float] = POINTS,
    folds: int | None = None,
    noise: str | bool = "auto",
    trend: str | None = None,
    log: bool | None = None,
    onset: bool | None = None,
    unit_variation: bool | None = None,
    bands: Numbers | Mapping[str, Numbers] | None = None,
    states: int | None = None,
    monotone: bool = False,
    age_bands: Numbers | None = None,
    step: float | None = None,
    dependence: bool = True,
    report: PathLike | None = None,
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[ReadOptions],
) -> Backtest:
    """Forecast each unit `at` these shares of its life, from the others' fit and its own readings until then.

    The model is of this `kind`, with these options of `fit`; or else of the form that `compare` finds best.
    """
    fixed, kind = (
        fixed_variants(noise, trend, log, onset, unit_variation),
        kind and choice("--kind", kind, [name for name in model_kinds() if model_class(name).mechanism != "repairs"]),
    )
    _check(at, folds)
    own = _own_options(kind, bands=bands, states=states, monotone=monotone or None, age_bands=age_bands, step=step)
    dependence = yes_or_no(dependence, "dependence")
    check_picture(plot)
    check_outputs([report, plot], data, options.get("events"))
    check_run(seed, jobs)
    readings = as_readings(data, options)
    names = tuple(readings.components)
    levels = levels_by_name(names, failure_level) or [math.nan] * len(names)
    if failure_level is None and kind not in ("hazard", "states"):
        raise InputError("Give the --failure-level. For failures that come at any level, use --kind hazard.")
    _enough(len(readings.units), "The readings are of")
    if readings.stress and kind and kind not in PROCESSES:
        raise InputError(f"--stress does not apply to a {kind} model.")
    if kind is None or kind in PROCESSES:
        model, refit = _process(readings, kind, fixed, dependence, seed, jobs)
    else:
        given = {"noise": noise, "trend": trend, "log": log, "onset": onset, "unit_variation": unit_variation}
        given = {key: value for key, value in given.items() if value is not None} | own | {"dependence": dependence}
        refit = _other(kind, given | ({"failure_level": failure_level} if kind in ("hazard", "states") else {}), seed)
        model = refit(readings)
    source = forecaster_for(model.model_copy(update={"fit": None}), levels)
    runs = runs_of(readings, model, levels)
    units = len({run.lives[0].unit for run in runs if run.ended})
    _enough(units, "The failure level is reached, or a failure recorded, in")
    check_work(source, len(names), sum(run.ended for run in runs) * len({*at}), "Give fewer shares in --at")
    count = min(folds or (units if units <= ALONE_UP_TO else GROUPS), units)
    if count > MOST_FOLDS:
        raise InputError(f"That is {count:,} folds, each of which is a fit. Give --folds {MOST_FOLDS} or fewer.")
    with connected(scheduler):
        table, faults = trials(readings, runs, refit, levels, sorted({*at}), count, seed, jobs)
    if table.empty:
        raise InputError(faults[0] if faults else "No unit has a reading by those shares of its life. Raise --at.")
    found = scores(table, seed)
    warnings = (*readings.warnings, *faults, *_doubts(found, sum(not run.ended for run in runs), len(runs)))
    about: dict[str, Any] = {"description": model.description(), "folds": count, "time_unit": readings.time_unit}
    result = Backtest(**found, **about, warnings=warnings, _table=table)
    if report is not None:
        result.save_report(report)
    if plot is not None:
        from cbmfit.report.figure import save_pictures
        from cbmfit.report.forecast.plots import backtest_pictures

        save_pictures(plot, backtest_pictures(result))
    warn(warnings)
    return result


def _check(at: Any, folds: Any) -> None:
    if not (isinstance(at, Sequence) and 0 < len(at) <= 100 and all(isinstance(x, Real) and 0 < x < 1 for x in at)):  # type: ignore[operator]
        raise InputError(f"--at must be up to 100 shares of a life, each between 0 and 1, not {at!r:.60}.")
    if folds is not None and not (isinstance(folds, Integral) and int(folds) >= 2):
        raise InputError(f"--folds must be a whole number of 2 or more, not {folds!r}.")


def _own_options(kind: str | None, **options: Any) -> dict[str, Any]:
    """Return those that were given, of the options that only some kinds of model have."""
    given = {name: value for name, value in options.items() if value is not None}
    for name in given:
        kinds = ("states", "hazard", "rate-state") if name == "step" else ("states", "hazard")
        if kind not in kinds:
            raise InputError(f"--{name.replace('_', '-')} needs --kind {' or '.join(kinds)}.")
    return given


def _enough(units: int, how: str) -> None:
    if units < LEAST_UNITS:
        raise InputError(f"{how} {counted(units, 'unit')}, and a backtest needs {LEAST_UNITS} or more.")


def _process(
    readings: Readings,
    kind: str | None,
    fixed: Mapping[str, bool | None],
    dependence: bool,
    seed: int,
    jobs: int | None,
) -> tuple[Model, Refit]:
    """The form is chosen once, on all units. Each fit without some of them climbs from the fit of all."""
    if kind is not None:
        variant = Variant(**{name: bool(value) for name, value in fixed.items()})
        maxima = fit_components(kind, readings, variant, fixed["noise"] is None, jobs)
        return process_model(maxima, readings, Run(seed, jobs)), partial(_again, maxima, seed)
    plain = {
        name: tuple(replace(x, ending="end", repairs=()) for x in own) for name, own in readings.components.items()
    }
    comparison = compare_models(replace(readings, components=plain), fixed, dependence, StateOptions(), {}, seed, jobs)
    best, maxima = comparison.best, dict(comparison._maxima or {})
    if best.kind in PROCESSES:
        return best, partial(_again, maxima, seed)
    return best, _other(best.kind, estimator_for(best.kind).options_of(best), seed)


def _again(maxima: Mapping[str, MleResult], seed: int, rest: Readings) -> Model:
    return process_model(
        {name: fitter.refit_from(maxima[name]) for name, fitter in make_fitters(rest).items()}, rest, Run(seed, 1)
    )


def _other(kind: str, given: Mapping[str, Any], seed: int) -> Refit:
    estimator = estimator_for(kind)
    refuse_inapplicable(estimator, given)
    options: Mapping[str, Any] = checked(estimator.Options, given)
    return lambda rest: estimator.refit(None, replace(rest, stress={}), options, Run(seed, 1))


def _doubts(found: Mapping[str, Any], unfailed: int, runs: int) -> list[str]:
    doubts = [
        f"{unfailed} of {runs} lives never fail. They count in the fits but cannot be scored, so the scores are of the "
        "shorter lives."
    ] * bool(unfailed)
    if found["verdict"] != "better":
        how = "is not shown to do" if found["verdict"] == "undecided" else "does no"
        doubts.append(f"On these units the model {how} better than a forecast from age alone.")
    if found["coverage_interval"][1] < 0.88:
        doubts.append(f"The 90 % intervals are too narrow: they hold {percent(found['coverage'])} of the true lives.")
    return doubts
