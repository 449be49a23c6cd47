"""The gearbox filter in the `particles` package, for particle_filter.py to run in that package's environment.

The proposal is cbmfit's online one: pick a cell of the increment given the new reading, then a place within the cell.
The tables are the same at every step, so they are made once, and each step is a few whole-array operations.
"""

import json
import sys
import time

import numpy as np
import particles
from scipy.special import gammainc, gammaln

CELLS, LOWEST = 56, -400


class Guided(particles.FeynmanKac):
    def __init__(self, readings, shape, scale, coupling, exponent, noise):
        super().__init__(T=len(readings))
        self.readings, self.shape, self.coupling, self.exponent = readings, shape, coupling, exponent
        self.noise, self.cell = noise, noise / 5
        self.scale, self.random = scale / self.cell, np.random.default_rng(0)
        moves, a, b = np.arange(1, CELLS - LOWEST)[:, None], shape, self.scale
        rising = np.exp(a * np.log(moves / b) - moves / b - gammaln(a)) * np.log1p(1 / (moves - 0.5))
        masses = np.vstack([gammainc(a, 0.5 / b), rising]).T
        table = np.exp(-0.5 * np.linspace(-5.5, 5.5, CELLS) ** 2)
        offsets = np.arange(CELLS) - np.arange(LOWEST, CELLS)[:, None]
        joint = (masses[:, offsets.clip(0)] * (offsets >= 0) * table).reshape(-1, CELLS)
        totals = joint.sum(axis=1)
        self.log_totals, self.log_cells = np.log(totals), np.log(joint.ravel() / np.repeat(totals, CELLS) + 1e-300)
        self.ladder = (np.cumsum(joint, axis=1) / totals[:, None] + np.arange(len(joint))[:, None]).ravel()
        self.rows = np.array([0, CELLS - LOWEST]) - LOWEST

    def placed(self, t, levels):
        base = levels + self.coupling * np.maximum(levels[:, ::-1], 0) ** self.exponent
        place = np.rint((base - self.readings[t]) / self.cell + (CELLS - 1) / 2).astype(int).clip(LOWEST, CELLS - 1)
        return base, place

    def M0(self, count):
        return self.readings[0] + self.noise * self.random.standard_normal((count, 2))

    def logeta(self, t, levels):
        self.known = levels, self.placed(t + 1, levels)
        return self.log_totals[self.known[1][1] + self.rows].sum(axis=1)

    def M(self, t, levels):
        base, place = self.known[1] if self.known[0] is levels else self.placed(t, levels)
        first, within = self.random.random((2, *levels.shape))
        found = np.searchsorted(self.ladder, place + self.rows + first, side="right")
        cells = found % CELLS - place
        size = 0.5 * within ** (1 / self.shape)
        ratio = self.shape * np.log(0.5 / self.scale) - gammaln(self.shape + 1) - self.log_cells[found]
        p, i = np.nonzero(cells)
        width = np.log1p(1 / (cells[p, i] - 0.5))
        size[p, i] = (cells[p, i] - 0.5) * np.exp(within[p, i] * width)
        ratio[p, i] += self.shape[i] * np.log(2 * size[p, i]) + np.log(width * self.shape[i])
        self.ratio = ratio - size / self.scale
        return base + size * self.cell

    def logG(self, t, before, levels):
        if not t:
            return np.zeros(len(levels))
        errors = (self.readings[t] - levels) / self.noise
        return (self.ratio - 0.5 * errors**2).sum(axis=1) - np.log(2 * np.pi * self.noise**2)


if __name__ == "__main__":
    job, value, began = json.load(sys.stdin), 0.0, time.perf_counter()
    for readings in job["runs"]:
        model = Guided(np.array(readings), *np.array(job["parameters"]), job["noise"])
        smc = particles.SMC(fk=model, N=job["particles"], collect="off")
        smc.run()
        value += smc.logLt
    print(json.dumps([time.perf_counter() - began, value]))
