"""A policy's whole account: its best values, its cost and how sure that is, and how it stands to the baselines."""

import math
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from cbmfit.errors import InputError
from cbmfit.models.random import seed_key
from cbmfit.models.sampling import sample_lives
from cbmfit.parallel.threads import in_threads
from cbmfit.policy import costs, downtime, limits
from cbmfit.policy.assurance import assured, measured, rescaled, within_or_not
from cbmfit.policy.cautions import cautions
from cbmfit.policy.evaluator import AROUND, DRAWS, FINAL, FINE_LIVES, LIVES, MOST_STEPS, Averager, Evaluator
from cbmfit.policy.optimal import NOT_CONVERGED
from cbmfit.policy.panel import LITTLE_DOUBT, Panel
from cbmfit.policy.recursion import NoRecursion
from cbmfit.policy.result import PolicyResult, baseline, performance
from cbmfit.policy.rules import BASELINES, RULES
from cbmfit.policy.search import Optimum, search
from cbmfit.policy.setting import Setting
from cbmfit.policy.space import Space
from cbmfit.policy.steady import approximation
from cbmfit.policy.words import instruction
from cbmfit.progress import progress
from cbmfit.readings import Floats
from cbmfit.text import percent

DRAW_STEPS = 6e5
MOST_APART = 8
"""The components for which the periodic baseline may have an interval each."""


@dataclass(frozen=True, eq=False)
class Choice:
    """A rule at its best values, with what `performance` says of it."""

    evaluator: Evaluator
    space: Space
    optimum: Optimum
    values: Floats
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
    def setting(self) -> Setting:
        return self.space.setting

    @property
    def policy(self) -> dict[str, Any]:
        return self.setting.table(self.space.kind, self.values)

    @property
    def instruction(self) -> str:
        return instruction(self.setting, self.policy)

    @property
    def searched(self) -> bool:
        return bool(self.space.variables)

    @property
    def gains_by_downtime(self) -> bool:
        """Whether its cost says more about how cheap downtime is than about the rule, and so cannot be compared."""
        return self.capped or downtime.gains_by_downtime(self.setting, self.found)

    def repriced(self, setting: Setting) -> "Choice":
        """Return the same policy in a setting that differs only in its prices."""
        evaluator = copy(self.evaluator)
        evaluator.setting = setting
        found = performance(setting, self.tallies)
        return replace(self, evaluator=evaluator, space=self.space.within(setting), found=found, known={})

    @property
    def warnings(self) -> list[str]:
        """What went wrong in finding it."""
        warnings, cheap = [], f"downtime costs only {self.setting.prices.downtime:g}"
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
        if not self.setting.drawn:
            return np.empty((0, 3))
        simulator = Evaluator(self.setting, kind, "simulation")
        lives = 2000.0 if exact else max(simulator.effort(self.values, 0.005, DRAW_STEPS, key, jobs), 500)

        def row(own: Setting | None) -> list[float]:
            if own is None:
                return [math.nan] * 3
            effort = self.values, lives, 5 * DRAW_STEPS, key
            try:
                return measured(own, Evaluator(own, kind, "auto" if exact else "simulation").rough(*effort))
            except NoRecursion:
                return measured(own, Evaluator(own, kind, "simulation").rough(*effort))

        centre, *others = in_threads(row, [self.setting, *self.setting.drawn], jobs)
        return rescaled(self.found, centre, others)

    def panel(self, seed: int, jobs: int | None) -> Panel:
        space, key = self.space, seed_key(seed, AROUND)
        simulator = Evaluator(self.setting, space.kind, "simulation")
        lives = float(np.clip(simulator.effort(self.values, 0.003, DRAW_STEPS, key, jobs), 600, FINE_LIVES - 1))

        def by(evaluator: Evaluator, point: Floats) -> Floats:
            try:
                return evaluator.rough(space.values(point), lives, 4 * DRAW_STEPS, key, jobs)
            except NoRecursion:
                return by(simulator, point)

        averaged = None if self.setting.worlds is None else partial(by, Averager(self.setting, space.kind))
        labels = list(map(space.label, space.variables))
        return Panel(self.setting, labels, space.variables, self.optimum.point, partial(by, self.evaluator), averaged)


