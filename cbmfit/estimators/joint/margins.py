"""The margins of a joint model, and the increments that all components made over the same stretches of time.

The margins are fitted first, each to all increments of its component, and the dependence then to the shared ones. The
full log-likelihood is the sum of the margins' and of the log copula density at each increment's distribution function.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import gammainc, ndtr

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.run import Run
from cbmfit.estimators.criteria import information_criteria
from cbmfit.estimators.intervals import DRAWS
from cbmfit.estimators.joint.ranks import LEAST_ROWS, JointObservations
from cbmfit.estimators.process.fit import process_criteria, process_document
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.result import MleResult, is_monotone
from cbmfit.models.joint.base import DEPENDENCE
from cbmfit.models.joint.family import ranks
from cbmfit.models.process.model import PROCESSES, Variant
from cbmfit.models.process.paths import resolution_of

CLEAR_LEAD = 6.0
"""The lead in BIC that another margin needs over the gamma."""


def best_simple_margin(fitter: Fitter, log: bool | None) -> MleResult:
    """Return the best of the three processes with exact readings and a linear trend. A `log` of None tries both."""
    forms, fits = [Variant(log=choice) for choice in ((False, True) if log is None else (log,))], []
    reasons = {(kind, form): fitter.reason_not_applicable(kind, form) for form in forms for kind in PROCESSES}
    for candidate in [candidate for candidate, reason in reasons.items() if not reason]:
        try:
            fits.append(fitter.fit(*candidate))
        except InputError as error:
            reasons[candidate] = str(error).rstrip(".")
    if not fits:
        raise InputError(f"No margin can be fitted to '{fitter.name}': {reasons['wiener', forms[0]]}.")
    return min(fits, key=lambda fit: process_criteria({"": fit})["bic"] - (CLEAR_LEAD if fit.kind == "gamma" else 0.0))


def shared_increments(readings: Readings) -> NDArray[np.intp]:
    """Return, for each component, the indices of the increments whose unit and times all components share."""
    if len(readings.components) < 2 or DEPENDENCE in readings.components:
        raise InputError(
            f"A dependence needs two components or more, none of them named '{DEPENDENCE}'. The readings have: "
            f"{', '.join(readings.components)}. Name the columns with --columns."
        )
    components = [[life for life in lives if len(life.age) > 1] for lives in readings.components.values()]
    tick, tables = 1e-6 * min(np.diff(life.age).min() for lives in components for life in lives), []
    for i, lives in enumerate(components):
        times = [np.rint((life.origin + life.age) / tick) for life in lives]
        units = np.repeat([life.unit for life in lives], [len(life.age) - 1 for life in lives])
        start, stop = np.concatenate([time[:-1] for time in times]), np.concatenate([time[1:] for time in times])
        tables.append(pd.DataFrame({"unit": units, "start": start, "stop": stop, str(i): np.arange(len(units))}))
    shared = reduce(lambda a, b: a.merge(b, on=["unit", "start", "stop"]), tables)
    if len(shared) < LEAST_ROWS:
        raise InputError(
            f"Only {len(shared)} increment(s) of all components span the same times, and a dependence needs "
            f"{LEAST_ROWS} or more. The components must be read together."
        )
    return np.asarray(shared.drop(columns=["unit", "start", "stop"]).to_numpy(np.intp).T)


class Moments(NamedTuple):
    mean: Floats
    variance: Floats
    noise_sd: Floats


@dataclass(frozen=True, eq=False)
class Margins:
    """The fitted margins. Arrays have a row for each component and a column for each shared increment of wear."""

    readings: Readings
    results: Mapping[str, MleResult]
    shared: NDArray[np.intp]

    def select_shared(self, series: list[Floats]) -> Floats:
        """Return the shared entries of one series for each component, which has an entry for each increment."""
        return np.array([values[index] for values, index in zip(series, self.shared, strict=True)])

    @cached_property
    def spans(self) -> Floats:
        """The duration of each shared increment."""
        paths = next(iter(self.results.values())).paths
        return np.asarray(paths.steps[self.shared[0]] * paths.time_unit)

    @property
    def step(self) -> float:
        """The median duration."""
        return float(f"{np.quantile(self.spans, 0.5, method='lower'):.10g}")

    @cached_property
    def resolution(self) -> Floats:
        """The digit to which each increment is known. It is taken as exact where the model is of logs."""
        digits = []
        for name, fit in self.results.items():
            level = np.concatenate([life.level for life in self.readings.components[name] if len(life.age) > 1])
            digit = np.zeros(len(level)) if fit.variant.log else resolution_of(level)
            digits.append(np.maximum(digit[1:], digit[:-1])[fit.paths.later[1:]])
        return self.select_shared(digits)

    @cached_property
    def increments(self) -> Floats:
        """The increments, rounded so that ties are exact, which floating-point differences of readings are not."""
        rises = self.select_shared([fit.paths.increments * fit.paths.wear_unit for fit in self.results.values()])
        return snapped(rises, self.resolution)

    @cached_property
    def uniforms(self) -> Floats:
        """The distribution function of each increment under its margin, with its normal score clipped at ±7."""
        scores = self.select_shared([fit.likelihood.residuals(fit.parameters) for fit in self.results.values()])
        return np.asarray(ndtr(scores.clip(-7, 7)))

    def moments(self) -> Moments:
        """Return each component's mean and variance of the wear per unit of time, and its noise."""
        rows = []
        for result in self.results.values():
            scaled, wear, time = result.parameters, result.paths.wear_unit, result.paths.time_unit
            rows.append((scaled.mean * wear / time, scaled.variance * wear**2 / time, scaled.noise_sd * wear))
        return Moments(*np.array(rows).T)

    def noise_shares(self) -> dict[str, float]:
        """Return the share of measurement noise in the variance of each component's increment over one step."""
        _, variance, noise = self.moments()
        return dict(zip(self.results, (2 * noise**2 / (2 * noise**2 + variance * self.step)).tolist(), strict=True))

    def _standardised(self, increments: Floats, spans: Floats) -> Floats:
        mean, variance, noise = np.array(self.moments())[:, :, None]
        return np.asarray((increments - mean * spans) / np.sqrt(variance * spans + 2 * noise**2))

    def comparable(self, increments: Floats, spans: Floats) -> Floats:
        """Return increments over unequal spans, transformed by their margins so that their ranks can be compared."""
        if np.ptp(self.spans) <= 1e-6 * self.step:
            return increments
        scores, (mean, variance, _) = self._standardised(increments, spans), np.array(self.moments())[:, :, None]
        for i, result in enumerate(self.results.values()):
            if is_monotone(result.kind) and not result.variant.noise:
                scores[i] = gammainc(mean[i] ** 2 / variance[i] * spans, increments[i] * mean[i] / variance[i])
        return scores

    @cached_property
    def rows(self) -> JointObservations:
        return JointObservations(tuple(self.results), self.comparable(self.increments, self.spans))

    def criteria(self, log_density: Floats, parameters: int) -> dict[str, Any]:
        """Return the information criteria of the margins with a copula that has this log density at `uniforms`."""
        alone = process_criteria(self.results)
        value, count = alone["log_likelihood"] + float(log_density.sum()), alone["parameters"] + parameters
        return information_criteria(value, count, alone["observations"])

    def document(self, dependence: Mapping[str, Any], run: Run) -> dict[str, Any]:
        """Return the document of the fitted margins, with the record of the `dependence` merged into theirs."""
        document = process_document(self.results, self.readings, run, {})
        fit, most = document["fit"], max(result.paths.observations for result in self.results.values())
        fit["draws"], warnings = self._correlated(fit["draws"], np.random.default_rng(run.seed)), fit["warnings"]
        if len(self.spans) < 0.95 * most:
            warnings.append(
                f"{most - len(self.spans):,} of {most:,} increments do not span the same times in every component. "
                "They count for the margins, and not for the dependence."
            )
        for key, value in dependence.items():
            fit[key] = value | fit[key] if isinstance(fit.get(key), dict) else value
        fit["warnings"] = [*warnings, *dependence["warnings"]]
        return document

    def _correlated(self, draws: Mapping[str, Mapping[str, Any]], random: np.random.Generator) -> dict[str, Any]:
        """Return each margin's draws, reordered so that errors in the mean rates go together as the increments do."""
        correlation, reordered = np.corrcoef(self._standardised(self.increments, self.spans)), {}
        normal = random.multivariate_normal(np.zeros(len(draws)), correlation, DRAWS, method="eigh")
        for (name, table), order in zip(draws.items(), ranks(normal.T), strict=True):
            rates = np.abs(table["drift"]) if "drift" in table else np.multiply(table["shape"], table["scale"])
            reordered[name] = {key: np.array(table[key])[np.argsort(rates)[order]].tolist() for key in table}
        return reordered


def snapped(increments: Floats, resolution: Floats) -> Floats:
    """Return each increment rounded to a multiple of its resolution, where it has one."""
    with np.errstate(all="ignore"):
        steps = np.rint(increments / resolution)
        return np.where(np.abs(steps) < math.ldexp(1, 52), steps * resolution, increments)
