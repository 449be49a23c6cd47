"""Where to start the search when components have inspection intervals of their own.

Intervals in a simple ratio bring visits together, which saves set-ups. Such an optimum is a spike that no descent would
find or stay on, so each promising ratio is searched as a space of its own.
"""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.search.objective import Stage
from cbmfit.policy.search.space import Space

OWN, OTHERS = (0.25, 0.5, 0.7, 1.4, 2, 4, 8), (1 / 3, 1 / 2, 2 / 3, 1, 3 / 2, 2, 3)
MOST_RATIOS = 3


def hopped(stage: Stage, point: Floats) -> Floats:
    """Each interval in turn at its best among far-off values and simple ratios to the others, its levels tuned."""
    space = stage.space
    for j in space.times:
        variable, intervals = space.variables[j], space.values(point)["interval"]
        levels = [k for k, each in enumerate(space.variables) if each.measure == "level" and each.overlaps(variable)]
        others = {value for i, value in enumerate(intervals) if i not in variable.components and value < math.inf}
        values = [variable.value(point[j]) * ratio for ratio in OWN] + [a * b for a, b in product(others, OTHERS)]
        trials = np.tile(point, (len(values), 1))
        trials[:, j] = np.clip([variable.position(value) for value in values], 0, 1)
        nearest = trials[np.argsort(stage.all(list(trials)), kind="stable")[:3]]
        point = stage.best([stage.compass(each, levels, 0.06, 0.025, most=4) for each in (point, *nearest)])
    return point


def in_ratios(space: Space, point: Floats) -> Iterator[tuple[Space, Floats]]:
    """Spaces whose intervals are whole multiples of one, near those of this point, and where to start in each."""
    intervals = np.array([space.variables[j].value(point[j]) for j in space.times])
    near = [(parts * intervals / intervals.min()).round(6) for parts in (1, 2)]
    found = {
        tuple(m // math.gcd(*m)) for own in near for way in (np.floor, np.ceil, np.rint) for m in [way(own).astype(int)]
    }

    def strain(multiples: tuple[int, ...]) -> float:
        return float(np.std(np.log(intervals / multiples)) + 0.05 * math.log(min(multiples)))

    for multiples in sorted(sorted(found - {(1,) * len(intervals)}), key=strain)[:MOST_RATIOS]:
        locked = space.locked(multiples)
        yield locked, locked.point(space.values(point), math.exp(np.mean(np.log(intervals / multiples))))


def unwatched(space: Space, point: Floats) -> Iterator[tuple[Space, Floats]]:
    """Spaces in which only the shortest-lived components are inspected, and the rest are replaced with them."""
    lives = [space.mean_lives[list(space.variables[j].components)].min() for j in space.times]
    for watched in sorted({1, len(lives) - 1}) if RULES[space.kind].may_skip else ():
        locked = space.locked([1 if place < watched else math.inf for place in np.argsort(np.argsort(lives))])
        yield locked, locked.point(space.values(point), float(space.values(point)["interval"].min()))