@dataclass(frozen=True, eq=False)
class Decision:
    result: PolicyResult
    choice: Choice


def choose(space: Space, method: str, seed: int, jobs: int | None, most_steps: float = MOST_STEPS) -> Choice:
    """If downtime costs less than maintenance, the cheapest course is to leave the system down, which is no policy."""
    own = space.setting.plan.limits
    if space.kind == "optimal" and own._on_risk and "map" not in space.setting.plan.policy:
        free = space.setting.limited(own.model_copy(update={"failure_probability": None, "availability": None}))
        best = choose(space.within(free), method, seed, jobs, most_steps)
        if faults := limits.broken(own, best.found):
            raise InputError(
                f"The optimal policy's map goes by cost alone, and under it {', and '.join(faults)}. To search within "
                "these limits, use the threshold or opportunistic policy."
            )
        return replace(best, space=best.space.within(space.setting))
    cheapest = cache(partial(_cheapest, space, method, seed, jobs, most_steps))
    if all(space.variables[j].given for j in space.times):
        return cheapest()
    if not (downtime.is_cheaper_down(space.setting, space.mean_lives) or cheapest().gains_by_downtime):
        return cheapest()
    running = _kept_running(space, method, seed, jobs, most_steps)
    return cheapest() if running.gains_by_downtime and not cheapest().gains_by_downtime else running


def _kept_running(space: Space, method: str, seed: int, jobs: int | None, most_steps: float) -> Choice:
    """Search the intervals up to a life. If the best of those gains by downtime too, search as if that cost more."""
    setting, space = space.setting, space.within_a_life()
    choice = _cheapest(space, method, seed, jobs, most_steps)
    if choice.gains_by_downtime:
        costly = downtime.with_costly_downtime(setting, space.mean_lives)
        choice = _cheapest(space.within(costly), method, seed, jobs, most_steps).repriced(setting)
    capped = any(side == "upper" and "interval" in label for label, side in choice.optimum.bounds.items())
    return replace(choice, kept_running=setting.prices.downtime < choice.found["cost_rate"], capped=capped)


def _cheapest(space: Space, method: str, seed: int, jobs: int | None, most_steps: float) -> Choice:
    """The best at the estimates is kept for the expected cost too, if the doubt adds next to nothing to its cost.

    Otherwise the draws are searched: afresh if they are quick to simulate, and else from that best.
    """
    setting = space.setting
    evaluator = Evaluator(setting, space.kind, method)
    choice = _searched(evaluator, evaluator, space, None, seed, jobs, most_steps)
    if space.variables and evaluator.recursion and evaluator.method == "simulation":
        gap = abs(
            evaluator.cost(choice.values, FINE_LIVES, most_steps, seed_key(seed, FINAL)) - choice.found["cost_rate"]
        )
        if gap > 0.02 * abs(choice.found["cost_rate"]) + 3 * choice.found["standard_error"]:  # A poor guide.
            return _cheapest(space, "simulation", seed, jobs, most_steps)
    if not (space.variables and setting.expected and setting.worlds is not None):
        return choice
    cost, *risks = np.nanmean(np.vstack([choice.drawn(seed, jobs), measured(setting, choice.tallies)]), axis=0)
    if cost < (1 + LITTLE_DOUBT) * choice.found["cost_rate"] and (risks <= limits.ceilings(setting.plan.limits)).all():
        return choice
    start = choice.optimum if setting.dynamics.work or len(setting.names) > 1 else None
    return _searched(Averager(setting, space.kind), evaluator, space, start, seed, jobs, most_steps)


def _searched(
    guide: Evaluator,
    evaluator: Evaluator,
    space: Space,
    start: Optimum | None,
    seed: int,
    jobs: int | None,
    most_steps: float,
) -> Choice:
    setting, key, last = space.setting, seed_key(seed, FINAL), [start] if start else []

    def attempt(aims: Floats) -> tuple[Choice, Floats]:
        guide.aims = aims
        last.append(
            search(guide, last[-1].space, seed, jobs, last[-1].point) if last else search(guide, space, seed, jobs)
        )
        guide.aims, optimum = limits.NO_AIMS, last[-1]
        values, converged = evaluator.solved(optimum.space.values(optimum.point))
        tallies = evaluator.precise(values, key, jobs, most_steps)
        worst = limits.at_most(tallies)
        if guide is not evaluator and setting.plan.limits._on_risk:
            worst = np.maximum(worst, limits.risks(guide.rough(values, 10 * FINE_LIVES, most_steps / 30, key, jobs))[0])
        found = performance(setting, tallies)
        return Choice(evaluator, optimum.space, optimum, values, tallies, found, converged=converged), worst

    return limits.kept(setting.plan.limits, space.kind, attempt) if space.variables else attempt(limits.NO_AIMS)[0]


