"""From the 21 raw sensors of the C-MAPSS engines to a model and to forecasts, as whole commands.

The time of `analyze` is set beside that of a mixed model of one sensor by statsmodels, which is what one would
otherwise start with. It needs the public data in CBMFIT_PUBLIC_DATA.
"""

import os
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf
from measuring import run

import cbmfit

SENSORS = [f"s{number}" for number in range(1, 22)]
CAP = 125
"""The usual score of these sets caps both the forecast and the truth at so many cycles."""

if "CBMFIT_PUBLIC_DATA" not in os.environ:
    print("Skipped, as CBMFIT_PUBLIC_DATA is not set.")
    raise SystemExit
warnings.simplefilter("ignore")
DATA = Path(os.environ["CBMFIT_PUBLIC_DATA"], "cmapss")


def table(part, name):
    columns = ["unit", "time", "op1", "op2", "op3", *SENSORS]
    return pd.read_csv(DATA / f"{part}_{name}.txt.gz", sep=r"\s+", header=None, names=columns)


def mixed_model_seconds(past):
    began, past = time.perf_counter(), past.assign(age=past.time / 200, regime=past.op1.round().abs())
    smf.mixedlm("s11 ~ C(regime) + age + I(age**2)", past, groups="unit", re_formula="~age + I(age**2)").fit()
    return time.perf_counter() - began


for name, regime in ("FD001", ""), ("FD004", "--regime op1,op2,op3"):
    with tempfile.TemporaryDirectory() as scratch:
        folder, past, now = Path(scratch), table("train", name), table("test", name)
        left = np.loadtxt(DATA / f"RUL_{name}.txt.gz")
        many = pd.concat(now.assign(unit=now.unit + copy * len(left)) for copy in range(10)).query("unit <= 1000")
        past.to_csv(folder / "past.csv", index=False)
        many.to_csv(folder / "now.csv", index=False)
        index = f"--health-index health={','.join(SENSORS)} {regime}"
        seconds, _, peak = run(f"analyze past.csv --unit unit --time time {index} --ends-in-failure --out out", folder)
        forecasting, _, _ = run("predict out/model.json now.csv --unit unit --time time -o units.csv", folder)
        units = cbmfit.predict(folder / "out/model.json", now, unit="unit", time="time").units
        by_unit = {int(unit["unit"]): unit["remaining_life"]["quantiles"] for unit in units}
        quantiles = np.array([by_unit[k + 1] for k in range(len(left))], float)
        error = np.sqrt(np.mean((quantiles.clip(max=CAP).mean(axis=1) - left.clip(max=CAP)) ** 2))
        coverage = np.mean((quantiles[:, 0] <= left) & (left <= quantiles[:, -1]))
        print(
            f"{name}, {len(past):,} rows: analyze takes {seconds:.0f} s and {peak:.0f} MB, "
            f"{seconds / mixed_model_seconds(past):.1f} times the mixed model's time. 1,000 units ({len(many):,} rows) "
            f"are forecast in {forecasting:.1f} s. The RMSE is {error:.2f}, and the 90 % intervals hold {coverage:.0%}."
        )
