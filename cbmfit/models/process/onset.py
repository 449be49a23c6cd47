"""The unknown onset of each life, as nodes over which a likelihood is summed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.compiled import compiled
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import LOG_2PI, ProcessParameters
from cbmfit.models.process.paths import Ints, Paths

COARSE_NODES, REFINED_NODES = 20, 48
MOST_SPLITS, TOLERANCE = 12, 0.02
"""How often a node may be split, and the change in a life's likelihood that is worth a split."""


class OnsetGrid(NamedTuple):
    """Node j stands for onsets from `low[j]` to `high[j]`, and puts them at `age[j]`.

    `reading[j]` is the last reading of the life that shows no wear, or -1. Life i has nodes `bounds[i]:bounds[i + 1]`.
    """

    age: Floats
    low: Floats
    high: Floats
    reading: Ints
    bounds: Ints


def all_nodes(paths: Paths, onset: bool, between_readings: bool) -> OnsetGrid:
    """A node at each reading or, if `between_readings`, at least one in each gap and 200 in each life."""
    if not onset:
        zeros = np.zeros(paths.lives)
        return OnsetGrid(zeros, zeros, zeros + math.inf, np.full(paths.lives, -1), np.arange(paths.lives + 1))
    parts = []
    for index in range(paths.lives):
        ages = paths.age[paths.life(index)]
        early = np.linspace(0, ages[0], 9)[:-1] if ages[0] > 0 else np.empty(0)
        if between_readings:
            pieces = min(math.ceil(200 / (len(ages) - 1)), 16)
            within = (ages[:-1, None] + np.diff(ages)[:, None] * np.arange(pieces) / pieces).ravel()
            low = np.concatenate([early, within, ages[-1:]])
            at = np.append((low[:-1] + low[1:]) / 2, ages[-1])
        else:
            low = np.concatenate([early, ages[:1], (ages[:-1] + ages[1:]) / 2])
            at = np.concatenate([early + ages[0] / 16, ages])
        parts.append((at, low, np.append(low[1:], math.inf), np.searchsorted(ages, at, side="right") - 1))
    bounds = np.concatenate([[0], np.cumsum([len(part[0]) for part in parts])])
    at, low, high, reading = (np.concatenate(column) for column in zip(*parts, strict=True))
    return OnsetGrid(at, low, high, reading, bounds)


