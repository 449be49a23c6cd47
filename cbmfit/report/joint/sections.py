"""What summaries and reports say of copula and Lévy models, whose components' increments move together."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

from cbmfit.core.text import number, p_text
from cbmfit.models.joint.base import Pair
from cbmfit.models.joint.copula import CopulaFit, CopulaModel
from cbmfit.models.joint.levy import LevyModel
from cbmfit.report.base import Sections, step_sentence
from cbmfit.report.blocks import Block, Folded, Note, Picture, Section
from cbmfit.report.process.sections import ProcessSections, describe_process
from cbmfit.report.tables import ranking_table
from cbmfit.report.views import Part, Plot, TextTable

if TYPE_CHECKING:
    from cbmfit.estimators.joint.estimator import JointEstimate
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.diagnostics import Diagnostics
    from cbmfit.selection.joint.study import JointStudy
    from cbmfit.selection.ranking import Ranking

MOST_PAIRS = 15


class JointSections(Sections[CopulaModel | LevyModel, "JointStudy"]):
    meanings: ClassVar[Mapping[str, str]] = {
        **ProcessSections.meanings,
        "copula:theta": "the strength of the dependence between the increments over one step",
        "copula:df": "the smaller, the more the extremes come together",
        "copula:tau": "Kendall's tau: 0 for independence, and 1 for increments that always rank alike",
        "copula:lower_tail": "the probability that one increment is extremely low when another is",
        "copula:upper_tail": "the probability that one increment is extremely high when another is",
        "copula:shape": "gamma shape per unit of time; beside a drift, the larger, the steadier the wear",
        "levy-gamma:theta": "how much the components share their jumps, from 0 for independence; with names, within "
        "that group",
    }

    def fit_parts(self, model: CopulaModel | LevyModel) -> Iterator[Part]:
        if model.kind == "copula" and model.step:
            yield step_sentence(model, model.step)
        if model.fit:
            yield pair_table(model.fit.pairs)
        if model.kind == "copula" and model.fit:
            yield from _family_parts(model.fit)
        yield from goodness_sentences(model)
        if model.kind == "levy-gamma" and model.fit and model.fit.gumbel:
            yield "The Gumbel copula of the model's simulated increments:"
            yield gumbel_table(list(map(dict, model.fit.gumbel)))

    def fit_plots(self, estimate: "JointEstimate") -> list[Plot]:
        from cbmfit.report.joint.plots import rank_plots

        return rank_plots(estimate.rows, estimate.sample(), estimate.name)

    def describe(self, model: CopulaModel | LevyModel, name: str, diagnostics: "Diagnostics") -> Iterator[str]:
        return describe_process(model, name, diagnostics)

    def verdict(self, study: "JointStudy") -> list[str]:
        return [study.sentence()]

    def study_parts(self, study: "JointStudy") -> Iterator[Part]:
        yield study.sentence()
        yield pair_table(study.pairs, study.residual_pairs)

    def folded_rankings(self, study: "JointStudy") -> list["Ranking"]:
        return []

    def report_sections(self, study: "JointStudy", comparison: "Comparison") -> Iterator[Section]:
        from cbmfit.report.joint.plots import rank_plots

        blocks: list[Block] = [*self.study_parts(study)]
        if study.significant and study.candidates:
            shown = study.used or study.candidates[0]
            for plot in rank_plots(shown.margins.rows, shown.sample(), shown.copula_name):
                blocks.append(Picture(plot, "Ranks of the increments, observed and simulated, and their tails"))
        if study.model and (tests := " ".join(goodness_sentences(study.model))):
            blocks.append(tests)
        if study.significant and (copulas := study.rankings[0].rows):
            note = Note("These figures are of ranks, and cannot be set against those of the models above.")
            summary = "The copula families, by the pseudo-likelihood of the ranks"
            blocks.append(Folded(summary, [note, ranking_table(copulas)]))
        note = Note(
            "Kendall's tau is 0 for independence, and 1 if two components' increments always rank alike. Shared shocks "
            "raise it. So does wear that speeds up in both, which the residuals leave out."
        )
        yield Section("together", "Do they wear at the same moments?", [*blocks, note])


def _family_parts(fit: CopulaFit) -> Iterator[Part]:
    """Yield the ranking of the copula families, and why any is missing from it."""
    if len(fit.ranking) > 1:
        rows = []
        for row in fit.ranking:
            family = f"{row.family}, df {number(row.df, 3)}" if row.df else row.family
            scores = (f"{value:,.1f}" for value in (row.log_likelihood, row.aic, row.bic))
            rows.append((family, number(row.theta), f"{row.tau:.3f}", *scores, _p_cell(row.p_value)))
        yield "The families, by the pseudo-likelihood of the ranks:"
        yield TextTable(("family", "theta", "tau", "pseudo-log-likelihood", "AIC", "BIC", "test's p"), rows)
    for name, reason in fit.excluded.items():
        yield f"Not fitted, {name}: {reason}."


def goodness_sentences(model: CopulaModel | LevyModel) -> Iterator[str]:
    """Yield the results of the goodness-of-fit tests that were made."""
    if not (fit := model.fit):
        return
    if model.kind == "copula" and (test := model.fit) and test.p_value is not None and test.statistic is not None:
        yield (
            f"Cramér-von Mises statistic {number(test.statistic, 3)}, {p_text(test.p_value)} from "
            f"{test.replicates:,} replicates. A small p rejects the copula."
        )
    if fit.ks_statistic is not None and fit.ks_p_value is not None:
        yield (
            f"Two-sample KS distance from simulated rows {fit.ks_statistic:.3f}, {p_text(fit.ks_p_value)}. That test "
            "finds only a gross misfit."
        )
    if model.kind == "levy-gamma" and model.fit:
        yield f"The likelihood is approximate: that of a Gumbel copula at the step, {number(model.fit.step)}."


def _p_cell(value: float | None) -> str:
    return "" if value is None else p_text(value).removeprefix("p ").removeprefix("= ")


def pair_table(pairs: Sequence[Pair], residual_pairs: Sequence[Pair] | None = None) -> TextTable:
    """Return Kendall's tau of the strongest pairs and, if given, that of the same pairs' residuals."""
    shown = sorted(sorted(range(len(pairs)), key=lambda k: -abs(pairs[k].tau))[:MOST_PAIRS])
    columns = {"Kendall's tau": pairs}
    if residual_pairs:
        columns["of the residuals"] = residual_pairs
    header, rows = ["pair"], [[" and ".join(pairs[k].components)] for k in shown]
    for title, column in columns.items():
        header += [title, "95 % interval"]
        for row, k in zip(rows, shown, strict=True):
            row += [f"{column[k].tau:.2f}", "{:.2f} to {:.2f}".format(*column[k].interval)]
    return TextTable(header, rows)


def gumbel_table(rows: Sequence[dict[str, Any]]) -> TextTable:
    """Return the Gumbel copulas that approximate a Lévy model's increments, by pair and span."""
    cells = []
    for row in rows:
        pair, theta = " and ".join(row["components"]), f"{row['theta']:.2f} ± {row['standard_error']:.2f}"
        tests = _p_cell(row["p_value"]), _p_cell(row["ks_p_value"])
        cells.append((pair, number(row["span"]), f"{row['tau']:.2f}", theta, *tests))
    return TextTable(("pair", "span", "tau", "Gumbel theta", "test's p", "KS p"), cells)
