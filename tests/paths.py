"""Path models that are typed in, and fleets that are simulated without the package's own simulator."""

import numpy as np
import pandas as pd

import cbmfit

KNOTS = [0, 0.3, 0.6, 0.8, 1]
CURVE = [1, 1.2, 1.6, 2.6, 4.6, 7.6, 10]


def path_model(conditions=None, **changes):
    departures = [[0.3] * 7, [0, 0.1, 0.3, 0.5, 0.5, 0.3, 0], [0, 0, 0, 0.1, 0.3, 0.6, 0.8]]
    path = {"life": 100, "life_sd": 0.3, "failure_delay": 0.0, "knots": KNOTS, "curve": CURVE, "noise_sd": 0.15}
    components = {"x": path | {"departures": departures} | changes}
    document = {"format": "cbmfit-model", "version": 1, "kind": "path", "components": components}
    return cbmfit.load_model(document | {"conditions": conditions or {}})


def exponential(share, bend=3.0):
    return np.expm1(bend * share) / np.expm1(bend)


def path_fleet(units, seed=0, step=4.0, shape=exponential, noise_sd=0.15, speeds=1.0, life_sd=0.3, end_sd=0.8):
    """Return lives that rise from about 1 to about 10, are lognormal around 100, and are read at their failure."""
    random, tables = np.random.default_rng(seed), []
    for unit, life in enumerate(100 * np.exp(random.normal(0, life_sd, units)) / speeds):
        time = np.append(np.arange(0, life, step), life)
        start, end, bulge = random.normal([1, 10, 0], [0.3, end_sd, 0.4])
        x = start + (end - start) * shape(time / life) + bulge * np.sin(np.pi * time / life)
        tables.append(pd.DataFrame({"unit": unit, "time": time, "x": x + random.normal(0, noise_sd, len(x))}))
    return pd.concat(tables, ignore_index=True)


def pair_fleet(units):
    """Return a fleet with a second component, `y`, whose lives end with those of `x`."""
    table = path_fleet(units)
    return table.assign(y=2 * table.x + np.random.default_rng(1).normal(0, 0.3, len(table)))


def lives_of(table):
    return table.groupby("unit").time.max()


def running(table, shares=(0.3, 0.6, 0.85)):
    """Return each life up to each share as a unit of its own, and the true remaining life by unit."""
    life = table.unit.map(lives_of(table))
    parts = [table.assign(unit=table.unit.astype(str) + f"@{x}", life=life)[table.time <= x * life] for x in shares]
    now = pd.concat(parts)
    last = now.groupby("unit").last()
    return now.drop(columns="life"), last.life - last.time


def coverage_and_error(forecast, left):
    table = forecast.summary().set_index("unit").loc[left.index]
    covered = left.between(table.remaining_lower, table.remaining_upper)
    return covered.mean(), (table.remaining_median - left).abs().mean()
