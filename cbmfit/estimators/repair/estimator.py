"""The estimators of Kijima's imperfect repair and of the failure-interaction model."""

from dataclasses import dataclass, replace

from cbmfit.core.checks import levels_by_name
from cbmfit.core.errors import InputError
from cbmfit.core.readings import Readings
from cbmfit.core.run import Run
from cbmfit.estimators.base import Estimate, Estimator
from cbmfit.estimators.options import has_normal_noise
from cbmfit.estimators.repair.fit import fit_interaction, fit_kijima
from cbmfit.estimators.repair.options import InteractionOptions, KijimaOptions
from cbmfit.io.options import ReadOptions
from cbmfit.io.readings import Data, as_readings, read_readings
from cbmfit.models.repair.model import InteractionModel, KijimaModel


@dataclass(frozen=True, eq=False)
class RepairEstimate(Estimate):
    model: KijimaModel | InteractionModel
    readings: Readings


def _with_repairs(readings: Readings) -> Readings:
    """Return the readings, which must hold a repair log."""
    if readings.repairs is None:
        raise InputError(
            "This needs the failures of a component that is repaired. Give them with --events, under a name of its "
            "own in the column 'component', and give that name with --repairable."
        )
    return readings


class KijimaEstimator(Estimator):
    """Fits a repair log, which is the data themselves unless a table of events is given."""

    Options = KijimaOptions

    def read(self, data: Data | Readings, reading: ReadOptions, options: KijimaOptions) -> Readings:
        if isinstance(data, Readings) or reading.get("events") is not None:
            return as_readings(data, reading, or_log=True)
        return read_readings(data, 2, True, **reading)

    def fit(self, data: Readings, options: KijimaOptions, run: Run) -> RepairEstimate:
        if data.stress:
            raise InputError("--stress does not apply to a kijima fit.")
        readings = replace(_with_repairs(data), components={}, systems=())
        return RepairEstimate(fit_kijima(readings, options["type"], False, run.seed), readings)


class InteractionEstimator(Estimator):
    """Fits the wear of one component together with the failures of another that is repaired."""

    Options = InteractionOptions

    def fit(self, data: Readings, options: InteractionOptions, run: Run) -> RepairEstimate:
        readings = _with_repairs(data)
        levels = levels_by_name(tuple(readings.components), options["failure_level"])
        noise, level = has_normal_noise(options["noise"], self.kind), levels[0] if levels else None
        return RepairEstimate(fit_interaction(readings, options["type"], noise, level, run.seed), readings)
