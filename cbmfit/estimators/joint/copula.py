"""Fitting an ordinary copula: the families ranked by BIC, and the best one with its intervals and tests.

The increments over one step have the joint distribution `C(F1(x1), ..., Fn(xn))`, where each F is a margin and C is the
copula (Li, chapter 4). C is estimated from the ranks alone, so a wrong margin cannot bias it.
"""

import hashlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.readings import Floats
from cbmfit.core.run import Run
from cbmfit.core.text import p_text, percent
from cbmfit.estimators.intervals import Z, antithetic_normals, steepest_direction
from cbmfit.estimators.joint import goodness_of_fit
from cbmfit.estimators.joint.margins import Margins
from cbmfit.estimators.joint.pseudo_likelihood import LEAST_DF, MOST_DF, FittedCopula, estimate, sandwich_covariance
from cbmfit.estimators.joint.ranks import JointObservations
from cbmfit.estimators.joint.warnings import ASSOCIATION, is_dependence_significant, serial_warnings
from cbmfit.estimators.record import Uncertainty, covering, uncertainty_tables, validated_model
from cbmfit.estimators.threshold.fit import with_learnt_failures
from cbmfit.models.joint.base import DEPENDENCE
from cbmfit.models.joint.copula import FAMILIES, CopulaModel, derived
from cbmfit.models.joint.family import MAX_TAU

QUICK_WORK, MOST_WORK = 1.2e9, 5e11
MANY_TIES = 0.05
"""The share of tied pairs of rows above which the bias that ties cause is estimated."""


class CopulaRanking:
    """The families `fitted` to some rows, best first, and the reason for each that is `excluded`."""

    def __init__(self, rows: JointObservations, family: str | None, method: str) -> None:
        self.rows, self.method, self.pairs = rows, method, rows.pairs()
        self.tau = float(np.mean([pair.tau for pair in self.pairs]))
        for pair in self.pairs:
            if abs(pair.tau) > MAX_TAU:
                (first, second), how = pair.components, "agree" if pair.tau > 0 else "are opposite"
                raise InputError(
                    f"The ranks of '{first}' and '{second}' {how} in all but a part in 1,000 or less, so one is in "
                    "effect a function of the other, and no copula has a finite parameter for that. Model one of them."
                )
        names, self.excluded = [family] if family else list(FAMILIES), {}
        if np.mean([pair.interval[1] for pair in self.pairs]) < 0:
            able = [name for name in FAMILIES if FAMILIES[name].min_tau(len(rows.names))]
            reason = f"the dependence is negative (tau {self.tau:.2f}), which it cannot describe. These can: "
            self.excluded = {name: reason + ", ".join(able) for name in names if name not in able}
        if family and self.excluded:
            raise InputError(f"The {family} copula cannot be fitted: {self.excluded[family]}.")
        fits = [estimate(FAMILIES[name], rows.scores, method) for name in names if name not in self.excluded]
        self.fitted = sorted(fits, key=lambda fit: fit.criteria(rows)["bic"])

    def replicates(self, given: int | None, tests: int) -> int:
        """Return the size of the bootstrap for each of this many tests.

        Unless it is `given`, it is 1,000, or as many down to 200 as take some seconds, or 0 if even those take minutes.
        """
        count, size = self.rows.values.shape
        work = size * (150 * count + (count * size / 15 if count > 2 else 0))
        if given is None:
            affordable = QUICK_WORK / work / tests
            return int(np.clip(round(affordable, -2), 200, 1000)) if affordable > 20 else 0
        if given * work * tests > MOST_WORK:
            raise InputError(f"So many --replicates of {size:,} rows would take hours. Use fewer, or 0 for no test.")
        return given


