"""The study of the general path model, which is fitted once, with its scale and its noise chosen by BIC."""

from dataclasses import dataclass, replace

from cbmfit.core.options import checked
from cbmfit.estimators.path.estimator import PathEstimate, PathEstimator
from cbmfit.estimators.path.likelihood import residuals
from cbmfit.estimators.path.options import PathOptions
from cbmfit.models.base import Model
from cbmfit.selection.base import TOO_SLOW, Study, StudyContext, fit_or_reason
from cbmfit.selection.diagnostics import Diagnostics
from cbmfit.selection.ranking import Entry
from cbmfit.selection.residuals import check_residuals

LEAST_LIVES, MOST_READINGS, MOST_LIVES = 3, 300_000, 5000
FEW_LIVES = f"it learns from how lives differ, and there are under {LEAST_LIVES}; the fit command can still fit it"


@dataclass(eq=False, repr=False)
class PathStudy(Study):
    estimate: PathEstimate

    @classmethod
    def conduct(cls, context: StudyContext) -> Study | None:
        readings, settings = context.readings, context.settings
        if settings.mechanism != "wear" or any(value is not None for value in settings.variants.values()):
            return None
        counts = [len(lives) for lives in readings.components.values()]
        if min(counts) < LEAST_LIVES:
            return cls.unfitted(context, ["path"], FEW_LIVES)
        if readings.count > MOST_READINGS or sum(counts) > MOST_LIVES:
            return cls.unfitted(context, ["path"], TOO_SLOW)
        options = checked(PathOptions, {"failure_level": dict(settings.failure_levels) or None})
        estimate = fit_or_reason(PathEstimator("path").fit, readings, options, context.run)
        if isinstance(estimate, str):
            return cls.unfitted(context, ["path"], estimate)
        entry = Entry.of(estimate.model, estimate.model.description())
        return cls(context, estimate, entries=[entry], estimates={entry.model: estimate})

    def diagnose(self, model: Model) -> dict[str, Diagnostics]:
        diagnostics = super().diagnose(model)
        for name, fit in self.estimate.fits.items():
            longest = max(len(life.age) for life in fit.alignment.lives)
            diagnostics[name] = replace(diagnostics[name], residuals=check_residuals(residuals(fit), longest))
        return diagnostics
