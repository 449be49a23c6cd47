"""The uncertainty of a policy's cost and risks, from evaluating it under each parameter draw of the fit."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.readings import Floats
from cbmfit.parallel.threads import in_threads
from cbmfit.policy import constraints
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import Baseline, Performance

RoughEvaluation = Callable[[Problem], Floats | None]
"""Gives the tallies of one policy under a draw, or None where it cannot be costed."""


class Draws(NamedTuple):
    """A policy's figures under each parameter draw. They are NaN for a draw that cannot be costed."""

    cost_rates: Floats
    risks: Floats
    """By draw, the two risks of `constraints.py`."""

    @property
    def usable(self) -> bool:
        return _are_enough(self.cost_rates)


def _are_enough(samples: Floats) -> bool:
    return bool(len(samples) and np.isnan(samples).mean() <= 0.5)


def evaluate_draws(problem: Problem, rough: RoughEvaluation, exact_rate: float | None, jobs: int | None) -> Draws:
    """Return the figures at the draws. Given `exact_rate`, costs are scaled so that the estimate's would be that."""

    def figures(draw: Problem | None) -> list[float]:
        tallies = rough(draw) if draw else None
        return [math.nan] * 3 if tallies is None else [problem.prices.rate(tallies)[0], *constraints.risks(tallies)]

    table, scale = np.array(list(in_threads(figures, problem.draws, jobs))), 1.0
    if exact_rate is not None and (rough_rate := figures(problem)[0]):
        scale = exact_rate / rough_rate
    return Draws(table[:, 0] * scale, table[:, 1:])


def central_interval(estimate: float, samples: Floats) -> tuple[float, float] | None:
    """Return the 5 and 95 % points of the samples, widened to hold the estimate; or None if most samples are NaN."""
    if not _are_enough(samples):
        return None
    ends = np.nanquantile(np.clip(samples, -1e300, 1e300), [0.05, 0.95], method="hazen")
    low, high = np.where(np.abs(ends) > 1e290, np.copysign(math.inf, ends), ends)
    return min(float(low), estimate), max(float(high), estimate)


def probability(outcomes: NDArray[np.bool_]) -> float:
    """Return the share of draws in which something holds, kept from 0 and 1 as so few cannot show a certainty."""
    return float((outcomes.sum() + 0.5) / (len(outcomes) + 1))


def uncertainty_fields(performance: Performance, draws: Draws) -> dict[str, Any]:
    """Return the fields of a result that give the uncertainty of its cost and its failure probability."""
    return {
        "cost_interval": central_interval(performance.cost_rate, draws.cost_rates),
        "expected_cost_rate": float(np.nanmean(draws.cost_rates)) if draws.usable else None,
        "failure_probability_interval": central_interval(performance.failure_probability, draws.risks[:, 0]),
    }


def compare_draws(baseline: Baseline, policy_draws: Draws, baseline_draws: Draws) -> Baseline:
    """Return the baseline with the probability that the policy is cheaper, and the interval of its saving."""
    known = ~np.isnan(policy_draws.cost_rates) & ~np.isnan(baseline_draws.cost_rates)
    if not known.any():
        return baseline
    ours, theirs = policy_draws.cost_rates[known], baseline_draws.cost_rates[known]
    with np.errstate(divide="ignore", invalid="ignore"):
        interval = central_interval(baseline.saving, 1 - ours / theirs)
    return replace(baseline, saving_probability=probability(ours < theirs), saving_interval=interval)
