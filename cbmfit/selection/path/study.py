"""The study of the general path model, which is fitted once, with its scale and its noise chosen by BIC."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cbmfit.core.options import checked
from cbmfit.core.readings import Life
from cbmfit.estimators.path.alignment import align
from cbmfit.estimators.path.estimator import PathEstimate, PathEstimator
from cbmfit.estimators.path.likelihood import residuals
from cbmfit.estimators.path.options import PathOptions
from cbmfit.models.base import Model
from cbmfit.models.dynamics import Scale
from cbmfit.models.ends import direction
from cbmfit.selection.base import TOO_SLOW, Study, StudyContext, fit_or_reason
from cbmfit.selection.diagnostics import Diagnostics
from cbmfit.selection.ranking import Entry
from cbmfit.selection.residuals import check_residuals

LEAST_LIVES, MOST_READINGS, MOST_LIVES = 3, 300_000, 5000
FEW_LIVES = f"it learns from how lives differ, and there are under {LEAST_LIVES}; the fit command can still fit it"
SEEN_IN_PART = "no life fails, and most are seen over too little of their wear; the fit command can still fit it"


def _seen_in_part(name: str, lives: Sequence[Life], level: float | None) -> bool:
    """Return whether there are no failures, and no level that half of the lives are seen to cross."""
    alignment = fit_or_reason(align, name, lives, Scale(direction(lives), False), level)
    return not isinstance(alignment, str) and alignment.delays is None and bool(np.mean(alignment.lengths > 0) < 0.5)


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
        if any(
            _seen_in_part(name, lives, settings.failure_levels.get(name)) for name, lives in readings.components.items()
        ):
            return cls.unfitted(context, ["path"], SEEN_IN_PART)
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
            # The covariance is widened on purpose for new units, so those that were fitted may scatter less than it.
            scores = residuals(fit)
            check = check_residuals(scores / min(scores.std(), 1.0), longest, robust_tried=True)
            diagnostics[name] = replace(diagnostics[name], residuals=check)
        return diagnostics
