"""Every kind of model that a file can hold. A new kind is registered here."""

from cbmfit.models.base import Model
from cbmfit.models.joint.copula import CopulaModel
from cbmfit.models.joint.levy import LevyModel
from cbmfit.models.process import PROCESSES
from cbmfit.models.rate_state import RateStateModel
from cbmfit.models.repair.kijima import InteractionModel, KijimaModel
from cbmfit.models.states import HazardModel, StatesModel

KINDS: dict[str, type[Model]] = {
    **PROCESSES,
    "rate-state": RateStateModel,
    "copula": CopulaModel,
    "levy-gamma": LevyModel,
    "states": StatesModel,
    "hazard": HazardModel,
    "kijima": KijimaModel,
    "failure-interaction": InteractionModel,
}
