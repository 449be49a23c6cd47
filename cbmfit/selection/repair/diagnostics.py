"""A repair log against its fitted model: the residuals, and the mean cumulative number of failures.

The observed mean is Nelson's estimate, with the robust variance of Lawless and Nadeau.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cbmfit.core.readings import Floats, Readings
from cbmfit.core.repair_log import RepairLog
from cbmfit.estimators.repair.residuals import Residuals, residuals
from cbmfit.models.repair.model import RepairModel
from cbmfit.selection.ranking import Entry


@dataclass(frozen=True, eq=False)
class RepairDiagnostics:
    """The checks of a repair model against the log that it was fitted to."""

    readings: Readings
    model: RepairModel

    @property
    def log(self) -> RepairLog:
        assert self.readings.repairs is not None
        return self.readings.repairs

    @cached_property
    def residuals(self) -> Residuals:
        component = self.model.repairable_component()
        return residuals(self.log, component.type, dict(component))

    def expected_failures(self, ages: Floats) -> Floats:
        """Return the fitted hazard, integrated over all lives up to each age."""
        log, virtual, component = self.log, self.residuals.virtual_ages, self.model.repairable_component()
        shape, scale = component.shape, component.scale
        runs = (np.clip(age - log.ages + log.gaps, 0, log.gaps) for age in ages)
        return np.array([np.sum(((virtual + run) / scale) ** shape - (virtual / scale) ** shape) for run in runs])

    def mean_counts(self, ages: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the mean number of failures by these rising ages, its standard error, and the model's mean.

        The error is the robust one, or the Poisson one where that is larger, as it is with few lives.
        """
        log, lives = self.log, len(self.log.lengths)
        lengths, times = np.sort(log.lengths), log.ages[log.failed]
        cells, share = np.searchsorted(ages, times), 1 / np.maximum(lives - np.searchsorted(lengths, times), 1)
        mean, poisson = (np.cumsum(np.bincount(cells, weights, len(ages) + 1))[:-1] for weights in (share, share**2))
        life_of, by_time = np.repeat(np.arange(lives), np.diff(log.bounds))[log.failed], np.argsort(times)
        expected = np.append(0, np.cumsum(share[by_time] ** 2))
        robust = np.zeros(len(ages))
        at_risk_until, now = (np.searchsorted(times[by_time], limits, "right") for limits in (log.lengths, ages))
        for k, age in enumerate(ages):
            observed = np.bincount(life_of, share * (times <= age), lives)
            robust[k] = np.sum((observed - expected[np.minimum(at_risk_until, now[k])]) ** 2)
        hazard = np.diff(self.expected_failures(np.append(0, ages)))
        exposure = np.diff([np.minimum(lengths, age).sum() for age in (0, *ages)])
        fitted = np.cumsum(hazard * np.diff(ages, prepend=0) / np.maximum(exposure, 1e-300))
        return mean.astype(float), np.sqrt(np.maximum(robust, poisson)), fitted


def form_entries(model: RepairModel) -> list[Entry]:
    """Return an entry for each form that was tried in the fit of this model."""
    fit = model.fit
    assert fit is not None
    return [
        Entry(**dict(form), kind=model.kind, observations=fit.observations, approximate=fit.approximate)
        for form in fit.ranking
    ]
