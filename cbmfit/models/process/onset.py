"""The grid of ages over which a likelihood sums the unknown onset of wear in each life.

The onset is Weibull. The node from `low` to `high` has the prior probability S(low) - S(high), with the survival
function S(t) = exp(-(t / onset_scale) ** onset_shape).
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.models.process.increments import ProcessParameters
from cbmfit.models.process.paths import Paths

COARSE_NODES, THINNED_NODES = 20, 48
"""The nodes that a life has at the start of thinning, and at most at its end."""
MAX_SPLITS, TOLERANCE = 12, 0.02
"""How often a node may be split, and the relative change in a life's likelihood that is worth a split."""
MANY_LIVES = 500


class OnsetGrid(NamedTuple):
    """Node j stands for onsets from `low[j]` to `high[j]`, and puts them at `age[j]`.

    `reading[j]` is the last reading of the life that shows no wear, or -1. Life i has the nodes
    `bounds[i]:bounds[i + 1]`, in the order of their ages.
    """

    age: Floats
    low: Floats
    high: Floats
    reading: Ints
    bounds: Ints

    @classmethod
    def one_per_life(cls, age: Floats, reading: Ints) -> "OnsetGrid":
        """Return the grid of lives whose onsets are known."""
        return cls(age, np.zeros(len(age)), np.full(len(age), math.inf), reading, np.arange(len(age) + 1))

    @property
    def life(self) -> Ints:
        """The life that each node belongs to."""
        return np.repeat(np.arange(len(self.bounds) - 1), np.diff(self.bounds))


@lru_cache(maxsize=8)
def full_grid(paths: Paths, onset: bool, between_readings: bool) -> OnsetGrid:
    """Return a node at each reading or, if `between_readings`, 1 to 16 in each gap, for about 200 in a short life.

    A fleet of very many lives gets at most 2 in a gap, and `refine_grid` adds the rest where they are needed.
    """
    if not onset:
        return OnsetGrid.one_per_life(np.zeros(paths.lives), np.full(paths.lives, -1))
    by_life, most_pieces = [], 16 if paths.lives <= MANY_LIVES else 2
    for ages in np.split(paths.age, paths.bounds[1:-1]):
        early = np.linspace(0, ages[0], 9)[:-1] if ages[0] > 0 else np.empty(0)
        if between_readings:
            pieces = min(math.ceil(200 / (len(ages) - 1)), most_pieces)
            within = (ages[:-1, None] + np.diff(ages)[:, None] * np.arange(pieces) / pieces).ravel()
            low = np.concatenate([early, within, ages[-1:]])
            age = np.append((low[:-1] + low[1:]) / 2, ages[-1])
        else:
            low = np.concatenate([early, ages[:1], (ages[:-1] + ages[1:]) / 2])
            age = np.concatenate([early + ages[0] / 16, ages])
        by_life.append((age, low, np.append(low[1:], math.inf), np.searchsorted(ages, age, side="right") - 1))
    age, low, high, reading = (np.concatenate(column) for column in zip(*by_life, strict=True))
    return OnsetGrid(age, low, high, reading, np.cumsum([0, *(len(ages) for ages, *_ in by_life)]))


