"""A unit's remaining life: each sample of its present is run on, under its own draw of the parameters."""

from dataclasses import dataclass

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.forecast.base import MOST_STEPS, Forecaster, Start
from cbmfit.forecast.unit_state import UnitState
from cbmfit.forecast.unknown_age import with_inferred_ages
from cbmfit.models.dynamics import FAILED, LEVEL
from cbmfit.models.sampling import sample_onward

FUTURES = 4
"""For each sample of the present."""
SURELY = 0.95
MOST_WORK_A_LIFE, MOST_WORK = 5e4, 1e10
"""In component steps; the second is for all forecasts together."""


@dataclass(frozen=True, eq=False)
class RemainingLife:
    unit: UnitState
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


def check_work(source: Forecaster, needed: int, forecasts: int, fewer: str) -> None:
    """For a model that is run step by step or jump by jump. `fewer` says how to ask for fewer forecasts."""
    dynamics, count = source.centre, len(source.centre.names)
    if getattr(source.model, "interval", 1) is None:  # Its steps are cut to the life at each unit's conditions.
        return
    life = float(np.sort(dynamics.typical_lives)[count - needed])
    moves = life / dynamics.step if dynamics.step else dynamics.jump_rate and life * dynamics.jump_rate
    work = dynamics.work and count * life * dynamics.work
    if (excess := max(work / MOST_WORK_A_LIFE, 4 * moves / MOST_STEPS * bool(dynamics.step))) > 1:
        raise InputError(
            f"A life holds about {moves:,.0f} {'steps' if dynamics.step else 'jumps'} of the model, and a forecast "
            f"can follow {moves / excess:,.0f} at most. Check the failure level, or {dynamics.remedy}."
        )
    if (each := work * FUTURES * len(source.drawn) * source.each) * forecasts > MOST_WORK:
        raise InputError(
            f"That is {forecasts:,} forecasts, and with lives of about {moves:,.0f} steps of the model one run can "
            f"make {int(MOST_WORK / each):,}. {fewer}, or {dynamics.remedy}."
        )


def forecast_rul(source: Forecaster, unit: UnitState, needed: int, seed: int) -> RemainingLife:
    """Every unit meets the same random numbers, so its forecast does not depend on which others are in the data."""
    random = np.random.default_rng([seed, 80])
    unit = with_inferred_ages(source, unit, len(source.drawn) * source.each, random)
    start = source.start(unit, random)
    for i, past in unit.inferred_ages.items():
        start.learnt.setdefault(i, {})["inferred_age"] = unit.ages[i] + past.extra_age
    start.warnings += source.age_warnings(unit)
    states, levels = start.states, start.states[:, :, LEVEL].copy()
    recorded = np.array([life.ending == "failure" for life in unit.lives])
    beyond = (levels >= source.centre.limits) | (states[:, :, FAILED] > 0) | recorded
    chance = beyond.mean(axis=0)
    states[:, :, FAILED] = chance >= SURELY
    for i in np.flatnonzero((chance > 0) & (chance < SURELY)).tolist():
        states[beyond[:, i], i] = states[random.choice(np.flatnonzero(~beyond[:, i]), beyond[:, i].sum()), i]
    ages = source.ages(start.dynamics[0] if unit.conditions else source.centre)
    lives, ends, _ = run_on(start, ages, needed, FUTURES, seed, False)
    ended = np.isfinite(lives)
    return RemainingLife(unit, start, levels, chance, np.sort(lives), ends[ended].sum(axis=0) / len(lives))


def run_on(start: Start, ages: Floats, needed: int, times: int, seed: int, read: bool) -> tuple[Floats, Floats, Floats]:
    """As `sample_onward`, for each sample so many times."""
    parts = np.split(np.repeat(start.states, times, axis=0), len(start.dynamics))
    keys = np.random.default_rng(int(seed_key(seed, 81))).integers(2**64, size=len(parts), dtype=np.uint64)
    found = (sample_onward(*each, ages, needed, read) for each in zip(start.dynamics, parts, keys, strict=True))
    lives, ends, readings = map(np.concatenate, zip(*found, strict=True))
    return lives, ends, readings
