"""Simulated repair logs and systems, and plain computations to test against. They share no code with the package."""

import math

import numpy as np
import pandas as pd

KIJIMA = {"type": 1, "shape": 2.0, "scale": 10**0.5, "age_factor": 0.6}
COSTS = {"repair": 50, "preventive": 60, "corrective": 80}


def kijima(**keys):
    return {"format": "cbmfit-model", "version": 1, "kind": "kijima", **KIJIMA, **keys}


def system(damage=1.0, lethal=0.0, wear=(4.0, 0.5), **keys):
    """The paper's example, unless told otherwise."""
    parts = {"repairable": KIJIMA | keys, "degrading": {"shape": wear[0], "scale": wear[1]}}
    harm = {"damage_mean": damage, "lethal_probability": lethal}
    return {"format": "cbmfit-model", "version": 1, "kind": "failure-interaction", **parts, **harm}


def repair_plan(kind, costs=COSTS, search=None, **values):
    return {"system": {"failure_level": 20}, "costs": costs, "policy": {"kind": kind, **values}, "search": search or {}}


def next_run(random, part, age):
    return part["scale"] * ((age / part["scale"]) ** part["shape"] + random.exponential()) ** (1 / part["shape"]) - age


def aged(kind, factor, age, run):
    return age + factor * run if kind == 1 else factor * (age + run)


def repair_log(part, units, until, seed=0, every=math.inf):
    """Units are watched for 0.5 to 1 times `until`, with preventive work `every` so long."""
    random, rows = np.random.default_rng(seed), []
    for unit in range(units):
        now, age, end, service = 0.0, 0.0, until * random.uniform(0.5, 1), every
        while now < end:
            run = next_run(random, part, age)
            then, event = min((now + run, "failure"), (service, "preventive"), (end, "end"))
            rows.append((unit, then, event))
            factor = part["preventive_age_factor" if event == "preventive" else "age_factor"]
            now, age, service = then, aged(part["type"], factor, age, then - now), service + (then == service and every)
    return pd.DataFrame(rows, columns=["unit", "time", "event"])


def log_likelihood(frame, kind, shape, scale, age_factor, preventive_age_factor=0.0, tick=1.0):
    total = 0.0
    for _, rows in frame.groupby("unit"):
        now, age = 0.0, 0.0
        for time, event in zip(rows.time, rows.event, strict=True):
            run = time - now
            total -= ((age + run) / scale) ** shape - (age / scale) ** shape
            if event == "failure" and run:
                total += math.log(shape / scale * ((age + run) / scale) ** (shape - 1))
            elif event == "failure":
                total += math.log(-math.expm1((age / scale) ** shape - ((age + tick) / scale) ** shape) / tick)
            now, age = time, aged(kind, age_factor if event == "failure" else preventive_age_factor, age, run)
    return total


def system_runs(document, units, seed=0, step=1.0, until=30.0, level=20.0, noise=0.0):
    """Readings of `wear` and events of `pump`, until the system fails. The wear moves in hundredths of a step."""
    random, part, worn, readings, events = (
        np.random.default_rng(seed),
        document["repairable"],
        document["degrading"],
        [],
        [],
    )
    times = np.arange(round(100 * until / step) + 1) * step / 100
    for unit in range(units):
        path = np.append(0, np.cumsum(random.gamma(worn["shape"] * step / 100, worn["scale"], len(times) - 1)))
        now, age, end = 0.0, 0.0, None
        while end is None:
            run, last = next_run(random, part, age), now
            now, age = now + run, aged(part["type"], part["age_factor"], age, run)
            over = times[path >= level].min(initial=math.inf)
            over = max(over - step / 200, (over + last) / 2)
            if min(over, until) < now:
                end = min((over, "wear", "failure"), (until, "", "end"))
                break
            events.append((unit, now, "pump", "failure"))
            damage, before = random.exponential(document["damage_mean"]), path[times < now][-1]
            path[times >= now] += damage
            if random.random() < document["lethal_probability"] or before + damage >= level:
                end = now, "wear", "failure"
        events.append((unit, *end))
        read = [(t, x) for t, x in zip(times[::100], path[::100], strict=True) if t <= end[0]]
        readings += [(unit, t, x + random.normal(0, noise)) for t, x in read]
    columns = ["unit", "time", "component", "event"]
    return pd.DataFrame(readings, columns=["unit", "time", "wear"]), pd.DataFrame(events, columns=columns)
