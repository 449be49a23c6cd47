"""Every kind of model that a file can hold. A new kind is registered here."""

from cbmfit.models.base import Model
from cbmfit.models.process import PROCESSES

KINDS: dict[str, type[Model]] = {**PROCESSES}
