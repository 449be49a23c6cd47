"""Fitting each component's hazard to its start-stop rows, and writing the estimates into the record of a fit.

Each hazard is fitted on its own (`weibull.py`), with a Cox fit beside it as a check. The log-likelihood is that of the
failures alone, and the n of the BIC is their number.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.hazard.cox import cox_fit
from cbmfit.estimators.hazard.weibull import WeibullPhm, fit_constant_hazard, fit_weibull_phm, redundant
from cbmfit.estimators.intervals import Z
from cbmfit.estimators.record import rounded

FEWEST_FAILURES, FAILURES_PER_COEFFICIENT = 3, 5
SCOPES = ("age alone", "independent", "interdependent")
"""What a component's hazard may depend on besides age: nothing, its own condition, or that of all components."""


class HazardForm(NamedTuple):
    """What differs between a hazard on states and one on levels, when it is fitted."""

    if_too_few: str
    """The remedy for too few failures."""
    if_separated: str
    prefix: str = ""
    """What the names of the hazard's parameters begin with."""
    least_shape: float = 0.0


@dataclass(frozen=True, eq=False)
class HazardEstimates:
    """The hazard of each component, with what its residuals need."""

    values: Mapping[str, dict[str, float]]
    """The shape, the scale and each `coefficients.NAME`."""
    rows: Mapping[str, StartStopRows]
    integrated_hazard: Mapping[str, Floats]
    """The cumulative hazard over each row, for one of the units that it stands for."""


def within_scope(rows: StartStopRows, name: str, scope: str) -> tuple[StartStopRows, dict[str, str]]:
    """Return a component's rows with the covariates of one of the `SCOPES`, and why any of those cannot be used."""
    own_first = [name, *(other for other in rows.names if other != name)]
    sources = {"age alone": [], "independent": [name], "interdependent": own_first}[scope]
    unusable = redundant(rows.using(sources))
    return rows.using([source for source in rows.names if source in sources and source not in unusable]), unusable


def check_failures(most: int) -> None:
    """Refuse data in which no component has more than this number of failures, if that is too few."""
    if most < FEWEST_FAILURES:
        raise InputError(
            f"A hazard needs at least {FEWEST_FAILURES} failures, and there are {most}. Give them "
            "with --events, --ends-in-failure or --event. If they have other codes, translate those with --event-map."
        )


def estimate_hazards(
    data: dict[str, StartStopRows], record: dict[str, Any], form: HazardForm, cox: bool | None, seed: int
) -> HazardEstimates:
    """Fit each component's hazard to its rows in `data`, and add the uncertainty and the checks to a fit's `record`."""
    failures = {name: rows.failures for name, rows in data.items()}
    check_failures(max(failures.values()))
    constant = [name for name in data if failures[name] < FEWEST_FAILURES]
    data, fits, values = data | {name: data[name].using([]) for name in constant}, {}, {}
    assumed = dict(record.get("assumed", {}))
    for index, (name, rows) in enumerate(data.items()):
        if name not in constant and failures[name] < 2 + len(rows.names):
            raise InputError(
                f"'{name}' has {failures[name]} failures, too few for a shape, a scale and the coefficients of "
                f"{', '.join(rows.names)}. {form.if_too_few}"
            )
        random = np.random.default_rng(int(seed_key(seed, 80 + index)))
        if name in constant:
            fits[name] = fit_constant_hazard(rows, random)
        else:
            fits[name] = fit_weibull_phm(rows, name, random, form.least_shape if rows.names else 0.0)
        values[name], tables = _tables(rows.names, fits[name], form.prefix)
        tables["cox"], cox_warnings = cox_fit(rows, name, cox)
        for key, table in tables.items():  # The record may hold the same table for the component's transitions or wear.
            record[key] = {**record.get(key, {}), name: {**table, **record.get(key, {}).get(name, {})}}
        if fits[name].holds_shape:
            assumed[name] = (*assumed.get(name, ()), f"{form.prefix}shape")
        record["warnings"] = [*record["warnings"], *_warnings(name, rows, fits[name], form), *cox_warnings]
    count = sum(len(fit.values) for fit in fits.values()) - len(constant)
    record |= information_criteria(sum(fit.log_likelihood for fit in fits.values()), count, sum(failures.values()))
    record |= {"failures": failures, "assumed": assumed}
    return HazardEstimates(values, data, {name: fit.integrated_hazard for name, fit in fits.items()})


def _tables(covariates: Sequence[str], fit: WeibullPhm, prefix: str) -> tuple[dict[str, float], dict[str, Any]]:
    """Return one component's estimates, and its tables in the fit's record. The intervals are Wald's."""
    keys, errors = ["shape", "scale", *(f"coefficients.{name}" for name in covariates)], np.diag(fit.covariance) ** 0.5

    def natural(values: Floats) -> Floats:
        return np.concatenate([np.exp(values[..., :2].clip(-460, 460)), values[..., 2:]], axis=-1)

    def by_key(values: Floats) -> dict[str, Any]:
        return {prefix + key: value for key, value in zip(keys, values.tolist(), strict=True)}

    with_limits = fit.values + Z * np.outer([0, -1, 1], errors)
    slope = np.where(np.arange(len(keys)) < 2, natural(fit.values), 1.0)
    return dict(zip(keys, natural(fit.values).tolist(), strict=True)), {
        "intervals": by_key(natural(with_limits[1:]).T),
        "standard_errors": by_key(slope * errors),
        "robust_standard_errors": {} if fit.robust_errors is None else by_key(slope * fit.robust_errors),
        "draws": {key: rounded(draws) for key, draws in by_key(natural(fit.draws).T).items()},
        "hazard_ratios": dict(zip(covariates, np.exp(with_limits[:, 2:].clip(-700, 700)).T.tolist(), strict=True)),
        "proportionality_p_values": dict(zip(covariates, fit.p_values.tolist(), strict=True)),
    }


def _warnings(name: str, rows: StartStopRows, fit: WeibullPhm, form: HazardForm) -> Iterator[str]:
    """Yield warnings of separation, too few failures, hazards that are not proportional, and unlike units."""
    failures, robust = rows.failures, fit.robust_errors
    for source in fit.separated:
        yield (
            f"'{source}' separates the failures of '{name}': all came at one end of its range, so the data give its "
            "coefficient no bound. A weak prior keeps it finite, and its size is not to be trusted. "
            f"{form.if_separated}"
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
    if fit.holds_shape and rows.names:
        yield (
            f"At a given level, '{name}' fails much sooner when young than when old, as if the speed of its wear "
            f"counted too. Its Weibull shape would run towards 0, and is held at {form.least_shape:g}."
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
