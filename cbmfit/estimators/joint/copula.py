"""From joint observations to a fitted copula: the families ranked, the best one's intervals, and its tests."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.core.schema import validated
from cbmfit.core.text import p_text, percent
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.intervals import DRAWS, Z
from cbmfit.estimators.joint import goodness_of_fit as goodness
from cbmfit.estimators.joint.margins import Margins
from cbmfit.estimators.joint.pseudo_likelihood import LEAST_DF, MOST_DF, Estimate, covariance, estimate, limits
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.joint.warnings import ASSOCIATION, is_dependence_significant, serial_cautions
from cbmfit.models.joint.base import DEPENDENCE
from cbmfit.models.joint.copula import FAMILIES, CopulaModel, derived
from cbmfit.models.joint.family import MAX_TAU, CopulaFamily, Scores

QUICK_WORK, MOST_WORK, MANY_TIES = 1.2e9, 5e11, 0.05


@dataclass(frozen=True, eq=False)
class FittedCopula:
    family: CopulaFamily
    found: Estimate

    @property
    def parameters(self) -> int:
        return 1 + bool(self.found.df)

    def criteria(self, rows: JointObservations) -> dict[str, Any]:
        return information_criteria(self.found.log_likelihood, self.parameters, rows.count)

    def sample(self, rows: JointObservations) -> Floats:
        """With as many components as the rows, and large enough to stand for the copula beside them."""
        shape = len(rows.names), max(20_000, rows.count)
        return self.family.sample(np.random.default_rng(0), shape, self.found.theta, self.found.df)

    def with_margins(self, margins: Margins) -> dict[str, Any]:
        density = self.family.density(Scores.of(margins.uniforms), self.found.df)
        return margins.criteria(density(self.found.theta), self.parameters)


class CopulaRanking:
    """The families fitted to some rows, best first, and the reason for each that could not be."""

    def __init__(self, rows: JointObservations, family: str | None, method: str) -> None:
        self.rows, self.method, self.pairs = rows, method, rows.pairs()
        self.tau = float(np.mean([pair.tau for pair in self.pairs]))
        for pair in self.pairs:
            if abs(pair.tau) > MAX_TAU:
                raise InputError(
                    "The ranks of '{}' and '{}' {} in all but a part in 1,000 or less, so one is in effect a function "
                    "of the other, and no copula has a finite parameter for that. Model one of them.".format(
                        *pair.components, "agree" if pair.tau > 0 else "are opposite"
                    )
                )
        wanted = [FAMILIES[family]] if family else list(FAMILIES.values())
        self.excluded = {each.name: reason for each in wanted if (reason := self._obstacle(each))}
        if family and self.excluded:
            raise InputError(f"The {family} copula cannot be fitted: {self.excluded[family]}.")
        fitted = [
            FittedCopula(each, estimate(each, rows.scores, method)) for each in wanted if each.name not in self.excluded
        ]
        self.fitted = sorted(fitted, key=lambda each: each.criteria(rows)["bic"])

    def _obstacle(self, family: CopulaFamily) -> str | None:
        count = len(self.rows.names)
        if family.min_tau(count) or np.mean([pair.interval[1] for pair in self.pairs]) >= 0:
            return None
        able = ", ".join(name for name, other in FAMILIES.items() if other.min_tau(count))
        return f"the dependence is negative (tau {self.tau:.2f}), which it cannot describe. These can: {able}"

    def replicates(self, given: int | None, tests: int) -> int:
        """By default 1,000, or as many down to 200 as take some seconds, or none if even those would take minutes."""
        count, size = self.rows.values.shape
        work = size * (150 * count + (count * size / 15 if count > 2 else 0))
        if given is not None and given * work * tests > MOST_WORK:
            raise InputError(f"So many --replicates of {size:,} rows would take hours. Use fewer, or 0 for no test.")
        affordable = QUICK_WORK / work / tests
        return given if given is not None else int(np.clip(round(affordable, -2), 200, 1000)) * int(affordable > 20)


def copula_model(
    families: CopulaRanking,
    margins: Margins | None,
    replicates: int | None,
    run: Run,
    warnings: Sequence[str] = (),
    chosen: FittedCopula | None = None,
) -> CopulaModel:
    """Of the first family unless another is `chosen`. The rest are tested too, if that is quick or was asked for."""
    rows, best = families.rows, chosen or families.fitted[0]
    every = chosen is None and (replicates is not None or families.replicates(None, 3 * len(families.fitted)) > 0)
    tested = families.fitted if every else [best]
    count, p_values = families.replicates(replicates, len(tested)), dict[FittedCopula, float]()
    for each in tested if count else ():
        progress("Testing the copula", len(p_values), len(tested))
        p_values[each] = goodness.bootstrap_p_value(each.family, rows.scores, families.method, each.found, count, run)
    progress("Testing the copula", 1, 1)
    random, (theta, df, _) = np.random.default_rng([run.seed, 1]), best.found
    distance, ks_p_value = goodness.ks_against(rows.scores, best.sample(rows))
    shift = _tie_bias(families, best, random)
    fit: dict[str, Any] = _uncertainty(families, best, shift, random) | {
        "rows": rows.count,
        "pairs": families.pairs,
        "serial_p_value": rows.serial_p_value,
        "ks_statistic": distance,
        "ks_p_value": ks_p_value,
        "method": families.method,
        "pseudo_log_likelihood": best.found.log_likelihood,
        "statistic": goodness.statistic(best.family, rows.scores, best.found),
        "p_value": p_values.get(best),
        "replicates": count,
        "ranking": [_row(each, rows, p_values.get(each)) for each in families.fitted],
        "excluded": families.excluded,
        "seed": int(run.seed),
    }
    fit["warnings"] = [*warnings, *serial_cautions(rows, bool(margins)), *_doubts(families, best, fit, shift)]
    if replicates is None and not count:
        fit["warnings"].append("The bootstrap test would take minutes on so many rows. Ask for it with --replicates.")
    document: dict[str, Any] = {"family": best.family.name, "theta": theta, "df": df or None}
    if margins:
        fit["warnings"] += _margin_doubts(families, margins)
        document |= margins.document(fit | best.with_margins(margins), run) | {"step": margins.step}
    else:
        digest = hashlib.sha256(np.ascontiguousarray(rows.values[:, np.lexsort(rows.values)]).tobytes()).hexdigest()
        document["fit"] = fit | best.criteria(rows) | {"checksum": f"sha256:{digest}"}
    return validated(CopulaModel, document, "The fitted model is unusable")


def _row(each: FittedCopula, rows: JointObservations, p_value: float | None) -> dict[str, Any]:
    (theta, df, _), criteria = each.found, each.criteria(rows)
    own = {"family": each.family.name, "theta": theta, "df": df or None, "tau": each.family.tau(theta)}
    return own | {key: criteria[key] for key in ("log_likelihood", "aic", "bic")} | {"p_value": p_value}


def _tie_bias(families: CopulaRanking, best: FittedCopula, random: np.random.Generator) -> float:
    """How far the data's ties move the coordinate, on samples of the fitted copula that are tied alike."""
    rows, family = families.rows, best.family
    if max(rows.ties.values()) < MANY_TIES:
        return 0.0
    drawn = (
        goodness.replicate(family, rows.scores, best.found, random) for _ in range(3 + 10_000 // (rows.count + 99))
    )
    found = [family.coordinate(estimate(family, each, families.method).theta) for each in drawn]
    return float(np.mean(found)) - family.coordinate(best.found.theta)


def _uncertainty(
    families: CopulaRanking, best: FittedCopula, shift: float, random: np.random.Generator
) -> dict[str, Any]:
    """The intervals reach to where they would lie without the `shift` that ties cause."""
    family, (theta, df, _) = best.family, best.found
    matrix = covariance(family, families.rows, families.method, best.found)
    centre, errors = np.array([family.coordinate(theta), df and 1 / df])[: len(matrix)], np.sqrt(np.diag(matrix))
    bounds = np.array([limits(family, len(families.rows.names)), (1 / MOST_DF, 1 / LEAST_DF)])[: len(matrix)].T

    def values(point: Any) -> dict[str, float]:
        x, *inverse = np.clip(point, *bounds).tolist()
        own = {"theta": family.theta(x)} | ({"df": 1 / inverse[0]} if inverse else {})
        return own | derived(family, own["theta"], own.get("df", 0.0))

    def ends(key: str, z: float) -> list[float]:
        slope = np.array([values(centre + step)[key] - values(centre - step)[key] for step in np.diag(errors)]) / errors
        way = matrix @ slope / (math.sqrt(slope @ matrix @ slope) or 1.0)
        moved = np.array([shift * (z == Z), 0.0])[: len(matrix)]
        return sorted(values(centre + side * z * way - by)[key] for side in (-1, 1) for by in (0 * moved, moved))

    half = random.multivariate_normal(0 * centre, matrix, DRAWS // 2, method="eigh")
    drawn = [values(centre + each) for each in (*half, *-half)]
    intervals = {
        key: (min(ends(key, Z)[0], value), max(ends(key, Z)[-1], value)) for key, value in values(centre).items()
    }
    if df and intervals["df"][1] >= MOST_DF:
        intervals["df"] = intervals["df"][0], math.inf
    return {
        "intervals": {DEPENDENCE: intervals},
        "standard_errors": {DEPENDENCE: {key: float(np.ptp(ends(key, 1.0))) / 2 for key in intervals}},
        "draws": {DEPENDENCE: {key: [each[key] for each in drawn] for key in ("theta", "df")[: len(matrix)]}},
    }


def _doubts(families: CopulaRanking, best: FittedCopula, fit: dict[str, Any], shift: float) -> list[str]:
    family, (theta, df, _), pairs, rows = best.family, best.found, families.pairs, families.rows
    doubts, tau = [], family.tau(theta)
    if not is_dependence_significant(pairs):
        doubts.append(
            f"These rows show no dependence, or are too few to show it: Kendall's tau is {families.tau:.2f}, within "
            "its error of zero. The choice among the families then means nothing."
        )
    elif fit["p_value"] is not None and fit["p_value"] < 0.05 and not rows.serial:
        doubts.append(
            f"The test rejects the {family.name} copula ({p_text(fit['p_value'])}). Its tau may hold, but do not rely "
            "on its tails."
        )
    if is_dependence_significant(pairs) and abs(tau) > 0.95:
        doubts.append(
            f"The dependence is nearly perfect (tau {tau:.3f}). Theta then rests on the few rows that disagree, and "
            "is far less sure than tau."
        )
    weakest, strongest = (pick(pairs, key=lambda pair: pair.tau) for pick in (min, max))
    if weakest.interval[1] < strongest.interval[0]:
        doubts.append(
            f"One theta joins every pair alike, but tau runs from {weakest.tau:.2f} for "
            f"{' and '.join(weakest.components)} to {strongest.tau:.2f} for {' and '.join(strongest.components)}. "
            "Fit the pairs apart with --columns, or a levy-gamma model, which can nest them."
        )
    if df >= MOST_DF:
        doubts.append(f"df is at the end of its range, {MOST_DF:g}: the Gaussian copula serves as well.")
    if shift:
        name, moved = (
            max(rows.ties, key=rows.ties.__getitem__),
            family.tau(family.theta(family.coordinate(theta) + shift)),
        )
        doubts.append(
            f"{percent(rows.ties[name])} of pairs of rows are tied in '{name}'. Ties get average ranks, which here "
            f"moves tau by about {moved - tau:+.2f}. The intervals and the test allow for that."
        )
    return doubts


def _margin_doubts(families: CopulaRanking, margins: Margins) -> list[str]:
    low, high = np.quantile(margins.spans, [0.1, 0.9])
    uneven = (
        f"The steps between readings vary, most from {low:.3g} to {high:.3g}, and a copula holds for one step. It is "
        f"taken as that of {margins.step:.4g}; a levy-gamma model holds for every step."
    )
    return [ASSOCIATION] * is_dependence_significant(families.pairs) + [uneven] * bool(high > 1.5 * low)
