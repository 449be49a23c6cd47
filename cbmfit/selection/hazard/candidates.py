"""The candidates of the hazards' ranking: a hazard of each scope, on the states or on the filtered levels."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from cbmfit.core.errors import InputError
from cbmfit.estimators.hazard.components import SCOPES
from cbmfit.estimators.hazard.discretisation import Discretisation, StateOptions, fit_states
from cbmfit.estimators.hazard.fit import FittedHazard, fit_hazard
from cbmfit.estimators.hazard.level_estimator import check_enough_failures
from cbmfit.estimators.hazard.level_fit import default_interval, fit_level_hazard, with_checks
from cbmfit.estimators.hazard.wear import choose_wear, without_failures
from cbmfit.estimators.process.fit import process_model
from cbmfit.estimators.process.result import MleResult
from cbmfit.models.hazard.level_model import SCOPE_WORDS, LevelHazardModel
from cbmfit.models.hazard.model import HazardModel
from cbmfit.selection.base import StudyContext
from cbmfit.selection.ranking import Entry, Excluded

AnyHazard = FittedHazard[HazardModel | LevelHazardModel]
ON_STATES = {scope: f"hazard, {scope}" for scope in SCOPES}
ON_LEVELS = {scope: f"hazard, {SCOPE_WORDS[scope]}" for scope in SCOPES}
"""The label of each scope."""
MOST_WORK = 1e6
"""The readings times the components, beyond which hazards on levels are fitted only on request."""


@dataclass(eq=False)
class Candidates:
    """What came of the hazards on one kind of covariate."""

    fits: dict[str, AnyHazard] = field(default_factory=dict)
    """By scope, simplest first."""
    entries: list[Entry] = field(default_factory=list)
    excluded: list[Excluded] = field(default_factory=list)
    discretisation: Discretisation | None = None
    """The states, if those are the covariates."""
    wear: Mapping[str, MleResult] | None = None
    """The fit of each component's process, if the levels are."""

    def fit_each(self, labels: Mapping[str, str], fit: Callable[[str], AnyHazard], if_no_more: str) -> "Candidates":
        """Fit each scope in `labels`, and return the candidates. One that has no further coefficient is excluded."""
        for scope, label in labels.items():
            try:
                fitted = fit(scope)
                entry = Entry.of(fitted.model, label)
                if self.entries and entry.parameters == self.entries[-1].parameters:
                    raise InputError(if_no_more)
                self.fits[scope] = fitted
                self.entries.append(entry)
            except InputError as error:
                self.excluded.append(_excluded(label, error))
        return self


def state_candidates(context: StudyContext, options: StateOptions) -> Candidates:
    """Return the hazards on the states that these options give."""
    labels = _within_reach(context, ON_STATES)
    try:
        states = fit_states(context.readings, options, context.run, for_hazard=True)
    except InputError as error:
        if options.given:
            raise
        return Candidates(excluded=[_excluded(label, error) for label in labels.values()])

    def fit(scope: str) -> AnyHazard:
        return fit_hazard(states, scope, None, context.run.seed)

    return Candidates(discretisation=states).fit_each(
        labels, fit, "it adds no state that changes; give --states or --bands"
    )


def level_candidates(context: StudyContext) -> Candidates:
    """Return the hazards on the levels. Their wear is that of the study of processes, if there was one."""
    readings, run, labels = context.readings, context.run, _within_reach(context, ON_LEVELS)
    try:
        if readings.stress:
            raise InputError("a hazard on levels takes no --stress")
        check_enough_failures(readings)
        worn, processes = without_failures(readings), context.earlier.get("process")
        wear = processes.process_fits() if processes else choose_wear(worn, context.settings.variants, run)
        process, interval = process_model(wear, worn, run), default_interval(readings)
    except InputError as error:
        return Candidates(excluded=[_excluded(label, error) for label in labels.values()])

    def fit(scope: str) -> AnyHazard:
        return with_checks(fit_level_hazard(readings, process, interval, scope, None, run.seed), readings)

    return Candidates(wear=wear).fit_each(labels, fit, "it adds no level that changes")


def level_entries(context: StudyContext, on_states: Sequence[Entry]) -> list[Entry]:
    """Return the hazards on levels that can join a ranking of those on states at little cost. They are not checked."""
    readings, processes = context.readings, context.earlier.get("process")
    if not processes or readings.stress or readings.count * len(readings.components) > MOST_WORK:
        return []
    labels = _within_reach(context, {scope: ON_LEVELS[scope] for scope in SCOPES[1:]})

    def fit(scope: str) -> AnyHazard:
        return fit_level_hazard(readings, processes.model, default_interval(readings), scope, False, context.run.seed)

    entries = Candidates().fit_each(labels, fit, "it adds no level that changes").entries
    return [replace(entry, kind="hazard") for entry in entries if entry.observations == on_states[0].observations]


def _within_reach(context: StudyContext, labels: Mapping[str, str]) -> dict[str, str]:
    """Return the labels without that of cross effects, unless there are several components that may have them."""
    several = context.settings.dependence and len(context.readings.components) > 1
    return {scope: label for scope, label in labels.items() if several or scope != "interdependent"}


def _excluded(label: str, error: InputError) -> Excluded:
    return Excluded(label, "hazard", str(error).rstrip("."))
