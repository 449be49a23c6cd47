"""The estimators of Markov state models, and of proportional hazards models from readings or start-stop rows."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

from cbmfit.core.checks import levels_by_name
from cbmfit.core.options import declared
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.core.start_stop import StartStopRows
from cbmfit.estimators.base import Estimator
from cbmfit.estimators.hazard.discretisation import Discretisation, StateOptions, fit_states
from cbmfit.estimators.hazard.fit import HazardEstimate, fit_hazard, fit_start_stop
from cbmfit.estimators.hazard.level_estimator import LevelHazardEstimator
from cbmfit.estimators.hazard.options import START_STOP, BandOptions, HazardOptions, StartStopOptions, StatesOptions
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data
from cbmfit.io.start_stop import read_start_stop
from cbmfit.models.hazard.model import HazardModel


def state_options(options: BandOptions) -> StateOptions:
    """Return the settings of `fit_states` that these checked options ask for."""
    return StateOptions(options["bands"], options["states"], options["monotone"], options["age_bands"])


def _discretise(readings: Readings, options: StatesOptions, run: Run, for_hazard: bool) -> Discretisation:
    names = tuple(readings.components)
    stated = levels_by_name(names, options["failure_level"], readings.failed_components)
    levels = dict(zip(names, stated or (), strict=False))
    settings = replace(state_options(options), interval=options["step"], failure_levels=levels)
    return fit_states(readings, settings, run, for_hazard)


class StatesEstimator(Estimator):
    """Cuts the levels into states, and fits their transitions."""

    Options = StatesOptions

    def fit(self, data: Readings, options: StatesOptions, run: Run) -> HazardEstimate:
        discretisation = _discretise(data, options, run, for_hazard=False)
        return HazardEstimate(discretisation.model, discretisation, None)


class HazardEstimator(Estimator):
    """Fits a Weibull proportional hazards model whose covariates are the states."""

    Options = HazardOptions
    without_tests = MappingProxyType({"cox": False})

    def form_for(self, keywords: Mapping[str, Any]) -> Estimator:
        if keywords.get("event") is not None:
            return StartStopEstimator(self.kind, START_STOP)
        if declared(HazardOptions)["covariates"].checked(keywords.get("covariates")) == "levels":
            return LevelHazardEstimator("level-hazard")
        return self

    def fit(self, data: Readings, options: HazardOptions, run: Run) -> HazardEstimate:
        discretisation = _discretise(data, options, run, for_hazard=True)
        scope = "interdependent" if options["dependence"] else "independent"
        hazard = fit_hazard(discretisation, scope, options["cox"], run.seed)
        return HazardEstimate(hazard.model, discretisation, hazard)

    def options_of(self, model: HazardModel) -> dict[str, Any]:
        if (scope := model.hazards().scope()) == "age alone":
            return {"states": 1, "bands": None}
        return {"dependence": scope == "interdependent"}


class LifeTable(NamedTuple):
    rows: StartStopRows
    notes: list[str]
    warnings: list[str]


class StartStopEstimator(Estimator):
    """Fits a Weibull proportional hazards model to a life table or start-stop rows."""

    Options = StartStopOptions

    def read(self, data: Data | Readings, reading: ReadOptions, options: StartStopOptions) -> LifeTable:
        others: dict[str, Any] = dict(reading)
        rows, messages = read_start_stop(data, others.pop("event"), options["start"], others, options["count"])
        return LifeTable(rows, messages.notes, messages.warnings)

    def fit(self, data: LifeTable, options: StartStopOptions, run: Run) -> HazardEstimate:
        hazard = fit_start_stop(data.rows, data.warnings, options["cox"], run.seed)
        return HazardEstimate(hazard.model, None, hazard)
