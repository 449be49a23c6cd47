"""How good a backtest's forecasts were, with intervals from drawing whole units again."""

from typing import Any

import numpy as np
import pandas as pd

from cbmfit.core.readings import Floats

RESAMPLES = 1000


def _measures(table: pd.DataFrame, prefix: str) -> Floats:
    """Rows of whether the interval held the truth, the error of the median, and the interval's width."""
    truth, (low, middle, high) = table["remaining_life"], (table[prefix + key] for key in ("lower", "median", "upper"))
    return np.array([(low <= truth) & (truth <= high), middle - truth, (high - low).fillna(np.inf)], float)


def _median(values: Floats) -> float:
    """Of numbers that may be infinite."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] / 2 + ordered[len(values) // 2] / 2)


def summary(table: pd.DataFrame, prefix: str) -> dict[str, Any]:
    held, errors, widths = _measures(table, prefix)
    sizes = {"median_absolute_error": np.abs(errors), "median_error": errors, "median_width": widths}
    return {"coverage": float(held.mean())} | {key: _median(values) for key, values in sizes.items()}


def scores(table: pd.DataFrame, seed: int) -> dict[str, Any]:
    """`improvement` is the share by which the median absolute error lies below that of age alone."""
    own, other = summary(table, ""), summary(table, "baseline_")
    units, random = list(table.groupby("unit", sort=False).indices.values()), np.random.default_rng([seed, 82])
    measures, drawn = np.abs([_measures(table, "")[:2], _measures(table, "baseline_")[:2]]), []
    for _ in range(RESAMPLES):
        some = measures[:, :, np.concatenate([units[k] for k in random.integers(len(units), size=len(units))])]
        errors = [_median(each) for each in some[:, 1]]
        drawn.append((*some[:, 0].mean(axis=1), *errors, _gain(*errors)))
    ends = np.quantile(drawn, [0.05, 0.95], axis=0, method="inverted_cdf").T.tolist()
    for each, held, error in ((own, ends[0], ends[2]), (other, ends[1], ends[3])):
        # With every forecast right or every one wrong, drawing again would show no doubt at all.
        least = 1 / (len(units) + 1)
        held = [max(min(held[0], each["coverage"] - least), 0.0), min(max(held[1], each["coverage"] + least), 1.0)]
        each |= {"coverage_interval": held, "error_interval": error}
    gain = _gain(own["median_absolute_error"], other["median_absolute_error"])
    verdict = "better" if ends[4][0] > 0 else "undecided" if gain > 0 else "no better"
    return own | {"baseline": other, "improvement": gain, "improvement_interval": ends[4], "verdict": verdict}


def _gain(error: float, baseline: float) -> float:
    return 1 - error / baseline if baseline else -np.inf if error else 0.0
