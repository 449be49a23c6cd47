"""`fit`: one model of any kind, from the options that apply to it."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Unpack

from cbmfit.api.arguments import check_particles, check_replicates, check_run, fixed_variants, levels_by_name
from cbmfit.core.checks import choice
from cbmfit.core.errors import InputError, warn
from cbmfit.core.output import PathLike, check_picture
from cbmfit.core.progress import note
from cbmfit.core.readings import Readings
from cbmfit.core.registry import model_kinds
from cbmfit.core.run import Run
from cbmfit.estimators.hazard.discretisation import Numbers, StateOptions, fit_states
from cbmfit.estimators.hazard.fit import fit_hazard, fit_start_stop
from cbmfit.estimators.joint.copula import CopulaRanking, copula_model
from cbmfit.estimators.joint.gumbel import REPLICATES
from cbmfit.estimators.joint.levy import LevyEstimate, levy_model
from cbmfit.estimators.joint.margins import Margins, best_simple_margin, shared_increments
from cbmfit.estimators.joint.nesting import Groups, parse_groups
from cbmfit.estimators.joint.pseudo_likelihood import METHODS
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.process.fit import EFFECTS, fit_components, make_fitters, process_model
from cbmfit.estimators.rate_state.fit import ALGORITHMS, checked_priors, fit_rate_state
from cbmfit.estimators.rate_state.mle import RateStateSettings
from cbmfit.estimators.repair.fit import fit_interaction, fit_kijima
from cbmfit.io.readings import Data, ReadOptions, as_readings, read_readings
from cbmfit.io.rows import read_rows
from cbmfit.io.start_stop import read_start_stop
from cbmfit.io.tables.options import yes_or_no
from cbmfit.models.base import MAX_COMPONENTS, Model
from cbmfit.models.joint.copula import FAMILIES
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.parallel.cluster import connected
from cbmfit.selection.repair.study import RepairStudy

Given = Mapping[str, Any]
"""The arguments of `fit`."""
Fitted = tuple[Model, Callable[[], list[tuple[Any, ...]]]]
"""A model, and what gives the pictures of its fit."""


def fit(
    kind: str,
    data: Data | Readings,
    *,
    noise: str | bool = "auto",
    trend: str = "linear",
    log: bool = False,
    onset: bool = False,
    unit_variation: bool = False,
    stress_effect: str = "auto",
    step: float | None = None,
    algorithm: str | None = None,
    particles: int | None = None,
    prior: Mapping[str, tuple[float, float]] | None = None,
    family: str | None = None,
    method: str | None = None,
    increments: bool = True,
    replicates: int | None = None,
    groups: Groups | None = None,
    bands: Numbers | Mapping[str, Numbers] | None = None,
    states: int | None = None,
    monotone: bool = False,
    age_bands: Numbers | None = None,
    failure_level: float | Mapping[str, float] | None = None,
    dependence: bool = True,
    type: int | None = None,
    start: str | None = None,
    count: str | None = None,
    cox: bool | None = None,
    plot: PathLike | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Unpack[ReadOptions],
) -> Model:
    """Fit a `gamma`, `wiener` or `inverse-gaussian` process, or a `rate-state`, `copula`, `levy-gamma`, `states`,
    `hazard`, `kijima` or `failure-interaction` model.

    The documentation of each kind gives its options; one that does not apply is refused.
    """
    model = fitted(**locals())
    warn(model.fit.warnings if model.fit else ())
    return model


def fitted(**arguments: Any) -> Model:
    """As `fit`, without issuing the warnings."""
    given = (fit.__kwdefaults__ or {}) | arguments
    form = given["kind"] = choice("The kind of model", given["kind"], [name for name in model_kinds() if name in FORMS])
    given["fixed"] = fixed_variants(*(given[key] for key in ("noise", "trend", "log", "onset", "unit_variation")))
    if form == "copula" and not yes_or_no(given["increments"], "increments"):
        form = "copula with --increments no"
    form = "hazard with --event" if form == "hazard" and given["options"].get("event") is not None else form
    for key in ("monotone", "dependence", "cox"):
        given[key] = None if key == "cox" and given[key] is None else yes_or_no(given[key], key)
    _check_options(form, given)
    check_run(given["seed"], given["jobs"])
    check_replicates(given["replicates"])
    step, prior, plot = given["step"], given["prior"], given["plot"]
    if not (step is None or (isinstance(step, Real) and 0 < float(step) < math.inf)) or not isinstance(
        prior or {}, Mapping
    ):
        raise InputError("--step must be a positive number, and a prior a table of (low, high) by parameter.")
    check_picture(plot)
    with connected(given["scheduler"]):
        model, pictures = FORMS[form][0](given)
    if plot is not None:
        from cbmfit.report.figure import save_pictures

        save_pictures(plot, pictures())
    return model


def _check_options(form: str, given: Given) -> None:
    for name, default in (fit.__kwdefaults__ or {}).items():
        forms = [other for other, (_, names) in FORMS.items() if name in names]
        if forms and form not in forms and not (type(given[name]) is type(default) and given[name] == default):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} does not apply to a {form} fit. It is for: {', '.join(forms)}.")


def _readings(given: Given) -> Readings:
    readings = as_readings(given["data"], given["options"])
    if readings.stress and given["kind"] not in PROCESSES:
        raise InputError(f"--stress does not apply to a {given['kind']} fit. It is for: {', '.join(PROCESSES)}.")
    return readings


def _maxima(kind: str, readings: Readings, given: Given) -> dict[str, Any]:
    variant = Variant(**{name: bool(value) for name, value in given["fixed"].items()})
    effect = choice("--stress-effect", given["stress_effect"], ("auto", *EFFECTS))
    if effect != "auto" and not readings.stress:
        raise InputError("--stress-effect needs a --stress.")
    return fit_components(kind, readings, variant, given["fixed"]["noise"] is None, given["jobs"], effect)


def _process(given: Given) -> Fitted:
    readings = _readings(given)
    return process_model(_maxima(given["kind"], readings, given), readings, Run(given["seed"], given["jobs"])), list


def _rate_state(given: Given) -> Fitted:
    check_particles(given["particles"])
    algorithm, readings = choice("--algorithm", given["algorithm"] or "guided", ALGORITHMS), _readings(given)
    priors = checked_priors(given["prior"] or {}, tuple(readings.components))
    tuning = RateStateSettings(given["step"], given["particles"], priors)
    return fit_rate_state(readings, given["fixed"]["noise"], tuning, algorithm, Run(given["seed"], given["jobs"])), list


def _copula(given: Given) -> Fitted:
    family = None if given["family"] is None else choice("--family", given["family"], tuple(FAMILIES))
    method, margins, warnings = choice("--method", given["method"] or "mle", METHODS), None, []
    if given["increments"]:
        shared = shared_increments(readings := _readings(given))
        maxima = {name: best_simple_margin(fitter, given["log"]) for name, fitter in make_fitters(readings).items()}
        rows = (margins := Margins(readings, maxima, shared)).rows
    else:
        names, values, log = read_rows(given["data"], given["options"])
        note(log.notes)
        if len(names) > MAX_COMPONENTS:
            raise InputError(f"A copula joins at most {MAX_COMPONENTS} columns. Choose fewer with --columns.")
        rows, warnings = JointObservations(names, values), log.warnings
    families = CopulaRanking(rows, family, method)
    model = copula_model(families, margins, given["replicates"], Run(given["seed"], given["jobs"]), warnings)
    return model, lambda: _joint_pictures(rows, families.fitted[0].sample(rows), model.family)


def _levy(given: Given) -> Fitted:
    choice("--method of a levy-gamma fit", given["method"] or "tau", ("tau",))
    shared = shared_increments(readings := _readings(given))
    tree = None if given["groups"] is None else parse_groups(given["groups"], tuple(readings.components))
    margins = Margins(readings, _maxima("gamma", readings, given), shared)
    found, replicates = LevyEstimate(margins, tree, Run(given["seed"], given["jobs"])), given["replicates"]
    model = levy_model(found, REPLICATES if replicates is None else replicates, Run(given["seed"], given["jobs"]))
    return model, lambda: _joint_pictures(margins.rows, found.sample, "Lévy")


def _joint_pictures(*arguments: Any) -> list[tuple[Any, ...]]:
    from cbmfit.report.joint.plots import joint_pictures

    return joint_pictures(*arguments)


def _states(given: Given) -> Fitted:
    readings, seed = _readings(given), given["seed"]
    names = tuple(readings.components)
    levels = dict(zip(names, levels_by_name(names, given["failure_level"]) or (), strict=False))
    options = StateOptions(
        given["bands"], given["states"], given["monotone"], given["age_bands"], given["step"], levels
    )
    banding, fitted = (
        fit_states(readings, options, Run(seed, given["jobs"]), for_hazard=given["kind"] == "hazard"),
        None,
    )
    if given["kind"] == "hazard":
        fitted = fit_hazard(banding, "interdependent" if given["dependence"] else "independent", given["cox"], seed)
    return fitted.model if fitted else banding.model, lambda: _hazard_pictures(banding, fitted)


def _start_stop(given: Given) -> Fitted:
    options = dict(given["options"])
    rows, log = read_start_stop(given["data"], options.pop("event"), given["start"], options, given["count"])
    note(log.notes)
    fitted = fit_start_stop(rows, log.warnings, given["cox"], given["seed"])
    return fitted.model, lambda: _hazard_pictures(None, fitted)


def _hazard_pictures(*arguments: Any) -> list[tuple[Any, ...]]:
    from cbmfit.report.hazard.plots import fit_pictures

    return fit_pictures(*arguments)


def _repairs(given: Given) -> Fitted:
    kind, data, alone = given["type"], given["data"], given["kind"] == "kijima"
    if kind not in (None, 1, 2) or isinstance(kind, bool):
        raise InputError(f"--type must be 1 or 2, not {kind!r}.")
    if alone and not isinstance(data, Readings) and given["options"].get("events") is None:
        readings = read_readings(data, 2, True, **given["options"])
    else:
        readings = as_readings(data, given["options"], or_log=alone)
    note(() if isinstance(data, Readings) else readings.notes)
    if readings.stress:
        raise InputError(f"--stress does not apply to a {given['kind']} fit.")
    if readings.repairs is None:
        raise InputError(
            "This needs the failures of a component that is repaired. Give them with --events, under a name of its "
            "own in the column 'component', and give that name with --repairable."
        )
    if alone:
        readings = replace(readings, components={}, systems=())
        study = RepairStudy(readings, fit_kijima(readings, kind and int(kind), False, given["seed"]))
    else:
        level = next(iter(levels_by_name(tuple(readings.components), given["failure_level"]) or ()), None)
        study = RepairStudy(
            readings, fit_interaction(readings, kind and int(kind), given["fixed"]["noise"], level, given["seed"])
        )
    return study.model, lambda: _repair_pictures(study)


def _repair_pictures(study: RepairStudy) -> list[tuple[Any, ...]]:
    from cbmfit.report.repair.plots import study_pictures

    return study_pictures(study)


BANDING = ("step", "bands", "states", "monotone", "age_bands", "failure_level", "plot")
JOINING = ("method", "replicates", "plot", "scheduler")
FORMS: dict[str, tuple[Callable[[Given], Fitted], tuple[str, ...]]] = {
    **dict.fromkeys(PROCESSES, (_process, ("noise", "trend", "log", "onset", "unit_variation", "stress_effect"))),
    "rate-state": (_rate_state, ("noise", "step", "algorithm", "particles", "prior")),
    "copula": (_copula, (*JOINING, "family", "increments", "log")),
    "copula with --increments no": (_copula, (*JOINING, "family", "increments")),
    "levy-gamma": (_levy, (*JOINING, "groups", "noise", "log")),
    "states": (_states, BANDING),
    "hazard": (_states, (*BANDING, "dependence", "cox")),
    "hazard with --event": (_start_stop, ("start", "count", "cox", "plot")),
    "kijima": (_repairs, ("type", "plot")),
    "failure-interaction": (_repairs, ("type", "noise", "failure_level", "plot")),
}
"""What fits each form of a model, and its options besides those for reading."""
