"""The plan's limits on risk: how the risks are estimated, and how a search is penalised for exceeding them.

The two risks are the share of lives that end in failure and the share of time that the system is down. An array of
risks, ceilings or targets holds them in that order.
"""

import math

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import percent
from cbmfit.policy import costs
from cbmfit.policy.plan import Limits

PRECISION = 0.01
"""The standard error wanted of a simulated risk, as a share of its limit."""
PENALTY = 3.0
"""The share of the cost rate that a search adds for each unit of log(risk / target)."""
NO_TARGETS = np.full(2, math.inf)


class NoPolicy(InputError):
    """No values of a policy keep the plan's limits."""


def ceilings(limits: Limits) -> Floats:
    """Return the highest risks that the limits allow."""
    return np.array([limits.failure_probability or math.inf, 1 - (limits.availability or -math.inf)])


def _ratio_estimates(tallies: Floats) -> tuple[Floats, Floats]:
    """Return the risks and their standard errors. Those are zero for a recursion, whose stack holds one tally."""
    total, count = tallies.sum(axis=2), len(tallies)
    events = np.array([total[:, costs.CORRECTIVE] + total[:, costs.REPAIRED], total[:, costs.DOWN]])
    bases = np.array([total[:, costs.PREVENTIVE] + total[:, costs.CORRECTIVE], total[:, costs.TIME]])
    sizes = np.maximum(bases.sum(axis=1), 1e-300)
    estimates = events.sum(axis=1) / sizes
    if count == 1:
        return estimates, np.zeros(2)
    scatter = np.sum((events - estimates[:, None] * bases) ** 2, axis=1) * count / (count - 1)
    return estimates, np.sqrt(scatter) / sizes


def risks(tallies: Floats) -> Floats:
    """Return the estimates of the two risks."""
    return _ratio_estimates(tallies)[0]


def upper_bounds(tallies: Floats) -> Floats:
    """Return the risks plus two standard errors. A simulation that met few failures or none gets the rule of three."""
    estimates, errors = _ratio_estimates(tallies)
    lives = tallies[:, [costs.PREVENTIVE, costs.CORRECTIVE]].sum()
    rule_of_three = 3 / max(lives, 3) if len(tallies) > 1 else 0.0
    return np.maximum(estimates + 2 * errors, [rule_of_three, 0])


def imprecision(limits: Limits, tallies: Floats) -> float:
    """Return the error of the limited risks over what is wanted. One that is far over its limit needs no precision."""
    (estimates, errors), most = _ratio_estimates(tallies), ceilings(limits)
    errors = np.maximum(errors, (upper_bounds(tallies) - estimates) / 2)
    return float(np.max(errors / (PRECISION * most), where=estimates - 2 * errors < 1.5 * most, initial=0.0))


def penalised(rate: float, tallies: Floats, targets: Floats) -> float:
    """Return the cost rate, raised in proportion to the log of each risk's excess over its target."""
    return rate + abs(rate) * PENALTY * float(np.log(np.maximum(risks(tallies) / targets, 1)).sum())


def violations(limits: Limits, failure_probability: float, availability: float) -> str:
    """Return in words the limits that these figures break, or an empty text."""
    most_failing, most_down = ceilings(limits) * (1 + 1e-9)
    phrases = []
    if failure_probability > most_failing:
        limit = percent(limits.failure_probability or 0)
        phrases.append(f"{percent(failure_probability)} of lives end in failure, against a limit of {limit}")
    if 1 - availability > most_down:
        limit = percent(limits.availability or 0)
        phrases.append(f"the system is up {percent(availability)} of the time, against a minimum of {limit}")
    return ", and ".join(phrases)
