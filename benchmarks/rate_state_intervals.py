"""How often the rate-state intervals hold the truth: python benchmarks/rate_state_intervals.py [REPEATS]

The gears wear faster than the published ones, so that a fit takes seconds. The simulator is the tests'.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import pandas as pd
from helpers import FAST_GEARS, coupled_model, coupled_runs

import cbmfit

DESIGNS = {"coupled": {}, "not coupled": {"coupling": 0.0}}


def replicate(job: tuple[str, int]) -> list[dict[str, bool]]:
    warnings.simplefilter("ignore", cbmfit.CbmfitWarning)
    truth = coupled_model(FAST_GEARS, noise_sd=0.01, **DESIGNS[job[0]])
    fit = cbmfit.fit("rate-state", coupled_runs(truth, units=10, seed=job[1])[0], jobs=1).fit
    found = {"dependence found": not any("do not show" in warning for warning in fit.warnings)}
    return [
        {key: low <= part.get(key, 0) <= high for key, (low, high) in fit.intervals[name].items()} | found
        for name, part in truth["components"].items()
    ]


def main(repeats: int) -> None:
    print(f"Per cent of {repeats} repeats of 10 runs, over both gears.")
    with ProcessPoolExecutor() as pool:
        for design in DESIGNS:
            rows = [row for own in pool.map(replicate, [(design, seed) for seed in range(repeats)]) for row in own]
            print(
                f"{design}: "
                + ", ".join(f"{key} {100 * share:.1f}" for key, share in pd.DataFrame(rows).mean().items())
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
