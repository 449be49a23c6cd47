"""What summaries and reports say of Markov models of states, and of proportional hazards models."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cbmfit.core.text import duration, number
from cbmfit.models.hazard.model import HazardFit, HazardModel, StateModel, StatesModel
from cbmfit.report.base import Sections
from cbmfit.report.blocks import Block, Bullets, Folded, Heading, Note, Picture, Section
from cbmfit.report.tables import ranking_table
from cbmfit.report.views import Part, Plot, TextTable

if TYPE_CHECKING:
    from cbmfit.estimators.hazard.estimator import HazardEstimate
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.hazard.study import HazardStudy
    from cbmfit.selection.ranking import Ranking


class HazardSections(Sections[StatesModel | HazardModel, "HazardStudy"]):
    lists_parameters = False
    plan_note = """
# To go by the risk of failing instead, remove the failure level and set the kind to "control-limit" (one component,
# replaced when it fails), or to "hazard-limit" (failures are repaired) with the costs `repair` and `replacement`.
"""

    def parameter_parts(self, model: StatesModel | HazardModel) -> Iterator[Part]:
        yield from transition_parts(model, intervals=model.kind == "states")
        if model.kind == "hazard":
            yield hazard_table(model)

    def fit_plots(self, estimate: "HazardEstimate") -> list[Plot]:
        from cbmfit.report.hazard.plots import residual_plots, state_plots

        plots = state_plots(estimate.discretisation) if estimate.discretisation else []
        return plots + residual_plots(estimate.hazard) if estimate.hazard else plots

    def verdict(self, study: "HazardStudy") -> list[str]:
        thresholds = [
            f"The states of {name} begin at the readings {', '.join(map(number, component.thresholds))}; a new one is "
            "in state 0."
            for name, component in study.model.components.items()
            if component.thresholds
        ]
        return thresholds + study.sentences()[:1]

    def study_parts(self, study: "HazardStudy") -> Iterator[Part]:
        for ranking in study.rankings:
            yield f"{ranking.title}, ranked apart:"
            yield ranking_table(ranking.rows, brief=True)
        if study.fits:
            yield " ".join(study.sentences())

    def folded_rankings(self, study: "HazardStudy") -> list["Ranking"]:
        return []

    def report_sections(self, study: "HazardStudy", comparison: "Comparison") -> Iterator[Section]:
        from cbmfit.report.hazard.plots import residual_plots, state_plots

        details: list[Block] = [
            Picture(plot, "Readings with their states") for plot in state_plots(study.discretisation)
        ]
        details += transition_parts(study.model, intervals=True)
        if not study.scope:
            yield Section("hazards", "States", details, after="diagnostics")
            return
        fitted = study.fits[study.scope]
        details += [
            Heading("The hazard"),
            hazard_table(fitted.model),
            Note(
                "This is a proportional hazards model: the risk of failing is Weibull in age, and each state "
                "multiplies it by the hazard ratio. Robust errors allow for units that differ. The Cox fit assumes no "
                "form in age, so it should agree. A small p-value of the test of proportionality says that an effect "
                "changes with age."
            ),
            *(Picture(plot, "Residuals of the hazard") for plot in residual_plots(fitted)),
            Note("In a good fit the orange lines follow the others."),
        ]
        if not study.chosen:
            assert fitted.model.fit is not None
            warnings = Bullets([text for text in fitted.model.fit.warnings if text not in comparison.warnings])
            details = [
                Note(
                    "This is another model of the same machines, with a ranking of its own. To decide by it, set "
                    "the plan's policy to control-limit or hazard-limit."
                ),
                ranking_table(study.rankings[0].rows),
                Folded("The states, the hazard and its checks", [warnings, *details]),
            ]
        blocks = [" ".join(study.sentences()), *details]
        yield Section("hazards", "States, and the risk of failing", blocks, after="diagnostics")


def hazard_table(model: HazardModel) -> TextTable:
    """Return the Weibull parameters and the coefficients, with their uncertainty and checks if they were fitted."""
    header, rows = ["component", "parameter", "estimate"], []
    if model.fit:
        header += ["95 % interval", "error", "robust", "hazard ratio", "Cox", "proportionality p-value"]
    for name, key, value, error, low, high in model.with_recipe(None).summary().itertuples(index=False):
        table, _, covariate = key.partition(".")
        if "transition" in table:
            continue
        words = f"per {'state' if model.interval else 'unit'} of {covariate}" if table == "coefficients" else key
        row = [name, words, number(value)]
        if fit := model.fit:
            interval = "assumed" if key in fit.assumed.get(name, ()) else f"{number(low)} to {number(high)}"
            robust = fit.robust_standard_errors.get(name, {}).get(key)
            row += [interval, number(error, 2), "" if robust is None else number(robust, 2)]
            row += _covariate_cells(fit, name, covariate)
        rows.append(row)
    return TextTable(header, rows, words=2)


def _covariate_cells(fit: HazardFit, name: str, covariate: str) -> list[str]:
    """Return a covariate's hazard ratio, its Cox estimate, and the p-value of the test of proportional hazards."""
    ratio, cox = fit.hazard_ratios.get(name, {}).get(covariate), fit.cox.get(name, {}).get(covariate)
    p_value = fit.proportionality_p_values.get(name, {}).get(covariate)
    return [
        "{} ({} to {})".format(*(number(value, 3) for value in ratio)) if ratio else "",
        f"{number(cox[0], 3)} ± {number(cox[1], 2)}" if cox else "",
        "" if p_value is None else number(p_value, 2),
    ]


def transition_parts(model: StateModel, intervals: bool) -> Iterator[Part]:
    """Yield each transition matrix under a sentence, with the 95 % `intervals` of its entries if they are wanted."""
    for name, component in model.components.items():
        if not component.thresholds:
            continue
        limits = model.fit.intervals.get(name, {}) if model.fit and intervals else {}
        way = "from" if component.direction == "rising" else "down from"
        edges = ["new", *(f"{way} {number(edge)}" for edge in component.thresholds)]
        for band, matrix in enumerate((component.transition, *component.later_transitions)):
            key, rows = f"later_transitions.{band - 1}" if band else "transition", []
            for i, row in enumerate(matrix):
                cells = (_probability_cell(p, limits.get(f"{key}.{i}.{j}")) for j, p in enumerate(row))
                rows.append((str(i), edges[i], *cells))
            span = duration(number(model.interval or 0, 6), model.time_unit)
            if component.later_transitions:
                span += f", from age {number(model.age_bands[band - 1]) if band else 0}"
            yield f"The transition probabilities of {name} over {span}:"
            yield TextTable(("state", "level", *(f"to {j}" for j in range(len(matrix)))), rows, words=2)


def _probability_cell(p: float, interval: tuple[float, float] | None) -> str:
    return f"{number(p)} ({number(interval[0], 3)} to {number(interval[1], 3)})" if interval and p else number(p)