def thin_grid(nodes: OnsetGrid, log_posterior: Callable[[OnsetGrid], Floats]) -> OnsetGrid:
    """Return a grid of few nodes, which are dense where the posterior of each life's onset is high.

    Under a power trend every node costs a pass over its life, so neighbours are merged into blocks, and the blocks
    that matter most are split again.
    """
    edges = [
        np.append(np.unique(np.linspace(first, last - 1, COARSE_NODES).astype(np.int64)), last)
        for first, last in pairwise(nodes.bounds)
    ]
    for _ in range((THINNED_NODES - COARSE_NODES) // 4):
        merged = _merge(nodes, edges)
        for index, log_weights in enumerate(np.split(log_posterior(merged), merged.bounds[1:-1])):
            # A sharp peak can hide in a block beside the best node, so a block counts its neighbours' weight too.
            padded = np.pad(log_weights, 1, constant_values=-np.inf)
            nearby = np.maximum(log_weights, np.maximum(padded[:-2], padded[2:]) - 1.0)
            cuts, sizes = edges[index], np.diff(edges[index])
            priority = np.where(sizes > 1, nearby + 2 * np.log(sizes), -np.inf)
            split = [block for block in np.argsort(-priority)[:4] if sizes[block] > 1]
            edges[index] = np.union1d(cuts, cuts[split] + sizes[split] // 2)
    return _merge(nodes, edges)


def _merge(nodes: OnsetGrid, edges: list[Ints]) -> OnsetGrid:
    """Return a grid with one node for the block between each two of a life's `edges`, at the block's middle."""
    first, last = np.concatenate([cuts[:-1] for cuts in edges]), np.concatenate([cuts[1:] - 1 for cuts in edges])
    middle, bounds = (first + last) // 2, np.cumsum([0, *(len(cuts) - 1 for cuts in edges)])
    return OnsetGrid(nodes.age[middle], nodes.low[first], nodes.high[last], nodes.reading[middle], bounds)


def refine_grid(nodes: OnsetGrid, paths: Paths, log_posterior: Callable[[OnsetGrid], Floats]) -> OnsetGrid:
    """Return the grid after splitting nodes in three for as long as that changes the likelihood.

    Wear that scatters little for its speed fixes the onset far more sharply than the nodes are spaced. The sum over
    them would then be a matter of luck: too low where they miss the peak, and too high where one hits it.
    """
    weights = log_posterior(nodes)
    for _ in range(MAX_SPLITS):
        totals = np.logaddexp.reduceat(weights, nodes.bounds[:-1])[nodes.life]
        tried = _unresolved(weights - totals, nodes.life) & np.isfinite(nodes.high)
        if not tried.any():
            break
        finer_grid, parents = _split(nodes, paths, tried)
        finer_weights, firsts = log_posterior(finer_grid), np.searchsorted(parents, np.arange(len(weights)))
        finer, lowest = np.logaddexp.reduceat(finer_weights, firsts), np.minimum.reduceat(finer_weights, firsts)
        share, finer_share = np.exp(np.minimum([weights - totals, finer - totals], 1.0))
        uneven = (finer_share > TOLERANCE) & (finer > lowest + 3.0)  # Its thirds may match its weight by accident.
        needed = tried & ((np.abs(finer_share - share) > TOLERANCE) | uneven | (finer > weights + 0.5))
        if not needed.any():
            break
        nodes, kept = _split(nodes, paths, needed)
        weights = weights[kept]
        weights[needed[kept]] = finer_weights[needed[parents]]
    return nodes


def _unresolved(log_shares: Floats, lives: Ints) -> Flags:
    """Mark the probable nodes, their neighbours, and the local maxima that are steep enough to hide a probable peak."""
    same_life = np.diff(lives) == 0
    before = np.append(log_shares[0], np.where(same_life, log_shares[:-1], log_shares[1:]))
    after = np.append(np.where(same_life, log_shares[1:], log_shares[:-1]), log_shares[-1])
    higher, lower = np.maximum(before, after), np.minimum(before, after)
    hiding = (log_shares >= higher) & (log_shares + (log_shares - lower) / 4 > math.log(TOLERANCE))
    return np.asarray(hiding | (np.maximum(log_shares, higher) > math.log(TOLERANCE)))


def _split(nodes: OnsetGrid, paths: Paths, chosen: Flags) -> tuple[OnsetGrid, Ints]:
    """Return the grid with the chosen nodes split in three, and the index of the node that each came from."""
    parents = np.repeat(np.arange(len(chosen)), np.where(chosen, 3, 1))
    age, low, high, reading = nodes.age[parents], nodes.low[parents], nodes.high[parents], nodes.reading[parents]
    new = chosen[parents]
    third, lives = (high[new] - low[new]) / 3, nodes.life[parents[new]]
    low[new] += third * np.tile([0, 1, 2], chosen.sum())
    age[new], high[new] = low[new] + third / 2, low[new] + third
    reading[new] = paths.search(lives, age[new], "right") - 1 - paths.bounds[lives]
    return OnsetGrid(age, low, high, reading, np.searchsorted(parents, nodes.bounds)), parents


def weibull_cells(low: Floats, high: Floats, shape: Floats | float, scale: Floats | float) -> tuple[Floats, Floats]:
    """Return the cumulative hazard at `low`, and the probability of an onset by `high` if there was none by `low`."""
    with np.errstate(over="ignore", divide="ignore"):
        before = np.minimum((low / scale) ** shape, 1e100)
        return before, -np.expm1(-np.maximum((high / scale) ** shape - before, 1e-300))


def log_prior(nodes: OnsetGrid, params: ProcessParameters) -> Floats:
    """Return the log of the Weibull probability of each node."""
    if not params.onset_scale:
        return np.zeros(len(nodes.age))
    hazard_before, within = weibull_cells(nodes.low, nodes.high, params.onset_shape, params.onset_scale)
    return np.asarray(np.log(within) - hazard_before)
