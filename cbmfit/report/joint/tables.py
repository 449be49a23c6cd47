"""Tables and sentences about components whose increments move together."""

from collections.abc import Sequence
from typing import Any

from cbmfit.core.text import number, p_text
from cbmfit.models.joint.base import JointFit, JointModel, Pair
from cbmfit.models.joint.copula import CopulaFit, CopulaModel
from cbmfit.models.joint.levy import LevyFit
from cbmfit.report.views import Grid

MOST_PAIRS = 15


def _p(value: float | None) -> str:
    return "" if value is None else p_text(value).removeprefix("p ").removeprefix("= ")


def pair_grid(pairs: Sequence[Pair], beyond: Sequence[Pair] = ()) -> Grid:
    """The strongest pairs. `beyond` has the same pairs once each component's own course is taken out."""
    shown = sorted(sorted(range(len(pairs)), key=lambda k: -abs(pairs[k].tau))[:MOST_PAIRS])

    def cells(pair: Pair) -> tuple[str, str]:
        return f"{pair.tau:.2f}", "{:.2f} to {:.2f}".format(*pair.interval)

    header = ("pair", "Kendall's tau", "95 % interval", *("of the residuals", "95 % interval") * bool(beyond))
    rows = [(" and ".join(pairs[k].components), *cells(pairs[k]), *(cells(beyond[k]) if beyond else ())) for k in shown]
    return Grid(header, rows)


def family_grid(fit: CopulaFit) -> Grid:
    rows = [
        (
            *(row.family + (f", df {number(row.df, 3)}" if row.df else ""), number(row.theta), f"{row.tau:.3f}"),
            *(f"{value:,.1f}" for value in (row.log_likelihood, row.aic, row.bic)),
            _p(row.p_value),
        )
        for row in fit.ranking
    ]
    return Grid(("family", "theta", "tau", "pseudo-log-likelihood", "AIC", "BIC", "test's p"), rows)


def gumbel_grid(rows: Sequence[dict[str, Any]]) -> Grid:
    cells = [
        (
            *(" and ".join(row["components"]), number(row["span"]), f"{row['tau']:.2f}"),
            *(f"{row['theta']:.2f} ± {row['standard_error']:.2f}", _p(row["p_value"]), _p(row["ks_p_value"])),
        )
        for row in rows
    ]
    return Grid(("pair", "span", "tau", "Gumbel theta", "test's p", "KS p"), cells)


def joint_parts(model: JointModel) -> list[str | Grid]:
    fit, parts = model.fit, list[str | Grid]()
    if isinstance(model, CopulaModel) and model.step:
        parts.append(f"A step is {model.step:.10g} {model.time_unit or 'time unit(s)'}.")
    if fit is None:
        return parts
    parts.append(pair_grid(fit.pairs))
    if isinstance(fit, CopulaFit):
        parts += ["The families, by the pseudo-likelihood of the ranks:", family_grid(fit)] * (len(fit.ranking) > 1)
        parts += [f"Not fitted, {name}: {reason}." for name, reason in fit.excluded.items()]
    parts += goodness_sentences(fit)
    if isinstance(fit, LevyFit) and fit.gumbel:
        parts += ["The Gumbel copula of the model's simulated increments:", gumbel_grid(list(map(dict, fit.gumbel)))]
    return parts


def goodness_sentences(fit: JointFit) -> list[str]:
    sentences = []
    if isinstance(fit, CopulaFit) and fit.p_value is not None and fit.statistic is not None:
        sentences.append(
            f"Cramér-von Mises statistic {number(fit.statistic, 3)}, {p_text(fit.p_value)} from "
            f"{fit.replicates:,} replicates. A small p rejects the copula."
        )
    if fit.ks_statistic is not None and fit.ks_p_value is not None:
        sentences.append(
            f"Two-sample KS distance from simulated rows {fit.ks_statistic:.3f}, {p_text(fit.ks_p_value)}. That test "
            "finds only a gross misfit."
        )
    if isinstance(fit, LevyFit):
        sentences.append(f"The likelihood is approximate: that of a Gumbel copula at the step, {number(fit.step)}.")
    return sentences