def copula_model(
    ranking: CopulaRanking,
    margins: Margins | None,
    replicates: int | None,
    run: Run,
    warnings: Sequence[str] = (),
    chosen: FittedCopula | None = None,
) -> CopulaModel:
    """Return the model of the best family, or of the `chosen` one, which is then the only one that is tested.

    Otherwise the other families are tested too, if that is quick or `replicates` is given.
    """
    rows, best = ranking.rows, chosen or ranking.fitted[0]
    test_all = chosen is None and (replicates is not None or ranking.replicates(None, 3 * len(ranking.fitted)) > 0)
    tested = ranking.fitted if test_all else [best]
    count, p_values = ranking.replicates(replicates, len(tested)), dict[FittedCopula, float]()
    if count:
        for fit in tested:
            progress("Testing the copula", len(p_values), len(tested))
            p_values[fit] = goodness_of_fit.bootstrap_p_value(fit, rows.scores, ranking.method, count, run)
    progress("Testing the copula", 1, 1)
    random = np.random.default_rng([run.seed, 1])
    bias = _tie_bias(ranking, best, random)
    record = goodness_of_fit.dependence_record(rows, ranking.pairs, best.sample(rows))
    record |= uncertainty_tables({DEPENDENCE: _uncertainty(ranking, best, bias, random)})
    record |= {
        "method": ranking.method,
        "pseudo_log_likelihood": best.log_likelihood,
        "statistic": goodness_of_fit.statistic(best, rows.scores),
        "p_value": p_values.get(best),
        "replicates": count,
        "ranking": [_ranking_row(fit, rows, p_values.get(fit)) for fit in ranking.fitted],
        "excluded": ranking.excluded,
        "seed": int(run.seed),
    }
    warnings = [*warnings, *serial_warnings(rows, bool(margins)), *_warnings(ranking, best, p_values.get(best), bias)]
    record["warnings"] = warnings
    if replicates is None and not count:
        warnings.append("The bootstrap test would take minutes on so many rows. Ask for it with --replicates.")
    if margins:
        warnings += _increment_warnings(ranking, margins)
        document = margins.document(record | best.with_margins(margins), run) | {"step": margins.step}
    else:
        digest = hashlib.sha256(np.ascontiguousarray(rows.values[:, np.lexsort(rows.values)]).tobytes()).hexdigest()
        document = {"fit": record | best.criteria(rows) | {"checksum": f"sha256:{digest}"}}
    model = validated_model(CopulaModel, document | _parameters(best))
    return with_learnt_failures(model, margins.readings) if margins else model


def _parameters(fit: FittedCopula) -> dict[str, Any]:
    return {"family": fit.family.name, "theta": fit.theta, "df": fit.df or None}


def _ranking_row(fit: FittedCopula, rows: JointObservations, p_value: float | None) -> dict[str, Any]:
    criteria = {key: fit.criteria(rows)[key] for key in ("log_likelihood", "aic", "bic")}
    return _parameters(fit) | criteria | {"tau": fit.family.tau(fit.theta), "p_value": p_value}


