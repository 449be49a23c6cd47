"""Simulated machines whose wear shows in several sensors, under operating regimes."""

import numpy as np
import pandas as pd

import cbmfit

LOADINGS = {"a": 1.0, "b": -2.0, "c": 0.5}
NOISES = {"a": 0.1, "b": 0.1, "c": 0.2}


def wear_table(units=20, seed=0, life=80):
    """Return the true `wear`, which runs from 0 when new to 1 at failure."""
    lives = np.random.default_rng(seed).integers(3 * life // 4, 5 * life // 4, units)
    time = np.concatenate([np.arange(1, end + 1) for end in lives])
    wear = np.expm1(4 * time / np.repeat(lives, lives)) / np.expm1(4)
    return pd.DataFrame({"unit": np.repeat(range(units), lives), "time": time, "wear": wear})


def machines(units=20, seed=0, life=80):
    """Return three sensors that follow the wear, one that is only noise, and a constant one."""
    table, random = wear_table(units, seed, life), np.random.default_rng([seed, 1])
    for name, loading in LOADINGS.items():
        table[name] = 50 + loading * table.wear + random.normal(0, NOISES[name], len(table))
    return table.assign(hum=random.normal(7, 1, len(table)), fixed=3.0)


def with_speeds(table, seed=0):
    """Return the table in three regimes of `speed`, with jitter, which shift the sensors far more than wear does."""
    random = np.random.default_rng([seed, 2])
    regime = random.choice(3, len(table), p=[0.5, 0.3, 0.2])
    shifted = {name: table[name] + (k + 1) * np.array([0, 30, -20])[regime] for k, name in enumerate(LOADINGS)}
    return table.assign(**shifted, speed=np.array([900, 1200, 2000])[regime] + random.normal(0, 1, len(table)))


def read(table, sensors="a,b,c,hum,fixed", **options):
    options = {"ends_in_failure": True, "health_index": f"health={sensors}" if sensors else None} | options
    return cbmfit.read_readings(table.drop(columns="wear"), unit="unit", time="time", **options)


def levels(readings, name="health"):
    return np.concatenate([life.level for life in readings.components[name]])


def error(readings, table, name="health"):
    """Return the root mean square of the levels' errors against the true wear."""
    truth = table.set_index([table.unit.astype(str), "time"]).wear
    found = [life.level - truth[life.unit].loc[life.origin + life.age].to_numpy() for life in readings.components[name]]
    return float(np.sqrt(np.mean(np.concatenate(found) ** 2)))
