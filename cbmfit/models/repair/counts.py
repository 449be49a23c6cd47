"""The distribution of a Kijima component's failure times, by recursion on a grid of times and virtual ages.

After a repair to the virtual age v, the run to the next failure outlasts x with the probability

    exp((v / scale) ** shape - ((v + x) / scale) ** shape).

The probability of that failure is shared between the two nearest nodes so that its mean time is kept. That needs only
the mean of the survival function over each cell, which is finite even where the hazard is not. Summed over the nodes up
to a cell, the probabilities are the mean of the distribution function over that cell, with an error of second order.
Under type 1 the time of a failure gives the virtual age. Under type 2 the virtual age has nodes of its own.
"""

import math

import numpy as np
from scipy.special import gammaln

from cbmfit.core.compiled import compiled, compiled_no_inline
from cbmfit.core.readings import Floats
from cbmfit.models.repair.simulation import RepairableSystem

NEGLIGIBLE = 1e-14


def has_bounded_age(system: RepairableSystem) -> bool:
    """Return whether the virtual age stays bounded, however many repairs there are."""
    return system.factor == 0 or (system.type == 2 and system.factor < 1)


def long_run_failure_rate(system: RepairableSystem) -> float:
    """Return the long-run rate of failures, if the component is repaired for ever.

    Under type 2 the cumulative hazard at a failure is the sum of q**j times unit exponentials, with q the age factor
    to the power of the shape. Its moments are known in closed form.
    """
    if not has_bounded_age(system):
        return math.inf if system.shape > 1 else 0.0 if system.shape < 1 else 1 / system.scale
    q, power = system.factor**system.shape, 1 / system.shape
    if q > 1 - 1e-5:
        log_moment = -power * math.log1p(-q)
    else:
        j = np.arange(1, 2 - 40 / math.log(max(q, 1e-9)))
        log_moment = gammaln(1 + power) + np.sum(np.log1p(-(q ** (j + power))) - np.log1p(-(q**j)))
    return math.exp(-log_moment) / ((1 - system.factor) * system.scale)


def age_nodes(system: RepairableSystem, cells: int) -> int:
    """Return the number of nodes that the virtual age needs, beside this many cells of time."""
    return cells // 6 + 1 if has_bounded_age(system) and system.factor else 1


def failure_probabilities(system: RepairableSystem, times: Floats, classes: int) -> Floats:
    """Return the probability that failure k + 1 comes at each time but the last, after k that were not lethal.

    It has a column for each k below `classes`. With no classes, one column holds all failures.
    """
    count, shape, nodes = age_nodes(system, len(times) - 1), system.shape, times / system.scale
    oldest = system.factor * nodes
    if count > 1:
        mean = 1 / max(1 - system.factor**shape, 1e-12)
        oldest = np.minimum(oldest, system.factor * (mean + 4 * math.sqrt(mean) + 14) ** (1 / shape))
    # The hazard changes fastest near an age of zero if it falls, and near the oldest if it rises steeply.
    shares = 1 - np.linspace(1, 0, count) ** min(max(system.factor * shape / 2, 1), 4) if count > 1 else np.ones(1)
    shares **= max(1.5 / shape, 1)
    failures = np.zeros((len(times) - 1, max(classes, 1)))
    _recurse(system, nodes, oldest, shares, int(classes > 0), failures)
    return failures


@compiled_no_inline
def _mean_survival(age: float, first: float, last: float, shape: float) -> float:
    """Return the mean survival probability over runs from `first` to `last`, by Gauss's three-point rule.

    The component has this virtual age, and a scale of 1.
    """
    before, total, x = math.pow(age, shape), 0.0, first
    young = max(math.pow(1e-6, 1.0 / shape), 1e-7 * min(last, 1.0)) if age + first < 0.9 * (age + last) else 0.0
    while x < last:
        u = age + x
        step = young if u < young else min(u * min(0.6, 1.2 / shape), math.pow(u, 1.0 - shape) / shape)
        step, alive = min(step, last - x), 0.0
        for node in range(3):
            at = x + step * (0.5 + (node - 1) * 0.3872983346207417)
            if before > 1e4:
                hazard = before * math.expm1(shape * math.log1p(at / age))
            else:
                hazard = math.pow(age + at, shape) - before
            alive = math.exp(-hazard)
            total += step * alive * (8.0 if node == 1 else 5.0) / 18.0
        if alive < NEGLIGIBLE or step == last - x:
            break
        x += step
    return total / (last - first)


@compiled
def _recurse(
    system: RepairableSystem, times: Floats, oldest: Floats, shares: Floats, counted: int, failures: Floats
) -> None:
    """Fill `failures`, in the order of time. The virtual ages at time i are `oldest[i] * shares`.

    `waiting` holds the probability of each time of the last failure, virtual age after it, and number of failures so
    far. `counted` is 1 if that number is kept, or else 0. A failure that falls on the node of the one before can only
    lower the virtual age, so those are taken from old to young.
    """
    cells, count, not_lethal = len(failures), len(shares), 1 - system.lethal
    waiting, masses = np.zeros((cells, count, failures.shape[1] + counted)), np.empty(len(times))
    waiting[0, 0, 0] = 1.0
    for i in range(cells):
        for level in range(count - 1, -1, -1):
            here, age, low, high = waiting[i, level], oldest[i] * shares[level], 0, failures.shape[1]
            while low < high and here[low] < NEGLIGIBLE:
                low += 1
            alive, end = 1.0, i
            while low < high and end < cells and alive > NEGLIGIBLE:
                mean = _mean_survival(age, times[end] - times[i], times[end + 1] - times[i], system.shape)
                masses[end], alive, end = alive - mean, mean, end + 1
            below = 0
            for j in range(i, end):
                up, mass = 0.0, masses[j]
                if count > 1 and j:
                    share = min(system.factor * (age + times[j] - times[i]) / oldest[j], 1.0)
                    while below > 0 and shares[below] > share:
                        below -= 1
                    while below < count - 2 and shares[below + 1] < share:
                        below += 1
                    up = (share - shares[below]) / (shares[below + 1] - shares[below])
                above = min(below + 1, count - 1)
                lower, upper = not_lethal * mass * (1.0 - up), not_lethal * mass * up
                if j == i:  # What comes back to this very node goes round again.
                    back = 0.0
                    if below == level:
                        back, lower = lower, 0.0
                    if above == level:
                        back, upper = back + upper, 0.0
                    if counted:
                        for k in range(low, high):
                            here[k + 1] += back * here[k]
                    else:
                        here[0] /= max(1.0 - back, 1e-15)
                    while high > low and here[high - 1] < NEGLIGIBLE:
                        high -= 1
                for k in range(low, high):
                    failures[j, k] += mass * here[k]
                    waiting[j, below, k + counted] += lower * here[k]
                if upper:
                    for k in range(low, high):
                        waiting[j, above, k + counted] += upper * here[k]
