"""Which models are tried on one component.

Every Wiener variant is, and every variant of a monotone process with exact readings. A noisy gamma or inverse
Gaussian likelihood costs a hundred times more, so those are tried plain, in the variants that served the Wiener
process best, and in the neighbours of the leader when the leader is one of them.
"""

import itertools
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from cbmfit.compiled import in_threads
from cbmfit.errors import InputError
from cbmfit.estimators.process import criteria, wearing_readings
from cbmfit.estimators.workbench import Maximum, Workbench
from cbmfit.models.process import PROCESSES, Variant
from cbmfit.progress import progress

MOST_WORK_PLAIN, MOST_WORK_VARIANT = 4e7, 6e6
TOO_SLOW = "it would take too long on this many readings; `cbmfit fit` can still fit it"
NOT_PROMISING = "not tried, as it is slow and these variants did not lead elsewhere; `cbmfit fit` can still fit it"


class Candidate(NamedTuple):
    kind: str
    variant: Variant

    @property
    def label(self) -> str:
        return self.variant.label(self.kind)

    @property
    def slow(self) -> bool:
        return self.kind != "wiener" and self.variant.noise


Outcomes = dict[Candidate, Maximum | str]
"""A maximum, or the reason why there is none."""


def candidates(fixed: Mapping[str, bool | None]) -> list[Candidate]:
    """Simplest first. `fixed` holds each field of `Variant`, or None to try it both ways."""
    choices = [(False, True) if fixed[name] is None else (bool(fixed[name]),) for name in Variant._fields]
    variants = sorted(map(Variant._make, itertools.product(*choices)), key=sum)
    return [Candidate(kind, variant) for variant in variants for kind in PROCESSES]


def bic(maximum: Maximum) -> float:
    return float(criteria({"": maximum})["bic"])


def try_candidates(bench: Workbench, wanted: list[Candidate], jobs: int | None) -> Outcomes:
    outcomes: Outcomes = {each: reason for each in wanted if (reason := _obstacle(bench, each))}
    task, total = f"Fitting models to {bench.name}", sum(not each.slow for each in wanted if each not in outcomes) + 12

    def run(batch: Iterable[Candidate]) -> None:
        batch = [each for each in dict.fromkeys(batch) if each in wanted and each not in outcomes]
        done = sum(isinstance(outcome, Maximum) for outcome in outcomes.values())
        progress(task, min(done, total - 1), total)
        for each, outcome in zip(batch, in_threads(lambda each: _attempt(bench, each), batch, jobs), strict=True):
            outcomes[each], done = outcome, done + 1
            progress(task, min(done, total - 1), total)

    def leaders() -> list[Candidate]:
        scores = {each: bic(outcome) for each, outcome in outcomes.items() if isinstance(outcome, Maximum)}
        return sorted(scores, key=scores.__getitem__)

    run(each for each in wanted if not each.slow)
    slow = [each for each in wanted if each.slow and each not in outcomes]
    least = min((_extras(each) for each in slow), default=0)
    twins = [each.variant._replace(noise=True) for each in leaders() if each.kind == "wiener"]
    guides = [variant for variant in dict.fromkeys(twins) if any(each.variant == variant for each in slow)][:2]
    run(each for each in slow if _extras(each) == least or each.variant in guides)
    for _ in range(3):
        if (leader := next(iter(leaders()), None)) and leader.slow:
            run(each for each in slow if each.kind == leader.kind and _distance(each, leader) == 1)
    progress(task, total, total)
    return {each: outcomes.get(each, NOT_PROMISING) for each in wanted}


def _extras(candidate: Candidate) -> int:
    return sum(candidate.variant._replace(log=False, noise=False))


def _distance(one: Candidate, other: Candidate) -> int:
    return sum(a != b for a, b in zip(one.variant, other.variant, strict=True))


def _obstacle(bench: Workbench, candidate: Candidate) -> str | None:
    kind, variant = candidate
    if kind != "wiener" and variant.onset and not variant.noise and bench.backward:
        paths = bench.paths()
        backward = np.where(np.diff(paths.wear, prepend=0) < 0, np.arange(len(paths.wear)), 0)
        last_backward = np.maximum(np.maximum.reduceat(backward, paths.bounds[:-1]), paths.bounds[:-1])
        steady = paths.bounds[1:] - 1 - last_backward
        if steady.mean() < 8 and steady.sum() < paths.observations / 4:
            return bench.obstacle(kind, variant._replace(onset=False))
    if reason := bench.obstacle(kind, variant):
        return reason
    return TOO_SLOW if bench.work(*candidate) > (MOST_WORK_VARIANT if _extras(candidate) else MOST_WORK_PLAIN) else None


def _attempt(bench: Workbench, candidate: Candidate) -> Maximum | str:
    try:
        maximum = bench.maximum(*candidate)
        if candidate.variant.onset and not candidate.slow and wearing_readings(maximum) < 5:
            return "it found no second phase of 5 readings or more"
        return maximum
    except InputError as error:
        return str(error).rstrip(".")
    except (ArithmeticError, ValueError) as error:
        return f"the fit failed ({error})"
