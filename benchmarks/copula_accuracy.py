"""The size and power of the copula test, and how well theta comes back: python benchmarks/copula_accuracy.py [SETS]

Copula samples are statsmodels', and Lévy increments are from the thesis's series as the tests write it.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cbmfit

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from thesis import COPULAS, FOUR, GROUPS, LIKE, as_readings, copula_pairs, frailty_series


def tested(truth, family, seed):
    """Whether the test rejects, and whether the interval of tau holds the true 0.5."""
    warnings.simplefilter("ignore")
    frame = pd.DataFrame(copula_pairs(truth, 300, seed), columns=["a", "b"])
    fit = cbmfit.fit("copula", frame, increments=False, family=family, replicates=200, seed=seed, jobs=1).fit
    low, high = fit.intervals["dependence"]["tau"]
    return fit.p_value < 0.05, low <= 0.5 <= high


def levy(margins, theta, groups, seed):
    warnings.simplefilter("ignore")
    increments = frailty_series(np.random.default_rng(seed), 2000, margins, theta, groups, terms=600)
    model = cbmfit.fit("levy-gamma", as_readings(increments), replicates=0, seed=seed, jobs=1)
    return model.summary().query("component == 'dependence'").set_index("parameter").iloc[:, [1, 3, 4]]


def main(sets: int) -> None:
    met = True
    with ProcessPoolExecutor(2) as pool:
        for family in COPULAS:
            size, held = 100 * np.mean(list(pool.map(partial(tested, family, family), range(sets))), axis=0)
            print(f"{family}: rejected in {size:.1f} %; the interval holds tau in {held:.1f} %", flush=True)
            met &= 2 <= size <= 9
        power = 100 * np.mean([each[0] for each in pool.map(partial(tested, "gumbel", "clayton"), range(sets))])
        print(f"Clayton for Gumbel data: rejected in {power:.1f} %", flush=True)
        met &= power > 90
        for number, theta in enumerate((0.5, 1, 2, 5)):
            seeds = range(number * sets, number * sets + sets // 8)
            found, low, high = np.vstack(list(pool.map(partial(levy, LIKE, theta, None), seeds))).T
            errors, held = 100 * (found / theta - 1), np.sum((low <= theta) & (theta <= high))
            print(
                f"theta {theta}: mean error {errors.mean():+.1f} %, deviation {errors.std():.1f} %, worst "
                f"{np.abs(errors).max():.1f} %; the interval holds it in {held} of {len(found)}",
                flush=True,
            )
            met &= np.mean(np.abs(errors) < 15) >= 0.95
        fits = list(pool.map(partial(levy, FOUR, 1.0, GROUPS), range(sets // 10)))
    right = [fit.iloc[:, 0] for fit in fits if list(fit.index) == ["theta", "theta.c1+c2", "theta.c3+c4"]]
    worst = 100 * np.abs(np.array(right) / [1, 1.5, 2] - 1).max()
    print(f"The nesting is found in {len(right)} of {len(fits)}, with every theta within {worst:.1f} %")
    met &= len(right) >= 0.95 * len(fits)
    print("Met." if met else "MISSED.")
    sys.exit(not met)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
