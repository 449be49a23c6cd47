"""Whether the components wear each other: the rate-state model against the best process, on the same readings."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.base import Estimate
from cbmfit.estimators.rate_state.fit import rate_state_model
from cbmfit.estimators.rate_state.mle import RateStateFitter, RateStateSettings
from cbmfit.models.base import Model
from cbmfit.models.process.model import ProcessModel
from cbmfit.models.rate_state.model import RateStateModel
from cbmfit.models.rate_state.particle_filter import FilterOutput
from cbmfit.selection.base import DEGENERATE, TOO_SLOW, Choice, Study, StudyContext, Topic, fit_or_reason
from cbmfit.selection.diagnostics import Diagnostics
from cbmfit.selection.lives import check_lives, end_levels
from cbmfit.selection.process.study import ProcessStudy, process_residuals
from cbmfit.selection.ranking import Entry

KIND = "rate-state"
MOST_WORK = 3e7
HOPELESS = 100.0
"""A rate-state model this far behind in BIC is ranked without the filter's correction, which gains a few points."""


@dataclass(eq=False, repr=False)
class RateStateStudy(Study):
    """The fit of the rate-state model, and its lead in BIC over the best independent model."""

    key = "dependence"

    fitter: RateStateFitter
    model: RateStateModel
    filtered: FilterOutput
    independent: ProcessModel
    gain: float
    """How far the model's BIC is below that of `independent`, the best process."""

    @classmethod
    def conduct(cls, context: StudyContext) -> Study | None:
        processes: ProcessStudy | None = context.earlier.get("process")
        if not processes or len(processes.fitters) < 2 or not context.settings.dependence:
            return None
        fitter = fit_or_reason(_maximise, context, processes)
        if isinstance(fitter, str):
            return cls.unfitted(context, [KIND], fitter)
        entry, (model, filtered) = Entry(KIND, KIND, **fitter.criteria()), rate_state_model(fitter, context.run.seed)
        gain = float(processes.bic - entry.bic)
        return cls(context, fitter, model, filtered, processes.model, gain, entries=[entry])

    @property
    def error(self) -> float:
        """The standard error, from simulation, of a gain in BIC."""
        return 2 * self.fitter.error

    @property
    def coupling_helps(self) -> bool:
        """Whether the model clearly beats itself without the coupling."""
        return self.fitter.bic_gain() > 2 * self.error

    @property
    def verdict(self) -> str:
        """The outcome. A lead within twice its error, or one that is not owed to the coupling, does not count."""
        if self.gain > 2 * self.error and self.coupling_helps:
            return "dependent"
        return "undecided" if self.gain > -2 * self.error else "independent"

    def leader(self) -> Entry | None:
        return self.entries[0] if self.verdict == "dependent" else None

    def finish(self, leader: Entry) -> Estimate:
        return Estimate(self.model)

    def without_dependence(self) -> Model:
        return self.independent

    def diagnose(self, model: Model) -> dict[str, Diagnostics]:
        """Compare lives only if all components were new together, and at a level that nearly all reach.

        A record that ends when another component fails was about to rise steeply, so it was not censored at random.
        """
        timeline, diagnostics = self.fitter.timeline, {}
        renewed = ~np.isnan(timeline.time_steps.renewal)
        for i, component in enumerate(self.fitter.components):
            name, sign = component.name, self.fitter.signs[i]
            lives, noisy = self.fitter.fitters[name].lives, self.fitter.fitters[name].backward_steps > 0
            life_check = None
            if (renewed == renewed[:, :1]).all():
                reached = np.quantile([(sign * path).max() for path in self._levels(i)], 0.1, method="lower")
                level = float(sign * (0.95 * reached + 0.05 * self.fitter.starts[i]))
                life_check = check_lives(model, name, lives, noisy, [level], self.context.run.seed)
            residuals = process_residuals(*component.likelihood(component.point))
            smoothed = None if component.exact else partial(self._levels, i)
            diagnostics[name] = Diagnostics(end_levels(lives, noisy), life_check, residuals, smoothed)
        return diagnostics

    def _levels(self, i: int) -> list[Floats]:
        """Return the filtered levels of component `i`, for each life of two readings or more."""
        lives = self.fitter.timeline.rows[i]
        return [self.fitter.signs[i] * self.filtered.mean[rows, i] for rows in lives if len(rows) > 1]

    def warnings(self, choice: Choice) -> Iterator[tuple[Topic, str]]:
        if self.verdict == "undecided":
            yield Topic.CANDIDATES, self.sentence()
        elif self.verdict == "dependent" and not self.chosen:
            omission = "The model used leaves this dependence out."
            if choice.study.without_dependence():
                omission = "No model holds both kinds of dependence, and the one used leaves this one out."
            yield Topic.CANDIDATES, f"{self.sentence()} {omission}"

    def sentence(self) -> str:
        """Return the verdict in words."""
        words = self.independent.description()
        rival = f"the best independent model ({words if len(words) < 60 else self.independent.kind})"
        size = f"{abs(self.gain):,.1f} ± {self.error:.1f}"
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
        if self.coupling_helps:
            return (
                f"{text} Coupling does improve a plain gamma process, by {self.fitter.bic_gain():,.0f}, so the "
                "readings rise together. But each component's own trend explains them better, which leaves open "
                "whether one wears another."
            )
        return f"{text} The wear of no component speeds up measurably with the level of another."

    def to_dict(self) -> dict[str, Any]:
        record = self.model.to_dict()["fit"]
        gains = {"bic_gain": self.gain, "bic_gain_over_uncoupled": self.fitter.bic_gain(), "bic_error": self.error}
        return {"verdict": self.verdict, **gains, "r_squared": record["r_squared"], "effects": record["effects"]}


def _maximise(context: StudyContext, processes: ProcessStudy) -> RateStateFitter | str:
    """Return the fitter at its maximum, or the reason why the model is not ranked."""
    variants = context.settings.variants
    if any(variants[name] for name in ("log", "power", "onset", "unit_variation")):
        return "the rate-state model has no logs, power trend, onset or unit variation"
    if variants["robust"]:
        return "the rate-state model has no robust noise"
    fitter = RateStateFitter(context.readings, processes.fitters, variants["noise"], RateStateSettings(), context.run)
    if (len(fitter.components) - 1) ** 1.5 * sum(component.work() for component in fitter.components) > MOST_WORK:
        return TOO_SLOW
    fitter.maximise()
    for component in fitter.components:
        if reason := component.degeneracy():
            return DEGENERATE + reason
    fitter.refine(by_filter=fitter.criteria()["bic"] < processes.bic + HOPELESS)
    return fitter
