"""What a model may ask of the simulator, judged before any of it is run.

The simulator stops at a count of steps, but each stream must hold a few whole lives, and no interval is cut short.
"""

import math

from cbmfit.core.errors import InputError
from cbmfit.models.dynamics import Dynamics

MOST_INSPECTIONS_A_LIFE, MOST_LIVES_AN_INTERVAL = 100_000, 1000
MOST_WORK_A_LIFE, MOST_WORK_AN_INTERVAL = 5e4, 5e5
"""In component steps, for a model that is run step by step or jump by jump."""


def check_lives(dynamics: Dynamics) -> None:
    """Raise if the lives are too unequal, or hold too many steps or jumps, to be simulated."""
    lives, count = dynamics.typical_lives, len(dynamics.names)
    longest, shortest = dynamics.names[lives.argmax()], dynamics.names[lives.argmin()]
    if lives.max() > MOST_INSPECTIONS_A_LIFE * lives.min():
        raise InputError(
            f"A life of '{longest}' lasts about {lives.max():.3g}, over {MOST_INSPECTIONS_A_LIFE:,} times that of "
            f"'{shortest}', so the two cannot be costed together. Check their failure levels, or leave '{longest}' out."
        )
    if (excess := count * dynamics.work * lives.max() / MOST_WORK_A_LIFE) > 1:
        moves = lives.max() / dynamics.step if dynamics.step else lives.max() * dynamics.jump_rate
        raise InputError(
            f"A life of '{longest}' holds about {moves:,.0f} {'steps' if dynamics.step else 'jumps'} of the model, and "
            f"a policy can be costed for {moves / excess:,.0f} at most. Check its failure level, or {dynamics.remedy}."
        )


def time_range(dynamics: Dynamics) -> tuple[float, float]:
    """Return the shortest and the longest interval or lead time that can be simulated."""
    life, work = float(dynamics.typical_lives.max()), len(dynamics.names) * dynamics.work
    affordable = MOST_WORK_AN_INTERVAL / work if work else math.inf
    return life / MOST_INSPECTIONS_A_LIFE, min(life * MOST_LIVES_AN_INTERVAL, affordable)
