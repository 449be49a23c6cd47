"""The protocol of a study, which is one family's part in a comparison.

`Study` works as it stands for a simple family: it fits each kind with its registered estimator, and enters the fits in
the main ranking. A family that tries many forms, or that builds on an earlier study, overrides `conduct` and `finish`.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from enum import IntEnum, auto
from functools import partial
from typing import Any, ClassVar, TypeVar

from cbmfit.core.errors import InputError
from cbmfit.core.options import checked
from cbmfit.core.readings import Readings
from cbmfit.core.registry import Family, model_class
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimate, Estimator, estimator_for
from cbmfit.estimators.hazard.discretisation import StateOptions
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.base import Mechanism, Model
from cbmfit.models.ends import moves_both_ways
from cbmfit.selection.diagnostics import Diagnostics, diagnose
from cbmfit.selection.ranking import Entry, Excluded, Ranking, lowest_bic

T = TypeVar("T")
Refit = Callable[[Readings, Run], Model]
TOO_SLOW = "it would take too long on this many readings; the fit command can still fit it"
DEGENERATE = "the fit is degenerate: "


@dataclass(frozen=True)
class ComparisonSettings:
    """What the user, or the plan, asks of a comparison."""

    variants: Mapping[str, bool | None]
    """Each variant of a process as the user fixed it, or None to try it both ways."""
    dependence: bool = True
    states: StateOptions = field(default_factory=StateOptions)
    failure_levels: Mapping[str, float] = field(default_factory=dict)
    mechanism: Mechanism = "wear"
    """The mechanism of the models in the main ranking."""
    covariates: str | None = None
    """What a hazard is to depend on, "states" or "levels", or None to rank both."""
    select: str | None = None
    """How to choose: "forecast", "bic", or "auto" for the first unless a variant is fixed. None only ranks by BIC."""

    @property
    def by_forecasts(self) -> bool:
        """Whether to choose by forecasts, if the data allow."""
        all_open = all(value is None for value in self.variants.values())
        return self.select == "forecast" or (self.select == "auto" and all_open)

    @property
    def why_by_bic(self) -> str | None:
        """What to tell the user, if the choice is not `by_forecasts`."""
        reasons = {"bic": "--select bic was given", "auto": "a variant was fixed. --select forecast checks them"}
        return reasons.get(self.select or "")

    def fit_keywords(self) -> dict[str, Any]:
        """Return the keywords of `fit` that ask the same of one model, apart from its variants."""
        given = {name: level for name, level in self.failure_levels.items() if not math.isnan(level)}
        levels = given if given and len(given) == len(self.failure_levels) else None
        return vars(self.states) | {"dependence": self.dependence, "failure_level": levels}


@dataclass(frozen=True, eq=False)
class StudyContext:
    """All that a study starts from."""

    family: Family
    readings: Readings
    settings: ComparisonSettings
    run: Run
    earlier: Mapping[str, Any]
    """The studies that came before it and fitted something, by the name of their family."""


@dataclass(frozen=True, eq=False)
class Choice:
    """The model that a comparison chose, with the study that offered it and its diagnostics by component."""

    study: "Study"
    model: Model
    diagnostics: Mapping[str, Diagnostics]


@dataclass(frozen=True, eq=False)
class Finalist:
    """A candidate that is fitted in full, and that can be fitted again to other units."""

    label: str
    """That of its entry."""
    estimate: Estimate
    refit: Refit
    eligible: bool = True
    """Whether it may be chosen. A model of another mechanism cannot serve the plan's policy, and is only scored."""


class Topic(IntEnum):
    """What a study's warning is about. A comparison gives the warnings in this order."""

    CANDIDATES = auto()
    """A candidate could not be ranked, or is not used."""
    OMISSIONS = auto()
    """The chosen model leaves out something that the data show."""
    CORRELATION = auto()
    """The readings of several components move together."""


