"""What summaries and reports say of the models of imperfect repair: Kijima's, and that of failure interaction."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, ClassVar

from cbmfit.core.text import number, p_text
from cbmfit.models.repair.model import RepairModel
from cbmfit.report.base import Sections
from cbmfit.report.blocks import Picture, Section
from cbmfit.report.tables import ranking_table
from cbmfit.report.views import Part, Plot
from cbmfit.selection.ranking import rank
from cbmfit.selection.repair.diagnostics import RepairDiagnostics, form_entries

if TYPE_CHECKING:
    from cbmfit.estimators.repair.estimator import RepairEstimate
    from cbmfit.selection.comparison import Comparison
    from cbmfit.selection.repair.study import RepairStudy

PLAN = """\
# Fill in the costs, and run analyze again with --plan and this file.
# Times are in the units of the log. Costs are in any one currency.
{system}
[costs]
# Take the # off each line, and put in your own figure.
# repair = 100              # one failure that is repaired
# preventive = 1000         # replacing the system at the planned age or count{corrective}

[policy]
kind = "age"                # or "count" or "age-count": optimize --policies all ranks them
# age = 100                 # a value given here is kept; those left out are searched
"""


class RepairSections(Sections[RepairModel, "RepairStudy"]):
    meanings: ClassVar[Mapping[str, str]] = {
        **Sections.meanings,
        "kijima:shape": "Weibull shape; above 1, the risk of failing rises with age",
        "kijima:scale": "the age by which 63 % of new units have failed",
        "shape": "Weibull shape of the repairable component, and gamma shape per unit of time of the degrading one",
        "scale": "the age by which 63 % of the first have failed, and the gamma scale of the second",
        "damage_mean": "the mean wear that a failure adds",
        "lethal_probability": "the probability that a failure destroys the degrading component at once",
        "age_factor": "what a repair leaves of the age: 0 is as good as new, and 1 as bad as old",
        "preventive_age_factor": "the same for preventive work",
    }

    def fit_parts(self, model: RepairModel) -> Iterator[Part]:
        if model.fit and len(model.fit.ranking) > 1:
            yield ranking_table(rank("", form_entries(model)).rows, brief=True)

    def fit_plots(self, estimate: "RepairEstimate") -> list[Plot]:
        from cbmfit.report.repair.plots import repair_plots

        return repair_plots(RepairDiagnostics(estimate.readings, estimate.model))

    def plan(self, study: "RepairStudy", comparison: "Comparison", notes: str) -> str:
        if not study.interaction:
            return PLAN.format(system="", corrective="")
        scale, worst = study.interaction.degrading.wear_scale(), -math.inf
        for life in comparison.readings.systems:
            working = life.level[:-1] if life.ending == "failure" else life.level
            worst = scale.wear(working).max(initial=worst)
        return PLAN.format(
            system="\n[system]\n# Check this. It lies just past the worst reading of a system that still worked.\n"
            f"failure_level = {float(scale.level(worst + 1e-3 * abs(worst))):.4g}\n",
            corrective="\n# corrective = 3000         # replacing it after it has failed as a whole",
        )

    def findings(self, study: "RepairStudy") -> list[str]:
        return study.sentences()

    def report_sections(self, study: "RepairStudy", comparison: "Comparison") -> Iterator[Section]:
        from cbmfit.report.repair.plots import repair_plots

        *records, residual_plot = repair_plots(study.checks)
        pictures = [Picture(plot, "The record, against the model") for plot in records]
        yield Section("data", "The failures and the model", pictures, after="data")
        residuals = study.checks.residuals
        caption = (
            f"Kolmogorov-Smirnov distance {number(residuals.ks_statistic, 2)} ({p_text(residuals.ks_p_value)}). In a "
            "good fit both curves stay in their grey bands. The parameters were fitted to these failures, so the test "
            "is lenient."
        )
        picture = Picture(residual_plot, "Residuals of the failures", caption)
        yield Section("diagnostics", "How well it fits", [picture], after="diagnostics")
