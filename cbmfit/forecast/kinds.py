"""Which `Source` forecasts each kind of model. A new kind is registered here."""

from collections.abc import Sequence

from cbmfit.errors import InputError
from cbmfit.forecast.coupled import Coupled
from cbmfit.forecast.processes import Processes
from cbmfit.forecast.repaired import Repaired
from cbmfit.forecast.sources import Source
from cbmfit.forecast.states import Banded
from cbmfit.models.base import Model
from cbmfit.models.joint.base import JointModel
from cbmfit.models.process import ProcessModel
from cbmfit.models.rate_state import RateStateModel
from cbmfit.models.repair.kijima import RepairModel
from cbmfit.models.states import StateModel

SOURCES: dict[type, type[Source]] = {
    ProcessModel: Processes,
    JointModel: Processes,
    RateStateModel: Coupled,
    StateModel: Banded,
    RepairModel: Repaired,
}


def source_for(model: Model, levels: Sequence[float]) -> Source:
    for family, source in SOURCES.items():
        if isinstance(model, family):
            return source(model, levels)
    raise InputError(f"A {model.kind} model has no forecasts.")
