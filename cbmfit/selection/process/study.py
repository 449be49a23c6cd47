"""The study of degradation processes whose components wear independently. The other studies of wear build on it."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cbmfit.estimators.process.estimator import ProcessEstimate
from cbmfit.estimators.process.fit import make_fitters, process_criteria, process_model
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.base import Model
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.likelihood import Likelihood
from cbmfit.models.process.model import PROCESSES, ProcessModel
from cbmfit.models.process.smoothing import smoothed_levels
from cbmfit.selection.base import Choice, Study, StudyContext, Topic
from cbmfit.selection.diagnostics import Diagnostics, diagnose
from cbmfit.selection.process.candidates import Candidate, Outcomes, bic, candidates, degenerate_warning, successful
from cbmfit.selection.process.heterogeneity import heterogeneity_warning
from cbmfit.selection.process.search import try_candidates
from cbmfit.selection.process.spikes import try_robust_noise
from cbmfit.selection.process.stress import StressEffect
from cbmfit.selection.ranking import Entry, Excluded, lowest_bic, rank
from cbmfit.selection.residuals import ResidualCheck, check_residuals

Fits = Mapping[str, MleResult]
"""The fit of each component, by its name."""


@dataclass(eq=False, repr=False)
class ProcessStudy(Study):
    """The processes of every kind and variant that were tried on each component, and the best of them."""

    key = "stress"

    fitters: dict[str, Fitter]
    outcomes: dict[str, Outcomes]
    """What came of every candidate, by component."""
    fits: Fits
    model: ProcessModel
    """The best process, which is fitted in full even if it is not chosen, as the models of dependence refer to it."""
    stress: StressEffect | None = None
    degenerate: Sequence[str] = ()
    """A warning for each component on which some fits were degenerate."""

    @classmethod
    def conduct(cls, context: StudyContext) -> Study | None:
        if context.settings.mechanism != "wear":
            return None
        readings, fitters, outcomes = context.readings, make_fitters(context.readings), {}
        for name, fitter in fitters.items():
            fixed = {**context.settings.variants, "stress": None if readings.stress else False}
            if not fitter.backward_steps:  # Noise that is left open is tried only on readings that move both ways.
                fixed["noise"] = bool(fixed["noise"])
            outcomes[name] = try_candidates(fitter, candidates(fixed), context.run.jobs, alone=len(fitters) == 1)
            if fixed["robust"] is None and fitter.backward_steps:
                outcomes[name] |= try_robust_noise(fitter, outcomes[name], context.run.jobs, alone=len(fitters) == 1)
        forms, entries, excluded = _combine(outcomes)
        if not (best := lowest_bic(entries)):
            return Study(context, excluded=excluded, fitted=False)
        model = process_model(forms[best.model], readings, context.run)
        study = cls(context, fitters, outcomes, forms[best.model], model, entries=entries, excluded=excluded)
        if len(outcomes) > 1:
            study.rankings = [rank(f"Models of {name}", *_combine({name: outcomes[name]})[1:]) for name in outcomes]
        stressed = [entry for entry in entries if any(fit.variant.stress for fit in forms[entry.model].values())]
        with_stress, pooled = lowest_bic(stressed), lowest_bic(entry for entry in entries if entry not in stressed)
        if with_stress and pooled:
            gain = pooled.bic - with_stress.bic
            stress_model = model if gain > 0 else process_model(forms[with_stress.model], readings, context.run)
            study.stress = StressEffect(stress_model, pooled.model, gain, model)
        return study

    @property
    def bic(self) -> float:
        """The BIC of the best process, which a model of dependence must beat."""
        return min(entry.bic for entry in self.entries)

    def finish(self, leader: Entry) -> ProcessEstimate:
        return ProcessEstimate(self.model, self.fits)

    def process_fits(self) -> Fits:
        return self.fits

    def diagnose(self, model: Model) -> dict[str, Diagnostics]:
        return self.diagnose_fits(model, self.fits)

    def diagnose_fits(self, model: Model, fits: Fits) -> dict[str, Diagnostics]:
        """Return the diagnostics of a model whose components, each taken alone, follow these processes."""
        levels, seed, diagnostics = self.context.settings.failure_levels, self.context.run.seed, {}
        for name, fitter in self.fitters.items():
            fit, robust_tried = fits[name], any(candidate.variant.robust for candidate in self.outcomes[name])
            diagnostics[name] = replace(
                diagnose(model, name, fitter.lives, fitter.backward_steps > 0, levels.get(name), seed),
                residuals=process_residuals(fit.likelihood, fit.parameters, robust_tried),
                smoothed_levels=partial(smoothed_levels, fit.likelihood, fit.parameters) if fit.variant.noise else None,
            )
        return diagnostics

    def conclude(self, choice: Choice) -> None:
        super().conclude(choice)
        self.degenerate = [text for name, tried in self.outcomes.items() if (text := degenerate_warning(name, tried))]
        self.fitters, self.outcomes = {}, {}  # The fits of the losers take much memory, and the result outlives them.

    def warnings(self, choice: Choice) -> Iterator[tuple[Topic, str]]:
        for text in self.degenerate:
            yield Topic.CANDIDATES, text
        if choice.model.stresses:
            return
        for name, fit in (choice.study.process_fits() or self.fits).items():
            if warning := heterogeneity_warning(self.context.readings, name, fit):
                yield Topic.OMISSIONS, warning
                break
        if self.stress and self.model.stresses:
            warning = f"A {choice.model.kind} model has no stress, though wear depends on it."
            if choice.study.without_dependence():
                warning += " --no-dependence keeps the stress."
            yield Topic.OMISSIONS, warning

    def to_dict(self) -> dict[str, Any] | None:
        return self.stress.to_dict() if self.stress else None


def process_residuals(
    likelihood: Likelihood, parameters: ProcessParameters, robust_tried: bool = False
) -> ResidualCheck:
    return check_residuals(likelihood.residuals(parameters), np.diff(likelihood.paths.bounds).max(), robust_tried)


def _combine(outcomes: Mapping[str, Outcomes]) -> tuple[dict[str, Fits], list[Entry], list[Excluded]]:
    """Return the models of all components at once: their fits by label, their entries, and those without a fit.

    They are each candidate on every component and, for each kind, the best variant of each component.
    """
    forms: dict[str, Fits] = {}
    excluded = []
    for candidate in dict.fromkeys(candidate for tried in outcomes.values() for candidate in tried):
        if candidate.variant.robust and not all(candidate in tried for tried in outcomes.values()):
            continue
        noiseless = Candidate(candidate.kind, candidate.variant._replace(noise=False))
        results = {name: tried[candidate if candidate in tried else noiseless] for name, tried in outcomes.items()}
        if reasons := [result for result in results.values() if isinstance(result, str)]:
            excluded.append(Excluded(candidate.label, candidate.kind, reasons[0]))
        else:
            forms[candidate.label] = {name: fit for name, fit in results.items() if not isinstance(fit, str)}
    for kind in PROCESSES:
        of_kind = {name: [x for x in successful(tried).values() if x.kind == kind] for name, tried in outcomes.items()}
        if all(of_kind.values()):
            mixed = {name: min(fits, key=bic) for name, fits in of_kind.items()}
            if mixed not in forms.values():
                forms[f"{kind}, best variant of each component"] = mixed
    entries = [Entry(label, next(iter(fits.values())).kind, **process_criteria(fits)) for label, fits in forms.items()]
    return forms, entries, excluded
