"""One component of a rate-state model, fitted with the others (its sources) held at their expected levels.

Less the wear that those levels cause, its readings are those of a noisy gamma process, whose likelihood the grid filter
gives without simulation. That is smooth, and close to the component's share of the true likelihood, so it finds the
maximum and its curvature. The particle filter then corrects both.

A point holds the logs of the mean wear per step, the shape per step and the noise. Then, for each source, it holds that
source's share of the component's wear and the log of its exponent. The data determine the share even when they cannot
determine the coupling.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.intervals import inverse_information
from cbmfit.estimators.maximise import adaptive_scales, maximise_scaled, replaced, restricted
from cbmfit.estimators.process.degenerate import COLLAPSED, LEAST_SCATTER, TOO_LIKELY, exceeds_rounding_bound
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.estimators.process.result import finite_or_impossible
from cbmfit.models.process.increments import GAMMA, ProcessParameters
from cbmfit.models.process.model import Variant
from cbmfit.models.process.monotone import MonotoneLikelihood
from cbmfit.models.rate_state.timeline import Timeline

MEAN, SHAPE, NOISE, SOURCES = range(4)
"""The positions in a point. Source k has its share at `SOURCES + 2 * k`, and its log exponent next."""
EXPONENTS = (0.5, 20.0)
Priors = Mapping[str, tuple[float, float]]


class ComponentParameters(NamedTuple):
    """One component's parameters, or a row for each draw of them. The last two have a column for each source."""

    shape: Floats
    scale: Floats
    noise_sd: Floats
    coupling: Floats
    exponent: Floats


