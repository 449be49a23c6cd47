"""The increments that all components made over the same stretches of time, and the margins fitted to each."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammainc, ndtr

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.joint.ranks import LEAST_ROWS, JointObservations
from cbmfit.estimators.process.fit import process_criteria, process_document
from cbmfit.estimators.process.fitter import Fitter, MleResult
from cbmfit.models.joint.base import DEPENDENCE
from cbmfit.models.joint.family import ranks
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.models.process.paths import resolution_of

CLEARLY = 6.0
"""The lead in BIC that another margin needs over the gamma."""
_ENDS = {"start": slice(None, -1), "stop": slice(1, None)}


def best_simple_margin(fitter: Fitter, log: bool | None) -> MleResult:
    """The best of the three processes with exact readings and a linear trend."""
    variants = [Variant(log=each) for each in ((False, True) if log is None else (log,))]
    tried = {(kind, variant): fitter.reason_not_applicable(kind, variant) for variant in variants for kind in PROCESSES}
    found = []
    for candidate in [candidate for candidate, reason in tried.items() if not reason]:
        try:
            found.append(fitter.fit(*candidate))
        except InputError as error:
            tried[candidate] = str(error).rstrip(".")
    if not found:
        raise InputError(f"No margin can be fitted to '{fitter.name}': {tried['wiener', variants[0]]}.")
    return min(found, key=lambda each: process_criteria({"": each})["bic"] - CLEARLY * (each.kind == "gamma"))


def shared_increments(readings: Readings) -> NDArray[np.intp]:
    """For each component, which of its increments span the same time in the same unit as one of every other."""
    if len(readings.components) < 2 or DEPENDENCE in readings.components:
        raise InputError(
            f"A dependence needs two components or more, none of them named '{DEPENDENCE}'. The readings have: "
            f"{', '.join(readings.components)}. Name the columns with --columns."
        )
    lives = [[life for life in own if len(life.age) > 1] for own in readings.components.values()]
    tick = 1e-6 * min(np.diff(life.age).min() for own in lives for life in own)
    tables = []
    for i, own in enumerate(lives):
        times = [np.rint((life.origin + life.age) / tick) for life in own]
        units = np.repeat([life.unit for life in own], [len(each) - 1 for each in times])
        ends = {name: np.concatenate([each[part] for each in times]) for name, part in _ENDS.items()}
        tables.append(pd.DataFrame({"unit": units, **ends, str(i): np.arange(len(units))}))
    shared = reduce(lambda a, b: a.merge(b, on=["unit", *_ENDS]), tables)
    if len(shared) < LEAST_ROWS:
        raise InputError(
            f"Only {len(shared)} increment(s) of all components span the same times, and a dependence needs "
            f"{LEAST_ROWS} or more. The components must be read together."
        )
    return np.asarray(shared.drop(columns=["unit", *_ENDS]).to_numpy(np.intp).T)


@dataclass(frozen=True, eq=False)
class Margins:
    """Arrays have a row for each component and a column for each shared stretch. Increments are of wear."""

    readings: Readings
    results: Mapping[str, MleResult]
    shared: NDArray[np.intp]

    def select_shared(self, each: list[Floats]) -> Floats:
        return np.array([own[index] for own, index in zip(each, self.shared, strict=True)])

    @cached_property
    def spans(self) -> Floats:
        paths = next(iter(self.results.values())).paths
        return np.asarray(paths.steps[self.shared[0]] * paths.time_unit)

    @property
    def step(self) -> float:
        return float(f"{np.quantile(self.spans, 0.5, method='lower'):.10g}")

    @property
    def even(self) -> bool:
        return bool(np.ptp(self.spans) <= 1e-6 * self.step)

    @cached_property
    def resolution(self) -> Floats:
        """The digit to which each increment is known. It is taken as exact where the model is of logs."""
        found = []
        for name, each in self.results.items():
            level = np.concatenate([life.level for life in self.readings.components[name] if len(life.age) > 1])
            digit = resolution_of(level) * (not each.variant.log)
            found.append(np.maximum(digit[1:], digit[:-1])[each.paths.later[1:]])
        return self.select_shared(found)

    @cached_property
    def increments(self) -> Floats:
        """Equal ones are exactly equal, though differences of decimal readings are not in floating point."""
        found = self.select_shared([each.paths.increments * each.paths.wear_unit for each in self.results.values()])
        return snapped(found, self.resolution)

    @cached_property
    def uniforms(self) -> Floats:
        """The distribution function of each increment under its margin. A wild one counts as 7 deviations out."""
        scores = self.select_shared([each.likelihood.residuals(each.parameters) for each in self.results.values()])
        return np.asarray(ndtr(scores.clip(-7, 7)))

    def moments(self) -> Floats:
        """Rows of the mean and the variance of the wear in a unit of time, and of the noise's deviation."""
        found = []
        for each in self.results.values():
            law, wear, time = each.parameters, each.paths.wear_unit, each.paths.time_unit
            found.append((law.mean * wear / time, law.variance * wear**2 / time, law.noise_sd * wear))
        return np.array(found).T

    def noise_shares(self) -> dict[str, float]:
        """Of the variance of each component's increment over the step."""
        _, variance, noise = self.moments()
        return dict(zip(self.results, (2 * noise**2 / (2 * noise**2 + variance * self.step)).tolist(), strict=True))

    def comparable(self, increments: Floats, spans: Floats) -> Floats:
        """Increments over unlike spans, made such that their ranks can be compared."""
        if self.even:
            return increments
        mean, variance, noise = self.moments()[:, :, None]
        found = (increments - mean * spans) / np.sqrt(variance * spans + 2 * noise**2)
        for i, each in enumerate(self.results.values()):
            if each.kind != "wiener" and not each.variant.noise:
                found[i] = gammainc(mean[i] ** 2 / variance[i] * spans, increments[i] * mean[i] / variance[i])
        return np.asarray(found)

    @cached_property
    def rows(self) -> JointObservations:
        return JointObservations(tuple(self.results), self.comparable(self.increments, self.spans))

    def criteria(self, log_density: Floats, parameters: int) -> dict[str, Any]:
        """Of the margins together with a copula that has this density at `uniforms`."""
        own = process_criteria(self.results)
        value, count = own["log_likelihood"] + float(log_density.sum()), own["parameters"] + parameters
        return information_criteria(value, count, own["observations"])

    def document(self, dependence: Mapping[str, Any], run: Run) -> dict[str, Any]:
        """The fitted margins as a model's document, with what the fit of the `dependence` adds to its record."""
        document = process_document(self.results, self.readings, run, {})
        fit = document["fit"]
        fit["draws"] = self._correlated(fit["draws"], run.seed)
        warnings = [*fit["warnings"], *self._left_out(), *dependence["warnings"]]
        for key, value in dependence.items():
            fit[key] = value | fit[key] if isinstance(fit.get(key), dict) else value
        return document | {"fit": fit | {"warnings": warnings}}

    def _correlated(self, draws: Mapping[str, Mapping[str, list[float]]], seed: int) -> dict[str, Any]:
        """Each margin's draws, reordered so that errors in the mean rates go together as the increments do."""
        mean, variance, noise = self.moments()[:, :, None]
        matrix = np.corrcoef((self.increments - mean * self.spans) / np.sqrt(variance * self.spans + 2 * noise**2))
        found, count = {}, len(next(iter(next(iter(draws.values())).values())))
        normal = np.random.default_rng(seed).multivariate_normal(0 * mean[:, 0], matrix, count, method="eigh").T
        for (name, own), wanted in zip(draws.items(), ranks(normal), strict=True):
            rates = np.abs(own["drift"]) if "drift" in own else np.multiply(own["shape"], own["scale"])
            found[name] = {key: np.array(values)[np.argsort(rates)[wanted]].tolist() for key, values in own.items()}
        return found

    def _left_out(self) -> list[str]:
        most = max(each.paths.observations for each in self.results.values())
        return [
            f"{most - len(self.spans):,} of {most:,} increments do not span the same times in every component. They "
            "count for the margins, and not for the dependence."
        ] * (len(self.spans) < 0.95 * most)


def snapped(increments: Floats, resolution: Floats) -> Floats:
    """Each to the nearest multiple of its resolution, where it has one."""
    with np.errstate(all="ignore"):
        steps = np.rint(increments / resolution)
        return np.where(np.abs(steps) < math.ldexp(1, 52), steps * resolution, increments)
