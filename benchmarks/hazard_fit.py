"""A Weibull hazard of 100,000 start-stop rows, beside three peers: python benchmarks/hazard_fit.py

Our time includes checking the table, the robust errors and the test of proportionality. Each fit's log-likelihood is
computed here, from its parameters.
"""

import sys
import timeit
import warnings

import numpy as np
import pandas as pd
from lifelines import WeibullAFTFitter
from relife.lifetime_models import ParametricProportionalHazard, Weibull
from surpyval import WeibullPH

import cbmfit

TARGET, NAMES = 5, ["load", "state"]


def rows():
    random, count = np.random.default_rng(0), 100_000
    start, z = (
        np.tile(np.arange(10.0), count // 10),
        np.column_stack([random.normal(size=count), random.integers(4, size=count)]),
    )
    failure = 30 * ((start / 30) ** 2.5 + random.exponential(size=count) / np.exp(z @ [0.5, 0.8])) ** (1 / 2.5)
    table = {
        "id": np.arange(count) // 10,
        "start": start,
        "stop": np.minimum(failure, start + 1),
        "event": 1 * (failure < start + 1),
    }
    return pd.DataFrame(table | dict(zip(NAMES, z.T, strict=True)))


def ours(frame):
    fitted = cbmfit.fit("hazard", frame, unit="id", start="start", time="stop", event="event", columns=NAMES)
    part = fitted.components["system"]
    return part.shape, part.scale, list(part.coefficients.values())


def by_surpyval(frame):
    found = WeibullPH.fit(
        frame.stop.to_numpy(), frame[NAMES].to_numpy(), 1 - frame.event.to_numpy(), tl=frame.start.to_numpy()
    )
    return found.params[1], found.params[0], found.params[2:]


def by_relife(frame):
    covariates, events = [frame[name].to_numpy() for name in NAMES], frame.event.to_numpy(bool)
    found = ParametricProportionalHazard(Weibull()).fit(
        frame.stop.to_numpy(), covariates, events, frame.start.to_numpy()
    )
    *coefficients, shape, rate = found.get_params()
    return shape, 1 / rate, coefficients


def by_lifelines(frame):
    found = WeibullAFTFitter().fit(frame.drop(columns="id"), "stop", "event", entry_col="start").params_
    shape = np.exp(found["rho_", "Intercept"])
    return shape, np.exp(found["lambda_", "Intercept"]), -shape * found["lambda_"][NAMES].to_numpy()


def main() -> None:
    warnings.simplefilter("ignore")
    frame, seconds, values = rows(), [], []
    for fit in (ours, by_surpyval, by_relife, by_lifelines):
        shape, scale, coefficients = fit(frame)
        level, ages = frame[NAMES].to_numpy() @ coefficients, frame[["start", "stop"]].to_numpy().T / scale
        seen = frame.event @ (level + np.log(shape / scale * ages[1] ** (shape - 1)))
        values.append(seen - np.exp(level) @ (ages[1] ** shape - ages[0] ** shape))
        seconds.append(min(timeit.repeat(lambda fit=fit: fit(frame), number=1, repeat=3)))
        print(f"{fit.__name__}: {seconds[-1]:.3f} s, log-likelihood {values[-1]:.4f}", flush=True)
    ratio = min(seconds[1:]) / seconds[0]
    met = ratio >= TARGET and values[0] >= max(values) - 1e-6
    print(f"{ratio:.1f} times as fast as the fastest peer. Target: {TARGET}. {'Met' if met else 'MISSED'}.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