def thinned(nodes: OnsetGrid, score: Callable[[OnsetGrid], Floats]) -> OnsetGrid:
    """Few nodes, dense where `score` (the log weight of each node) puts each life's onset.

    Under a power trend every node costs a pass over its life, so neighbours are merged into blocks, and the blocks
    that matter most are split again.
    """
    edges = [
        np.append(np.unique(np.linspace(first, last - 1, COARSE_NODES).astype(np.int64)), last)
        for first, last in zip(nodes.bounds[:-1], nodes.bounds[1:], strict=True)
    ]
    for _ in range((REFINED_NODES - COARSE_NODES) // 4):
        merged = _merged(nodes, edges)
        weights = score(merged)
        for index, cuts in enumerate(edges):
            own = weights[merged.bounds[index] : merged.bounds[index + 1]]
            # A sharp peak can hide in a block beside the best node, so a block counts its neighbours' weight too.
            padded = np.pad(own, 1, constant_values=-np.inf)
            near = np.maximum(own, np.maximum(padded[:-2], padded[2:]) - 1.0)
            sizes = np.diff(cuts)
            urgency = np.where(sizes > 1, near + 2 * np.log(sizes), -np.inf)
            split = [block for block in np.argsort(-urgency)[:4] if sizes[block] > 1]
            edges[index] = np.unique(np.concatenate([cuts, cuts[split] + sizes[split] // 2]))
    return _merged(nodes, edges)


def _merged(nodes: OnsetGrid, edges: list[Ints]) -> OnsetGrid:
    first, last = np.concatenate([cuts[:-1] for cuts in edges]), np.concatenate([cuts[1:] - 1 for cuts in edges])
    middle = (first + last) // 2
    bounds = np.concatenate([[0], np.cumsum([len(cuts) - 1 for cuts in edges])])
    return OnsetGrid(nodes.age[middle], nodes.low[first], nodes.high[last], nodes.reading[middle], bounds)


def refined(nodes: OnsetGrid, paths: Paths, score: Callable[[OnsetGrid], Floats]) -> OnsetGrid:
    """Split nodes in three for as long as that changes the sum. `score` gives the log weight of each node.

    Wear that is steady beside its speed fixes the onset far more sharply than the nodes are spaced. The sum over them
    would then be a matter of luck, too low where they miss the peak and too high where one hits it.
    """
    weights = score(nodes)
    for _ in range(MOST_SPLITS):
        owners = np.repeat(np.arange(paths.lives), np.diff(nodes.bounds))
        totals = np.logaddexp.reduceat(weights, nodes.bounds[:-1])[owners]
        tried = _unresolved(weights - totals, owners) & np.isfinite(nodes.high)
        if not tried.any():
            break
        trial, parents = _split(nodes, paths, tried)
        trial_weights = score(trial)
        firsts = np.searchsorted(parents, np.arange(len(weights)))
        finer, lowest = np.logaddexp.reduceat(trial_weights, firsts), np.minimum.reduceat(trial_weights, firsts)
        shares = np.exp(np.minimum([weights - totals, finer - totals], 1.0))
        uneven = (shares[1] > TOLERANCE) & (finer > lowest + 3.0)  # Its parts may add up to its weight by chance.
        needed = tried & ((np.abs(shares[1] - shares[0]) > TOLERANCE) | uneven | (finer > weights + 0.5))
        if not needed.any():
            break
        nodes, kept = _split(nodes, paths, needed)
        weights = weights[kept]
        weights[needed[kept]] = trial_weights[needed[parents]]
    return nodes


def _unresolved(log_shares: Floats, owners: Ints) -> NDArray[np.bool_]:
    """The heavy nodes, their neighbours, and the local maxima that are steep enough to hide a heavy peak."""
    same = np.diff(owners) == 0
    before = np.append(log_shares[0], np.where(same, log_shares[:-1], log_shares[1:]))
    after = np.append(np.where(same, log_shares[1:], log_shares[:-1]), log_shares[-1])
    higher, lower = np.maximum(before, after), np.minimum(before, after)
    hiding = (log_shares >= higher) & (log_shares + (log_shares - lower) / 4 > math.log(TOLERANCE))
    return np.asarray(hiding | (np.maximum(log_shares, higher) > math.log(TOLERANCE)))


def _split(nodes: OnsetGrid, paths: Paths, chosen: NDArray[np.bool_]) -> tuple[OnsetGrid, Ints]:
    """The nodes with the chosen ones split in three, and for each the index of the node that it came from."""
    counts = np.where(chosen, 3, 1)
    parents, new = np.repeat(np.arange(len(counts)), counts), np.repeat(chosen, counts)
    age, low, high, reading = nodes.age[parents], nodes.low[parents], nodes.high[parents], nodes.reading[parents]
    third = (high[new] - low[new]) / 3
    low[new] += third * np.tile([0, 1, 2], chosen.sum())
    age[new], high[new] = low[new] + third / 2, low[new] + third
    owners, span = np.searchsorted(nodes.bounds, parents[new], side="right") - 1, 2 * paths.age.max()
    places = paths.age + span * np.repeat(np.arange(paths.lives), np.diff(paths.bounds))  # All lives on one line.
    reading[new] = np.searchsorted(places, age[new] + span * owners, side="right") - 1 - paths.bounds[owners]
    return OnsetGrid(age, low, high, reading, np.searchsorted(parents, nodes.bounds)), parents


def log_prior(nodes: OnsetGrid, law: ProcessParameters) -> Floats:
    """The log of the Weibull probability of each node."""
    if not law.onset_scale:
        return np.zeros(len(nodes.age))
    with np.errstate(over="ignore", divide="ignore"):
        low = np.minimum((nodes.low / law.onset_scale) ** law.onset_shape, 1e100)
        gained = (nodes.high / law.onset_scale) ** law.onset_shape - low
    return np.asarray(np.log(-np.expm1(-np.maximum(gained, 1e-300))) - low)


@compiled
def healthy_filter(age: Floats, wear: Floats, noise: Floats, diffusion: float) -> Floats:
    """Kalman's filter of a level with no trend, given the first reading. `noise` is each reading's variance.

    The rows are the filtered level, its variance, the log-likelihood so far and the standardised innovation.
    """
    out = np.zeros((4, len(age)))
    level, variance, total = wear[0], noise[0], 0.0
    out[0, 0], out[1, 0] = level, variance
    for k in range(1, len(age)):
        variance += diffusion * diffusion * (age[k] - age[k - 1])
        spread = max(variance + noise[k], 1e-200)
        error = wear[k] - level
        total -= 0.5 * (LOG_2PI + math.log(spread) + error * error / spread)
        level += variance / spread * error
        variance *= noise[k] / spread
        out[0, k], out[1, k], out[2, k], out[3, k] = level, variance, total, error / math.sqrt(spread)
    return out
