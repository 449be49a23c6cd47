"""What a search is expected to take, in component steps, and the refusal of one that would take too long."""

from collections.abc import Sequence

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.policy.evaluate.evaluator import Evaluator
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.space import Space

MOST_SEARCH_WORK, MOST_TOTAL_WORK = 3e9, 1.5e10
"""The most work of one search, and of all those in a ranking or a sensitivity analysis."""
GRID_WORK = 1e7
"""The work that takes as long as a search on the grid, for each value."""


def search_work(evaluator: Evaluator, space: Space) -> float:
    """Return the work of a search, from the average counts of candidates and lives, to a factor of about two."""
    free, timed = len(space.variables), len(space.times)
    if evaluator.recursion or not free:
        return 0.0 if evaluator.quick else GRID_WORK * free
    candidates = (450 if 0 < timed < free else 100) * free * (1 + len(space.possible) / 80) + 7 * timed**2
    steps = len(space.mean_lives) * (1 + _visits(space) + space.mean_lives.max() * space.problem.dynamics.work)
    return float(candidates * max(min(2000 * steps, 1e6), 200 * steps))


def _visits(space: Space) -> float:
    """Return the visits in the longest life, at the intervals around which the search will spend its time."""
    usual = space.mean_lives.min() / (2 if RULES[space.kind].scheduled else 8)
    intervals = [np.clip(usual, space.variables[j].low, space.variables[j].high) for j in space.times]
    return float(space.mean_lives.max() / np.nanmin([*intervals, *space.fixed["interval"]]))


def check_search(evaluator: Evaluator, space: Space) -> None:
    """Refuse a search that would take too long, and name the likeliest cause."""
    if (excess := search_work(evaluator, space) / MOST_SEARCH_WORK) <= 1:
        return
    dynamics, lives, visits = space.problem.dynamics, space.mean_lives, _visits(space)
    longest = dynamics.names[lives.argmax()]
    if lives.max() * dynamics.work > max(visits, 100):
        cause = f"A life of '{longest}' holds so many steps of the model: check its failure level, or {dynamics.remedy}"
    elif lives.max() > 20 * lives.min():
        cause = f"'{longest}' lasts {lives.max() / lives.min():,.0f} times as long as another component: leave it out"
    elif visits > 100:
        cause = f"A life holds about {visits:,.0f} inspections: give a longer interval"
    else:
        cause = (
            f"It has {len(space.variables)} values to find for {len(lives)} components: keep some equal with "
            "policy.shared, give some under [policy], or take fewer components at a time"
        )
    raise InputError(
        f"The search of the {space.kind} policy would take {excess:.2g} times the limit on simulated work. {cause}."
    )


def check_total_work(works: Sequence[float], remedy: str) -> None:
    """Refuse searches that take too long together. One that is too long alone is refused alone, and costs nothing."""
    if (excess := sum(work for work in works if work <= MOST_SEARCH_WORK) / MOST_TOTAL_WORK) > 1:
        raise InputError(
            f"These {len(works)} searches would take {excess:.2g} times the limit on simulated work, which allows "
            f"about {int(len(works) / excess)} of them. {remedy}."
        )
