"""Fitting a proportional hazards model (PHM) to a life table, or to the states of monitored components."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, Self, TypeVar

from cbmfit.core.errors import InputError
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.base import Estimate
from cbmfit.estimators.hazard.components import HazardEstimates, HazardForm, estimate_hazards, within_scope
from cbmfit.estimators.hazard.discretisation import Discretisation
from cbmfit.estimators.hazard.mean_life import state_life_warnings
from cbmfit.estimators.hazard.start_stop import Covariate, start_stop_rows
from cbmfit.estimators.hazard.suspect_times import calendar_warning, far_time_warnings
from cbmfit.estimators.hazard.weibull import redundant
from cbmfit.estimators.record import validated_model
from cbmfit.models.base import Model, nested
from cbmfit.models.hazard.model import HazardModel

M = TypeVar("M", bound=Model, covariant=True)
ON_STATES = HazardForm(
    if_too_few="Use fewer --columns, --no-dependence, or --states 1 for age alone.",
    if_separated="Add lives, use more --states, or leave it out.",
)


@dataclass(frozen=True, eq=False)
class FittedHazard(HazardEstimates, Generic[M]):
    """A hazard model, with the rows that each component was fitted to."""

    model: M

    def with_warnings(self, warnings: Sequence[str]) -> Self:
        assert self.model.fit is not None
        record = self.model.fit.model_copy(update={"warnings": (*self.model.fit.warnings, *warnings)})
        return replace(self, model=self.model.model_copy(update={"fit": record}))


@dataclass(frozen=True, eq=False)
class HazardEstimate(Estimate):
    discretisation: Discretisation | None
    """The states and their Markov chains, or None for levels and for start-stop rows."""
    hazard: FittedHazard[Any] | None
    """The fitted hazard, or None for a model of states alone."""


def fit_start_stop(
    rows: StartStopRows, read_warnings: list[str], cox: bool | None, seed: int
) -> FittedHazard[HazardModel]:
    """Return the hazard of a life table, as a model with the one component `system`."""
    if reasons := redundant(rows):
        name, reason = next(iter(reasons.items()))
        raise InputError(f"The covariate '{name}' {reason}, so its effect cannot be told. Leave it out of --columns.")
    calendar = calendar_warning(rows)
    warnings = [calendar, *read_warnings] if calendar else read_warnings
    record = {"lives": rows.lives, "warnings": warnings, "seed": int(seed), "checksum": rows.checksum()}
    try:
        fitted = _add_hazards({"components": {"system": {}}, "fit": record}, {"system": rows}, cox, seed)
    except InputError as error:
        if calendar:
            raise InputError(f"{error} {calendar}") from None
        raise
    model = fitted.model
    assert model.fit is not None
    return fitted.with_warnings(far_time_warnings(rows, model.components["system"].shape, model.fit.log_likelihood))


def fit_hazard(discretisation: Discretisation, scope: str, cox: bool | None, seed: int) -> FittedHazard[HazardModel]:
    """Return the model of states with a hazard for each component, whose covariates one of the `SCOPES` chooses."""
    document = discretisation.model.model_dump(exclude={"kind"}, warnings=False)
    covariates = {life: Covariate(life.age, states.astype(float)) for life, states in discretisation.states.items()}
    components, warnings = start_stop_rows(discretisation.readings, covariates)
    for name, rows in components.items():
        components[name], unusable = within_scope(rows, name, scope)
        warnings += [
            f"The state of '{source}' {reason}, so its effect on '{name}' is set to 0. Choose --bands that its "
            "levels cross."
            for source, reason in unusable.items()
            if discretisation.model.components[source].thresholds
        ]
    document["fit"]["warnings"] = [*document["fit"]["warnings"], *warnings]
    fitted = _add_hazards(document, components, cox, seed)
    lives, *others = discretisation.readings.components.values()
    if others or any(life.repairs for life in lives):
        return fitted
    (rows,) = fitted.rows.values()
    return fitted.with_warnings(state_life_warnings(fitted.model, rows))


def _add_hazards(
    document: dict[str, Any], data: dict[str, StartStopRows], cox: bool | None, seed: int
) -> FittedHazard[HazardModel]:
    """Fit each component's hazard to its rows in `data`, add it to the model's `document`, and return the model."""
    estimates = estimate_hazards(data, document["fit"], ON_STATES, cox, seed)
    for name, values in estimates.values.items():
        document["components"][name] = nested(document["components"][name], values)
    return FittedHazard(**vars(estimates), model=validated_model(HazardModel, document))
