"""The choice among the recursions for models of wear or of states."""

from cbmfit.policy.evaluate.base import Recursion
from cbmfit.policy.evaluate.grid import Grid
from cbmfit.policy.evaluate.markov import Markov
from cbmfit.policy.evaluate.renewal import Renewal
from cbmfit.policy.problem import Problem
from cbmfit.policy.rules.registry import RULES


def recursion_for(problem: Problem, kind: str) -> Recursion:
    """Return the recursion for this model and kind of rule, or raise `NoRecursion` with the reason."""
    if problem.model.mechanism == "states":
        return Markov(problem, kind)
    wear = problem.model.wear_processes()
    if wear and len(wear.processes) == 1 and not wear.coupling and not RULES[kind].has_map:
        return Renewal(problem, kind, wear)
    return Grid(problem, kind)
