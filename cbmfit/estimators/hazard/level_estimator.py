"""The estimator of a proportional hazards model (PHM) on the filtered levels: first the wear, and then the hazard."""

from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimator
from cbmfit.estimators.hazard.components import check_failures
from cbmfit.estimators.hazard.fit import FittedHazard, HazardEstimate
from cbmfit.estimators.hazard.level_fit import default_interval, fit_level_hazard, with_checks
from cbmfit.estimators.hazard.options import LevelHazardOptions
from cbmfit.estimators.hazard.pairs import usual_interval
from cbmfit.estimators.hazard.wear import choose_wear, without_failures
from cbmfit.estimators.process.fit import make_fitters, process_model
from cbmfit.estimators.process.options import fixed_variants
from cbmfit.estimators.process.result import MleResult
from cbmfit.estimators.process.warm_start import refit_from
from cbmfit.models.hazard.level_model import LevelHazardModel


@dataclass(frozen=True, eq=False)
class LevelHazardEstimate(HazardEstimate):
    hazard: FittedHazard[LevelHazardModel]
    wear: Mapping[str, MleResult]
    """The fit of each component's process."""


def check_enough_failures(readings: Readings) -> None:
    """Refuse readings with too few failures for a hazard, before the wear is fitted."""
    check_failures(max(sum(len(life.failure_ages) for life in lives) for lives in readings.components.values()))


class LevelHazardEstimator(Estimator):
    """Fits a process to each component, and a Weibull proportional hazards model to their filtered levels."""

    Options = LevelHazardOptions
    without_tests = MappingProxyType({"cox": False})

    def fit(self, data: Readings, options: LevelHazardOptions, run: Run) -> LevelHazardEstimate:
        if options["covariates"] == "states":
            raise InputError(f"The covariates of a {self.kind} model are levels. For states, fit a hazard model.")
        check_enough_failures(data)
        wear = choose_wear(without_failures(data), fixed_variants(options), run)
        if options["step"] and options["step"] < (gap := usual_interval(data)) / 2:
            raise InputError(
                f"--step is how often the hazard reads the level, and these readings come about every {gap:g}. Give "
                "that or more."
            )
        interval = float(options["step"] or default_interval(data))
        scope = "interdependent" if options["dependence"] else "independent"
        hazard = with_checks(_fit_hazard(data, wear, interval, scope, options["cox"], run), data)
        return LevelHazardEstimate(hazard.model, None, hazard, wear)

    def refit(
        self, estimate: LevelHazardEstimate, readings: Readings, options: LevelHazardOptions, run: Run
    ) -> LevelHazardModel:
        """Return the model of the same variants, scope and interval. Its search starts at the earlier wear."""
        fitters = make_fitters(without_failures(readings))
        wear = {name: refit_from(fitter, estimate.wear[name]) for name, fitter in fitters.items()}
        model = estimate.hazard.model
        return _fit_hazard(readings, wear, model.interval, model.scope(), False, run).model


def _fit_hazard(
    readings: Readings, wear: Mapping[str, MleResult], interval: float, scope: str, cox: bool | None, run: Run
) -> FittedHazard[LevelHazardModel]:
    process = process_model(wear, without_failures(readings), run)
    return fit_level_hazard(readings, process, interval, scope, cox, run.seed)
