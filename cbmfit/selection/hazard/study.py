"""Does a component's risk of failing go with its own state, and with the others'? The hazards, ranked."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from scipy.special import chdtrc

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.core.text import listed, p_text
from cbmfit.estimators.hazard.discretisation import Discretisation, StateOptions, fit_states
from cbmfit.estimators.hazard.fit import SCOPES, FittedHazard, fit_hazard
from cbmfit.models.base import Model
from cbmfit.selection.ranking import Excluded, Ranking, rank


def entry(model: Model, label: str | None = None) -> dict[str, Any]:
    keys = "log_likelihood", "parameters", "observations", "aic", "bic"
    return {"model": label or model.kind, "kind": model.kind, **{key: getattr(model.fit, key) for key in keys}}


@dataclass(frozen=True, eq=False)
class HazardStudy:
    banding: Discretisation
    fits: Mapping[str, FittedHazard]
    """By scope, simplest first. Empty for a model of states alone."""

    @property
    def scope(self) -> str | None:
        return min(self.fits, key=lambda scope: entry(self.fits[scope].model)["bic"], default=None)

    @property
    def verdict(self) -> str | None:
        """The best scope, if it was set against another."""
        return self.scope if len(self.fits) > 1 else None

    @property
    def model(self) -> Model:
        return self.fits[self.scope].model if self.scope else self.banding.model

    def tests(self) -> dict[str, dict[str, float]]:
        """The likelihood-ratio test of each scope against the one before."""
        found, entries = {}, [(scope, entry(fitted.model)) for scope, fitted in self.fits.items()]
        for (_, simpler), (scope, fuller) in pairwise(entries):
            statistic, freedom = (
                max(2 * (fuller["log_likelihood"] - simpler["log_likelihood"]), 0.0),
                fuller["parameters"] - simpler["parameters"],
            )
            found[scope] = {
                "statistic": statistic,
                "degrees_of_freedom": freedom,
                "p_value": float(chdtrc(freedom, statistic)),
            }
        return found

    def sentences(self) -> list[str]:
        if not self.fits:
            return []
        if self.verdict is None:
            return [
                "Only a hazard by age could be fitted, so whether the risk of failing goes with the readings was not "
                "tested. That needs states that change (--bands or --states), and enough failures."
            ]
        lead = {
            "age alone": "By BIC, the risk of failing goes with age alone: the states that were tested add too little.",
            "independent": "By BIC, the risk of failing goes with age and with a component's own state"
            + ", and not with the others'" * ("interdependent" in self.fits)
            + ".",
            "interdependent": "By BIC, a component's risk of failing also goes with the state of the others. That is "
            "association: cross-talk or a shared load would look the same.",
        }
        adds = {"independent": "own state", "interdependent": "the others' states"}
        tests = [
            f"The likelihood-ratio test of {adds[scope]} gives {test['statistic']:.1f} on "
            f"{test['degrees_of_freedom']} degree(s) of freedom ({p_text(test['p_value'])})."
            for scope, test in self.tests().items()
        ]
        best, *others = sorted(entry(fitted.model)["bic"] for fitted in self.fits.values()) or [0.0]
        close = (
            f" Its lead is only {others[0] - best:.1f}, so that is not settled."
            if others and others[0] - best < 6
            else ""
        )
        return [lead[self.verdict] + close + self._untested(), *tests]

    def _untested(self) -> str:
        """What the verdict does not cover."""
        fullest, text = list(self.fits.values())[-1].rows, ""
        if unused := [name for name in fullest if not any(name in rows.names for rows in fullest.values())]:
            text += f" The state of {listed(unused)} was not tested."
        if unexplained := [name for name, rows in fullest.items() if not rows.names and name not in unused]:
            text += f" What the risk of {listed(unexplained)} goes with was not tested."
        if len(fullest) > 1 and "interdependent" not in self.fits:
            text += " Whether one component's state bears on another's risk was not tested."
        return text

    def to_dict(self) -> dict[str, Any]:
        return {"verdict": self.verdict, "likelihood_ratio_tests": self.tests(), "best": self.model.to_dict()}


def study_hazards(
    readings: Readings, options: StateOptions, dependence: bool, seed: int, jobs: int | None
) -> tuple[Ranking, HazardStudy | None]:
    scopes, title = (
        SCOPES[: 3 if dependence and len(readings.components) > 1 else 2],
        f"Hazards of {', '.join(readings.components)}",
    )
    fits, excluded = dict[str, FittedHazard](), []
    try:
        banding = fit_states(readings, options, Run(seed, jobs), for_hazard=True)
    except InputError as error:
        if options.given:
            raise
        return rank(
            title, [], [Excluded(f"hazard, {scope}", "hazard", str(error).rstrip(".")) for scope in scopes]
        ), None
    for scope in scopes:
        try:
            fitted = fit_hazard(banding, scope, None, seed)
            if fits and entry(fitted.model)["parameters"] == entry(list(fits.values())[-1].model)["parameters"]:
                raise InputError("it adds no state that changes; give --states or --bands")
            fits[scope] = fitted
        except InputError as error:
            excluded.append(Excluded(f"hazard, {scope}", "hazard", str(error).rstrip(".")))
    ranking = rank(title, [entry(fitted.model, f"hazard, {scope}") for scope, fitted in fits.items()], excluded)
    return ranking, HazardStudy(banding, fits) if fits else None
