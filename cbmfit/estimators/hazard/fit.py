"""Fitting a proportional hazards model (PHM) to a life table, or to the states of monitored components.

Each component's hazard is fitted on its own (`weibull.py`), with a Cox fit beside it as a check. The log-likelihood is
that of the failures alone, and the n of the BIC is their number.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.hazard.cox import cox_fit
from cbmfit.estimators.hazard.discretisation import Discretisation
from cbmfit.estimators.hazard.mean_life import life_warnings
from cbmfit.estimators.hazard.start_stop import start_stop_rows
from cbmfit.estimators.hazard.suspect_times import calendar_warning, far_time_warnings
from cbmfit.estimators.hazard.weibull import WeibullPhm, fit_constant_hazard, fit_weibull_phm, redundant
from cbmfit.estimators.intervals import Z
from cbmfit.estimators.record import rounded, validated_model
from cbmfit.models.base import nested
from cbmfit.models.hazard.model import HazardModel

FEWEST_FAILURES, FAILURES_PER_COEFFICIENT = 3, 5
SCOPES = ("age alone", "independent", "interdependent")
"""What a component's hazard may depend on besides age: nothing, its own state, or the states of all components."""


@dataclass(frozen=True, eq=False)
class FittedHazard:
    """A hazard model, with what its residuals need: the rows that each component was fitted to."""

    model: HazardModel
    rows: Mapping[str, StartStopRows]
    integrated_hazard: Mapping[str, Floats]
    """The cumulative hazard over each row, for one of the units that it stands for."""


def fit_start_stop(rows: StartStopRows, read_warnings: list[str], cox: bool | None, seed: int) -> FittedHazard:
    """Return the hazard of a life table, as a model with the one component `system`."""
    if reasons := redundant(rows):
        name, reason = next(iter(reasons.items()))
        raise InputError(f"The covariate '{name}' {reason}, so its effect cannot be told. Leave it out of --columns.")
    calendar = calendar_warning(rows)
    warnings = [calendar, *read_warnings] if calendar else read_warnings
    record = {"lives": rows.lives, "warnings": warnings, "seed": int(seed), "checksum": rows.checksum()}
    try:
        fitted = _add_hazards({"components": {"system": {}}, "fit": record}, {"system": rows}, cox, seed)
    except InputError as error:
        if calendar:
            raise InputError(f"{error} {calendar}") from None
        raise
    model = fitted.model
    assert model.fit is not None
    return _with_warnings(fitted, far_time_warnings(rows, model.components["system"].shape, model.fit.log_likelihood))


def fit_hazard(discretisation: Discretisation, scope: str, cox: bool | None, seed: int) -> FittedHazard:
    """Return the model of states with a hazard for each component, whose covariates one of the `SCOPES` chooses."""
    document = discretisation.model.model_dump(exclude={"kind"}, warnings=False)
    components, warnings = start_stop_rows(discretisation)
    for name, rows in components.items():
        own_first = [name, *(other for other in rows.names if other != name)]
        sources = {"age alone": [], "independent": [name], "interdependent": own_first}[scope]
        unusable = redundant(rows.using(sources))
        warnings += [
            f"The state of '{source}' {reason}, so its effect on '{name}' is set to 0. Choose --bands that its "
            "levels cross."
            for source, reason in unusable.items()
            if discretisation.model.components[source].thresholds
        ]
        components[name] = rows.using([source for source in rows.names if source in sources and source not in unusable])
    document["fit"]["warnings"] = [*document["fit"]["warnings"], *warnings]
    fitted = _add_hazards(document, components, cox, seed)
    lives, *others = discretisation.readings.components.values()
    if others or any(life.repairs for life in lives):
        return fitted
    (rows,) = fitted.rows.values()
    return _with_warnings(fitted, life_warnings(fitted.model, rows))


def _with_warnings(fitted: FittedHazard, warnings: Sequence[str]) -> FittedHazard:
    model = fitted.model
    assert model.fit is not None
    record = model.fit.model_copy(update={"warnings": (*model.fit.warnings, *warnings)})
    return replace(fitted, model=model.model_copy(update={"fit": record}))


