"""Whether a component's hazard depends on its own condition and on the others': proportional hazards models, ranked.

The three scopes are nested (age alone, own state or level, and those of all components), so each is also tested
against the one before by its likelihood ratio. In a comparison of models of wear, these models are ranked apart, and
are never chosen.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, cast

from scipy.special import chdtrc

from cbmfit.core.errors import InputError
from cbmfit.core.text import listed, p_text
from cbmfit.estimators.base import Estimate
from cbmfit.estimators.hazard.discretisation import fit_states
from cbmfit.estimators.hazard.fit import FittedHazard
from cbmfit.estimators.hazard.level_estimator import LevelHazardEstimate
from cbmfit.models.base import Model
from cbmfit.models.hazard.level_model import LevelHazardModel
from cbmfit.models.hazard.model import HazardModel, StatesModel
from cbmfit.selection.base import Study, StudyContext
from cbmfit.selection.hazard.candidates import AnyHazard, Candidates, level_candidates, level_entries, state_candidates
from cbmfit.selection.held_out import MANY_READINGS
from cbmfit.selection.ranking import Entry, lowest_bic, rank


@dataclass(eq=False, repr=False)
class HazardStudy(Study):
    """The proportional hazards model of each scope, on the states of the readings or on their levels."""

    key = "hazard"

    candidates: Candidates
    on_levels: Sequence[Entry] = ()
    """The hazards on levels that are ranked beside those on states. They are chosen only with --covariates levels."""

    @classmethod
    def conduct(cls, context: StudyContext) -> Study | None:
        readings, settings = context.readings, context.settings
        on_levels = settings.covariates == "levels"
        if on_levels and (settings.states.given or settings.mechanism == "states"):
            raise InputError(
                "--covariates levels has no states. Leave it out, or else the options or policy of states."
            )
        if settings.mechanism == "wear":
            failures = any(life.failure_ages.size for lives in readings.components.values() for life in lives)
            return _side_study(context) if failures or settings.states.given or settings.covariates else None
        if settings.mechanism not in ("states", "hazard", "levels"):
            return None
        if readings.stress:
            model = "hazard" if on_levels else settings.mechanism
            raise InputError(f"--stress is for the policies of wear, and the plan's policy is for a {model} model.")
        options = replace(settings.states, failure_levels=settings.failure_levels)
        if settings.mechanism == "states":
            states = fit_states(readings, options, context.run)
            return cls(context, Candidates(discretisation=states), entries=[Entry.of(states.model)])
        study = _study_of(context, level_candidates(context) if on_levels else state_candidates(context, options))
        if not study.fitted:
            raise InputError(f"No hazard model could be fitted: {study.excluded[0].reason}.")
        return study

    @property
    def fits(self) -> Mapping[str, AnyHazard]:
        """The hazard of each scope, simplest first. There are none for a model of states alone."""
        return self.candidates.fits

    @property
    def covariate(self) -> str:
        """What its hazards depend on, in a word."""
        return "level" if self.candidates.wear else "state"

    def title(self) -> str:
        return f"{'Hazards' if self.fits else 'States'} of {', '.join(self.context.readings.components)}"

    @property
    def scope(self) -> str | None:
        """The scope with the lowest BIC."""
        return min(self.fits, key=lambda scope: Entry.of(self.fits[scope].model).bic, default=None)

    @property
    def verdict(self) -> str | None:
        """The best scope, or None if only one could be fitted."""
        return self.scope if len(self.fits) > 1 else None

    @property
    def model(self) -> StatesModel | HazardModel | LevelHazardModel:
        if self.scope:
            return self.fits[self.scope].model
        assert self.candidates.discretisation is not None
        return self.candidates.discretisation.model

    def finish(self, leader: Entry) -> Estimate:
        if self.scope and self.candidates.wear:
            fitted = cast(FittedHazard[LevelHazardModel], self.fits[self.scope])
            return LevelHazardEstimate(self.model, None, fitted, self.candidates.wear)
        return Estimate(self.model)

    def shortlist(self) -> list[Entry]:
        """Return its best hazard even beside the models of wear, if that uses the readings and is quick to refit."""
        if self.entries or self.scope == "age alone" or self.context.readings.count > MANY_READINGS:
            return super().shortlist()
        return [best] if (best := lowest_bic(self.candidates.entries)) else []

    def side_model(self) -> Model | None:
        return self.model if self.fitted and not self.chosen else None

    def without_dependence(self) -> Model | None:
        return self.fits["independent"].model if self.scope == "interdependent" and "independent" in self.fits else None

    def tests(self) -> dict[str, dict[str, float]]:
        """Return the likelihood-ratio test of each scope against the one before."""
        tests = {}
        for simpler, fuller in pairwise(Entry.of(fit.model, scope) for scope, fit in self.fits.items()):
            statistic = max(2 * (fuller.log_likelihood - simpler.log_likelihood), 0.0)
            freedom = fuller.parameters - simpler.parameters
            p_value = float(chdtrc(freedom, statistic))
            tests[fuller.model] = {"statistic": statistic, "degrees_of_freedom": freedom, "p_value": p_value}
        return tests

    def sentences(self) -> list[str]:
        """Return the verdict in words, and then the tests."""
        if not self.fits:
            return []
        if self.verdict is None:
            changing = "levels that change" if self.candidates.wear else "states that change (--bands or --states)"
            if self.on_levels:
                return [f"{self._about_levels()}No hazard on states could be tested. That needs {changing}."]
            return [
                "Only a hazard by age could be fitted, so whether the risk of failing goes with the readings was not "
                f"tested. That needs {changing}, and enough failures."
            ]
        word = self.covariate
        others = ", and not with the others'" if "interdependent" in self.fits else ""
        finding = {
            "age alone": f"the risk of failing goes with age alone: the {word}s that were tested add too little.",
            "independent": f"the risk of failing goes with age and with a component's own {word}{others}.",
            "interdependent": f"a component's risk of failing also goes with the {word} of the others. That is "
            "association: cross-talk or a shared load would look the same.",
        }[self.verdict]
        bics = [Entry.of(fit.model).bic for fit in self.fits.values()]
        if self._leader_on_levels():
            verdict = f"{self._about_levels()}Without the levels, {finding}{_unsettled(bics)}"
        else:
            verdict = f"By BIC, {finding}{_unsettled(bics + [entry.bic for entry in self.on_levels])}"
        added = {"independent": f"own {word}", "interdependent": f"the others' {word}s"}
        tests = [
            f"The likelihood-ratio test of {added[scope]} gives {test['statistic']:.1f} on "
            f"{test['degrees_of_freedom']} degree(s) of freedom ({p_text(test['p_value'])})."
            for scope, test in self.tests().items()
        ]
        return [verdict + self._untested(), *tests]

    def _leader_on_levels(self) -> Entry | None:
        """Return the best hazard on levels, if it heads the ranking."""
        best = min(self.on_levels, key=lambda entry: entry.bic, default=None)
        return best if best and best.bic < Entry.of(self.model).bic else None

    def _about_levels(self) -> str:
        """Return the sentences that set the hazards on levels against the best of the others."""
        bic = Entry.of(self.model).bic
        if (leader := self._leader_on_levels()) is None:
            unsettled = _unsettled([bic, *(entry.bic for entry in self.on_levels)])
            return f"By BIC, the risk of failing goes with age alone: the filtered levels add too little.{unsettled} "
        return (
            f"By BIC, the risk of failing goes with age and with the filtered levels ({leader.model})."
            f"{_unsettled([leader.bic, bic])} For that model, give --covariates levels. "
        )

    def _untested(self) -> str:
        """Return the sentences that say what the verdict does not cover."""
        fullest, text = list(self.fits.values())[-1].rows, ""
        if unused := [name for name in fullest if not any(name in rows.names for rows in fullest.values())]:
            text += f" The {self.covariate} of {listed(unused)} was not tested."
        if unexplained := [name for name, rows in fullest.items() if not rows.names and name not in unused]:
            text += f" What the risk of {listed(unexplained)} goes with was not tested."
        if len(fullest) > 1 and "interdependent" not in self.fits:
            text += f" Whether one component's {self.covariate} bears on another's risk was not tested."
        return text

    def to_dict(self) -> dict[str, Any] | None:
        if not self.fits:
            return None
        return {"verdict": self.verdict, "likelihood_ratio_tests": self.tests(), "best": self.model.to_dict()}


def _unsettled(bics: Sequence[float]) -> str:
    """Return a sentence, if the lowest of these BICs has only a small lead."""
    best, second, *_ = sorted(bics)
    return f" Its lead is only {second - best:.1f}, so that is not settled." if second - best < 6 else ""


def _study_of(context: StudyContext, candidates: Candidates) -> HazardStudy:
    entries, excluded = candidates.entries, candidates.excluded
    return HazardStudy(context, candidates, entries=entries, excluded=excluded, fitted=bool(entries))


def _side_study(context: StudyContext) -> HazardStudy:
    """Return the study with its candidates in a ranking of their own, as their observations are not the readings."""
    asked = context.settings.covariates
    candidates = level_candidates(context) if asked == "levels" else state_candidates(context, context.settings.states)
    study = _study_of(context, candidates)
    on_levels = level_entries(context, study.entries) if study.fitted and not asked else []
    ranking = rank(f"Hazards of {', '.join(context.readings.components)}", study.entries + on_levels, study.excluded)
    return replace(
        study, on_levels=on_levels, entries=[], excluded=[], rankings=[ranking], side_excluded=study.excluded
    )
