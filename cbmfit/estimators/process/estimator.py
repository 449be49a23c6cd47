"""The estimator of the gamma, Wiener and inverse Gaussian processes: maximum likelihood for each component."""

from collections.abc import Mapping
from dataclasses import dataclass

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimate, Estimator
from cbmfit.estimators.process.fit import fit_components, make_fitters, process_model
from cbmfit.estimators.process.options import ProcessOptions, fixed_variants
from cbmfit.estimators.process.result import MleResult
from cbmfit.estimators.process.warm_start import refit_from
from cbmfit.models.base import Model
from cbmfit.models.process.model import Variant


@dataclass(frozen=True, eq=False)
class ProcessEstimate(Estimate):
    fits: Mapping[str, MleResult]
    """By component."""


class ProcessEstimator(Estimator):
    """Fits a process of one kind to each component alone."""

    Options = ProcessOptions
    takes_stress = always_independent = True

    def fit(self, data: Readings, options: ProcessOptions, run: Run) -> ProcessEstimate:
        fixed, effect = fixed_variants(options), options["stress_effect"]
        if effect != "auto" and not data.stress:
            raise InputError("--stress-effect needs a --stress.")
        variant = Variant(**{name: bool(value) for name, value in fixed.items()})
        fits = fit_components(self.kind, data, variant, fixed["noise"] is None, run.jobs, effect)
        return ProcessEstimate(process_model(fits, data, run), fits)

    def refit(self, estimate: ProcessEstimate, readings: Readings, options: ProcessOptions, run: Run) -> Model:
        """Return the model that a search finds when it starts at the earlier estimate."""
        fits = {name: refit_from(fitter, estimate.fits[name]) for name, fitter in make_fitters(readings).items()}
        return process_model(fits, readings, run)