def _add_hazards(document: dict[str, Any], data: dict[str, StartStopRows], cox: bool | None, seed: int) -> FittedHazard:
    """Fit each component's hazard to its rows in `data`, add it to the model's `document`, and return the model."""
    record, failures = document["fit"], {name: rows.failures for name, rows in data.items()}
    if max(failures.values()) < FEWEST_FAILURES:
        raise InputError(
            f"A hazard needs at least {FEWEST_FAILURES} failures, and there are {max(failures.values())}. Give them "
            "with --events, --ends-in-failure or --event. If they have other codes, translate those with --event-map."
        )
    constant = [name for name in data if failures[name] < FEWEST_FAILURES]
    data, fits = data | {name: data[name].using([]) for name in constant}, {}
    for index, (name, rows) in enumerate(data.items()):
        if name not in constant and failures[name] < 2 + len(rows.names):
            raise InputError(
                f"'{name}' has {failures[name]} failures, too few for a shape, a scale and the coefficients of "
                f"{', '.join(rows.names)}. Use fewer --columns, --no-dependence, or --states 1 for age alone."
            )
        random = np.random.default_rng(int(seed_key(seed, 80 + index)))
        fits[name] = fit_constant_hazard(rows, random) if name in constant else fit_weibull_phm(rows, name, random)
        values, tables = _tables(rows.names, fits[name])
        tables["cox"], cox_warnings = cox_fit(rows, name, cox)
        document["components"][name] = nested(document["components"][name], values)
        for key, table in tables.items():  # The record may hold the same table for the component's transitions.
            record[key] = {**record.get(key, {}), name: {**table, **record.get(key, {}).get(name, {})}}
        record["warnings"] = [*record["warnings"], *_warnings(name, rows, fits[name]), *cox_warnings]
    count = sum(len(fit.values) for fit in fits.values()) - len(constant)
    record |= information_criteria(sum(fit.log_likelihood for fit in fits.values()), count, sum(failures.values()))
    record |= {"failures": failures, "assumed": dict.fromkeys(constant, ("shape",))}
    integrated = {name: fit.integrated_hazard for name, fit in fits.items()}
    return FittedHazard(validated_model(HazardModel, document), data, integrated)


def _tables(covariates: Sequence[str], fit: WeibullPhm) -> tuple[dict[str, float], dict[str, Any]]:
    """Return one component's estimates, and its tables in the fit's record. The intervals are Wald's."""
    keys, errors = ["shape", "scale", *(f"coefficients.{name}" for name in covariates)], np.diag(fit.covariance) ** 0.5

    def natural(values: Floats) -> Floats:
        return np.concatenate([np.exp(values[..., :2].clip(-460, 460)), values[..., 2:]], axis=-1)

    def by_key(values: Floats) -> dict[str, Any]:
        return dict(zip(keys, values.tolist(), strict=True))

    with_limits = fit.values + Z * np.outer([0, -1, 1], errors)
    slope = np.where(np.arange(len(keys)) < 2, natural(fit.values), 1.0)
    return by_key(natural(fit.values)), {
        "intervals": by_key(natural(with_limits[1:]).T),
        "standard_errors": by_key(slope * errors),
        "robust_standard_errors": {} if fit.robust_errors is None else by_key(slope * fit.robust_errors),
        "draws": {key: rounded(draws) for key, draws in by_key(natural(fit.draws).T).items()},
        "hazard_ratios": dict(zip(covariates, np.exp(with_limits[:, 2:].clip(-700, 700)).T.tolist(), strict=True)),
        "proportionality_p_values": dict(zip(covariates, fit.p_values.tolist(), strict=True)),
    }


def _warnings(name: str, rows: StartStopRows, fit: WeibullPhm) -> Iterator[str]:
    """Yield warnings of separation, too few failures, hazards that are not proportional, and unlike units."""
    failures, robust = rows.failures, fit.robust_errors
    for source in fit.separated:
        yield (
            f"'{source}' separates the failures of '{name}': all came at one end of its range, so the data give its "
            "coefficient no bound. A weak prior keeps it finite, and its size is not to be trusted. Add lives, use "
            "more --states, or leave it out."
        )
    if failures < FEWEST_FAILURES:
        yield (
            f"'{name}' has {failures} failure(s), too few for a Weibull hazard. It is given a constant one; add "
            "lives to do better."
        )
    elif failures < FAILURES_PER_COEFFICIENT * (1 + len(rows.names)):
        yield (
            f"'{name}' has only {failures} failures for {len(fit.values)} parameters, so their intervals are "
            "rough. Add lives, or use fewer covariates."
        )
    for source, p in zip(rows.names, fit.p_values, strict=True):
        if p < 0.01:
            effect = f"The effect of '{source}' on '{name}' changes with age (p = {p:.1g})"
            yield f"{effect}, so the hazards are not proportional."
    if robust is not None and failures > 30 and (robust > 1.5 * np.sqrt(np.diag(fit.covariance))).any():
        yield (
            f"The units of '{name}' differ more than the model allows: go by its robust standard errors, which are "
            "far larger."
        )
