"""The scores of forecasts, with 90 % intervals from a bootstrap that resamples whole units.

The continuous ranked probability score (CRPS) of a forecast F against the truth y is in units of time, and lower is
better. It rewards a forecast for being both near and honest about its spread:

    CRPS = integral of (F(t) - [t >= y])**2 dt = 2 * mean over p of (p - [y < q_p]) * (y - q_p)

where q_p are the quantiles of F.

A backtest's table has a row for each forecast. The model's columns have no prefix, and those from age alone have
`BASELINE`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cbmfit.core.readings import Floats

RESAMPLES = 1000
BASELINE = "baseline_"
NEGLIGIBLE = 0.005
"""A smaller improvement is none, as when a calibrated forecast is the baseline but for rounding."""
LONGEST = 5
"""In a CRPS, an RUL counts as at most so many times the longest life, since an endless one would have no score."""


def midpoints(count: int) -> Floats:
    """Return the probabilities that so many sorted samples stand for."""
    return (np.arange(count) + 0.5) / count


def crps(samples: Floats, truth: Floats | float) -> Floats:
    """Return the CRPS of each row of sorted, finite samples."""
    misses = np.asarray(truth)[..., None] - samples
    return np.asarray(2 * np.mean(misses * (midpoints(samples.shape[-1]) - (misses < 0)), axis=-1))


def coverage_interval(coverage: float, interval: Sequence[float], units: int) -> list[float]:
    """Return a bootstrap's interval with a least width, as it has none if every forecast was right or all wrong."""
    margin = 1 / (units + 1)
    return [max(min(interval[0], coverage - margin), 0.0), min(max(interval[1], coverage + margin), 1.0)]


def verdict_of(improvement: float, lower: float) -> str:
    """Return the verdict on an improvement over the baseline, given the lower end of its interval."""
    return "better" if lower > NEGLIGIBLE else "undecided" if improvement > NEGLIGIBLE else "no better"


def _outcomes(table: pd.DataFrame, prefix: str) -> Floats:
    """Return rows of whether each interval covered the truth, the error of the median, the width and the CRPS."""
    truth = table["remaining_life"]
    lower, median, upper, score = (table[prefix + key] for key in ("lower", "median", "upper", "crps"))
    return np.array([(lower <= truth) & (truth <= upper), median - truth, (upper - lower).fillna(np.inf), score], float)


def point_scores(table: pd.DataFrame, prefix: str = "") -> dict[str, Any]:
    """Return the coverage, the medians of the absolute error, the error and the width, and the mean CRPS."""
    covered, errors, widths, scores = _outcomes(table, prefix)
    sizes = {"median_absolute_error": np.abs(errors), "median_error": errors, "median_width": widths}
    medians = {key: float(np.median(values)) for key, values in sizes.items()}
    return {"coverage": float(covered.mean()), **medians, "crps": float(scores.mean())}


def bootstrap_scores(table: pd.DataFrame, seed: int) -> dict[str, Any]:
    """Return the scores of the model and the baseline with their intervals, as the fields of a `Backtest`."""
    model, baseline = point_scores(table), point_scores(table, BASELINE)
    units, random = list(table.groupby("unit", sort=False).indices.values()), np.random.default_rng([seed, 82])
    covered, errors, _, scores = np.abs(np.stack([_outcomes(table, ""), _outcomes(table, BASELINE)], axis=1))
    resamples = [
        np.concatenate([units[k] for k in random.integers(len(units), size=len(units))]) for _ in range(RESAMPLES)
    ]
    # Each of these is by resample, and then for the model and the baseline.
    coverages = np.array([covered[:, rows].mean(axis=1) for rows in resamples])
    medians = np.array([np.median(errors[:, rows], axis=1) for rows in resamples])
    means = np.array([scores[:, rows].mean(axis=1) for rows in resamples])
    for k, found in enumerate((model, baseline)):
        found["coverage_interval"] = coverage_interval(found["coverage"], interval_of(coverages[:, k]), len(units))
        found |= {"error_interval": interval_of(medians[:, k]), "crps_interval": interval_of(means[:, k])}
    for name, key, replicates in ("improvement", "median_absolute_error", medians), ("crps_improvement", "crps", means):
        model[name] = improvement(model[key], baseline[key])
        model[f"{name}_interval"] = interval_of([improvement(*pair) for pair in replicates.tolist()])
    return model | {"baseline": baseline, "verdict": verdict_of(model["improvement"], model["improvement_interval"][0])}


def interval_of(replicates: Floats | Sequence[float]) -> list[float]:
    """Return the central 90 % interval of a bootstrap's replicates."""
    return list(np.quantile(replicates, [0.05, 0.95], method="inverted_cdf").tolist())


def improvement(error: float, baseline: float) -> float:
    """Return the share by which an error lies below the baseline's."""
    return 1 - error / baseline if baseline else -np.inf if error else 0.0
