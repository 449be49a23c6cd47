"""Policies that are cheap because they leave a failed system down.

If a unit of time down costs less than one of running, with its inspections and replacements, then every stop lowers
the cost rate. The least cost is then that of never putting the system right, which is no maintenance policy.
"""

from dataclasses import replace

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.core.text import percent
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Performance

MOST_GAIN = 0.1
"""The share by which time down may lower a policy's cost rate, for that rate to be compared with others."""
LEAST_AVAILABILITY = 0.5
"""A policy with a lower availability is compared only if time down does not lower its cost rate at all."""


def running_cost(problem: Problem, performance: Performance) -> float:
    """Return the cost rate without the cost of time down."""
    return performance.cost_rate - problem.prices.downtime * (1 - performance.availability)


def gains_by_downtime(problem: Problem, performance: Performance) -> bool:
    """Return whether time down makes the cost rate much less than the cost per unit of running time."""
    rate, availability = performance.cost_rate, performance.availability
    allowed = MOST_GAIN if availability >= LEAST_AVAILABILITY else 0.0
    return bool(rate * availability < (1 - allowed) * running_cost(problem, performance))


def is_cheaper_down(problem: Problem, mean_lives: Floats) -> bool:
    """Return whether downtime costs less than the cheapest replacement of each component once in each life."""
    prices = problem.prices
    return bool(prices.downtime < np.sum(np.minimum(prices.preventive, prices.corrective) / mean_lives))


def with_costly_downtime(problem: Problem, floor: float) -> Problem:
    """Return the problem with downtime no cheaper than `floor`, a cost rate of running, so that stops gain little."""
    prices = problem.prices
    if prices.downtime >= floor:
        return problem
    duration = prices.duration * prices.downtime / floor  # The stop for a replacement keeps its cost.
    return replace(problem, prices=replace(prices, downtime=floor, duration=duration))


def warnings(problem: Problem, kind: str, performance: Performance, capped: bool, kept_running: bool) -> list[str]:
    """Return the warning, if cheap downtime decided a policy or flatters its cost."""
    cheap = f"downtime costs only {problem.prices.downtime:g}"
    if capped:
        text = (
            f"The {kind} policy has no best interval: as {cheap}, it is cheapest to leave a failed system down. The "
            "search stopped at about one life, and no saving is quoted."
        )
    elif gains_by_downtime(problem, performance):
        text = (
            f"This policy looks cheap because it leaves the system down {percent(1 - performance.availability)} of the "
            f"time, and {cheap}. So no saving is quoted."
        )
    elif kept_running:
        text = (
            f"Leaving the system down after a failure would cost less, as {cheap}. This is the best policy that keeps "
            "it running."
        )
    else:
        return []
    return [f"{text} Check that costs.downtime holds all that a stop costs."]