@dataclass(eq=False, repr=False)
class Study:
    """The candidates of one family, and what their fits show."""

    key: ClassVar[str] = ""
    """The key of `to_dict()` in the comparison's JSON."""

    context: StudyContext
    _: KW_ONLY
    entries: list[Entry] = field(default_factory=list)
    """Its candidates for the main ranking, whose likelihoods must all be of the same observations."""
    excluded: list[Excluded] = field(default_factory=list)
    """Its candidates for the main ranking that could not be fitted."""
    rankings: list[Ranking] = field(default_factory=list)
    """Its own rankings, which are of other observations."""
    side_excluded: list[Excluded] = field(default_factory=list)
    """The candidates that are missing from its own rankings, if summaries should say why."""
    estimates: dict[str, Estimate] = field(default_factory=dict)
    """The candidates that are already fitted in full, by the label of their entry."""
    fitted: bool = True
    """False if it has only reasons and warnings to give. It is then left out of the JSON and the report."""
    chosen: bool = False

    @classmethod
    def conduct(cls, context: StudyContext) -> "Study | None":
        """Fit the family's candidates and return the study, or None if the family has no part in this comparison."""
        study = cls(context)
        for kind in context.family.estimators:
            if model_class(kind).mechanism != context.settings.mechanism:
                continue
            estimate = fit_or_reason(_fit_with_defaults, kind, context)
            if isinstance(estimate, str):
                study.excluded.append(Excluded(kind, kind, estimate))
            else:
                study.entries.append(Entry.of(estimate.model))
                study.estimates[kind] = estimate
        study.fitted = bool(study.entries)
        return study

    @classmethod
    def unfitted(cls, context: StudyContext, kinds: Iterable[str], reason: str) -> "Study":
        """Return a study that only says why none of these kinds is in the main ranking."""
        return Study(context, excluded=[Excluded(kind, kind, reason) for kind in kinds], fitted=False)

    def title(self) -> str:
        """Return the title of the main ranking, which comes from the first study with an entry in it."""
        return f"Models of {', '.join(self.context.readings.components)}"

    def leader(self) -> Entry | None:
        """Return its best entry, which competes with those of the other studies, or None if none may be chosen."""
        return lowest_bic(self.entries)

    def finish(self, leader: Entry) -> Estimate:
        """Return the leader, or another entry of its shortlist, fitted in full. It may yet not be chosen."""
        return self.estimates[leader.model]

    def shortlist(self) -> list[Entry]:
        """Return the entries whose forecasts are worth cross-validating. Each costs a fit in every fold."""
        return [leader] if (leader := self.leader()) else []

    def finalist(self, entry: Entry) -> Finalist:
        """Return an entry of its shortlist as a finalist. By default the estimator of its kind refits it."""
        estimate, estimator = self.finish(entry), estimator_for(entry.kind)
        keywords = self.context.settings.fit_keywords() | estimator.options_of(estimate.model)
        refit = refit_of(estimator, estimate, checked(estimator.Options, keywords))
        return Finalist(entry.model, estimate, refit, estimate.model.mechanism == self.context.settings.mechanism)

    def diagnose(self, model: Model) -> dict[str, Diagnostics]:
        """Return the diagnostics of each component of its chosen model. Only a model of wear has any."""
        if model.mechanism != "wear":
            return {}
        levels, seed = self.context.settings.failure_levels, self.context.run.seed
        return {
            name: diagnose(model, name, lives, moves_both_ways(lives), levels.get(name), seed)
            for name, lives in self.context.readings.components.items()
        }

    def conclude(self, choice: Choice) -> None:
        """Take note of which model was chosen. Every study is told, before it is asked for its warnings."""
        self.chosen = choice.study is self

    def warnings(self, choice: Choice) -> Iterator[tuple[Topic, str]]:
        """Yield its warnings about the choice, which are saved with the chosen model."""
        yield from ()

    def process_fits(self) -> Mapping[str, MleResult]:
        """Return the fit of each component's own process, if the leader is built on such processes."""
        return {}

    def without_dependence(self) -> Model | None:
        """Return the model that one would fit on ignoring the leader's dependence, or None if it has none."""
        return None

    def side_model(self) -> Model | None:
        """Return a model of other observations that is worth saving beside the chosen one."""
        return None

    def to_dict(self) -> dict[str, Any] | None:
        """Return its part of the comparison's JSON, if it has one."""
        return None


def refit_of(estimator: Estimator, estimate: Estimate, options: Mapping[str, Any]) -> Refit:
    """Return the function that fits the form of this estimate to other readings."""
    return partial(_refit, estimator, estimate, options)


def _refit(estimator: Estimator, estimate: Estimate, options: Mapping[str, Any], readings: Readings, run: Run) -> Model:
    return estimator.refit(estimate, readings if estimator.takes_stress else replace(readings, stress={}), options, run)


def _fit_with_defaults(kind: str, context: StudyContext) -> Estimate | str:
    """Return the estimate of this kind, or the reason why it cannot be ranked with the earlier studies' entries."""
    estimator = estimator_for(kind)
    options: Mapping[str, Any] = checked(estimator.Options, {})
    estimate = estimator.fit(estimator.read(context.readings, {}, options), options, context.run)
    fit = estimate.model.fit
    if fit is None or not math.isfinite(fit.bic):
        return "its fit has no finite likelihood"
    for entry in (entry for study in context.earlier.values() for entry in study.entries):
        if entry.observations != fit.observations:
            return (
                f"its likelihood is of {fit.observations:,} observations, and the ranking's of {entry.observations:,}"
            )
    return estimate


def fit_or_reason(fit: Callable[..., T], *arguments: Any) -> T | str:
    """Return `fit(*arguments)`, or the reason why it failed, so that one candidate's failure stops no other."""
    try:
        return fit(*arguments)
    except InputError as error:
        return str(error).rstrip(".")
    except (ArithmeticError, ValueError) as error:
        return f"the fit failed ({error})"
