"""`fit`: one model of any kind, from the options that apply to it."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, Unpack

from cbmfit.api import as_readings, check_particles, check_run, fixed_variants, levels_by_name
from cbmfit.errors import InputError, warn
from cbmfit.estimators.coupled import Tuning
from cbmfit.estimators.hazard import fit_hazard, fit_rows
from cbmfit.estimators.process import choice, fit_process
from cbmfit.estimators.rate_state import ALGORITHMS, checked_priors, fit_rate_state
from cbmfit.estimators.states import Numbers, StateOptions, fit_states
from cbmfit.io.output import PathLike
from cbmfit.io.readings import Data, ReadOptions
from cbmfit.io.start_stop import read_start_stop
from cbmfit.models.base import Model
from cbmfit.models.kinds import KINDS
from cbmfit.models.process import PROCESSES, Variant
from cbmfit.readings import Readings

BANDING = ("step", "bands", "states", "monotone", "age_bands", "failure_level", "plot")
APPLY = {
    **dict.fromkeys(PROCESSES, ("noise", "trend", "log", "onset", "unit_variation")),
    "rate-state": ("noise", "step", "algorithm", "particles", "prior"),
    "states": BANDING,
    "hazard": (*BANDING, "dependence", "cox"),
    "start-stop": ("event", "start", "cox", "plot"),
}
"""The options of each kind, besides those for reading."""


def fit(
    kind: str,
    data: Data | Readings,
    *,
    noise: str | bool = "auto",
    trend: str = "linear",
    log: bool = False,
    onset: bool = False,
    unit_variation: bool = False,
    step: float | None = None,
    algorithm: str | None = None,
    particles: int | None = None,
    prior: Mapping[str, tuple[float, float]] | None = None,
    bands: Numbers | Mapping[str, Numbers] | None = None,
    states: int | None = None,
    monotone: bool = False,
    age_bands: Numbers | None = None,
    failure_level: float | Mapping[str, float] | None = None,
    dependence: bool = True,
    event: str | None = None,
    start: str | None = None,
    cox: bool | None = None,
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    **options: Unpack[ReadOptions],
) -> Model:
    """Fit a `gamma`, `wiener` or `inverse-gaussian` process, or a `rate-state`, `states` or `hazard` model.

    The documentation of each kind gives its options; one that does not apply is refused.
    """
    given, kind = locals(), choice("The kind of model", kind, tuple(KINDS))
    fixed = fixed_variants(noise, trend, log, onset, unit_variation)
    _check_options("start-stop" if kind == "hazard" and event is not None else kind, given)
    check_run(seed, jobs)
    if not (step is None or (isinstance(step, Real) and 0 < step < math.inf)) or not isinstance(prior or {}, Mapping):
        raise InputError("--step must be a positive number, and a prior a table of (low, high) by parameter.")
    if plot is not None:
        from cbmfit.report.figure import check_picture

        check_picture(plot)
    model: Model
    banding = fitted = None
    if kind in PROCESSES:
        variant = Variant(**{name: bool(value) for name, value in fixed.items()})
        model = fit_process(kind, as_readings(data, options), variant, fixed["noise"] is None, seed, jobs)
    elif kind == "rate-state":
        check_particles(particles)
        algorithm, readings = choice("--algorithm", algorithm or "guided", ALGORITHMS), as_readings(data, options)
        tuning = Tuning(step, particles, checked_priors(prior or {}, tuple(readings.components)))
        model = fit_rate_state(readings, fixed["noise"], tuning, algorithm, seed, jobs)
    elif event is not None:
        rows, found = read_start_stop(data, event, start, dict(options))
        fitted = fit_rows(rows, found.warnings, cox, seed)
        model = fitted.model
    else:
        readings = as_readings(data, options)
        levels = dict(
            zip(readings.components, levels_by_name(tuple(readings.components), failure_level) or (), strict=False)
        )
        banding = fit_states(readings, StateOptions(bands, states, monotone, age_bands, step, levels), seed, jobs)
        fitted = (
            fit_hazard(banding, "interdependent" if dependence else "independent", cox, seed)
            if kind == "hazard"
            else None
        )
        model = fitted.model if fitted else banding.model
    if plot is not None:
        from cbmfit.report.figure import save_pictures
        from cbmfit.report.hazard_plots import fit_pictures

        save_pictures(plot, fit_pictures(banding, fitted))
    warn(model.fit.warnings if model.fit else ())
    return model


def _check_options(form: str, given: Mapping[str, Any]) -> None:
    for name, default in (fit.__kwdefaults__ or {}).items():
        forms = [other for other, names in APPLY.items() if name in names]
        if forms and form not in forms and not (type(given[name]) is type(default) and given[name] == default):
            uses = ", ".join(other.replace("start-stop", "hazard with --event") for other in forms)
            raise InputError(f"--{name.replace('_', '-')} does not apply to a {form} fit. It is for: {uses}.")