def _tie_bias(ranking: CopulaRanking, best: FittedCopula, random: np.random.Generator) -> float:
    """Return how far the data's ties move the coordinate, from samples of the fitted copula with the same ties."""
    rows, family = ranking.rows, best.family
    if max(rows.ties.values()) < MANY_TIES:
        return 0.0
    samples = (goodness_of_fit.replicate(best, rows.scores, random) for _ in range(3 + 10_000 // (rows.count + 99)))
    refitted = [family.coordinate(estimate(family, scores, ranking.method).theta) for scores in samples]
    return float(np.mean(refitted)) - family.coordinate(best.theta)


def _uncertainty(ranking: CopulaRanking, best: FittedCopula, bias: float, random: np.random.Generator) -> Uncertainty:
    """Return the uncertainty of the dependence. The intervals extend to where they would lie without the ties' bias."""
    family, covariance = best.family, sandwich_covariance(best, ranking.rows, ranking.method)
    centre, bounds = np.array([family.coordinate(best.theta)]), [family.coordinate_limits(len(ranking.rows.names))]
    if best.df:
        centre, bounds = np.append(centre, 1 / best.df), [*bounds, (1 / MOST_DF, 1 / LEAST_DF)]
    errors, uncertainty = np.sqrt(np.diag(covariance)), Uncertainty()

    def values(point: Floats) -> dict[str, float]:
        x, *inverse_df = np.clip(point, *np.transpose(bounds)).tolist()
        fitted = {"theta": family.theta(x), "df": 1 / inverse_df[0]} if best.df else {"theta": family.theta(x)}
        return fitted | derived(family, fitted["theta"], fitted.get("df", 0.0))

    for key, value in values(centre).items():
        gradient = np.array([values(centre + h)[key] - values(centre - h)[key] for h in np.diag(errors)]) / errors
        direction, shifts = steepest_direction(covariance, gradient), (0.0, bias * np.eye(best.count)[0])
        ends = [values(centre + z * direction - shift)[key] for z in (-Z, Z) for shift in shifts]
        uncertainty.intervals[key] = covering(value, min(ends), max(ends))
        uncertainty.standard_errors[key] = abs(values(centre + direction)[key] - values(centre - direction)[key]) / 2
    if best.df and uncertainty.intervals["df"][1] >= MOST_DF:
        uncertainty.intervals["df"] = uncertainty.intervals["df"][0], math.inf
    draws = [values(centre + move) for move in antithetic_normals(random, covariance)]
    uncertainty.draws.update({key: [draw[key] for draw in draws] for key in ("theta", "df")[: best.count]})
    return uncertainty


def _warnings(ranking: CopulaRanking, best: FittedCopula, p_value: float | None, bias: float) -> Iterator[str]:
    """Yield warnings of a dependence that is absent, nearly perfect or uneven, of a rejected family, and of ties."""
    family, pairs, rows = best.family, ranking.pairs, ranking.rows
    tau, significant = family.tau(best.theta), is_dependence_significant(pairs)
    if not significant:
        yield (
            f"These rows show no dependence, or are too few to show it: Kendall's tau is {ranking.tau:.2f}, within "
            "its error of zero. The choice among the families then means nothing."
        )
    elif p_value is not None and p_value < 0.05 and not rows.serial:
        yield (
            f"The test rejects the {family.name} copula ({p_text(p_value)}). Its tau may hold, but do not rely on its "
            "tails."
        )
    if significant and abs(tau) > 0.95:
        yield (
            f"The dependence is nearly perfect (tau {tau:.3f}). Theta then rests on the few rows that disagree, and "
            "is far less certain than tau."
        )
    weakest, strongest = (pick(pairs, key=lambda pair: pair.tau) for pick in (min, max))
    if weakest.interval[1] < strongest.interval[0]:
        yield (
            f"One theta joins every pair alike, but tau runs from {weakest.tau:.2f} for "
            f"{' and '.join(weakest.components)} to {strongest.tau:.2f} for {' and '.join(strongest.components)}. "
            "Fit the pairs apart with --columns, or a levy-gamma model, which can nest them."
        )
    if best.df >= MOST_DF:
        yield f"df is at the end of its range, {MOST_DF:g}: the Gaussian copula serves as well."
    if bias:
        name = max(rows.ties, key=rows.ties.__getitem__)
        change = family.tau(family.theta(family.coordinate(best.theta) + bias)) - tau
        yield (
            f"{percent(rows.ties[name])} of pairs of rows are tied in '{name}'. Ties get average ranks, which here "
            f"moves tau by about {change:+.2f}. The intervals and the test allow for that."
        )


def _increment_warnings(ranking: CopulaRanking, margins: Margins) -> Iterator[str]:
    """Yield the warnings that apply only to a copula of increments."""
    if is_dependence_significant(ranking.pairs):
        yield ASSOCIATION
    low, high = np.quantile(margins.spans, [0.1, 0.9])
    if high > 1.5 * low:
        yield (
            f"The steps between readings vary, most from {low:.3g} to {high:.3g}, and a copula holds for one step. It "
            f"is taken as that of {margins.step:.4g}; a levy-gamma model holds for every step."
        )
