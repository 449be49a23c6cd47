"""The CRPS of `analyze`'s default model on units that it has not seen, at 30, 50, 70 and 90 % of their lives.

`gamma [SETS]` compares it with the true model on simulated fleets. The names of public fleets compare it with age
alone, which is a Weibull distribution of the past lives, in three folds. Those need CBMFIT_PUBLIC_DATA.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import weibull_min

import cbmfit

PROBABILITIES, SHARES = np.arange(1, 20) / 20, (0.3, 0.5, 0.7, 0.9)
GAMMA = {"format": "cbmfit-model", "version": 1, "kind": "gamma", "components": {"x": {"shape": 0.5, "scale": 0.5}}}
FLEETS = {
    "filters": ("fleets/filter-hse.csv", ["unit", "time_s", "dp_pa"], 2),
    "batteries": ("fleets/battery-hust.csv", ["unit", "cycle", "capacity_ah"], 25),
    "xjtu": ("fleets/bearings-xjtu-sy.csv", ["unit", "time_min", "rms_h"], 1),
    "pronostia": ("pronostia/rms/*.csv", ["bearing", "time_s", "rms_h"], 1),
}
"""The files, their columns of unit, time and level, and the step at which their readings are kept."""


def running(table):
    """Return each life up to each share as a unit of its own, and their ages and true remaining lives."""
    life = table.groupby("unit").time.transform("max")
    now = pd.concat(
        table.assign(unit=table.unit.astype(str) + f"@{x}", life=life)[table.time <= x * life] for x in SHARES
    )
    last = now.groupby("unit").last()
    return now.drop(columns="life"), last.time, last.life - last.time


def forecast(model, now, left, **options):
    units = {unit["unit"]: unit["remaining_life"]["quantiles"] for unit in cbmfit.predict(model, now, **options).units}
    return np.array([units[name] for name in left.index], float)


def scores(quantiles, left):
    """Return each forecast's CRPS, and whether its 90 % interval holds."""
    errors = left.to_numpy()[:, None] - quantiles
    crps = 2 * np.maximum(PROBABILITIES * errors, (PROBABILITIES - 1) * errors).mean(axis=1)
    return np.array([crps, (errors[:, 0] >= 0) & (errors[:, -1] <= 0)])


def gamma(sets):
    def fleet(units, seed):
        return cbmfit.simulate(GAMMA, units=units, until=1000, step=2, failure_level=10, seed=seed)

    now, _, left = running(fleet(100, 1000))
    true = scores(forecast(GAMMA, now, left, failure_level=10), left)[0].mean()
    for seed in range(sets):
        model = cbmfit.analyze(fleet(30, seed), ends_in_failure=True).model
        crps, coverage = scores(forecast(model, now, left, failure_level=10), left).mean(axis=1)
        print(
            f"Set {seed}: {model.description()} has {crps / true:.3f} times the true CRPS, and covers {coverage:.0%}."
        )


def public(name):
    pattern, columns, step = FLEETS[name]
    files = sorted(Path(os.environ["CBMFIT_PUBLIC_DATA"]).glob(pattern))
    table = pd.concat(pd.read_csv(file)[columns] for file in files).set_axis(["unit", "time", "x"], axis=1)
    table = table[table.groupby("unit").cumcount(ascending=False) % step == 0].reset_index(drop=True)
    ours, by_age = [], []
    for fold in range(3):
        unseen = table.unit.isin(table.unit.unique()[fold::3])
        model, (now, ages, left) = cbmfit.analyze(table[~unseen], ends_in_failure=True).model, running(table[unseen])
        ours.append(scores(forecast(model, now, left), left))
        shape, _, scale = weibull_min.fit(table[~unseen].groupby("unit").time.max(), floc=0)
        ages = ages.to_numpy()[:, None]
        by_age.append(scores(scale * ((ages / scale) ** shape - np.log1p(-PROBABILITIES)) ** (1 / shape) - ages, left))
        weight = model.calibration.age_weight if model.calibration else 0
        print(
            f"  {model.description()}, age weight {weight}: {ours[-1][0].mean():.4g} against {by_age[-1][0].mean():.4g}"
        )
    (crps, coverage), (age_crps, age_coverage) = np.hstack(ours).mean(axis=1), np.hstack(by_age).mean(axis=1)
    print(f"{name}: CRPS {crps:.4g}, covering {coverage:.0%}. Age alone: {age_crps:.4g}, covering {age_coverage:.0%}.")


warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
if sys.argv[1:2] == ["gamma"]:
    gamma(int(sys.argv[2]) if sys.argv[2:] else 10)
elif "CBMFIT_PUBLIC_DATA" in os.environ:
    for fleet_name in sys.argv[1:] or FLEETS:
        public(fleet_name)
else:
    print("Skipped, as CBMFIT_PUBLIC_DATA is not set.")
