"""A unit's remaining life: each sample of its present is run on, under its own draw of the parameters."""

from dataclasses import dataclass

import numpy as np

from cbmfit.forecast.sources import Source, Start
from cbmfit.forecast.standing import Standing
from cbmfit.models.dynamics import FAILED, LEVEL
from cbmfit.models.random import seed_key
from cbmfit.models.sampling import sample_onward
from cbmfit.readings import Floats

FUTURES = 4
"""For each sample of the present."""
SURELY = 0.95


@dataclass(frozen=True, eq=False)
class Outlook:
    standing: Standing
    start: Start
    """Given that the components which are not surely failed still work."""
    levels: Floats
    """Wear, by sample and component, before that condition."""
    chance_failed: Floats
    lives: Floats
    """Sorted, and infinite for those that do not end."""
    culprits: Floats
    """Each component's chance of having failed when the unit does."""

    @property
    def failed(self) -> Floats:
        return self.start.states[0, :, FAILED]

    def quantiles(self, shares: Floats | list[float]) -> Floats:
        return np.asarray(np.quantile(self.lives, shares, method="inverted_cdf"))


def outlook(source: Source, standing: Standing, needed: int, seed: int) -> Outlook:
    """Every unit meets the same random numbers, so its forecast does not depend on which others are in the data."""
    random = np.random.default_rng([seed, 80])
    start = source.start(standing, random)
    states, levels = start.states, start.states[:, :, LEVEL].copy()
    recorded = np.array([life.ending == "failure" for life in standing.lives])
    beyond = (levels >= source.centre.limits) | (states[:, :, FAILED] > 0) | recorded
    chance = beyond.mean(axis=0)
    states[:, :, FAILED] = chance >= SURELY
    for i in np.flatnonzero((chance > 0) & (chance < SURELY)):
        states[beyond[:, i], i] = states[random.choice(np.flatnonzero(~beyond[:, i]), beyond[:, i].sum()), i]
    ages = source.ages(start.dynamics[0] if standing.conditions else source.centre)
    lives, ends, _ = run_on(start, ages, needed, FUTURES, seed, False)
    ended = np.isfinite(lives)
    return Outlook(standing, start, levels, chance, np.sort(lives), ends[ended].sum(axis=0) / len(lives))


def run_on(start: Start, ages: Floats, needed: int, times: int, seed: int, read: bool) -> tuple[Floats, Floats, Floats]:
    """As `sample_onward`, for each sample so many times."""
    parts = np.split(np.repeat(start.states, times, axis=0), len(start.dynamics))
    keys = np.random.default_rng(int(seed_key(seed, 81))).integers(2**64, size=len(parts), dtype=np.uint64)
    found = (sample_onward(*each, ages, needed, read) for each in zip(start.dynamics, parts, keys, strict=True))
    lives, ends, readings = map(np.concatenate, zip(*found, strict=True))
    return lives, ends, readings
