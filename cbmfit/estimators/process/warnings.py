"""Warnings about a fitted process, and about the readings that it was fitted to."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from cbmfit.core.readings import Life
from cbmfit.core.text import count_of
from cbmfit.estimators.process.degenerate import onset_problem, unexplained_repeats
from cbmfit.estimators.process.parameterisation import ASSUMED_ONSET_SHAPE
from cbmfit.estimators.process.result import MleResult, is_monotone
from cbmfit.estimators.record import Uncertainty
from cbmfit.models.ends import first_spikes, suspect_starts
from cbmfit.models.process.paths import Paths


def data_warnings(
    name: str, lives: Sequence[Life], paths: Paths, degeneracy: str | None, robust: bool = False
) -> Iterator[str]:
    """Yield warnings of outlying first readings, of repeated readings, and of a `degeneracy` of the fit."""
    spikes, suspects = first_spikes(lives), {}
    if not robust:  # Robust noise allows for a spike at the first reading.
        suspects = {life: level for life, level in suspect_starts(lives).items() if life not in spikes}
    spike = "is a spike. That life is taken to start at {:.4g}, the median of its next readings."
    suspect = (
        "is far from the next ones, which are near {:.4g}. It is fitted as a real step. If it is a spike, remove it: "
        "it distorts the start, the trend and the scatter."
    )
    for levels, finding in (spikes, spike), (suspects, suspect):
        if levels:
            life, level = next(iter(levels.items()))
            subject = f"The first reading of '{name}' in unit {life.label}, {life.level[0]:.4g},"
            others = f" The same holds for {len(levels) - 1} more." if len(levels) > 1 else ""
            yield f"{subject} {finding.format(level)}{others}"
    if repeats := unexplained_repeats(paths):
        yield (
            f"{repeats:,} of {paths.observations:,} readings of '{name}' repeat the one before, which rounding does "
            "not explain. If a sensor was stuck, or a logger held its last value, remove the repeats: as measurements "
            "they make the scatter look smaller, and the estimates more precise, than they are."
        )
    if degeneracy:
        yield (
            f"The fit of '{name}' is degenerate: {degeneracy}. Do not trust its intervals, its AIC and BIC, or a "
            "policy from it. If the readings were smoothed, interpolated or computed, use the raw ones. Otherwise fit "
            "a simpler variant, or add readings."
        )


def fit_warnings(name: str, result: MleResult, values: Mapping[str, Any], uncertainty: Uncertainty) -> Iterator[str]:
    """Yield warnings about the search, the assumptions and the estimates `values` of one component."""
    space, paths, variant = result.space, result.paths, result.variant
    if not result.converged:
        yield f"The fit of '{name}' was still improving when the search stopped. Try a simpler variant."
    if result.assumes_onset_shape:
        yield (
            f"The spread of the onset age of '{name}' cannot be estimated from "
            f"{count_of(paths.lives, 'life', 'lives')}. It is assumed to be Weibull with shape "
            f"{ASSUMED_ONSET_SHAPE:g}, a standard deviation of about half its mean. If you know better, change "
            "onset.shape in the model file."
        )
    if variant.onset and (problem := onset_problem(result)):
        yield f"The onset does not suit '{name}': {problem}."
    if space.signed_drift and uncertainty.intervals["drift"][0] <= 0 <= uncertainty.intervals["drift"][1]:
        yield (
            f"The interval of the drift of '{name}' includes zero: beside its random swings, the readings do not "
            "prove a steady trend. Long lives, and the cost of running to failure, are very uncertain."
        )
    for j, key in enumerate(space.names):
        at_lower, at_upper = np.abs(result.point[j] - space.bounds[j]) < 1e-3
        checked = j >= space.first_stress or key in ("power", "onset.shape", "onset.scale", "rate_sd")
        if checked and (at_upper or (at_lower and key != "rate_sd")):  # The random effects may truly vanish.
            yield f"The estimate of {key} for '{name}' is at the end of its range, so the model may not suit the data."
    if variant.stress and variant.onset and space.names[-1].startswith("stress."):
        yield f"There are too few lives to show how the onset of '{name}' depends on stress, so it is taken not to."
    firsts = paths.bounds[:-1]
    credible_sd = paths.wear_unit * max(2 * float(np.std(paths.wear[firsts], ddof=len(firsts) > 1)), 0.1)
    if np.ptp(paths.age[firsts]) and values.get("start_sd", 0) > credible_sd:
        yield (
            f"The first readings of '{name}' are alike though their ages differ, so the level when new "
            f"({values['start']:.3g}) and any policy are not to be trusted. If each unit was new at its first "
            "reading, use --origin first."
        )
    if paths.rounded and is_monotone(result.kind) and not variant.noise:
        zeros = int(np.sum(paths.increments == 0))
        yield f"{zeros} increment(s) of '{name}' are zero. They are taken as too small for the digits given."
