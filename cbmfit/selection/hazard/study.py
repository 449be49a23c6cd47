"""Whether a component's hazard depends on its own state and on the others': proportional hazards models, ranked.

The three scopes are nested (age alone, own state, all states), so each is also tested against the one before by its
likelihood ratio. In a comparison of models of wear, these models are ranked apart, and are never chosen.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

from scipy.special import chdtrc

from cbmfit.core.errors import InputError
from cbmfit.core.text import listed, p_text
from cbmfit.estimators.base import Estimate
from cbmfit.estimators.hazard.components import SCOPES
from cbmfit.estimators.hazard.discretisation import Discretisation, StateOptions, fit_states
from cbmfit.estimators.hazard.fit import FittedHazard, fit_hazard
from cbmfit.models.base import Model
from cbmfit.models.hazard.model import HazardModel, StatesModel
from cbmfit.selection.base import Study, StudyContext
from cbmfit.selection.ranking import Entry, Excluded, rank


@dataclass(eq=False, repr=False)
class HazardStudy(Study):
    """The states of the readings, and the proportional hazards model of each scope."""

    key = "hazard"

    discretisation: Discretisation
    fits: Mapping[str, FittedHazard]
    """The hazard of each scope, simplest first. There are none for a model of states alone."""

    @classmethod
    def conduct(cls, context: StudyContext) -> Study | None:
        readings, settings = context.readings, context.settings
        if settings.mechanism == "wear":
            failures = any(life.failure_ages.size for lives in readings.components.values() for life in lives)
            return _side_study(context) if failures or settings.states.given else None
        if settings.mechanism not in ("states", "hazard"):
            return None
        if readings.stress:
            raise InputError(
                f"--stress is for the policies of wear, and the plan's policy is for a {settings.mechanism} model."
            )
        options = replace(settings.states, failure_levels=settings.failure_levels)
        if settings.mechanism == "states":
            states = fit_states(readings, options, context.run)
            return cls(context, states, {}, entries=[Entry.of(states.model)])
        study = _fit_hazards(context, options)
        if not study.fitted:
            raise InputError(f"No hazard model could be fitted: {study.excluded[0].reason}.")
        return study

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
    def model(self) -> StatesModel | HazardModel:
        return self.fits[self.scope].model if self.scope else self.discretisation.model

    def finish(self, leader: Entry) -> Estimate:
        return Estimate(self.model)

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
            return [
                "Only a hazard by age could be fitted, so whether the risk of failing goes with the readings was not "
                "tested. That needs states that change (--bands or --states), and enough failures."
            ]
        others = ", and not with the others'" if "interdependent" in self.fits else ""
        verdict = {
            "age alone": "By BIC, the risk of failing goes with age alone: the states that were tested add too little.",
            "independent": f"By BIC, the risk of failing goes with age and with a component's own state{others}.",
            "interdependent": "By BIC, a component's risk of failing also goes with the state of the others. That is "
            "association: cross-talk or a shared load would look the same.",
        }[self.verdict]
        best, second, *_ = sorted(Entry.of(fit.model).bic for fit in self.fits.values())
        if second - best < 6:
            verdict += f" Its lead is only {second - best:.1f}, so that is not settled."
        added = {"independent": "own state", "interdependent": "the others' states"}
        tests = [
            f"The likelihood-ratio test of {added[scope]} gives {test['statistic']:.1f} on "
            f"{test['degrees_of_freedom']} degree(s) of freedom ({p_text(test['p_value'])})."
            for scope, test in self.tests().items()
        ]
        return [verdict + self._untested(), *tests]

    def _untested(self) -> str:
        """Return the sentences that say what the verdict does not cover."""
        fullest, text = list(self.fits.values())[-1].rows, ""
        if unused := [name for name in fullest if not any(name in rows.names for rows in fullest.values())]:
            text += f" The state of {listed(unused)} was not tested."
        if unexplained := [name for name, rows in fullest.items() if not rows.names and name not in unused]:
            text += f" What the risk of {listed(unexplained)} goes with was not tested."
        if len(fullest) > 1 and "interdependent" not in self.fits:
            text += " Whether one component's state bears on another's risk was not tested."
        return text

    def to_dict(self) -> dict[str, Any] | None:
        if not self.fits:
            return None
        return {"verdict": self.verdict, "likelihood_ratio_tests": self.tests(), "best": self.model.to_dict()}


def _side_study(context: StudyContext) -> Study:
    """Return the study with its candidates in a ranking of their own, as their observations are not the readings."""
    study = _fit_hazards(context, context.settings.states)
    ranking = rank(f"Hazards of {', '.join(context.readings.components)}", study.entries, study.excluded)
    return replace(study, entries=[], excluded=[], rankings=[ranking], side_excluded=study.excluded)


def _fit_hazards(context: StudyContext, options: StateOptions) -> Study:
    scopes = SCOPES if context.settings.dependence and len(context.readings.components) > 1 else SCOPES[:2]
    try:
        states = fit_states(context.readings, options, context.run, for_hazard=True)
    except InputError as error:
        if options.given:
            raise
        return Study(context, excluded=[_excluded(scope, error) for scope in scopes], fitted=False)
    fits, entries, excluded = {}, list[Entry](), []
    for scope in scopes:
        try:
            fit = fit_hazard(states, scope, None, context.run.seed)
            entry = Entry.of(fit.model, f"hazard, {scope}")
            if entries and entry.parameters == entries[-1].parameters:
                raise InputError("it adds no state that changes; give --states or --bands")
            fits[scope] = fit
            entries.append(entry)
        except InputError as error:
            excluded.append(_excluded(scope, error))
    return HazardStudy(context, states, fits, entries=entries, excluded=excluded, fitted=bool(fits))


def _excluded(scope: str, error: InputError) -> Excluded:
    return Excluded(f"hazard, {scope}", "hazard", str(error).rstrip("."))
