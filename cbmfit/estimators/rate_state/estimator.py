"""The estimator of the rate-state model."""

from typing import Any

from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimate, Estimator
from cbmfit.estimators.options import has_normal_noise
from cbmfit.estimators.rate_state.fit import checked_priors, fit_rate_state
from cbmfit.estimators.rate_state.mle import RateStateSettings
from cbmfit.estimators.rate_state.options import RateStateOptions
from cbmfit.models.rate_state.model import RateStateModel


class RateStateEstimator(Estimator):
    Options = RateStateOptions

    def fit(self, data: Readings, options: RateStateOptions, run: Run) -> Estimate:
        priors = checked_priors(options["prior"] or {}, tuple(data.components))
        settings = RateStateSettings(options["step"], options["particles"], priors)
        noise, algorithm = has_normal_noise(options["noise"], self.kind), options["algorithm"] or "guided"
        return Estimate(fit_rate_state(data, noise, settings, algorithm, run))

    def options_of(self, model: RateStateModel) -> dict[str, Any]:
        return {"noise": any(part.noise_sd for part in model.components.values())}
