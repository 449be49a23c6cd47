"""Renewal-reward evaluation of one component whose level is Markov. It shares no code with the simulator.

The cost rate is the expected cost of a life over its expected length. Under `threshold`, both follow from the
expected number of inspections that find each level below the threshold, and from what one interval brings to a
component at that level.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, log_ndtr, ndtr, roots_legendre

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.models.process.increments import GAMMA, WIENER
from cbmfit.models.process.model import ProcessModel
from cbmfit.policy import costs
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES

NEGLIGIBLE = 1e-11
MOST_WORK = 4e6
_legendre = cache(roots_legendre)


class NoRecursion(Exception):
    """The message says why only simulation can evaluate this."""

    def refusal(self) -> InputError:
        """For a user who asked for the recursion."""
        return InputError(f"The recursion does not apply: {self}. Use --method simulation.")


def _gauss(edges: Floats, order: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre nodes and weights, a row for each panel."""
    x, w = _legendre(order)
    half = np.diff(edges)[:, None] / 2
    return edges[:-1, None] + half * (1 + x), half * w


class Renewal:
    quick = True
    """Too quick for threads to pay, and exact."""

    def __init__(self, problem: Problem, kind: str) -> None:
        if not isinstance(problem.model, ProcessModel) or len(problem.names) > 1:
            raise NoRecursion("it handles a single component")
        (part,) = problem.model.components.values()
        self.law, self.problem, self.lead = part.process_parameters(), problem, problem.lead_time(kind)
        self.start, self.gap = problem.dynamics.starts[0], problem.dynamics.limits[0] - problem.dynamics.starts[0]
        methods: dict[str, Callable[..., tuple[float, float, float, float]]] = {
            "threshold": self._threshold,
            "opportunistic": lambda interval, preventive, _: self._threshold(interval, preventive),
            "joint": self._threshold,
            "periodic": self._periodic,
            "run-to-failure": self._run_to_failure,
        }
        if kind not in methods:
            raise NoRecursion(f"there is none for the {kind} policy")
        if part.onset or part.rate_sd or part.start_sd:
            raise NoRecursion("the model has an onset or variation between units, so its level is not Markov")
        if "preventive" in RULES[kind].values and part.noise_sd:
            raise NoRecursion("the readings are noisy")
        if "preventive" in RULES[kind].values and part.family == WIENER and part.power != 1:
            raise NoRecursion("there is none for a Wiener process with a power trend")
        if self.lead and problem.announced and "preventive" in RULES[kind].values:
            raise NoRecursion("there is none for announced failures with a lead time")
        self.method = methods[kind]

    def tally(self, values: Floats) -> Floats:
        """The expected tally of one life, as a stack of one."""
        length, inspections, failure, down = self.method(*values[:, 0])
        failure, tally = min(max(failure, 0.0), 1.0), np.zeros((1, costs.ROWS, 1))
        tally[0, costs.INSPECTIONS] = max(inspections - failure * self.problem.announced, 0.0)
        tally[0, [costs.TIME, costs.DOWN, costs.ALONE], 0] = length, max(down, 0.0), 1.0
        tally[0, [costs.PREVENTIVE, costs.CORRECTIVE], 0] = 1 - failure, failure
        return tally

    def estimate(self, values: Floats, fine: bool) -> Floats:
        return self.tally(values)

    def below(self, gap: ArrayLike, clock: ArrayLike) -> Floats:
        """The chance that the wear has not yet risen by `gap`, after this much of its clock."""
        gap, clock = np.maximum(gap, 1e-200), np.clip(clock, 1e-100, 1e100)
        mean, variance = self.law.mean * clock, self.law.variance * clock
        if self.law.family == GAMMA:
            return np.asarray(gammainc(mean / variance * mean, gap / variance * mean))
        if self.law.family == WIENER:
            sd = np.sqrt(variance)
            mirror = np.exp(np.minimum(2 * mean / variance * gap + log_ndtr(-(gap + mean) / sd), 0))
            return np.asarray(np.maximum(ndtr((gap - mean) / sd) - mirror, 0))
        root = np.sqrt(mean / variance) / np.sqrt(gap)
        mirror = np.exp(np.minimum(2 * mean / variance * mean + log_ndtr(-root * (gap + mean)), 0))
        return np.asarray(np.minimum(ndtr(root * (gap - mean)) + mirror, 1))

    def _surviving(self, ages: ArrayLike) -> Floats:
        return self.below(self.gap, np.power(ages, self.law.power))

    def _span(self, gap: float) -> tuple[float, float]:
        """The ages between which a rise by `gap` is all but sure to come."""
        ages = self.problem.dynamics.typical_lives[0] * np.geomspace(1e-8, 1e8, 801)
        with np.errstate(over="ignore"):
            chances = self.below(gap, ages**self.law.power)
        first, last = np.searchsorted(-chances, [NEGLIGIBLE - 1, -NEGLIGIBLE])
        return ages[max(first - 1, 0)], ages[min(last, len(ages) - 1)]

    @cached_property
    def _life_table(self) -> tuple[Floats, Floats]:
        edges = np.concatenate([[0], np.geomspace(*self._span(self.gap), 400)])
        ages, weights = _gauss(edges, 4)
        return edges, np.concatenate([[0], np.cumsum(np.sum(self._surviving(ages) * weights, axis=1))])

    def _uptime(self, until: float) -> float:
        """The mean of the lesser of the life and `until`."""
        edges, integrals = self._life_table
        if until >= edges[-1]:
            return float(integrals[-1])
        panel = np.searchsorted(edges, until, side="right") - 1
        ages, weights = _gauss(np.array([edges[panel], until]), 4)
        return float(integrals[panel] + np.sum(self._surviving(ages) * weights))

    def _run_to_failure(self) -> tuple[float, float, float, float]:
        return self._uptime(math.inf) + self.lead, 0.0, 1.0, self.lead

    def _periodic(self, interval: float) -> tuple[float, float, float, float]:
        return interval, 0.0, 1 - float(self._surviving(interval)), interval - self._uptime(interval)

    def _threshold(self, interval: float, preventive: float) -> tuple[float, float, float, float]:
        """An inspection that orders nothing answers for what happens from one lead time on, for one interval."""
        top, lead = min(preventive - self.start, self.gap), self.lead
        first = interval * (math.floor(lead / interval * (1 + 1e-11)) + 1) - lead
        find = self._wiener_visits if self.law.family == WIENER else self._monotone_visits
        visits, levels, ages = find(interval, top, first)
        _, _, failure, down = self._periodic(first + lead)
        inspections, before = 1 + visits.sum(), ages**self.law.power
        risks = visits * (1 - self.below(self.gap - levels, (ages + lead + interval) ** self.law.power - before))
        matter = risks > NEGLIGIBLE
        if lead:
            risks -= visits * (1 - self.below(self.gap - levels, (ages + lead) ** self.law.power - before))
        # Nodes crowd at the start of the interval, where a level close to failure gives way.
        panels = int(np.clip(self.law.mean * math.sqrt(interval**self.law.power / self.law.variance), 3, 40))
        times, weights = (part.ravel() for part in _gauss(np.linspace(0, 1, panels + 1), 6))
        clocks = (ages[matter, None] + lead + interval * times**2) ** self.law.power - before[matter, None]
        failed = 1 - self.below(self.gap - levels[matter, None], clocks)
        down += interval * float(visits[matter] @ (failed @ (2 * times * weights)))
        return first + lead + interval * visits.sum(), inspections, failure + risks.sum(), down

    def _monotone_visits(self, interval: float, top: float, first: float) -> tuple[Floats, Floats, Floats]:
        """Expected inspections that find the level in each cell below `top`, with the cell's level and age.

        A monotone path that is below the threshold now has been so at every earlier inspection.
        """
        if top <= 0:
            return np.empty(0), np.empty(0), np.empty(0)
        count = math.ceil(self._span(top)[1] / interval)
        cells = int(np.clip(12 * top / math.sqrt(self.law.variance * interval**self.law.power), 200, 1200))
        if count * cells > MOST_WORK / (1 if self.law.power == 1 else 5):
            raise NoRecursion("the interval is too short for its grid")
        edges = top * np.sin(np.linspace(0, math.pi / 2, cells + 1)) ** 2
        ages: Floats = first + interval * np.arange(count + (first < interval))
        visits = np.diff(self.below(edges[1:], ages[:, None] ** self.law.power), axis=1, prepend=0)
        levels = (edges[1:] + edges[:-1]) / 2
        if self.law.power == 1:
            return visits.sum(axis=0), levels, np.zeros(cells)
        rows, columns = np.nonzero(visits > NEGLIGIBLE)
        return visits[rows, columns], levels[columns], ages[rows]

    def _wiener_visits(self, interval: float, top: float, first: float) -> tuple[Floats, Floats, Floats]:
        """The same, from the renewal equation of the paths that have not touched the failure level (Nystrom)."""
        mean, sd = self.law.mean * interval, math.sqrt(self.law.variance * interval)
        bottom = -10 * self.law.variance / self.law.mean
        panels = math.ceil((top - bottom) / (3 * sd * math.sqrt(first / interval))) if top > bottom else 0
        if (8 * panels) ** 2 > MOST_WORK:
            raise NoRecursion("the interval is too short for its grid")
        if not panels:
            return np.empty(0), np.empty(0), np.empty(0)
        levels, weights = (part.ravel() for part in _gauss(np.linspace(bottom, top, panels + 1), 8))
        origins, shares = np.append(levels, 0.0), np.append(np.ones(len(levels)), first / interval)
        means, sds = mean * shares, sd * np.sqrt(shares)
        density = np.exp(-0.5 * np.minimum(((levels[:, None] - origins - means) / sds) ** 2, 200))
        untouched = -np.expm1(-2 * np.outer(self.gap - levels, self.gap - origins) / sds**2)
        moves = weights[:, None] * density * untouched / (sds * math.sqrt(2 * math.pi))
        return np.linalg.solve(np.eye(len(levels)) - moves[:, :-1], moves[:, -1]), levels, np.zeros(len(levels))
