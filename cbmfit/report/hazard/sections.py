"""What summaries and reports say of Markov models of states, and of proportional hazards models."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from cbmfit.core.text import number
from cbmfit.models.hazard.level_model import LevelHazardModel
from cbmfit.models.hazard.model import HazardModel, StatesModel
from cbmfit.report.base import Sections
from cbmfit.report.blocks import Block, Bullets, Folded, Heading, Note, Picture, Section
from cbmfit.report.hazard.tables import hazard_table, transition_parts, wear_parts
from cbmfit.report.tables import ranking_table
from cbmfit.report.views import Part, Plot

if TYPE_CHECKING:
    from cbmfit.estimators.hazard.fit import HazardEstimate
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.hazard.study import HazardStudy
    from cbmfit.selection.ranking import Ranking

AnyModel = StatesModel | HazardModel | LevelHazardModel


class HazardSections(Sections[AnyModel, "HazardStudy"]):
    lists_parameters = False
    plan_note = """
# To go by the risk of failing instead, remove the failure level and set the kind to "control-limit" (one component,
# replaced when it fails), or to "hazard-limit" (failures are repaired) with the costs `repair` and `replacement`.
"""

    def parameter_parts(self, model: AnyModel) -> Iterator[Part]:
        if model.kind == "level-hazard":
            yield from wear_parts(model)
        else:
            yield from transition_parts(model, intervals=model.kind == "states")
        if model.kind != "states":
            yield hazard_table(model)

    def fit_plots(self, estimate: "HazardEstimate") -> list[Plot]:
        from cbmfit.report.hazard.plots import covariate_plots, residual_plots

        plots = covariate_plots(estimate.discretisation, estimate.hazard)
        return plots + residual_plots(estimate.hazard) if estimate.hazard else plots

    def verdict(self, study: "HazardStudy") -> list[str]:
        states = study.candidates.discretisation
        components = states.model.components if states else {}
        thresholds = [
            f"The states of {name} begin at the readings {', '.join(map(number, component.thresholds))}; a new one is "
            "in state 0."
            for name, component in components.items()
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
        from cbmfit.report.hazard.plots import covariate_plots, residual_plots

        states, fitted, word = study.candidates.discretisation, study.fits.get(study.scope or ""), study.covariate
        caption = "Readings with their states" if states else "Filtered levels, and the failures at each"
        details: list[Block] = [Picture(plot, caption) for plot in covariate_plots(states, fitted)]
        details += (
            wear_parts(study.model) if study.model.kind == "level-hazard" else transition_parts(study.model, True)
        )
        if not fitted:
            yield Section("hazards", "States", details, after="diagnostics")
            return
        details += [
            Heading("The hazard"),
            hazard_table(fitted.model),
            Note(
                "This is a proportional hazards model: the risk of failing is Weibull in age, and each "
                f"{'state' if states else 'unit of the level'} multiplies it by the hazard ratio. Robust errors allow "
                "for units that differ. The Cox fit assumes no form in age, so it should agree. A small p-value of the "
                "test of proportionality says that an effect changes with age."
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
                Folded(f"The {word}s, the hazard and its checks", [warnings, *details]),
            ]
        blocks = [" ".join(study.sentences()), *details]
        yield Section("hazards", f"{word.title()}s, and the risk of failing", blocks, after="diagnostics")
