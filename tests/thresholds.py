"""Simulated lives that fail at Weibull thresholds of gamma wear. The simulator shares no code with the package."""

import numpy as np
import pandas as pd
from helpers import model
from scipy.stats import weibull_min

WEAR = {"shape": 4.0, "scale": 0.25}


def gain_at_failure(median, spread):
    return weibull_min(1 / spread, scale=median / np.log(2) ** spread)


def threshold_model(median=20.0, spread=0.25, kind="gamma", part=WEAR):
    return model(kind, wear=part) | {"failure": {"wear": {"median": median, "spread": spread}}}


def run_to_thresholds(units, median=20.0, spread=0.25, *, until=np.inf, every=1, last=True, noise=0.0, seed=0):
    """Readings and events. A failure comes within a tenth of a time unit, and is read only if `last`."""
    random, readings, events = np.random.default_rng(seed), [], []
    for unit in range(units):
        threshold = gain_at_failure(median, spread).rvs(random_state=random) if spread else median
        wear = np.append(0.0, random.gamma(WEAR["shape"] / 10, WEAR["scale"], 2000).cumsum())
        failure = int(np.argmax(wear >= threshold))
        failed = failure <= 10 * until
        kept = np.arange(0, min(failure, 10 * until + 1), 10 * every).astype(int)
        if failed and last:
            kept = np.append(kept, failure)
        levels = wear[kept] + random.normal(0, noise, len(kept))
        readings.append(pd.DataFrame({"unit": unit, "time": kept / 10, "wear": levels}))
        if failed:
            events.append((unit, failure / 10, "failure"))
    return pd.concat(readings, ignore_index=True), pd.DataFrame(events, columns=["unit", "time", "event"])
