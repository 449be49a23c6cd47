"""What the recursions share. Each gives, without simulation, the expected tally of one life or one interval."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats
from cbmfit.policy import costs
from cbmfit.policy.rules.rule import Records

SPARE_ON_ORDER = "it does not follow a system whose spare is on order"


class NoRecursion(Exception):
    """The message says why only simulation can evaluate this."""


def refuse_if_required(method: str, reason: NoRecursion | str) -> None:
    """Raise if the user asked for the recursion, which does not apply for this reason."""
    if method == "recursion":
        raise InputError(f"The recursion does not apply: {reason}. Use --method simulation.") from None


class Recursion(ABC):
    """The constructor and the methods raise `NoRecursion` for what they cannot evaluate."""

    quick: ClassVar[bool] = True
    """Whether it is exact, and too quick for threads to pay."""

    @abstractmethod
    def tally(self, values: Records) -> Floats:
        """Return the expected tally under a rule's values, as a stack of one."""

    def estimate(self, values: Records, fineness: float) -> Floats:
        """Return a tally that is accurate enough for a search."""
        return self.tally(values)


def common_interval(values: Records) -> float:
    """Return the interval that all components share, or raise `NoRecursion`."""
    intervals = values["interval"]
    if (intervals != intervals[0]).any():
        raise NoRecursion("the components have different intervals")
    return float(intervals[0])


def decision_tallies(inspect: Flags | bool, replace: Flags, failed: Flags, announced: bool) -> Floats:
    """Return the tally of each decision. The last axis of the flags is the component, and the others are kept."""
    together = replace.sum(axis=-1, keepdims=True) > 1
    tally = np.zeros((costs.ROWS, *replace.shape))
    tally[costs.INSPECTIONS] = inspect & ~(failed & announced)
    tally[costs.PREVENTIVE], tally[costs.CORRECTIVE] = replace & ~failed, replace & failed
    tally[costs.JOINT_PREVENTIVE] = together & replace & ~failed
    tally[costs.JOINT_CORRECTIVE] = together & replace & failed
    tally[costs.ALONE], tally[costs.JOINT, ..., :1] = replace & ~together, together
    return np.moveaxis(tally, 0, -2)
