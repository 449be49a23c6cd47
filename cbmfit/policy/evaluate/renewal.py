"""Renewal-reward evaluation of one component whose level is Markov. It shares no code with the simulator.

The cost rate is the expected cost of a life over its expected length. Under `threshold`, both follow from the
expected number of inspections that find each level below the threshold, and from what one interval brings to a
component at that level.
"""

import math
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, log_ndtr, ndtr, roots_legendre

from cbmfit.core.readings import Floats
from cbmfit.models.base import WearProcesses
from cbmfit.models.process.increments import GAMMA, WIENER
from cbmfit.policy import costs
from cbmfit.policy.evaluate.base import NoRecursion, Recursion
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES
from cbmfit.policy.rules.rule import Records

NEGLIGIBLE = 1e-11
MOST_WORK = 4e6
_legendre = cache(roots_legendre)


class Life(NamedTuple):
    """The expectations over one life, from new to its replacement."""

    length: float
    inspections: float
    failure_probability: float
    downtime: float


class Visits(NamedTuple):
    """The expected number of inspections that find each level below the threshold, at each age."""

    counts: Floats
    levels: Floats
    ages: Floats


NO_VISITS = Visits(np.empty(0), np.empty(0), np.empty(0))


def _gauss(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Return Gauss-Legendre nodes and weights, a row for each panel."""
    x, w = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + x), half * w


class Renewal(Recursion):
    """The recursion for one component with a gamma, Wiener or inverse Gaussian process."""

    def __init__(self, problem: Problem, kind: str, wear: WearProcesses) -> None:
        (process,), rule = wear.processes, RULES[kind]
        self.process, self.rule, self.problem, self.lead = process, rule, problem, problem.lead_time(kind)
        self.start, self.gap = problem.dynamics.starts[0], problem.dynamics.limits[0] - problem.dynamics.starts[0]
        if not (rule.control_limit or rule.scheduled or rule.corrective_only):
            raise NoRecursion(f"there is none for the {kind} policy")
        if process.onset_scale or process.rate_sd or wear.start_sds[0]:
            raise NoRecursion("the model has an onset or variation between units, so its level is not Markov")
        if rule.control_limit and process.noise_sd:
            raise NoRecursion("the readings are noisy")
        if rule.control_limit and process.family == WIENER and process.power != 1:
            raise NoRecursion("there is none for a Wiener process with a power trend")
        if rule.control_limit and self.lead and problem.announced:
            raise NoRecursion("there is none for announced failures with a lead time")

    def tally(self, values: Records) -> Floats:
        if self.rule.control_limit:
            life = self._threshold(values["interval"][0], values[self.rule.control_limit][0])
        elif self.rule.scheduled:
            life = self._periodic(values["interval"][0])
        else:
            life = Life(self._uptime(math.inf) + self.lead, 0.0, 1.0, self.lead)
        failure, tally = min(max(life.failure_probability, 0.0), 1.0), np.zeros((1, costs.ROWS, 1))
        tally[0, costs.INSPECTIONS] = max(life.inspections - failure * self.problem.announced, 0.0)
        tally[0, [costs.TIME, costs.DOWN, costs.ALONE], 0] = life.length, max(life.downtime, 0.0), 1.0
        tally[0, [costs.PREVENTIVE, costs.CORRECTIVE], 0] = 1 - failure, failure
        return tally

    def below(self, gap: ArrayLike, clock: ArrayLike) -> Floats:
        """Return the probability that the first passage of a rise by `gap` comes after this time on the wear clock."""
        gap, clock = np.maximum(gap, 1e-200), np.clip(clock, 1e-100, 1e100)
        mean, variance = self.process.mean * clock, self.process.variance * clock
        if self.process.family == GAMMA:
            return np.asarray(gammainc(mean / variance * mean, gap / variance * mean))
        if self.process.family == WIENER:
            sd = np.sqrt(variance)
            mirror = np.exp(np.minimum(2 * mean / variance * gap + log_ndtr(-(gap + mean) / sd), 0))
            return np.asarray(np.maximum(ndtr((gap - mean) / sd) - mirror, 0))
        root = np.sqrt(mean / variance) / np.sqrt(gap)
        mirror = np.exp(np.minimum(2 * mean / variance * mean + log_ndtr(-root * (gap + mean)), 0))
        return np.asarray(np.minimum(ndtr(root * (gap - mean)) + mirror, 1))

    def _surviving(self, ages: ArrayLike) -> Floats:
        return self.below(self.gap, np.power(ages, self.process.power))

    def _span(self, gap: float) -> tuple[float, float]:
        """Return the ages between which a rise by `gap` is all but sure to come."""
        ages = self.problem.dynamics.typical_lives[0] * np.geomspace(1e-8, 1e8, 801)
        with np.errstate(over="ignore"):
            probabilities = self.below(gap, ages**self.process.power)
        first, last = np.searchsorted(-probabilities, [NEGLIGIBLE - 1, -NEGLIGIBLE])
        return ages[max(first - 1, 0)], ages[min(last, len(ages) - 1)]

    @cached_property
    def _life_table(self) -> tuple[Floats, Floats]:
        edges = np.concatenate([[0], np.geomspace(*self._span(self.gap), 400)])
        ages, weights = _gauss(edges, 4)
        return edges, np.concatenate([[0], np.cumsum(np.sum(self._surviving(ages) * weights, axis=1))])

    def _uptime(self, until: float) -> float:
        """Return the mean of the lesser of the life and `until`."""
        edges, integrals = self._life_table
        if until >= edges[-1]:
            return float(integrals[-1])
        panel = np.searchsorted(edges, until, side="right") - 1
        ages, weights = _gauss(np.array([edges[panel], until]), 4)
        return float(integrals[panel] + np.sum(self._surviving(ages) * weights))

    def _periodic(self, interval: float) -> Life:
        return Life(interval, 0.0, 1 - float(self._surviving(interval)), interval - self._uptime(interval))

    def _threshold(self, interval: float, preventive: float) -> Life:
        """Return the life under a threshold.

        Each inspection that orders nothing lengthens it by one interval, which begins a lead time later, and adds the
        failures and the downtime of that interval.
        """
        top, lead = min(preventive - self.start, self.gap), self.lead
        first = interval * (math.floor(lead / interval * (1 + 1e-11)) + 1) - lead
        find_visits = self._wiener_visits if self.process.family == WIENER else self._monotone_visits
        visits, levels, ages = find_visits(interval, top, first)
        opening = self._periodic(first + lead)
        inspections, before = 1 + visits.sum(), ages**self.process.power
        risks = visits * (1 - self.below(self.gap - levels, (ages + lead + interval) ** self.process.power - before))
        at_risk = risks > NEGLIGIBLE
        if lead:
            risks -= visits * (1 - self.below(self.gap - levels, (ages + lead) ** self.process.power - before))
        # Nodes crowd at the start of the interval, where a level close to failure gives way.
        steadiness = self.process.mean * math.sqrt(interval**self.process.power / self.process.variance)
        panels = int(np.clip(steadiness, 3, 40))
        times, weights = (array.ravel() for array in _gauss(np.linspace(0, 1, panels + 1), 6))
        clocks = (ages[at_risk, None] + lead + interval * times**2) ** self.process.power - before[at_risk, None]
        failed = 1 - self.below(self.gap - levels[at_risk, None], clocks)
        downtime = opening.downtime + interval * float(visits[at_risk] @ (failed @ (2 * times * weights)))
        length = first + lead + interval * visits.sum()
        return Life(length, inspections, opening.failure_probability + risks.sum(), downtime)

    def _monotone_visits(self, interval: float, top: float, first: float) -> Visits:
        """Return the visits to each cell below `top`, when the first inspection is at the age `first`.

        A monotone path that is below the threshold now has been so at every earlier inspection.
        """
        if top <= 0:
            return NO_VISITS
        count = math.ceil(self._span(top)[1] / interval)
        cells = int(np.clip(12 * top / math.sqrt(self.process.variance * interval**self.process.power), 200, 1200))
        if count * cells > MOST_WORK / (1 if self.process.power == 1 else 5):
            raise NoRecursion("the interval is too short for its grid")
        edges = top * np.sin(np.linspace(0, math.pi / 2, cells + 1)) ** 2
        ages: Floats = first + interval * np.arange(count + (first < interval))
        visits = np.diff(self.below(edges[1:], ages[:, None] ** self.process.power), axis=1, prepend=0)
        levels = (edges[1:] + edges[:-1]) / 2
        if self.process.power == 1:
            return Visits(visits.sum(axis=0), levels, np.zeros(cells))
        rows, columns = np.nonzero(visits > NEGLIGIBLE)
        return Visits(visits[rows, columns], levels[columns], ages[rows])

    def _wiener_visits(self, interval: float, top: float, first: float) -> Visits:
        """Solve the renewal equation of the paths that have not touched the failure level, by Nyström's method."""
        mean, sd = self.process.mean * interval, math.sqrt(self.process.variance * interval)
        bottom = -10 * self.process.variance / self.process.mean
        panels = math.ceil((top - bottom) / (3 * sd * math.sqrt(first / interval))) if top > bottom else 0
        if (8 * panels) ** 2 > MOST_WORK:
            raise NoRecursion("the interval is too short for its grid")
        if not panels:
            return NO_VISITS
        levels, weights = (array.ravel() for array in _gauss(np.linspace(bottom, top, panels + 1), 8))
        origins, shares = np.append(levels, 0.0), np.append(np.ones(len(levels)), first / interval)
        means, sds = mean * shares, sd * np.sqrt(shares)
        density = np.exp(-0.5 * np.minimum(((levels[:, None] - origins - means) / sds) ** 2, 200))
        untouched = -np.expm1(-2 * np.outer(self.gap - levels, self.gap - origins) / sds**2)
        moves = weights[:, None] * density * untouched / (sds * math.sqrt(2 * math.pi))
        return Visits(np.linalg.solve(np.eye(len(levels)) - moves[:, :-1], moves[:, -1]), levels, np.zeros(len(levels)))
