"""Small studies of every kind of model, and the same studies in other units of time and of level."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from helpers import FAST_GEARS, coupled_model, coupled_runs, hazard_model, hazard_runs, simulated
from repairs import KIJIMA, repair_log, system, system_runs

import cbmfit

COSTS = {"inspection": 1, "preventive": 20, "corrective": 100, "downtime": 50, "duration": 0.1}
REPAIRS = {"repair": 50, "preventive": 60, "corrective": 80}
GAMMA, WIENER, INVERSE = {"shape": 2, "scale": 0.5}, {"drift": 1, "diffusion": 0.7}, {"drift": 1, "shape": 2}
TIMES, LEVELS = ("interval", "age", "duration", "step"), ("preventive", "opportunistic", "failure_level", "bands")


class Study(NamedTuple):
    kind: str
    readings: pd.DataFrame
    events: pd.DataFrame | None
    options: dict
    level: float | None
    costs: dict
    policy: dict

    def converted(self, time=1.0, level=1.0):
        """With every time and every level so many times as large."""

        def table(frame):
            factors = {name: level for name in frame.select_dtypes("float") if name != "unit"} | {"time": time}
            return frame.assign(**{name: frame[name] * factor for name, factor in factors.items()})

        def values(own):
            factors = dict.fromkeys(TIMES, time) | dict.fromkeys(LEVELS, level) | {"limit": 1 / time}
            return {key: np.multiply(x, factors[key]).tolist() if key in factors else x for key, x in own.items()}

        costs = self.costs | {key: self.costs[key] * time**by for key, by in PER_TIME if key in self.costs}
        events = None if self.events is None else table(self.events)
        own = values(self.options), self.level and self.level * level, costs, values(self.policy)
        return Study(self.kind, table(self.readings), events, *own)

    def shuffled(self, seed=0):
        events = None if self.events is None else self.events.sample(frac=1, random_state=seed)
        return self._replace(readings=self.readings.sample(frac=1, random_state=seed), events=events)

    @property
    def data(self):
        """The keywords that say how to read the readings."""
        own = {"event": "event"} if self.kind == "kijima" else {} if self.events is None else {"events": self.events}
        return {"time": "time", "unit": "unit", "jobs": 1} | own

    def plan(self, searched=False):
        policy = {"kind": self.policy["kind"]} if searched else self.policy
        return {"system": {"failure_level": self.level}, "costs": self.costs, "policy": policy}

    def fit(self):
        return cbmfit.fit(self.kind, self.readings, **self.data, **self.options)

    def predict(self, model):
        """The quantiles of the remaining life of the first units, from the first third of their readings."""
        times = np.unique(self.readings.time)
        early = self.readings.query(f"unit <= 3 and time <= {float(times[len(times) // 3])!r}")
        data = {key: own for key, own in self.data.items() if key != "events"}
        if self.kind == "failure-interaction":
            data["events"] = self.events[self.events.time < self.events.unit.map(early.groupby("unit").time.max())]
        units = cbmfit.predict(model, early, failure_level=self.level, **data).to_dict()["units"]
        lives = {unit["unit"]: unit["remaining_life"] for unit in units}
        return np.array([[lives[unit][key] for key in ("lower", "median", "upper")] for unit in sorted(lives)], float)


PER_TIME = ("downtime", -1), ("duration", 1)


def process(kind, part, level=25.0, preventive=18.0, **options):
    policy = {"kind": "threshold", "interval": 3.0, "preventive": preventive}
    return Study(kind, simulated(kind, part, 8, 25, uneven=True), None, options, level, COSTS, policy)


def pair(kind, **options):
    random, rows = np.random.default_rng(0), 8 * 20
    rises = random.gamma(1.0, 0.5, (rows, 1)) + random.gamma(1.0, 0.5, (rows, 2))
    frame = pd.DataFrame({"unit": np.arange(rows) // 20 + 1, "time": np.arange(rows) % 20 * 1.0})
    frame[["a", "b"]] = pd.DataFrame(rises * (frame.time > 0).to_numpy()[:, None]).groupby(frame.unit).cumsum()
    policy = {"kind": "threshold", "interval": 3.0, "preventive": 14.0}
    return Study(kind, frame, None, {"replicates": 0} | options, 20.0, COSTS, policy)


def banded(kind):
    readings, events = hazard_runs(hazard_model(cross=False, shape=2.5, scale=40.0), 25)
    options = {"bands": [47.0, 86.0, 136.0]}
    if kind == "states":
        return Study(kind, readings, None, options, 136.0, COSTS, {"kind": "state-limit", "interval": 2.0, "state": 2})
    policy = {"kind": "hazard-limit", "limit": 0.3}
    return Study(kind, readings, events, options, None, {"repair": 600, "replacement": 2000}, policy)


def coupled(**keys):
    readings = coupled_runs(coupled_model(FAST_GEARS, **keys), 5)[0]
    policy = {"kind": "opportunistic", "interval": 10.0, "preventive": 0.5, "opportunistic": 0.4}
    # With the default number of particles, the filter's own error moves the cost of a noisy fit by about 0.3 %.
    options = {"particles": 8000} if keys else {}
    return Study("rate-state", readings, None, options, 0.8, COSTS, policy)


def interacting():
    policy = {"kind": "age-count", "age": 5.0, "count": 3}
    return Study("failure-interaction", *system_runs(system(), 10), {}, 20.0, REPAIRS, policy)


MAKERS = {
    "gamma": lambda: process("gamma", GAMMA),
    "wiener": lambda: process("wiener", WIENER),
    "inverse-gaussian": lambda: process("inverse-gaussian", INVERSE),
    "noise": lambda: process("gamma", GAMMA | {"noise_sd": 0.7}),
    "wiener noise": lambda: process("wiener", WIENER | {"noise_sd": 0.7}, noise="estimate"),
    "power": lambda: process("gamma", GAMMA | {"power": 1.5}, 100.0, 70.0, trend="power"),
    "log": lambda: process("wiener", {"drift": 0.1, "diffusion": 0.05, "log": True, "start": 2}, log=True),
    "onset": lambda: process("gamma", GAMMA | {"onset": {"shape": 4, "scale": 8}}, onset=True),
    "unit variation": lambda: process("inverse-gaussian", INVERSE | {"rate_sd": 0.3}, unit_variation=True),
    "rate-state": coupled,
    "noisy rate-state": lambda: coupled(noise_sd=0.01),
    "copula": lambda: pair("copula"),
    "levy-gamma": lambda: pair("levy-gamma"),
    "states": lambda: banded("states"),
    "hazard": lambda: banded("hazard"),
    "kijima": lambda: Study("kijima", repair_log(KIJIMA, 10, 12), None, {}, None, REPAIRS, {"kind": "age", "age": 5.0}),
    "failure-interaction": interacting,
}


@cache
def study(name):
    return MAKERS[name]()


@cache
def fitted(name):
    return study(name).fit()
