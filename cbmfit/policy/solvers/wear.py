"""A policy's whole account: its best values, its cost and how sure that is, and how it stands to the baselines."""

import math
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.progress import progress
from cbmfit.core.random import seed_key
from cbmfit.core.readings import Floats
from cbmfit.core.text import percent
from cbmfit.models.sampling import sample_lives
from cbmfit.parallel.threads import in_threads
from cbmfit.policy import constraints as limits
from cbmfit.policy import costs, downtime
from cbmfit.policy.evaluate.evaluator import AROUND, DRAWS, FINAL, FINE_LIVES, LIVES, MOST_STEPS, Averager, Evaluator
from cbmfit.policy.evaluate.renewal import NoRecursion
from cbmfit.policy.evaluate.value_iteration import NOT_CONVERGED
from cbmfit.policy.instructions import instruction
from cbmfit.policy.problem import Problem
from cbmfit.policy.result import PolicyResult, baseline, performance
from cbmfit.policy.rules.registry import BASELINES, RULES
from cbmfit.policy.rules.rule import Records
from cbmfit.policy.rules.steady_wear import approximation
from cbmfit.policy.search.local import LITTLE_DOUBT, Panel
from cbmfit.policy.search.scan import Optimum, search
from cbmfit.policy.search.space import Space
from cbmfit.policy.uncertainty import assured, measured, rescaled, within_or_not
from cbmfit.policy.warnings import cautions

DRAW_STEPS = 6e5
MOST_APART = 8
"""The components for which the periodic baseline may have an interval each."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A rule at its best values, with what `performance` says of it."""

    evaluator: Evaluator
    space: Space
    optimum: Optimum
    values: Records
    tallies: Floats
    found: dict[str, Any]
    kept_running: bool = False
    """Whether it was preferred to leaving the system down, which costs less."""
    capped: bool = False
    """Whether it has no best interval, and only the cap that keeps the system running stopped the search."""
    converged: bool = True
    """Whether the value iteration behind its map did."""
    known: dict[int, Floats] = field(default_factory=dict)
    """What `drawn` has found, by seed."""

    @property
    def problem(self) -> Problem:
        return self.space.problem

    @property
    def policy(self) -> dict[str, Any]:
        return self.problem.table(self.space.kind, self.values)

    @property
    def instruction(self) -> str:
        return instruction(self.problem, self.policy)

    @property
    def searched(self) -> bool:
        return bool(self.space.variables)

    @property
    def gains_by_downtime(self) -> bool:
        """Whether its cost says more about how cheap downtime is than about the rule, and so cannot be compared."""
        return self.capped or downtime.gains_by_downtime(self.problem, self.found)

    def repriced(self, problem: Problem) -> "Choice":
        """Return the same policy in a setting that differs only in its prices."""
        evaluator = copy(self.evaluator)
        evaluator.problem = problem
        found = performance(problem, self.tallies)
        return replace(self, evaluator=evaluator, space=self.space.within(problem), found=found, known={})

    @property
    def warnings(self) -> list[str]:
        """What went wrong in finding it."""
        warnings, cheap = [], f"downtime costs only {self.problem.prices.downtime:g}"
        check = "Check that costs.downtime holds all that a stop costs."
        if self.capped:
            warnings.append(
                f"The {self.space.kind} policy has no best interval: as {cheap}, the cheapest course is to leave a "
                f"failed system down. The search stopped at about one life, and no saving is quoted. {check}"
            )
        elif self.gains_by_downtime:
            warnings.append(
                f"This policy looks cheap because it leaves the system down {percent(1 - self.found['availability'])} "
                f"of the time, and {cheap}. So no saving is quoted. {check}"
            )
        elif self.kept_running:
            warnings.append(
                f"Leaving the system down after a failure would cost less, as {cheap}. This is the best policy that "
                f"keeps it running. {check}"
            )
        if not self.converged:
            warnings.append(NOT_CONVERGED)
        return warnings

    def drawn(self, seed: int, jobs: int | None) -> Floats:
        if seed not in self.known:
            self.known[seed] = self._drawn(seed, jobs)
        return self.known[seed]

    def _drawn(self, seed: int, jobs: int | None) -> Floats:
        """Each draw is taken against the estimate on the same lives."""
        kind, exact, key = self.space.kind, self.evaluator.recursion, seed_key(seed, DRAWS)
        if not self.problem.drawn:
            return np.empty((0, 3))
        simulator = Evaluator(self.problem, kind, "simulation")
        lives = 2000.0 if exact else max(simulator.effort(self.values, 0.005, DRAW_STEPS, key, jobs), 500)

        def row(own: Problem | None) -> list[float]:
            if own is None:
                return [math.nan] * 3
            effort = self.values, lives, 5 * DRAW_STEPS, key
            try:
                return measured(own, Evaluator(own, kind, "auto" if exact else "simulation").rough(*effort))
            except NoRecursion:
                return measured(own, Evaluator(own, kind, "simulation").rough(*effort))

        centre, *others = in_threads(row, [self.problem, *self.problem.drawn], jobs)
        return rescaled(self.found, centre, others)

    def panel(self, seed: int, jobs: int | None) -> Panel:
        space, key = self.space, seed_key(seed, AROUND)
        simulator = Evaluator(self.problem, space.kind, "simulation")
        lives = float(np.clip(simulator.effort(self.values, 0.003, DRAW_STEPS, key, jobs), 600, FINE_LIVES - 1))

        def by(evaluator: Evaluator, point: Floats) -> Floats:
            try:
                return evaluator.rough(space.values(point), lives, 4 * DRAW_STEPS, key, jobs)
            except NoRecursion:
                return by(simulator, point)

        averaged = None if self.problem.worlds is None else partial(by, Averager(self.problem, space.kind))
        labels = list(map(space.label, space.variables))
        return Panel(self.problem, labels, space.variables, self.optimum.point, partial(by, self.evaluator), averaged)


