"""A unit's remaining useful life (RUL), as a Monte Carlo sample of its first-passage time.

Each posterior sample of the unit's state is simulated onward, under its own parameter draw, until too few components
work. The sample is conditional on the survival so far of every component that has not surely failed. The model's
calibration, if it has one, is applied last.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.forecast.base import MOST_STEPS, Forecaster, StateSamples
from cbmfit.forecast.calibration import calibrated, why_age_is_left_out
from cbmfit.forecast.unit_state import UnitState
from cbmfit.forecast.unknown_age import with_inferred_ages, worn_start_warnings
from cbmfit.models.dynamics import FAILED, LEVEL
from cbmfit.models.sampling import sample_onward

FUTURES = 4
"""The number of futures that are simulated from each posterior sample."""
SURELY_FAILED = 0.95
MOST_WORK_A_LIFE, MOST_WORK = 5e4, 1e10
"""Limits in component steps, for one life and for all forecasts together."""


@dataclass(frozen=True, eq=False)
class RemainingLife:
    """The distribution of one unit's RUL, with the posterior of the state that it starts from."""

    unit: UnitState
    posterior: StateSamples
    """The unit's state, given that the components which have not surely failed still work."""
    levels: Floats
    """The wear by sample and component, without that condition."""
    failed_probability: Floats
    """The probability that each component has failed already."""
    samples: Floats
    """The RULs, sorted and calibrated. Those that do not end are infinite."""
    cause_probability: Floats
    """The probability that each component will have failed when the unit does."""
    model_median: float
    """The median RUL before calibration."""

    @property
    def failed(self) -> Floats:
        """1 for each component that has surely failed, and 0 for the others."""
        return self.posterior.states[0, :, FAILED]

    def quantiles(self, probabilities: Floats | list[float]) -> Floats:
        """Return quantiles of the RUL."""
        return np.asarray(np.quantile(self.samples, probabilities, method="inverted_cdf"))


def check_work(forecaster: Forecaster[Any], working_needed: int, forecasts: int, how_to_reduce: str) -> None:
    """Refuse forecasts that would take too long, under a model that is simulated step by step or jump by jump."""
    dynamics, count = forecaster.dynamics, len(forecaster.model.names)
    if forecaster.has_bounded_work() or not dynamics.work:
        return
    life = float(np.sort(dynamics.typical_lives)[count - working_needed])
    moves = life / dynamics.step if dynamics.step else life * dynamics.jump_rate
    work = count * life * dynamics.work
    if (excess := max(work / MOST_WORK_A_LIFE, 4 * moves / MOST_STEPS if dynamics.step else 0.0)) > 1:
        raise InputError(
            f"A life holds about {moves:,.0f} {'steps' if dynamics.step else 'jumps'} of the model, and a forecast "
            f"can follow {moves / excess:,.0f} at most. Check the failure level, or {dynamics.remedy}."
        )
    if (per_forecast := work * FUTURES * forecaster.sample_count) * forecasts > MOST_WORK:
        raise InputError(
            f"That is {forecasts:,} forecasts, and with lives of about {moves:,.0f} steps of the model one run can "
            f"make {int(MOST_WORK / per_forecast):,}. {how_to_reduce}, or {dynamics.remedy}."
        )


def forecast_rul(
    forecaster: Forecaster[Any], unit: UnitState, working_needed: int, seed: int, futures: int = FUTURES
) -> RemainingLife:
    """Return the time until fewer than `working_needed` of the unit's components work.

    Every unit meets the same random numbers, so its forecast does not depend on which others are in the data.
    """
    random = np.random.default_rng([seed, 80])
    unit = with_inferred_ages(forecaster, unit, random)
    posterior = forecaster.sample_state(unit, random)
    for i, inferred in unit.inferred_ages.items():
        posterior.latent.setdefault(i, {})["inferred_age"] = unit.ages[i] + inferred.extra_age
    posterior.warnings += worn_start_warnings(forecaster, unit)

    states, levels = posterior.states, posterior.states[:, :, LEVEL].copy()
    recorded = np.array([life.ending == "failure" for life in unit.lives])
    failed = (levels >= forecaster.dynamics.fixed_limits) | (states[:, :, FAILED] > 0) | recorded
    probability = failed.mean(axis=0)
    states[:, :, FAILED] = probability >= SURELY_FAILED
    for i in np.flatnonzero((probability > 0) & (probability < SURELY_FAILED)).tolist():
        states[failed[:, i], i] = states[random.choice(np.flatnonzero(~failed[:, i]), failed[:, i].sum()), i]

    checkpoints = forecaster.checkpoints(posterior.dynamics[0] if unit.conditions else forecaster.dynamics)
    lives, causes, _ = simulate_futures(posterior, checkpoints, working_needed, seed, futures, read=False)
    cause_probability = causes[np.isfinite(lives)].sum(axis=0) / len(lives)
    case = forecaster.model, forecaster.failure_levels, unit, working_needed
    if lives.any() and (clause := why_age_is_left_out(*case)):
        posterior.warnings.append(clause)
    samples, median = calibrated(*case, np.sort(lives)), float(np.quantile(lives, 0.5, method="inverted_cdf"))
    return RemainingLife(unit, posterior, levels, probability, samples, cause_probability, median)


def simulate_futures(
    posterior: StateSamples, times: Floats, working_needed: int, seed: int, repeats: int, read: bool
) -> tuple[Floats, Floats, Floats]:
    """Return what `sample_onward` does, for `repeats` futures of each sample under its own parameter draw."""
    blocks = np.split(np.repeat(posterior.states, repeats, axis=0), len(posterior.dynamics))
    keys = np.random.default_rng(int(seed_key(seed, 81))).integers(2**64, size=len(blocks), dtype=np.uint64)
    draws = zip(posterior.dynamics, blocks, keys, strict=True)
    futures = [
        sample_onward(dynamics, states, key, times, working_needed, read, posterior.survived)
        for dynamics, states, key in draws
    ]
    lives, failed, readings = map(np.concatenate, zip(*futures, strict=True))
    return lives, failed, readings
