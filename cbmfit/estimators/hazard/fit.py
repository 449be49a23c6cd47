"""From start-stop rows to a hazard model, with its intervals, its checks and a Cox fit beside it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.schema import validated
from cbmfit.core.start_stop import Exposure
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.hazard.cox import cox_fit
from cbmfit.estimators.hazard.discretisation import Discretisation
from cbmfit.estimators.hazard.mean_life import life_warnings
from cbmfit.estimators.hazard.start_stop import exposures
from cbmfit.estimators.hazard.suspect_times import calendar_warning, far_time_warnings
from cbmfit.estimators.hazard.weibull import Regression, redundant, regress
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.models.base import nested
from cbmfit.models.hazard.model import HazardModel

FEWEST_FAILURES, FAILURES_A_COEFFICIENT = 3, 5
SCOPES = ("age alone", "independent", "interdependent")


@dataclass(frozen=True, eq=False)
class FittedHazard:
    model: HazardModel
    rows: Mapping[str, Exposure]
    integrated_hazard: Mapping[str, Floats]
    """The integrated hazard of each row, for one of the units that it stands for."""


def fit_start_stop(rows: Exposure, read_warnings: list[str], cox: bool | None, seed: int) -> FittedHazard:
    for name, reason in redundant(rows).items():
        raise InputError(f"The covariate '{name}' {reason}, so its effect cannot be told. Leave it out of --columns.")
    calendar = calendar_warning(rows)
    record = {
        "lives": rows.lives,
        "warnings": [calendar, *read_warnings] if calendar else read_warnings,
        "seed": int(seed),
        "checksum": rows.checksum(),
    }
    try:
        fitted = _fitted({"components": {"system": {}}, "fit": record}, {"system": rows}, cox, seed)
    except InputError as error:
        if calendar:
            raise InputError(f"{error} {calendar}") from None
        raise
    model = fitted.model
    assert model.fit is not None
    return _with_warnings(fitted, far_time_warnings(rows, model.components["system"].shape, model.fit.log_likelihood))


def fit_hazard(banding: Discretisation, scope: str, cox: bool | None, seed: int) -> FittedHazard:
    document, (every, doubts) = banding.model.model_dump(exclude={"kind"}, warnings=False), exposures(banding)
    chosen = {}
    for name, rows in every.items():
        order = [name, *(other for other in rows.names if other != name)]
        rows = rows.using(order[: (0, 1, None)[SCOPES.index(scope)]])
        useless = redundant(rows)
        doubts += [
            f"The state of '{source}' {reason}, so its effect on '{name}' is set to 0. Choose --bands that its "
            "levels cross."
            for source, reason in useless.items()
            if banding.model.components[source].thresholds
        ]
        chosen[name] = rows.using([source for source in every if source in rows.names and source not in useless])
    document["fit"]["warnings"] = [*document["fit"]["warnings"], *doubts]
    fitted = _fitted(document, chosen, cox, seed)
    lives, *others = banding.readings.components.values()
    if others or any(life.repairs for life in lives):
        return fitted
    (rows,) = fitted.rows.values()
    return _with_warnings(fitted, life_warnings(fitted.model, rows))


def _with_warnings(fitted: FittedHazard, warnings: Sequence[str]) -> FittedHazard:
    model = fitted.model
    assert model.fit is not None
    record = model.fit.model_copy(update={"warnings": (*model.fit.warnings, *warnings)})
    return replace(fitted, model=model.model_copy(update={"fit": record}))


def _fitted(document: dict[str, Any], every: dict[str, Exposure], cox: bool | None, seed: int) -> FittedHazard:
    record, failures = document["fit"], {name: rows.failures for name, rows in every.items()}
    if max(failures.values()) < FEWEST_FAILURES:
        raise InputError(
            f"A hazard needs at least {FEWEST_FAILURES} failures, and there are {max(failures.values())}. Give them "
            "with --events, --ends-in-failure or --event. If they have other codes, translate those with --event-map."
        )
    value, count, expected = 0.0, 0, {}
    for index, (name, rows) in enumerate(every.items()):
        random = np.random.default_rng(int(seed_key(seed, 80 + index)))
        if failures[name] < FEWEST_FAILURES:
            every[name], found = rows.using([]), _constant(rows, random)
            record.setdefault("assumed", {})
            record["assumed"] = {**record["assumed"], name: ("shape",)}
        elif failures[name] < 2 + len(rows.names):
            raise InputError(
                f"'{name}' has {failures[name]} failures, too few for a shape, a scale and the coefficients of "
                f"{', '.join(rows.names)}. Use fewer --columns, --no-dependence, or --states 1 for age alone."
            )
        else:
            found = regress(rows, f"'{name}'", DRAWS, random)
        rows, expected[name] = every[name], found.expected
        value, count = value + found.log_likelihood, count + len(found.values) - (failures[name] < FEWEST_FAILURES)
        values, tables = _tables(rows, found)
        tables["cox"], note = cox_fit(rows, f"'{name}'", cox)
        document["components"][name] = nested(document["components"][name], values)
        for key, table in tables.items():
            record[key] = {**record.get(key, {}), name: {**table, **record.get(key, {}).get(name, {})}}
        record["warnings"] = [*record["warnings"], *_doubts(name, rows, found), *note]
    record |= information_criteria(value, count, sum(failures.values())) | {"failures": failures}
    return FittedHazard(validated(HazardModel, document, "The fitted model is unusable"), every, expected)


def _constant(rows: Exposure, random: np.random.Generator) -> Regression:
    """For a component with hardly any failures: a constant hazard, with half a failure if it has none."""
    time, failures = float(rows.counts @ (rows.stop - rows.start)), rows.failures
    rate, spread = max(failures, 0.5) / time, 1 / max(failures, 0.5)
    draws = np.column_stack([np.zeros(DRAWS), random.normal(-math.log(rate), math.sqrt(spread), DRAWS)])
    value, expected = failures * math.log(rate) - rate * time, rate * (rows.stop - rows.start)
    return Regression(
        np.array([0, -math.log(rate)]), np.diag([0, spread]), None, draws, value, np.empty(0), expected, []
    )


def _tables(rows: Exposure, found: Regression) -> tuple[dict[str, float], dict[str, Any]]:
    keys, errors = (
        ["shape", "scale", *(f"coefficients.{name}" for name in rows.names)],
        np.sqrt(np.diag(found.covariance)),
    )

    def natural(values: Floats) -> Floats:
        return np.concatenate([np.exp(values[..., :2].clip(-460, 460)), values[..., 2:]], axis=-1)

    def by_key(values: Floats) -> dict[str, Any]:
        return dict(zip(keys, values.tolist(), strict=True))

    ends = found.values + Z * np.outer([0, -1, 1], errors)
    slope = np.where(np.arange(len(keys)) < 2, natural(found.values), 1.0)
    return by_key(natural(found.values)), {
        "intervals": by_key(natural(ends[1:]).T),
        "standard_errors": by_key(slope * errors),
        "robust_standard_errors": {} if found.robust is None else by_key(slope * found.robust),
        "draws": {key: [float(f"{x:.9g}") for x in own] for key, own in by_key(natural(found.draws).T).items()},
        "hazard_ratios": dict(zip(rows.names, np.exp(ends[:, 2:].clip(-700, 700)).T.tolist(), strict=True)),
        "proportionality_p_values": dict(zip(rows.names, found.p_values.tolist(), strict=True)),
    }


def _doubts(name: str, rows: Exposure, found: Regression) -> list[str]:
    failures = rows.failures
    doubts = [
        f"'{source}' separates the failures of '{name}': all came at one end of its range, so the data give its "
        "coefficient no bound. A weak prior keeps it finite, and its size is not to be trusted. Add lives, use more "
        "--states, or leave it out."
        for source in found.separated
    ]
    if failures < FEWEST_FAILURES:
        doubts.append(
            f"'{name}' has {failures} failure(s), too few for a Weibull hazard. It is given a constant one; add "
            "lives to do better."
        )
    elif failures < FAILURES_A_COEFFICIENT * (1 + len(rows.names)):
        doubts.append(
            f"'{name}' has only {failures} failures for {len(found.values)} parameters, so their intervals are "
            "rough. Add lives, or use fewer covariates."
        )
    doubts += [
        f"The effect of '{source}' on '{name}' changes with age (p = {p:.1g}), so the hazards are not proportional."
        for source, p in zip(rows.names, found.p_values, strict=True)
        if p < 0.01
    ]
    if found.robust is not None and failures > 30 and (found.robust > 1.5 * np.sqrt(np.diag(found.covariance))).any():
        doubts.append(
            f"The units of '{name}' differ more than the model allows: go by its robust standard errors, which are "
            "far larger."
        )
    return doubts
