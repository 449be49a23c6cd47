"""The scores of a backtest's forecasts, with 90 % intervals from a bootstrap that resamples whole units.

The table has a row for each forecast. The model's columns have no prefix, and those from age alone have `BASELINE`.
"""

from typing import Any

import numpy as np
import pandas as pd

from cbmfit.core.readings import Floats

RESAMPLES = 1000
BASELINE = "baseline_"


def _outcomes(table: pd.DataFrame, prefix: str) -> Floats:
    """Return rows of whether each interval covered the truth, the error of the median, and the interval's width."""
    truth = table["remaining_life"]
    lower, median, upper = (table[prefix + key] for key in ("lower", "median", "upper"))
    return np.array([(lower <= truth) & (truth <= upper), median - truth, (upper - lower).fillna(np.inf)], float)


def point_scores(table: pd.DataFrame, prefix: str = "") -> dict[str, Any]:
    """Return the coverage, and the medians of the absolute error, the error and the width."""
    covered, errors, widths = _outcomes(table, prefix)
    sizes = {"median_absolute_error": np.abs(errors), "median_error": errors, "median_width": widths}
    return {"coverage": float(covered.mean())} | {key: float(np.median(values)) for key, values in sizes.items()}


def bootstrap_scores(table: pd.DataFrame, seed: int) -> dict[str, Any]:
    """Return the scores of the model and the baseline with their intervals, as the fields of a `Backtest`."""
    model, baseline = point_scores(table), point_scores(table, BASELINE)
    units, random = list(table.groupby("unit", sort=False).indices.values()), np.random.default_rng([seed, 82])
    covered, errors, _ = np.abs(np.stack([_outcomes(table, ""), _outcomes(table, BASELINE)], axis=1))
    replicates = []
    for _ in range(RESAMPLES):
        rows = np.concatenate([units[k] for k in random.integers(len(units), size=len(units))])
        medians = np.median(errors[:, rows], axis=1).tolist()
        replicates.append((*covered[:, rows].mean(axis=1), *medians, _improvement(*medians)))
    *intervals, interval = np.quantile(replicates, [0.05, 0.95], axis=0, method="inverted_cdf").T.tolist()
    # With every forecast right or every one wrong, the bootstrap would show no uncertainty at all.
    margin = 1 / (len(units) + 1)
    for scores, (low, high), error_interval in zip((model, baseline), intervals[:2], intervals[2:], strict=True):
        low, high = min(low, scores["coverage"] - margin), max(high, scores["coverage"] + margin)
        scores |= {"coverage_interval": [max(low, 0.0), min(high, 1.0)], "error_interval": error_interval}
    gain = _improvement(model["median_absolute_error"], baseline["median_absolute_error"])
    verdict = "better" if interval[0] > 0 else "undecided" if gain > 0 else "no better"
    return model | {"baseline": baseline, "improvement": gain, "improvement_interval": interval, "verdict": verdict}


def _improvement(error: float, baseline: float) -> float:
    """Return the share by which an error lies below the baseline's."""
    return 1 - error / baseline if baseline else -np.inf if error else 0.0
