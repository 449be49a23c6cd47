"""Do the components wear each other? The rate-state model against the independent ones, on the same readings."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.rate_state.mle import RateStateFitter, RateStateSettings
from cbmfit.models.base import Model
from cbmfit.models.process.model import ProcessModel
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.particle_filter import FilterOutput
from cbmfit.selection.process.candidates import DEGENERATE, TOO_SLOW, reasoned

MOST_WORK = 3e7
HOPELESS = 100.0
"""A rate-state model this far behind in BIC is ranked without the filter's correction, which gains a few points."""


def try_coupled(
    readings: Readings,
    fitters: Mapping[str, Fitter],
    fixed: Mapping[str, bool | None],
    rival: float,
    seed: int,
    jobs: int | None,
) -> RateStateFitter | str:
    """The fit, or why there is none. `rival` is the best independent model's BIC."""
    if any(fixed[name] for name in ("log", "power", "onset", "unit_variation")):
        return "the rate-state model has no logs, power trend, onset or unit variation"

    def attempt() -> RateStateFitter | str:
        fit = RateStateFitter(readings, fitters, fixed["noise"], RateStateSettings(), Run(seed, jobs))
        if (len(fitters) - 1) ** 1.5 * sum(each.work() for each in fit.components) > MOST_WORK:
            return TOO_SLOW
        fit.maximise()
        for each in fit.components:
            if reason := each.degeneracy():
                return DEGENERATE + reason
        fit.refine(by_filter=fit.criteria()["bic"] < rival + HOPELESS)
        return fit

    return reasoned(attempt)


@dataclass(frozen=True, eq=False)
class RateStateStudy:
    """Gains are falls in BIC, and `error` is their simulation error."""

    coupled: RateStateModel
    independent: ProcessModel
    """The best of the independent models."""
    fit: RateStateFitter
    trace: FilterOutput

    @property
    def gain(self) -> float:
        assert self.independent.fit is not None
        return float(self.independent.fit.bic - self.fit.criteria()["bic"])

    @property
    def gain_over_uncoupled(self) -> float:
        return self.fit.bic_gain()

    @property
    def error(self) -> float:
        return 2 * self.fit.error

    @property
    def verdict(self) -> str:
        """A lead within twice its error, or one that is not owed to the coupling, does not count."""
        if min(self.gain, self.gain_over_uncoupled) > 2 * self.error:
            return "dependent"
        return "undecided" if self.gain > -2 * self.error else "independent"

    def cautions(self, used: Model) -> list[str]:
        if self.verdict == "dependent" and used.kind != "rate-state":
            return [f"{self.sentence()} No model holds both kinds of dependence, and the one used leaves this one out."]
        return [self.sentence()] * (self.verdict == "undecided")

    def sentence(self) -> str:
        words = self.independent.description()
        rival = f"the best independent model ({words if len(words) < 60 else self.independent.kind})"
        size = f"{math.fabs(self.gain):,.1f} ± {self.error:.1f}"
        if self.verdict == "dependent":
            return (
                "The readings rise faster when another component is worn: the rate-state model's BIC is "
                f"{size} below that of {rival}."
            )
        if self.verdict == "undecided":
            return (
                f"The BIC of the rate-state model is {size} {'below' if self.gain > 0 else 'above'} that of {rival}, "
                "which does not show dependence beyond the simulation's error. It is not used."
            )
        text = f"The rate-state model is not used: its BIC is {size} above that of {rival}."
        if self.gain_over_uncoupled > 2 * self.error:
            return (
                f"{text} Coupling does improve a plain gamma process, by {self.gain_over_uncoupled:,.0f}, so the "
                "readings rise together. But each component's own course explains them better, which leaves open "
                "whether one wears another."
            )
        return f"{text} The wear of no component speeds up measurably with the level of another."

    def to_dict(self) -> dict[str, Any]:
        assert self.coupled.fit is not None
        record = self.coupled.to_dict()["fit"]
        gains = {"bic_gain": self.gain, "bic_gain_over_uncoupled": self.gain_over_uncoupled, "bic_error": self.error}
        return {"verdict": self.verdict, **gains, "r_squared": record["r_squared"], "effects": record["effects"]}
