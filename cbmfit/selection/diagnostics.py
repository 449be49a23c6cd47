"""The goodness of fit of the chosen model of wear, one component at a time."""

import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Life
from cbmfit.models.base import Model
from cbmfit.models.threshold.model import has_assumed_spread
from cbmfit.selection.lives import EndLevels, LifeCheck, check_failures, check_lives, end_levels
from cbmfit.selection.residuals import ResidualCheck


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """The checks of one component. Those that need more than a model's dynamics come from its family's study."""

    ends: EndLevels
    lives: LifeCheck | None
    residuals: ResidualCheck | None = None
    smoothed_levels: Callable[[], list[Floats]] | None = None
    """Returns the levels behind noisy readings, for each life of two readings or more."""

    def warnings(self, name: str) -> list[str]:
        """Return a warning for each check that the component of this `name` fails."""
        warnings = []
        if self.residuals and (faults := self.residuals.faults()):
            warnings.append(
                f"Even the best model fits '{name}' badly: {' and '.join(faults)}. Its intervals are too narrow, and "
                f"its costs are approximate.{self.residuals.remedy()}"
            )
        if self.lives and (fault := self.lives.fault()):
            warnings.append(
                f"The simulated lives of '{name}' {fault}. A policy from this model can be far from the best."
            )
        return warnings

    def to_dict(self) -> dict[str, Any]:
        document = self.residuals.to_dict() if self.residuals else {}
        document["end_levels"] = asdict(self.ends)
        if self.lives:
            lower, median, upper = self.lives.quantiles()
            document["simulated_life"] = {"level": self.lives.level, "lower": lower, "median": median, "upper": upper}
        return document


def diagnose(
    model: Model, name: str, lives: Sequence[Life], noisy: bool, failure_level: float | None, seed: int
) -> Diagnostics:
    """Return the checks that any model of wear allows: where the lives ended, and how simulated lives compare.

    Lives are compared at the failure level or, if too few reach that, at the median end level or halfway to it.
    With no level given, a model that has learnt scattered failures is compared with the ages of the recorded ones.
    """
    ends = end_levels(lives, noisy)
    if (
        failure_level is None
        and _explains_failures(model, name)
        and (check := check_failures(model, name, lives, seed))
    ):
        return Diagnostics(ends, check)
    halfway = (ends.median + model.components[name].start) / 2
    levels = [ends.median if failure_level is None else failure_level, ends.median, halfway]
    return Diagnostics(ends, check_lives(model, name, lives, noisy, levels, seed))


def _explains_failures(model: Model, name: str) -> bool:
    """Return whether the model has learnt how this component's failures scatter, and no other can have caused them."""
    if model.learnt_failures != (name,) or has_assumed_spread(model, name):
        return False
    try:
        return bool(model.marginal_dynamics(name, math.nan).scattered)
    except InputError:  # The model does not wear towards its threshold.
        return False