class ComponentFitter:
    """The search for one component, now at `point` with the log-likelihood `value`. `exact` readings have no noise."""

    def __init__(self, fitter: Fitter, index: int, timeline: Timeline, exact: bool, priors: Priors) -> None:
        self.name, self.index, self.timeline, self.exact, self.priors = fitter.name, index, timeline, exact, priors
        self.paths = paths = fitter.paths()
        self.lives, isotonic = fitter.lives, timeline.isotonic_levels[:, index]
        self.sources = [j for j in range(len(timeline.rows)) if j != index]
        self.rows = np.concatenate([rows for rows in timeline.rows[index] if len(rows) > 1])
        self.first_rows = np.repeat(self.rows[paths.bounds[:-1]], np.diff(paths.bounds))
        self.readings = paths.wear_origin + paths.wear * paths.wear_unit
        rises, self.steps = paths.increments * paths.wear_unit, paths.steps * paths.time_unit / timeline.step
        self.total_wear = max(float(self.since_first(isotonic)[paths.bounds[1:] - 1].sum()), float(np.std(rises)))
        self.least_noise = max(0.4 * float(np.median(paths.resolution)), 1e-9) * paths.wear_unit
        mean = self.total_wear / self.steps.sum()
        scatter = float(np.sum((rises - mean * self.steps) ** 2))
        noise = max(1.05 * float(np.median(np.abs(rises - np.median(rises)))), 0.05 * math.sqrt(scatter / len(rises)))
        noise = max(noise, float(np.std(self.readings - isotonic[self.rows])))
        variance = max(scatter - 2 * len(rises) * noise**2, 0.1 * scatter) / self.steps.sum()
        intrinsic = np.log([mean, mean**2 / variance, max(noise, self.least_noise)])
        self.point = np.concatenate([intrinsic, np.tile([0.0, math.log(2.0)], len(self.sources))])
        floor = self.least_noise if exact else max(self.least_noise, 1e-3 * math.sqrt(scatter / len(rises)))
        limits = [(1e-4 * mean, 100 * mean), (1e-6, 1e8), (floor, 100 * paths.wear_unit)]
        self.bounds = np.vstack([np.log(limits), np.tile([[0.0, 1.2], np.log(EXPONENTS)], (len(self.sources), 1))])
        self.scale, self.value, self.cells_per_sd = np.full(len(self.point), 0.05), -math.inf, 5.0
        self.log_levels, self.highest = np.empty((len(self.sources), 0)), np.ones(len(self.sources))

    def since_first(self, running: Floats) -> Floats:
        """Return, at each reading, how much a series on the timeline has grown since that life's first reading."""
        return np.asarray(running[self.rows] - running[self.first_rows])

    def hold_sources(self, levels: Floats) -> None:
        """Hold the sources at these levels, which count from their origins."""
        before = np.maximum(np.roll(levels[:, self.sources], 1, axis=0), 0.0).T
        self.highest = np.where(before.max(axis=1, initial=0) > 0, before.max(axis=1, initial=0), 1.0)
        self.log_levels = np.log(np.maximum(before / self.highest[:, None], 1e-14))
        for k, highest in enumerate(self.highest):  # The coupling must stay within the range of a float.
            most = min(EXPONENTS[1], 400 / max(abs(math.log(highest)), 1.0))
            low, high = self.priors.get("exponent", (EXPONENTS[0], most))
            self.bounds[SOURCES + 2 * k + 1] = np.log([max(low, min(0.01, high / 2)), high])
        self.point = np.clip(self.point, *self.bounds.T)

    def _unit_wear(self, k: int, exponent: float) -> tuple[Floats, float]:
        """Return the wear by each reading if source k adds 1 a step at its highest level, and its sum over lives."""
        wear = self.since_first(np.cumsum(self.timeline.time_steps.length * np.exp(exponent * self.log_levels[k])))
        return wear, max(float(wear[self.paths.bounds[1:] - 1].sum()), 1e-3)

    def unit_shares(self, exponents: Floats) -> Floats:
        """Return the share of the wear that a coupling of 1 would cause, given each source's exponent or exponents."""
        shares = np.empty(exponents.shape)
        for k, column in enumerate(np.atleast_2d(exponents).T):
            grid = np.unique(np.geomspace(max(column.min(), 1e-9), max(column.max(), 1e-9), min(len(column), 120)))
            logs = np.interp(column, grid, [math.log(self._unit_wear(k, exponent)[1]) for exponent in grid])
            logs = np.clip(logs + column * math.log(self.highest[k]), -700, 700)
            np.atleast_2d(shares)[:, k] = np.exp(logs) / self.total_wear
        return shares

    def parameters(self, points: Floats) -> ComponentParameters:
        """Return the parameters at one point, or at each row of points."""
        (mean, shape, noise), exponents = np.exp(points[..., :SOURCES]).T, np.exp(points[..., SOURCES + 1 :: 2])
        couplings = points[..., SOURCES::2] / self.unit_shares(exponents)
        return ComponentParameters(shape, mean / shape, noise, couplings, exponents)

    def move_to(self, parameters: ComponentParameters) -> None:
        """Set the point from these parameters."""
        shape, scale, noise, couplings, exponents = parameters
        by_source = np.ravel([couplings * self.unit_shares(exponents), np.log(exponents)], "F")
        self.point = np.concatenate([np.log([shape * scale, shape, noise]), by_source])

    def coupled_wear(self, point: Floats) -> Floats:
        """Return the wear that the sources have caused by each reading, since its life's first."""
        total = np.zeros(len(self.rows))
        for k, (share, log_exponent) in enumerate(point[SOURCES:].reshape(-1, 2)):
            if share:
                wear, over_lives = self._unit_wear(k, math.exp(log_exponent))
                total += share * self.total_wear / over_lives * wear
        return total

    def intrinsic_wear(self) -> Floats:
        """Return the readings less the wear that the sources cause, at the current point."""
        return self.paths.wear * self.paths.wear_unit - self.coupled_wear(self.point)

    def likelihood(self, point: Floats) -> tuple[MonotoneLikelihood, ProcessParameters]:
        """Return the likelihood of the intrinsic wear as a noisy gamma process, and that process's parameters."""
        paths, (mean, shape, noise) = self.paths, np.exp(point[:SOURCES]).tolist()
        wear = paths.wear - self.coupled_wear(point) / paths.wear_unit
        intrinsic = replace(paths, wear=wear, resolution=0 * paths.resolution)
        likelihood = MonotoneLikelihood(intrinsic, GAMMA, Variant(noise=True))
        likelihood.cells_per_sd, per_step = self.cells_per_sd, mean / paths.wear_unit
        rate = per_step * paths.time_unit / self.timeline.step
        return likelihood, ProcessParameters(GAMMA, rate, rate * per_step / shape, noise_sd=noise / paths.wear_unit)

    def _adapted_likelihood(self) -> MonotoneLikelihood:
        likelihood, parameters = self.likelihood(self.point)
        likelihood.adapt_grids(parameters)
        return likelihood

    def work(self) -> float:
        """Return the computational cost of one evaluation of the likelihood."""
        return self._adapted_likelihood().work()

    def log_likelihood(self, point: Floats) -> float:
        likelihood, parameters = self.likelihood(point)
        return finite_or_impossible(likelihood(parameters))

    def degeneracy(self) -> str | None:
        """Return why this component's likelihood cannot be compared with others, or None if it can."""
        if exceeds_rounding_bound(self.value, self.lives):
            return TOO_LIKELY
        mean, shape, noise = np.exp(self.point[:SOURCES])
        scatter = math.sqrt(mean**2 / shape * self.steps.sum() / self.paths.lives + noise**2)
        return COLLAPSED if scatter < LEAST_SCATTER * self.total_wear / self.paths.lives else None

    def objective(self, point: Floats) -> float:
        """Return the log-likelihood, less a steep penalty beyond the ends of the user's priors."""
        if not self.priors:
            return self.log_likelihood(point)
        penalty = 0.0
        for key, values in self.parameters(point)._asdict().items():
            if key in self.priors and key != "exponent" and not (key == "noise_sd" and self.exact):
                low, high = self.priors[key]
                beyond = np.log(np.maximum(values, 1e-3 * high) / high).clip(0)
                beyond += np.maximum(low - np.maximum(values, 0), 0) / (low or 1.0)
                penalty += 0.5 * float(np.sum((beyond / 0.003) ** 2))
        return self.log_likelihood(point) - penalty

    @property
    def intrinsic(self) -> list[int]:
        """The positions of the estimated parameters that do not concern a source."""
        return [MEAN, SHAPE] if self.exact else [MEAN, SHAPE, NOISE]

    @property
    def active(self) -> list[int]:
        """The positions of the intrinsic parameters, and of those of each source that has a share."""
        shares = [j for j in range(SOURCES, len(self.point), 2) if self.point[j] > 0]
        return self.intrinsic + [position for j in shares for position in (j, j + 1)]

    def maximise(self, free: list[int], rounds: int = 5) -> None:
        """Move to the maximum over the `free` parameters."""
        for _ in range(rounds):
            self.cells_per_sd = self._adapted_likelihood().cells_per_sd
            before, objective = self.objective(self.point), restricted(self.objective, self.point, free)
            scale = self.scale[free] = adaptive_scales(objective, self.point[free], self.scale[free])
            self.point[free], self.value = maximise_scaled(
                objective, self.point[free], self.bounds[free], scale, 0.03, 25
            )
            if self.value - before < 1.0:
                break

    def add_sources(self) -> None:
        """Give a share to each source in turn by forward selection, while that raises the likelihood."""
        waiting, tolerance = list(range(SOURCES, len(self.point), 2)), 1.0
        while waiting:
            candidates = []
            for j in waiting:
                for exponent in np.unique(np.clip(np.log([1, 3, 8, 16]), *self.bounds[j + 1])):
                    give_up = self.value - 3.0
                    for share in (0.001, 0.004, 0.015, 0.05, 0.12, 0.25, 0.5):
                        mean = self.point[MEAN] + math.log1p(-share)
                        point = replaced(self.point, [MEAN, j, j + 1], np.array([mean, share, exponent]))
                        candidates.append((value := self.objective(point), j, point))
                        if value < give_up:
                            break
                        give_up = max(give_up, value - 3.0)
            value, j, point = max(candidates, key=lambda candidate: candidate[0])
            if value < self.value - tolerance:
                return
            old_point, old_value, tolerance = self.point, self.value, 0.0
            self.point, self.scale[j] = np.clip(point, *self.bounds.T), 0.1 * point[j]
            waiting.remove(j)
            self.maximise(self.active)
            if self.value < old_value:
                self.point, self.value = old_point, old_value

    def shrink_noise(self) -> None:
        """Lower the tiny noise that stands in for none on exact readings, until few increments are as small.

        Stopping there matters. With a shape below 1 the exact likelihood is infinite wherever the coupling accounts
        for the whole of any one increment, which would find dependence in any data.
        """
        for _ in range(14):
            rises = np.abs(np.diff(self.intrinsic_wear()))
            small = np.quantile(rises[self.paths.later[1:]], min(max(0.02, 10 / len(self.steps)), 0.5))
            noise = max(self.point[NOISE] - math.log(8), math.log(max(0.03 * small, self.least_noise)))
            if noise > self.point[NOISE] - 0.5:
                return
            self.point[NOISE] = noise
            self.scale[SOURCES:] /= 4
            self.maximise(self.active, rounds=3)

    def covariance(self) -> Floats:
        """Return the covariance of the active parameters, with zeros for the others."""
        free, covariance = self.active, np.zeros((len(self.point), len(self.point)))
        objective = restricted(self.objective, self.point, free)
        scale = self.scale[free] = adaptive_scales(objective, self.point[free], self.scale[free])
        covariance[np.ix_(free, free)] = inverse_information(objective, self.point[free], 3 * scale.clip(max=0.2))
        return covariance

    def start_level(self) -> tuple[float, float]:
        """Return the wear when new and its standard error, from the first readings less the wear expected by then."""
        (mean, shape, noise), first = np.exp(self.point[:SOURCES]), self.paths.bounds[:-1]
        steps = self.paths.age[first] * self.paths.time_unit / self.timeline.step
        levels = self.readings[first] - mean * steps
        weights = 1 / (mean**2 / shape * steps + (self.least_noise if self.exact else noise) ** 2)
        level = levels[0] + np.average(levels - levels[0], weights=weights)
        dispersion = np.sum(weights * (levels - level) ** 2) / max(len(levels) - 1, 1)
        return float(level), math.sqrt(max(dispersion, 0.0 if self.exact else 1.0) / weights.sum())
