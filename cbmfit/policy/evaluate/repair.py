"""The cost of an age and count policy for a repairable system, by simulation or by recursion.

The recursion is equation 3 of Zhang, Fouladirad and Barros, with both kinds of interaction. The wear does not depend
on when the failures come, so each term is a probability of `counts.py` times one of `damage.py`.
Two grids are extrapolated to a fine one, and halved until the cost no longer changes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import CubicSpline

from cbmfit.core.errors import InputError
from cbmfit.core.random import Key
from cbmfit.core.readings import Floats
from cbmfit.models.repair.counts import age_nodes, failure_probabilities, long_run_failure_rate
from cbmfit.models.repair.damage import survival_probabilities
from cbmfit.models.repair.model import RepairModel
from cbmfit.models.repair.simulation import RepairableSystem
from cbmfit.policy import costs
from cbmfit.policy.evaluate.base import SPARE_ON_ORDER, NoRecursion, refuse_if_required
from cbmfit.policy.evaluate.evaluator import MOST_STEPS, ExactEvaluator, simulate_precisely
from cbmfit.policy.evaluate.monte_carlo import STREAMS, simulate_policy
from cbmfit.policy.problem import NamedValues, Problem, failure_levels
from cbmfit.policy.result import Performance
from cbmfit.policy.rules.repair import AGE_COUNT
from cbmfit.policy.rules.rule import Records

FINE, ROUGH = 1e-4, 4e-3
"""The change of the cost at the last halving. What is left of its error is about a tenth of that."""
FEWEST_CELLS, MOST_CELLS, MOST_NODES, MOST_WORK = 24, 3072, 1.2e7, 2e9
MOST_VALUES = 1.3e6
"""The most cells times counts, for the memory that their splines take."""
MARGIN = 1.15
"""A horizon lies this far beyond the ages that are read from it."""
LEAST_LIVES = 20
"""The fewest lives in each stream of a simulation."""


class Cycle(NamedTuple):
    """The expectations over one life, from new to its replacement."""

    length: Floats
    repairs: Floats
    corrective: Floats
    alive: Floats
    """The probability that the life lasts until the age."""
    last_repairs: Floats
    last_corrective: Floats
    """What the failure that reaches the count would add to `repairs` and `corrective`, which leave it out."""


Rate = Callable[[Cycle], Floats]


class Cycles:
    """A table of cycles by age, up to the `horizon`, and by count, up to `classes`.

    The last class also stands for all higher counts. With no classes, there is one column, for an infinite count.
    """

    def __init__(self, system: RepairableSystem, horizon: float, classes: int) -> None:
        self.system, self.horizon, self.classes = system, horizon, classes
        self.power = min(max(1.5, 1.5 / system.shape), 10.0)
        self.cells, self.values = FEWEST_CELLS, self._solve(FEWEST_CELLS)
        self.curve = CubicSpline(self._middles(self.cells), self.values, axis=1)

    @classmethod
    def of(
        cls,
        system: RepairableSystem,
        horizon: float,
        count: float,
        rate: Rate,
        tolerance: float,
        every: bool = False,
        early: float = 0.35,
    ) -> "Cycles":
        """Return a table that is right for this count, or `every` one up to it, from the `early` share of ages on.

        An infinite count needs classes only if failures do damage.
        """
        classes = 0 if count == math.inf and not system.damage else int(count if every else min(count, 16))
        table, change = cls(system, horizon, classes), math.inf
        while (full := table.classes < count and table.overflow > 1e-9) or not change < tolerance:
            if full:
                table, change = cls(system, horizon, int(min(count, 3 * table.classes))), math.inf
            else:
                change = table.refine(rate, every, early)
        return table

    @staticmethod
    def _middles(cells: int) -> Floats:
        return (np.arange(cells) + 0.5) / cells

    def _solve(self, cells: int) -> Floats:
        system, columns = self.system, max(self.classes, 1)
        nodes = cells * age_nodes(system, cells)
        roomy = cells <= MOST_CELLS and cells * columns <= MOST_VALUES and nodes * columns <= MOST_NODES
        if not roomy or nodes * cells * (10 + min(columns, 60)) > MOST_WORK:
            raise NoRecursion("a life has too many failures, or too sharp an end, for its grid")
        times = self.horizon * np.linspace(0, 1, cells + 1) ** self.power
        failures, spared = failure_probabilities(system, times, self.classes), 1 - system.lethal
        working = damaged = np.ones((cells + 1, 1))
        if system.limit < math.inf:
            gaps = np.full(cells + 1, system.limit - system.start)
            damages = columns if system.damage else 0
            working = damaged = survival_probabilities(
                gaps, system.wear_shape * times, system.wear_scale, damages, system.damage
            )
            if damages:
                working, damaged = working[:, :-1], working[:, 1:]
        come, hits = np.cumsum(failures, axis=0), np.cumsum(failures * working[:-1], axis=0)
        if self.classes:
            waiting = np.column_stack([np.ones(cells), spared * come[:, :-1]]) - come
            repairs, counted = spared * (np.cumsum(hits, axis=1) - hits), hits
            fatal = counted - spared * np.cumsum(failures * damaged[:-1], axis=0)
        else:
            waiting, repairs, counted = 1 - system.lethal * come, spared * hits, 0 * hits
            fatal = counted
        alive = np.cumsum(np.maximum(waiting, 0) * (working[1:] + working[:-1]) / 2, axis=1)
        spans = np.diff(times)[:, None] * alive
        self.overflow = float(counted[-1, -1])
        lengths = np.cumsum(spans, axis=0) - spans / 2
        return np.array([lengths, repairs, 1 - alive - counted, alive, spared * counted, fatal])

    def refine(self, rate: Rate, every: bool, early: float) -> float:
        """Halve the cells, and return how much that changed the cost."""
        coarse, fine = self._middles(self.cells), self._middles(2 * self.cells)
        values, before = self._solve(2 * self.cells), self.curve
        gain = (CubicSpline(fine, values, axis=1)(coarse) - self.values) / 3
        self.curve = CubicSpline(fine, values + CubicSpline(coarse, gain, axis=1)(fine), axis=1)
        self.cells, self.values, places = 2 * self.cells, values, np.linspace(early, MARGIN ** (-1 / self.power), 12)
        old, new = (Cycle(*curve(places)[..., 0 if every else -1 :]) for curve in (before, self.curve))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # A grid far too coarse gives no cost.
            changes = np.abs(rate(old) - rate(new)) / np.maximum(rate(new), 1e-300), np.abs(old.length / new.length - 1)
        return float(np.max(changes))

    @property
    def ages(self) -> Floats:
        """The ages that the grid resolves."""
        ages = self.horizon * np.linspace(0.1, 1, 400) ** self.power
        return np.asarray(ages[ages <= self.horizon / MARGIN])

    def at(self, ages: ArrayLike) -> Cycle:
        """Return the cycles by age and count. An age past the horizon is taken as that."""
        places = np.minimum(np.asarray(ages, float) / self.horizon, 1) ** (1 / self.power)
        raw = Cycle(*self.curve(np.minimum(places, 1 - 0.5 / self.cells)))
        harmless = self.system.limit == math.inf and not self.system.lethal
        corrective = np.clip(raw.corrective, 0, 1 - harmless)
        last = np.clip(raw.last_repairs, 0, 1), np.clip(raw.last_corrective, 0, 1 - harmless - corrective)
        return Cycle(raw.length, np.maximum(raw.repairs, 0), corrective, np.clip(raw.alive, 0, 1), *last)

    def share_beyond(self) -> Floats:
        """Return for each cell and count about the share of the mean life that lies beyond that cell."""
        length, _, _, alive, *_ = self.values
        return np.asarray(alive * self.horizon * self._middles(self.cells)[:, None] ** self.power / length)

    @property
    def ended(self) -> NDArray[np.bool_]:
        """For each count, whether lives end within the horizon."""
        return np.asarray(self.share_beyond()[-1] < 1e-7)


def reach(system: RepairableSystem, age: float, count: float) -> float:
    """Return a horizon for this policy: past the age, or else where all lives have ended."""
    horizon = 2 * min(system.scale, system.wear_life)
    while horizon < MARGIN * age and (count < math.inf or system.limit < math.inf):
        rough = Cycles.of(system, horizon, count, lambda cycle: cycle.length, 0.05, early=0.8)
        if (past := np.flatnonzero(rough.share_beyond()[:, -1] > 1e-9).max(initial=0) + 2) < rough.cells:
            return float(horizon * (past / rough.cells) ** rough.power)
        horizon *= 2.5
    return MARGIN * age


def cycle_of(system: RepairableSystem, age: float, count: float, rate: Rate, tolerance: float = FINE) -> Cycle:
    """Return the cycle of one policy, under which lives must end."""
    horizon = reach(system, age, count)
    while (
        not (table := Cycles.of(system, horizon, count, rate, tolerance, early=0.8)).ended[-1]
        and horizon < MARGIN * age
    ):
        horizon = min(1.5 * horizon, MARGIN * age)
    return Cycle(*(each[-1] for each in table.at(age)))


def reliability(system: RepairableSystem) -> tuple[float, Floats, Floats]:
    """Return the mean life with no preventive replacement, some ages, and the probability of surviving each.

    A Kijima component alone has no end, so its life is the time to its first failure.
    """
    if system.limit == math.inf:
        ages = system.scale * np.linspace(0, 7 ** (1 / system.shape), 101)
        return system.scale * math.gamma(1 + 1 / system.shape), ages, np.exp(-((ages / system.scale) ** system.shape))
    table = Cycles.of(system, reach(system, math.inf, math.inf), math.inf, lambda cycle: 1 + cycle.alive, 1e-4)
    ages = np.linspace(0, table.ages[table.at(table.ages).alive[:, -1] > 1e-3].max(initial=table.ages[0]), 101)
    surviving = np.minimum.accumulate(np.append(1, table.at(ages[1:]).alive[:, -1]))
    return float(table.at(math.inf).length[-1]), ages, surviving


def age_and_count(values: NamedValues) -> tuple[float, float]:
    return float(values["age"][0]), float(values["count"][0])


class RepairEvaluator(ExactEvaluator):
    """Costs a repairable system at any age and count.

    The failure that reaches the count costs what any other does, and the replacement comes on top. Without `in_full`
    it is free and harmless, as in the paper. That makes low counts look cheap, so nothing is chosen or compared so.
    """

    rule_kind = "age-count"

    def __init__(self, problem: Problem, in_full: bool = True) -> None:
        self.problem, self.in_full, prices = problem, in_full, problem.prices
        self.model = cast(RepairModel, problem.model)
        self.system = self.model.repairable_system(failure_levels(problem.plan, problem.names, False)[0])
        self.can_fail = self.system.limit < math.inf
        """Whether the system can fail as a whole, which a Kijima component alone cannot."""
        stoppage = prices.downtime * float(prices.duration[0])
        self.repair = float(prices.repair[0])
        self.preventive = float(prices.preventive[0]) + stoppage
        self.corrective = float(prices.corrective[0]) + stoppage

    def _charged(self, cycle: Cycle) -> tuple[Floats, Floats]:
        """Return the repairs that a life pays for, and the probability that it pays for a corrective replacement."""
        if self.in_full:
            return cycle.repairs + cycle.last_repairs, cycle.corrective + cycle.last_corrective
        return cycle.repairs, cycle.corrective

    def rate(self, cycle: Cycle) -> Floats:
        repairs, corrective = self._charged(cycle)
        ending = self.preventive + (self.corrective - self.preventive) * corrective
        return np.asarray((ending + self.repair * repairs) / np.maximum(cycle.length, 1e-300))

    def is_endless(self, age: float, count: float) -> bool:
        return age == count == self.system.limit == math.inf

    def waits(self, values: NamedValues) -> bool:
        return (self.can_fail or values["count"][0] < math.inf) and self.problem.plan.limits.lead_time > 0

    def cost(self, age: float, count: float, tolerance: float = FINE) -> float:
        """Return the cost rate by the recursion, or raise `NoRecursion`."""
        return self.problem.prices.rate(self.tally(age, count, tolerance))[0]

    def tally(self, age: float, count: float, tolerance: float = FINE) -> Floats:
        """Return the expected tally of a life, or of a unit of time if it never ends, as a stack of one."""
        tally = np.zeros((1, costs.ROWS, 1))
        if self.is_endless(age, count):
            tally[0, [costs.TIME, costs.REPAIRS], 0] = 1.0, long_run_failure_rate(self.system) if self.repair else 0.0
            return tally
        cycle = cycle_of(self.system, age, count, self.rate, tolerance)
        repairs, corrective = self._charged(cycle)
        failing = 1.0 if corrective > 1 - 1e-6 else corrective
        rows = [costs.TIME, costs.REPAIRS, costs.CORRECTIVE, costs.PREVENTIVE, costs.ALONE]
        tally[0, rows, 0] = cycle.length, repairs, failing, 1 - failing, 1.0
        return tally

    def records(self, values: NamedValues) -> Records:
        return AGE_COUNT.new_values(1, in_full=self.in_full, lead_time=self.problem.plan.limits.lead_time, **values)

    def rough(self, values: NamedValues, key: Key, jobs: int | None) -> Floats | None:
        try:
            return self.tally(*age_and_count(values), 2 * ROUGH)
        except NoRecursion:
            return None

    def precise(self, values: NamedValues, method: str, key: Key, jobs: int | None) -> Performance:
        age, count = age_and_count(values)
        if self.is_endless(age, count):
            return replace(Performance.of(self.problem, self.tally(age, count), "recursion"), cycle_length=None)
        try:
            if method == "simulation" or self.waits(values):
                raise NoRecursion(SPARE_ON_ORDER)
            tallies, method = self.tally(age, count), "recursion"
        except NoRecursion as reason:
            refuse_if_required(method, reason)
            tallies, method = self._simulate_precisely(values, key, jobs), "simulation"
        total = tallies.sum(axis=0)[:, 0]
        repairs = float(total[costs.REPAIRS] / total[costs.ALONE])
        return replace(Performance.of(self.problem, tallies, method), repairs_per_life=repairs)

    def _simulate_precisely(self, values: NamedValues, key: Key, jobs: int | None) -> Floats:
        policy, steps = (self.problem, self.rule_kind, self.records(values)), MOST_STEPS / 10
        tallies = simulate_policy(*policy, LEAST_LIVES, steps / STREAMS, key, streams=1)  # One stream, as a pilot.
        if tallies[0, costs.ALONE, 0] >= LEAST_LIVES:
            tallies = simulate_precisely(*policy, key, jobs, steps)
        if tallies[:, costs.ALONE].min() < LEAST_LIVES:
            raise InputError(
                "A life has too many failures to be costed. Give the policy a lower age or count, or give those a "
                "range under [search]."
            )
        return tallies