@dataclass(frozen=True, eq=False)
class Decision:
    result: PolicyResult
    choice: Choice


def choose(space: Space, method: str, seed: int, jobs: int | None, most_steps: float = MOST_STEPS) -> Choice:
    """If downtime costs less than maintenance, the cheapest course is to leave the system down, which is no policy."""
    own = space.problem.plan.limits
    if space.kind == "optimal" and own.on_risk and "map" not in space.problem.plan.policy:
        free = space.problem.limited(own.model_copy(update={"failure_probability": None, "availability": None}))
        best = choose(space.within(free), method, seed, jobs, most_steps)
        if faults := limits.broken(own, best.found):
            raise InputError(
                f"The optimal policy's map goes by cost alone, and under it {', and '.join(faults)}. To search within "
                "these limits, use the threshold or opportunistic policy."
            )
        return replace(best, space=best.space.within(space.problem))
    cheapest = cache(partial(_cheapest, space, method, seed, jobs, most_steps))
    if all(space.variables[j].given for j in space.times):
        return cheapest()
    if not (downtime.is_cheaper_down(space.problem, space.mean_lives) or cheapest().gains_by_downtime):
        return cheapest()
    running = _kept_running(space, method, seed, jobs, most_steps)
    return cheapest() if running.gains_by_downtime and not cheapest().gains_by_downtime else running


def _kept_running(space: Space, method: str, seed: int, jobs: int | None, most_steps: float) -> Choice:
    """Search the intervals up to a life. If the best of those gains by downtime too, search as if that cost more."""
    problem, space = space.problem, space.within_a_life()
    choice = _cheapest(space, method, seed, jobs, most_steps)
    if choice.gains_by_downtime:
        costly = downtime.with_costly_downtime(problem, space.mean_lives)
        choice = _cheapest(space.within(costly), method, seed, jobs, most_steps).repriced(problem)
    capped = any(side == "upper" and "interval" in label for label, side in choice.optimum.bounds.items())
    return replace(choice, kept_running=problem.prices.downtime < choice.found["cost_rate"], capped=capped)


def _cheapest(space: Space, method: str, seed: int, jobs: int | None, most_steps: float) -> Choice:
    """The best at the estimates is kept for the expected cost too, if the doubt adds next to nothing to its cost.

    Otherwise the draws are searched: afresh if they are quick to simulate, and else from that best.
    """
    problem = space.problem
    evaluator = Evaluator(problem, space.kind, method)
    choice = _searched(evaluator, evaluator, space, None, seed, jobs, most_steps)
    if space.variables and evaluator.recursion and evaluator.method == "simulation":
        gap = abs(
            evaluator.cost(choice.values, FINE_LIVES, most_steps, seed_key(seed, FINAL)) - choice.found["cost_rate"]
        )
        if gap > 0.02 * abs(choice.found["cost_rate"]) + 3 * choice.found["standard_error"]:  # A poor guide.
            return _cheapest(space, "simulation", seed, jobs, most_steps)
    if not (space.variables and problem.expected and problem.worlds is not None):
        return choice
    cost, *risks = np.nanmean(np.vstack([choice.drawn(seed, jobs), measured(problem, choice.tallies)]), axis=0)
    if cost < (1 + LITTLE_DOUBT) * choice.found["cost_rate"] and (risks <= limits.ceilings(problem.plan.limits)).all():
        return choice
    start = choice.optimum if problem.dynamics.work or len(problem.names) > 1 else None
    return _searched(Averager(problem, space.kind), evaluator, space, start, seed, jobs, most_steps)


