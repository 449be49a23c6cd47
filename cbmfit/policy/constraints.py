"""A plan's limits on risk: measuring them, steering a search by them, and making sure of them.

The two risks are the share of lives that end in failure and the share of time that the system is down.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import percent
from cbmfit.policy import costs
from cbmfit.policy.plan import Limits

T = TypeVar("T")
PRECISION = 0.01
"""Of a simulated risk, as a share of its limit."""
SAFE = 0.975
"""The share of a limit that a search may use, so that a fresh simulation keeps it too."""
PENALTY, ATTEMPTS = 3.0, 5
NO_AIMS = np.full(2, math.inf)


class NoPolicy(InputError):
    """No values of a policy keep the plan's limits."""


def ceilings(limits: Limits) -> Floats:
    return np.array([limits.failure_probability or math.inf, 1 - (limits.availability or -math.inf)])


def risks(tallies: Floats) -> tuple[Floats, Floats]:
    """And their standard errors, which are zero for a stack of one."""
    total = tallies.sum(axis=2)
    events = np.array([total[:, costs.CORRECTIVE] + total[:, costs.STRUCK], total[:, costs.DOWN]])
    bases = np.array([total[:, costs.PREVENTIVE] + total[:, costs.CORRECTIVE], total[:, costs.TIME]])
    sizes = np.maximum(bases.sum(axis=1), 1e-300)
    found, count = events.sum(axis=1) / sizes, len(tallies)
    scatter = np.sum((events - found[:, None] * bases) ** 2, axis=1) * count / max(count - 1, 1)
    return found, np.sqrt(scatter) / sizes * (count > 1)


def at_most(tallies: Floats) -> Floats:
    """What the risks are fairly sure not to exceed. A simulation that met no failure does not rule one out."""
    found, errors = risks(tallies)
    lives = tallies[:, [costs.PREVENTIVE, costs.CORRECTIVE]].sum()
    return np.maximum(found + 2 * errors, [3 / max(lives, 3) * (len(tallies) > 1), 0])


def imprecision(limits: Limits, tallies: Floats) -> float:
    """The error of the limited risks over what is wanted. One that is far over its limit needs no precision."""
    (found, errors), most = risks(tallies), ceilings(limits)
    errors = np.maximum(errors, (at_most(tallies) - found) / 2)
    return float(np.max(errors / (PRECISION * most) * (found - 2 * errors < 1.5 * most)))


def penalised(rate: float, found: Floats, aims: Floats) -> float:
    return rate + abs(rate) * PENALTY * float(np.log(np.maximum(found / aims, 1)).sum())


def broken(limits: Limits, found: Mapping[str, Any]) -> list[str]:
    """In words, from what `performance` says."""
    over = np.array([found["failure_probability"], 1 - found["availability"]]) > ceilings(limits) * (1 + 1e-9)
    failing = f"{percent(found['failure_probability'])} of lives end in failure"
    return [
        *[f"{failing}, against a limit of {percent(limits.failure_probability or 0)}"] * bool(over[0]),
        *[
            f"the system is up {percent(found['availability'])} of the time, against a least of "
            f"{percent(limits.availability or 0)}"
        ]
        * bool(over[1]),
    ]


def kept(limits: Limits, kind: str, attempt: Callable[[Floats], tuple[T, Floats]]) -> T:
    """`attempt(aims)` searches, and returns its find and `at_most` its risks. The aims fall until those hold."""
    most = ceilings(limits)
    aims, best = 0.96 * most, (math.inf, None, NO_AIMS)
    for _ in range(ATTEMPTS):
        found, worst = attempt(aims)
        if (share := float(np.max(worst / most))) <= SAFE:
            return found
        stuck = share > 1.5 and share > 0.9 * best[0]
        best = (share, found, worst) if share < best[0] else best  # type: ignore[assignment]
        if stuck:
            break
        aims = aims / np.clip(worst / most / 0.955, 1, 3)
    if best[0] <= 1 and best[1] is not None:
        return best[1]
    nearest = broken(limits, {"failure_probability": min(best[2][0], 1), "availability": 1 - best[2][1]})
    raise NoPolicy(
        f"No {kind} policy exists within the plan's limits. In the nearest that was found, {', and '.join(nearest)}. "
        "Loosen a limit, allow shorter intervals, or free a value that the plan fixes."
    )