def decide(setting: Setting, method: str, seed: int, jobs: int | None) -> Decision:
    """Search whatever the plan's policy leaves out, and give the account of the policy found."""
    choice = choose_planned(setting, method, seed, jobs)
    progress("Costing the policy", 0, 2)
    return account(choice, choice.drawn(seed, jobs), method, seed, jobs)


def choose_planned(setting: Setting, method: str, seed: int, jobs: int | None) -> Choice:
    return choose(Space(setting, setting.plan.policy["kind"], mean_lives(setting, seed), True), method, seed, jobs)


def account(choice: Choice, draws: Floats, method: str, seed: int, jobs: int | None) -> Decision:
    """`draws` are the choice's `drawn`."""
    setting, kind, lives = choice.space.setting, choice.space.kind, choice.space.mean_lives
    evaluator, found = choice.evaluator, choice.found
    progress("Costing the policy", 1, 2)
    apart = len(choice.values) and len(np.unique(choice.values[0][np.isfinite(choice.values[0])])) > 1
    shared = (
        () if apart and len(lives) <= MOST_APART else None
    )  # A schedule may have separate intervals if the policy has.
    rivals = {name: Space(setting, name, lives, from_plan=False, shared=shared) for name in BASELINES}
    if kind == "optimal":  # The simple rule that comes nearest, at the same interval.
        simple = {"kind": "opportunistic" if len(lives) > 1 else "threshold", "interval": float(choice.values[0, 0])}
        unbounded = replace(setting, plan=setting.plan.model_copy(update={"policy": simple, "search": {}}))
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
    table, warnings = setting.table(kind, choice.values), cautions(choice.space, choice.optimum, found, baselines)
    if kind == "optimal" and "map" not in setting.plan.policy and (how := evaluator.solver.approximation):
        warnings.append(f"The map is approximate: it was derived {how}. Its cost is that under the full model.")
    warnings += choice.warnings
    consults = RULES[kind].briefed and "model" in RULES[kind].options and "model" not in setting.plan.policy
    if consults and (how := approximation(setting.model)):
        warnings.append(
            f"The rule's chances are approximate: they are worked out {how}. Its cost is that under the full model."
        )
    result = PolicyResult(
        policy=table,
        instruction=instruction(setting, table),
        method=evaluator.method,
        baselines=baselines,
        on_bound=choice.optimum.bounds,
        warnings=tuple(warnings),
        time_unit=setting.model.time_unit,
        seed=int(seed),
        **found,
    )
    result = assured(result, choice, draws, others, lambda own: choose_planned(own, method, seed, jobs), seed, jobs)
    progress("Costing the policy", 2, 2)
    return Decision(result, choice)


def mean_lives(setting: Setting, seed: int) -> Floats:
    """For the ranges of the search; so a mean that a few endless lives inflate is cut down."""
    evaluator = Evaluator(setting, "run-to-failure", "auto")
    total = evaluator.rough(np.empty((0, len(setting.names))), 4000, 2e7, seed_key(seed, LIVES)).sum(axis=0)
    # A recursion's tally may be that of a single step, and so hold a fraction of a failure.
    means = total[costs.TIME, 0] / np.maximum(total[costs.CORRECTIVE], 1e-100)
    first_failure = np.median(sample_lives(setting.dynamics, 200, seed_key(0, LIVES)))
    return np.asarray(np.minimum(means, 3 * np.maximum(setting.dynamics.typical_lives, first_failure)))


def _baseline(space: Space, method: str, seed: int, jobs: int | None) -> Choice:
    how = "simulation" if method == "simulation" else "auto"
    return within_or_not(space.setting, lambda own: choose(space.within(own), how, seed, jobs, MOST_STEPS / 10))
