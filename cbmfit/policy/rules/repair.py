"""Replace at an age or at a count of failures, whichever comes first, and when the system has failed."""

from cbmfit.core.compiled import compiled_inline
from cbmfit.core.readings import Floats
from cbmfit.policy.rules.state import FAILED, MEMORY, REPLACE, SEEN, WAKE

AGE, COUNT, IN_FULL = range(3)
"""`IN_FULL` says that the failure which reaches the count does its harm, and is paid for, before the replacement."""


@compiled_inline
def decide(values: Floats, desk: Floats, now: float) -> None:
    """Any call before the time to wake, but for the first, is for a failure."""
    old = now >= desk[WAKE, 0]
    desk[MEMORY, 0] += 1.0
    counted = desk[MEMORY, 0] >= values[COUNT, 0]
    if old or desk[SEEN, 0] == FAILED or (counted and not values[IN_FULL, 0]):
        desk[REPLACE, 0], desk[MEMORY, 0], desk[WAKE, 0] = desk[WAKE, 0] > 0.0, 0.0, now + values[AGE, 0]
    elif counted:
        desk[WAKE, 0] = now
