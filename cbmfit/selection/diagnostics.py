"""The checks of the model that won, by component."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.process.fitter import Fitter, MleResult
from cbmfit.models.base import Model
from cbmfit.models.process.smoothing import smoothed_levels
from cbmfit.selection.lives import EndLevels, LifeCheck, check_lives, end_levels
from cbmfit.selection.rate_state.study import RateStateStudy
from cbmfit.selection.residuals import ResidualCheck, check_residuals


@dataclass(frozen=True, eq=False)
class Checks:
    """Of the best model, for one component."""

    levels: Callable[[], list[Floats]] | None
    """Gives the levels behind noisy readings, for each life of two readings or more."""
    residuals: ResidualCheck
    ends: EndLevels
    lives: LifeCheck | None

    def warnings(self, name: str) -> list[str]:
        found = []
        if faults := self.residuals.faults():
            found.append(
                f"Even the best model fits '{name}' badly: {' and '.join(faults)}. Its intervals are too narrow, and "
                "its costs are approximate."
            )
        if self.lives and (fault := self.lives.fault()):
            found.append(f"The simulated lives of '{name}' {fault}. A policy from this model can be far from the best.")
        return found

    def to_dict(self) -> dict[str, Any]:
        document: dict[str, Any] = {
            "ks_statistic": self.residuals.ks_statistic,
            "ks_p_value": self.residuals.ks_p_value,
            "autocorrelation": float(self.residuals.autocorrelation[0]),
            "ljung_box_p_value": self.residuals.ljung_box_p_value,
            "end_levels": asdict(self.ends),
        }
        if self.lives:
            simulated = dict(zip(("lower", "median", "upper"), self.lives.quantiles(), strict=True))
            document["simulated_life"] = {"level": self.lives.level, **simulated}
        return document


def process_checks(
    model: Model, maximum: MleResult, fitter: Fitter, failure_levels: Mapping[str, float], seed: int
) -> Checks:
    name, noisy = fitter.name, fitter.backward_steps > 0
    ends = end_levels(fitter.lives, noisy)
    levels = [failure_levels.get(name, ends.median), ends.median, (ends.median + model.components[name].start) / 2]
    smooth = partial(smoothed_levels, maximum.likelihood, maximum.parameters) if maximum.variant.noise else None
    residuals = check_residuals(maximum.likelihood, maximum.parameters)
    return Checks(smooth, residuals, ends, check_lives(model, name, fitter.lives, noisy, levels, seed))


def coupled_checks(dependence: RateStateStudy, index: int, seed: int) -> Checks:
    """Lives are compared only if all components were new together, and at a level that nearly all reach.

    A record that ends when another component fails was about to rise steeply, so it was not stopped at random.
    """
    fit = dependence.fit
    each, sign = fit.components[index], fit.signs[index]
    fitter, renewed = fit.fitters[each.name], ~np.isnan(fit.timeline.time_steps.renewal)
    paths = [dependence.trace.mean[rows, index] for rows in fit.timeline.rows[index] if len(rows) > 1]
    reached = np.quantile([path.max() for path in paths], 0.1, method="lower")
    levels = [float(sign * (0.95 * reached + 0.05 * fit.starts[index]))] * bool((renewed == renewed[:, :1]).all())
    return Checks(
        None if each.exact else lambda: [sign * path for path in paths],
        check_residuals(*each.likelihood(each.point)),
        end_levels(fitter.lives, fitter.backward_steps > 0),
        check_lives(dependence.coupled, each.name, fitter.lives, fitter.backward_steps > 0, levels, seed),
    )