def _searched(
    guide: Evaluator,
    evaluator: Evaluator,
    space: Space,
    start: Optimum | None,
    seed: int,
    jobs: int | None,
    most_steps: float,
) -> Choice:
    problem, key, last = space.problem, seed_key(seed, FINAL), [start] if start else []

    def attempt(aims: Floats) -> tuple[Choice, Floats]:
        guide.aims = aims
        last.append(
            search(guide, last[-1].space, seed, jobs, last[-1].point) if last else search(guide, space, seed, jobs)
        )
        guide.aims, optimum = limits.NO_AIMS, last[-1]
        values, converged = evaluator.solved(optimum.space.values(optimum.point))
        tallies = evaluator.precise(values, key, jobs, most_steps)
        worst = limits.at_most(tallies)
        if guide is not evaluator and problem.plan.limits.on_risk:
            worst = np.maximum(worst, limits.risks(guide.rough(values, 10 * FINE_LIVES, most_steps / 30, key, jobs))[0])
        found = performance(problem, tallies)
        return Choice(evaluator, optimum.space, optimum, values, tallies, found, converged=converged), worst

    return limits.kept(problem.plan.limits, space.kind, attempt) if space.variables else attempt(limits.NO_AIMS)[0]


def decide(problem: Problem, method: str, seed: int, jobs: int | None) -> Decision:
    """Search whatever the plan's policy leaves out, and give the account of the policy found."""
    choice = choose_planned(problem, method, seed, jobs)
    progress("Costing the policy", 0, 2)
    return account(choice, choice.drawn(seed, jobs), method, seed, jobs)


def choose_planned(problem: Problem, method: str, seed: int, jobs: int | None) -> Choice:
    return choose(Space(problem, problem.plan.policy["kind"], mean_lives(problem, seed), True), method, seed, jobs)


def account(choice: Choice, draws: Floats, method: str, seed: int, jobs: int | None) -> Decision:
    """`draws` are the choice's `drawn`."""
    problem, kind, lives = choice.space.problem, choice.space.kind, choice.space.mean_lives
    evaluator, found = choice.evaluator, choice.found
    progress("Costing the policy", 1, 2)
    apart = len(np.unique(choice.values["interval"][np.isfinite(choice.values["interval"])])) > 1
    shared = (
        () if apart and len(lives) <= MOST_APART else None
    )  # A schedule may have separate intervals if the policy has.
    rivals = {name: Space(problem, name, lives, from_plan=False, shared=shared) for name in BASELINES}
    if kind == "optimal":  # The simple rule that comes nearest, at the same interval.
        simple = {
            "kind": "opportunistic" if len(lives) > 1 else "threshold",
            "interval": float(choice.values["interval"][0]),
        }
        unbounded = replace(problem, plan=problem.plan.model_copy(update={"policy": simple, "search": {}}))
        rivals[str(simple["kind"])] = Space(unbounded, str(simple["kind"]), lives, from_plan=True)
    others = {name: _baseline(space, method, seed, jobs) for name, space in rivals.items()}
    baselines = {
        name: baseline(
            found,
            own.found,
            own.policy,
            own.instruction,
            {key: side for key, side in own.optimum.bounds.items() if "interval" in key},
            comparable=not (choice.gains_by_downtime or own.gains_by_downtime),
        )
        for name, own in others.items()
    }
    table, warnings = problem.table(kind, choice.values), cautions(choice.space, choice.optimum, found, baselines)
    if kind == "optimal" and "map" not in problem.plan.policy and (how := evaluator.solver.approximation):
        warnings.append(f"The map is approximate: it was derived {how}. Its cost is that under the full model.")
    warnings += choice.warnings
    consults = RULES[kind].reference_model and "model" not in problem.plan.policy
    if consults and (how := approximation(problem.model)):
        warnings.append(
            f"The rule's chances are approximate: they are worked out {how}. Its cost is that under the full model."
        )
    result = PolicyResult(
        policy=table,
        instruction=instruction(problem, table),
        method=evaluator.method,
        baselines=baselines,
        on_bound=choice.optimum.bounds,
        warnings=tuple(warnings),
        time_unit=problem.model.time_unit,
        seed=int(seed),
        **found,
    )
    result = assured(result, choice, draws, others, lambda own: choose_planned(own, method, seed, jobs), seed, jobs)
    progress("Costing the policy", 2, 2)
    return Decision(result, choice)


def mean_lives(problem: Problem, seed: int) -> Floats:
    """For the ranges of the search; so a mean that a few endless lives inflate is cut down."""
    evaluator = Evaluator(problem, "run-to-failure", "auto")
    total = evaluator.rough(problem.values({"kind": "run-to-failure"}), 4000, 2e7, seed_key(seed, LIVES)).sum(axis=0)
    # A recursion's tally may be that of a single step, and so hold a fraction of a failure.
    means = total[costs.TIME, 0] / np.maximum(total[costs.CORRECTIVE], 1e-100)
    first_failure = np.median(sample_lives(problem.dynamics, 200, seed_key(0, LIVES)))
    return np.asarray(np.minimum(means, 3 * np.maximum(problem.dynamics.typical_lives, first_failure)))


def _baseline(space: Space, method: str, seed: int, jobs: int | None) -> Choice:
    how = "simulation" if method == "simulation" else "auto"
    return within_or_not(space.problem, lambda own: choose(space.within(own), how, seed, jobs, MOST_STEPS / 10))
