"""One component of a rate-state model, fitted with the others held at their expected levels.

Less the wear that those levels cause, its readings are those of a noisy gamma process, whose likelihood the lattice
gives without simulation. That is close to the component's share of the true likelihood, and smooth, so it finds the
peak and its shape. The particle filter then corrects both.

The coordinates are the logs of the mean and shape per step and of the noise and, for each source, its share of the
component's wear and the log of its exponent. The data fix that share even when they cannot fix the coupling.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cbmfit.core.readings import Floats
from cbmfit.estimators.maximise import adaptive_scales, maximise_scaled
from cbmfit.estimators.process.degenerate import COLLAPSED, LEAST_SCATTER, TOO_LIKELY, exceeds_rounding_bound
from cbmfit.estimators.process.fitter import Fitter
from cbmfit.models.process.increments import GAMMA, ProcessParameters
from cbmfit.models.process.model import Variant
from cbmfit.models.process.monotone import IMPOSSIBLE, MonotoneLikelihood
from cbmfit.models.rate_state.timeline import Timeline

MEAN, SHAPE, NOISE, OWN = range(4)
EXPONENTS = (0.5, 20.0)
Priors = Mapping[str, tuple[float, float]]


class ComponentFitter:
    def __init__(self, fitter: Fitter, index: int, timeline: Timeline, exact: bool, priors: Priors) -> None:
        self.name, self.index, self.timeline, self.exact, self.priors = fitter.name, index, timeline, exact, priors
        self.paths = paths = fitter.paths()
        self.lives = fitter.lives
        self.sources = [j for j in range(timeline.isotonic_levels.shape[1]) if j != index]
        self.rows = np.concatenate([rows for rows in timeline.rows[index] if len(rows) > 1])
        self.firsts = np.repeat(self.rows[paths.bounds[:-1]], np.diff(paths.bounds))
        rises, self.steps = paths.increments * paths.wear_unit, paths.steps * paths.time_unit / timeline.step
        worn = float(self.since_first(timeline.isotonic_levels[:, index])[paths.bounds[1:] - 1].sum())
        self.wear = max(worn, float(np.std(rises)))
        self.least_noise = max(0.4 * float(np.median(paths.resolution)), 1e-9) * paths.wear_unit
        mean = self.wear / self.steps.sum()
        scatter = float(np.sum((rises - mean * self.steps) ** 2))
        noise = max(1.05 * float(np.median(np.abs(rises - np.median(rises)))), 0.05 * math.sqrt(scatter / len(rises)))
        astray = paths.wear_origin + paths.wear * paths.wear_unit - timeline.isotonic_levels[self.rows, index]
        noise = max(noise, float(np.std(astray)))
        variance = max(scatter - 2 * len(rises) * noise**2, 0.1 * scatter) / self.steps.sum()
        own = np.log([mean, mean**2 / variance, max(noise, self.least_noise)])
        self.point = np.concatenate([own, np.tile([0.0, math.log(2.0)], len(self.sources))])
        floor = self.least_noise if exact else max(self.least_noise, 1e-3 * math.sqrt(scatter / len(rises)))
        limits = [(1e-4 * mean, 100 * mean), (1e-6, 1e8), (floor, 100 * paths.wear_unit)]
        self.bounds = np.vstack([np.log(limits), np.tile([[0.0, 1.2], np.log(EXPONENTS)], (len(self.sources), 1))])
        self.scale, self.value, self.cells_per_sd = np.full(len(self.point), 0.05), -math.inf, 5.0
        self.log_levels, self.tops = np.empty((len(self.sources), 0)), np.ones(len(self.sources))

    def since_first(self, running: Floats) -> Floats:
        return np.asarray(running[self.rows] - running[self.firsts])

    def expect(self, levels: Floats) -> None:
        """Hold the sources at these levels, which count from their origins."""
        before = np.maximum(np.roll(levels[:, self.sources], 1, axis=0), 0.0).T
        self.tops = np.where(before.max(axis=1, initial=0) > 0, before.max(axis=1, initial=0), 1.0)
        self.log_levels = np.log(np.maximum(before / self.tops[:, None], 1e-14))
        for k, top in enumerate(self.tops):  # The coupling must stay within the range of a float.
            most = min(EXPONENTS[1], 400 / max(abs(math.log(top)), 1.0))
            low, high = self.priors.get("exponent", (EXPONENTS[0], most))
            self.bounds[OWN + 2 * k + 1] = np.log([max(low, min(0.01, high / 2)), high])
        self.point = np.clip(self.point, *self.bounds.T)

    def _caused(self, k: int, exponent: float) -> tuple[Floats, float]:
        """The wear by each reading if source k adds 1 a step at its highest level, and its total over all lives."""
        caused = self.since_first(np.cumsum(self.timeline.time_steps.length * np.exp(exponent * self.log_levels[k])))
        return caused, max(float(caused[self.paths.bounds[1:] - 1].sum()), 1e-3)

    def unit_shares(self, exponents: Floats) -> Floats:
        """The share that a coupling of 1 would have, for rows of exponents by source."""
        found = np.empty(exponents.shape)
        for k, own in enumerate(exponents.T):
            grid = np.unique(np.geomspace(max(own.min(), 1e-9), max(own.max(), 1e-9), min(len(own), 120)))
            logs = np.interp(own, grid, [math.log(self._caused(k, exponent)[1]) for exponent in grid])
            found[:, k] = np.exp(np.clip(logs + own * math.log(self.tops[k]), -700, 700)) / self.wear
        return found

    def place(self, shape: Floats, scale: Floats, noise: Floats, couplings: Floats, exponents: Floats) -> None:
        """Move to these parameters."""
        shares = couplings * self.unit_shares(exponents[None])[0]
        self.point = np.concatenate([np.log([shape * scale, shape, noise]), np.ravel([shares, np.log(exponents)], "F")])

    def work(self) -> float:
        likelihood, law = self.likelihood(self.point)
        likelihood.adapt_grids(law)
        return likelihood.work()

    def natural(self, point: Floats) -> tuple[Floats, Floats, Floats]:
        """Shape, scale and noise; the coupling of each source; and its exponent."""
        mean, shape, noise = np.exp(point[:OWN])
        shares, exponents = point[OWN::2], np.exp(point[OWN + 1 :: 2])
        return np.array([shape, mean / shape, noise]), shares / self.unit_shares(exponents[None])[0], exponents

    def caused(self, point: Floats) -> Floats:
        total = np.zeros(len(self.rows))
        for k, (share, log_exponent) in enumerate(point[OWN:].reshape(-1, 2)):
            if share:
                caused, whole = self._caused(k, math.exp(log_exponent))
                total += share * self.wear / whole * caused
        return total

    def likelihood(self, point: Floats) -> tuple[MonotoneLikelihood, ProcessParameters]:
        paths, (mean, shape, noise) = self.paths, np.exp(point[:OWN]).tolist()
        own = replace(paths, wear=paths.wear - self.caused(point) / paths.wear_unit, resolution=0 * paths.resolution)
        likelihood = MonotoneLikelihood(own, GAMMA, Variant(noise=True))
        likelihood.cells_per_sd, size = self.cells_per_sd, mean / paths.wear_unit
        rate = size * paths.time_unit / self.timeline.step
        return likelihood, ProcessParameters(GAMMA, rate, rate * size / shape, noise_sd=noise / paths.wear_unit)

    def log_likelihood(self, point: Floats) -> float:
        likelihood, law = self.likelihood(point)
        value = likelihood(law)
        return value if math.isfinite(value) else IMPOSSIBLE

    def degeneracy(self) -> str | None:
        """Why this component's likelihood cannot be compared with others, if it cannot."""
        if exceeds_rounding_bound(self.value, self.lives):
            return TOO_LIKELY
        mean, shape, noise = np.exp(self.point[:OWN])
        scatter = math.sqrt(mean**2 / shape * self.steps.sum() / self.paths.lives + noise**2)
        return COLLAPSED if scatter < LEAST_SCATTER * self.wear / self.paths.lives else None

    def objective(self, point: Floats) -> float:
        """With steep walls at the ends of the user's priors."""
        penalty = 0.0
        if self.priors:
            own, couplings, _ = self.natural(point)
            for key, values in zip(("shape", "scale", "noise_sd", "coupling"), (*own, couplings), strict=True):
                if key in self.priors and not (key == "noise_sd" and self.exact):
                    low, high = self.priors[key]
                    beyond = np.log(np.maximum(values, 1e-3 * high) / high).clip(0)
                    beyond += np.maximum(low - np.maximum(values, 0), 0) / (low or 1.0)
                    penalty += 0.5 * float(np.sum((beyond / 0.003) ** 2))
        return self.log_likelihood(point) - penalty

    @property
    def own(self) -> list[int]:
        return [MEAN, SHAPE] if self.exact else [MEAN, SHAPE, NOISE]

    @property
    def active(self) -> list[int]:
        """The coordinates of the component itself, and of the sources that have a share."""
        return self.own + [OWN + j for j in range(len(self.point) - OWN) if self.point[OWN + j // 2 * 2] > 0]

    def ascend(self, free: list[int], rounds: int = 5) -> None:
        def rest(values: Floats) -> float:
            trial = self.point.copy()
            trial[free] = values
            return self.objective(trial)

        for _ in range(rounds):
            likelihood, law = self.likelihood(self.point)
            likelihood.adapt_grids(law)
            self.cells_per_sd = likelihood.cells_per_sd
            before = self.objective(self.point)
            self.scale[free] = adaptive_scales(rest, self.point[free], self.scale[free])
            self.point[free], self.value = maximise_scaled(
                rest, self.point[free], self.bounds[free], self.scale[free], 0.03, 25
            )
            if self.value - before < 1.0:
                break

    def couple(self) -> None:
        """Give a share to each source in turn, the most telling first, while that helps."""
        waiting, anything = list(range(len(self.sources))), False
        while waiting:
            trials = []
            for k in waiting:
                for exponent in np.unique(np.clip(np.log([1, 3, 8, 16]), *self.bounds[OWN + 2 * k + 1])):
                    last = self.value - 3.0
                    for share in (0.001, 0.004, 0.015, 0.05, 0.12, 0.25, 0.5):
                        trial = self.point.copy()
                        trial[OWN + 2 * k : OWN + 2 * k + 2] = share, exponent
                        trial[MEAN] += math.log1p(-share)
                        trials.append((self.objective(trial), k, trial))
                        if trials[-1][0] < last:
                            break
                        last = max(last, trials[-1][0] - 3.0)
            value, k, trial = max(trials, key=lambda trial: trial[0])
            if value < self.value - (0.0 if anything else 1.0):
                return
            kept, self.point, anything = (self.point, self.value), np.clip(trial, *self.bounds.T), True
            waiting.remove(k)
            self.scale[OWN + 2 * k] = 0.1 * trial[OWN + 2 * k]
            self.ascend(self.active)
            if self.value < kept[1]:
                self.point, self.value = kept

    def sharpen(self) -> None:
        """For exact readings: lower the noise that stands in for none, until few increments are as small.

        Stopping there matters. With a shape below 1 the exact likelihood is infinite wherever the coupling accounts
        for the whole of any one increment, which would find dependence in any data.
        """
        for _ in range(14):
            rises = np.abs(np.diff(self.paths.wear * self.paths.wear_unit - self.caused(self.point)))
            small = np.quantile(rises[self.paths.later[1:]], min(max(0.02, 10 / len(self.steps)), 0.5))
            noise = max(self.point[NOISE] - math.log(8), math.log(max(0.03 * small, self.least_noise)))
            if noise > self.point[NOISE] - 0.5:
                return
            self.point[NOISE] = noise
            self.scale[OWN:] /= 4
            self.ascend(self.active, rounds=3)
