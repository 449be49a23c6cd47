"""Policies that are cheap because they leave a failed system down.

If a unit of time down costs less than one of running, with its inspections and replacements, then every stop lowers
the cost rate. The least cost is then that of never putting the system right, which is no maintenance policy.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.policy.problem import Problem

MOST_GAIN = 0.1
"""The share by which time down may lower a policy's cost rate, for that rate to be compared with others."""
LEAST_AVAILABILITY = 0.5
"""Below this, a policy may gain nothing at all by it."""


def gains_by_downtime(problem: Problem, found: Mapping[str, Any]) -> bool:
    """Return whether time down makes the cost rate in `found` much less than the cost per unit of running time."""
    rate, availability = found["cost_rate"], found["availability"]
    running_cost = rate - problem.prices.downtime * (1 - availability)
    allowed = MOST_GAIN if availability >= LEAST_AVAILABILITY else 0.0
    return bool(rate * availability < (1 - allowed) * running_cost)


def is_cheaper_down(problem: Problem, mean_lives: Floats) -> bool:
    """Return whether downtime costs less than the cheapest replacement of each component once in each life."""
    prices = problem.prices
    return bool(prices.downtime < np.sum(np.minimum(prices.preventive, prices.corrective) / mean_lives))


def with_costly_downtime(problem: Problem, mean_lives: Floats) -> Problem:
    """Return the setting with downtime no cheaper than running to failure, so that a search gains little by it."""
    prices = problem.prices
    floor = float(np.sum(np.maximum(prices.preventive, prices.corrective) / mean_lives))
    if prices.downtime >= floor:
        return problem
    duration = prices.duration * prices.downtime / floor  # The stop for a replacement keeps its cost.
    return replace(problem, prices=replace(prices, downtime=floor, duration=duration))
